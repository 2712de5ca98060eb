//! Reads when a packet arrived, from its buffer and the input's segment.

use gst::{ClockTime, FormattedSegment};
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

use super::timeline::{Arrival, Timeline};

/// Until a pipeline has run this long, packets that come as they are due cannot be told from
/// packets that an application pushes in advance.
const SETTLING_TIME: ClockTime = ClockTime::from_mseconds(500);

/// What is known of upstream's timing.
#[derive(Debug, Default)]
pub struct Arrivals {
    segment: Option<FormattedSegment<ClockTime>>,
    /// Upstream's answer to a latency query, which is made when a packet first comes as it is due.
    is_live: Option<bool>,
}

impl Arrivals {
    /// Returns whether `segment` takes over from an earlier one, as in a loop or behind `concat`.
    pub fn follow_segment(&mut self, segment: &FormattedSegment<ClockTime>) -> bool {
        (self.segment.replace(segment.clone())).is_some_and(|last| segment.base() > last.base())
    }

    /// The arrival of the packet in `buffer`. Rewinds `timeline` if upstream has gone back on
    /// purpose.
    pub fn read(
        &mut self,
        depay: &RTPBaseDepayload,
        buffer: &gst::BufferRef,
        timeline: &mut Timeline,
    ) -> Arrival {
        let Some(pts) = buffer.pts() else {
            return (buffer.dts()).map_or(Arrival::Unknown, |dts| Arrival::Capture(dts.nseconds()));
        };
        let time = pts.nseconds();
        // Whether upstream is live, or has moved its times, matters only if the packet would
        // overlap what has gone out.
        if timeline.end().is_none_or(|end| time >= end.time()) {
            return Arrival::Presentation(time);
        }
        // Upstream moves its times on purpose when a jitter buffer is given a new offset for lip
        // sync, and with each piece of a recording that is played backwards.
        let is_reverse = self
            .segment
            .as_ref()
            .is_some_and(|segment| segment.rate() < 0.0);
        let flags = buffer.flags();
        if flags.contains(gst::BufferFlags::RESYNC)
            || is_reverse && flags.contains(gst::BufferFlags::DISCONT)
        {
            timeline.rewind(time);
        }
        if self.is_in_real_time(depay, pts) {
            Arrival::Live(time)
        } else {
            Arrival::Presentation(time)
        }
    }

    /// Whether the source is live, and its packets have been seen to come as they are due.
    fn is_in_real_time(&mut self, depay: &RTPBaseDepayload, pts: ClockTime) -> bool {
        if let Some(is_live) = self.is_live {
            return is_live;
        }
        let due = (self.segment.as_ref()).and_then(|segment| segment.to_running_time(pts));
        let has_come = (due.zip(depay.current_running_time()))
            .is_some_and(|(due, now)| now >= due.max(SETTLING_TIME));
        has_come
            && *self.is_live.get_or_insert_with(|| {
                let mut query = gst::query::Latency::new();
                depay.sink_pad().peer_query(&mut query) && query.result().0
            })
    }
}
