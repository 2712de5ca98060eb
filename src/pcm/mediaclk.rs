//! The `media-clock` property, and SDP's `a=mediaclk` (RFC 7273, section 5), for both directions.

use gst::glib;

use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;

pub const MEDIACLK: &str = "a-mediaclk";
pub const TS_REFCLK: &str = "a-ts-refclk";

/// What RTP time stands for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstRsRtpPcmMediaClock")]
pub enum MediaClock {
    #[default]
    #[enum_value(name = "RTP time counts the source's samples", nick = "sender")]
    Sender,
    #[enum_value(
        name = "RTP time is the pipeline clock's time, as AES67 asks",
        nick = "direct"
    )]
    Direct,
}

/// The offset in the `a-mediaclk` of `caps`, such as `direct=963214424 rate=48000/1`, if it has one.
pub fn direct_offset(caps: &Parameters) -> Result<Option<u32>, Refusal> {
    let Some(text) = caps.text(MEDIACLK) else {
        return Ok(None);
    };
    let source = (text.split_whitespace().map(str::to_ascii_lowercase))
        .find(|word| !word.starts_with("id="))
        .unwrap_or_default();
    match source.strip_prefix("direct=").map(str::parse::<u64>) {
        // RTP time wraps at 32 bits.
        Some(Ok(offset)) => Ok(Some(offset as u32)),
        None if source == "direct" => Ok(None),
        _ => Err(Refusal(format!(
            "The caps have {MEDIACLK}={text}, but media-clock is direct. \
             Give it the form direct=0, or set media-clock=sender."
        ))),
    }
}
