//! `media-clock=direct` holds a source that drifts to the clock, by slipping single frames.

use gst::prelude::*;

use crate::support::aes67::*;
use crate::support::rig::Rig;
use crate::support::*;

/// Sends `seconds` of a source that is `ppm` fast, in buffers of `size` frames whose timestamps
/// are off by up to `jitter` microseconds. Returns the sender, and the most frames that lay between a
/// packet's RTP time and the time at which its first sample was taken.
fn drift(properties: &str, seconds: u64, ppm: i64, size: u64, jitter: usize) -> (Rig, u32) {
    let taken_at = move |frame: u64| {
        (i128::from(frame) * 1_000_000_000_000_000 / (48000 * i128::from(1_000_000 + ppm))) as u64
    };
    let rig = mono(properties);
    let packet_frames = (rig.field("a-ptime").unwrap().parse::<f64>().unwrap() * 48.0) as u32;

    let (mut next_timestamp, mut frame, mut worst) = (samples_at(BASE_TIME, 48000), 0, 0);
    let mut check = |packet: gst::Buffer| {
        let bytes = packet.map_readable().unwrap();
        let timestamp = u32::from_be_bytes([bytes[4], bytes[5], bytes[6], bytes[7]]);
        let is_full = bytes.len() == 12 + 3 * packet_frames as usize;
        assert!(timestamp == next_timestamp && is_full && bytes[1] == 96);
        next_timestamp = timestamp.wrapping_add(packet_frames);
        // Each sample holds the low 24 bits of its number.
        let low_bits = u32::from_be_bytes([0, bytes[12], bytes[13], bytes[14]]);
        frame += u64::from(low_bits.wrapping_sub(frame as u32) & 0xff_ffff);
        let true_time = samples_at(BASE_TIME + taken_at(frame).nseconds(), 48000);
        worst = worst.max(
            timestamp
                .wrapping_sub(true_time)
                .cast_signed()
                .unsigned_abs(),
        );
    };

    let mut rng = Rng(1);
    for first in (0..48000 * seconds).step_by(size as usize) {
        let mut audio = vec![0; 3 * size as usize];
        for (sample, frame) in audio.as_chunks_mut::<3>().0.iter_mut().zip(first..) {
            *sample = [(frame >> 16) as u8, (frame >> 8) as u8, frame as u8];
        }
        let time = match first {
            0 => 0,
            _ => taken_at(first) + 1000 * rng.below(2 * jitter + 1) as u64 - 1000 * jitter as u64,
        };
        rig.send(&audio, time.nseconds())
            .buffers()
            .into_iter()
            .for_each(&mut check);
    }
    assert!(frame + 2 * u64::from(packet_frames) >= 48000 * seconds);
    rig.assert_quiet();
    (rig, worst)
}

fn assert_an_hour_stays_within_a_packet(ppm: i64, slipped: &str, unused: &str) {
    let (rig, worst) = drift("", 3600, ppm, 4800, 0);
    println!("at most {worst} frames off");
    assert!(worst <= 48, "{worst}");
    // 100 ppm of an hour at 48 kHz.
    assert!(rig.counter(slipped).abs_diff(17_280) <= 48);
    assert_eq!(rig.counter(unused), 0);
}

#[test]
fn an_hour_of_a_source_100_ppm_fast_stays_within_a_packet() {
    assert_an_hour_stays_within_a_packet(100, "dropped-frames", "repeated-frames");
}

#[test]
fn an_hour_of_a_source_100_ppm_slow_stays_within_a_packet() {
    assert_an_hour_stays_within_a_packet(-100, "repeated-frames", "dropped-frames");
}

#[test]
fn drift_is_held_with_short_packets_any_buffer_size_and_jitter() {
    let cases = [
        ("max-ptime=125000", 48, 0, 6),
        ("max-ptime=125000", 480, 0, 6),
        ("", 48, 200, 48),
        ("", 1000, 500, 48),
        ("", 48000, 0, 48),
    ];
    for ((properties, size, jitter, bound), ppm) in cases
        .into_iter()
        .flat_map(|case| [(case, 100), (case, -100)])
    {
        let (_, worst) = drift(properties, 15, ppm, size, jitter);
        assert!(
            worst <= bound,
            "{properties} {size} {jitter} {ppm}: {worst}"
        );
    }
}

#[test]
fn jitter_alone_slips_nothing() {
    for (properties, size, jitter) in [("", 480, 2000), ("max-ptime=125000", 48, 500)] {
        let (rig, worst) = drift(properties, 10, 0, size, jitter);
        let slips = rig.counter("dropped-frames") + rig.counter("repeated-frames");
        assert_eq!((slips, worst), (0, 0), "{properties}");
    }
}
