//! The segment that a payloader plays, and how the base class makes RTP time from it.
//!
//! Formats know only time that runs forwards. In reverse playback, timestamps are mirrored within
//! the segment on the way in, and mirrored back on the way out.

use gst::ClockTime;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

#[derive(Debug, Clone, Default)]
pub struct Playback {
    segment: gst::FormattedSegment<ClockTime>,
    /// `perfect-rtptime`: RTP time comes from a packet's offset, and not from its PTS.
    counts_samples: bool,
    /// RTP time is the position in the media (as ONVIF's replay wants), and not running time.
    uses_stream_time: bool,
}

impl Playback {
    pub(super) fn new(pay: &RTPBasePayload, segment: gst::FormattedSegment<ClockTime>) -> Self {
        Self {
            segment,
            counts_samples: pay.is_perfect_rtptime(),
            uses_stream_time: pay.property("onvif-no-rate-control")
                || !pay.property::<bool>("scale-rtptime"),
        }
    }

    pub fn start(&self) -> ClockTime {
        self.segment.start().unwrap_or_default()
    }

    pub fn rate(&self) -> f64 {
        self.segment.rate()
    }

    /// The running time of `time`, or of the segment's start if that is later.
    pub fn running_time(&self, time: ClockTime) -> ClockTime {
        (self.segment.to_running_time_full(time.max(self.start())))
            .and_then(|time| time.positive())
            .unwrap_or_default()
    }

    /// The opposite of [`running_time`](Self::running_time).
    pub fn time_at(&self, running_time: ClockTime) -> ClockTime {
        (self.segment.position_from_running_time_full(running_time))
            .and_then(|time| time.positive())
            .map_or(self.start(), |time| time.max(self.start()))
    }

    /// Makes `rtp_time` the timestamp of the next packet, which has this `pts` and no offset.
    ///
    /// The base class takes no timestamp. It adds a base to what it makes of the PTS, so this sets
    /// the base to the difference.
    pub(super) fn set_rtp_time(
        &self,
        pay: &RTPBasePayload,
        pts: ClockTime,
        rtp_time: u32,
        rate: u32,
    ) {
        let time = if self.uses_stream_time {
            self.segment.to_stream_time(pts)
        } else {
            self.segment.to_running_time(pts)
        };
        let ticks = time.and_then(|time| {
            time.nseconds()
                .mul_div_floor(rate.into(), *ClockTime::SECOND)
        });
        set_timestamp_base(pay, rtp_time.wrapping_sub(ticks.unwrap_or(0) as u32));
    }

    /// Sends a gap event. The base class keeps its first segment back until a packet goes out, so
    /// that may have to go ahead.
    pub(super) fn push_gap(
        &self,
        pay: &RTPBasePayload,
        time: ClockTime,
        duration: Option<ClockTime>,
    ) {
        let pad = pay.src_pad();
        if pad.sticky_event::<gst::event::Segment>(0).is_none() {
            let input = pay.sink_pad().sticky_event::<gst::event::Segment>(0);
            let seqnum = input.map(|segment| segment.seqnum());
            let segment = gst::event::Segment::builder(&self.segment).seqnum_if_some(seqnum);
            pad.push_event(segment.build());
        }
        pad.push_event(gst::event::Gap::new(time, duration));
    }

    pub fn counts_samples(&self) -> bool {
        self.counts_samples
    }

    /// Whether RTP time advances by one for each sample, however fast the segment is played.
    pub fn has_one_tick_a_sample(&self) -> bool {
        self.counts_samples || self.uses_stream_time || self.segment.rate() == 1.0
    }

    pub fn is_mirrored(&self) -> bool {
        self.segment.rate() < 0.0 && self.segment.stop().is_some() && !self.uses_stream_time
    }

    /// Where what lasts `duration` from `time` starts in the mirror. Mirroring twice undoes it.
    pub(super) fn mirror(&self, time: ClockTime, duration: ClockTime) -> ClockTime {
        let stop = self.segment.stop().unwrap_or_default();
        (stop.saturating_sub(time.saturating_add(duration))).saturating_add(self.start())
    }
}

/// Sets what the base class adds to every RTP time, and states as `timestamp-offset` in its caps.
/// Call it only from the streaming thread.
pub(super) fn set_timestamp_base(pay: &RTPBasePayload, base: u32) {
    // SAFETY: the bindings do not offer this field, which the base class shares with subclasses.
    // `pay` keeps it alive, and while the element runs only the streaming thread writes it.
    unsafe { (*pay.as_ptr()).ts_base = base }
}
