//! Whatever packets say and whenever they arrive, each leaves the receiver once, time never runs
//! back, no gap covers a packet, and no gap that arrival does not confirm is long.

#![no_main]
#![allow(dead_code, unused_imports, reason = "each target uses a part")]

#[path = "../../src/rtp/mod.rs"]
mod rtp;

use rtp::config::{Config, Filling, MAX_UNCONFIRMED, Stream};
use rtp::lag::Lag;
use rtp::packet::{Arrival, PacketInfo, PayloadInfo, RtpHeader};
use rtp::queue::{Entry, Fate, Item};
use rtp::receiver::Receiver;
use rtp::timeline::{Media, Timeline};

/// Makes a number of two bytes, such that small ones are as likely as huge ones.
fn scaled(bytes: [u8; 2], most_shift: u8) -> u64 {
    u64::from(bytes[0]) << (bytes[1] % most_shift)
}

struct Output {
    timeline: Timeline,
    is_audio: bool,
    /// The indexes of the packets and events that have left.
    seen: Vec<usize>,
    last_start: u64,
    last_end: u64,
}

impl Output {
    /// An event is a gap that ends at the time that it holds.
    fn take(&mut self, receiver: &mut Receiver<usize, (usize, u64)>) {
        receiver.notices.clear();
        while let Some(item) = receiver.poll() {
            match item {
                Item::Packet(entry) => self.place(&entry),
                Item::Event((index, time)) => {
                    self.seen.push(index);
                    if let Some(gap) = self.timeline.bridge(time) {
                        assert!(gap.start.time() >= self.last_end);
                        self.last_end = gap.end().time();
                    }
                }
            }
        }
    }

    fn place(&mut self, entry: &Entry<usize>) {
        self.seen.push(entry.packet);
        if entry.fate != Fate::Forward {
            return;
        }
        let arrival = entry.info.arrival;
        if let Some(timing) = &entry.timing {
            self.timeline.follow(timing);
        }
        if !self.is_audio {
            let time = self.timeline.place_instant(arrival).time;
            assert!(time >= self.last_end);
            self.last_end = time;
        } else if let Some(length) = entry.info.payload.length {
            let placed = self.timeline.place(Media {
                length,
                arrival,
                shows_gap: true,
            });
            let (start, end) = (placed.start.time(), placed.end.time());
            assert!(start >= self.last_start && end >= start);
            if let Some(gap) = placed.gap {
                assert!(gap.start.time() == self.last_end && gap.end().time() <= start);
                assert!(gap.unconfirmed <= gap.duration());
                assert!(arrival == Arrival::Unknown || gap.unconfirmed <= MAX_UNCONFIRMED);
            }
            (self.last_start, self.last_end) = (start, end);
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = RtpHeader::split(input);
    let Some((&[rate, mode, waits], input)) = input.split_first_chunk() else {
        return;
    };
    let clock_rate: u32 = [1, 8000, 16000, 44100, 90000, 0x7fff_ffff][usize::from(rate % 6)];
    let is_audio = mode < 0x80;
    let stream = Stream {
        clock_rate,
        channels: if is_audio { 2 } else { 0 },
        frame_ticks: if clock_rate == 16000 { 320 } else { 1 },
        payload_type: None,
        static_types: 0,
        ssrc: (mode & 8 == 0).then_some(1),
    };
    let wait = |shift: u8| {
        [None, Some(0), Some(20_000_000), Some(60_000_000_000)][usize::from(waits >> shift & 3)]
    };
    let config = Config {
        stream,
        reorder_time: wait(0),
        max_reorder: if mode & 4 == 0 { 100 } else { 0 },
        pause_wait: wait(2),
        ssrc: None,
        ssrc_timeout: wait(4),
        filling: [Filling::Nothing, Filling::Markers, Filling::Silence]
            [usize::from(mode >> 4 & 7) % 3],
        is_capture: mode & 3 == 2,
        upstream_latency: wait(6).unwrap_or(0),
    };
    let (mut receiver, mut lag) = (Receiver::default(), Lag::default());
    receiver.config = config;
    let mut output = Output {
        timeline: Timeline::new(clock_rate, stream.frame_ticks),
        is_audio,
        seen: Vec::new(),
        last_start: 0,
        last_end: 0,
    };
    let (mut seqnum, mut timestamp, mut now): (u16, u32, u64) = (0, 0, 0);

    let script = input.as_chunks().0;
    for (index, &[kind, ssrc, numbers, size, a, b, c, d]) in script.iter().enumerate() {
        seqnum = seqnum.wrapping_add_signed(i16::from(numbers.cast_signed()) << (ssrc & 8));
        timestamp = timestamp.wrapping_add(scaled([a, b], 32) as u32);
        now = if kind & 0x40 == 0 {
            now.saturating_add(scaled([c, d], 57)).min(u64::MAX - 1)
        } else {
            now.saturating_sub(scaled([c, d], 57))
        };
        let length = if is_audio {
            u32::from(size) * stream.frame_ticks
        } else {
            0
        };
        let mut info = PacketInfo {
            header: RtpHeader {
                is_marked: kind >= 0x80,
                payload_type: 96 + kind % 8 / 6,
                seqnum,
                timestamp,
                ssrc: u32::from(ssrc / 64),
                ..RtpHeader::default()
            },
            payload: PayloadInfo {
                size: usize::from(size % 41),
                length: (length > 0 || !is_audio).then_some(length),
                is_well_formed: b % 2 == 0,
                first_octet: a,
            },
            arrival: match mode & 3 {
                0 => Arrival::Presentation(now),
                1 => Arrival::Live(now),
                2 => Arrival::Capture(now),
                _ => Arrival::Unknown,
            },
            time: now,
            ..PacketInfo::default()
        };
        timestamp = timestamp.wrapping_add(length);
        if mode & 3 == 1 {
            let clock = now ^ scaled([ssrc & 7, c], 40);
            lag.correct(&mut info, now, clock, config.upstream_latency);
            lag.note_return(clock.saturating_add(size.into()));
        }
        let mut entry = Entry::new(index, info);
        if kind & 7 == 0 {
            receiver.push_event((index, now));
        } else if receiver.push(&mut entry) {
            output.place(&entry);
        }
        output.take(&mut receiver);
    }
    receiver.drain();
    output.take(&mut receiver);
    output.seen.sort_unstable();
    assert!(receiver.is_empty() && output.seen.into_iter().eq(0..script.len()));
});
