//! The streaming side of a depayloader: it feeds the receiver, and hands what that lets go to the
//! timeline and the format.
//!
//! The base class lies between the two, since it would drop a late packet. So a packet comes to
//! [`Stream::push`], leaves again as [`Next`], and comes back to [`Stream::process`].

use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

use super::arrival::Arrivals;
use super::bindings::{self, Rtp, set_clock_rate};
use super::format::Format;
use super::output::{Output, Sent};
use super::packet::Packet;
use super::properties::Properties;
use super::report::{self, Counters};
use super::warnings::Warnings;
use crate::base::once::Once;
use crate::base::outbox::Outbox;
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;
use crate::rtp::config::{self, Filling};
use crate::rtp::packet::{Arrival, DropReason, PacketInfo, PayloadInfo, RtpHeader, Succession};
use crate::rtp::queue::{Entry, Fate, Item};
use crate::rtp::receiver::Receiver;
use crate::rtp::timeline::Timeline;

/// The parts of the element that the streaming thread shares with others.
pub struct Element<'a, F> {
    pub depay: &'a RTPBaseDepayload,
    pub format: &'a F,
    pub outbox: &'a Outbox,
    pub properties: &'a Properties,
    pub counters: &'a Counters,
}

/// What the element is to do next.
pub enum Next {
    /// Hand this packet to the base class.
    Packet(gst::Buffer),
    /// The same, but the base class would drop the packet as a duplicate unless it is reset first.
    Renumbered(gst::Buffer),
    Event(gst::Event),
}

/// What the receiver has said of the packet that is in the base class.
#[derive(Clone, Copy)]
struct Verdict {
    ssrc: u32,
    arrival: Arrival,
    succession: Succession,
}

/// All that a depayloader keeps while streaming, behind one lock.
pub struct Stream<F: Format> {
    pub(super) state: F::State,
    pub(super) arrivals: Arrivals,
    pub(super) receiver: Receiver<gst::Buffer, gst::Event>,
    pub(super) timeline: Timeline,
    pub(super) sent: Sent,
    /// The SSRC and the sequence number of the last packet that the base class got.
    pub(super) last_packet: Option<(u32, u16)>,
    /// The caps have `onvif-mode`, in which the base class passes upstream's segments on instead of
    /// making its own.
    pub(super) is_onvif: bool,
    verdict: Option<Verdict>,
    /// The first packet to come was flagged as a discontinuity. The flag belongs on the first to go,
    /// which may be another.
    owes_discont: bool,
    /// The caps' clock rate, once there are caps.
    rate: Option<u32>,
    warnings: Warnings,
    negotiation_error: Once,
}

impl<F: Format> Default for Stream<F> {
    fn default() -> Self {
        Self {
            state: F::State::default(),
            arrivals: Arrivals::default(),
            receiver: Receiver::default(),
            timeline: Timeline::new(0, F::FRAME_TICKS),
            sent: Sent::default(),
            last_packet: None,
            is_onvif: false,
            verdict: None,
            owes_discont: false,
            rate: None,
            warnings: Warnings::default(),
            negotiation_error: Once::default(),
        }
    }
}

impl<F: Format> Stream<F> {
    pub(super) fn parts<'a>(
        &'a mut self,
        element: &Element<'a, F>,
    ) -> (&'a mut F::State, Output<'a>) {
        let output = Output {
            depay: element.depay,
            outbox: element.outbox,
            timeline: &mut self.timeline,
            segment: self.arrivals.segment(),
            sent: &mut self.sent,
        };
        (&mut self.state, output)
    }

    pub fn set_caps(&mut self, element: &Element<F>, caps: &gst::Caps) -> Result<(), Refusal> {
        let fields = Parameters::of_caps(caps);
        let old_rate = self.rate.take();
        self.negotiation_error.reset();
        let (state, mut output) = self.parts(element);
        let rate = element.format.set_caps(state, &mut output, &fields)?;
        set_clock_rate(element.depay, rate);
        self.timeline.set_rate(rate);
        self.receiver.set_stream(config::Stream {
            clock_rate: rate,
            channels: F::channels(&self.state),
            frame_ticks: F::FRAME_TICKS,
            payload_type: fields.text("payload").and_then(|text| text.parse().ok()),
            static_types: F::static_types()
                .iter()
                .fold(0, |set, number| set | 1 << number),
            ssrc: fields.whole("ssrc").ok().flatten(),
        });
        self.is_onvif = (caps.structure(0)).is_some_and(|caps| caps.get("onvif-mode") == Ok(true));
        if old_rate != Some(rate) {
            self.sent.diagnosis.reset();
        }
        self.rate = Some(rate);
        Ok(())
    }

    /// Follows new caps, or a change downstream or of a property. Returns whether to call again.
    /// If nothing fits, the bus hears of it once, and upstream with each packet.
    pub fn negotiate(&mut self, element: &Element<F>) -> Result<bool, gst::FlowError> {
        if self.rate.is_none() {
            return Ok(false);
        }
        // The pad's reconfigure flag is cleared first, so that a change during this negotiation
        // causes another.
        let pad = element.depay.src_pad();
        pad.check_reconfigure();
        let (state, mut output) = self.parts(element);
        let Err(refusal) = element.format.negotiate(state, &mut output) else {
            self.negotiation_error.reset();
            return Ok(std::mem::take(&mut self.sent.needs_negotiation));
        };
        pad.mark_reconfigure();
        if pad.pad_flags().contains(gst::PadFlags::FLUSHING) {
            return Err(gst::FlowError::Flushing);
        }
        if self.negotiation_error.is_first() {
            element.outbox.report(refusal);
        }
        Err(gst::FlowError::NotNegotiated)
    }

    /// Pushes the audio that the format holds under the present output caps.
    pub fn prepare_negotiation(&mut self, element: &Element<F>) {
        let (state, mut output) = self.parts(element);
        element.format.before_negotiation(state, &mut output);
    }

    /// Feeds `buffer` to the receiver, and returns the first thing that may go on.
    #[inline(always)]
    pub fn push(&mut self, element: &Element<F>, buffer: gst::Buffer) -> Option<Next> {
        let mut entry = Entry::new(buffer, PacketInfo::default());
        let inspect = |header: RtpHeader, payload: &[u8]| {
            entry.info.header = header;
            entry.info.payload = PayloadInfo {
                size: payload.len(),
                length: F::length(&self.state, payload),
                is_well_formed: F::is_well_formed(&self.state, payload),
                first_octet: payload.first().copied().unwrap_or(0),
            };
        };
        if self.rate.is_none() || bindings::peek(&entry.packet, inspect).is_none() {
            // The base class says what is wrong.
            self.verdict = None;
            return Some(Next::Packet(entry.packet));
        }
        let (buffer, info) = (&mut entry.packet, &mut entry.info);
        let filling = F::filling(&self.state);
        let do_pauses_matter = filling != Filling::Nothing || self.receiver.has_open_step();
        (self.arrivals).read(element.depay, buffer, do_pauses_matter, info);
        let config = &mut self.receiver.config;
        element.properties.write_to(config);
        config.filling = filling;
        config.is_capture = matches!(info.arrival, Arrival::Capture(_));
        config.upstream_latency = self.arrivals.upstream_latency();

        if self.last_packet.is_none()
            && self.receiver.is_empty()
            && buffer.flags().contains(gst::BufferFlags::DISCONT)
            && !info.is_moved
        {
            buffer.make_mut().unset_flags(gst::BufferFlags::DISCONT);
            self.owes_discont = true;
        }
        let goes_on = self.receiver.push(&mut entry);
        // Only this thread writes the counter, and an atomic addition costs more.
        let received = &element.counters.received_packets;
        received.set(received.get() + 1);
        element.counters.jitter.set(self.receiver.jitter());
        self.report_notices(element);
        if goes_on {
            return self.hand_over(element, entry);
        }
        // The queue's copy must be the only one, or the base class would copy it to set a flag.
        drop(entry);
        self.next(element)
    }

    /// The next thing that has left the receiver's queue.
    #[inline(never)]
    pub fn next(&mut self, element: &Element<F>) -> Option<Next> {
        self.report_notices(element);
        loop {
            let next = match self.receiver.poll()? {
                Item::Event(event) => Some(Next::Event(event)),
                Item::Packet(entry) => self.hand_over(element, entry),
            };
            if next.is_some() {
                return next;
            }
        }
    }

    /// Reports what has become of a packet, and readies it for the base class unless it is dropped.
    #[inline(always)]
    fn hand_over(&mut self, element: &Element<F>, entry: Entry<gst::Buffer>) -> Option<Next> {
        if report::is_notable(&entry, !F::SAMPLE_RATES.is_empty()) {
            report::packet(&entry, element.counters, F::category(), element.depay);
        }
        let (ssrc, seqnum, mut packet) = (
            entry.info.header.ssrc,
            entry.info.header.seqnum,
            entry.packet,
        );
        if let Fate::Dropped(reason) = entry.fate {
            if reason == DropReason::Late {
                let duplicates = element.counters.duplicate_packets.get();
                (element.outbox).warn(self.warnings.of_late_packet(duplicates)?);
            }
            return None;
        }
        // The base class must see a foreign packet too, or it would flag a discontinuity.
        self.verdict = (entry.fate == Fate::Forward).then_some(Verdict {
            ssrc,
            arrival: entry.info.arrival,
            succession: entry.succession,
        });
        if let Some(mut timing) = entry.timing {
            timing.is_delayed |= entry.is_reordered;
            self.timeline.follow(&timing);
        }
        if std::mem::take(&mut self.owes_discont) {
            packet.make_mut().set_flags(gst::BufferFlags::DISCONT);
        }
        let goes_back =
            |(last_ssrc, last): (u32, u16)| last_ssrc == ssrc && last.wrapping_sub(seqnum) < 0x8000;
        let is_renumbered = self
            .last_packet
            .replace((ssrc, seqnum))
            .is_some_and(goes_back);
        Some(if is_renumbered {
            Next::Renumbered(packet)
        } else {
            Next::Packet(packet)
        })
    }

    #[inline(always)]
    fn report_notices(&mut self, element: &Element<F>) {
        if !self.receiver.notices.is_empty() {
            self.report(element);
        }
    }

    /// Takes a packet from the base class.
    #[inline(always)]
    pub fn process(&mut self, element: &Element<F>, rtp: &Rtp) {
        let (buffer, (header, payload_offset, payload)) = (rtp.buffer(), bindings::read(rtp));
        self.sent.follow(buffer, header);
        let Some(verdict) = self.verdict.take_if(|verdict| verdict.ssrc == header.ssrc) else {
            return;
        };
        if let Arrival::Presentation(time) | Arrival::Live(time) = verdict.arrival
            && self.arrivals.rewinds(buffer)
        {
            self.timeline.rewind(time);
        }
        // Mapping the packet anew, in the rare case, spares every packet a copy of `rtp`.
        let mapped = payload.is_none().then(|| Rtp::from_buffer_readable(buffer));
        let payload = payload.or_else(|| mapped.as_ref()?.as_ref().ok()?.payload().ok());
        let packet = Packet {
            buffer,
            header,
            payload: payload.unwrap_or_default(),
            payload_offset,
            succession: verdict.succession,
            arrival: verdict.arrival,
            fits_caps: self.receiver.fits_caps(),
        };
        let (state, mut output) = self.parts(element);
        element.format.handle_packet(state, &mut output, &packet);
    }

    /// Takes the last packet again, when nothing else holds it.
    #[inline(always)]
    pub fn push_in_place(&mut self, element: &Element<F>, packet: gst::Buffer) {
        if let Some(in_place) = self.sent.in_place.take() {
            element.outbox.push(in_place.apply(packet));
        }
    }

    #[cold]
    fn report(&mut self, element: &Element<F>) {
        for notice in std::mem::take(&mut self.receiver.notices) {
            report::notice(notice, element.counters, F::category(), element.depay);
            let rate = self.receiver.config.stream.clock_rate;
            if let Some(text) = self.warnings.of_sources(notice) {
                element.outbox.warn(text);
            } else if let Some(text) = Warnings::of_caps::<F>(notice, rate, &self.state) {
                self.parts(element).1.diagnose(text);
            }
        }
    }
}
