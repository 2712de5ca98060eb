//! A loss costs only the macroblocks that were lost.

use crate::support::h261::*;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, unframe};
use crate::support::*;
use gst::BufferFlags;

/// The macroblocks that lie wholly in packets that arrive and can be decoded: those from a start
/// code on, or from the start of a packet whose header has the state.
pub fn arrived(packets: &[Rtp], arrives: &[bool]) -> Vec<Meaning> {
    let picture = parse_bits(&packets.iter().map(packet_bits).collect::<String>()).remove(0);
    let mut runs: Vec<(usize, usize, Vec<usize>)> = Vec::new();
    let mut position = 0;
    for (packet, arrives) in packets.iter().zip(arrives) {
        let end = position + packet_bits(packet).len();
        if *arrives {
            if runs.last().is_none_or(|run| run.1 != position) {
                runs.push((position, end, Vec::new()));
            }
            let run = runs.last_mut().unwrap();
            run.1 = end;
            run.2
                .extend((Header::of(packet).gobn != 0).then_some(position));
        }
        position = end;
    }
    let is_decodable = |block: &&Macroblock| {
        let gob_start = picture
            .gobs
            .iter()
            .find(|gob| gob.0 == block.meaning.gob)
            .unwrap()
            .1;
        (runs.iter().filter(|run| block.end <= run.1))
            .any(|run| run.0 <= gob_start || run.2.iter().any(|stated| *stated <= block.start))
    };
    picture
        .macroblocks
        .iter()
        .filter(is_decodable)
        .map(|block| block.meaning.clone())
        .collect()
}

/// Returns the output. The first picture arrives whole, so that the format is known.
fn check_loss(packets: &[Rtp], gobs: &[u8], percent: usize, rng: &mut Rng) -> Vec<gst::Buffer> {
    let rig = Rig::new("rtph261depay conceal=false", RTP);
    let mut expected = Vec::new();
    for (index, packets) in by_picture(packets).into_iter().enumerate() {
        let arrives: Vec<bool> = packets
            .iter()
            .map(|_| index == 0 || !rng.percent(percent))
            .collect();
        rig.receive(
            packets
                .iter()
                .zip(&arrives)
                .filter(|pair| *pair.1)
                .map(|pair| pair.0),
        );
        expected.push((arrived(packets, &arrives), arrives.contains(&false)));
    }
    let output = rig.eos().buffers();
    let mut actual = Vec::new();
    for buffer in &output {
        let picture = parse_buffer(buffer);
        assert_eq!(picture.gob_numbers(), gobs);
        actual.push((
            picture.meanings(),
            buffer.flags().contains(BufferFlags::CORRUPTED),
        ));
    }
    for pictures in [&mut expected, &mut actual] {
        pictures.retain(|(macroblocks, _)| !macroblocks.is_empty());
    }
    let counts = |pictures: &[(Vec<Meaning>, bool)]| {
        pictures
            .iter()
            .map(|(blocks, flag)| (blocks.len(), *flag))
            .collect::<Vec<_>>()
    };
    assert_eq!(counts(&actual), counts(&expected));
    assert!(actual == expected);
    rig.assert_quiet();
    output
}

#[test]
fn the_macroblocks_out_are_the_macroblocks_that_arrived_and_ffmpeg_decodes_them() {
    let mut streams = [Vec::new(), Vec::new()];
    for seed in 0..120 {
        println!("seed {seed}");
        let mut rng = Rng(seed);
        let style = Style::random(&mut rng);
        let properties = format!(
            "mtu={} continuous={} seqnum-offset=65530",
            rng.pick(&[28, 60, 200, 576, 1400]),
            rng.percent(30)
        );
        let packets = payload(&style.pictures(seed, 5), &properties);
        let percent = rng.pick(&[1, 5, 10, 25, 50]);
        streams[usize::from(style.is_cif)].extend(check_loss(
            &packets,
            &style.gobs(),
            percent,
            &mut rng,
        ));
    }
    for (pictures, pixels) in streams.iter().zip([176 * 144, 352 * 288]) {
        assert_eq!(
            decode_with_ffmpeg(&joined(pictures)).len(),
            pictures.len() * pixels * 3 / 2
        );
    }
}

#[test]
fn other_senders_streams_lose_no_more_than_they_must() {
    for name in ["h323plus", "ffmpeg51", "gst122"] {
        let Some(file) = corpus_bytes(&format!("h261/{name}_testsrc2_cif.rtpstream")) else {
            return;
        };
        for (seed, percent) in [(1, 5), (2, 20), (3, 50)] {
            println!("{name} at {percent}%");
            let output = check_loss(&unframe(&file), &Style::CIF.gobs(), percent, &mut Rng(seed));
            assert_eq!(
                decode_with_ffmpeg(&joined(&output)).len(),
                output.len() * 352 * 288 * 3 / 2
            );
        }
    }
}

#[test]
fn packets_cut_at_any_byte_resume_at_the_next_start_code() {
    for seed in 0..60 {
        println!("seed {seed}");
        let mut rng = Rng(seed);
        let style = Style::random(&mut rng);
        let mut packets = Vec::new();
        for (index, picture) in style.pictures(seed, 4).iter().enumerate() {
            for piece in rng.cut(&picture.bytes(), 300) {
                packets.push(Rtp::new(
                    packets.len() as u16,
                    3003 * index as u32,
                    90000,
                    &[&[1, 0, 0, 0], piece].concat(),
                ));
            }
            packets.last_mut().unwrap().marker = true;
        }
        check_loss(&packets, &style.gobs(), 20, &mut rng);
    }
}

fn after_first_gap(change: impl Fn(Header) -> Header) -> (Vec<Meaning>, Vec<Meaning>) {
    let mut packets = payload(&Style::QCIF.intra().pictures(1, 1), "mtu=300");
    let header = Header::of(&packets[2]);
    assert_eq!(header.gobn, 1);
    packets[2].payload = change(header).payload(&packet_bits(&packets[2]));
    let arrives: Vec<bool> = (0..packets.len())
        .map(|index| !matches!(index, 1 | 2))
        .collect();
    let expected = arrived(&packets, &arrives);
    packets.remove(1);
    (
        parse_buffer(&Receiver::Skipping.pictures(&packets)[0]).meanings(),
        expected,
    )
}

#[test]
fn an_impossible_state_is_not_believed() {
    let changes: [fn(Header) -> Header; 5] = [
        |header| Header { quant: 0, ..header },
        |header| Header { gobn: 2, ..header },
        |header| Header { gobn: 14, ..header },
        |header| Header { mbap: 31, ..header },
        |header| Header {
            mvd: [-16, 0],
            ..header
        },
    ];
    for (index, change) in changes.into_iter().enumerate() {
        let (actual, expected) = after_first_gap(change);
        assert!(
            expected.iter().all(|block| actual.contains(block)),
            "change {index}"
        );
        assert_eq!(actual.len(), expected.len(), "change {index}");
    }
}

#[test]
fn repair_never_makes_a_start_code_of_a_forbidden_value() {
    let flat_block = "0100000010";
    let intra = |first_block: &str| format!("10001{first_block}{}", flat_block.repeat(5));
    let first = format!(
        "{START}0000000000000110{START}0001000010{}",
        intra(flat_block)
    );
    // With MQUANT 16 before it, this DC of zero and the next code have fifteen zeros in a row.
    let second = intra("00000000000100010") + &intra(flat_block);
    let state = Header {
        gobn: 1,
        mbap: 4,
        quant: 16,
        ..Header::default()
    };
    let packets = [
        Rtp::new(0, 0, 90000, &Header::default().payload(&first)),
        Rtp::new(2, 0, 90000, &state.payload(&second)).marked(),
    ];
    let output = Rig::new("rtph261depay", RTP).receive(&packets).bytes();
    assert_eq!(to_bits(&output).matches(START).count(), 4);
    let kept: Vec<_> = (parse(&output)[0].macroblocks.iter())
        .map(|block| (block.meaning.address, block.quantizer))
        .collect();
    assert_eq!(kept, [(1, 1), (7, 16)]);
}

#[test]
fn a_lost_picture_header_gets_the_last_format_and_tr_from_the_timestamp() {
    let pictures = Style::CIF.pictures(2, 6);
    let packets = payload(&pictures, "");
    let groups = by_picture(&packets);
    let output = Rig::new("rtph261depay", RTP)
        .receive(groups[1])
        .receive(&groups[5][1..])
        .buffers();
    let repaired = parse_buffer(&output[1]);
    assert_eq!((repaired.tr, repaired.ptype), (5, pictures[5].ptype));
    assert_eq!(output[1].pts(), Some(picture_time(5)));
}

#[test]
fn a_stream_joined_within_a_picture_gets_its_format_from_the_gobs() {
    for style in [Style::CIF, Style::QCIF] {
        let packets = payload(&style.pictures(3, 1), "mtu=300");
        let output = Rig::new("rtph261depay", RTP)
            .receive(&packets[1..])
            .buffers();
        assert_eq!(parse_buffer(&output[0]).gob_numbers(), style.gobs());
    }
}

#[test]
fn a_picture_ends_on_its_marker_a_new_timestamp_or_the_end_of_the_stream() {
    let pictures = Style::QCIF.pictures(4, 3);
    let packets = payload(&pictures, "mtu=300");
    let groups = by_picture(&packets);
    let unmarked = |packets: &[Rtp]| {
        packets
            .iter()
            .map(|packet| Rtp {
                marker: false,
                ..packet.clone()
            })
            .collect::<Vec<_>>()
    };
    let rig = Rig::new("rtph261depay", RTP);
    assert_eq!(rig.receive(groups[0]).bytes(), pictures[0].bytes());
    assert_eq!(rig.receive(&unmarked(groups[1])).bytes(), []);
    let [second] = rig
        .receive(&unmarked(groups[2]))
        .buffers()
        .try_into()
        .unwrap();
    assert_eq!(
        (bytes(&second), second.pts()),
        (pictures[1].bytes(), Some(picture_time(1)))
    );
    assert!(!second.flags().contains(BufferFlags::CORRUPTED));
    assert_eq!(
        parse_buffer(&rig.eos().buffers()[0]).meanings(),
        pictures[2].meanings()
    );
}

/// A key frame, 39 inter pictures and a key frame, of which the listed ones lose a packet.
fn lossy(properties: &str, caps: &str, damaged: &[usize]) -> Rig {
    let key = Style::QCIF.intra().pictures(5, 1);
    let packets = payload(
        &[&key[..], &Style::QCIF.pictures(5, 39), &key].concat(),
        "mtu=300",
    );
    let rig = Rig::new(&format!("rtph261depay {properties}"), caps);
    for (index, packets) in by_picture(&packets).into_iter().enumerate() {
        rig.receive(
            packets
                .iter()
                .filter(|packet| !damaged.contains(&index) || packet.seq != packets[1].seq),
        );
    }
    rig
}

/// For each request, whether it asks for all headers.
pub fn requests(rig: &Rig) -> Vec<bool> {
    let events = rig.upstream_events();
    let parsed = events
        .iter()
        .filter_map(|event| gst_video::UpstreamForceKeyUnitEvent::parse(event).ok());
    parsed.map(|request| request.all_headers).collect()
}

#[test]
fn only_whole_intra_pictures_are_key_frames() {
    let keys = |rig: Rig| {
        rig.buffers()
            .iter()
            .map(|buffer| !buffer.flags().contains(BufferFlags::DELTA_UNIT))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        keys(lossy("", RTP, &[])),
        [&[true], &[false; 39][..], &[true]].concat()
    );
    assert!(!keys(lossy("", RTP, &[40]))[40]);

    // Intra macroblocks alone, but not all of them, with the I bit that such a stream has.
    let picture = Style::QCIF.intra().pictures(6, 1).remove(0);
    let partial = &picture.bits[..picture.macroblocks[97].end];
    let packet = Rtp::new(
        0,
        0,
        90000,
        &Header {
            i: 1,
            ..Header::default()
        }
        .payload(partial),
    )
    .marked();
    let rig = Rig::new("rtph261depay", RTP);
    rig.receive([&packet]);
    assert_eq!(keys(rig), [false]);
}

#[test]
fn a_loss_asks_for_a_key_frame_at_most_twice_a_second() {
    assert_eq!(requests(&lossy("", RTP, &[])), [false; 0]);
    assert_eq!(requests(&lossy("", RTP, &[3])), [true]);
    assert_eq!(
        requests(&lossy("", &format!("{RTP},rtcp-fb-nack-pli=true"), &[3])),
        [false]
    );
    assert_eq!(
        requests(&lossy("", RTP, &[3, 4])).len(),
        2,
        "the second loss is reported later"
    );
    assert_eq!(
        requests(&lossy("", RTP, &(1..40).collect::<Vec<_>>())).len(),
        3
    );
    assert_eq!(
        requests(&lossy("request-keyframe=false", RTP, &[3])),
        [false; 0]
    );
}

#[test]
fn wait_for_keyframe_drops_pictures_until_one_comes() {
    let rig = lossy("wait-for-keyframe=true", RTP, &[3]);
    let output = rig.buffers();
    assert_eq!(
        output
            .iter()
            .map(|buffer| buffer.pts().unwrap())
            .collect::<Vec<_>>(),
        [0, 1, 2, 40].map(picture_time)
    );
    assert!(output[3].flags().contains(BufferFlags::DISCONT));
    assert_eq!(
        (rig.counter("dropped-pictures"), requests(&rig).len()),
        (37, 3)
    );
}

#[test]
fn without_repair_a_damaged_picture_is_dropped() {
    let rig = lossy("repair=false", RTP, &[3, 9]);
    assert_eq!(rig.buffers().len(), 39);
    assert_eq!(
        ["lost-packets", "dropped-pictures", "repaired-pictures"].map(|name| rig.counter(name)),
        [2, 2, 0]
    );
    assert_eq!(lossy("", RTP, &[3, 9]).counter("repaired-pictures"), 2);
}

#[test]
fn a_malformed_packet_counts_as_lost() {
    let mut packets = payload(&Style::QCIF.pictures(7, 1), "mtu=200");
    let expected = arrived(
        &packets,
        &(0..packets.len())
            .map(|index| index != 1 && index != 3)
            .collect::<Vec<_>>(),
    );
    packets[1].payload.truncate(3);
    packets[3].payload = vec![7 << 5 | 7 << 2, 0, 0, 0, 0xff];
    let rig = Rig::new("rtph261depay conceal=false", RTP);
    assert_eq!(
        parse_buffer(&rig.receive(&packets).buffers()[0]).meanings(),
        expected
    );
    assert_eq!(rig.counter("dropped-packets"), 2);
}
