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

/// The `mediaclk` attributes in caps: the media's, and those of single sources, which GStreamer
/// turns from `a=ssrc:N mediaclk:…` into fields named `ssrc-N-mediaclk`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct MediaClocks(Vec<Attribute>);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Attribute {
    ssrc: Option<u32>,
    /// The field of the caps, for messages.
    field: String,
    /// Whether the clock is `direct`, and not `sender` or a kind that we do not know.
    pub is_direct: bool,
    offset: Option<u32>,
    /// The two numbers of `rate=`.
    rate: Option<(u64, u64)>,
}

impl MediaClocks {
    pub fn of(caps: &Parameters) -> Self {
        let attribute = |key: &str| {
            let ssrc = match key.strip_prefix("ssrc-") {
                Some(rest) => Some(rest.strip_suffix("-mediaclk")?.parse().ok()?),
                None if key == MEDIACLK => None,
                None => return None,
            };
            Some(Attribute::parse(ssrc, key, caps.text(key)?))
        };
        Self(caps.keys().filter_map(attribute).collect())
    }

    /// The attribute for the source `ssrc`. Its own overrides the media's (section 5.4). With
    /// neither, the first one applies, since a device that restarts keeps its clock but not its SSRC.
    pub fn get(&self, ssrc: Option<u32>) -> Option<&Attribute> {
        let find = |ssrc| self.0.iter().find(|attribute| attribute.ssrc == ssrc);
        find(ssrc).or_else(|| find(None)).or(self.0.first())
    }
}

impl Attribute {
    /// Reads a value such as `id=src:MTIz direct=963214424 rate=1000/1001`.
    fn parse(ssrc: Option<u32>, key: &str, text: &str) -> Self {
        let lower_case = text.to_ascii_lowercase();
        let mut words = (lower_case.split_whitespace()).filter(|word| !word.starts_with("id="));
        let source = words.next().unwrap_or_default();
        let offset = (source.strip_prefix("direct=")).and_then(|text| text.parse::<u64>().ok());
        let rate = words.find_map(|word| {
            let (numerator, denominator) = word.strip_prefix("rate=")?.split_once('/')?;
            numerator.parse().ok().zip(denominator.parse().ok())
        });
        Self {
            ssrc,
            field: format!("{key}={text}"),
            is_direct: offset.is_some() || source == "direct",
            // RTP time wraps at 32 bits.
            offset: offset.map(|offset| offset as u32),
            rate,
        }
    }

    /// The RTP time at the clock's epoch if it is stated, or why `media-clock=direct` cannot work.
    pub fn direct_offset(&self) -> Result<Option<u32>, Refusal> {
        if self.is_direct {
            return Ok(self.offset);
        }
        Err(Refusal(format!(
            "The caps have {}, but media-clock is direct. \
             Give it the form direct=0, or set media-clock=sender.",
            self.field
        )))
    }

    /// A warning, if `rate=` says that the media clock runs faster or slower than the payload's
    /// clock rate (section 5.2). Some descriptions put a sample rate there, which changes nothing.
    pub fn warning_of_rate(&self) -> Option<String> {
        let (numerator, denominator) = self.rate?;
        let is_sample_rate = denominator == 1 && numerator >= 8000;
        (numerator != denominator && !is_sample_rate).then(|| {
            format!(
                "The caps have {}, but media-clock=direct supports no rate other than 1/1, so the \
                 stream will not be on that media clock. Run the device at its nominal rate.",
                self.field
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn attribute(caps: &str, ssrc: u32) -> Attribute {
        let clocks = MediaClocks::of(&Parameters::parse(caps));
        clocks.get(Some(ssrc)).unwrap().clone()
    }

    /// RFC 7273, section 5.4.
    #[test]
    fn a_sources_attribute_overrides_the_medias() {
        let caps =
            "ssrc-7-cname=x;ssrc-7-mediaclk=direct=70;a-mediaclk=direct=1;ssrc-8-mediaclk=sender";
        assert_eq!(attribute(caps, 7).direct_offset(), Ok(Some(70)));
        assert_eq!(attribute(caps, 9).direct_offset(), Ok(Some(1)));
        assert!(attribute(caps, 8).direct_offset().is_err());
        let restarted = attribute("ssrc-7-mediaclk=id=a DIRECT=4294967297", 9);
        assert_eq!(restarted.direct_offset(), Ok(Some(1)));
    }

    /// RFC 7273, section 5.2.
    #[test]
    fn only_a_rate_that_is_not_nominal_gets_a_warning() {
        let warns = |rate: &str| {
            let attribute = attribute(&format!("a-mediaclk=direct=0 {rate}"), 0);
            attribute.warning_of_rate().is_some()
        };
        let rates = [
            "",
            "rate=1/1",
            "rate=48000/1",
            "rate=1000/1001",
            "rate=25/24",
        ];
        assert_eq!(rates.map(warns), [false, false, false, true, true]);
    }
}
