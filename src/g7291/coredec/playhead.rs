//! Timestamps the decoded samples, and measures the gaps in the input that must be filled.

use gst::ClockTime;

use super::CAT;
use super::decoder::SAMPLE_SIZE;
use crate::base::ticks::duration_of;
use crate::g7291::time::{FRAME_DURATION, MAX_GAP, frames_in};
use crate::g7291::wire::rate::CORE_SAMPLE_RATE;

#[derive(Debug, Default)]
pub struct Playhead {
    segment: gst::FormattedSegment<ClockTime>,
    /// The time of the next sample, once a frame or a gap has set it.
    next: Option<ClockTime>,
    is_continuous: bool,
    /// A pause was continued by the clock, so the output may be ahead of the input.
    is_ahead: bool,
    /// By how many nanoseconds the holes so far were longer than the frames that filled them.
    rounding: i64,
}

impl Playhead {
    pub fn new(segment: gst::FormattedSegment<ClockTime>) -> Self {
        Self {
            segment,
            ..Self::default()
        }
    }

    /// The running time of the next sample, if playing forwards.
    pub fn running_time(&self) -> Option<ClockTime> {
        (self.segment.to_running_time(self.next)).filter(|_| self.segment.rate() > 0.0)
    }

    pub fn next(&self) -> Option<ClockTime> {
        self.next
    }

    pub fn run_ahead(&mut self) {
        self.is_ahead = true;
    }

    /// Moves to the time of a frame. If the output is already past that, the frame comes directly
    /// after it, and the next gap is shorter by as much.
    pub fn move_to(&mut self, time: ClockTime) {
        self.is_ahead &= self.next > Some(time);
        if !self.is_ahead {
            self.next = Some(time);
        }
    }

    /// How much to fill of the time before a frame at `time`, in whole frames. What is rounded off
    /// counts towards the next hole. Less than half a frame is jitter.
    pub fn hole_before(&mut self, time: ClockTime) -> ClockTime {
        let hole = time.saturating_sub(self.next.unwrap_or(time));
        if hole < FRAME_DURATION / 2 {
            return ClockTime::ZERO;
        }
        if frames_in(hole) > frames_in(MAX_GAP) {
            gst::debug!(CAT, "Left out a hole of {hole} before {time}: too long");
            return ClockTime::ZERO;
        }
        let owed = hole.nseconds().saturating_add_signed(self.rounding);
        let filled = FRAME_DURATION * frames_in(ClockTime::from_nseconds(owed));
        self.rounding = owed as i64 - filled.nseconds() as i64;
        filled
    }

    /// Moves to a gap, and returns how much time there is to fill.
    pub fn enter_gap(&mut self, start: ClockTime, end: ClockTime) -> ClockTime {
        // A hole of a frame or more before the gap is filled with it. A shorter one is jitter,
        // which must not add up.
        let is_apart = |next: &ClockTime| next.absdiff(start) >= FRAME_DURATION;
        let from = self.next.filter(is_apart).unwrap_or(start);
        let duration = Some(end.saturating_sub(from)).filter(|duration| *duration <= MAX_GAP);
        if duration.is_none() {
            gst::debug!(CAT, "Left out the gap from {from} to {end}: too long");
        }
        self.next = duration.and(Some(from));
        duration.unwrap_or_default()
    }

    /// Gives samples the next place in time, and returns what of them is in the segment.
    pub fn place(&mut self, mut buffer: gst::Buffer) -> Option<gst::Buffer> {
        let start = self.next.or(self.segment.start()).unwrap_or_default();
        let duration = duration_of((buffer.size() / SAMPLE_SIZE) as u64, CORE_SAMPLE_RATE);
        self.next = Some(start.saturating_add(duration));

        buffer.make_mut().set_pts(start);
        buffer.make_mut().set_duration(duration);
        let segment = self.segment.upcast_ref();
        let mut buffer =
            gst_audio::audio_buffer_clip(buffer, segment, CORE_SAMPLE_RATE, SAMPLE_SIZE as u32)?;
        if !std::mem::replace(&mut self.is_continuous, true) {
            buffer.make_mut().set_flags(gst::BufferFlags::DISCONT);
        }
        Some(buffer)
    }
}
