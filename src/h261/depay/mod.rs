//! `rtph261depay`: H.261 pictures out of RTP packets, repaired after a loss (RFC 4587).
//!
//! ```sh
//! gst-launch-1.0 udpsrc address=127.0.0.1 port=5004 \
//!     caps="application/x-rtp,media=video,payload=31,clock-rate=90000" \
//!     ! rtpjitterbuffer ! rsrtph261depay ! avdec_h261 ! videoconvert ! autovideosink
//! ```

mod counters;
mod extensions;
mod key_frames;
mod mismatch;
mod outlet;
mod pictures;
mod sdp;
mod settings;
mod stream;

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use gst::subclass::ElementMetadata;
use gst::{ClockTime, glib};
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

use super::caps::{self, ENCODING_NAME, PAYLOAD_TYPE};
use super::wire::CLOCK_RATE;
use super::wire::header::Payload;
use crate::base::depay::{self, Depayloader, Format, Packet, ReportedGap};
use crate::base::once::Once;
use crate::base::pads::pad_templates;
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;
use crate::base::sync::lock;
use crate::base::{element_type, metadata};
use crate::rtp::config::Filling;
use counters::Counters;
use outlet::{CAT, PictureOutlet};
use sdp::SenderTerms;
use settings::Settings;
use stream::Stream;

element_type!(
    Depay,
    Depayloader<H261>,
    RTPBaseDepayload,
    "GstRsRtpH261Depay"
);

#[derive(Debug, Default)]
pub struct State {
    /// The properties, as they were at the last negotiation.
    settings: Settings,
    sender: SenderTerms,
    stream: Stream,
}

#[derive(Default)]
pub struct H261 {
    settings: Mutex<Settings>,
    counters: Counters,
    /// The longest that a picture has waited for the next one to start, in nanoseconds.
    latency: AtomicU64,
    mismatch_warning: Once,
}

impl H261 {
    fn outlet<'a, 'b>(
        &'a self,
        state: &State,
        base: &'a mut depay::Output<'b>,
    ) -> PictureOutlet<'a, 'b> {
        PictureOutlet {
            base,
            settings: state.settings,
            counters: &self.counters,
            sender: state.sender,
            latency: &self.latency,
            mismatch_warning: &self.mismatch_warning,
        }
    }
}

impl Format for H261 {
    type State = State;
    type Counters = Counters;

    fn metadata() -> ElementMetadata {
        metadata(
            "RTP H.261 depayloader",
            "Codec/Depayloader/Network/RTP",
            "Receives H.261 pictures from RTP packets, and keeps every macroblock that arrives (RFC 4587)",
        )
    }

    fn pad_templates() -> Vec<gst::PadTemplate> {
        // An SDP needs no rtpmap for the static payload type, and its caps then have no name.
        let sink = [
            caps::rtp().field("encoding-name", ENCODING_NAME).build(),
            caps::rtp().field("payload", PAYLOAD_TYPE).build(),
        ];
        pad_templates(&sink.into(), &caps::pictures_template())
    }

    fn properties() -> Vec<glib::ParamSpec> {
        Settings::param_specs()
    }

    fn category() -> gst::DebugCategory {
        *CAT
    }

    fn static_types() -> Vec<u8> {
        vec![PAYLOAD_TYPE as u8]
    }

    fn set_property(&self, depay: &RTPBaseDepayload, name: &str, value: &glib::Value) {
        lock(&self.settings).set(name, value);
        depay.src_pad().mark_reconfigure();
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
        _: &mut depay::Output,
        fields: &Parameters,
    ) -> Result<u32, Refusal> {
        if let Some(name) = fields
            .text("encoding-name")
            .filter(|name| !name.eq_ignore_ascii_case(ENCODING_NAME))
        {
            return Err(Refusal(format!(
                "The caps have encoding-name={name}. Use that format's depayloader."
            )));
        }
        let sender = SenderTerms::of(fields);
        if std::mem::replace(&mut state.sender, sender) != sender {
            state.stream.pictures.renew_caps();
        }
        Ok(CLOCK_RATE)
    }

    fn negotiate(&self, state: &mut State, _: &mut depay::Output) -> Result<(), Refusal> {
        state.settings = *lock(&self.settings);
        Ok(())
    }

    fn is_well_formed(_: &State, payload: &[u8]) -> bool {
        Payload::parse(payload).is_some()
    }

    fn channels(_: &State) -> u32 {
        0
    }

    fn filling(state: &State) -> Filling {
        if state.settings.restamp {
            Filling::Markers
        } else {
            Filling::Nothing
        }
    }

    fn handle_packet(&self, state: &mut State, output: &mut depay::Output, packet: &Packet) {
        let mut outlet = self.outlet(state, output);
        state.stream.process(&mut outlet, packet);
    }

    fn handle_gap(&self, state: &mut State, output: &mut depay::Output, gap: ReportedGap) {
        let mut outlet = self.outlet(state, output);
        state.stream.process_gap(&mut outlet, gap);
    }

    fn note_lost_packet(&self, state: &mut State) {
        state.stream.losses.add_reported();
    }

    fn drain(&self, state: &mut State, output: &mut depay::Output) {
        let mut outlet = self.outlet(state, output);
        state.stream.finish_unmarked(&mut outlet);
    }

    fn flush(&self, state: &mut State) {
        state.stream = Stream::default();
    }

    fn stop(&self, _: &RTPBaseDepayload) {
        self.latency.store(0, Ordering::Relaxed);
        self.mismatch_warning.reset();
    }

    fn latency(&self) -> ClockTime {
        ClockTime::from_nseconds(self.latency.load(Ordering::Relaxed))
    }
}
