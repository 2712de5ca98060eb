//! The segment that a payloader plays, and how the base class makes RTP time from it.
//!
//! Formats know only time that runs forwards. In reverse playback, timestamps are mirrored within
//! the segment on the way in, and mirrored back on the way out.

use gst::ClockTime;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

#[derive(Debug, Default)]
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
