//! Raw audio caps and the fields of RTP caps that both directions read.

use gst_audio::{AudioChannelPosition as Position, AudioFormat};

use super::wire::channel_order::Speaker;
use super::wire::emphasis::FIFTY_FIFTEEN;
use super::wire::format::{Encoding, RawFormat, StaticType};
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;

pub const CHANNEL_ORDER: &str = "channel-order";
pub const EMPHASIS: &str = "emphasis";

const POSITIONS: [(Speaker, Position); 11] = [
    (Speaker::Left, Position::FrontLeft),
    (Speaker::Right, Position::FrontRight),
    (Speaker::Centre, Position::FrontCenter),
    (Speaker::Lfe, Position::Lfe1),
    (Speaker::RearLeft, Position::RearLeft),
    (Speaker::RearRight, Position::RearRight),
    (Speaker::LeftOfCentre, Position::FrontLeftOfCenter),
    (Speaker::RightOfCentre, Position::FrontRightOfCenter),
    (Speaker::RearCentre, Position::RearCenter),
    (Speaker::SideLeft, Position::SideLeft),
    (Speaker::SideRight, Position::SideRight),
];

/// The `channel-mask` of raw caps that have these loudspeakers.
pub fn mask_of(speakers: &[Speaker]) -> u64 {
    (POSITIONS
        .iter()
        .filter(|(speaker, _)| speakers.contains(speaker)))
    .fold(0, |mask, (_, position)| mask | position.to_mask())
}

/// The loudspeakers of `mask` in raw order, or none if it has a position that no order knows.
pub fn speakers_in(mask: u64) -> Vec<Speaker> {
    let speakers: Vec<Speaker> = (POSITIONS.iter())
        .filter(|(_, position)| mask & position.to_mask() != 0)
        .map(|(speaker, _)| *speaker)
        .collect();
    if mask_of(&speakers) == mask {
        speakers
    } else {
        Vec::new()
    }
}

pub fn format_name(format: RawFormat) -> &'static str {
    let format = match format {
        RawFormat::S16Le => AudioFormat::S16le,
        RawFormat::S16Be => AudioFormat::S16be,
        RawFormat::S20Le => AudioFormat::S20le,
        RawFormat::S20Be => AudioFormat::S20be,
        RawFormat::S24Le => AudioFormat::S24le,
        RawFormat::S24Be => AudioFormat::S24be,
        RawFormat::S32Le => AudioFormat::S32le,
    };
    format.to_str().as_str()
}

pub fn raw_template(encoding: Encoding) -> gst::Structure {
    let formats = encoding
        .raw_formats()
        .iter()
        .map(|format| format_name(*format));
    gst::Structure::builder("audio/x-raw")
        .field("format", gst::List::new(formats))
        .field("layout", "interleaved")
        .field("rate", any_count())
        .field("channels", any_count())
        .build()
}

pub fn rtp_template(encoding: Encoding) -> gst::Structure {
    gst::Structure::builder("application/x-rtp")
        .field("media", "audio")
        .field("clock-rate", any_count())
        .field("encoding-name", encoding.name())
        .build()
}

/// What the `payload` field says by itself, if it is one of the encoding's static types.
pub fn static_type(encoding: Encoding, parameters: &Parameters) -> Option<StaticType> {
    let number = parameters.whole("payload").ok()??;
    (encoding.static_types().iter().copied()).find(|known| known.number == number)
}

pub fn any_count() -> gst::IntRange<i32> {
    gst::IntRange::new(1, i32::MAX)
}

/// A rate or a number of channels, which caps hold as an int.
pub fn count(parameters: &Parameters, key: &str) -> Result<Option<u32>, Refusal> {
    match parameters.whole(key)? {
        Some(count) if count.cast_signed() <= 0 => Err(Refusal(format!(
            "The caps have {key}={count}. Set {key} to a number from 1 to {}.",
            i32::MAX
        ))),
        count => Ok(count),
    }
}

pub fn required_count(parameters: &Parameters, key: &str) -> Result<u32, Refusal> {
    count(parameters, key)?.ok_or_else(|| Refusal(format!("The caps have no {key}. Add it.")))
}

/// The channel count of RTP caps: SDP's `encoding-params`, or else `channels`, which people type
/// instead.
pub fn rtp_channels(parameters: &Parameters) -> Result<Option<u32>, Refusal> {
    match count(parameters, "encoding-params")? {
        None => count(parameters, "channels"),
        channels => Ok(channels),
    }
}

pub fn has_emphasis(parameters: &Parameters) -> bool {
    parameters.text(EMPHASIS) == Some(FIFTY_FIFTEEN)
}
