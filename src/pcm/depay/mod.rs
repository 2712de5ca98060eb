//! `rtpL24depay`, `rtpL20depay`, `rsrtpL16depay` and `rtpDAT12depay`: raw audio out of RTP packets
//! (RFC 3190).
//!
//! ```sh
//! gst-launch-1.0 udpsrc address=127.0.0.1 port=5004 \
//!     caps="application/x-rtp,media=audio,encoding-name=L24,clock-rate=48000,channels=2" \
//!     ! rtpjitterbuffer ! rsrtpL24depay fill-gaps=true ! audioconvert ! autoaudiosink
//! ```

mod counters;
mod decoder;
mod direct;
mod downstream;
mod job;
mod joiner;
mod misfit;
mod negotiation;
mod settings;
mod silence;
mod source;
mod stamp;
mod stream;

use std::marker::PhantomData;
use std::sync::Mutex;

use gst::subclass::ElementMetadata;
use gst::{ClockTime, glib};
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;
use once_cell::sync::Lazy;

use super::caps;
use super::kind::{Kind, description, properties_of};
use super::mediaclk::{Attribute, MediaClock};
use crate::base::depay::{Depayloader, Format, Output, Packet, ReportedGap};
use crate::base::latency;
use crate::base::once::Once;
use crate::base::pads::pad_templates;
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;
use crate::base::sync::lock;
use crate::base::{debug_category, metadata};
use crate::rtp::config::Filling;
use crate::rtp::notice::WrongStep;
use counters::Counters;
use decoder::Decoder;
use job::Job;
use negotiation::{Choice, Negotiation, Positions};
use settings::Settings;
use source::Source;
use stream::Stream;

static CAT: Lazy<gst::DebugCategory> =
    Lazy::new(|| debug_category("rtppcmdepay", "RTP L24, L20, L16 and DAT12 depayloaders"));

pub type PcmDepay<K> = Depayloader<Pcm<K>>;

/// How far a new decodebin has come with showing what follows it.
#[derive(Debug, Default)]
enum Decodebin {
    /// It gives us the RTP caps first, and only then starts to watch our output.
    #[default]
    NotWatching,
    Watching,
    AskedToLink,
}

#[derive(Debug, Default)]
pub struct State {
    source: Option<Source>,
    choice: Option<Choice>,
    decoder: Option<Decoder>,
    /// The positions that audio has gone out with. They stay until the user or the caps say otherwise.
    positions_in_use: Option<Positions>,
    decodebin: Decodebin,
    rate_warning: Once,
    stream: Stream,
}

/// The depayloader's [`Format`] for the encoding `K`.
#[derive(Default)]
pub struct Pcm<K> {
    settings: Mutex<Settings>,
    counters: Counters,
    kind: PhantomData<K>,
}

impl<K> Pcm<K> {
    /// Runs `step` on the stream, unless there are no output caps yet.
    #[inline(always)]
    fn run(
        &self,
        state: &mut State,
        output: &mut Output,
        step: impl FnOnce(&mut Stream, &mut Job),
    ) {
        if let Some(decoder) = &mut state.decoder {
            let counters = &self.counters;
            step(
                &mut state.stream,
                &mut Job {
                    output,
                    decoder,
                    counters,
                },
            );
        }
    }
}

impl<K: Kind> Format for Pcm<K> {
    type State = State;
    type Counters = Counters;
    const PUSHES_IN_PLACE: bool = true;
    const SAMPLE_RATES: &[u32] = &[
        8000, 11_025, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 88_200, 96_000, 176_400,
        192_000,
    ];

    fn metadata() -> ElementMetadata {
        metadata(
            &format!("RTP {} audio depayloader", K::ENCODING.name()),
            "Codec/Depayloader/Network/RTP",
            &format!("Receives {} from RTP packets", description(K::ENCODING)),
        )
    }

    fn pad_templates() -> Vec<gst::PadTemplate> {
        // A static payload type needs no other field.
        let statics = K::ENCODING.static_types().iter().map(|known| {
            gst::Structure::builder("application/x-rtp")
                .field("media", "audio")
                .field("payload", known.number.cast_signed())
                .build()
        });
        let rtp = std::iter::once(caps::rtp_template(K::ENCODING))
            .chain(statics)
            .collect();
        pad_templates(&rtp, &caps::raw_template(K::ENCODING).into())
    }

    fn properties() -> Vec<glib::ParamSpec> {
        properties_of(K::ENCODING, Settings::param_specs())
    }

    fn category() -> gst::DebugCategory {
        *CAT
    }

    fn static_types() -> Vec<u8> {
        let known = K::ENCODING.static_types().iter();
        known.map(|known| known.number as u8).collect()
    }

    fn set_property(&self, depay: &RTPBaseDepayload, name: &str, value: &glib::Value) {
        let latency = self.latency();
        lock(&self.settings).set(name, value);
        depay.src_pad().mark_reconfigure();
        if self.latency() != latency {
            latency::announce_change(depay.upcast_ref());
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
        output: &mut Output,
        fields: &Parameters,
    ) -> Result<u32, Refusal> {
        let source = Source::of(K::ENCODING, fields)?;
        if state.source.as_ref() != Some(&source) {
            if let Some(text) = source.order_warning() {
                output.outbox.warn(text);
            }
            state.stream.misfit = Default::default();
            // For a new source the sample format is kept, but the positions are decided anew.
            state.positions_in_use = None;
        }
        Ok(state.source.insert(source).rate)
    }

    fn before_negotiation(&self, state: &mut State, output: &mut Output) {
        self.run(state, output, |stream, job| stream.drain(job));
    }

    fn negotiate(&self, state: &mut State, output: &mut Output) -> Result<(), Refusal> {
        let settings = *lock(&self.settings);
        let Some(source) = &state.source else {
            return Ok(());
        };
        if settings.media_clock == MediaClock::Direct {
            source.direct_offset(None)?;
            let warning = source
                .media_clocks
                .get(None)
                .and_then(Attribute::warning_of_rate);
            if let Some(text) = warning.filter(|_| state.rate_warning.is_first()) {
                output.outbox.warn(text);
            }
        } else {
            state.stream.direct = Default::default();
        }
        let about_channels = |of: Settings| (of.implicit_order, of.channel_positions);
        if (state.decoder.as_ref())
            .is_some_and(|old| about_channels(old.settings) != about_channels(settings))
        {
            state.positions_in_use = None;
        }
        let negotiation = Negotiation::new(
            source,
            settings,
            state.choice.as_ref(),
            state.positions_in_use,
        );
        // A choice of positions needs downstream's answer, which decodebin can give only later.
        if negotiation.has_choice() && downstream::is_in_new_decodebin(output.depay) {
            match state.decodebin {
                Decodebin::NotWatching => {
                    state.decodebin = Decodebin::Watching;
                    output.depay.src_pad().mark_reconfigure();
                    return Ok(());
                }
                Decodebin::Watching => {
                    state.decodebin = Decodebin::AskedToLink;
                    negotiation.link_decodebin(output);
                    output.negotiate_again();
                    return Ok(());
                }
                Decodebin::AskedToLink => {}
            }
        }
        let choice = negotiation.settle(output)?;
        gst::debug!(CAT, obj = output.depay, "{choice:?} for {source:?}");
        let (posted, was_too_late) = (state.choice.take()).map_or((None, false), |before| {
            (before.notice, before.late_need.is_some())
        });
        // The other branches go on: it is for the application to decide what the error means.
        if let Some(refusal) = choice.late_need.clone().filter(|_| !was_too_late) {
            output.outbox.report(refusal);
        }
        if let Some(notice) =
            (choice.notice.as_ref()).filter(|notice| posted.as_ref() != Some(notice))
        {
            output.outbox.warn(notice.clone());
        }
        state.decoder = Some(Decoder::new(
            source,
            settings,
            &choice,
            state.decoder.take(),
        ));
        state.positions_in_use = state.positions_in_use.and(Some(choice.positions));
        state.choice = Some(choice);
        Ok(())
    }

    fn is_well_formed(state: &State, payload: &[u8]) -> bool {
        (state.source.as_ref())
            .is_some_and(|source| source.frames_in(payload.len()).1 == payload.len())
    }

    fn length(state: &State, payload: &[u8]) -> Option<u32> {
        let (frames, _) = state.source.as_ref()?.frames_in(payload.len());
        (frames > 0).then_some(frames as u32)
    }

    fn channels(state: &State) -> u32 {
        state
            .source
            .as_ref()
            .map_or(1, |source| source.channels as u32)
    }

    fn filling(state: &State) -> Filling {
        let fills = (state.decoder.as_ref()).is_some_and(|decoder| decoder.settings.fill_gaps);
        if fills && !state.stream.direct.is_following() {
            Filling::Silence
        } else {
            Filling::Nothing
        }
    }

    fn explain(state: &State, step: WrongStep) -> Option<String> {
        misfit::explain(state.source.as_ref()?, step)
    }

    fn handle_packet(&self, state: &mut State, output: &mut Output, packet: &Packet) {
        if state.positions_in_use.is_none() && output.depay.src_pad().is_linked() {
            state.positions_in_use = state.choice.as_ref().map(|choice| choice.positions);
        }
        self.run(state, output, |stream, job| stream.process(job, packet));
    }

    fn handle_gap(&self, state: &mut State, output: &mut Output, gap: ReportedGap) {
        self.run(state, output, |stream, job| stream.report(job, gap));
    }

    fn drain(&self, state: &mut State, output: &mut Output) {
        if let Some(source) = &state.source {
            state.stream.misfit.conclude(output, source);
        }
        self.before_negotiation(state, output);
    }

    fn flush(&self, state: &mut State) {
        state.stream = Stream::default();
    }

    fn latency(&self) -> ClockTime {
        lock(&self.settings).output_buffer_duration
    }
}
