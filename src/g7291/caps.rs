//! The caps of G.729.1, of G.729 and of G.192 files.

use super::wire::framer::Framing;
use super::wire::g192::ByteOrder;
use super::wire::rate::{CLOCK_RATE, CORE_SAMPLE_RATE, Rate};
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;

pub const ENCODING_NAME: &str = "G7291";
pub const G729: &str = "audio/G729";
const G729_MODE: &str = "g729-mode";
pub const G192: &str = "audio/x-g192";

/// The values of `endianness`, as in GStreamer's other caps.
const BYTE_ORDERS: [(ByteOrder, i32); 2] = [(ByteOrder::Little, 1234), (ByteOrder::Big, 4321)];

fn speech(name: &str, rate: u32) -> gst::Structure {
    gst::Structure::builder(name)
        .field("rate", rate.cast_signed())
        .field("channels", 1)
        .build()
}

pub fn g7291() -> gst::Caps {
    speech("audio/G7291", CLOCK_RATE).into()
}

pub fn g729() -> gst::Caps {
    speech(G729, CORE_SAMPLE_RATE).into()
}

pub fn g7291_or_g729() -> gst::Caps {
    [g7291(), g729()].into_iter().collect()
}

/// G.729.1 in its G.729 mode, whose buffers are G.729 payloads. That is how `g7291coredec` takes
/// G.729: with `audio/G729` in its template, it would be listed as a decoder for any such stream.
pub fn g729_mode() -> gst::Caps {
    let mut caps = g7291();
    caps.make_mut().set(G729_MODE, true);
    caps
}

/// What the core layer is coded from, and decoded to.
pub fn narrow_band_audio() -> gst::Caps {
    gst_audio::AudioCapsBuilder::new_interleaved()
        .format(gst_audio::AUDIO_FORMAT_S16)
        .rate(CORE_SAMPLE_RATE.cast_signed())
        .channels(1)
        .build()
}

pub fn rtp() -> gst::Structure {
    gst::Structure::builder("application/x-rtp")
        .field("media", "audio")
        .field("clock-rate", CLOCK_RATE.cast_signed())
        .field("encoding-name", ENCODING_NAME)
        .build()
}

/// The caps of each byte order, the usual one first.
pub fn g192() -> impl Iterator<Item = (ByteOrder, gst::Caps)> {
    (BYTE_ORDERS.into_iter()).map(|(order, value)| {
        (
            order,
            gst::Caps::builder(G192).field("endianness", value).build(),
        )
    })
}

/// How buffers with these caps are cut into frames.
pub fn framing(caps: &gst::CapsRef) -> Result<Framing, Refusal> {
    let is_g729 = |caps: &gst::StructureRef| caps.has_name(G729) || caps.has_field(G729_MODE);
    if caps.structure(0).is_some_and(is_g729) {
        return Ok(Framing::G729);
    }
    let Some(bitrate) = Parameters::of_caps(caps).whole("bitrate")? else {
        return Ok(Framing::Single);
    };
    let rate = Rate::at_most(bitrate).filter(|rate| rate.bitrate() == bitrate);
    rate.map(Framing::Constant).ok_or_else(|| {
        Refusal(format!(
            "The caps have bitrate={bitrate}. Set it to 8000, or 12000 to 32000 in steps of 2000."
        ))
    })
}
