//! With `media-clock=direct`, a sample's RTP timestamp names its time on the pipeline's clock
//! (RFC 7273, section 5.2). That time decides the sample's position in the output.
//!
//! Positions are running times, counted in frames.

use gst::ClockTime;
use gst::prelude::*;

use super::CAT;
use super::job::{Audio, Job};
use super::stamp::Reference;
use crate::base::depay::Output;
use crate::base::once::Once;
use crate::base::ticks::{duration_covering, duration_of, ticks_in};
use crate::rtp::packet::Arrival;

/// A stream whose timestamps are further than this from its arrival is not on the clock.
const MAX_DISTANCE: ClockTime = ClockTime::from_seconds(2);
/// It is on the clock again within this distance, which is smaller so that it does not go to and fro.
const RETURN_DISTANCE: ClockTime = ClockTime::from_mseconds(1500);
/// Packets that continue the output may be later than [`MAX_DISTANCE`] for this long, as after a
/// stall. It is also the most audio that is dropped to return to the clock.
const MAX_BACKLOG: ClockTime = ClockTime::from_seconds(10);
/// A timestamp that steps this much further ahead of the clock than any before may be damaged.
const MAX_LEAD_STEP: ClockTime = ClockTime::from_mseconds(20);
/// TAI, which PTP counts, has been this many seconds ahead of UTC since 2017.
const LEAP_SECONDS: f64 = 37.0;

/// How a packet's timestamp compares with the pipeline's clock at its arrival.
struct Reading {
    now: ClockTime,
    /// The base time in frames. It is rounded by itself, so that all streams of a pipeline round
    /// their samples alike.
    base: u64,
    /// By how many frames the timestamp is ahead. RTP time wraps, so the nearest time is meant.
    lead: i32,
}

impl Reading {
    /// `None` if the packet's arrival is not a time of the pipeline, as in a capture.
    fn of(job: &Job, audio: &Audio) -> Option<Self> {
        let (Arrival::Presentation(time) | Arrival::Live(time)) = audio.arrival else {
            return None;
        };
        let (output, source) = (&job.output, &job.decoder.source);
        let now = (output.segment?).to_running_time(ClockTime::from_nseconds(time))?;
        let base = ticks_in(output.depay.base_time().unwrap_or_default(), source.rate);
        let offset = source.direct_offset(Some(audio.header.ssrc)).unwrap_or(0);
        let clock = (base.wrapping_add(ticks_in(now, source.rate)) as u32).wrapping_add(offset);
        let lead = audio.header.timestamp.wrapping_sub(clock).cast_signed();
        Some(Self { now, base, lead })
    }
}

/// Where a packet goes in the output.
pub struct Location {
    /// The PTS of its first frame that is not dropped.
    pub time: ClockTime,
    /// The frames that are missing before it.
    pub missing: u64,
    /// Its first frames, which would repeat a time or are from before the pipeline started.
    pub dropped: usize,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
enum State {
    #[default]
    Unknown,
    /// If packets are far too late, they have been since this running time.
    OnClock {
        late_since: Option<ClockTime>,
    },
    OffClock,
}

#[derive(Debug, Default)]
pub struct DirectClock {
    state: State,
    /// The position at which the output ends. It is counted and not taken from timestamps, so that
    /// it also holds while the stream is timed by its arrival.
    end: Option<u64>,
    /// The sample rate that `end` counts at.
    rate: u32,
    /// The RTP timestamp that continues the last packet on the clock.
    pub next_timestamp: Option<u32>,
    /// The highest [`Reading::lead`] since the timestamps last stepped.
    highest_lead: Option<i32>,
    /// Set while the stream is on the clock.
    pub reference: Option<Reference>,
    /// How often the user has been told that the stream left the clock or returned to it.
    warnings: u64,
    overlap_warning: Once,
}

impl DirectClock {
    /// Whether RTP time names the clock's time, so that arrival does not matter.
    pub fn is_following(&self) -> bool {
        matches!(self.state, State::OnClock { .. })
    }

    /// Call before a packet whose timestamp is not to be compared with earlier ones.
    pub fn forget_timestamps(&mut self) {
        (self.next_timestamp, self.highest_lead) = (None, None);
    }

    /// By how many frames the timestamp of `audio` lies after the end of the last packet.
    fn step_to(&self, audio: &Audio) -> Option<i32> {
        let step = audio.header.timestamp.wrapping_sub(self.next_timestamp?);
        Some(step.cast_signed())
    }

    /// Whether the timestamp goes back, or steps ahead of what the clock allows. Only the packets
    /// after it can tell whether it is damaged.
    pub fn is_unexpected(&self, job: &Job, audio: &Audio) -> bool {
        let is_too_early = |(reading, highest): (Reading, i32)| {
            reading.lead.saturating_sub(highest) > ticks_in(MAX_LEAD_STEP, self.rate) as i32
        };
        match self.step_to(audio) {
            None | Some(0) => false,
            Some(..0) => true,
            Some(_) => (Reading::of(job, audio).zip(self.highest_lead)).is_some_and(is_too_early),
        }
    }

    /// Call for all frames that are put out, and for those of gaps.
    pub fn advance(&mut self, frames: u64) {
        self.end = self.end.map(|end| end.saturating_add(frames));
    }

    /// Finds the place of `audio`. `None` means that it is to be timed by its arrival.
    pub fn locate(&mut self, job: &Job, audio: &Audio) -> Option<Location> {
        let (output, source) = (&job.output, &job.decoder.source);
        let is_new_rate = std::mem::replace(&mut self.rate, source.rate) != source.rate;
        (self.end).take_if(|_| is_new_rate || output.timeline.end().is_none());
        let (Some(reading), Some(segment)) = (Reading::of(job, audio), output.segment) else {
            let cause = || "the packets do not come from a live source".into();
            return self.leave(output, ClockTime::ZERO, cause);
        };
        let Reading { now, base, lead } = reading;
        let arrival = ticks_in(now, self.rate);
        let position = arrival.checked_add_signed(lead.into());
        let distance = duration_of(lead.unsigned_abs().into(), self.rate);
        let late_since = match self.state {
            State::OffClock if distance <= RETURN_DISTANCE => {
                let latest = arrival.saturating_add(ticks_in(MAX_BACKLOG, self.rate));
                self.end = self.end.map(|end| end.min(latest));
                let text = "The stream is on the pipeline's clock now, so media-clock=direct times it by its \
                            RTP timestamps from here on.";
                self.warn(output, now, text.into());
                None
            }
            State::Unknown | State::OnClock { .. } if distance <= MAX_DISTANCE => None,
            State::OnClock { late_since }
                if lead < 0
                    && self.step_to(audio) >= Some(0)
                    && late_since.is_none_or(|since| now.saturating_sub(since) < MAX_BACKLOG) =>
            {
                late_since.or(Some(now))
            }
            _ => {
                self.end.get_or_insert(arrival);
                return self.leave(output, now, || difference(distance, lead > 0));
            }
        };
        self.state = State::OnClock { late_since };
        self.next_timestamp = Some(audio.header.timestamp.wrapping_add(audio.frames as u32));
        self.highest_lead = self.highest_lead.max(Some(lead));

        let pts_of = |position: u64| {
            let running_time = duration_covering(position, source.rate);
            segment
                .position_from_running_time_full(running_time)?
                .positive()
        };
        let start = position.map(|position| position.max(self.end.unwrap_or(0)));
        let (Some(position), Some(start), Some(time)) = (position, start, start.and_then(pts_of))
        else {
            // Audio from before the pipeline or the segment started has no PTS.
            return Some(Location {
                time: ClockTime::ZERO,
                missing: 0,
                dropped: audio.frames,
            });
        };
        let end = *self.end.get_or_insert(position);
        if position < end && self.overlap_warning.is_first() {
            output.outbox.warn(format!(
                "The stream's RTP time went back by {:.3}, as it does when a sender's clock steps or a spare \
                 sender takes over. Audio that would repeat a time is dropped, and counted in dropped-packets \
                 and trimmed-packets.",
                duration_of(end - position, self.rate)
            ));
        }
        let clock_time = duration_covering(base.saturating_add(start), self.rate);
        self.reference = Some(Reference::new(source.reference_clock, time, clock_time));
        Some(Location {
            time,
            missing: start - end,
            dropped: (start - position).min(audio.frames as u64) as usize,
        })
    }

    fn leave(
        &mut self,
        output: &Output,
        now: ClockTime,
        cause: impl FnOnce() -> String,
    ) -> Option<Location> {
        if std::mem::replace(&mut self.state, State::OffClock) != State::OffClock {
            let text = format!(
                "media-clock is direct, but {}. The audio is timed by its arrival instead, and will not \
                 line up with other streams.",
                cause()
            );
            self.warn(output, now, text);
        }
        self.forget_timestamps();
        self.reference = None;
        None
    }

    /// Every change is worth a warning, but a bad sender must not flood the bus. So the limit is
    /// ten, and one more for each minute of running time.
    fn warn(&mut self, output: &Output, now: ClockTime, text: String) {
        gst::debug!(CAT, obj = output.depay, "At {now}: {text}");
        if self.warnings < 10 + now.minutes() {
            self.warnings += 1;
            output.outbox.warn(text);
        }
    }
}

fn difference(distance: ClockTime, is_ahead: bool) -> String {
    let seconds = distance.seconds_f64();
    let side = if is_ahead { "ahead of" } else { "behind" };
    let cure = if (seconds - LEAP_SECONDS).abs() < 1.0 {
        "37 s is the difference between UTC and TAI, so use clockselect with clock-id=tai or ptp at both ends"
    } else {
        "Run the pipeline on the sender's clock, as with clockselect, and put the SDP's a-mediaclk in the caps"
    };
    format!("the stream is {seconds:.1} s {side} the pipeline's clock. {cure}")
}
