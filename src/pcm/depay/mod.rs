//! `rtpL24depay`, `rtpL20depay` and `rtpDAT12depay`: raw audio out of RTP packets (RFC 3190).
//!
//! ```sh
//! gst-launch-1.0 udpsrc address=127.0.0.1 port=5004 \
//!     caps="application/x-rtp,media=audio,encoding-name=L24,clock-rate=48000,channels=2" \
//!     ! rtpjitterbuffer ! rsrtpL24depay fill-gaps=true ! audioconvert ! autoaudiosink
//! ```

mod negotiation;
mod settings;
mod stream;

use std::marker::PhantomData;
use std::sync::Mutex;

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::{Kind, PerKind, caps, description};
use crate::base::AUTHOR;
use crate::base::counters::counters;
use crate::base::depay::{self as depayloading, Packet, passes_flood_guard};
use crate::base::pads::pad_templates;
use crate::base::parameters::Parameters;
use crate::base::refusal::{Refusal, warn};
use crate::base::sync::lock;
use negotiation::{Decoder, Source};
use settings::Settings;
use stream::Stream;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "rtppcmdepay",
        gst::DebugColorFlags::empty(),
        Some("RTP L24, L20 and DAT12 depayloaders"),
    )
});

counters! {
    invalid_packets: "invalid-packets",
    dropped_packets: "dropped-packets",
    trimmed_packets: "trimmed-packets",
    inserted_frames: "inserted-frames",
    unfilled_gaps: "unfilled-gaps",
}

#[derive(Debug, Default)]
struct State {
    source: Option<Source>,
    decoder: Option<Decoder>,
    stream: Stream,
}

#[derive(Default)]
pub struct PcmDepay<K> {
    settings: Mutex<Settings>,
    state: Mutex<State>,
    counters: Counters,
    kind: PhantomData<K>,
}

impl<K> PcmDepay<K> {
    fn negotiate(&self, depay: &RTPBaseDepayload, state: &mut State) -> Result<(), Refusal> {
        // The mark also stands for changed settings, so it is cleared before they are read.
        depay.src_pad().check_reconfigure();
        let settings = *lock(&self.settings);
        if let Some(source) = &state.source {
            gst::debug!(CAT, obj = depay, "Negotiating {source:?} with {settings:?}");
            state.decoder = Some(source.negotiate(depay, settings, state.decoder.take())?);
        }
        Ok(())
    }
}

impl<K: Kind> ObjectImpl for PcmDepay<K>
where
    Self: ObjectSubclass<Type = K::Depay>,
{
    fn properties() -> &'static [glib::ParamSpec] {
        static SPECS: PerKind<Vec<glib::ParamSpec>> = PerKind::new();
        SPECS.get::<K>(|encoding| {
            [
                Settings::param_specs(encoding),
                vec![Counters::param_spec()],
            ]
            .concat()
        })
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        lock(&self.settings).set(spec.name(), value);
        self.obj().src_pad().mark_reconfigure();
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        match spec.name() {
            "counters" => self.counters.to_value(),
            name => lock(&self.settings).get(name),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        depayloading::accept_incomplete_caps(self.obj().upcast_ref());
    }
}

impl<K: Kind> GstObjectImpl for PcmDepay<K> where Self: ObjectSubclass<Type = K::Depay> {}

impl<K: Kind> ElementImpl for PcmDepay<K>
where
    Self: ObjectSubclass<Type = K::Depay>,
{
    fn metadata() -> Option<&'static ElementMetadata> {
        static METADATA: PerKind<ElementMetadata> = PerKind::new();
        Some(METADATA.get::<K>(|encoding| {
            ElementMetadata::new(
                &format!("RTP {} audio depayloader", encoding.name()),
                "Codec/Depayloader/Network/RTP",
                &format!("Receives {} from RTP packets", description(encoding)),
                AUTHOR,
            )
        }))
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: PerKind<Vec<gst::PadTemplate>> = PerKind::new();
        TEMPLATES.get::<K>(|encoding| {
            pad_templates(
                &caps::rtp_template(encoding).into(),
                &caps::raw_template(encoding).into(),
            )
        })
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        if transition == gst::StateChange::ReadyToPaused {
            self.counters.reset();
            *lock(&self.state) = State::default();
        }
        self.parent_change_state(transition)
    }

    fn post_message(&self, message: gst::Message) -> bool {
        !passes_flood_guard(&message, &self.counters.invalid_packets)
            || self.parent_post_message(message)
    }
}

impl<K: Kind> RTPBaseDepayloadImpl for PcmDepay<K>
where
    Self: ObjectSubclass<Type = K::Depay>,
{
    fn set_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        let obj = self.obj();
        let depay: &RTPBaseDepayload = obj.upcast_ref();
        let state = &mut *lock(&self.state);
        let source = Source::of(K::ENCODING, &Parameters::of_caps(caps))
            .map_err(|refusal| refusal.post_for_caps(depay))?;
        depayloading::set_clock_rate(depay, source.rate);
        if state.source.as_ref() != Some(&source) {
            if let Some(doubt) = source.doubt() {
                warn(depay, &doubt);
            }
            *state = State {
                source: Some(source),
                ..State::default()
            };
        }
        self.negotiate(depay, state)
            .map_err(|refusal| refusal.post_for_caps(depay))
    }

    fn process_rtp_packet(&self, packet: &Packet) -> Option<gst::Buffer> {
        let obj = self.obj();
        let depay: &RTPBaseDepayload = obj.upcast_ref();
        let state = &mut *lock(&self.state);
        if depayloading::needs_reconfigure(depay) {
            let had_output = state.decoder.is_some();
            if let Err(refusal) = self.negotiate(depay, state)
                && had_output
            {
                let _ = refusal.post(depay);
            }
        }
        state
            .stream
            .process(depay, state.decoder.as_mut()?, &self.counters, packet)
    }

    fn packet_lost(&self, event: &gst::EventRef) -> bool {
        // Silence will cover the time that a gap event would.
        lock(&self.settings).fill_gaps || self.parent_packet_lost(event)
    }

    fn handle_event(&self, event: gst::Event) -> bool {
        match event.type_() {
            gst::EventType::FlushStop => lock(&self.state).stream = Stream::default(),
            gst::EventType::Gap => depayloading::prepare_for_gap(self.obj().upcast_ref()),
            _ => {}
        }
        self.parent_handle_event(event)
    }
}
