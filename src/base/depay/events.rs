//! What a depayloader does at the events that come between packets.

use gst_rtp::prelude::*;

use super::arrival::Arrivals;
use super::format::Format;
use super::packet::ReportedGap;
use super::stream::{Element, Stream};

impl<F: Format> Stream<F> {
    pub fn note_lost_packet(&mut self, element: &Element<F>) {
        element.format.note_lost_packet(&mut self.state);
    }

    /// Hands a gap to the format. Returns false before the first packet, when there is no timeline
    /// to fit the gap to.
    pub fn handle_gap(&mut self, element: &Element<F>, gap: ReportedGap) -> bool {
        let has_started = self.timeline.end().is_some();
        if has_started {
            let (state, mut output) = self.parts(element);
            element.format.handle_gap(state, &mut output, gap);
        }
        has_started
    }

    /// Queues a serialized `event` behind the packets that wait, and returns whether it did. It does
    /// not if none wait, or if the event changes their meaning: then they are all let go first.
    pub fn queue_event(&mut self, element: &Element<F>, event: &gst::Event) -> bool {
        use gst::EventView::{Caps, Eos, FlushStop, Segment, SegmentDone};
        let sink_pad = element.depay.sink_pad();
        let is_barrier = match event.view() {
            FlushStop(_) => return false,
            Eos(_) | SegmentDone(_) => true,
            // A funnel repeats its caps each time that it changes its input.
            Caps(new) => sink_pad
                .current_caps()
                .is_none_or(|old| *old != *new.caps()),
            Segment(new) => (new.segment().downcast_ref()).is_some_and(|new| self.starts_anew(new)),
            _ => false,
        };
        let waits = !is_barrier && !self.receiver.is_empty();
        if waits {
            self.receiver.push_event(event.clone());
        } else if is_barrier {
            self.receiver.drain();
        }
        waits
    }

    /// Acts on a serialized event, and returns whether the base class is to have it too.
    pub fn handle_event(&mut self, element: &Element<F>, event: &gst::Event) -> bool {
        use gst::EventView::{Eos, FlushStop, Gap, Segment, SegmentDone, StreamStart};
        match event.view() {
            Gap(gap) => {
                if !self.handle_gap(element, ReportedGap::of_gap(gap)) {
                    self.parts(element).1.push_gap(event.clone());
                }
                return false;
            }
            Segment(segment) => {
                let Some(segment) = segment.segment().downcast_ref::<gst::ClockTime>() else {
                    return true;
                };
                self.start_segment(element, segment, event);
                if self.is_onvif && !element.depay.src_pad().has_current_caps() {
                    self.sent.held_segment = Some(event.clone());
                    return false;
                }
            }
            Eos(_) | SegmentDone(_) | StreamStart(_) => self.drain(element),
            FlushStop(_) => {
                element.format.flush(&mut self.state);
                for event in self.receiver.flush() {
                    keep_if_sticky(element, &event);
                }
                self.timeline.reset();
                (self.arrivals, self.last_packet) = (Arrivals::default(), None);
                (self.sent.has_segment, self.sent.held_segment) = (false, None);
            }
            _ => {}
        }
        true
    }

    /// Whether the times in `segment` have nothing to do with those before it.
    fn starts_anew(&self, segment: &gst::FormattedSegment<gst::ClockTime>) -> bool {
        self.is_onvif || self.arrivals.is_succeeded_by(segment)
    }

    fn start_segment(
        &mut self,
        element: &Element<F>,
        segment: &gst::FormattedSegment<gst::ClockTime>,
        event: &gst::Event,
    ) {
        if self.starts_anew(segment) {
            self.drain(element);
            self.receiver.flush().for_each(drop);
            self.timeline.reset();
            // The base class sends only its first segment. Without this one, a sink would clip all
            // that comes after the end of the first.
            let pad = element.depay.src_pad();
            if !self.is_onvif && pad.sticky_event::<gst::event::Segment>(0).is_some() {
                element.outbox.push_event(pad, event.clone());
            }
        }
        self.arrivals.follow_segment(segment);
        self.sent.has_segment = false;
        (self.timeline).set_origin(segment.start().unwrap_or_default().nseconds());
    }

    fn drain(&mut self, element: &Element<F>) {
        let (state, mut output) = self.parts(element);
        element.format.drain(state, &mut output);
    }
}

/// A flush takes no stream-start or tags away. The base class makes its own caps and segments.
fn keep_if_sticky<F>(element: &Element<F>, event: &gst::Event) {
    if event.is_sticky()
        && !matches!(
            event.type_(),
            gst::EventType::Caps | gst::EventType::Segment
        )
    {
        let event = event.clone();
        element
            .outbox
            .tell(move |depay: &gst_rtp::RTPBaseDepayload| {
                // The pad is still flushing, and keeps the event all the same.
                let _ = depay.src_pad().store_sticky_event(&event);
            });
    }
}
