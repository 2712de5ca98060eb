//! `rtpg7291pay`: G.729.1 or G.729 frames into RTP packets (RFC 4749 and RFC 5459).
//!
//! ```sh
//! gst-launch-1.0 filesrc location=speech.g192 ! g192parse ! rtpg7291pay dtx=true \
//!     ! udpsink host=127.0.0.1 port=5004
//! ```

mod counters;
mod log;
mod negotiation;
mod offer_answer;
mod settings;
mod stream;

use std::sync::Mutex;

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_rtp::RTPBasePayload;

use super::caps;
use super::time::FRAME_DURATION;
use super::wire::framer::{Framer, Framing};
use super::wire::rate::Rate;
use crate::base::buffers::read_input;
use crate::base::pads::pad_templates;
use crate::base::parameters::Parameters;
use crate::base::pay::element::Payloader;
use crate::base::pay::format::{Context, Effect, Format, InputGap, Interrupted, Negotiate};
use crate::base::pay::offer_answer::Description;
use crate::base::pay::peer::{Agreement, dynamic_payload_types};
use crate::base::pay::session::{Describe, Request};
use crate::base::properties::checked;
use crate::base::refusal::Refusal;
use crate::base::sync::lock;
use crate::base::{element_type, metadata};
use counters::Counters;
use log::CAT;
use negotiation::Plan;
use settings::Settings;
use stream::{Call, Stream};

element_type!(Pay, Payloader<G7291>, RTPBasePayload, "GstRsRtpG7291Pay");

#[derive(Debug, Default)]
pub struct State {
    plan: Option<Plan>,
    framer: Framer,
    stream: Stream,
}

#[derive(Default)]
pub struct G7291 {
    settings: Mutex<Settings>,
    counters: Counters,
}

impl G7291 {
    /// Runs `action` on the stream, if it is negotiated.
    fn with_stream(
        &self,
        state: &mut State,
        context: &Context,
        action: impl FnOnce(&mut Stream, &Call, &mut Framer),
    ) {
        let Some(plan) = &state.plan else {
            return;
        };
        let call = Call {
            pay: context.pay,
            outbox: context.outbox,
            sender: context.sender,
            plan,
            settings: *lock(&self.settings),
            counters: &self.counters,
        };
        action(&mut state.stream, &call, &mut state.framer)
    }
}

impl Describe for G7291 {
    fn describe(&self, request: &Request) -> Result<Description, Refusal> {
        let settings = *lock(&self.settings);
        negotiation::describe(&settings, request)
    }

    /// RFC 4749, section 6.2.1: a new SDP is a way to change the MBS, so its `mbs` replaces one
    /// that came in packets before it.
    fn accept(&self, remote: &Parameters) {
        if remote.text("mbs").is_some() {
            lock(&self.settings).peer_mbs = 0;
        }
    }

    fn is_multicast(&self) -> bool {
        lock(&self.settings).multicast
    }
}

impl Format for G7291 {
    type State = State;
    type Counters = Counters;

    const UNTYPED_INPUT: &str = "The input has no caps. \
        Insert g192parse, or caps such as audio/G729 or audio/G7291,bitrate=32000.";

    fn category() -> gst::DebugCategory {
        *CAT
    }

    fn metadata() -> ElementMetadata {
        metadata(
            "RTP G.729.1 payloader",
            "Codec/Payloader/Network/RTP",
            "Sends G.729.1 or G.729 speech in G.729.1 RTP packets, cut to the allowed bit rate (RFC 4749, RFC 5459)",
        )
    }

    fn pad_templates() -> Vec<gst::PadTemplate> {
        let mut rtp = caps::rtp();
        rtp.set("payload", dynamic_payload_types());
        pad_templates(&caps::g7291_or_g729(), &rtp.into())
    }

    fn properties() -> Vec<glib::ParamSpec> {
        Settings::param_specs()
    }

    fn set_property(&self, _pay: &RTPBasePayload, name: &str, value: &glib::Value) -> Effect {
        lock(&self.settings).set(name, value);
        // An MBS does not show in the caps, so a valid one needs no negotiation. An invalid one
        // gets its error from negotiating.
        let is_valid_mbs = || checked::<u32>(value) == 0 || Rate::at_most(checked(value)).is_some();
        match name {
            // In silence no input may come for a long time, and the peer must still hear of the new
            // MBS.
            "mbs" if is_valid_mbs() => Effect::Wake,
            "peer-mbs" if is_valid_mbs() => Effect::Nothing,
            _ => Effect::Renegotiate,
        }
    }

    fn property(&self, name: &str) -> glib::Value {
        lock(&self.settings).get(name)
    }

    fn counters(&self) -> &Counters {
        &self.counters
    }

    fn set_caps(
        &self,
        state: &mut State,
        context: &Context,
        caps: &gst::Caps,
    ) -> Result<Negotiate, Refusal> {
        let framing = caps::framing(caps)?;
        if framing != state.framer.framing() {
            self.drain(state, context);
            state.framer = Framer::new(framing);
        }
        Ok(Negotiate::Now)
    }

    fn agree(
        &self,
        state: &mut State,
        context: &Context,
        request: Request,
    ) -> Result<Agreement, Refusal> {
        let settings = *lock(&self.settings);
        let (plan, agreement) = Plan::agree(&settings, request)?;
        gst::debug!(CAT, obj = context.pay, "{plan:?}");
        state.plan = Some(plan);
        // A packet's first frame waits for the others. Input that may be cut within frames also
        // waits for that first frame to be whole.
        let held_frames =
            plan.packet_frames - usize::from(state.framer.framing() == Framing::Single);
        (context.control).set_latency(context.outbox, FRAME_DURATION * held_frames as u64);
        Ok(agreement)
    }

    fn duration_of(&self, _state: &State, buffer: &gst::BufferRef) -> gst::ClockTime {
        buffer.duration().unwrap_or(FRAME_DURATION)
    }

    fn handle_buffer(
        &self,
        state: &mut State,
        context: &mut Context,
        buffer: &gst::Buffer,
    ) -> Result<(), Interrupted> {
        context.prepare(self, state, buffer)?;
        if let Some(bytes) = read_input(context.outbox, buffer) {
            self.with_stream(state, context, |stream, call, framer| {
                stream.push(call, framer, buffer, &bytes);
            });
        }
        Ok(())
    }

    fn drain(&self, state: &mut State, context: &Context) {
        self.with_stream(state, context, Stream::drain)
    }

    fn gap(&self, state: &mut State, context: &Context, gap: InputGap) {
        self.with_stream(state, context, |stream, call, framer| {
            stream.gap(call, framer, gap)
        })
    }

    fn idle(&self, state: &mut State, context: &Context) {
        self.with_stream(state, context, |stream, call, _| stream.update_mbs(call))
    }

    fn resume(&self, state: &mut State, _context: &Context) {
        state.stream.resume();
    }

    fn flush(&self, state: &mut State) {
        state.stream.restart();
        state.framer = Framer::new(state.framer.framing());
    }
}
