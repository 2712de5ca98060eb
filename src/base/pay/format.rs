//! The trait that a payload format implements to become a payloader, and the context that it
//! works in.

use std::sync::Arc;

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_rtp::RTPBasePayload;

use super::control::Control;
use super::peer::Agreement;
use super::sender::Sender;
use super::session::{Describe, Request};
use crate::base::counters::CounterSet;
use crate::base::outbox::Outbox;
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;

/// New output caps have been queued. The format must stop until they are sent, and then gets the
/// same input buffer again.
#[derive(Debug)]
pub struct Interrupted;

/// What has to follow when a property has been set.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    Nothing,
    /// Negotiate again before the next packet.
    Renegotiate,
    /// Negotiate again, and have upstream choose its caps again too.
    RenegotiateInput,
    /// Call [`Format::idle`] soon, even if no input comes.
    Wake,
}

/// When new input caps are negotiated with the receiver.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Negotiate {
    Now,
    BeforeNextPacket,
}

/// A stretch of time without media.
#[derive(Debug, Clone, Copy)]
pub struct InputGap {
    pub start: gst::ClockTime,
    pub end: gst::ClockTime,
    /// Whether media was lost, as opposed to a silence that was meant.
    pub is_loss: bool,
}

/// A payload format. The value holds what any thread may touch: settings and counters.
///
/// Methods that take the `State` run under the sink pad's stream lock. They send nothing, and
/// queue what they make in the context's outbox.
pub trait Format: Describe + Default + Send + Sync + 'static {
    /// What a stream needs. It is made anew each time that the element stops.
    type State: Default + Send;
    type Counters: CounterSet;

    /// The error for bytes without caps, as a bare file source gives them.
    const UNTYPED_INPUT: &str;

    fn category() -> gst::DebugCategory;
    fn metadata() -> ElementMetadata;
    fn pad_templates() -> Vec<gst::PadTemplate>;
    /// The element's properties, except those that the base adds for every format.
    fn properties() -> Vec<glib::ParamSpec>;

    fn constructed(&self, _pay: &RTPBasePayload) {}
    fn set_property(&self, pay: &RTPBasePayload, name: &str, value: &glib::Value) -> Effect;
    fn property(&self, name: &str) -> glib::Value;
    fn counters(&self) -> &Self::Counters;

    /// Whether packets are timed by the pipeline's clock. Such a payloader prerolls no packet,
    /// and is neither drained nor flushed between segments, since the clock runs on across them.
    fn is_live(&self) -> bool {
        false
    }

    /// The input caps that suit the downstream caps and the peer's SDP, best first. `None` stands
    /// for the pad template's. The caller applies the query's filter.
    fn input_caps(
        &self,
        _pay: &RTPBasePayload,
        _remote: Option<&Parameters>,
        _filter: Option<&gst::Caps>,
    ) -> Option<gst::Caps> {
        None
    }

    /// Reads new input caps, after queueing whatever must still go out under the old ones.
    fn set_caps(
        &self,
        state: &mut Self::State,
        context: &Context,
        caps: &gst::Caps,
    ) -> Result<Negotiate, Refusal>;

    /// Settles with the receiver how packets are made, and keeps the result in `state`.
    fn agree(
        &self,
        state: &mut Self::State,
        context: &Context,
        request: Request,
    ) -> Result<Agreement, Refusal>;

    /// How long `buffer` lasts, to mirror it in reverse playback. Zero if packets have no duration.
    fn duration_of(&self, _state: &Self::State, _buffer: &gst::BufferRef) -> gst::ClockTime {
        gst::ClockTime::ZERO
    }

    /// Makes packets of `buffer`. It must call [`Context::prepare`] before it makes any, and if
    /// that interrupts it, it is called again with the same buffer.
    fn handle_buffer(
        &self,
        state: &mut Self::State,
        context: &mut Context,
        buffer: &gst::Buffer,
    ) -> Result<(), Interrupted>;

    /// Sends what is held, since nothing that follows will continue it.
    fn drain(&self, _state: &mut Self::State, _context: &Context) {}

    /// Acts on a gap event, before it is passed on.
    fn gap(&self, state: &mut Self::State, context: &Context, _gap: InputGap) {
        self.drain(state, context);
    }

    /// Sends what cannot wait for input, after a property has asked for it with [`Effect::Wake`].
    fn idle(&self, _state: &mut Self::State, _context: &Context) {}

    /// Called when the peer takes us off hold. It has not received the packets made meanwhile.
    fn resume(&self, state: &mut Self::State, context: &Context);

    /// Forgets what is held and where the stream was, after a flush or before a new segment.
    fn flush(&self, state: &mut Self::State);
}

/// The element as a format sees it while streaming.
pub struct Context<'a> {
    pub pay: &'a RTPBasePayload,
    pub control: &'a Arc<Control>,
    pub sender: &'a mut Sender,
    pub outbox: &'a Outbox,
    pub progress: &'a mut Headway,
}

/// How far a format has come with the input buffer in hand. It lasts across interruptions.
#[derive(Debug, Default)]
pub struct Headway {
    /// The parts that are done, for a format that prepares for each by itself.
    pub parts: usize,
    /// The agreements since the format last got to make packets.
    pub(super) agreements: u8,
}

impl Context<'_> {
    /// Gets ready to make packets from `input`, negotiating again if anything has changed.
    #[inline]
    pub fn prepare<F: Format>(
        &mut self,
        format: &F,
        state: &mut F::State,
        input: &gst::Buffer,
    ) -> Result<(), Interrupted> {
        // An agreement can itself change the limits, through `maxptime` and new extensions, so it
        // may take a second one.
        if self.sender.prepare(self.pay, self.control, input) || self.progress.agreements == 2 {
            self.progress.agreements = 0;
            return Ok(());
        }
        self.progress.agreements += 1;
        self.negotiate(format, state);
        Err(Interrupted)
    }

    /// Queues the output caps, or the error for why there can be none.
    pub(super) fn negotiate<F: Format>(&mut self, format: &F, state: &mut F::State) {
        // The request stands until the receiver has accepted, so that a failure is tried again.
        self.control.renegotiate();
        let requests = self.control.requests();
        self.sender.renew_limits(self.pay);
        let session = &self.control.session;
        let request = session.request(format, self.pay, *self.sender.limits());
        gst::debug!(
            F::category(),
            obj = self.pay,
            "We are {:?}",
            request.direction
        );
        if self.control.hold.set(!request.direction.sends()) {
            format.resume(state, self);
        }
        let agreement = (session.check(self.pay)).and_then(|()| format.agree(state, self, request));
        // Packet times mean nothing to video.
        if agreement
            .as_ref()
            .is_ok_and(|agreed| agreed.description.media == "audio")
            && let Some(text) = self.sender.limits().wrong_unit()
            && self.sender.unit_warning.is_first()
        {
            self.outbox.warn(text);
        }
        let control = self.control.clone();
        self.outbox.then(move |pay: &RTPBasePayload| {
            (agreement.and_then(|agreement| agreement.announce(pay)))
                .map_err(|refusal| refusal.post(pay))?;
            control.meet(requests);
            Ok(())
        });
    }
}
