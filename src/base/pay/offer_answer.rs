//! The rules of SDP offer and answer (RFC 3264) that hold for every format. Nothing here uses
//! GStreamer. `remote` is always the peer's SDP for one payload type.

use std::ops::RangeInclusive;

use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;

/// The payload types that may be bound dynamically. RFC 3551 (section 3) lets a session bind
/// unassigned types too, once 96 to 127 are used up.
pub const DYNAMIC_TYPES: RangeInclusive<u32> = 35..=127;
pub const FIRST_DYNAMIC_TYPE: u32 = 96;

/// A direction attribute, as the side that wrote it means it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    SendRecv,
    SendOnly,
    RecvOnly,
    Inactive,
}

impl Direction {
    const KEYS: [(&str, Self); 4] = [
        ("a-sendrecv", Self::SendRecv),
        ("a-sendonly", Self::SendOnly),
        ("a-recvonly", Self::RecvOnly),
        ("a-inactive", Self::Inactive),
    ];

    /// Our direction. It mirrors the peer's (section 6.1), except in multicast, where all
    /// participants have the same one (section 6.2).
    pub fn ours(remote: Option<&Parameters>, is_multicast: bool) -> Self {
        // The media's attribute follows the session's, and overrides it.
        let theirs = (remote.into_iter().flat_map(Parameters::keys))
            .filter_map(|key| Self::KEYS.into_iter().find(|(name, _)| *name == key))
            .last();
        match theirs.map_or(Self::SendRecv, |(_, direction)| direction) {
            Self::SendOnly if !is_multicast => Self::RecvOnly,
            Self::RecvOnly if !is_multicast => Self::SendOnly,
            same => same,
        }
    }

    pub fn sends(self) -> bool {
        matches!(self, Self::SendRecv | Self::SendOnly)
    }

    /// The field of the caps that states it. `sendrecv` is the default, and needs none.
    pub fn key(self) -> Option<&'static str> {
        let (key, _) = (Self::KEYS[1..].iter()).find(|(_, direction)| *direction == self)?;
        Some(key)
    }
}

/// What our SDP or our output caps say about one format. It is built from our own settings, so
/// nothing that the peer wrote gets into it unless a rule puts it there.
#[derive(Debug, Clone)]
pub struct Description {
    pub media: &'static str,
    pub encoding_name: &'static str,
    pub clock_rate: u32,
    /// The static payload type that stands for exactly this stream, if there is one.
    pub static_type: Option<u32>,
    /// The payload type to use if the `pt` property names the static type of another stream.
    pub default_type: u32,
    /// The format's parameters and attributes, by their names in caps.
    pub fields: Vec<(&'static str, String)>,
}

impl Description {
    /// The payload type to state: in an answer that of the offer (section 6.1), and else `own`.
    /// Fails if `remote` describes another format.
    pub fn payload_type(&self, remote: Option<&Parameters>, own: u32) -> Result<u32, Refusal> {
        let clock_rate = self.clock_rate.to_string();
        for (key, ours) in [
            ("encoding-name", self.encoding_name),
            ("media", self.media),
            ("clock-rate", &clock_rate),
        ] {
            if let Some(theirs) = remote.and_then(|remote| remote.text(key))
                && !theirs.eq_ignore_ascii_case(ours)
            {
                return Err(Refusal(format!(
                    "The caps have {key}={theirs}, but this payloader sends {ours}."
                )));
            }
        }
        let suits = |number| DYNAMIC_TYPES.contains(&number) || Some(number) == self.static_type;
        match remote.map_or(Ok(None), |remote| remote.whole("payload"))? {
            Some(theirs) if suits(theirs) => Ok(theirs),
            Some(theirs) => Err(Refusal(format!(
                "payload={theirs} does not stand for this stream of {}.",
                self.encoding_name
            ))),
            None if suits(own) => Ok(own),
            None => Ok(self.default_type),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Direction::*;
    use super::*;

    fn direction(remote: &str, is_multicast: bool) -> Direction {
        Direction::ours(Some(&Parameters::parse(remote)), is_multicast)
    }

    fn h261_type(remote: &str) -> Option<u32> {
        let description = Description {
            media: "video",
            encoding_name: "H261",
            clock_rate: 90000,
            static_type: Some(31),
            default_type: 31,
            fields: Vec::new(),
        };
        (description.payload_type(Some(&Parameters::parse(remote)), 31)).ok()
    }

    /// RFC 3264, section 6.1.
    #[test]
    fn the_answer_mirrors_the_direction() {
        let offers = ["", "a-sendrecv", "a-sendonly", "a-recvonly", "a-inactive"];
        assert_eq!(
            offers.map(|offer| direction(offer, false)),
            [SendRecv, SendRecv, RecvOnly, SendOnly, Inactive]
        );
        assert_eq!(Direction::ours(None, false), SendRecv);
        assert_eq!(direction("a-inactive;a-recvonly", false), SendOnly);
    }

    /// RFC 3264, section 6.2.
    #[test]
    fn in_multicast_the_answer_repeats_the_direction() {
        assert_eq!(direction("a-sendonly", true), SendOnly);
        assert_eq!(direction("a-recvonly", true), RecvOnly);
    }

    /// RFC 3264, section 6.1.
    #[test]
    fn the_answer_keeps_the_payload_type() {
        assert_eq!(h261_type("payload=31"), Some(31));
        assert_eq!(h261_type("payload=101;encoding-name=h261"), Some(101));
    }

    /// RFC 4587, section 6.2, and RFC 3551, section 6.
    #[test]
    fn another_format_is_rejected() {
        for remote in [
            "payload=96;encoding-name=H263",
            "payload=96;encoding-name=H261;clock-rate=8000",
            "payload=31;media=audio",
            "payload=34",
            "payload=128",
        ] {
            assert_eq!(h261_type(remote), None, "{remote}");
        }
    }
}
