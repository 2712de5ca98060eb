//! `rsrtpg729depay`: G.729 frames out of RTP packets (RFC 3551, section 4.5.6). Unlike the
//! `rtpg729depay` of gst-plugins-good, it reports each pause and loss with a gap event.
//!
//! ```sh
//! gst-launch-1.0 filesrc location=g729-call.pcap ! rtppcapparse dst-port=5004 \
//!     ! application/x-rtp,media=audio,payload=18,clock-rate=8000 \
//!     ! rsrtpg729depay ! g7291coredec ! wavenc ! filesink location=call.wav
//! ```

use gst::glib;
use gst::subclass::ElementMetadata;

use super::counters::Counters;
use super::stream::Stream;
use crate::base::depay::{Depayloader, Format, Output, Packet, ReportedGap};
use crate::base::pads::pad_templates;
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;
use crate::base::{element_type, metadata};
use crate::g7291::caps;
use crate::g7291::wire::payload::g729_frames;
use crate::g7291::wire::rate::{CORE_SAMPLE_RATE, G729_FRAME_SAMPLES};
use crate::rtp::config::Filling;

/// RFC 3551, table 4.
const PAYLOAD_TYPE: u8 = 18;

element_type!(
    Depay,
    Depayloader<G729>,
    RTPBaseDepayload,
    "GstRsRtpG729Depay"
);

fn output_caps() -> gst::Caps {
    [caps::g729(), caps::g729_mode()].into_iter().collect()
}

#[derive(Default)]
pub struct G729(Counters);

impl Format for G729 {
    type State = Stream;
    type Counters = Counters;
    const FRAME_TICKS: u32 = G729_FRAME_SAMPLES as u32;
    const SAMPLE_RATES: &[u32] = &[CORE_SAMPLE_RATE];

    fn metadata() -> ElementMetadata {
        metadata(
            "RTP G.729 depayloader",
            "Codec/Depayloader/Network/RTP",
            "Receives G.729 speech from RTP packets, and reports its pauses and losses (RFC 3551)",
        )
    }

    fn pad_templates() -> Vec<gst::PadTemplate> {
        let rtp = |field: &str, value: glib::SendValue| {
            gst::Structure::builder("application/x-rtp")
                .field("media", "audio")
                .field("clock-rate", CORE_SAMPLE_RATE.cast_signed())
                .field(field, value)
                .build()
        };
        let input = [
            rtp("encoding-name", "G729".into()),
            rtp("payload", (&i32::from(PAYLOAD_TYPE)).into()),
        ];
        pad_templates(&input.into(), &output_caps())
    }

    fn category() -> gst::DebugCategory {
        *super::CAT
    }

    fn static_types() -> Vec<u8> {
        vec![PAYLOAD_TYPE]
    }

    fn counters(&self) -> &Counters {
        &self.0
    }

    fn set_caps(&self, _: &mut Stream, _: &mut Output, _: &Parameters) -> Result<u32, Refusal> {
        Ok(CORE_SAMPLE_RATE)
    }

    fn negotiate(&self, _: &mut Stream, output: &mut Output) -> Result<(), Refusal> {
        let chosen = output.choose_caps(&output_caps());
        chosen
            .map(drop)
            .ok_or_else(|| output.mismatch(&caps::g729()))
    }

    fn is_well_formed(stream: &Stream, payload: &[u8]) -> bool {
        Self::length(stream, payload).is_some()
    }

    fn length(_: &Stream, payload: &[u8]) -> Option<u32> {
        (g729_frames(payload).ok()).map(|(frames, _)| frames as u32 * Self::FRAME_TICKS)
    }

    fn channels(_: &Stream) -> u32 {
        1
    }

    fn filling(_: &Stream) -> Filling {
        Filling::Markers
    }

    fn handle_packet(&self, stream: &mut Stream, output: &mut Output, packet: &Packet) {
        if let Some((frames, has_sid)) =
            stream.accept(output, packet, g729_frames(packet.payload), &self.0)
        {
            stream.push_g729(output, packet, frames, has_sid, &self.0);
        }
    }

    fn handle_gap(&self, stream: &mut Stream, output: &mut Output, gap: ReportedGap) {
        stream.report(output, gap);
    }

    fn flush(&self, stream: &mut Stream) {
        *stream = Stream::default();
    }
}
