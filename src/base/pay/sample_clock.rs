//! Gives audio packets their timestamps by counting samples, so that jitter in the input's
//! timestamps does not reach RTP time.
//!
//! The count starts where the source started, or with `media-clock=direct` at the epoch of the
//! pipeline's clock.

use gst::ClockTime;

use super::playback::Playback;
use crate::base::ticks::{duration_covering, duration_of, ticks_between, ticks_in};

/// Positions wrap at this. It is a multiple of 2^32, so wrapping leaves RTP timestamps as they are.
const POSITIONS: u64 = 1 << 62;

/// A time, and the position in ticks that stands for it.
#[derive(Debug, Clone, Copy)]
struct Point {
    time: ClockTime,
    position: u64,
}

#[derive(Debug, Default)]
pub struct SampleClock {
    rate: u32,
    /// Where the next packet starts. The base class makes RTP time from it, as a buffer's offset.
    position: u64,
    /// Where the stream started. Jumps are measured from here, or their rounding would add up.
    origin: Option<Point>,
    /// If the count runs with the pipeline's clock, the base time that it was started under. Times
    /// are then the clock's, and not the segment's.
    base_time: Option<ClockTime>,
    /// The time of the last jump, and the ticks since.
    anchor: ClockTime,
    elapsed: u64,
    /// Whether to round times up. Without `perfect-rtptime` the base class makes RTP time from the
    /// PTS, and rounds down.
    round_up: bool,
}

impl SampleClock {
    pub fn is_started(&self) -> bool {
        self.origin.is_some() || self.base_time.is_some()
    }

    /// Call after a flush or a segment: the base class then starts anew from the next PTS.
    pub fn stop(&mut self) {
        (self.origin, self.base_time) = (None, None);
    }

    /// Makes the position the pipeline clock's time in ticks, from the next move on.
    pub fn count_from_epoch(&mut self, base_time: ClockTime) {
        (self.base_time, self.round_up) = (Some(base_time), false);
    }

    pub fn base_time(&self) -> Option<ClockTime> {
        self.base_time
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn set_rate(&mut self, rate: u32) {
        if rate == self.rate {
            return;
        }
        let time = self.is_started().then(|| self.time_after(0));
        self.rate = rate;
        match time {
            Some(time) if self.base_time.is_some() => self.move_on_clock(time),
            Some(time) => self.start(time),
            None => {}
        }
    }

    /// A timestamp of the input, as a time to compare with [`time_after`](Self::time_after).
    pub fn own_time(&self, playback: &Playback, time: ClockTime) -> ClockTime {
        (self.base_time).map_or(time, |base| {
            base.saturating_add(playback.running_time(time))
        })
    }

    /// Makes the input's timestamp `time` that of the next packet.
    pub fn move_to(&mut self, playback: &Playback, time: ClockTime) {
        if self.base_time.is_some() {
            return self.move_on_clock(self.own_time(playback, time));
        }
        let Some(origin) = self.origin else {
            self.round_up = !playback.counts_samples();
            return self.start(time);
        };
        // A demuxer that plays in reverse sends stretches of buffers in their usual order, so their
        // mirrored timestamps run back. The count of samples must not follow those.
        if playback.is_mirrored() && time < self.time_after(0) {
            return;
        }
        let ticks = ticks_between(origin.time, time, self.rate);
        self.position = origin.position.wrapping_add_signed(ticks) % POSITIONS;
        (self.anchor, self.elapsed) = (time, 0);
    }

    fn move_on_clock(&mut self, time: ClockTime) {
        self.position = ticks_in(time, self.rate) % POSITIONS;
        (self.anchor, self.elapsed) = (ClockTime::ZERO, self.position);
    }

    fn start(&mut self, time: ClockTime) {
        self.origin = Some(Point {
            time,
            position: self.position,
        });
        (self.anchor, self.elapsed) = (time, 0);
    }

    /// The time `ticks` after the start of the next packet.
    pub fn time_after(&self, ticks: u64) -> ClockTime {
        let ticks = self.elapsed + ticks;
        self.anchor.saturating_add(if self.round_up {
            duration_covering(ticks, self.rate)
        } else {
            duration_of(ticks, self.rate)
        })
    }

    pub fn advance(&mut self, ticks: u64) {
        self.position += ticks;
        self.elapsed += ticks;
    }

    /// Stamps the next packet, which lasts `ticks`, and moves past it.
    pub fn stamp(&mut self, packet: &mut gst::BufferRef, ticks: u64) {
        let start = self.time_after(0);
        packet.set_pts(start);
        packet.set_duration(self.time_after(ticks) - start);
        packet.set_offset(self.position);
        self.advance(ticks);
    }
}
