//! The streaming side of a depayloader: it feeds the intake, and hands what that lets go to the
//! timeline and the format.
//!
//! The base class lies between the two, since it would drop a late packet. So a packet comes to
//! [`Receiver::take_in`], leaves again as [`Next`], and comes back to [`Receiver::receive`]. While the
//! stream is calm, packets take a short cut: they come only to `receive`, which saves a lock and a
//! parse.

mod events;

use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

use super::arrival::{Arrivals, Times};
use super::audience::Audience;
use super::bindings::{self, Rtp, read, set_clock_rate};
use super::complaints;
use super::format::Format;
use super::intake::{Contents, Evidence, Facts, Header, Intake, Patience, Release};
use super::output::{Output, Sent};
use super::packet::Packet;
use super::shared::Shared;
use super::timeline::{Arrival, Timeline};
use crate::base::outbox::Outbox;
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;

/// The parts of the element that the streaming thread shares with others.
pub struct Element<'a, F> {
    pub depay: &'a RTPBaseDepayload,
    pub format: &'a F,
    pub outbox: &'a Outbox,
    pub shared: &'a Shared,
}

/// A packet to hand to the base class.
pub struct Next {
    pub packet: gst::Buffer,
    /// Whether to ask [`Receiver::next`] for another.
    pub has_more: bool,
}

/// A packet in the intake.
struct Held {
    buffer: gst::Buffer,
    /// The base class has had it, and would drop it as a duplicate.
    is_past_base: bool,
}

/// What the intake has said of the packet that is in the base class.
#[derive(Clone, Copy, Default)]
enum InHand {
    /// It has yet to see it.
    #[default]
    Unseen,
    Foreign,
    Own(Arrival, Option<Evidence>),
}

/// All that a depayloader keeps while streaming, behind one lock.
pub struct Receiver<F: Format> {
    state: F::State,
    arrivals: Arrivals,
    intake: Intake<Held>,
    in_hand: InHand,
    /// The first packet to come was flagged as a discontinuity. The flag belongs on the first to go,
    /// which may be another.
    owes_discont: bool,
    timeline: Timeline,
    sent: Sent,
    /// The caps' clock rate, once there are caps.
    rate: Option<u32>,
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
            arrivals: Arrivals::default(),
            intake: Intake::new(F::static_types(), !F::SAMPLE_RATES.is_empty()),
            in_hand: InHand::default(),
            owes_discont: false,
            // A rate of 1 is a placeholder: the caps bring the true one before any packet.
            timeline: Timeline::new(1, F::FRAME_TICKS),
            sent: Sent::default(),
            rate: None,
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
            segment: self.arrivals.segment(),
            sent: &mut self.sent,
        };
        (&mut self.state, output)
    }

    pub fn set_caps(&mut self, element: &Element<F>, caps: &gst::Caps) -> Result<(), Refusal> {
        let fields = Parameters::of_caps(caps);
        let old_rate = self.rate.take();
        self.has_refused = false;
        let (state, mut output) = self.parts(element);
        let rate = element.format.set_caps(state, &mut output, &fields)?;
        set_clock_rate(element.depay, rate);
        self.timeline.set_rate(rate);
        let payload_type = fields.text("payload").and_then(|text| text.parse().ok());
        (self.intake).declare(rate, payload_type, fields.whole("ssrc").ok().flatten());
        self.is_onvif = (caps.structure(0)).is_some_and(|caps| caps.get("onvif-mode") == Ok(true));
        self.sent.has_diagnosed &= old_rate == Some(rate);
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
            self.has_refused = false;
            return Ok(std::mem::take(&mut self.sent.needs_negotiation));
        };
        pad.mark_reconfigure();
        if pad.pad_flags().contains(gst::PadFlags::FLUSHING) {
            return Err(gst::FlowError::Flushing);
        }
        if !std::mem::replace(&mut self.has_refused, true) {
            element.outbox.report(refusal);
        }
        Err(gst::FlowError::NotNegotiated)
    }

    /// Pushes the audio that the format holds under the present output caps.
    pub fn prepare_negotiation(&mut self, element: &Element<F>) {
        let (state, mut output) = self.parts(element);
        element.format.before_negotiation(state, &mut output);
    }

    /// Feeds `buffer` to the intake, and returns the first packet that may go on.
    pub fn take_in(&mut self, element: &Element<F>, mut buffer: gst::Buffer) -> Option<Next> {
        element.shared.set_short_cut(false);
        let inspect = |payload: &[u8]| {
            let length = F::length(&self.state, payload);
            Contents::of(payload, length, F::is_well_formed(&self.state, payload))
        };
        let Some((header, contents)) = (self.rate).and_then(|_| bindings::peek(&buffer, inspect))
        else {
            // The base class says what is wrong.
            return Some(Next {
                packet: buffer,
                has_more: false,
            });
        };
        let audience = element.shared.audience.get();
        let times = self
            .arrivals
            .read(element.depay, &buffer, header.ssrc, audience);
        if self.intake.is_new()
            && buffer.flags().contains(gst::BufferFlags::DISCONT)
            && !times.is_moved
        {
            buffer.make_mut().unset_flags(gst::BufferFlags::DISCONT);
            self.owes_discont = true;
        }
        let held = Held {
            buffer,
            is_past_base: false,
        };
        self.feed(element, held, header, contents, times)
    }

    #[inline(never)]
    fn feed(
        &mut self,
        element: &Element<F>,
        held: Held,
        header: Header,
        contents: Contents,
        times: Times,
    ) -> Option<Next> {
        let audience = element.shared.audience.get();
        let is_capture = matches!(times.arrival, Arrival::Capture(_));
        let reorder_time = element.shared.reorder_time(is_capture);
        let is_played = match audience {
            Audience::File => false,
            Audience::Listeners | Audience::Relay => self.arrivals.is_on_time(),
            // Whoever sets a reorder time there is recording.
            Audience::Unknown | Audience::Unhurried => {
                self.arrivals.is_on_time() && reorder_time == 0
            }
        };
        let patience = Patience {
            reorder_time,
            max_reorder: element.shared.max_reorder(),
            upstream_delay: self.arrivals.upstream_delay(audience),
            waits_for_time: is_capture || !is_played && F::keeps_holds(&self.state),
        };
        let facts = Facts {
            header,
            contents,
            arrival: times.arrival,
            came: times.came,
            is_moved: times.is_moved,
        };
        self.intake.feed(held, facts, patience);
        self.next(element)
    }

    /// The next packet that the intake lets go. What else it has found is dealt with on the way.
    pub fn next(&mut self, element: &Element<F>) -> Option<Next> {
        loop {
            let (held, in_hand) = match self.intake.poll()? {
                Release::Own(held, arrival, evidence) => (held, InHand::Own(arrival, evidence)),
                Release::Foreign(held) => (held, InHand::Foreign),
                finding => {
                    self.act_on(element, &finding);
                    continue;
                }
            };
            if !held.is_past_base {
                self.in_hand = in_hand;
                let (mut packet, has_more) = (held.buffer, self.intake.has_ready());
                if std::mem::take(&mut self.owes_discont) {
                    packet.make_mut().set_flags(gst::BufferFlags::DISCONT);
                }
                return Some(Next { packet, has_more });
            }
            if let Ok(rtp) = Rtp::from_buffer_readable(&held.buffer) {
                self.hand_on(element, &rtp, in_hand);
            }
        }
    }

    fn act_on(&mut self, element: &Element<F>, finding: &Release<Held>) {
        let rate = self.rate.unwrap_or(1);
        let (state, mut output) = self.parts(element);
        match *finding {
            Release::OtherSource => drop(element.shared.counters.other_source_packets.add(1)),
            Release::Overdue { end, duration } => {
                if F::keeps_holds(state)
                    && element.shared.audience.get() != Audience::Relay
                    && let Some(gap) = output.timeline.make_up(duration)
                {
                    let start = gst::ClockTime::from_nseconds(
                        end.saturating_sub(duration).min(gap.start.time()),
                    );
                    element.format.make_up(state, &mut output, gap, start);
                }
            }
            Release::Clash { followed, other } => {
                element.outbox.warn(complaints::clash(followed, other))
            }
            Release::Takeover { old, new } => {
                if !std::mem::replace(&mut output.sent.has_told_of_takeover, true) {
                    element.outbox.warn(complaints::takeover(old, new));
                }
            }
            Release::OnlyForeign(payload_type) => {
                element.outbox.warn(complaints::only_foreign(payload_type))
            }
            Release::WrongRate(ratio) => {
                if let Some(text) = complaints::wrong_rate(ratio, rate, F::SAMPLE_RATES) {
                    output.diagnose(text);
                }
            }
            Release::Own(..) | Release::Foreign(_) => {}
        }
    }

    /// Takes a packet from the base class.
    #[inline]
    pub fn receive(&mut self, element: &Element<F>, rtp: &Rtp) {
        let (header, payload) = read(rtp);
        self.sent.follow(rtp, header);
        if !matches!(self.in_hand, InHand::Unseen) {
            let in_hand = std::mem::take(&mut self.in_hand);
            self.hand_on(element, rtp, in_hand);
            return element.shared.set_short_cut(self.intake.is_calm());
        }
        let audience = element.shared.audience.get();
        let times = (self.arrivals).read(element.depay, rtp.buffer(), header.ssrc, audience);
        let length = F::length(&self.state, payload);
        if let Some(length) = length
            && !times.is_moved
            && times.arrival != Arrival::Unknown
            && let Some(step) = self.intake.pass(header, payload.len(), length, times.came)
        {
            self.timeline.step(step);
            return self.deliver(element, rtp, (header, payload), times.arrival);
        }
        let contents = Contents::of(payload, length, F::is_well_formed(&self.state, payload));
        let held = Held {
            buffer: rtp.buffer().to_owned(),
            is_past_base: true,
        };
        // No other packet has waited, so none comes out that the base class has yet to see.
        self.feed(element, held, header, contents, times);
        element.shared.set_short_cut(self.intake.is_calm());
    }

    #[inline(never)]
    fn hand_on(&mut self, element: &Element<F>, rtp: &Rtp, in_hand: InHand) {
        let (header, payload) = read(rtp);
        let InHand::Own(arrival, evidence) = in_hand else {
            gst::log!(
                F::category(),
                obj = element.depay,
                "Skipping payload type {}",
                header.payload_type
            );
            element.shared.counters.foreign_packets.add(1);
            return self.timeline.skip(header.ssrc, header.number);
        };
        if let Arrival::Presentation(time) | Arrival::Live(time) = arrival
            && self.arrivals.rewinds(rtp.buffer())
        {
            self.timeline.rewind(time);
        }
        self.timeline.learn(evidence.unwrap_or(Evidence::NONE));
        self.deliver(element, rtp, (header, payload), arrival);
    }

    #[inline(always)]
    fn deliver(
        &mut self,
        element: &Element<F>,
        rtp: &Rtp,
        (header, payload): (Header, &[u8]),
        arrival: Arrival,
    ) {
        let packet = Packet {
            rtp,
            header,
            payload,
            succession: self.timeline.follow(header.ssrc, header.number),
            arrival,
        };
        let (state, mut output) = self.parts(element);
        element.format.handle_packet(state, &mut output, &packet);
    }
}
