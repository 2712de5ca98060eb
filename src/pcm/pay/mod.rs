//! `rtpL24pay`, `rtpL20pay` and `rtpDAT12pay`: raw audio into RTP packets (RFC 3190).
//!
//! ```sh
//! gst-launch-1.0 audiotestsrc num-buffers=50 ! audio/x-raw,rate=48000,channels=2 \
//!     ! rsrtpL24pay min-ptime=1000000 max-ptime=1000000 ! udpsink host=127.0.0.1 port=5004
//! ```

mod negotiation;
mod settings;
mod stream;

use std::marker::PhantomData;
use std::sync::{Arc, Mutex, Once};

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::{Kind, PerKind, caps, description};
use crate::base::AUTHOR;
use crate::base::buffers::map_input;
use crate::base::counters::counters;
use crate::base::pads::{filtered, pad_templates};
use crate::base::pay::limits::Limits;
use crate::base::pay::peer::{Agreement, dynamic_payload_types};
use crate::base::pay::sender::{Control, Sender, starts_untyped_bytes};
use crate::base::refusal::{Refusal, warn};
use crate::base::sync::lock;
use negotiation::{Input, Plan};
use settings::Settings;
use stream::{Output, Stream};

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "rtppcmpay",
        gst::DebugColorFlags::empty(),
        Some("RTP L24, L20 and DAT12 payloaders"),
    )
});

counters! {
    dropped_bytes: "dropped-bytes",
    concealed_samples: "concealed-samples",
}

#[derive(Debug, Default)]
struct State {
    sender: Sender,
    input: Option<Input>,
    plan: Option<Plan>,
    stream: Stream,
    warned_of_mtu: bool,
}

pub struct PcmPay<K> {
    settings: Mutex<Settings>,
    state: Mutex<State>,
    control: Arc<Control>,
    counters: Counters,
    list_probe: Once,
    kind: PhantomData<K>,
}

impl<K> Default for PcmPay<K> {
    fn default() -> Self {
        Self {
            settings: Mutex::default(),
            state: Mutex::default(),
            control: Arc::default(),
            counters: Counters::default(),
            list_probe: Once::new(),
            kind: PhantomData,
        }
    }
}

impl<K> PcmPay<K> {
    fn agree(
        &self,
        pay: &RTPBasePayload,
        input: Option<&Input>,
        plan: &mut Option<Plan>,
        limits: &Limits,
    ) -> Result<Agreement, Refusal> {
        let input = input.ok_or_else(untyped_input)?;
        let settings = lock(&self.settings).clone();
        let (agreed, agreement) = input.agree(pay, settings, limits)?;
        gst::debug!(
            CAT,
            obj = pay,
            "{} frames a packet of {input:?}",
            agreed.packet_frames
        );
        *plan = Some(agreed);
        Ok(agreement)
    }

    /// Runs `action` on the stream, if it is negotiated.
    fn with_stream(
        &self,
        pay: &RTPBasePayload,
        state: &mut State,
        action: impl FnOnce(&mut Stream, &Output) -> Result<(), gst::FlowError>,
    ) -> Result<(), gst::FlowError> {
        let (Some(input), Some(plan)) = (&state.input, &state.plan) else {
            return Ok(());
        };
        action(
            &mut state.stream,
            &Output {
                pay,
                sender: &state.sender,
                input,
                plan,
                counters: &self.counters,
            },
        )
    }

    /// An event has no flow return; the next buffer meets the same one.
    fn drain(&self, pay: &RTPBasePayload, state: &mut State) {
        if let Err(flow) = self.with_stream(pay, state, Stream::drain) {
            gst::debug!(CAT, obj = pay, "Could not send the remainder: {flow}");
        }
    }

    fn report_plan(&self, pay: &RTPBasePayload, state: &mut State) {
        let (Some(input), Some(plan)) = (&state.input, &state.plan) else {
            return;
        };
        self.control.set_latency(pay, plan.latency(input));
        if let Some(mtu) = plan.needed_mtu
            && !std::mem::replace(&mut state.warned_of_mtu, true)
        {
            let frames = plan.packet_frames;
            warn(
                pay,
                &format!(
                    "The packet time needs mtu={mtu}. Sending {frames} frames a packet instead."
                ),
            );
        }
    }
}

fn untyped_input() -> Refusal {
    Refusal("The input has no caps. Insert a parser such as rawaudioparse or wavparse.".into())
}

impl<K: Kind> ObjectImpl for PcmPay<K>
where
    Self: ObjectSubclass<Type = K::Pay>,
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
        let mut settings = lock(&self.settings);
        settings.set(spec.name(), value);
        if settings.buffer_list {
            // Any probe slows every push down, so only those who want lists get this one.
            self.list_probe
                .call_once(|| stream::time_packets_of_lists(self.obj().src_pad()));
        }
        self.control.renegotiate();
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        match spec.name() {
            "counters" => self.counters.to_value(),
            name => lock(&self.settings).get(name),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        self.control.attach(self.obj().upcast_ref());
    }
}

impl<K: Kind> GstObjectImpl for PcmPay<K> where Self: ObjectSubclass<Type = K::Pay> {}

impl<K: Kind> ElementImpl for PcmPay<K>
where
    Self: ObjectSubclass<Type = K::Pay>,
{
    fn metadata() -> Option<&'static ElementMetadata> {
        static METADATA: PerKind<ElementMetadata> = PerKind::new();
        Some(METADATA.get::<K>(|encoding| {
            ElementMetadata::new(
                &format!("RTP {} audio payloader", encoding.name()),
                "Codec/Payloader/Network/RTP",
                &format!("Sends {} in RTP packets", description(encoding)),
                AUTHOR,
            )
        }))
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: PerKind<Vec<gst::PadTemplate>> = PerKind::new();
        TEMPLATES.get::<K>(|encoding| {
            let mut rtp = caps::rtp_template(encoding);
            rtp.set("payload", dynamic_payload_types());
            pad_templates(&caps::raw_template(encoding).into(), &rtp.into())
        })
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        if transition == gst::StateChange::ReadyToPaused {
            self.counters.reset();
        }
        let success = self.parent_change_state(transition)?;
        if transition == gst::StateChange::PausedToReady {
            *lock(&self.state) = State::default();
        }
        Ok(success)
    }
}

impl<K: Kind> RTPBasePayloadImpl for PcmPay<K>
where
    Self: ObjectSubclass<Type = K::Pay>,
{
    fn caps(&self, _pad: &gst::Pad, filter: Option<&gst::Caps>) -> gst::Caps {
        let order = lock(&self.settings).channel_order.clone();
        filtered(
            negotiation::offer(self.obj().upcast_ref(), K::ENCODING, order.as_deref()),
            filter,
        )
    }

    fn set_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        let obj = self.obj();
        let pay: &RTPBasePayload = obj.upcast_ref();
        let state = &mut *lock(&self.state);
        let input = (caps.structure(0).ok_or_else(untyped_input))
            .and_then(|raw| Input::of(K::ENCODING, raw))
            .map_err(|refusal| refusal.post_for_caps(pay))?;
        if state.input.as_ref() != Some(&input) {
            self.drain(pay, state);
            (state.input, state.plan) = (Some(input), None);
        }
        (state.sender)
            .negotiate(pay, &self.control, |limits| {
                self.agree(pay, state.input.as_ref(), &mut state.plan, limits)
            })
            .map_err(|refusal| refusal.post_for_caps(pay))?;
        self.report_plan(pay, state);
        Ok(())
    }

    fn handle_buffer(&self, buffer: gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        let obj = self.obj();
        let pay: &RTPBasePayload = obj.upcast_ref();
        let state = &mut *lock(&self.state);
        let renegotiated = state
            .sender
            .prepare(pay, &self.control, &buffer, |limits| {
                self.agree(pay, state.input.as_ref(), &mut state.plan, limits)
            })?;
        if renegotiated {
            self.report_plan(pay, state);
        }
        let raw = map_input(pay, &buffer)?;
        self.with_stream(pay, state, |stream, output| {
            stream.push(output, &buffer, &raw)
        })?;
        Ok(gst::FlowSuccess::Ok)
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        let obj = self.obj();
        let pay: &RTPBasePayload = obj.upcast_ref();
        if starts_untyped_bytes(pay, &event) {
            let _ = untyped_input().post(pay);
            return true;
        }
        if !event.is_serialized() {
            return self.parent_sink_event(event);
        }
        let mut state = lock(&self.state);
        match event.view() {
            gst::EventView::FlushStop(_) => state.stream.restart(),
            gst::EventView::Eos(_) | gst::EventView::SegmentDone(_) => self.drain(pay, &mut state),
            gst::EventView::Segment(_) => {
                self.drain(pay, &mut state);
                state.stream.restart();
            }
            gst::EventView::Gap(gap) => {
                self.drain(pay, &mut state);
                let (start, duration) = gap.get();
                state
                    .stream
                    .gap_until(start.saturating_add(duration.unwrap_or_default()));
            }
            _ => {}
        }
        let event = state.sender.follow(pay, &self.control, event);
        drop(state);
        self.parent_sink_event(event)
    }

    fn src_event(&self, event: gst::Event) -> bool {
        self.control
            .take_over_reconfigure(self.obj().upcast_ref(), &event);
        self.parent_src_event(event)
    }
}
