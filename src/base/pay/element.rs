//! The life cycle of every payloader: state changes, caps, events and reconfiguration.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::*;

use super::control::Control;
use super::format::{Context, Effect, Flow, Format, Gap, Negotiate};
use super::sender::Sender;
use crate::base::counters::{self, CounterSet};
use crate::base::gaps::read_gap;
use crate::base::pads::filtered;
use crate::base::refusal::Refusal;
use crate::base::sync::lock;

/// The payloader of the format `F`. Implementing `ObjectSubclass` for it makes it an element.
#[derive(Default)]
pub struct Payloader<F: Format> {
    format: F,
    control: Arc<Control>,
    streaming: Mutex<(F::State, Sender)>,
    /// A call of [`Format::idle`] is waiting for its turn.
    is_waking: AtomicBool,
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
    fn with_state<T>(&self, action: impl FnOnce(&mut F::State, &mut Context) -> T) -> T {
        let pay = self.obj();
        let (state, sender) = &mut *lock(&self.streaming);
        let mut context = Context {
            pay: pay.upcast_ref(),
            control: &self.control,
            sender,
        };
        action(state, &mut context)
    }

    /// Logs a failure to push outside the chain function, where there is no flow to return. The
    /// next buffer will run into the same error.
    fn log_failure(&self, flow: Flow) {
        if let Err(flow) = flow {
            gst::debug!(F::category(), imp = self, "Could not send: {flow}");
        }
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
            imp.log_failure(imp.with_state(|state, context| imp.format.idle(state, context)));
        });
    }

    /// Takes a serialized event, and returns the one to forward.
    fn follow_event(
        &self,
        state: &mut F::State,
        context: &mut Context,
        event: gst::Event,
    ) -> gst::Event {
        use gst::EventView::{Eos, FlushStop, Gap, Segment, SegmentDone};
        let is_live = self.format.is_live();
        self.log_failure(match event.view() {
            Eos(_) => self.format.drain(state, context),
            SegmentDone(_) | Segment(_) if !is_live => self.format.drain(state, context),
            Gap(gap) => self.follow_gap(state, context, gap),
            _ => Ok(()),
        });
        match event.view() {
            FlushStop(_) => {
                self.format.flush(state);
                self.control.live.set_flushing(false);
            }
            Segment(segment) => {
                if !is_live {
                    self.format.flush(state);
                }
                // A reconfigure event that arrives during a flush marks the pad without reaching us.
                if context.pay.src_pad().check_reconfigure() {
                    self.control.renegotiate();
                }
                return context.sender.follow_segment(context.pay, segment, is_live);
            }
            _ => {}
        }
        event
    }

    fn follow_gap(
        &self,
        state: &mut F::State,
        context: &mut Context,
        gap: &gst::event::Gap,
    ) -> Flow {
        // Negotiation that was put off cannot wait longer: a gap must come after caps.
        let pay = context.pay;
        if pay.sink_pad().has_current_caps() && !pay.src_pad().has_current_caps() {
            (context.negotiate(&self.format, state)).map_err(|refusal| refusal.post(pay))?;
        }
        let playback = context.sender.playback();
        let (mut start, end, is_loss) = read_gap(gap);
        let duration = end - start;
        if playback.is_mirrored() {
            start = playback.mirror(start, duration);
        }
        let gap = Gap {
            start,
            end: start.saturating_add(duration),
            is_loss,
        };
        self.format.gap(state, context, gap)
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
        specs.push(counters::param_spec(F::Counters::NAMES));
        specs.leak()
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        let pay = self.obj();
        match (self.format).set_property(pay.upcast_ref(), spec.name(), value) {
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
        match spec.name() {
            "counters" => counters::to_value(&self.format.counters().named()),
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
        let live = &self.control.live;
        match transition {
            ReadyToPaused => {
                self.format.counters().reset();
                live.set_flushing(false);
            }
            PausedToPlaying => live.set_playing(true),
            PlayingToPaused => live.set_playing(false),
            // Stopping waits for the streaming thread, which may be waiting to play.
            PausedToReady => live.set_flushing(true),
            _ => {}
        }
        let success = self.parent_change_state(transition)?;
        match transition {
            ReadyToPaused | PlayingToPaused if self.format.is_live() => {
                return Ok(gst::StateChangeSuccess::NoPreroll);
            }
            PausedToReady => *lock(&self.streaming) = Default::default(),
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
        match self.format.offer(self.obj().upcast_ref()) {
            Some(offer) => filtered(offer, filter),
            None => self.parent_caps(pad, filter),
        }
    }

    fn set_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        self.with_state(|state, context| {
            match self.format.set_caps(state, context, caps)? {
                Negotiate::Now => context.negotiate(&self.format, state)?,
                Negotiate::BeforeNextPacket => self.control.renegotiate(),
            }
            Ok(())
        })
        .map_err(|refusal: Refusal| refusal.post_for_caps(&*self.obj()))
    }

    fn handle_buffer(&self, mut buffer: gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        self.with_state(|state, context| {
            let playback = context.sender.playback();
            if playback.is_mirrored() {
                let duration = self.format.duration_of(state, &buffer);
                let time = buffer.pts().or(buffer.dts());
                (buffer.make_mut()).set_pts(time.map(|time| playback.mirror(time, duration)));
            }
            self.format.handle_buffer(state, context, &buffer)
        })?;
        Ok(gst::FlowSuccess::Ok)
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        if self.starts_untyped_bytes(&event) {
            let _ = Refusal(F::UNTYPED_INPUT.into()).post(&*self.obj());
            // The event counts as handled, since a refused sticky event would come back with every
            // buffer.
            return true;
        }
        if event.type_() == gst::EventType::FlushStart {
            self.control.live.set_flushing(true);
        }
        if !event.is_serialized() {
            return self.parent_sink_event(event);
        }
        let event = self.with_state(|state, context| self.follow_event(state, context, event));
        self.parent_sink_event(event)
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
