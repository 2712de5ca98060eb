//! The streaming side of a depayloader: it sorts packets by payload type, follows their sequence,
//! and hands the stream's own packets and events to the format.

use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

use super::arrival::Arrivals;
use super::bindings::{Rtp, read, set_clock_rate};
use super::format::Format;
use super::header::Header;
use super::output::{Output, Sent};
use super::packet::{Packet, ReportedGap};
use super::payload_type::{MAX_RUN, PayloadTypes, Verdict};
use super::timeline::Timeline;
use crate::base::counters::Counter;
use crate::base::outbox::Outbox;
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;

/// The parts of the element that the streaming thread shares with others.
pub struct Element<'a, F> {
    pub depay: &'a RTPBaseDepayload,
    pub format: &'a F,
    pub outbox: &'a Outbox,
    pub foreign_packets: &'a Counter,
}

/// All that a depayloader keeps while streaming, behind one lock.
pub struct Receiver<F: Format> {
    state: F::State,
    timeline: Timeline,
    arrivals: Arrivals,
    sent: Sent,
    payload_types: PayloadTypes,
    /// Packets whose payload type may turn out to be the stream's, and those that came among them.
    undecided: Vec<gst::Buffer>,
    has_caps: bool,
    /// The bus has been told why downstream takes no output.
    has_refused: bool,
    /// The caps have `onvif-mode`, in which the base class passes upstream's segments on instead of
    /// making its own.
    is_onvif: bool,
}

impl<F: Format> Default for Receiver<F> {
    fn default() -> Self {
        Self {
            state: F::State::default(),
            // A rate of 1 is a placeholder: the caps bring the true one before any packet.
            timeline: Timeline::new(1, F::FRAME_TICKS),
            arrivals: Arrivals::default(),
            sent: Sent::default(),
            payload_types: PayloadTypes::new(F::static_types()),
            undecided: Vec::new(),
            has_caps: false,
            has_refused: false,
            is_onvif: false,
        }
    }
}

impl<F: Format> Receiver<F> {
    fn parts<'a>(&'a mut self, element: &Element<'a, F>) -> (&'a mut F::State, Output<'a>) {
        let output = Output {
            depay: element.depay,
            outbox: element.outbox,
            timeline: &mut self.timeline,
            sent: &mut self.sent,
        };
        (&mut self.state, output)
    }

    pub fn set_caps(&mut self, element: &Element<F>, caps: &gst::Caps) -> Result<(), Refusal> {
        let fields = Parameters::of_caps(caps);
        self.release_undecided(element);
        (self.has_caps, self.has_refused) = (false, false);
        let (state, mut output) = self.parts(element);
        let rate = element.format.set_caps(state, &mut output, &fields)?;
        set_clock_rate(element.depay, rate);
        self.timeline.set_rate(rate);
        let payload_type = fields.text("payload").and_then(|text| text.parse().ok());
        self.payload_types.declare(payload_type);
        self.is_onvif = (caps.structure(0)).is_some_and(|caps| caps.get("onvif-mode") == Ok(true));
        self.has_caps = true;
        Ok(())
    }

    /// Follows new caps, or a change downstream or of a property. Returns whether to call again.
    /// If nothing fits, the bus hears of it once, and upstream with each packet.
    pub fn negotiate(&mut self, element: &Element<F>) -> Result<bool, gst::FlowError> {
        if !self.has_caps {
            return Ok(false);
        }
        // The pad's reconfigure flag is cleared first, so that a change during this negotiation
        // causes another.
        let pad = element.depay.src_pad();
        pad.check_reconfigure();
        let (state, mut output) = self.parts(element);
        let Err(refusal) = element.format.negotiate(state, &mut output) else {
            self.has_refused = false;
            return Ok(std::mem::take(&mut self.sent.needs_negotiation));
        };
        pad.mark_reconfigure();
        if pad.pad_flags().contains(gst::PadFlags::FLUSHING) {
            return Err(gst::FlowError::Flushing);
        }
        if !std::mem::replace(&mut self.has_refused, true) {
            element.outbox.tell(move |depay: &gst::Element| {
                let _ = refusal.post(depay);
            });
        }
        Err(gst::FlowError::NotNegotiated)
    }

    /// Pushes the audio that the format holds under the present output caps.
    pub fn prepare_negotiation(&mut self, element: &Element<F>) {
        let (state, mut output) = self.parts(element);
        element.format.before_negotiation(state, &mut output);
    }

    pub fn receive(&mut self, element: &Element<F>, rtp: &Rtp) {
        let (header, payload) = read(rtp);
        self.sent.follow(rtp, header);
        let is_well_formed = || F::is_well_formed(&self.state, payload);
        match (self.payload_types).judge(header.payload_type, header.ssrc, payload, is_well_formed)
        {
            Verdict::Own => {
                self.release_undecided(element);
                self.deliver(element, rtp, header, payload);
            }
            Verdict::Foreign if self.undecided.is_empty() => self.skip(element, header),
            Verdict::Foreign | Verdict::Undecided => {
                self.undecided.push(rtp.buffer().to_owned());
                if self.undecided.len() >= 2 * MAX_RUN {
                    self.release_undecided(element);
                }
            }
        }
    }

    /// Delivers the held packets that have turned out to be the stream's own, and skips the rest.
    fn release_undecided(&mut self, element: &Element<F>) {
        if self.undecided.is_empty() {
            return;
        }
        for buffer in std::mem::take(&mut self.undecided) {
            let Ok(rtp) = Rtp::from_buffer_readable(&buffer) else {
                continue;
            };
            let (header, payload) = read(&rtp);
            if self.payload_types.own() == Some(header.payload_type) {
                self.deliver(element, &rtp, header, payload);
            } else {
                self.skip(element, header);
            }
        }
    }

    fn skip(&mut self, element: &Element<F>, header: Header) {
        gst::log!(
            F::category(),
            obj = element.depay,
            "Skipping payload type {}",
            header.payload_type
        );
        element.foreign_packets.add(1);
        self.timeline.skip(header.ssrc, header.number);
        if self.payload_types.take_alarm() {
            let text = format!(
                "Only packets of payload type {} arrive, and they are skipped. If they hold this \
                 encoding, set payload={0} in the caps.",
                header.payload_type
            );
            element.outbox.warn(text);
        }
    }

    fn deliver(&mut self, element: &Element<F>, rtp: &Rtp, header: Header, payload: &[u8]) {
        let packet = Packet {
            rtp,
            header,
            payload,
            succession: self.timeline.follow(header.ssrc, header.number),
            arrival: (self.arrivals).read(element.depay, rtp.buffer(), &mut self.timeline),
        };
        let (state, mut output) = self.parts(element);
        element.format.handle_packet(state, &mut output, &packet);
    }

    /// Hands a gap to the format. Returns false before the first packet, when there is no timeline
    /// to fit the gap to.
    pub fn handle_gap(&mut self, element: &Element<F>, gap: ReportedGap) -> bool {
        let has_started = self.timeline.end().is_some();
        // Packets that are held back may yet fill that time.
        if has_started && self.undecided.is_empty() {
            let (state, mut output) = self.parts(element);
            element.format.handle_gap(state, &mut output, gap);
        }
        has_started
    }

    /// Acts on a serialized event, and returns it if the base class is to have it too.
    pub fn handle_event(&mut self, element: &Element<F>, event: gst::Event) -> Option<gst::Event> {
        use gst::EventView::{Eos, FlushStop, Gap, Segment, SegmentDone, StreamStart};
        match event.view() {
            Gap(gap) => {
                if !self.handle_gap(element, ReportedGap::of_gap(gap)) {
                    self.parts(element).1.push_gap(event);
                }
                return None;
            }
            Segment(segment) => {
                let Some(segment) = segment.segment().downcast_ref::<gst::ClockTime>() else {
                    return Some(event);
                };
                self.start_segment(element, segment, &event);
                if self.is_onvif && !element.depay.src_pad().has_current_caps() {
                    self.sent.held_segment = Some(event);
                    return None;
                }
            }
            Eos(_) | SegmentDone(_) | StreamStart(_) => self.drain(element),
            FlushStop(_) => {
                element.format.flush(&mut self.state);
                self.timeline.reset();
                self.arrivals = Arrivals::default();
                self.undecided.clear();
                (self.sent.has_segment, self.sent.held_segment) = (false, None);
            }
            _ => {}
        }
        Some(event)
    }

    fn start_segment(
        &mut self,
        element: &Element<F>,
        segment: &gst::FormattedSegment<gst::ClockTime>,
        event: &gst::Event,
    ) {
        let takes_over = self.arrivals.follow_segment(segment);
        if takes_over || self.is_onvif {
            self.drain(element);
            self.timeline.reset();
        }
        // The base class sends only its first segment. Without this one, a sink would clip all that
        // comes after the end of the first.
        let pad = element.depay.src_pad();
        if takes_over && !self.is_onvif && pad.sticky_event::<gst::event::Segment>(0).is_some() {
            element.outbox.push_event(pad, event.clone());
        }
        self.sent.has_segment = false;
        (self.timeline).set_origin(segment.start().unwrap_or_default().nseconds());
    }

    fn drain(&mut self, element: &Element<F>) {
        self.payload_types.conclude();
        self.release_undecided(element);
        let (state, mut output) = self.parts(element);
        element.format.drain(state, &mut output);
    }
}
