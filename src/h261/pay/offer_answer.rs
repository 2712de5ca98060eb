//! The picture sizes, picture intervals and stills that an SDP states (RFC 4587, section 6).
//! Nothing here uses GStreamer.

use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;
use crate::h261::caps::{JOINED_KEYS, MAX_INTERVAL, SIZES, key_of};
use crate::h261::wire::syntax::picture_header::Format;

/// Picture sizes, best first. Each has its minimum picture interval, in units of 1/29.97 s.
pub type Sizes = Vec<(Format, u32)>;

/// What a receiver can decode.
#[derive(Debug, Clone, PartialEq)]
pub struct Abilities {
    /// `None` allows any size.
    pub sizes: Option<Sizes>,
    /// The most pictures a second, from `a=framerate` (RFC 4566, section 6).
    pub framerate: Option<f64>,
    /// Whether it takes the still images of H.261 Annex D (`D=1`).
    pub stills: bool,
}

impl Abilities {
    /// Reads a receiver's parameters. With `assume_qcif`, one that names no size takes QCIF at the
    /// full rate, as section 6.2.1 recommends.
    pub fn of(receiver: &Parameters, assume_qcif: bool) -> Result<Self, Refusal> {
        let fields = receiver.clone().with_joined(&JOINED_KEYS);
        let mut sizes = Vec::new();
        let mut names_a_size = false;
        for (key, format) in fields
            .keys()
            .filter_map(|key| SIZES.into_iter().find(|(name, _)| *name == key))
        {
            names_a_size = true;
            // Some endpoints write 0 for a size that they lack.
            match fields.whole(key)? {
                None | Some(0) => {}
                Some(interval @ ..=MAX_INTERVAL) => sizes.push((format, interval)),
                Some(interval) => {
                    return Err(Refusal(format!(
                        "The caps have {key}={interval}. Set {key} to a picture interval from 1 to 4."
                    )));
                }
            }
        }
        if sizes.is_empty() && (assume_qcif || names_a_size) && fields.text("qcif").is_none() {
            sizes.push((Format::Qcif, 1));
        }
        Ok(Self {
            sizes: (names_a_size || assume_qcif).then_some(sizes),
            framerate: fields.positive("a-framerate").unwrap_or_default(),
            stills: fields.switch("d") == Ok(Some(true)),
        })
    }

    /// Reads one side of an offer/answer exchange, which has at least one size (section 6.2.1).
    pub fn of_sdp(sdp: &Parameters) -> Result<Self, Refusal> {
        let abilities = Self::of(sdp, true)?;
        if abilities.sizes.as_ref().is_some_and(Vec::is_empty) {
            return Err(Refusal(
                "The caps allow no picture size. Set cif or qcif to a picture interval from 1 to 4."
                    .into(),
            ));
        }
        Ok(abilities)
    }

    /// What our side can decode, given the `receive-caps` property.
    pub fn ours(receive_caps: Option<&Parameters>) -> Result<Self, Refusal> {
        let both_sizes = Self {
            sizes: Some(vec![(Format::Cif, 1), (Format::Qcif, 1)]),
            framerate: None,
            stills: false,
        };
        (receive_caps.map_or(Ok(both_sizes), Self::of_sdp))
            .map_err(|cause| Refusal(format!("receive-caps is not valid. {cause}")))
    }

    /// Narrows the peer's abilities to what the `downstream` caps allow too.
    pub fn within(mut self, downstream: &Self) -> Self {
        if let Some(sizes) = &mut self.sizes {
            sizes.retain_mut(|(format, interval)| {
                (downstream.interval(*format))
                    .map(|other| *interval = other.unwrap_or(1).max(*interval))
                    .is_ok()
            });
        }
        self.framerate = (self.framerate.into_iter().chain(downstream.framerate)).reduce(f64::min);
        self
    }

    /// The minimum picture interval for `format` if one is stated, or why that size is not allowed.
    pub fn interval(&self, format: Format) -> Result<Option<u32>, Refusal> {
        let Some(sizes) = &self.sizes else {
            return Ok(None);
        };
        let (_, interval) = sizes.iter().find(|(size, _)| *size == format).ok_or_else(|| {
            let (name, (width, height)) = (key_of(format), format.size());
            Refusal(format!(
                "The receiver does not take pictures of {width}x{height}: its caps have no {name}. \
                 Scale the video before the encoder, or add {name}=1 to the caps."
            ))
        })?;
        Ok(Some(*interval))
    }

    /// Our parameters (section 6.2.1). The sizes are those that we can receive, or for a side that
    /// only sends, those that are `sent`. D is always an ability of our decoder.
    pub fn fields(self, sent: Option<Sizes>) -> Vec<(&'static str, String)> {
        let framerate = self.framerate.filter(|_| sent.is_none());
        (sent.or(self.sizes).into_iter().flatten())
            .map(|(format, interval)| (key_of(format), interval.to_string()))
            .chain(self.stills.then(|| ("d", "1".to_owned())))
            .chain(framerate.map(|rate| ("a-framerate", rate.to_string())))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::Format::{Cif, Qcif};
    use super::*;

    fn theirs(sdp: &str) -> Result<Abilities, Refusal> {
        Abilities::of_sdp(&Parameters::parse(sdp))
    }

    fn fmtp(receive_caps: Option<&str>, sent: Option<Sizes>) -> String {
        let ours = Abilities::ours(receive_caps.map(Parameters::parse).as_ref()).unwrap();
        let fields = ours.fields(sent).into_iter();
        Vec::from_iter(fields.map(|(key, value)| format!("{key}={value}"))).join(";")
    }

    /// RFC 4587, section 6.2.1.
    #[test]
    fn we_state_what_we_can_receive_best_first() {
        assert_eq!(fmtp(None, None), "cif=1;qcif=1");
        assert_eq!(fmtp(Some("qcif=1;cif=3;maxbr=9"), None), "qcif=1;cif=3");
        assert_eq!(fmtp(Some("cif=2;d=0"), None), "cif=2");
        assert_eq!(fmtp(Some("d=1"), None), "qcif=1;d=1");
    }

    /// RFC 4587, section 6.2.1.
    #[test]
    fn a_side_that_only_sends_states_what_it_sends_and_the_d_that_it_could_receive() {
        assert_eq!(fmtp(None, Some(vec![(Qcif, 2)])), "qcif=2");
        assert_eq!(fmtp(Some("qcif=1;d=1"), Some(vec![(Cif, 1)])), "cif=1;d=1");
    }

    /// RFC 4587, section 6.2.1.
    #[test]
    fn no_size_means_qcif_and_the_first_size_is_preferred() {
        assert_eq!(theirs("").unwrap().sizes, Some(vec![(Qcif, 1)]));
        let example = theirs("cif=2;qcif=1;d=1").unwrap();
        assert_eq!(example.sizes, Some(vec![(Cif, 2), (Qcif, 1)]));
        assert!(example.stills);
    }

    /// RFC 4587, section 6.1.1.
    #[test]
    fn an_interval_out_of_range_or_no_size_at_all_is_rejected() {
        for sdp in ["cif=5", "qcif=x", "cif=0;qcif=0"] {
            assert!(theirs(sdp).is_err(), "{sdp}");
        }
    }

    #[test]
    fn the_limits_of_the_peer_and_of_the_downstream_caps_both_hold() {
        let downstream = Abilities::of(&Parameters::parse("qcif=3;a-framerate=5"), false).unwrap();
        let both = theirs("cif=1;qcif=2;a-framerate=25")
            .unwrap()
            .within(&downstream);
        assert_eq!(
            (both.sizes, both.framerate),
            (Some(vec![(Qcif, 3)]), Some(5.0))
        );
    }
}
