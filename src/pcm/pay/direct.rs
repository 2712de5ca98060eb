//! The position of a stream with `media-clock=direct`, where RTP time is the pipeline clock's time
//! in samples (RFC 7273, section 5.2).

use gst::ClockTime;
use gst_rtp::prelude::*;

use super::drift::{Drift, Slip};
use super::output::Output;
use crate::base::pay::format::Flow;
use crate::base::ticks::{duration_covering, duration_of, ticks_between, ticks_in};

/// A file whose first packet would leave later than this starts from the present instead, since
/// receivers discard what is a few milliseconds late.
const LATE_START: ClockTime = ClockTime::MSECOND;

/// Gives each packet its RTP time from the pipeline's clock, and holds it back until it is due.
#[derive(Debug)]
pub struct DirectClock {
    rate: u32,
    /// The clock's time of the next packet, in samples.
    position: u64,
    /// The base time under which `position` holds.
    base_time: ClockTime,
    /// Added to every timestamp of a file that started late.
    delay: ClockTime,
    /// Whether to wait for the clock, because upstream does not.
    is_paced: bool,
    drift: Drift,
    was_paused: bool,
}

impl DirectClock {
    /// Starts at `pts`, or without one at the present.
    pub fn start(output: &Output, pts: Option<ClockTime>) -> Result<Self, gst::FlowError> {
        let base_time = output.control.live.wait(output.pay, None)?;
        let mut query = gst::query::Latency::new();
        let is_paced = output.pay.sink_pad().peer_query(&mut query) && !query.result().0;

        let playback = output.sender.playback();
        let start = playback.running_time(pts.unwrap_or_default());
        let lateness =
            (output.pay.current_running_time().unwrap_or_default()).saturating_sub(start);
        let is_late = lateness > output.packet_time() + LATE_START;
        let delay = if is_late && (is_paced || pts.is_none()) {
            lateness
        } else {
            ClockTime::ZERO
        };

        let mut clock = Self {
            rate: output.input.rate,
            position: 0,
            base_time,
            delay,
            is_paced,
            drift: Drift::default(),
            was_paused: false,
        };
        clock.move_to(output, pts.unwrap_or_default());
        Ok(clock)
    }

    pub fn set_rate(&mut self, rate: u32) {
        if rate != self.rate {
            self.position = ticks_in(duration_of(self.position, self.rate), rate);
            (self.rate, self.drift) = (rate, Drift::default());
        }
    }

    /// Makes `pts` the time of the next packet.
    pub fn move_to(&mut self, output: &Output, pts: ClockTime) {
        self.position = ticks_in(self.clock_time(output, pts), self.rate);
        self.drift = Drift::default();
    }

    /// How many frames `pts` lies after the place of the frame that follows the `held` ones.
    pub fn lateness(&self, output: &Output, pts: ClockTime, held: usize) -> i64 {
        let place = duration_of(self.position.saturating_add(held as u64), self.rate);
        ticks_between(place, self.clock_time(output, pts), self.rate)
    }

    /// Whether to drop or repeat frames in a buffer of `frames` that is `lateness` frames late, and
    /// how many.
    pub fn slips(&mut self, output: &Output, lateness: i64, frames: usize) -> (Slip, usize) {
        (self.drift).follow(
            lateness as f64,
            frames,
            self.rate,
            output.plan.packet_frames,
        )
    }

    /// Waits until the next packet, of `frames`, may leave. Returns whether a pause moved it.
    ///
    /// A file waits here for the time of its last sample, and not in the sink, because a packet
    /// that waited there through a pause would leave with the RTP time from before it.
    pub fn wait(&mut self, output: &Output, frames: usize) -> Result<bool, gst::FlowError> {
        let end = self.is_paced.then(|| self.running_time_after(frames));
        let base_time = output.control.live.wait(output.pay, end)?;
        let moved = ticks_between(self.base_time, base_time, self.rate);
        self.position = self.position.saturating_add_signed(moved);
        self.base_time = base_time;
        self.was_paused |= moved != 0;
        Ok(moved != 0)
    }

    /// Whether there has been a pause since the last call.
    pub fn take_pause(&mut self) -> bool {
        std::mem::take(&mut self.was_paused)
    }

    /// Sends the next packet, of `frames`.
    pub fn push(&mut self, output: &Output, mut packet: gst::Buffer, frames: usize) -> Flow {
        let playback = output.sender.playback();
        let (start, end) = (self.running_time_after(0), self.running_time_after(frames));
        packet.make_mut().set_pts(playback.time_at(start));
        packet.make_mut().set_duration(end - start);
        let rtp_time = (self.position as u32).wrapping_add(output.plan.direct_offset.unwrap_or(0));
        self.position = self.position.saturating_add(frames as u64);
        playback.push_at(output.pay, packet, rtp_time, self.rate)
    }

    fn clock_time(&self, output: &Output, pts: ClockTime) -> ClockTime {
        let running_time = output.sender.playback().running_time(pts);
        (self.base_time.saturating_add(self.delay)).saturating_add(running_time)
    }

    fn running_time_after(&self, frames: usize) -> ClockTime {
        duration_covering(self.position.saturating_add(frames as u64), self.rate)
            .saturating_sub(self.base_time)
    }
}
