//! Senders whose payload headers, markers or timestamps are wrong.

use crate::support::h261::*;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, unframe};
use crate::support::*;

/// How many pictures it may take to find a sender out.
const LEARNING: usize = 3;

type HeaderQuirk = fn(Header) -> Header;
const HEADER_QUIRKS: [(&str, HeaderQuirk); 7] = [
    ("GOBs 1, 2, 3", |header| Header {
        gobn: header.gobn.div_ceil(2),
        ..header
    }),
    ("GOBN and MBAP swapped", |header| Header {
        gobn: header.mbap >> 1,
        mbap: (header.mbap & 1) << 4 | header.gobn,
        ..header
    }),
    ("MBAP one too high", |header| Header {
        mbap: (header.mbap + 1) % 32,
        ..header
    }),
    ("MBAP 0", |header| Header { mbap: 0, ..header }),
    ("a fixed QUANT", |header| Header {
        quant: 10,
        ..header
    }),
    ("no vector", |header| Header {
        mvd: [0, 0],
        ..header
    }),
    ("vector swapped", |header| Header {
        mvd: [header.mvd[1], header.mvd[0]],
        ..header
    }),
];

/// Gets a packet, its place in its picture, and whether a start code follows it.
type FramingQuirk = fn(&mut Rtp, u32, bool);
const FRAMING_QUIRKS: [(&str, FramingQuirk); 4] = [
    ("a marker on each packet", |packet, _, _| {
        packet.marker = true
    }),
    ("a marker on each GOB", |packet, _, ends_gob| {
        packet.marker = ends_gob
    }),
    ("a timestamp for each packet", |packet, index, _| {
        packet.timestamp = packet.timestamp.wrapping_add(index)
    }),
    ("both for each packet", |packet, index, _| {
        (packet.marker, packet.timestamp) = (true, packet.timestamp.wrapping_add(index));
    }),
];

fn with_headers(packets: &[Rtp], quirk: HeaderQuirk) -> Vec<Rtp> {
    let change = |packet: &Rtp| match Header::of(packet) {
        Header { gobn: 0, .. } => packet.clone(),
        header => Rtp {
            payload: quirk(header).payload(&packet_bits(packet)),
            ..packet.clone()
        },
    };
    packets.iter().map(change).collect()
}

fn with_framing(packets: &[Rtp], quirk: FramingQuirk) -> Vec<Rtp> {
    let mut changed = Vec::new();
    for packets in by_picture(packets) {
        for (index, packet) in packets.iter().enumerate() {
            let ends_gob = (packets.get(index + 1)).is_none_or(|next| Header::of(next).gobn == 0);
            changed.push(packet.clone());
            quirk(changed.last_mut().unwrap(), index as u32, ends_gob);
        }
    }
    changed
}

pub fn with_each_quirk(packets: &[Rtp]) -> Vec<(&'static str, Vec<Rtp>)> {
    let headers = HEADER_QUIRKS.map(|(name, quirk)| (name, with_headers(packets, quirk)));
    let framings = FRAMING_QUIRKS.map(|(name, quirk)| (name, with_framing(packets, quirk)));
    let all = with_framing(&headers[0].1, FRAMING_QUIRKS[3].1);
    [&headers[..], &framings, &[("all at once", all)]].concat()
}

fn index_of(picture: &gst::Buffer) -> usize {
    ((picture.pts().unwrap() + ms(1)) / picture_time(1)) as usize
}

#[test]
fn without_loss_every_quirk_gives_the_pictures_that_were_sent() {
    let pictures = Style::QCIF.pictures(1, 10);
    for (name, packets) in with_each_quirk(&payload(&pictures, "mtu=150")) {
        let rig = Rig::new("rtph261depay", RTP);
        let output = rig.receive(&packets).eos().buffers();
        assert!(
            (output.iter().map(bytes)).eq(pictures.iter().map(Picture::bytes)),
            "{name}"
        );
        assert!(output.iter().map(index_of).eq(0..10), "{name}");
        assert_eq!(rig.counter("repaired-pictures"), 0, "{name}");
    }
}

#[test]
fn with_loss_no_macroblock_comes_out_that_was_not_sent_in_that_place() {
    for seed in 0..12 {
        let style = [Style::QCIF, Style::QCIF, Style::CIF][seed as usize % 3];
        let pictures = style.pictures(seed, 8);
        for (name, packets) in with_each_quirk(&payload(&pictures, "mtu=200")) {
            let output = Receiver::Skipping.pictures(&with_loss(&packets, 10, seed));
            // A first false marker beside a loss, or a long loss among false timestamps, tears a picture.
            assert!((8..=10).contains(&output.len()), "{name}, seed {seed}");
            for picture in &output[LEARNING..] {
                let sent = pictures[index_of(picture)].meanings();
                let shown = parse_buffer(picture).meanings();
                assert!(
                    shown.iter().all(|block| sent.contains(block)),
                    "{name}, seed {seed}"
                );
            }
        }
    }
}

#[test]
fn no_quirk_makes_the_picture_worse_than_stocks() {
    let input = "-f lavfi -i testsrc2=size=qcif,scroll=h=0.01 -frames:v 40";
    let clip = Clip::new(input, "qcif", "-q:v 4 -g 20");
    for (name, packets) in with_each_quirk(&payload(&clip.pictures, "mtu=300")) {
        for percent in [0, 5] {
            let packets = with_loss(&packets, percent, 1);
            let [ours, theirs] = [Receiver::Concealing, Receiver::Stock]
                .map(|receiver| clip.psnr(&receiver.pictures(&packets)));
            println!("{name} at {percent}%: {ours:.1} dB, stock {theirs:.1} dB");
            assert!(ours >= theirs);
        }
    }
}

#[test]
fn wrong_headers_get_one_warning_and_each_source_a_new_chance() {
    let pictures = Style::QCIF.pictures(2, 6);
    for (name, quirk) in HEADER_QUIRKS {
        let rig = Rig::new("rtph261depay conceal=false", RTP);
        rig.receive(&with_headers(&payload(&pictures, "mtu=150 ssrc=1"), quirk))
            .buffers();
        assert_eq!(rig.counter("distrusted-senders"), 1, "{name}");

        let honest = with_loss(&payload(&pictures, "mtu=150 ssrc=2"), 20, 1);
        assert!(
            rig.receive(&honest).eos().bytes() == joined(&Receiver::Skipping.pictures(&honest)),
            "{name}"
        );
        rig.assert_one_warning("payload headers contradict");
    }
}

#[test]
fn a_sender_that_goes_wrong_late_is_found_in_the_picture_being_repaired() {
    let pictures = Style::QCIF.pictures(3, 30);
    let packets = payload(&pictures, "mtu=150");
    let groups = by_picture(&packets);
    let mut last = with_headers(groups[29], HEADER_QUIRKS[4].1);
    last.remove(3);
    let rig = Rig::new("rtph261depay conceal=false", RTP);
    let output = rig.receive(&groups[..29].concat()).receive(&last).buffers();
    let sent = pictures[29].meanings();
    assert!(
        parse_buffer(&output[29])
            .meanings()
            .iter()
            .all(|block| sent.contains(block))
    );
    assert_eq!(rig.counter("distrusted-senders"), 1);
}

#[test]
fn stuffing_at_the_ends_of_packets_is_no_reason_for_distrust() {
    let packets = payload(&Style::QCIF.pictures(4, 6), "mtu=150 end-stuffing=true");
    Rig::new("rtph261depay", RTP)
        .receive(&with_loss(&packets, 10, 1))
        .assert_quiet();
}

#[test]
fn vics_hardware_framer_is_found_out() {
    let Some(file) = corpus_bytes("h261/vichw_book_qcif.rtpstream") else {
        return;
    };
    let mut packets = unframe(&file);
    let groups = by_picture(&packets);
    let indices: Vec<usize> = (groups.iter().enumerate())
        .flat_map(|(index, group)| vec![index; group.len()])
        .collect();
    for (packet, index) in packets.iter_mut().zip(indices) {
        packet.pts = Some(picture_time(index));
    }
    let whole = Receiver::Stock.pictures(&packets);
    let parsed = |picture| try_parse_buffer(picture).unwrap_or_default();
    let mut clip = Clip {
        source: Vec::new(),
        pictures: whole.iter().map(parsed).collect(),
        pixels: 176 * 144,
    };
    clip.source = clip.screen(&whole);
    let mut lead = 0.0;
    for seed in 0..8 {
        let packets = with_loss(&packets, 5, seed);
        let rig = Rig::new("rtph261depay", RTP);
        let output = rig.receive(&packets).eos().buffers();
        rig.assert_one_warning("payload headers contradict");
        for picture in Receiver::Skipping.pictures(&packets) {
            let sent = clip.pictures[index_of(&picture)].meanings();
            if index_of(&picture) >= LEARNING && !sent.is_empty() {
                let shown = parse_buffer(&picture).meanings();
                assert!(shown.iter().all(|block| sent.contains(block)));
            }
        }
        let (ours, theirs) = (
            clip.psnr(&output),
            clip.psnr(&Receiver::Stock.pictures(&packets)),
        );
        println!("{ours:.1} dB, stock {theirs:.1} dB");
        lead += ours - theirs;
    }
    // Over all losses, since FFmpeg 8 decodes this capture differently from run to run.
    assert!(lead > 0.0);
}

#[test]
fn an_honest_picture_leaves_on_its_marker_even_after_a_false_source() {
    let pictures = Style::QCIF.pictures(5, 3);
    let rig = Rig::new("rtph261depay", RTP);
    let marked = with_framing(&payload(&pictures, "mtu=150 ssrc=1"), FRAMING_QUIRKS[0].1);
    assert_eq!(rig.receive(&marked).buffers().len(), 2);
    let honest = payload(&pictures, "mtu=150 ssrc=2");
    for (packets, picture) in by_picture(&honest).into_iter().zip(&pictures) {
        assert_eq!(
            bytes(rig.receive(packets).buffers().last().unwrap()),
            picture.bytes()
        );
    }
}

#[test]
fn waiting_for_the_next_picture_is_reported_as_latency() {
    let packets = payload(&Style::QCIF.pictures(6, 3), "mtu=150");
    assert_eq!(
        Rig::new("rtph261depay", RTP).receive(&packets).latency(),
        ms(0)
    );
    let marked = with_framing(&packets, FRAMING_QUIRKS[0].1);
    assert_eq!(
        Rig::new("rtph261depay", RTP).receive(&marked).latency(),
        picture_time(1)
    );
}
