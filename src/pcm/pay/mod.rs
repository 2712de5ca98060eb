//! `rtpL24pay`, `rtpL20pay`, `rsrtpL16pay` and `rtpDAT12pay`: raw audio into RTP packets (RFC 3190).
//!
//! ```sh
//! gst-launch-1.0 audiotestsrc num-buffers=50 ! audio/x-raw,rate=48000,channels=2 \
//!     ! rsrtpL24pay min-ptime=1000000 max-ptime=1000000 ! udpsink host=127.0.0.1 port=5004
//! ```

mod breaks;
mod channels;
mod counters;
mod drift;
mod job;
mod log;
mod negotiation;
mod offer_answer;
mod reference_clock;
mod settings;
mod stream;

use std::marker::PhantomData;
use std::sync::Mutex;

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use super::caps;
use super::kind::{Kind, description, properties_of};
use super::mediaclk::MediaClock;
use crate::base::buffers::read_input;
use crate::base::metadata;
use crate::base::once::Once;
use crate::base::pads::pad_templates;
use crate::base::parameters::Parameters;
use crate::base::pay::element::Payloader;
use crate::base::pay::format::{Context, Effect, Format, InputGap, Interrupted, Negotiate};
use crate::base::pay::offer_answer::Description;
use crate::base::pay::peer::{Agreement, dynamic_payload_types};
use crate::base::pay::session::{Describe, Request};
use crate::base::refusal::Refusal;
use crate::base::sync::lock;
use crate::base::ticks::duration_of;
use counters::Counters;
use job::Job;
use log::CAT;
use negotiation::{Input, Plan, WARNING_KINDS};
use settings::Settings;
use stream::Stream;

pub type PcmPay<K> = Payloader<Pcm<K>>;

#[derive(Debug, Default)]
pub struct State {
    input: Option<Input>,
    plan: Option<Plan>,
    stream: Stream,
    /// One flag for each of the plan's kinds of warning.
    warnings: [Once; WARNING_KINDS],
    /// Whether every buffer so far has filled whole packets. `None` before the first.
    in_whole_packets: Option<bool>,
    /// The bytes of input since the reference clock was last looked at.
    size_since_clock_check: usize,
}

/// The payloader's [`Format`] for the encoding `K`.
pub struct Pcm<K> {
    settings: Mutex<Settings>,
    counters: Counters,
    /// Adds the probe that `buffer-list` needs, the first time that the property is on.
    list_probe: std::sync::Once,
    kind: PhantomData<K>,
}

impl<K> Default for Pcm<K> {
    fn default() -> Self {
        Self {
            settings: Mutex::default(),
            counters: Counters::default(),
            list_probe: std::sync::Once::new(),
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
        action: impl FnOnce(&mut Stream, &Job),
    ) {
        let (Some(input), Some(plan)) = (&state.input, &state.plan) else {
            return;
        };
        let job = Job {
            pay: context.pay,
            control: context.control,
            sender: context.sender,
            outbox: context.outbox,
            input,
            plan,
            counters: &self.counters,
        };
        action(&mut state.stream, &job);
    }
}

impl State {
    fn is_direct(&self) -> bool {
        (self.plan.as_ref()).is_some_and(|plan| plan.direct_offset.is_some())
    }

    /// Tells the base the latency that follows from the plan.
    fn state_latency(&self, context: &Context) {
        let (Some(input), Some(plan)) = (&self.input, &self.plan) else {
            return;
        };
        let latency = plan.latency(input, self.in_whole_packets == Some(true));
        context.control.set_latency(context.outbox, latency);
        let packet_time = duration_of(plan.packet_frames as u64, input.rate);
        (context.control)
            .set_paced_latency(context.outbox, self.is_direct().then_some(packet_time));
    }

    /// Updates the latency for an input buffer of `size` bytes. Once a buffer has left part of a
    /// packet behind, the latency stays up: it would otherwise change with every few buffers.
    fn watch_latency(&mut self, context: &Context, size: usize) {
        let (Some(input), Some(plan)) = (&self.input, &self.plan) else {
            return;
        };
        let is_whole = self.in_whole_packets != Some(false)
            && !self.stream.holds_audio()
            && size.is_multiple_of(plan.packet_frames * input.frame_size());
        if self.in_whole_packets.replace(is_whole) != Some(is_whole) {
            self.state_latency(context);
        }
    }

    /// Negotiates again if the clock's description has changed. A PTP clock does not signal a new
    /// grandmaster, so this looks once for each second of audio.
    fn watch_reference_clock(&mut self, context: &Context, size: usize) {
        let (Some(input), Some(plan)) = (&self.input, &self.plan) else {
            return;
        };
        self.size_since_clock_check += size;
        if self.size_since_clock_check / input.frame_size() >= input.rate as usize {
            self.size_since_clock_check = 0;
            if reference_clock::describe(context.pay, &plan.settings) != plan.reference_clock {
                context.control.renegotiate();
            }
        }
    }
}

impl<K: Kind> Describe for Pcm<K> {
    fn describe(&self, request: &Request) -> Result<Description, Refusal> {
        let settings = lock(&self.settings).clone();
        negotiation::describe(K::ENCODING, &settings, request)
    }
}

impl<K: Kind> Format for Pcm<K> {
    type State = State;
    type Counters = Counters;

    const UNTYPED_INPUT: &str =
        "The input has no caps. Insert a parser such as rawaudioparse or wavparse.";

    fn category() -> gst::DebugCategory {
        *CAT
    }

    fn metadata() -> ElementMetadata {
        metadata(
            &format!("RTP {} audio payloader", K::ENCODING.name()),
            "Codec/Payloader/Network/RTP",
            &format!("Sends {} in RTP packets", description(K::ENCODING)),
        )
    }

    fn pad_templates() -> Vec<gst::PadTemplate> {
        let mut dynamic = caps::rtp_template(K::ENCODING);
        dynamic.set("payload", dynamic_payload_types());
        let statics = K::ENCODING.static_types().iter().map(|known| {
            let mut rtp = caps::rtp_template(K::ENCODING);
            rtp.set("payload", known.number.cast_signed());
            rtp.set("clock-rate", known.rate.cast_signed());
            rtp.set("channels", known.channels.cast_signed());
            rtp
        });
        let rtp = std::iter::once(dynamic).chain(statics).collect();
        pad_templates(&caps::raw_template(K::ENCODING).into(), &rtp)
    }

    fn properties() -> Vec<glib::ParamSpec> {
        properties_of(K::ENCODING, Settings::param_specs())
    }

    fn set_property(&self, pay: &RTPBasePayload, name: &str, value: &glib::Value) -> Effect {
        let mut settings = lock(&self.settings);
        settings.set(name, value);
        settings.ts_refclk.take_if(|text| text.is_empty());
        settings.channel_order.take_if(|text| text.is_empty());
        if settings.buffer_list {
            // Any probe slows every push down, so only those who want lists get this one.
            self.list_probe
                .call_once(|| stream::time_packets_of_lists(pay.src_pad()));
        }
        Effect::Renegotiate
    }

    fn property(&self, name: &str) -> glib::Value {
        lock(&self.settings).get(name)
    }

    fn counters(&self) -> &Counters {
        &self.counters
    }

    fn is_live(&self) -> bool {
        lock(&self.settings).media_clock == MediaClock::Direct
    }

    fn input_caps(
        &self,
        pay: &RTPBasePayload,
        remote: Option<&Parameters>,
        _filter: Option<&gst::Caps>,
    ) -> Option<gst::Caps> {
        let order = lock(&self.settings).channel_order.clone();
        Some(negotiation::input_caps(
            pay,
            K::ENCODING,
            order.as_deref(),
            remote,
        ))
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
            self.drain(state, context);
            (state.input, state.plan) = (Some(input), None);
        }
        Ok(Negotiate::Now)
    }

    fn agree(
        &self,
        state: &mut State,
        context: &Context,
        mut request: Request,
    ) -> Result<Agreement, Refusal> {
        let pay = context.pay;
        let input = (state.input.as_ref()).ok_or_else(|| Refusal(Self::UNTYPED_INPUT.into()))?;
        let settings = lock(&self.settings).clone();
        // After a new offer, audio of the old rate or channel count may still be on its way. It
        // goes out as before, which the peer is ready for (RFC 3264, section 8.3.2).
        if let Some(plan) = &state.plan
            && input.check_remote(request.remote.as_ref()).is_err()
        {
            request.remote = plan.remote.clone();
        }
        let (plan, agreement) = input.agree(&settings, request)?;
        let frames = plan.packet_frames;
        gst::debug!(CAT, obj = pay, "{frames} frames a packet of {input:?}");
        for (warning, once) in plan.warnings.iter().zip(&state.warnings) {
            if let Some(text) = warning
                && once.is_first()
            {
                context.outbox.warn(text.clone());
            }
        }
        if state
            .plan
            .replace(plan)
            .is_none_or(|old| old.packet_frames != frames)
        {
            state.in_whole_packets = None;
        }
        state.state_latency(context);
        Ok(agreement)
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
    ) -> Result<(), Interrupted> {
        context.prepare(self, state, buffer)?;
        let Some(raw) = read_input(context.outbox, buffer) else {
            return Ok(());
        };
        state.watch_latency(context, raw.len());
        if state.is_direct() {
            let speed = context.sender.playback().rate();
            if speed != 1.0 {
                context.outbox.refuse(Refusal(format!(
                    "media-clock=direct cannot play at rate {speed}. \
                     Seek with rate 1, or set media-clock=sender."
                )));
                return Ok(());
            }
            state.watch_reference_clock(context, raw.len());
        }
        self.with_stream(state, context, |stream, job| stream.push(job, buffer, &raw));
        Ok(())
    }

    fn drain(&self, state: &mut State, context: &Context) {
        self.with_stream(state, context, Stream::drain);
    }

    fn gap(&self, state: &mut State, context: &Context, gap: InputGap) {
        self.drain(state, context);
        state.stream.gap_until(gap.end);
    }

    fn resume(&self, state: &mut State, _context: &Context) {
        state.stream.mark_break();
    }

    fn flush(&self, state: &mut State) {
        state.stream.restart();
    }
}
