//! The life cycle of every payloader: state changes, caps, events and reconfiguration.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::*;

use super::control::Control;
use super::format::{Context, Effect, Format, Headway, InputGap, Interrupted, Negotiate};
use super::hold::Hold;
use super::sender::Sender;
use super::session::Session;
use crate::base::counters::{self, CounterSet};
use crate::base::gaps::read_gap;
use crate::base::outbox::{Flow, Streaming};
use crate::base::pads::filtered;
use crate::base::pipeline;
use crate::base::properties::checked;
use crate::base::refusal::Refusal;

/// The payloader of the format `F`. Implementing `ObjectSubclass` for it makes it an element.
#[derive(Default)]
pub struct Payloader<F: Format> {
    format: F,
    control: Arc<Control>,
    streaming: Streaming<(F::State, Sender)>,
    /// A call of [`Format::idle`] is waiting for its turn.
    is_waking: AtomicBool,
    /// The element was in its pipeline when that started.
    is_from_the_start: AtomicBool,
}

/// The GObject type of a payloader.
pub trait PayloaderType:
    IsA<RTPBasePayload> + IsA<gst::Element> + IsA<gst::Object> + IsA<glib::Object>
{
}

impl<T: IsA<RTPBasePayload> + IsA<gst::Element> + IsA<gst::Object> + IsA<glib::Object>>
    PayloaderType for T
{
}

impl<F: Format> Payloader<F>
where
    Self: ObjectSubclass<Type: PayloaderType>,
{
    /// Lets `work` change the streaming state, and then sends what it has queued.
    #[inline]
    fn run<T>(
        &self,
        progress: &mut Headway,
        work: impl FnOnce(&mut F::State, &mut Context) -> T,
    ) -> (Option<T>, Flow) {
        let obj = self.obj();
        let pay: &RTPBasePayload = obj.upcast_ref();
        let push = |packet: gst::Buffer| self.control.hold.push(pay, packet);
        (self.streaming).run(pay.upcast_ref(), push, |(state, sender), outbox| {
            let mut context = Context {
                pay,
                control: &self.control,
                sender,
                outbox,
                progress,
            };
            work(state, &mut context)
        })
    }

    /// Like [`run`](Self::run), where there is no flow to return. The next buffer will run into the
    /// same error.
    fn between_buffers<T>(&self, work: impl FnOnce(&mut F::State, &mut Context) -> T) -> Option<T> {
        let (result, flow) = self.run(&mut Headway::default(), work);
        if let Err(flow) = flow {
            gst::debug!(F::category(), imp = self, "Could not send: {flow}");
        }
        result
    }

    /// Has [`Format::idle`] called from another thread, as soon as the stream lock is free.
    fn wake(&self) {
        if !self.obj().src_pad().has_current_caps() || self.is_waking.swap(true, Ordering::AcqRel) {
            return;
        }
        self.obj().call_async(|pay| {
            let _streaming = pay.sink_pad().stream_lock();
            let imp = Self::from_obj(pay);
            imp.is_waking.store(false, Ordering::Release);
            imp.between_buffers(|state, context| imp.format.idle(state, context));
        });
    }

    /// Takes a serialized event, and returns any other to forward in its place.
    fn follow_event(
        &self,
        state: &mut F::State,
        context: &mut Context,
        event: &gst::Event,
    ) -> Option<gst::Event> {
        use gst::EventView::{Eos, FlushStop, Gap, Segment, SegmentDone};
        let is_live = self.format.is_live();
        match event.view() {
            Eos(_) => self.format.drain(state, context),
            SegmentDone(_) if !is_live => self.format.drain(state, context),
            Gap(gap) => self.follow_gap(state, context, gap),
            FlushStop(_) => {
                gst::debug!(F::category(), imp = self, "Restarting after a flush");
                self.format.flush(state);
                self.control.departure.set_flushing(false);
            }
            Segment(segment) => {
                gst::debug!(F::category(), imp = self, "New {:?}", segment.segment());
                if !is_live {
                    self.format.drain(state, context);
                    self.format.flush(state);
                }
                // A reconfigure event that arrives during a flush marks the pad without reaching us.
                if context.pay.src_pad().check_reconfigure() {
                    self.control.renegotiate();
                }
                let forwarded = context.sender.follow_segment(context.pay, segment, is_live);
                self.control.hold.set_playback(context.sender.playback());
                return Some(forwarded);
            }
            _ => {}
        }
        None
    }

    fn follow_gap(&self, state: &mut F::State, context: &mut Context, gap: &gst::event::Gap) {
        // Negotiation that was put off cannot wait longer: a gap must come after caps.
        let pay = context.pay;
        if pay.sink_pad().has_current_caps() && !pay.src_pad().has_current_caps() {
            context.negotiate(&self.format, state);
        }
        let playback = context.sender.playback();
        let (mut start, end, is_loss) = read_gap(gap);
        let duration = end - start;
        if playback.is_mirrored() {
            start = playback.mirror(start, duration);
        }
        let gap = InputGap {
            start,
            end: start.saturating_add(duration),
            is_loss,
        };
        gst::debug!(F::category(), imp = self, "Gap event: {gap:?}");
        self.format.gap(state, context, gap);
    }

    fn set_remote_caps(&self, caps: Option<gst::Caps>) -> Effect {
        let (pay, session) = (self.obj(), &self.control.session);
        session.set_remote_caps(&self.format, pay.upcast_ref(), caps);
        // A hold starts at once. It ends with the next negotiation, when the new terms apply.
        if !session.direction(&self.format).sends() {
            self.control.hold.set(true);
        }
        pay.notify("local-caps");
        Effect::RenegotiateInput
    }

    /// Takes new input caps. The base class gets them without a frame rate, since it would write
    /// that over the `a-framerate` of the downstream caps, which would then refuse the stream.
    fn follow_caps(&self, event: &gst::event::Caps) -> bool {
        let session = &self.control.session;
        let mut caps = event.caps_owned();
        session.set_input(Some(caps.clone()));
        for fields in caps.make_mut().iter_mut() {
            fields.remove_field("framerate");
        }
        let is_accepted = self.parent_sink_event(gst::event::Caps::new(&caps));
        session.report_change(&self.format, self.obj().upcast_ref());
        is_accepted
    }

    /// Whether `event` shows that bytes of unknown type follow, as they do from a file source.
    fn starts_untyped_bytes(&self, event: &gst::Event) -> bool {
        matches!(event.view(), gst::EventView::Segment(event) if event.segment().format() == gst::Format::Bytes)
            && !self.obj().sink_pad().has_current_caps()
    }
}

// GObject asks for class data once for each type, and keeps it. So it is leaked, since a static in
// a generic function would be shared by all formats.
impl<F: Format> ObjectImpl for Payloader<F>
where
    Self: ObjectSubclass<Type: PayloaderType>,
{
    fn properties() -> &'static [glib::ParamSpec] {
        let mut specs = F::properties();
        specs.extend(Session::param_specs());
        specs.push(counters::param_spec(
            &[F::Counters::NAMES, &[Hold::COUNTER]].concat(),
        ));
        specs.leak()
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        let pay = self.obj();
        let effect = match spec.name() {
            "remote-caps" => self.set_remote_caps(checked(value)),
            name => self.format.set_property(pay.upcast_ref(), name, value),
        };
        match effect {
            Effect::Nothing => {}
            Effect::Renegotiate => self.control.renegotiate(),
            Effect::RenegotiateInput => {
                self.control.renegotiate();
                pay.sink_pad().push_event(gst::event::Reconfigure::new());
            }
            Effect::Wake => self.wake(),
        }
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        let session = &self.control.session;
        match spec.name() {
            "remote-caps" => session.remote_caps().into(),
            "local-caps" => session
                .local_caps(&self.format, self.obj().upcast_ref())
                .into(),
            "counters" => {
                let mut named = self.format.counters().named();
                named.push((Hold::COUNTER, &self.control.hold.packets));
                counters::to_value(&named)
            }
            name => self.format.property(name),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        self.format.constructed(self.obj().upcast_ref());
        self.control.attach(self.obj().upcast_ref());
    }
}

impl<F: Format> GstObjectImpl for Payloader<F> where Self: ObjectSubclass<Type: PayloaderType> {}

impl<F: Format> ElementImpl for Payloader<F>
where
    Self: ObjectSubclass<Type: PayloaderType>,
{
    fn metadata() -> Option<&'static ElementMetadata> {
        Some(Box::leak(Box::new(F::metadata())))
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        F::pad_templates().leak()
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        use gst::StateChange::{PausedToPlaying, PausedToReady, PlayingToPaused, ReadyToPaused};
        let departure = &self.control.departure;
        match transition {
            gst::StateChange::NullToReady => {
                let outermost = pipeline::outermost(&*self.obj());
                let is_starting = outermost.is::<gst::Pipeline>()
                    && outermost.current_state() == gst::State::Null;
                self.is_from_the_start.store(is_starting, Ordering::Relaxed);
            }
            ReadyToPaused => {
                self.format.counters().reset();
                self.control.hold.packets.reset();
                departure.late_warning.reset();
                departure.set_flushing(false);
            }
            PausedToPlaying => departure.set_playing(true),
            PlayingToPaused => departure.set_playing(false),
            // Stopping waits for the streaming thread, which may be waiting for a packet's time.
            PausedToReady => departure.set_flushing(true),
            _ => {}
        }
        let success = self.parent_change_state(transition)?;
        match transition {
            // A pipeline does not hear this answer from an element that joins it later, as a player's
            // sink does, and would wait for ever for a preroll that the bins in between have given up.
            ReadyToPaused | PlayingToPaused
                if self.format.is_live() && self.is_from_the_start.load(Ordering::Relaxed) =>
            {
                return Ok(gst::StateChangeSuccess::NoPreroll);
            }
            PausedToReady => {
                self.streaming.reset();
                self.control.session.set_input(None);
            }
            _ => {}
        }
        Ok(success)
    }
}

impl<F: Format> RTPBasePayloadImpl for Payloader<F>
where
    Self: ObjectSubclass<Type: PayloaderType>,
{
    fn caps(&self, pad: &gst::Pad, filter: Option<&gst::Caps>) -> gst::Caps {
        let remote = self.control.session.remote();
        match (self.format).input_caps(self.obj().upcast_ref(), remote.as_ref(), filter) {
            Some(caps) => filtered(caps, filter),
            None => self.parent_caps(pad, filter),
        }
    }

    fn set_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        let caps = &self.control.session.input().unwrap_or_else(|| caps.clone());
        // What is held under the old caps goes first, and downstream may refuse it and still take
        // the new.
        let when =
            self.between_buffers(|state, context| self.format.set_caps(state, context, caps));
        match when.transpose() {
            Err(refusal) => Err(refusal.post_for_caps(&*self.obj())),
            Ok(Some(Negotiate::Now)) => {
                let (_, flow) = self.run(&mut Headway::default(), |state, context| {
                    context.negotiate(&self.format, state);
                });
                flow.map_err(|flow| gst::loggable_error!(F::category(), "No agreement: {flow}"))
            }
            Ok(_) => {
                self.control.renegotiate();
                Ok(())
            }
        }
    }

    fn handle_buffer(&self, mut buffer: gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        let (mut progress, mut is_new) = (Headway::default(), true);
        loop {
            let (result, flow) = self.run(&mut progress, |state, context| {
                let playback = context.sender.playback();
                if std::mem::take(&mut is_new) && playback.is_mirrored() {
                    let duration = self.format.duration_of(state, &buffer);
                    let time = buffer.pts().or(buffer.dts());
                    (buffer.make_mut()).set_pts(time.map(|time| playback.mirror(time, duration)));
                }
                self.format.handle_buffer(state, context, &buffer)
            });
            flow?;
            if !matches!(result, Some(Err(Interrupted))) {
                return Ok(gst::FlowSuccess::Ok);
            }
        }
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        if self.starts_untyped_bytes(&event) {
            let _ = Refusal(F::UNTYPED_INPUT.into()).post(&*self.obj());
            // The event counts as handled, since a refused sticky event would come back with every
            // buffer.
            return true;
        }
        match event.view() {
            gst::EventView::Caps(caps) => return self.follow_caps(caps),
            gst::EventView::FlushStart(_) => self.control.departure.set_flushing(true),
            _ => {}
        }
        if !event.is_serialized() || self.streaming.is_cut_short_by(&event) {
            return self.parent_sink_event(event);
        }
        let other =
            self.between_buffers(|state, context| self.follow_event(state, context, &event));
        self.parent_sink_event(other.flatten().unwrap_or(event))
    }

    fn src_event(&self, event: gst::Event) -> bool {
        // A reconfigure event must lead to our own negotiation. The base class would answer it by
        // offering the old caps again, which fails if they repeat values that the receiver has
        // changed.
        if event.type_() == gst::EventType::Reconfigure {
            self.obj().src_pad().check_reconfigure();
            self.control.renegotiate();
        }
        self.parent_src_event(event)
    }
}
