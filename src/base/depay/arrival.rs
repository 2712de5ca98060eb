//! Reads when a packet arrived, from its buffer, the input's segment and the pipeline's clock.

use gst::{ClockTime, FormattedSegment};
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

use super::audience::Audience;
use super::position::JITTER;
use super::timeline::Arrival;
use crate::base::pipeline;

/// Until a pipeline has run this long, packets that come as they are due cannot be told from
/// packets that an application pushes in advance.
const SETTLING_TIME: ClockTime = ClockTime::from_mseconds(500);
/// A jitter buffer lets its times run up to a second ahead of the clock. Packets that are further
/// ahead come from a file.
const FURTHEST_AHEAD: ClockTime = ClockTime::from_seconds(2);
/// How long packets must keep up with the clock to show that they do not come from a file.
const WATCHING_TIME: ClockTime = ClockTime::from_mseconds(300);

/// A jitter buffer keeps packets for its latency after a loss. If that is longer than this, the clock
/// shows no hold that the jitter buffer's own times do not.
const LONGEST_USEFUL_LATENCY: ClockTime = ClockTime::from_mseconds(900);
/// A packet that comes this near to its time keeps pace with the clock.
const ON_TIME: ClockTime = ClockTime::from_mseconds(250);

/// A jitter buffer replaces the times of arrival with smooth ones, in which a stall looks like a
/// hold and a short hold does not show. It passes packets on as they come, though, so the clock can
/// tell their arrival again.
#[derive(Debug, Default, Clone, Copy)]
enum JitterBuffer {
    #[default]
    Absent,
    /// Upstream is live and has a latency. Its first packet came at `since`, and none has come
    /// sooner than `lag` nanoseconds after the time on its buffer.
    Possible {
        since: Option<ClockTime>,
        lag: i64,
    },
    Present {
        lag: i64,
    },
}

/// When a packet came.
#[derive(Debug, Clone, Copy)]
pub struct Times {
    pub arrival: Arrival,
    /// The nearest that is known to the true time of arrival.
    pub came: u64,
    /// Upstream has moved its times on purpose: a jitter buffer has a new offset for lip sync, or
    /// a recording is played at another speed or backwards.
    pub is_moved: bool,
}

/// What is known of upstream's timing.
#[derive(Debug, Default)]
pub struct Arrivals {
    segment: Option<FormattedSegment<ClockTime>>,
    /// Upstream's answer to a latency query, which is made at the first packet.
    is_live: Option<bool>,
    /// Packets of a live source have been seen to come as they are due.
    is_in_real_time: bool,
    latency: ClockTime,
    /// The last PTS, and whether the last packet after a pause came on time although its source is
    /// not live.
    last_pts: ClockTime,
    is_fed_on_time: bool,
    jitter_buffer: JitterBuffer,
    ssrc: Option<u32>,
    /// What to add to the times of a capture.
    capture_offset: Option<u64>,
}

impl Arrivals {
    /// Whether `segment` takes over from an earlier one, as in a loop or behind `concat`.
    pub fn is_succeeded_by(&self, segment: &FormattedSegment<ClockTime>) -> bool {
        (self.segment.as_ref()).is_some_and(|last| segment.base() > last.base())
    }

    pub fn follow_segment(&mut self, segment: &FormattedSegment<ClockTime>) {
        if self.is_succeeded_by(segment) {
            self.capture_offset = None;
        }
        self.segment = Some(segment.clone());
    }

    pub fn segment(&self) -> Option<&FormattedSegment<ClockTime>> {
        self.segment.as_ref()
    }

    /// Whether the output may go back to the time of `buffer`.
    pub fn rewinds(&self, buffer: &gst::BufferRef) -> bool {
        let flags = buffer.flags();
        flags.contains(gst::BufferFlags::RESYNC)
            || flags.contains(gst::BufferFlags::DISCONT) && self.speed() < 0.0
    }

    #[inline(always)]
    pub fn read(
        &mut self,
        depay: &RTPBaseDepayload,
        buffer: &gst::BufferRef,
        ssrc: u32,
        audience: Audience,
    ) -> Times {
        let is_moved = buffer.flags().contains(gst::BufferFlags::RESYNC) || self.speed() != 1.0;
        let (arrival, came) = match (buffer.pts(), buffer.dts()) {
            (Some(pts), dts) => self.read_presentation(depay, pts, dts.is_some(), audience),
            (None, Some(dts)) => {
                // With `ts-offset`, pcapparse moves its buffers and leaves its segment where it was.
                let start = self.segment.as_ref().and_then(|segment| segment.start());
                let offset = (self.capture_offset).get_or_insert_with(|| {
                    start
                        .filter(|start| dts < *start)
                        .map_or(0, ClockTime::nseconds)
                });
                let time = dts.nseconds().saturating_add(*offset);
                (Arrival::Capture(time), time)
            }
            (None, None) => (Arrival::Unknown, 0),
        };
        // A jitter buffer keeps a source's first packet back, and gives it its true time.
        let is_first = self.ssrc.replace(ssrc) != Some(ssrc);
        Times {
            arrival,
            came: arrival.time().filter(|_| is_first).unwrap_or(came),
            is_moved,
        }
    }

    /// Whether packets come at the pace of the clock, so that to hold one is to delay it.
    pub fn is_on_time(&self) -> bool {
        self.is_in_real_time || self.is_fed_on_time
    }

    /// By how much a jitter buffer may have made [`Times::came`] late.
    pub fn upstream_delay(&self, audience: Audience) -> u64 {
        match self.jitter_buffer {
            JitterBuffer::Present { .. } if self.trusts_clock(audience) => self.latency.nseconds(),
            _ => 0,
        }
    }

    fn trusts_clock(&self, audience: Audience) -> bool {
        matches!(audience, Audience::Unhurried | Audience::File)
            && self.latency <= LONGEST_USEFUL_LATENCY
    }

    fn speed(&self) -> f64 {
        self.segment.as_ref().map_or(1.0, |segment| segment.rate())
    }

    #[inline]
    fn read_presentation(
        &mut self,
        depay: &RTPBaseDepayload,
        pts: ClockTime,
        has_dts: bool,
        audience: Audience,
    ) -> (Arrival, u64) {
        let is_live = *self.is_live.get_or_insert_with(|| {
            let (is_live, latency) =
                pipeline::upstream_latency(depay.sink_pad()).unwrap_or_default();
            if is_live && !latency.is_zero() && !has_dts {
                self.latency = latency;
                self.jitter_buffer = JitterBuffer::Possible {
                    since: None,
                    lag: i64::MAX,
                };
            }
            is_live
        });
        if !is_live && pts.saturating_sub(std::mem::replace(&mut self.last_pts, pts)) > ON_TIME / 4
        {
            self.is_fed_on_time = (self.due_and_now(depay, pts))
                .is_some_and(|(due, now)| now.absdiff(due) < ON_TIME && now >= SETTLING_TIME);
        }
        let (time, mut came) = (pts.nseconds(), pts.nseconds());
        let is_direct = matches!(self.jitter_buffer, JitterBuffer::Absent);
        if is_live
            && !(self.is_in_real_time && is_direct)
            && let Some((due, now)) = self.due_and_now(depay, pts)
        {
            self.is_in_real_time |= now >= due.max(SETTLING_TIME);
            came = time.saturating_add_signed(self.lateness(due, now, audience));
        }
        if self.is_in_real_time {
            (Arrival::Live(time), came)
        } else {
            (Arrival::Presentation(time), came)
        }
    }

    /// The running time of `pts`, and that of the present.
    fn due_and_now(
        &self,
        depay: &RTPBaseDepayload,
        pts: ClockTime,
    ) -> Option<(ClockTime, ClockTime)> {
        (self.segment.as_ref()?.to_running_time(pts)).zip(depay.current_running_time())
    }

    /// By how many nanoseconds a packet that is `due` has really come later, if it comes `now`.
    fn lateness(&mut self, due: ClockTime, now: ClockTime, audience: Audience) -> i64 {
        let lateness = now.nseconds().wrapping_sub(due.nseconds()).cast_signed();
        if let JitterBuffer::Possible { since, lag } = self.jitter_buffer {
            let since = since.unwrap_or(now);
            self.jitter_buffer = if due.saturating_sub(now) > FURTHEST_AHEAD {
                JitterBuffer::Absent
            } else if now.saturating_sub(since) >= WATCHING_TIME
                && lateness >= -JITTER.cast_signed()
            {
                JitterBuffer::Present {
                    lag: lag.min(lateness).max(0),
                }
            } else {
                JitterBuffer::Possible {
                    since: Some(since),
                    lag: lag.min(lateness),
                }
            };
        }
        match self.jitter_buffer {
            // A sink that waits for the clock holds this thread up, so the clock can only tell
            // that a packet came early.
            JitterBuffer::Present { .. } if !self.trusts_clock(audience) => lateness.min(0),
            JitterBuffer::Present { lag } => lateness.saturating_sub(lag),
            JitterBuffer::Absent | JitterBuffer::Possible { .. } => 0,
        }
    }
}
