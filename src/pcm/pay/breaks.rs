//! Compares the input's timestamps with the count of samples, to tell jitter and drift from a
//! discontinuity (a break) that RTP time must follow.

use gst::ClockTime;
use gst::prelude::*;

use super::drift::{Drift, Slip};
use super::job::Job;
use super::log::CAT;
use crate::base::pay::departure::Slot;
use crate::base::pay::sample_clock::SampleClock;
use crate::base::ticks::{duration_of, ticks_between, ticks_in};

/// A buffer does not continue the audio before it.
#[derive(Debug, Clone, Copy)]
pub struct Break {
    pub pts: Option<ClockTime>,
    /// Whether upstream said so, with a flag or a gap event. If not, only timestamps showed it.
    pub is_flagged: bool,
}

#[derive(Debug, Default)]
pub struct Breaks {
    clock: SampleClock,
    /// The bytes still to come that lie before the segment, and so have no RTP time.
    early_size: usize,
    /// Since when input timestamps have been beyond the alignment threshold.
    astray_since: Option<ClockTime>,
    /// A gap event came, and ends at this time.
    gap_end: Option<ClockTime>,
    /// Whether the first buffer had a timestamp.
    is_timed: bool,
    drift: Drift,
    /// By how many frames the buffer in hand is late on the clock, if slips are to make up for it.
    lateness: Option<i64>,
}

impl Breaks {
    pub fn restart(&mut self) {
        self.clock.stop();
        *self = Self {
            clock: std::mem::take(&mut self.clock),
            ..Self::default()
        };
    }

    pub fn gap_until(&mut self, end: ClockTime) {
        self.gap_end = Some(end);
    }

    /// Takes the next buffer, which comes after `held` frames that are not sent yet. After a
    /// break, send those and then call [`resume_at`](Self::resume_at).
    pub fn follow(&mut self, job: &Job, buffer: &gst::BufferRef, held: usize) -> Option<Break> {
        let gap_end = self.gap_end.take();
        let mut pts = buffer.pts().or(gap_end);
        let is_flagged = gap_end.is_some()
            || (buffer.flags()).intersects(gst::BufferFlags::DISCONT | gst::BufferFlags::RESYNC);
        let is_direct = job.plan.direct_offset.is_some();
        self.clock.set_rate(job.input.rate);
        if !self.clock.is_started() || is_direct != self.clock.base_time().is_some() {
            self.start(job, pts, held);
            return None;
        }

        let is_break = if is_direct {
            // The clock runs on across segments, each of which may start with audio to leave out.
            pts = pts.map(|pts| self.skip_to_segment(job, pts));
            self.breaks_with_clock(job, pts, is_flagged, held)
        } else if let Some(pts) = pts.filter(|_| self.early_size > 0) {
            let start = self.skip_to_segment(job, pts);
            self.clock.move_to(job.sender.playback(), start);
            false
        } else {
            let expected = || self.clock.time_after(held as u64);
            is_flagged
                || (pts.map(|pts| (pts, expected())))
                    .is_some_and(|(pts, expected)| self.has_strayed(job, pts, expected))
        };
        if is_break {
            let (pts, expected) = (pts.display(), self.clock.time_after(held as u64));
            gst::debug!(
                CAT,
                obj = job.pay,
                "Gap: the input is at {pts}, and the samples end at {expected}"
            );
        }
        is_break.then_some(Break { pts, is_flagged })
    }

    /// The time of the next packet.
    pub fn time(&self) -> ClockTime {
        self.clock.time_after(0)
    }

    fn start(&mut self, job: &Job, pts: Option<ClockTime>, held: usize) {
        self.clock.stop();
        if job.plan.direct_offset.is_some() {
            self.clock
                .count_from_epoch(job.pay.base_time().unwrap_or_default());
            job.control.departure.restart();
        }
        self.is_timed = pts.is_some();
        gst::debug!(CAT, obj = job.pay, "Starting at {}", pts.display());
        let start = self.skip_to_segment(job, pts.unwrap_or(job.sender.segment_start()));
        // After a change of `media-clock`, audio may be held from before this buffer.
        let held = duration_of(held as u64, job.input.rate);
        self.resume_at(job, Some(start.saturating_sub(held)));
    }

    pub fn resume_at(&mut self, job: &Job, pts: Option<ClockTime>) {
        if let Some(pts) = pts {
            self.clock.move_to(job.sender.playback(), pts);
            self.drift = Drift::default();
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
    pub fn slips(&mut self, job: &Job, frames: usize) -> Option<(Slip, usize)> {
        let lateness = self.lateness.take()? as f64;
        Some((self.drift).follow(lateness, frames, job.input.rate, job.plan.packet_frames))
    }

    /// The place of the next packet, if RTP time is the pipeline clock's.
    pub fn slot(&self, job: &Job) -> Option<Slot> {
        Some(Slot {
            base_time: self.clock.base_time()?,
            position: self.clock.position(),
            ticks: job.plan.packet_frames as u64,
            rate: job.input.rate,
            offset: job.plan.direct_offset?,
            link_offset: job.plan.settings.link_offset,
            is_timed: self.is_timed,
            playback: job.sender.playback().clone(),
        })
    }

    pub fn stamp(&mut self, packet: &mut gst::BufferRef, frames: usize) {
        self.clock.stamp(packet, frames as u64);
    }

    /// Whether the buffer at `pts` is a break, with `media-clock=direct`.
    fn breaks_with_clock(
        &mut self,
        job: &Job,
        pts: Option<ClockTime>,
        is_flagged: bool,
        held: usize,
    ) -> bool {
        // A live source takes its timestamps anew after a pause, and may not flag that.
        let is_flagged = job.control.departure.take_pause() || is_flagged;
        let Some(pts) = pts else {
            return false;
        };
        let time = self.clock.own_time(job.sender.playback(), pts);
        let expected = self.clock.time_after(held as u64);
        let lateness = ticks_between(expected, time, job.input.rate);
        // If the buffer is early, a break would repeat RTP time that is already sent. So up to the
        // alignment threshold frames are dropped instead.
        let least_break = if lateness < 0 {
            (job.plan.settings.alignment_threshold).max(job.packet_time())
        } else {
            job.packet_time()
        };
        let distance = duration_of(lateness.unsigned_abs(), job.input.rate);
        let is_break =
            is_flagged && distance >= least_break || self.has_strayed(job, time, expected);
        self.lateness = (!is_break && self.astray_since.is_none()).then_some(lateness);
        is_break
    }

    /// Marks the audio from `pts` up to the segment as early, and returns where the rest starts.
    fn skip_to_segment(&mut self, job: &Job, pts: ClockTime) -> ClockTime {
        let start = job.sender.segment_start();
        let early_frames = ticks_in(start.saturating_sub(pts), job.input.rate);
        if early_frames > 0 {
            gst::debug!(
                CAT,
                obj = job.pay,
                "Dropping {early_frames} frames from {pts}: before the segment"
            );
        }
        self.early_size = (early_frames as usize).saturating_mul(job.input.frame_size());
        pts.max(start)
    }

    /// Whether timestamps have been off by `alignment-threshold` for `discont-wait`, which is how
    /// audio sinks tell a gap from jitter.
    fn has_strayed(&mut self, job: &Job, time: ClockTime, expected: ClockTime) -> bool {
        let settings = &job.plan.settings;
        let threshold = (settings.alignment_threshold).max(duration_of(1, job.input.rate));
        if time.absdiff(expected) < threshold {
            self.astray_since = None;
            return false;
        }
        time.absdiff(*self.astray_since.get_or_insert(expected)) >= settings.discont_wait
    }
}
