//! Reads when a packet arrived, from its buffer, the input's segment and the pipeline's clock.

use gst::{ClockTime, FormattedSegment};
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

use crate::base::pipeline;
use crate::rtp::lag::Lag;
use crate::rtp::packet::{Arrival, PacketInfo};

/// Until a pipeline has run this long, packets that come as they are due cannot be told from
/// packets that an application pushes in advance.
const SETTLING_TIME: ClockTime = ClockTime::from_mseconds(500);

/// What is known of upstream's timing.
#[derive(Debug, Default)]
pub struct Arrivals {
    segment: Option<FormattedSegment<ClockTime>>,
    /// Whether upstream is live, and its latency. It is asked at the first packet.
    upstream: Option<(bool, ClockTime)>,
    /// Packets of a live source have been seen to come as they are due.
    is_in_real_time: bool,
    lag: Lag,
    /// The clock was read for the packet in hand.
    is_timing_push: bool,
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

    pub fn upstream_latency(&self) -> u64 {
        self.upstream.map_or(0, |(_, latency)| latency.nseconds())
    }

    /// Whether the output may go back to the time of `buffer`.
    pub fn rewinds(&self, buffer: &gst::BufferRef) -> bool {
        let flags = buffer.flags();
        flags.contains(gst::BufferFlags::RESYNC)
            || flags.contains(gst::BufferFlags::DISCONT) && self.speed() < 0.0
    }

    /// Fills in the times of `info`. They are checked against the clock only if pauses matter.
    #[inline(always)]
    pub fn read(
        &mut self,
        depay: &RTPBaseDepayload,
        buffer: &gst::BufferRef,
        do_pauses_matter: bool,
        info: &mut PacketInfo,
    ) {
        // A jitter buffer has a new offset for lip sync, or a recording is played at another speed.
        info.is_moved = buffer.flags().contains(gst::BufferFlags::RESYNC) || self.speed() != 1.0;
        self.is_timing_push = false;
        let Some(time) = buffer.pts().or(buffer.dts()) else {
            return;
        };
        let ask = || pipeline::upstream_latency(depay.sink_pad()).unwrap_or_default();
        let (is_live, latency) = *self.upstream.get_or_insert_with(ask);
        info.time = time.nseconds();
        if buffer.pts().is_none() && !is_live {
            // With `ts-offset`, pcapparse moves its buffers and leaves its segment where it was.
            let start = self.segment.as_ref().and_then(|segment| segment.start());
            let offset = || {
                start
                    .filter(|start| time < *start)
                    .map_or(0, ClockTime::nseconds)
            };
            info.time = info
                .time
                .saturating_add(*self.capture_offset.get_or_insert_with(offset));
            info.arrival = Arrival::Capture(info.time);
            return;
        }
        if is_live
            && (do_pauses_matter || !self.is_in_real_time)
            && let Some(due) =
                (self.segment.as_ref()).and_then(|segment| segment.to_running_time(time))
            && let Some(now) = depay.current_running_time()
        {
            self.is_in_real_time |= now >= due.max(SETTLING_TIME);
            info.early = due.saturating_sub(now).nseconds();
            self.is_timing_push = do_pauses_matter;
            if do_pauses_matter {
                (self.lag).correct(info, due.nseconds(), now.nseconds(), latency.nseconds());
            }
        }
        let time = time.nseconds();
        info.arrival = if self.is_in_real_time {
            Arrival::Live(time)
        } else {
            Arrival::Presentation(time)
        };
    }

    /// Whether to call [`note_return`](Self::note_return) when the packet in hand has been pushed.
    pub fn is_timing_push(&self) -> bool {
        self.is_timing_push
    }

    pub fn note_return(&mut self, depay: &RTPBaseDepayload) {
        if let Some(now) = depay.current_running_time() {
            self.lag.note_return(now.nseconds());
        }
    }

    fn speed(&self) -> f64 {
        self.segment.as_ref().map_or(1.0, |segment| segment.rate())
    }
}
