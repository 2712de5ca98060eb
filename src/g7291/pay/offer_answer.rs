//! The offer/answer rules for `maxbitrate`, `mbs` and `dtx` (RFC 4749, section 6.2.1; RFC 5459,
//! section 5.2.1). Nothing here uses GStreamer.

use super::settings::Settings;
use crate::base::parameters::Parameters;
use crate::base::pay::offer_answer::Direction;
use crate::base::refusal::Refusal;
use crate::g7291::wire::rate::Rate;

/// What holds for a session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Terms {
    pub maxbitrate: Rate,
    /// The `mbs` of the peer's SDP.
    pub peer_mbs: Option<Rate>,
    pub dtx: bool,
}

impl Terms {
    /// What we agree on with the peer's SDP, or without one, what we offer.
    pub fn agree(settings: &Settings, remote: Option<&Parameters>) -> Result<Self, Refusal> {
        let ours = Self {
            maxbitrate: maxbitrate(settings.maxbitrate)?,
            peer_mbs: None,
            dtx: settings.dtx,
        };
        let Some(remote) = remote else {
            return Ok(ours);
        };
        if let Some(channels) = remote.text("encoding-params").filter(|text| *text != "1") {
            return Err(Refusal(format!(
                "The caps have {channels} channels, but G.729.1 has one."
            )));
        }
        let (maxbitrate, dtx) = (
            maxbitrate_in(remote)?,
            remote.switch("dtx") == Ok(Some(true)),
        );
        Ok(if settings.multicast {
            // In multicast both parameters are fixed for the session, and `mbs` is not used.
            Self {
                maxbitrate,
                peer_mbs: None,
                dtx,
            }
        } else {
            Self {
                maxbitrate: ours.maxbitrate.min(maxbitrate),
                peer_mbs: mbs_in(remote)?,
                dtx: ours.dtx && dtx,
            }
        })
    }

    /// The MBS that we ask for. RFC 4749, section 6.1: it MUST NOT exceed `maxbitrate`.
    pub fn own_mbs(&self, settings: &Settings) -> Option<Rate> {
        Rate::at_most(settings.mbs)
            .filter(|_| !settings.multicast)
            .map(|mbs| mbs.min(self.maxbitrate))
    }

    /// The parameters of our `a=fmtp` line. A side that only sends has no use for `mbs`.
    pub fn fmtp(&self, settings: &Settings, direction: Direction) -> Vec<(&'static str, String)> {
        let mbs = (self.own_mbs(settings)).filter(|_| direction != Direction::SendOnly);
        let mut fields = vec![("maxbitrate", self.maxbitrate.bitrate().to_string())];
        fields.extend(mbs.map(|mbs| ("mbs", mbs.bitrate().to_string())));
        fields.extend(self.dtx.then(|| ("dtx", "1".to_owned())));
        fields
    }
}

pub fn maxbitrate_in(caps: &Parameters) -> Result<Rate, Refusal> {
    (caps.whole("maxbitrate")?).map_or(Ok(Rate::HIGHEST), maxbitrate)
}

pub fn mbs_in(caps: &Parameters) -> Result<Option<Rate>, Refusal> {
    (caps.whole("mbs")?.map(|bitrate| mbs("mbs", bitrate))).transpose()
}

/// Outside 8000 to 32000, the session MUST be rejected.
fn maxbitrate(bitrate: u32) -> Result<Rate, Refusal> {
    (Rate::at_most(bitrate).filter(|_| bitrate <= Rate::HIGHEST.bitrate())).ok_or_else(|| {
        Refusal(format!(
            "maxbitrate={bitrate} is out of range. Set it to 8000 to 32000."
        ))
    })
}

/// Under 8000, the session MUST be rejected. `name` is the property or parameter with this value.
pub fn mbs(name: &str, bitrate: u32) -> Result<Rate, Refusal> {
    Rate::at_most(bitrate).ok_or_else(|| {
        Refusal(format!(
            "{name}={bitrate} is too low. Set it to at least 8000."
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLAIN: Settings = Settings {
        mbs: 0,
        peer_mbs: 0,
        maxbitrate: 32000,
        dtx: false,
        multicast: false,
    };

    fn answer(settings: Settings, offer: &str) -> String {
        let remote = Parameters::parse(offer);
        let Ok(terms) = Terms::agree(&settings, Some(&remote)) else {
            return "rejected".into();
        };
        let direction = Direction::ours(Some(&remote), settings.multicast);
        let fields = terms.fmtp(&settings, direction).into_iter();
        Vec::from_iter(fields.map(|(key, value)| format!("{key}={value}"))).join(";")
    }

    /// RFC 4749, section 6.2.1.
    #[test]
    fn maxbitrate_is_the_lower_of_the_two_rounded_down() {
        let ours = Settings {
            maxbitrate: 21000,
            ..PLAIN
        };
        assert_eq!(answer(ours, ""), "maxbitrate=20000");
        assert_eq!(answer(ours, "maxbitrate=24000"), "maxbitrate=20000");
        assert_eq!(answer(ours, "maxbitrate=15999"), "maxbitrate=14000");
        assert_eq!(answer(ours, "maxbitrate=11000"), "maxbitrate=8000");
    }

    /// RFC 4749, section 6.2.1.
    #[test]
    fn values_out_of_range_are_rejected() {
        for offer in [
            "maxbitrate=7999",
            "maxbitrate=32001",
            "maxbitrate=x",
            "mbs=7999",
            "mbs=0",
        ] {
            assert_eq!(answer(PLAIN, offer), "rejected", "{offer}");
        }
        assert_eq!(answer(PLAIN, "mbs=64000"), "maxbitrate=32000");
    }

    /// RFC 4749, sections 6.1 and 6.2.1.
    #[test]
    fn our_mbs_is_our_own_and_at_most_maxbitrate() {
        let ours = Settings {
            mbs: 16000,
            ..PLAIN
        };
        assert_eq!(answer(PLAIN, "mbs=8000;foo=1"), "maxbitrate=32000");
        assert_eq!(answer(ours, "mbs=8000"), "maxbitrate=32000;mbs=16000");
        assert_eq!(
            answer(ours, "maxbitrate=12000"),
            "maxbitrate=12000;mbs=12000"
        );
    }

    /// RFC 4749, section 6.2.1.
    #[test]
    fn a_side_that_only_sends_states_no_mbs() {
        let ours = Settings {
            mbs: 16000,
            ..PLAIN
        };
        assert_eq!(answer(ours, "a-recvonly"), "maxbitrate=32000");
        assert_eq!(answer(ours, "a-sendonly"), "maxbitrate=32000;mbs=16000");
    }

    /// RFC 5459, sections 5.1 and 5.2.1.
    #[test]
    fn dtx_needs_both_sides() {
        let ours = Settings { dtx: true, ..PLAIN };
        assert_eq!(answer(ours, "dtx=1"), "maxbitrate=32000;dtx=1");
        for (settings, offer) in [
            (ours, ""),
            (ours, "dtx=0"),
            (ours, "dtx=2"),
            (PLAIN, "dtx=1"),
        ] {
            assert_eq!(answer(settings, offer), "maxbitrate=32000", "{offer}");
        }
    }

    /// RFC 4749, section 6.2.1, and RFC 5459, section 5.2.1.
    #[test]
    fn multicast_negotiates_nothing_and_has_no_mbs() {
        let ours = Settings {
            multicast: true,
            maxbitrate: 12000,
            mbs: 8000,
            ..PLAIN
        };
        assert_eq!(
            answer(ours, "maxbitrate=20000;dtx=1;mbs=1"),
            "maxbitrate=20000;dtx=1"
        );
        assert_eq!(
            answer(Settings { dtx: true, ..ours }, ""),
            "maxbitrate=32000"
        );
    }
}
