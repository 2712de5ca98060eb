//! Whatever packets say and whenever they arrive, the intake lets none go twice, time never runs
//! back, no gap covers a packet, and no gap that arrival does not confirm is long.

#![no_main]
#![allow(dead_code, unused_imports, reason = "each target uses a part")]

#[path = "../../src/base/depay/intake/mod.rs"]
mod intake;
#[path = "../../src/base/depay/position.rs"]
mod position;
#[path = "../../src/base/depay/sequence.rs"]
mod sequence;
#[path = "../../src/base/depay/timeline.rs"]
mod timeline;

use intake::{Contents, Evidence, Facts, Header, Intake, MAX_ADVANCE, Patience, Release};
use timeline::{Arrival, Media, Timeline};

/// Makes a number of two bytes, such that small ones are as likely as huge ones.
fn scaled(bytes: [u8; 2], most_shift: u8) -> u64 {
    u64::from(bytes[0]) << (bytes[1] % most_shift)
}

/// A packet's index, header and length.
type Packet = (usize, Header, u32);

struct Receiver {
    timeline: Timeline,
    is_audio: bool,
    seen: Vec<usize>,
    last_start: u64,
    last_end: u64,
}

impl Receiver {
    fn take(&mut self, release: Release<Packet>) {
        let (index, header, length, arrival, evidence) = match release {
            Release::Own((index, header, length), arrival, evidence) => {
                (index, header, length, arrival, evidence)
            }
            Release::Foreign((_, header, _)) => {
                return self.timeline.skip(header.ssrc, header.number);
            }
            Release::Overdue { duration, .. } => {
                self.timeline.make_up(duration);
                return;
            }
            _ => return,
        };
        assert!(!self.seen.contains(&index));
        self.seen.push(index);
        self.timeline.follow(header.ssrc, header.number);
        self.timeline.learn(evidence.unwrap_or(Evidence::NONE));
        if !self.is_audio {
            let time = self.timeline.place_instant(arrival);
            assert!(time >= self.last_end);
            self.last_end = time;
        } else if length > 0 {
            let placed = self.timeline.place(Media {
                length,
                arrival,
                is_marked: header.is_marked,
                shows_gap: true,
            });
            let (start, end) = (placed.start.time(), placed.end.time());
            assert!(start >= self.last_start && end >= start);
            if let Some(gap) = placed.gap {
                assert!(gap.start.time() == self.last_end && gap.end().time() <= start);
                assert!(gap.unconfirmed <= gap.duration());
                assert!(arrival == Arrival::Unknown || gap.unconfirmed <= MAX_ADVANCE);
            }
            (self.last_start, self.last_end) = (start, end);
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[rate, mode], input)) = input.split_first_chunk() else {
        return;
    };
    let rate: u32 = [1, 8000, 16000, 44100, 90000, 0x7fff_ffff][usize::from(rate % 6)];
    let frame_ticks: u32 = if rate == 16000 { 320 } else { 1 };
    let is_audio = mode < 0x80;
    let patience = Patience {
        reorder_time: [0, 20_000_000, 500_000_000, 60_000_000_000][usize::from(mode >> 4 & 3)],
        max_reorder: 100,
        upstream_delay: 0,
        waits_for_time: mode & 0x40 == 0,
    };
    let mut intake = Intake::new(Vec::new(), is_audio);
    intake.declare(rate, None, (mode & 8 == 0).then_some(1));
    let mut receiver = Receiver {
        timeline: Timeline::new(rate, frame_ticks),
        is_audio,
        seen: Vec::new(),
        last_start: 0,
        last_end: 0,
    };
    let (mut number, mut timestamp, mut now): (u16, u32, u64) = (0, 0, 0);

    for (index, &[kind, ssrc, numbers, size, a, b, c, d]) in input.as_chunks().0.iter().enumerate()
    {
        number = number.wrapping_add_signed(numbers.cast_signed().into());
        timestamp = timestamp.wrapping_add(scaled([a, b], 32) as u32);
        now = if kind & 0x40 == 0 {
            now.saturating_add(scaled([c, d], 57)).min(u64::MAX - 1)
        } else {
            now.saturating_sub(scaled([c, d], 57))
        };
        if kind & 7 == 0 {
            if let Some(gap) = receiver.timeline.bridge(now) {
                assert!(gap.start.time() >= receiver.last_end);
                receiver.last_end = gap.end().time();
            }
            continue;
        }
        let header = Header {
            has_padding: false,
            has_extension: false,
            is_marked: kind >= 0x80,
            payload_type: 96 + kind % 8 / 6,
            number,
            timestamp,
            ssrc: u32::from(ssrc / 64),
        };
        let length = if is_audio {
            u32::from(size) * frame_ticks
        } else {
            0
        };
        timestamp = timestamp.wrapping_add(length);
        let has_media = length > 0 || !is_audio;
        let facts = Facts {
            header,
            contents: Contents::of(
                &[a; 40][..usize::from(size % 41)],
                has_media.then_some(length),
                b % 2 == 0,
            ),
            arrival: match mode & 3 {
                0 => Arrival::Presentation(now),
                1 => Arrival::Live(now),
                2 => Arrival::Capture(now),
                _ => Arrival::Unknown,
            },
            came: now,
            is_moved: false,
        };
        let packet = (index, header, length);
        let may_pass = intake.is_calm() && has_media && facts.arrival != Arrival::Unknown;
        match may_pass
            .then(|| intake.pass(header, facts.contents.size, length, now))
            .flatten()
        {
            Some(step) => {
                receiver.timeline.step(step);
                receiver.take(Release::Own(packet, facts.arrival, None));
            }
            None => intake.feed(packet, facts, patience),
        }
        std::iter::from_fn(|| intake.poll()).for_each(|release| receiver.take(release));
    }
    intake.drain();
    std::iter::from_fn(|| intake.poll()).for_each(|release| receiver.take(release));
    assert!(!intake.holds_packets());
});
