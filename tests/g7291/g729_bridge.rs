//! G.729 is the core layer of G.729.1, and goes in and out with no codec.

use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, markers, payloads, ticks};
use crate::support::speech::*;
use crate::support::*;

/// A frame at 32 kbit/s with a SID, silence, and a frame at 12 kbit/s.
fn call() -> [Rtp; 2] {
    [
        Rtp::new(
            0,
            0,
            16000,
            &[&[0xfb], &frame(80, 1)[..], &[0xab, 0xcd, 1, 2, 3, 4]].concat(),
        )
        .marked(),
        Rtp::new(1, 1600, 16000, &[&[0xf1], &frame(30, 2)[..]].concat()).marked(),
    ]
}

/// The payloads that carry `g729` at 8 kbit/s, a frame in each, joined.
fn core_payloads(g729: &[u8]) -> Vec<u8> {
    g729.chunks(20)
        .flat_map(|frame| [&[0xf0], frame].concat())
        .collect()
}

#[test]
fn the_depayloader_gives_the_core_and_an_annex_b_sid() {
    let rig = Rig::between("rtpg7291depay", RTP, "audio/G729");
    let output: Vec<_> = rig
        .receive(&call())
        .buffers()
        .iter()
        .map(|buffer| (buffer.pts().unwrap(), bytes(buffer)))
        .collect();
    assert_eq!(
        output,
        [
            (ms(0), frame(20, 1)),
            (ms(20), vec![0xab, 0xcc]),
            (ms(100), frame(20, 2))
        ]
    );
    assert_eq!(gst::Caps::from(rig.caps()), caps(G729));
    assert_eq!(
        gst::Caps::from(Rig::new("rtpg7291depay", RTP).caps()),
        caps(G7291)
    );
}

#[test]
fn a_gateway_to_g729_keeps_time() {
    let packets = Rig::new("rtpg7291depay ! rtpg729pay", RTP)
        .receive(&call())
        .packets();
    assert_eq!(
        payloads(&packets),
        [frame(20, 1), vec![0xab, 0xcc], frame(20, 2)].concat()
    );
    assert_eq!(ticks(&packets), [0, 160, 800]);
}

#[test]
fn a_decoder_plays_a_long_call_with_silence() {
    let rig = Rig::new(
        "rtpg7291depay ! avdec_g729 ! audioconvert ! audio/x-raw,layout=interleaved ! identity",
        RTP,
    );
    for spurt in 0..40 {
        let (seq, timestamp) = (3 * spurt as u16, 3200 * spurt);
        let sid = |step: u16| {
            Rtp::new(
                seq + step,
                timestamp + 640 * u32::from(step),
                16000,
                &[0xfe, 0x12, 0x34],
            )
        };
        rig.receive(&[
            Rtp::new(
                seq,
                timestamp,
                16000,
                &[&[0xfb], &frame(160, 1)[..]].concat(),
            )
            .marked(),
            sid(1),
            sid(2),
        ]);
    }
    let output = rig.eos().buffers();
    assert_eq!(rig.errors(), [""; 0]);
    assert_eq!(joined(&output).len(), 40 * 320 * 2);
    assert_eq!(
        output
            .iter()
            .filter(|buffer| buffer.pts().unwrap().mseconds().is_multiple_of(200))
            .count(),
        40
    );
}

#[test]
fn the_payloader_takes_g729_in_any_cut() {
    let stream = Rng(1).bytes(2000);
    for (cut, is_timed) in [
        (10, true),
        (30, true),
        (7, true),
        (12, true),
        (2, false),
        (22, false),
        (4096, false),
    ] {
        let rig = Rig::new("rtpg7291pay dtx=true", G729);
        for (index, piece) in stream.chunks(cut).enumerate() {
            let mut input = buffer(piece, is_timed.then(|| ms((index * cut) as u64)));
            input
                .make_mut()
                .set_duration(is_timed.then(|| ms(piece.len() as u64)));
            rig.push(input);
        }
        let packets = rig.packets();
        assert!(payloads(&packets) == core_payloads(&stream), "{cut}");
        assert_eq!(ticks(&packets)[99], 99 * 320);
    }
}

#[test]
fn an_annex_b_sid_ends_a_talkspurt() {
    let rig = Rig::new("rtpg7291pay dtx=true", G729);
    let packets = rig
        .send(&frame(32, 1), ms(0))
        .send(&frame(2, 2), ms(90))
        .send(&frame(20, 3), ms(200))
        .packets();
    assert_eq!(
        payloads(&packets),
        [
            &[0xf0],
            &frame(20, 1)[..],
            &[0xfe],
            &frame(32, 1)[30..],
            &[0xfe],
            &frame(2, 2),
            &[0xf0],
            &frame(20, 3)
        ]
        .concat()
    );
    assert_eq!(
        (ticks(&packets), markers(&packets)),
        (vec![0, 480, 1440, 3200], vec![true, false, false, true])
    );
    assert_eq!(rig.counter("dropped-bytes"), 10);
}

#[test]
fn speech_over_loopback_correlates_with_its_source() {
    let speech = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/speech.g729");
    let receiver = Pipeline::new(&format!(
        "udpsrc name=in address=127.0.0.1 port=0 caps={RTP} ! rtpg7291depay ! avdec_g729 ! audioconvert \
         ! audio/x-raw,format=S16LE,layout=interleaved ! fakesink name=out"
    ));
    let output = receiver.tap("out");
    let port = receiver.play().port("in");
    Pipeline::new(&format!("filesrc location={speech} ! audio/G729 ! rtpg7291pay ! identity sleep-time=1000 ! udpsink host=127.0.0.1 port={port} sync=false")).run();
    receiver.run_until(|| output.size() == 64000);

    let samples = |bytes: Vec<u8>| {
        bytes
            .chunks(2)
            .map(|pair| f64::from(i16::from_le_bytes([pair[0], pair[1]])))
            .collect::<Vec<_>>()
    };
    let (source, decoded) = (
        samples(include_bytes!("../data/speech-8k-s16le.raw").to_vec()),
        samples(output.bytes()),
    );
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    // The codec delays by 40 samples.
    let correlation =
        dot(&source, &decoded[40..]) / (dot(&source, &source) * dot(&decoded, &decoded)).sqrt();
    assert!(correlation > 0.8, "{correlation}");
}

#[test]
fn one_g729_packet_of_a_bad_size_does_not_shift_the_frames_after_it() {
    let rig = Rig::new("rtpg7291pay", G729);
    for (size, index) in [20, 17, 20, 22, 20].into_iter().zip(0..) {
        rig.send(
            &frame(size, index as u8),
            ms(20 * index + if index == 4 { 40 } else { 0 }),
        );
    }
    let packets = rig.packets();
    assert_eq!(
        payloads(&packets),
        [0, 2, 3, 4]
            .map(|tag| [vec![0xf0], frame(20, tag)].concat())
            .concat()
    );
    assert_eq!(
        (
            ticks(&packets),
            rig.counter("dropped-bytes"),
            rig.counter("dropped-sids")
        ),
        (vec![0, 640, 960, 1920], 17, 1)
    );
}

#[test]
fn timestamps_alone_show_a_cut_and_a_late_one_costs_no_speech() {
    let stream = Rng(2).bytes(480);
    for (cut, lateness) in [(12, 0), (32, 0), (10, 12)] {
        let rig = Rig::new("rtpg7291pay", G729);
        for (index, piece) in stream.chunks(cut).enumerate() {
            rig.send(
                piece,
                ms((index * cut) as u64 + if index == 5 { lateness } else { 0 }),
            );
        }
        let packets = rig.packets();
        assert!(payloads(&packets) == core_payloads(&stream), "{cut}");
        assert_eq!(ticks(&packets)[23], 23 * 320);
    }
}

#[test]
fn the_gateway_for_a_peer_without_annex_b_sends_no_sid_and_keeps_time() {
    let chain = "rtpg7291depay ! rtpg7291pay dtx=false ! rtpg7291depay ! rtpg729pay";
    let lone_sid = Rtp::new(2, 1920, 16000, &[0xfe, 0x12, 0x34]);
    let speech = Rtp::new(3, 3200, 16000, &[&[0xf0], &frame(20, 3)[..]].concat()).marked();
    let rig = Rig::between(chain, RTP, "application/x-rtp,annexb=no");
    let packets = rig.receive(&call()).receive([&lone_sid, &speech]).packets();
    assert_eq!(
        payloads(&packets),
        [frame(20, 1), frame(20, 2), frame(20, 3)].concat()
    );
    assert_eq!(ticks(&packets), [0, 800, 1600]);
    rig.assert_quiet();
}
