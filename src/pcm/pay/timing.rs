//! Follows the input's timestamps: tells jitter from drift and from a break in the audio.

use gst::ClockTime;

use super::direct::DirectClock;
use super::drift::Slip;
use super::output::Output;
use crate::base::pay::sample_clock::SampleClock;
use crate::base::refusal::Refusal;
use crate::base::ticks::{duration_of, ticks_in};

/// A buffer does not continue the audio before it.
#[derive(Debug, Clone, Copy)]
pub struct Break {
    pub pts: Option<ClockTime>,
    /// Whether upstream said so, with a flag or a gap event. If not, only timestamps showed it.
    pub is_flagged: bool,
}

#[derive(Debug, Default)]
pub struct Timing {
    /// The position with `media-clock=sender`.
    samples: SampleClock,
    /// The position with `media-clock=direct`.
    direct: Option<DirectClock>,
    /// The bytes still to come that lie before the segment, and so have no RTP time.
    early_size: usize,
    /// Since when input timestamps have been beyond the alignment threshold.
    astray_since: Option<ClockTime>,
    /// A gap event came, and ends at this time.
    gap_end: Option<ClockTime>,
    /// By how many frames the buffer in hand is late on the clock, if slips are to make up for it.
    lateness: Option<i64>,
}

impl Timing {
    pub fn restart(&mut self) {
        self.samples.stop();
        *self = Self {
            samples: std::mem::take(&mut self.samples),
            ..Self::default()
        };
    }

    pub fn gap_until(&mut self, end: ClockTime) {
        self.gap_end = Some(end);
    }

    pub fn direct(&mut self) -> Option<&mut DirectClock> {
        self.direct.as_mut()
    }

    /// Takes the next buffer, which comes after `held` frames that are not sent yet. After a
    /// break, send those and then call [`resume_at`](Self::resume_at).
    pub fn follow(
        &mut self,
        output: &Output,
        buffer: &gst::BufferRef,
        held: usize,
    ) -> Result<Option<Break>, gst::FlowError> {
        let gap_end = self.gap_end.take();
        let pts = buffer.pts().or(gap_end);
        let is_flagged = gap_end.is_some()
            || (buffer.flags()).intersects(gst::BufferFlags::DISCONT | gst::BufferFlags::RESYNC);
        let is_break = if output.plan.direct_offset.is_some() {
            self.follow_clock(output, pts, is_flagged, held)?
        } else {
            self.follow_samples(output, pts, is_flagged, held)
        };
        Ok(is_break.then_some(Break { pts, is_flagged }))
    }

    pub fn resume_at(&mut self, output: &Output, pts: Option<ClockTime>) {
        match (pts, &mut self.direct) {
            (Some(pts), Some(clock)) => clock.move_to(output, pts),
            (Some(pts), None) => self.samples.move_to(output.sender.playback(), pts),
            (None, _) => {}
        }
        self.astray_since = None;
    }

    /// What is left of the buffer in hand without the audio before the segment.
    pub fn within_segment<'a>(&mut self, raw: &'a [u8]) -> &'a [u8] {
        let (early, raw) = raw.split_at(raw.len().min(self.early_size));
        self.early_size -= early.len();
        raw
    }

    /// How to slip within the buffer in hand, which has `frames`, and how often.
    pub fn slips(&mut self, output: &Output, frames: usize) -> Option<(Slip, usize)> {
        let lateness = self.lateness.take()?;
        Some(self.direct.as_mut()?.slips(output, lateness, frames))
    }

    /// Stamps the next packet, unless [`DirectClock::push`] will.
    pub fn stamp(&mut self, packet: &mut gst::BufferRef, frames: usize) {
        if self.direct.is_none() {
            self.samples.stamp(packet, frames as u64);
        }
    }

    /// Whether the buffer at `pts` is a break, with `media-clock=sender`.
    fn follow_samples(
        &mut self,
        output: &Output,
        pts: Option<ClockTime>,
        is_flagged: bool,
        held: usize,
    ) -> bool {
        let was_direct = self.direct.take().is_some();
        self.samples.set_rate(output.input.rate);
        if !self.samples.is_started() || self.early_size > 0 && pts.is_some() {
            let start = self.skip_to_segment(output, pts.unwrap_or(output.sender.segment_start()));
            // After a change of `media-clock`, audio may be held from before this buffer.
            let held = duration_of(if was_direct { held as u64 } else { 0 }, output.input.rate);
            (self.samples).move_to(output.sender.playback(), start.saturating_sub(held));
            return false;
        }
        is_flagged
            || pts.is_some_and(|pts| {
                self.has_strayed(output, pts, self.samples.time_after(held as u64))
            })
    }

    /// Whether the buffer at `pts` is a break, with `media-clock=direct`.
    fn follow_clock(
        &mut self,
        output: &Output,
        pts: Option<ClockTime>,
        is_flagged: bool,
        held: usize,
    ) -> Result<bool, gst::FlowError> {
        let speed = output.sender.playback().rate();
        if speed != 1.0 {
            return Err(Refusal(format!(
                "media-clock=direct cannot play at rate {speed}. \
                 Seek with rate 1, or set media-clock=sender."
            ))
            .post(output.pay));
        }
        let rate = output.input.rate;
        let pts = pts.map(|pts| self.skip_to_segment(output, pts));
        let Some(clock) = &mut self.direct else {
            self.samples.stop();
            // After a change of `media-clock`, audio may be held from before this buffer.
            let start = pts.map(|pts| pts.saturating_sub(duration_of(held as u64, rate)));
            self.direct = Some(DirectClock::start(output, start)?);
            return Ok(false);
        };
        clock.set_rate(rate);
        // A live source takes its timestamps anew after a pause, and may not flag that.
        let is_flagged = clock.take_pause() || is_flagged;
        let Some(pts) = pts else {
            return Ok(false);
        };

        let lateness = clock.lateness(output, pts, held);
        let distance = duration_of(lateness.unsigned_abs(), rate);
        let (expected, least_break) = if lateness < 0 {
            // The buffer is early. A break would repeat RTP time that is already sent, so up to the
            // alignment threshold frames are dropped instead.
            (
                pts.saturating_add(distance),
                output.plan.settings.alignment_threshold,
            )
        } else {
            (pts.saturating_sub(distance), ClockTime::ZERO)
        };
        let is_break = is_flagged && distance >= least_break.max(output.packet_time())
            || self.has_strayed(output, pts, expected);
        self.lateness = (!is_break && self.astray_since.is_none()).then_some(lateness);
        Ok(is_break)
    }

    /// Marks the audio from `pts` up to the segment as early, and returns where the rest starts.
    fn skip_to_segment(&mut self, output: &Output, pts: ClockTime) -> ClockTime {
        let start = output.sender.segment_start();
        let early_frames = ticks_in(start.saturating_sub(pts), output.input.rate);
        self.early_size = (early_frames as usize).saturating_mul(output.input.frame_size());
        pts.max(start)
    }

    /// Whether timestamps have been off by `alignment-threshold` for `discont-wait`, which is how
    /// audio sinks tell a gap from jitter.
    fn has_strayed(&mut self, output: &Output, pts: ClockTime, expected: ClockTime) -> bool {
        let settings = &output.plan.settings;
        let threshold = (settings.alignment_threshold).max(duration_of(1, output.input.rate));
        if pts.absdiff(expected) < threshold {
            self.astray_since = None;
            return false;
        }
        pts.absdiff(*self.astray_since.get_or_insert(expected)) >= settings.discont_wait
    }
}
