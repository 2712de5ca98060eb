//! The GObject of every depayloader: its properties, state changes and virtual methods.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::subclass::ElementMetadata;
use gst::{ClockTime, glib};
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::*;

use super::bindings::{self, Flow, PadHooks, Rtp, needs_reconfigure};
use super::format::Format;
use super::packet::ReportedGap;
use super::receiver::{Element, Receiver};
use crate::base::counters::{self, CounterSet};
use crate::base::sync::lock;

counters::counters! {
    invalid_packets: "invalid-packets",
    foreign_packets: "foreign-packets",
}

/// The depayloader of the format `F`. Implementing `ObjectSubclass` for it makes it an element.
#[derive(Default)]
pub struct Depayloader<F: Format> {
    format: F,
    counters: Counters,
    receiver: Mutex<Receiver<F>>,
    /// Whether the receiver holds a flow error for upstream. Reading this instead saves a lock on
    /// each packet.
    has_error: AtomicBool,
}

/// The GObject type of a depayloader.
pub trait DepayloaderType:
    IsA<RTPBaseDepayload> + IsA<gst::Element> + IsA<gst::Object> + IsA<glib::Object>
{
}

impl<T: IsA<RTPBaseDepayload> + IsA<gst::Element> + IsA<gst::Object> + IsA<glib::Object>>
    DepayloaderType for T
{
}

impl<F: Format> Depayloader<F>
where
    Self: ObjectSubclass<Type: DepayloaderType>,
{
    fn with_receiver<T>(&self, action: impl FnOnce(&mut Receiver<F>, &Element<F>) -> T) -> T {
        let depay = self.obj();
        let element = Element {
            depay: depay.upcast_ref(),
            format: &self.format,
            foreign_packets: &self.counters.foreign_packets,
        };
        action(&mut lock(&self.receiver), &element)
    }

    /// Runs `action` for an event. An event cannot return a flow error, so any is discarded: the
    /// next packet will run into it again.
    fn between_packets<T>(&self, action: impl FnOnce(&mut Receiver<F>, &Element<F>) -> T) -> T {
        self.with_receiver(|receiver, element| {
            let result = action(receiver, element);
            receiver.sent.error = None;
            result
        })
    }

    fn all_counters(&self) -> Vec<counters::Named<'_>> {
        [self.counters.named(), self.format.counters().named()].concat()
    }
}

impl<F: Format> PadHooks for Depayloader<F>
where
    Self: ObjectSubclass<Type: DepayloaderType>,
{
    fn around_chain(element: &gst::Object, chain: impl FnOnce() -> Flow) -> Flow {
        let Some(depay) = element.downcast_ref::<<Self as ObjectSubclass>::Type>() else {
            return chain();
        };
        let imp = Self::from_obj(depay);
        if needs_reconfigure(depay.upcast_ref()) {
            let on_panic = || Err(gst::FlowError::Error);
            imp.catch_panic(on_panic, |imp| imp.with_receiver(Receiver::renegotiate))?;
        }
        let flow = chain();
        if !imp.has_error.load(Ordering::Relaxed) {
            return flow;
        }
        imp.has_error.store(false, Ordering::Relaxed);
        lock(&imp.receiver).sent.error.take().map_or(flow, Err)
    }

    fn latency(element: &gst::Object) -> ClockTime {
        Self::catch_panic_pad_function(
            Some(element),
            || ClockTime::ZERO,
            |imp| imp.format.latency(),
        )
    }
}

// GObject asks for class data once for each type, and keeps it. So it is leaked, since a static in
// a generic function would be shared by all formats.
impl<F: Format> ObjectImpl for Depayloader<F>
where
    Self: ObjectSubclass<Type: DepayloaderType>,
{
    fn properties() -> &'static [glib::ParamSpec] {
        let mut specs = F::properties();
        specs.push(counters::param_spec(
            &[Counters::NAMES, F::Counters::NAMES].concat(),
        ));
        specs.leak()
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        (self.format).set_property(self.obj().upcast_ref(), spec.name(), value);
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        match spec.name() {
            "counters" => counters::to_value(&self.all_counters()),
            name => self.format.property(name),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        let obj = self.obj();
        let depay: &RTPBaseDepayload = obj.upcast_ref();
        // With these flags, caps that lack a field reach `set_caps`, which can do without the field
        // or name it in an error.
        (depay.sink_pad())
            .set_pad_flags(gst::PadFlags::ACCEPT_TEMPLATE | gst::PadFlags::ACCEPT_INTERSECT);
        bindings::install::<Self>(depay);
        self.format.constructed(depay);
    }
}

impl<F: Format> GstObjectImpl for Depayloader<F> where Self: ObjectSubclass<Type: DepayloaderType> {}

impl<F: Format> ElementImpl for Depayloader<F>
where
    Self: ObjectSubclass<Type: DepayloaderType>,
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
        // The counters are reset at the start, so that an application can read them after a stop.
        if transition == gst::StateChange::ReadyToPaused {
            self.counters.reset();
            self.format.counters().reset();
        }
        let success = self.parent_change_state(transition)?;
        if transition == gst::StateChange::PausedToReady {
            *lock(&self.receiver) = Receiver::default();
            self.format.stop(self.obj().upcast_ref());
        }
        Ok(success)
    }

    /// The base class warns of every packet that is not RTP, with which a sender could flood the
    /// bus. They are counted, and only the first warning passes. Our own have another code.
    fn post_message(&self, message: gst::Message) -> bool {
        let is_repeat = matches!(message.view(), gst::MessageView::Warning(warning)
            if warning.error().matches(gst::StreamError::Decode)
                && !self.counters.invalid_packets.add(1));
        is_repeat || self.parent_post_message(message)
    }
}

impl<F: Format> RTPBaseDepayloadImpl for Depayloader<F>
where
    Self: ObjectSubclass<Type: DepayloaderType>,
{
    fn set_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        gst::debug!(F::category(), imp = self, "Receiving {caps}");
        self.between_packets(|receiver, element| receiver.set_caps(element, caps))
            .map_err(|refusal| refusal.post_for_caps(&*self.obj()))
    }

    fn process_rtp_packet(&self, packet: &Rtp) -> Option<gst::Buffer> {
        self.with_receiver(|receiver, element| {
            receiver.receive(element, packet);
            self.has_error
                .store(receiver.sent.error.is_some(), Ordering::Relaxed);
        });
        None
    }

    fn packet_lost(&self, event: &gst::EventRef) -> bool {
        if let Some(gap) = ReportedGap::of_lost_packet(event) {
            self.between_packets(|receiver, element| receiver.handle_gap(element, gap));
        }
        true
    }

    fn handle_event(&self, event: gst::Event) -> bool {
        // Events that are not serialized, such as a flush start, come from another thread. They
        // must not wait for the receiver's lock, which a blocked streaming thread may hold.
        if !event.is_serialized() {
            return self.parent_handle_event(event);
        }
        self.between_packets(|receiver, element| receiver.handle_event(element, event))
            .is_none_or(|event| self.parent_handle_event(event))
    }
}
