//! `conceal=true` fills a loss with an estimate, and changes nothing else.

use std::f64::consts::TAU;

use gst::BufferFlags;

use crate::support::pcm::*;
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::*;

/// A different tone on each channel, in packets of 2 ms.
fn packets(encoding: &str, channels: usize, is_lost: impl Fn(u16) -> bool) -> Vec<Rtp> {
    let packet = |seq: u16| {
        let first = 96 * usize::from(seq);
        let sample = |index: usize| {
            let hertz = 330.0 * (1 + index % channels) as f64;
            (1e9 * (TAU * hertz * (first + index / channels) as f64 / 48000.0).sin()) as i32
        };
        Rtp::new(
            seq,
            first as u32,
            48000,
            &payload(encoding, &Vec::from_iter((0..96 * channels).map(sample))),
        )
    };
    (0..60).filter(|seq| !is_lost(*seq)).map(packet).collect()
}

fn receive(encoding: &str, properties: &str, fields: &str, packets: &[Rtp]) -> Rig {
    let chain = format!("{}depay fill-gaps=true {properties}", stem(encoding));
    let format = if matches!(encoding, "L24" | "L20") {
        "S24BE"
    } else {
        "S16BE"
    };
    let rig = Rig::between(
        &chain,
        &format!(
            "application/x-rtp,media=audio,encoding-name={encoding},clock-rate=48000,{fields}"
        ),
        &format!("audio/x-raw,format={format}"),
    );
    rig.receive(packets).eos();
    rig
}

#[test]
fn a_lost_packet_is_restored_and_the_others_stay_bit_for_bit() {
    for encoding in ALL_ENCODINGS {
        for (properties, channels, fields) in [
            ("", 1, ""),
            ("", 3, ""),
            ("implicit-order=rfc3551", 4, ""),
            ("output-buffer-duration=10000000", 2, ""),
            ("de-emphasis=true", 2, ",emphasis=(string)50-15"),
        ] {
            let fields = format!("channels={channels}{fields}");
            let properties = format!("conceal=true {properties}");
            let whole = receive(
                encoding,
                &properties,
                &fields,
                &packets(encoding, channels, |_| false),
            )
            .bytes();
            let rig = receive(
                encoding,
                &properties,
                &fields,
                &packets(encoding, channels, |seq| seq == 33),
            );
            assert_eq!(rig.counter("inserted-frames"), 96);
            let buffers = rig.buffers();
            let flags = BufferFlags::GAP | BufferFlags::DISCONT;
            assert!(
                buffers[1..]
                    .iter()
                    .all(|buffer| !buffer.flags().intersects(flags))
            );

            let (output, packet_size) = (joined(&buffers), whole.len() / 60);
            assert_eq!(output.len(), whole.len());
            // The de-emphasis filter remembers the estimate for a moment.
            let end = if fields.contains("emphasis") { 35 } else { 34 } * packet_size;
            assert!(
                output[..33 * packet_size] == whole[..33 * packet_size]
                    && output[end..] == whole[end..]
            );
            let size = packet_size / 96 / channels;
            let top = |bytes: &[u8]| i16::from_be_bytes([bytes[0], bytes[1]]);
            let errors =
                (output.chunks(size).zip(whole.chunks(size))).map(|(a, b)| top(a).abs_diff(top(b)));
            // The tones peak at 15,000. DAT12's own steps are 32 there.
            let worst = errors.max().unwrap();
            assert!(
                worst < if encoding == "DAT12" { 1500 } else { 150 },
                "{worst}: {encoding} {properties} {fields}"
            );
        }
    }
}

#[test]
fn only_buffers_of_silence_have_the_gap_flag_and_times_are_contiguous() {
    for properties in ["", "output-buffer-duration=10000000"] {
        let sent = packets("L24", 2, |seq| (13..43).contains(&seq));
        let buffers = receive(
            "L24",
            &format!("conceal=true {properties}"),
            "channels=2",
            &sent,
        )
        .buffers();
        let (mut frames, mut silent) = (0, 0);
        for buffer in &buffers {
            let is_silent = bytes(buffer).iter().all(|byte| *byte == 0);
            assert_eq!(buffer.flags().contains(BufferFlags::GAP), is_silent);
            assert_eq!(buffer.pts(), Some(ms(frames / 48)));
            frames += buffer.size() as u64 / 6;
            silent += if is_silent { buffer.size() / 6 } else { 0 };
        }
        // The fades take 5 ms each of the 60 ms that are lost.
        assert_eq!((frames, silent), (60 * 96, 50 * 48));
    }
}

#[test]
fn concealment_adds_no_latency_and_needs_fill_gaps() {
    let sent = packets("L24", 2, |seq| seq == 33);
    let rig = Rig::new(
        "rtpL24depay fill-gaps=true conceal=true",
        &rtp_caps("L24", 48000, 2),
    );
    assert_eq!(rig.receive(&sent[..34]).bytes().len(), 35 * 576);
    assert_eq!(rig.latency(), ms(0));
    let rig = Rig::new("rtpL24depay conceal=true", &rtp_caps("L24", 48000, 2));
    assert_eq!(rig.receive(&sent).bytes(), rtp::payloads(&sent));
}
