//! H.261 packets are as RFC 4587 describes them, and as full as the MTU allows.

use crate::support::h261::*;
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, markers, ticks};
use crate::support::*;

/// Where RFC 4587 (section 3.2) lets a packet start, with the header that it then has.
fn allowed_starts(picture: &Picture) -> Vec<(usize, Header)> {
    let plain = Header {
        v: 1,
        ..Header::default()
    };
    let at_gobs = picture.gobs.iter().skip(1).map(|gob| (gob.1, plain));
    let neighbours = picture
        .macroblocks
        .windows(2)
        .filter(|pair| pair[0].meaning.gob == pair[1].meaning.gob);
    let within_gobs = neighbours.map(|pair| {
        let Macroblock {
            meaning,
            quantizer,
            end,
            ..
        } = &pair[0];
        (
            *end,
            Header {
                gobn: meaning.gob,
                mbap: meaning.address - 1,
                quant: *quantizer,
                mvd: meaning.vector.unwrap_or([0, 0]),
                ..plain
            },
        )
    });
    let mut starts: Vec<_> = at_gobs.chain(within_gobs).chain([(0, plain)]).collect();
    starts.sort_by_key(|start| start.0);
    starts
}

fn check(original: &Picture, packets: &[Rtp], mtu: usize) {
    let sent: String = packets.iter().map(packet_bits).collect();
    let [picture] = parse_bits(&sent).try_into().unwrap();
    assert_eq!(picture.bits, sent, "EBIT leaves out all padding");
    assert_eq!(picture.meanings(), original.meanings());
    assert!(sent == original.bits || original.bits.contains(STUFFING) && mtu < 300);

    let starts = allowed_starts(&picture);
    let mut position = 0;
    for packet in packets {
        let end = position + packet_bits(packet).len();
        let (_, state) = starts
            .iter()
            .find(|start| start.0 == position)
            .expect("a macroblock boundary");
        let header = Header::of(packet);
        assert_eq!(
            header,
            Header {
                sbit: position % 8,
                ebit: (8 - end % 8) % 8,
                ..*state
            }
        );
        assert_eq!(
            (packet.payload_type, packet.timestamp),
            (31, packets[0].timestamp)
        );

        let inside = picture
            .macroblocks
            .iter()
            .filter(|block| (position..end).contains(&block.start));
        assert!(
            packet.bytes().len() <= mtu || inside.count() == 1,
            "{} bytes",
            packet.bytes().len()
        );
        if end < sent.len() {
            let further = starts
                .iter()
                .map(|start| start.0)
                .find(|start| *start > end)
                .unwrap_or(sent.len());
            assert!(
                16 + further.div_ceil(8) - position / 8 > mtu,
                "more would have fitted"
            );
        }
        position = end;
    }
}

#[test]
fn packets_start_on_macroblocks_carry_their_state_and_are_full() {
    for seed in 0..150 {
        let mut rng = Rng(seed);
        let pictures = Style::random(&mut rng).pictures(seed, 2);
        let mtu = rng.pick(&[28, 41, 100, 200, 576, 1400, 65535]);
        let packets = payload(&pictures, &format!("mtu={mtu}"));
        let groups = by_picture(&packets);
        assert_eq!(groups.len(), pictures.len(), "seed {seed}");
        println!("seed {seed}");
        pictures
            .iter()
            .zip(groups)
            .for_each(|(picture, packets)| check(picture, packets, mtu));
    }
}

#[test]
fn the_header_has_the_bytes_of_section_4_1() {
    // QCIF, GOB 1 at quantizer 9; macroblock 2 has the vector (-1, 2); macroblock 3 is intra.
    let first =
        format!("{START}0000 00001 000011 0 {START}0001 01001 0 011 001 011 0010").replace(' ', "");
    let second = format!("1 0001 {}", "00010000 10".repeat(6)).replace(' ', "");
    let rig = Rig::new("rtph261pay mtu=28", RAW);
    let packets = rig
        .send(&to_bytes(&format!("{first}{second}")), ms(0))
        .packets();
    assert_eq!(markers(&packets), [false, true]);
    assert_eq!(
        packets[0].payload,
        [&[0b0000_0101, 0, 0, 0], &to_bytes(&first)[..]].concat()
    );
    assert_eq!(
        packets[1].payload[..4],
        to_bytes(&"111 000 0 1 0001 00001 01001 11111 00010".replace(' ', ""))
    );
    assert_eq!(packet_bits(&packets[1]), second);
}

#[test]
fn encoded_video_decodes_to_the_same_frames_as_without_rtp() {
    for size in ["width=352,height=288", "width=176,height=144"] {
        let source = format!(
            "videotestsrc num-buffers=15 horizontal-speed=3 ! video/x-raw,{size} ! avenc_h261 bitrate=1500000"
        );
        let encoded = Pipeline::output(&source);
        let expected = joined(&Pipeline::output(&format!("{source} ! avdec_h261")));
        for mtu in [200, 576, 1400] {
            let pipeline = Pipeline::new(&format!(
                "{source} ! rtph261pay mtu={mtu} ! rtph261depay name=depay ! avdec_h261 ! fakesink name=out"
            ));
            let (packets, frames) = (pipeline.tap("depay"), pipeline.tap("out"));
            pipeline.run();
            assert_eq!(frames.count(), 15);
            assert!(frames.bytes() == expected, "{size} at {mtu}");
            let packets: Vec<Rtp> = packets.buffers().iter().map(Rtp::of).collect();
            for (picture, packets) in encoded.iter().zip(by_picture(&packets)) {
                check(&parse_buffer(picture), packets, mtu);
            }
        }
    }
}

#[test]
fn continuous_pictures_start_where_the_last_one_ended() {
    let pictures = Style::QCIF.pictures(1, 12);
    let packets = payload(&pictures, "mtu=300 continuous=true");
    for pair in packets.windows(2) {
        assert_eq!(
            (Header::of(&pair[0]).ebit + Header::of(&pair[1]).sbit) % 8,
            0
        );
    }
    assert!(
        by_picture(&packets)
            .iter()
            .any(|packets| Header::of(&packets[0]).sbit != 0)
    );
    assert!(packets.iter().all(|packet| packet.bytes().len() <= 300));
    let output = Rig::new("rtph261depay", RTP).receive(&packets).buffers();
    assert_eq!(
        output.iter().map(bytes).collect::<Vec<_>>(),
        pictures.iter().map(Picture::bytes).collect::<Vec<_>>()
    );
}

#[test]
fn each_picture_of_a_buffer_gets_a_timestamp_from_tr() {
    let mut rng = Rng(2);
    let pictures = [30, 31, 2, 2].map(|tr| Style::QCIF.picture(&mut rng, tr));
    let stream: String = pictures
        .iter()
        .map(|picture| picture.bits.as_str())
        .collect();
    let packets = Rig::new("rtph261pay mtu=9000", RAW)
        .send(&to_bytes(&stream), ms(1000))
        .packets();
    assert_eq!(ticks(&packets), [0, 3003, 4 * 3003, 5 * 3003]);
    pictures
        .iter()
        .zip(&packets)
        .for_each(|(picture, packet)| check(picture, std::slice::from_ref(packet), 9000));
}

#[test]
fn pictures_differ_in_their_timestamps_whatever_the_input_says() {
    let rig = Rig::new("rtph261pay mtu=9000", RAW);
    for (picture, pts) in Style::QCIF.pictures(3, 5).iter().zip([
        None,
        None,
        Some(ms(1000)),
        Some(ms(1000)),
        Some(ms(1000)),
    ]) {
        let mut input = buffer(&picture.bytes(), pts);
        // A frame number, which must not be taken for RTP time.
        input.make_mut().set_offset(picture.tr.into());
        rig.push(input);
    }
    assert_eq!(ticks(&rig.packets()), [0, 3003, 90000, 93003, 96006]);
}

#[test]
fn stuffing_never_makes_a_packet_too_large() {
    let picture = Style::QCIF.pictures(4, 1).remove(0);
    for at in [
        picture.macroblocks[0].start,
        picture.macroblocks[9].start,
        picture.gobs[1].1,
        picture.bits.len(),
    ] {
        let stuffed = format!(
            "{}{}{}",
            &picture.bits[..at],
            STUFFING.repeat(2000),
            &picture.bits[at..]
        );
        let rig = Rig::new("rtph261pay", RAW);
        check(
            &picture,
            &rig.send(&to_bytes(&stuffed), ms(0)).packets(),
            1400,
        );
        rig.assert_quiet();
    }
}

#[test]
fn a_picture_that_does_not_parse_is_cut_at_start_codes_with_a_warning() {
    let picture = Style::CIF.pictures(5, 1).remove(0);
    let mut bits = picture.bits.clone();
    for (_, start) in &picture.gobs {
        bits.replace_range(start + 26..start + 38, "100000000001");
    }
    let rig = Rig::new("rtph261pay mtu=1200", RAW);
    let packets = rig.send(&to_bytes(&bits), ms(0)).packets();
    rig.assert_one_warning("start codes");
    assert_eq!(rig.counter("unparsed-pictures"), 1);
    assert_eq!(
        to_bytes(&packets.iter().map(packet_bits).collect::<String>()),
        to_bytes(&bits)
    );
    assert!(
        packets
            .iter()
            .all(|packet| packet.bytes().len() <= 1200 && packet_bits(packet).starts_with(START))
    );

    let noise = vec![0x55; 3000];
    let packets = rig.send(&noise, ms(40)).packets();
    assert_eq!(
        packets.iter().map(packet_bits).collect::<String>(),
        to_bits(&noise)
    );
    assert_eq!(markers(&packets), [false, false, true]);
}

#[test]
fn a_macroblock_larger_than_the_mtu_goes_alone_and_is_counted() {
    let rig = Rig::new("rtph261pay mtu=28", RAW);
    let packets = rig
        .send(&Style::QCIF.intra().pictures(6, 1)[0].bytes(), ms(0))
        .packets();
    assert_eq!(packets.len(), 99);
    assert_eq!(
        rig.counter("oversized-packets"),
        packets
            .iter()
            .filter(|packet| packet.bytes().len() > 28)
            .count() as u64
    );
    rig.assert_one_warning("Raise mtu");
}

#[test]
fn the_payload_type_follows_the_property_or_the_receiver() {
    let picture = Style::QCIF.pictures(7, 1);
    assert_eq!(payload(&picture, "pt=100")[0].payload_type, 100);
    let rig = Rig::between("rtph261pay", RAW, "application/x-rtp,payload=97");
    assert_eq!(
        rig.send(&picture[0].bytes(), ms(0)).packets()[0].payload_type,
        97
    );
}

#[test]
fn stock_and_ffmpeg_decode_packets_with_end_stuffing_exactly() {
    let encoded = joined(&Pipeline::output(
        "videotestsrc num-buffers=20 pattern=ball ! avenc_h261",
    ));
    let packets = payload(&parse(&encoded), "mtu=150 end-stuffing=true");
    let expected = decode_with_ffmpeg(&encoded);
    for depayloader in [
        stock("GstRtpH261Depay"),
        made_by("rtpformats", "rtph261depay"),
    ] {
        let rig = Rig::around(depayloader, "ANY").started(&format!("{RTP},payload=31"));
        assert!(decode_with_ffmpeg(&rig.receive(&packets).bytes()) == expected);
    }
}
