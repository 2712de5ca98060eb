//! The GObject of every depayloader: its properties, state changes and virtual methods.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicI32, Ordering};

use gst::glib::translate::{IntoGlib, try_from_glib};
use gst::subclass::ElementMetadata;
use gst::{ClockTime, glib};
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::*;

use super::bindings::{self, BaseChain, PadHooks, Rtp, needs_reconfigure};
use super::format::Format;
use super::packet::ReportedGap;
use super::receiver::{Element, Next, Receiver};
use super::shared::{Counters, REORDER_TIME, Shared};
use crate::base::counters::{self, CounterSet};
use crate::base::latency;
use crate::base::outbox::{Flow, Streaming};
use crate::base::pads::PadFlow;
use crate::base::properties::checked;

/// The depayloader of the format `F`. Implementing `ObjectSubclass` for it makes it an element.
#[derive(Default)]
pub struct Depayloader<F: Format> {
    format: F,
    shared: Shared,
    base_chain: OnceLock<BaseChain>,
    receiver: Streaming<Receiver<F>>,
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
    /// Lets `work` change the receiver, and then sends what it has queued.
    #[inline]
    fn run<T>(&self, work: impl FnOnce(&mut Receiver<F>, &Element<F>) -> T) -> (Option<T>, Flow) {
        let obj = self.obj();
        let depay: &RTPBaseDepayload = obj.upcast_ref();
        let push = |buffer: gst::Buffer| depay.src_pad().push(buffer).map(drop);
        (self.receiver).run(depay.upcast_ref(), push, |receiver, outbox| {
            let element = Element {
                depay,
                format: &self.format,
                outbox,
                shared: &self.shared,
            };
            work(receiver, &element)
        })
    }

    /// Like [`run`](Self::run), where there is no flow to return. The next packet will run into
    /// the same error.
    fn between_packets<T>(
        &self,
        work: impl FnOnce(&mut Receiver<F>, &Element<F>) -> T,
    ) -> Option<T> {
        self.run(work).0
    }

    fn negotiate(&self) -> Flow {
        // Downstream may refuse what was held under the old caps, and still take the new.
        self.between_packets(Receiver::prepare_negotiation);
        while self.between_packets(Receiver::negotiate).transpose()? == Some(true) {}
        Ok(())
    }

    /// Takes a packet from the intake through the base class, and then all that are ready after it.
    /// After an error the rest are dropped, and count as lost.
    fn deliver(&self, (next, mut flow): (Option<Option<Next>>, Flow)) -> Flow {
        let mut next = next.flatten();
        while let Some(Next { packet, has_more }) = next.take() {
            if flow.is_ok() {
                flow = self.chain_to_base(packet).map(drop);
            }
            if flow.is_err() {
                self.shared.set_short_cut(false);
            }
            if has_more {
                let (following, sent) = self.run(Receiver::next);
                (next, flow) = (following.flatten(), flow.and(sent));
            }
        }
        flow
    }

    #[inline]
    fn chain_to_base(&self, packet: gst::Buffer) -> PadFlow {
        let chain = self.base_chain.get().ok_or(gst::FlowError::Error)?;
        let own = chain.call(self.obj().upcast_ref(), packet);
        let flow = self.flow.load(Ordering::Relaxed);
        if flow == gst::ffi::GST_FLOW_OK {
            return own;
        }
        self.flow.store(gst::ffi::GST_FLOW_OK, Ordering::Relaxed);
        // SAFETY: the value was made from a flow.
        unsafe { try_from_glib(flow) }
    }

    fn all_counters(&self) -> Vec<counters::Named<'_>> {
        [self.shared.counters.named(), self.format.counters().named()].concat()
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
        if !needs_reconfigure(depay.upcast_ref()) && imp.shared.has_short_cut() {
            return imp.chain_to_base(buffer);
        }
        let on_panic = || Err(gst::FlowError::Error);
        imp.catch_panic(on_panic, |imp| {
            if needs_reconfigure(imp.obj().upcast_ref()) {
                imp.negotiate()?;
            }
            imp.deliver(imp.run(|receiver, element| receiver.take_in(element, buffer)))?;
            Ok(gst::FlowSuccess::Ok)
        })
    }

    fn latency(element: Option<&gst::Object>) -> ClockTime {
        Self::catch_panic_pad_function(element, ClockTime::default, |imp| {
            imp.format.latency() + ClockTime::from_nseconds(imp.shared.reorder_time(false))
        })
    }

    fn follow_latency(element: Option<&gst::Object>, latency: ClockTime) {
        Self::catch_panic_pad_function(element, Default::default, |imp| {
            let obj = imp.obj();
            imp.shared.audience.follow_latency(obj.src_pad(), latency);
        });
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
        specs.push(Shared::param_spec());
        specs.push(counters::param_spec(
            &[Counters::NAMES, F::Counters::NAMES].concat(),
        ));
        specs.leak()
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        if spec.name() == REORDER_TIME {
            self.shared.set_reorder_time(checked(value));
            latency::announce_change(self.obj().upcast_ref());
        } else {
            (self.format).set_property(self.obj().upcast_ref(), spec.name(), value);
        }
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        match spec.name() {
            "counters" => counters::to_value(&self.all_counters()),
            REORDER_TIME => self.shared.stated_reorder_time().to_value(),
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
        self.base_chain
            .get_or_init(|| bindings::install::<Self>(depay));
        self.shared.copy_max_reorder(depay);
        obj.connect_notify(Some("max-reorder"), |depay, _| {
            Self::from_obj(depay)
                .shared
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
            self.shared.counters.reset();
            self.format.counters().reset();
        }
        let success = self.parent_change_state(transition)?;
        if transition == gst::StateChange::PausedToReady {
            self.receiver.reset();
            self.shared.set_short_cut(false);
            self.format.stop(self.obj().upcast_ref());
        }
        Ok(success)
    }

    /// The base class warns of every packet that is not RTP, with which a sender could flood the
    /// bus. They are counted, and only the first warning passes. Our own have another code.
    fn post_message(&self, message: gst::Message) -> bool {
        let is_repeat = matches!(message.view(), gst::MessageView::Warning(warning)
            if warning.error().matches(gst::StreamError::Decode)
                && !self.shared.counters.invalid_packets.add(1));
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
            .transpose()
            .map_err(|refusal| refusal.post_for_caps(&*self.obj()))?;
        (self.negotiate()).map_err(|flow| gst::loggable_error!(F::category(), "No caps: {flow}"))
    }

    fn process_rtp_packet(&self, packet: &Rtp) -> Option<gst::Buffer> {
        if let (_, Err(error)) = self.run(|receiver, element| receiver.receive(element, packet)) {
            self.flow.store(error.into_glib(), Ordering::Relaxed);
        }
        None
    }

    fn packet_lost(&self, event: &gst::EventRef) -> bool {
        self.between_packets(Receiver::note_lost_packet);
        if let Some(gap) = ReportedGap::of_lost_packet(event) {
            self.between_packets(|receiver, element| receiver.handle_gap(element, gap));
        }
        true
    }

    fn handle_event(&self, event: gst::Event) -> bool {
        // Events that are not serialized, such as a flush start, come from another thread.
        if !event.is_serialized() || self.receiver.is_cut_short_by(&event) {
            return self.parent_handle_event(event);
        }
        if event.type_() == gst::EventType::Eos && !self.obj().src_pad().has_current_caps() {
            // Autopluggers take a stream that ends without caps for an error.
            let _ = self.negotiate();
        }
        let _ = self.deliver(self.run(|receiver, element| receiver.make_way(element, &event)));
        let is_for_base =
            self.between_packets(|receiver, element| receiver.handle_event(element, &event));
        is_for_base == Some(false) || self.parent_handle_event(event)
    }
}
