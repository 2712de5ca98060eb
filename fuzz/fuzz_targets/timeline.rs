//! Whatever packets say and whenever they arrive, time never runs back, no gap covers a packet, and
//! a sender's timestamps add little to the time that has really passed.

#![no_main]
#![allow(dead_code, reason = "each target uses a part")]

#[path = "../../src/base/depay/payload_type.rs"]
mod payload_type;
#[path = "../../src/base/depay/position.rs"]
mod position;
#[path = "../../src/base/depay/sequence.rs"]
mod sequence;
#[path = "../../src/base/depay/timeline.rs"]
mod timeline;

use payload_type::{PayloadTypes, Verdict};
use timeline::{Arrival, MAX_ADVANCE, Timeline, Timing};

/// Makes a number of two bytes, such that small ones are as likely as huge ones.
fn scaled(bytes: [u8; 2], most_shift: u8) -> u64 {
    u64::from(bytes[0]) << (bytes[1] % most_shift)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[rate, mode], input)) = input.split_first_chunk() else {
        return;
    };
    let rate: u32 = [1, 8000, 16000, 44100, 90000, 0x7fff_ffff][usize::from(rate % 6)];
    let frame_ticks: u32 = if rate == 16000 { 320 } else { 1 };
    let mut timeline = Timeline::new(rate, frame_ticks);
    let mut types = PayloadTypes::new(Vec::new());
    let (mut number, mut timestamp, mut now): (u16, u32, u64) = (0, 0, 0);
    let (mut last_start, mut last_end, mut unconfirmed): (u64, u64, u64) = (0, 0, 0);
    // The time that has passed bounds the gaps only if packets have arrival times, and those never
    // go back.
    let mut has_true_times = mode % 3 < 2;

    for &[kind, ssrc, numbers, length, a, b, c, d] in input.as_chunks().0 {
        number = number.wrapping_add_signed(numbers.cast_signed().into());
        timestamp = timestamp.wrapping_add(scaled([a, b], 32) as u32);
        if kind & 0x40 == 0 {
            now = now.saturating_add(scaled([c, d], 57));
        } else {
            (now, has_true_times) = (now.saturating_sub(scaled([c, d], 57)), false);
        }
        if kind & 7 == 0 {
            if let Some(gap) = timeline.bridge(now) {
                assert!(gap.start.time() >= last_end);
                last_end = gap.end().time();
            }
            continue;
        }
        let (ssrc, payload) = (u32::from(ssrc / 128), [a; 40]);
        let payload = &payload[..usize::from(length % 41)];
        if types.judge(96 + kind % 8 / 6, ssrc, payload, || b % 2 == 0) != Verdict::Own {
            timeline.skip(ssrc, number);
            continue;
        }

        timeline.follow(ssrc, number);
        let arrival = match mode % 3 {
            0 if kind & 0x20 == 0 => Arrival::Presentation(now),
            0 => Arrival::Live(now),
            1 => Arrival::Capture(now),
            _ => Arrival::Unknown,
        };
        if mode >= 0x80 {
            let time = timeline.place_instant(timestamp, arrival);
            assert!(time >= last_end);
            last_end = time;
            continue;
        }
        let length = u32::from(length) * frame_ticks;
        let placed = timeline.place(Timing {
            timestamp,
            length,
            arrival,
            is_marked: kind >= 0x80,
            shows_gap: true,
        });
        timestamp = timestamp.wrapping_add(length);
        let (start, end) = (placed.start.time(), placed.end.time());
        // At the end of time, lengths no longer fit.
        if end == u64::MAX - 1 {
            return;
        }
        assert!(start >= last_start && end >= start);
        if let Some(gap) = placed.gap {
            assert!(gap.start.time() == last_end && gap.end().time() <= start);
            assert!(gap.unconfirmed <= gap.duration());
            assert!(arrival == Arrival::Unknown || gap.unconfirmed <= MAX_ADVANCE);
            unconfirmed = unconfirmed.saturating_add(gap.unconfirmed);
        }
        assert!(!has_true_times || unconfirmed <= now.saturating_add(MAX_ADVANCE));
        (last_start, last_end) = (start, end);
    }
});
