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
mod stream;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use gst::subclass::ElementMetadata;
use gst::{ClockTime, glib};
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::*;

use super::caps::{self, ENCODING_NAME, PAYLOAD_TYPE};
use super::wire::CLOCK_RATE;
use super::wire::header::Payload;
use super::wire::receive::assembler::Remedy;
use crate::base::AUTHOR;
use crate::base::depay::{self, Depayloader, Format, Packet, ReportedGap};
use crate::base::once::Once;
use crate::base::pads::pad_templates;
use crate::base::parameters::Parameters;
use crate::base::properties::{checked, switch};
use crate::base::refusal::Refusal;
use crate::rtp::config::Filling;
use counters::Counters;
use outlet::{CAT, PictureOutlet, Settings};
use sdp::SenderTerms;
use stream::Stream;

pub type H261Depay = Depayloader<H261>;

#[glib::object_subclass]
impl ObjectSubclass for H261Depay {
    const NAME: &'static str = "GstRsRtpH261Depay";
    type Type = super::Depay;
    type ParentType = RTPBaseDepayload;
}

#[derive(Debug, Default)]
pub struct State {
    sender: SenderTerms,
    stream: Stream,
}

pub struct H261 {
    repair: AtomicBool,
    conceal: AtomicBool,
    restamp: AtomicBool,
    request_keyframe: AtomicBool,
    wait_for_keyframe: AtomicBool,
    counters: Counters,
    /// The longest that a picture has waited for the next one to start, in nanoseconds.
    latency: AtomicU64,
    mismatch_warning: Once,
}

impl Default for H261 {
    fn default() -> Self {
        Self {
            repair: true.into(),
            conceal: true.into(),
            restamp: false.into(),
            request_keyframe: true.into(),
            wait_for_keyframe: false.into(),
            counters: Counters::default(),
            latency: 0.into(),
            mismatch_warning: Once::default(),
        }
    }
}

impl H261 {
    fn switch(&self, name: &str) -> &AtomicBool {
        match name {
            "repair" => &self.repair,
            "conceal" => &self.conceal,
            "restamp" => &self.restamp,
            "request-keyframe" => &self.request_keyframe,
            "wait-for-keyframe" => &self.wait_for_keyframe,
            _ => unreachable!("no switch {name}"),
        }
    }

    fn outlet<'a, 'b>(
        &'a self,
        state: &State,
        base: &'a mut depay::Output<'b>,
    ) -> PictureOutlet<'a, 'b> {
        let remedy =
            match [&self.repair, &self.conceal].map(|switch| switch.load(Ordering::Relaxed)) {
                [false, _] => Remedy::Drop,
                [true, false] => Remedy::Repair,
                [true, true] => Remedy::Conceal,
            };
        PictureOutlet {
            base,
            settings: Settings {
                remedy,
                restamp: self.restamp.load(Ordering::Relaxed),
                request_keyframe: self.request_keyframe.load(Ordering::Relaxed),
                wait_for_keyframe: self.wait_for_keyframe.load(Ordering::Relaxed),
            },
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
        ElementMetadata::new(
            "RTP H.261 depayloader",
            "Codec/Depayloader/Network/RTP",
            "Receives H.261 pictures from RTP packets, and keeps every macroblock that arrives (RFC 4587)",
            AUTHOR,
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
        vec![
            switch(
                "repair",
                "Repair",
                "Make a valid picture of the macroblocks that arrived. If off, a picture that lost a packet is dropped",
                true,
            ),
            switch(
                "conceal",
                "Conceal",
                "Guess lost macroblocks, and lost pictures, from those around them. If off, they are skipped",
                true,
            ),
            switch(
                "restamp",
                "Restamp",
                "Write each picture's TR from RTP time, so that a raw recording keeps its speed even if the sender's TR stands still",
                false,
            ),
            switch(
                "request-keyframe",
                "Request keyframe",
                "Ask upstream for a key frame after a loss, at most twice a second",
                true,
            ),
            switch(
                "wait-for-keyframe",
                "Wait for keyframe",
                "At the start and after a loss, drop pictures until a whole key frame arrives",
                false,
            ),
        ]
    }

    fn category() -> gst::DebugCategory {
        *CAT
    }

    fn static_types() -> Vec<u8> {
        vec![PAYLOAD_TYPE as u8]
    }

    fn set_property(&self, _: &RTPBaseDepayload, name: &str, value: &glib::Value) {
        self.switch(name).store(checked(value), Ordering::Relaxed);
    }

    fn property(&self, name: &str) -> glib::Value {
        self.switch(name).load(Ordering::Relaxed).to_value()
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

    fn is_well_formed(_: &State, payload: &[u8]) -> bool {
        Payload::parse(payload).is_some()
    }

    fn channels(_: &State) -> u32 {
        0
    }

    fn filling(&self, _: &State) -> Filling {
        if self.restamp.load(Ordering::Relaxed) {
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
