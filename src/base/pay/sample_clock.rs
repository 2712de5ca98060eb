//! An audio payloader's position, counted in ticks of the RTP clock so that it never drifts.

use gst::ClockTime;

use super::playback::Playback;
use crate::base::ticks::{duration_covering, duration_of, ticks_between};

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
    /// The time of the last jump, and the ticks since.
    anchor: ClockTime,
    elapsed: u64,
    /// Whether to round times up. Without `perfect-rtptime` the base class makes RTP time from the
    /// PTS, and rounds down.
    round_up: bool,
}

impl SampleClock {
    pub fn is_started(&self) -> bool {
        self.origin.is_some()
    }

    /// Call after a flush or a segment: the base class then starts anew from the next PTS.
    pub fn stop(&mut self) {
        self.origin = None;
    }

    pub fn set_rate(&mut self, rate: u32) {
        if rate != self.rate && self.is_started() {
            self.start(self.time_after(0));
        }
        self.rate = rate;
    }

    /// Makes `time` the time of the next packet.
    pub fn move_to(&mut self, playback: &Playback, time: ClockTime) {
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
