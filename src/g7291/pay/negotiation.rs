//! Settles the bit rate limit, DTX and the number of frames in a packet (RFC 4749, section 6; RFC
//! 5459, section 5).

use gst::prelude::*;
use gst_rtp::RTPBasePayload;

use crate::base::parameters::Parameters;
use crate::base::pay::limits::Limits;
use crate::base::pay::packet_time::PacketTime;
use crate::base::pay::peer::{Agreement, Peer};
use crate::base::refusal::Refusal;
use crate::g7291::caps::ENCODING_NAME;
use crate::g7291::time::FRAME_DURATION;
use crate::g7291::wire::payload::HEADER_SIZE;
use crate::g7291::wire::rate::{CLOCK_RATE, Rate};

/// The element's properties. An MBS is the highest bit rate that one side wants to receive: `mbs`
/// is ours, and `peer_mbs` the other side's.
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub mbs: u32,
    pub peer_mbs: u32,
    pub maxbitrate: u32,
    pub dtx: bool,
    pub multicast: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            mbs: 0,
            peer_mbs: 0,
            maxbitrate: Rate::HIGHEST.bitrate(),
            dtx: false,
            multicast: false,
        }
    }
}

/// What holds for the session. The two MBS values change without negotiation.
#[derive(Debug, Clone, Copy)]
pub struct Plan {
    maxbitrate: Rate,
    /// The highest rate whose frames fit the MTU.
    fitting: Rate,
    /// The `mbs` of the receiver's caps, which holds until the `peer-mbs` property is set.
    initial_peer_mbs: Option<Rate>,
    multicast: bool,
    pub dtx: bool,
    pub packet_frames: usize,
}

impl Plan {
    pub fn agree(
        pay: &RTPBasePayload,
        settings: &Settings,
        limits: &Limits,
    ) -> Result<(Self, Agreement), Refusal> {
        let (receiver, (plan, ptime)) = Peer::find(pay, ENCODING_NAME, CLOCK_RATE, |receiver| {
            Self::with_receiver(&receiver.parameters, settings, limits)
        })?;
        let mut fields = vec![(
            "maxbitrate",
            plan.maxbitrate.bitrate().to_string().to_send_value(),
        )];
        if plan.dtx {
            fields.push(("dtx", "1".to_send_value()));
        }
        fields.extend(ptime.map(|ptime| ("a-ptime", ptime.to_string().to_send_value())));
        Ok((
            plan,
            Agreement {
                receiver,
                media: "audio",
                encoding_name: ENCODING_NAME,
                clock_rate: CLOCK_RATE,
                timestamp_base: None,
                fields,
            },
        ))
    }

    /// The plan, and the milliseconds to announce if anything asked for a packet time.
    fn with_receiver(
        receiver: &Parameters,
        settings: &Settings,
        limits: &Limits,
    ) -> Result<(Self, Option<u64>), Refusal> {
        for (name, bitrate) in [("mbs", settings.mbs), ("peer-mbs", settings.peer_mbs)] {
            if bitrate != 0 {
                mbs(name, bitrate)?;
            }
        }
        let theirs = receiver
            .whole("maxbitrate")?
            .map_or(Ok(Rate::HIGHEST), maxbitrate)?;
        let fitting =
            Rate::fitting(limits.room().saturating_sub(HEADER_SIZE)).ok_or_else(|| {
                let mtu = limits.overhead + HEADER_SIZE + Rate::CORE.frame_size();
                Refusal(format!(
                    "No G.729.1 frame fits the MTU. Raise mtu to at least {mtu}."
                ))
            })?;

        let mut time = PacketTime::read(limits, receiver, |time| time / FRAME_DURATION)?;
        time.min = (limits.min_ptime)
            .map(|time| time.nseconds().div_ceil(FRAME_DURATION.nseconds()) as usize);
        // The receiver's `maxptime` alone does not ask for longer packets, which would add delay to
        // a call. Saying that no frames fit makes it only a limit.
        let asked = time.frames(if time.has_own_max { usize::MAX } else { 0 });
        let most = (limits.room() - HEADER_SIZE) / Rate::CORE.frame_size();
        let plan = Self {
            maxbitrate: maxbitrate(settings.maxbitrate)?.min(theirs),
            fitting,
            initial_peer_mbs: receiver
                .whole("mbs")?
                .map(|bitrate| mbs("mbs", bitrate))
                .transpose()?,
            multicast: settings.multicast,
            dtx: receiver.switch("dtx")?.unwrap_or(settings.dtx),
            packet_frames: asked.unwrap_or(1).min(most),
        };
        Ok((
            plan,
            asked.map(|_| plan.packet_frames as u64 * FRAME_DURATION.mseconds()),
        ))
    }

    /// The highest rate to send. RFC 4749, section 5.2: a newer MBS overrides an older one, and
    /// there is none in multicast.
    pub fn limit(&self, settings: &Settings) -> Rate {
        let peer_mbs = Rate::at_most(settings.peer_mbs).or(self.initial_peer_mbs);
        let peer_mbs = peer_mbs
            .filter(|_| !self.multicast)
            .unwrap_or(Rate::HIGHEST);
        peer_mbs.min(self.maxbitrate).min(self.fitting)
    }

    /// The MBS for the header. RFC 4749, section 6.1: it MUST NOT exceed `maxbitrate`.
    pub fn own_mbs(&self, settings: &Settings) -> Option<Rate> {
        Rate::at_most(settings.mbs)
            .filter(|_| !self.multicast)
            .map(|mbs| mbs.min(self.maxbitrate))
    }
}

/// Checks a `maxbitrate`. RFC 4749, section 6.2.1: outside 8000 to 32000 the session MUST be
/// rejected.
fn maxbitrate(bitrate: u32) -> Result<Rate, Refusal> {
    (Rate::at_most(bitrate).filter(|_| bitrate <= Rate::HIGHEST.bitrate())).ok_or_else(|| {
        Refusal(format!(
            "maxbitrate={bitrate} is out of range. Set it to 8000 to 32000."
        ))
    })
}

fn mbs(name: &str, bitrate: u32) -> Result<Rate, Refusal> {
    Rate::at_most(bitrate).ok_or_else(|| {
        Refusal(format!(
            "{name}={bitrate} is too low. Set it to at least 8000."
        ))
    })
}
