//! The GObject of every depayloader: its properties, state changes and virtual methods.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicI32, Ordering};

use gst::glib::translate::{IntoGlib, try_from_glib};
use gst::subclass::ElementMetadata;
use gst::{ClockTime, glib};
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::*;

use super::bindings::{self, BaseChain, PadHooks, Rtp};
use super::format::Format;
use super::packet::ReportedGap;
use super::properties::Properties;
use super::report::Counters;
use super::stream::{Element, Next, Stream};
use crate::base::counters::{self, CounterSet};
use crate::base::latency;
use crate::base::outbox::{Flow, Streaming};
use crate::base::pads::PadFlow;
use crate::base::properties::checked;

/// The flow of a packet that is to go out itself, when the base class has returned.
const IN_PLACE: gst::FlowSuccess = gst::FlowSuccess::CustomSuccess;

/// The depayloader of the format `F`. Implementing `ObjectSubclass` for it makes it an element.
#[derive(Default)]
pub struct Depayloader<F: Format> {
    format: F,
    properties: Properties,
    counters: Counters,
    base_chain: OnceLock<BaseChain>,
    stream: Streaming<Stream<F>>,
    /// What downstream made of the packet in hand. The base class has no way to return that.
    flow: AtomicI32,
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
    /// Lets `work` change the stream, and then sends what it has queued.
    #[inline(always)]
    fn run<T>(&self, work: impl FnOnce(&mut Stream<F>, &Element<F>) -> T) -> (Option<T>, Flow) {
        let obj = self.obj();
        let depay: &RTPBaseDepayload = obj.upcast_ref();
        let push = |buffer: gst::Buffer| depay.src_pad().push(buffer).map(drop);
        (self.stream).run(depay.upcast_ref(), push, |stream, outbox| {
            let element = Element {
                depay,
                format: &self.format,
                outbox,
                properties: &self.properties,
                counters: &self.counters,
            };
            work(stream, &element)
        })
    }

    /// Like [`run`](Self::run), where there is no flow to return. The next packet will run into
    /// the same error.
    fn between_packets<T>(&self, work: impl FnOnce(&mut Stream<F>, &Element<F>) -> T) -> Option<T> {
        self.run(work).0
    }

    fn negotiate(&self) -> Flow {
        // Downstream may refuse what was held under the old caps, and still take the new.
        self.between_packets(Stream::prepare_negotiation);
        while self.between_packets(Stream::negotiate).transpose()? == Some(true) {}
        Ok(())
    }

    #[inline(always)]
    fn receive(&self, buffer: gst::Buffer) -> PadFlow {
        if self.obj().src_pad().needs_reconfigure() {
            self.negotiate()?;
        }
        let mut is_timing_push = false;
        let flow = self.deliver(|stream, element| {
            let next = stream.push(element, buffer);
            is_timing_push = stream.arrivals.is_timing_push();
            next
        });
        if is_timing_push {
            self.between_packets(|stream, element| stream.arrivals.note_return(element.depay));
        }
        flow.map(|()| gst::FlowSuccess::Ok)
    }

    /// Sends on what `start` returns, and then all else that the receiver has ready. After an error
    /// only events go on.
    #[inline(always)]
    fn deliver(&self, start: impl FnOnce(&mut Stream<F>, &Element<F>) -> Option<Next>) -> Flow {
        let (next, mut flow) = self
            .run(|stream, element| Some((start(stream, element)?, stream.receiver.has_ready())));
        let mut next = next.flatten();
        while let Some((item, has_more)) = next.take() {
            flow = match item {
                Next::Packet(packet) => flow.and_then(|()| self.chain_to_base(packet)),
                Next::Renumbered(packet) => flow.and_then(|()| {
                    self.chain_to_base(bindings::sequence_reset(&packet))?;
                    self.chain_to_base(packet)
                }),
                Next::Event(event) => {
                    self.handle_event_in_turn(event);
                    flow
                }
            };
            if has_more {
                let (following, sent) = self.poll();
                (next, flow) = (following.flatten(), flow.and(sent));
            }
        }
        flow
    }

    /// The next thing that the receiver has ready, and whether there is more.
    #[inline(never)]
    fn poll(&self) -> (Option<Option<(Next, bool)>>, Flow) {
        self.run(|stream, element| Some((stream.next(element)?, stream.receiver.has_ready())))
    }

    /// Acts on a serialized event that no packet is ahead of.
    fn handle_event_in_turn(&self, event: gst::Event) -> bool {
        let is_for_base =
            self.between_packets(|stream, element| stream.handle_event(element, &event));
        is_for_base == Some(false) || self.parent_handle_event(without_bad_speed(event))
    }

    #[inline]
    fn chain_to_base(&self, packet: gst::Buffer) -> Flow {
        let chain = self.base_chain.get().ok_or(gst::FlowError::Error)?;
        let kept = F::PUSHES_IN_PLACE.then(|| packet.clone());
        let own = chain.call(self.obj().upcast_ref(), packet);
        let flow = self.flow.load(Ordering::Relaxed);
        self.flow.store(gst::ffi::GST_FLOW_OK, Ordering::Relaxed);
        // SAFETY: the value was made from a flow.
        match (unsafe { try_from_glib(flow) }?, kept) {
            (IN_PLACE, Some(packet)) => {
                self.run(|stream, element| stream.push_in_place(element, packet))
                    .1
            }
            _ => own.map(drop),
        }
    }

    fn all_counters(&self) -> Vec<counters::Named<'_>> {
        [self.counters.named(), self.format.counters().named()].concat()
    }
}

impl<F: Format> PadHooks for Depayloader<F>
where
    Self: ObjectSubclass<Type: DepayloaderType>,
{
    fn chain(element: Option<&gst::Object>, buffer: gst::Buffer) -> PadFlow {
        let depay =
            element.and_then(|element| element.downcast_ref::<<Self as ObjectSubclass>::Type>());
        let depay = depay.ok_or(gst::FlowError::Flushing)?;
        let imp = Self::from_obj(depay);
        imp.catch_panic(|| Err(gst::FlowError::Error), |imp| imp.receive(buffer))
    }

    fn latency(element: Option<&gst::Object>) -> ClockTime {
        Self::catch_panic_pad_function(element, ClockTime::default, |imp| {
            imp.format.latency() + imp.properties.latency()
        })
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
        specs.extend(Properties::param_specs());
        specs.push(counters::param_spec(
            &[Counters::NAMES, F::Counters::NAMES].concat(),
        ));
        specs.leak()
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        if let Some(property) = self.properties.find(spec.name()) {
            let latency = self.properties.latency();
            property.store(checked(value), Ordering::Relaxed);
            if self.properties.latency() != latency {
                latency::announce_change(self.obj().upcast_ref());
            }
        } else {
            (self.format).set_property(self.obj().upcast_ref(), spec.name(), value);
        }
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        match (spec.name(), self.properties.find(spec.name())) {
            (_, Some(property)) => property.load(Ordering::Relaxed).to_value(),
            ("counters", _) => counters::to_value(&self.all_counters()),
            (name, _) => self.format.property(name),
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
        self.base_chain
            .get_or_init(|| bindings::install::<Self>(depay));
        self.properties.copy_max_reorder(depay);
        obj.connect_notify(Some("max-reorder"), |depay, _| {
            Self::from_obj(depay)
                .properties
                .copy_max_reorder(depay.upcast_ref());
        });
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
            self.stream.reset();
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
        self.between_packets(|stream, element| stream.set_caps(element, caps))
            .transpose()
            .map_err(|refusal| refusal.post_for_caps(&*self.obj()))?;
        (self.negotiate()).map_err(|flow| gst::loggable_error!(F::category(), "No caps: {flow}"))
    }

    #[inline(always)]
    fn process_rtp_packet(&self, packet: &Rtp) -> Option<gst::Buffer> {
        let (is_in_place, flow) = self.run(|stream, element| {
            stream.process(element, packet);
            stream.sent.in_place.is_some()
        });
        let success = if is_in_place == Some(true) {
            IN_PLACE
        } else {
            gst::FlowSuccess::Ok
        };
        let flow = gst::FlowReturn::from(flow.map(|()| success));
        self.flow.store(flow.into_glib(), Ordering::Relaxed);
        None
    }

    fn packet_lost(&self, event: &gst::EventRef) -> bool {
        self.between_packets(Stream::note_lost_packet);
        if let Some(gap) = ReportedGap::of_lost_packet(event) {
            self.between_packets(|stream, element| stream.handle_gap(element, gap));
        }
        true
    }

    fn handle_event(&self, event: gst::Event) -> bool {
        // Events that are not serialized, such as a flush start, come from another thread.
        if !event.is_serialized() || self.stream.is_cut_short_by(&event) {
            return self.parent_handle_event(event);
        }
        if event.type_() == gst::EventType::Eos && !self.obj().src_pad().has_current_caps() {
            // Autopluggers take a stream that ends without caps for an error.
            let _ = self.negotiate();
        }
        let is_queued = self.between_packets(|stream, element| stream.queue_event(element, &event));
        if event.type_() != gst::EventType::FlushStop {
            let _ = self.deliver(Stream::next);
        }
        is_queued == Some(true) || self.handle_event_in_turn(event)
    }
}

/// Takes a `play-speed` or `play-scale` that is no rate out of a caps event. The base class would put
/// it in its segment.
fn without_bad_speed(event: gst::Event) -> gst::Event {
    let gst::EventView::Caps(view) = event.view() else {
        return event;
    };
    let mut caps = view.caps_owned();
    for name in ["play-speed", "play-scale"] {
        let value = caps
            .structure(0)
            .and_then(|fields| fields.get::<f64>(name).ok());
        if value.is_some_and(|value| !value.is_normal()) {
            caps.make_mut()
                .iter_mut()
                .for_each(|fields| fields.remove_field(name));
        }
    }
    if *caps == *view.caps() {
        event
    } else {
        gst::event::Caps::new(&caps)
    }
}
