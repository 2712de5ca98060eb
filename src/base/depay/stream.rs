//! The streaming side of a depayloader: it feeds the receiver, and hands what that lets go to the
//! timeline and the format.
//!
//! The base class lies between the two, since it would drop a late packet. So a packet comes to
//! [`Stream::push`], leaves again as [`Next`], and comes back to [`Stream::process`].

use gst::ClockTime;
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
use crate::rtp::notice::Notice;
use crate::rtp::packet::{
    Arrival, DropReason, PacketInfo, PayloadInfo, RtpHeader, Succession, Timing,
};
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
    timing: Option<Timing>,
}

/// All that a depayloader keeps while streaming, behind one lock.
pub struct Stream<F: Format> {
    pub(super) state: F::State,
    pub(super) arrivals: Arrivals,
    pub(super) receiver: Receiver<gst::Buffer, gst::Event>,
    pub(super) timeline: Timeline,
    pub(super) sent: Sent,
    /// The header of the last packet that the base class got.
    pub(super) last_header: Option<RtpHeader>,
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
            // A rate of 1 is a placeholder: the caps bring the true one before any packet.
            timeline: Timeline::new(1, F::FRAME_TICKS),
            sent: Sent::default(),
            last_header: None,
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
    pub fn push(&mut self, element: &Element<F>, mut buffer: gst::Buffer) -> Option<Next> {
        let inspect = |payload: &[u8]| PayloadInfo {
            size: payload.len(),
            length: F::length(&self.state, payload),
            is_well_formed: F::is_well_formed(&self.state, payload),
            first_octet: payload.first().copied().unwrap_or(0),
        };
        let Some((header, payload)) = self.rate.and_then(|_| bindings::peek(&buffer, inspect))
        else {
            // The base class says what is wrong.
            self.verdict = None;
            return Some(Next::Packet(buffer));
        };
        let mut info = PacketInfo {
            header,
            payload,
            ..PacketInfo::default()
        };
        let mut config = element.properties.config();
        config.filling = element.format.filling(&self.state);
        let do_pauses_matter = config.filling != Filling::Nothing || self.receiver.has_open_step();
        (self.arrivals).read(element.depay, &buffer, do_pauses_matter, &mut info);
        config.is_capture = matches!(info.arrival, Arrival::Capture(_));
        config.upstream_latency = self.arrivals.upstream_latency();

        if self.last_header.is_none()
            && self.receiver.is_empty()
            && buffer.flags().contains(gst::BufferFlags::DISCONT)
            && !info.is_moved
        {
            buffer.make_mut().unset_flags(gst::BufferFlags::DISCONT);
            self.owes_discont = true;
        }
        let entry = self.receiver.push(buffer, info, config);
        let Counters {
            received_packets,
            jitter,
            ..
        } = element.counters;
        // Only this thread writes the counter, and an atomic addition costs more.
        received_packets.set(received_packets.get() + 1);
        jitter.set(self.receiver.jitter());
        self.report_notices(element);
        match entry {
            Some(entry) => self.hand_over(element, entry),
            None => self.next(element),
        }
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
        let (header, mut packet) = (entry.info.header, entry.packet);
        self.verdict = match entry.fate {
            Fate::Dropped(DropReason::Late) => {
                let duplicates = element.counters.duplicate_packets.get();
                element
                    .outbox
                    .warn(self.warnings.of_late_packet(duplicates)?);
                return None;
            }
            Fate::Dropped(_) => return None,
            // The base class must see it, or it would flag a discontinuity.
            Fate::Foreign => None,
            Fate::Forward => Some(Verdict {
                ssrc: header.ssrc,
                arrival: entry.info.arrival,
                succession: entry.succession,
                timing: entry.timing.map(|timing| Timing {
                    is_delayed: timing.is_delayed || entry.is_reordered,
                    ..timing
                }),
            }),
        };
        if std::mem::take(&mut self.owes_discont) {
            packet.make_mut().set_flags(gst::BufferFlags::DISCONT);
        }
        let goes_back = |last: RtpHeader| {
            last.ssrc == header.ssrc && last.seqnum.wrapping_sub(header.seqnum) < 0x8000
        };
        let is_renumbered = self.last_header.replace(header).is_some_and(goes_back);
        Some(if is_renumbered {
            Next::Renumbered(packet)
        } else {
            Next::Packet(packet)
        })
    }

    #[inline(always)]
    fn report_notices(&mut self, element: &Element<F>) {
        while let Some(notice) = self.receiver.poll_notice() {
            self.report(element, notice);
        }
    }

    /// Takes a packet from the base class.
    #[inline]
    pub fn process(&mut self, element: &Element<F>, rtp: &Rtp) {
        let (header, payload) = bindings::read(rtp);
        self.sent.follow(rtp, header);
        let Some(verdict) = self.verdict.take_if(|verdict| verdict.ssrc == header.ssrc) else {
            return;
        };
        if let Arrival::Presentation(time) | Arrival::Live(time) = verdict.arrival
            && self.arrivals.rewinds(rtp.buffer())
        {
            self.timeline.rewind(time);
        }
        self.timeline.follow(verdict.succession, verdict.timing);
        let packet = Packet {
            rtp,
            header,
            payload,
            succession: verdict.succession,
            arrival: verdict.arrival,
            fits_caps: self.receiver.fits_caps(),
        };
        let (state, mut output) = self.parts(element);
        element.format.handle_packet(state, &mut output, &packet);
    }

    #[cold]
    fn report(&mut self, element: &Element<F>, notice: Notice) {
        let (category, depay, time) = (F::category(), element.depay, ClockTime::from_nseconds);
        match notice {
            Notice::Pause(duration) => {
                element.counters.inferred_pauses.add(1);
                gst::debug!(
                    category,
                    obj = depay,
                    "The sender paused for {}",
                    time(duration)
                );
            }
            Notice::DelaySpike(height) => {
                gst::debug!(category, obj = depay, "Delay spike of {}", time(height))
            }
            Notice::Takeover { old, new, .. } => {
                gst::debug!(category, obj = depay, "SSRC {new} takes over from {old}")
            }
            _ => gst::debug!(category, obj = depay, "{notice:?}"),
        }
        if let Some(text) = self.warnings.of_sources(notice) {
            element.outbox.warn(text);
        } else if let Some(text) =
            Warnings::of_caps::<F>(notice, self.rate.unwrap_or(1), &self.state)
        {
            self.parts(element).1.diagnose(text);
        }
    }
}
