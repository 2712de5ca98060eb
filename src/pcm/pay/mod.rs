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
use std::sync::{Mutex, Once};

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;
use once_cell::sync::Lazy;

use super::{Kind, PerKind, caps, description};
use crate::base::AUTHOR;
use crate::base::buffers::map_input;
use crate::base::counters::{CounterSet, counters};
use crate::base::pads::pad_templates;
use crate::base::pay::element::Payloader;
use crate::base::pay::format::{Context, Effect, Flow, Format, Gap, Negotiate};
use crate::base::pay::limits::Limits;
use crate::base::pay::peer::{Agreement, dynamic_payload_types};
use crate::base::refusal::{Refusal, warn};
use crate::base::sync::lock;
use crate::base::ticks::duration_of;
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

pub type PcmPay<K> = Payloader<Pcm<K>>;

#[derive(Debug, Default)]
pub struct State {
    input: Option<Input>,
    plan: Option<Plan>,
    stream: Stream,
    warned_of_mtu: bool,
}

pub struct Pcm<K> {
    settings: Mutex<Settings>,
    counters: Counters,
    list_probe: Once,
    kind: PhantomData<K>,
}

impl<K> Default for Pcm<K> {
    fn default() -> Self {
        Self {
            settings: Mutex::default(),
            counters: Counters::default(),
            list_probe: Once::new(),
            kind: PhantomData,
        }
    }
}

impl<K> Pcm<K> {
    /// Runs `action` on the stream, if it is negotiated.
    fn with_stream(
        &self,
        state: &mut State,
        context: &Context,
        action: impl FnOnce(&mut Stream, &Output) -> Flow,
    ) -> Flow {
        let (Some(input), Some(plan)) = (&state.input, &state.plan) else {
            return Ok(());
        };
        let output = Output {
            pay: context.pay,
            sender: context.sender,
            input,
            plan,
            counters: &self.counters,
        };
        action(&mut state.stream, &output)
    }
}

impl<K: Kind> Format for Pcm<K> {
    type State = State;

    const UNTYPED_INPUT: &str =
        "The input has no caps. Insert a parser such as rawaudioparse or wavparse.";

    fn category() -> gst::DebugCategory {
        *CAT
    }

    fn metadata() -> &'static ElementMetadata {
        static METADATA: PerKind<ElementMetadata> = PerKind::new();
        METADATA.get::<K>(|encoding| {
            ElementMetadata::new(
                &format!("RTP {} audio payloader", encoding.name()),
                "Codec/Payloader/Network/RTP",
                &format!("Sends {} in RTP packets", description(encoding)),
                AUTHOR,
            )
        })
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: PerKind<Vec<gst::PadTemplate>> = PerKind::new();
        TEMPLATES.get::<K>(|encoding| {
            let mut rtp = caps::rtp_template(encoding);
            rtp.set("payload", dynamic_payload_types());
            pad_templates(&caps::raw_template(encoding).into(), &rtp.into())
        })
    }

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

    fn set_property(&self, pay: &RTPBasePayload, name: &str, value: &glib::Value) -> Effect {
        let mut settings = lock(&self.settings);
        settings.set(name, value);
        if settings.buffer_list {
            // Any probe slows every push down, so only those who want lists get this one.
            self.list_probe
                .call_once(|| stream::time_packets_of_lists(pay.src_pad()));
        }
        Effect::Renegotiate
    }

    fn property(&self, name: &str) -> glib::Value {
        match name {
            "counters" => self.counters.to_value(),
            name => lock(&self.settings).get(name),
        }
    }

    fn reset_counters(&self) {
        self.counters.reset();
    }

    fn offer(&self, pay: &RTPBasePayload) -> Option<gst::Caps> {
        let order = lock(&self.settings).channel_order.clone();
        Some(negotiation::offer(pay, K::ENCODING, order.as_deref()))
    }

    fn set_caps(
        &self,
        state: &mut State,
        context: &Context,
        caps: &gst::Caps,
    ) -> Result<Negotiate, Refusal> {
        let raw = (caps.structure(0)).ok_or_else(|| Refusal(Self::UNTYPED_INPUT.into()))?;
        let input = Input::of(K::ENCODING, raw)?;
        if state.input.as_ref() != Some(&input) {
            // The next buffer will meet the same flow.
            let _ = self.drain(state, context);
            (state.input, state.plan) = (Some(input), None);
        }
        Ok(Negotiate::Now)
    }

    fn agree(
        &self,
        state: &mut State,
        pay: &RTPBasePayload,
        limits: &Limits,
    ) -> Result<Agreement, Refusal> {
        let input = (state.input.as_ref()).ok_or_else(|| Refusal(Self::UNTYPED_INPUT.into()))?;
        let settings = lock(&self.settings).clone();
        let (plan, agreement) = input.agree(pay, settings, limits)?;
        let frames = plan.packet_frames;
        gst::debug!(CAT, obj = pay, "{frames} frames a packet of {input:?}");
        state.plan = Some(plan);
        Ok(agreement)
    }

    fn negotiated(&self, state: &mut State, context: &Context) {
        let (Some(input), Some(plan)) = (&state.input, &state.plan) else {
            return;
        };
        context
            .control
            .set_latency(context.pay, plan.latency(input));
        if let Some(mtu) = plan.needed_mtu
            && !std::mem::replace(&mut state.warned_of_mtu, true)
        {
            let frames = plan.packet_frames;
            warn(
                context.pay,
                &format!(
                    "The packet time needs mtu={mtu}. Sending {frames} frames a packet instead."
                ),
            );
        }
    }

    fn duration_of(&self, state: &State, buffer: &gst::BufferRef) -> gst::ClockTime {
        let duration =
            |input: &Input| duration_of((buffer.size() / input.frame_size()) as u64, input.rate);
        state.input.as_ref().map(duration).unwrap_or_default()
    }

    fn handle_buffer(
        &self,
        state: &mut State,
        context: &mut Context,
        buffer: &gst::Buffer,
    ) -> Flow {
        context.prepare(self, state, buffer)?;
        let raw = map_input(context.pay, buffer)?;
        self.with_stream(state, context, |stream, output| {
            stream.push(output, buffer, &raw)
        })
    }

    fn drain(&self, state: &mut State, context: &Context) -> Flow {
        self.with_stream(state, context, Stream::drain)
    }

    fn gap(&self, state: &mut State, context: &Context, gap: Gap) -> Flow {
        let flow = self.drain(state, context);
        state.stream.gap_until(gap.end);
        flow
    }

    fn flush(&self, state: &mut State) {
        state.stream.restart();
    }
}
