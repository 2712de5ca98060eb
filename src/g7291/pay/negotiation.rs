//! Settles the bit rate limit, DTX and the number of frames in a packet, from the properties, the
//! peer's SDP and the downstream caps (RFC 4749, section 6; RFC 5459, section 5).

use super::offer_answer::{self, Terms};
use super::settings::Settings;
use crate::base::parameters::Parameters;
use crate::base::pay::limits::Limits;
use crate::base::pay::offer_answer::{Description, Direction, FIRST_DYNAMIC_TYPE};
use crate::base::pay::packet_time::PacketTime;
use crate::base::pay::peer::{Agreement, Peer};
use crate::base::pay::session::Request;
use crate::base::refusal::Refusal;
use crate::g7291::caps::ENCODING_NAME;
use crate::g7291::time::FRAME_DURATION;
use crate::g7291::wire::payload::HEADER_SIZE;
use crate::g7291::wire::rate::{CLOCK_RATE, Rate};

/// How to make packets. The properties `mbs` and `peer-mbs` change without a new plan.
#[derive(Debug, Clone, Copy)]
pub struct Plan {
    pub terms: Terms,
    /// The highest rate whose frames fit the MTU.
    fitting: Rate,
    pub packet_frames: usize,
    /// Whether anything has asked for a packet time.
    has_packet_time: bool,
}

impl Plan {
    pub fn agree(settings: &Settings, request: Request) -> Result<(Self, Agreement), Refusal> {
        let (remote, limits) = (request.remote.as_ref(), &request.limits);
        let (receiver, plan) = Peer::find(request.pay, ENCODING_NAME, CLOCK_RATE, |receiver| {
            Self::new(&receiver.parameters, remote, settings, limits)
        })?;
        let agreement = Agreement {
            receiver,
            remote: request.remote,
            // The output caps describe the stream that is sent, so they have no `mbs`.
            description: plan.description(settings, Direction::SendOnly),
            timestamp_base: None,
        };
        Ok((plan, agreement))
    }

    /// `receiver` is the downstream caps, and `remote` the peer's SDP.
    fn new(
        receiver: &Parameters,
        remote: Option<&Parameters>,
        settings: &Settings,
        limits: &Limits,
    ) -> Result<Self, Refusal> {
        for (name, bitrate) in [("mbs", settings.mbs), ("peer-mbs", settings.peer_mbs)] {
            if bitrate != 0 {
                offer_answer::mbs(name, bitrate)?;
            }
        }
        let agreed = Terms::agree(settings, remote)?;
        let terms = Terms {
            maxbitrate: offer_answer::maxbitrate_in(receiver)?.min(agreed.maxbitrate),
            peer_mbs: (offer_answer::mbs_in(receiver)?
                .into_iter()
                .chain(agreed.peer_mbs))
            .min(),
            // Downstream caps override the property, but cannot turn on what an SDP has turned off.
            dtx: (receiver.switch("dtx")?)
                .map_or(agreed.dtx, |dtx| dtx && (agreed.dtx || remote.is_none())),
        };
        let fitting =
            Rate::fitting(limits.room().saturating_sub(HEADER_SIZE)).ok_or_else(|| {
                let mtu = limits.overhead + HEADER_SIZE + Rate::CORE.frame_size();
                Refusal(format!(
                    "No G.729.1 frame fits the MTU. Raise mtu to at least {mtu}."
                ))
            })?;

        let mut time = PacketTime::read(limits, receiver, remote, |time| time / FRAME_DURATION)?;
        time.min = (limits.min_ptime)
            .map(|time| time.nseconds().div_ceil(FRAME_DURATION.nseconds()) as usize);
        // The receiver's `maxptime` alone does not ask for longer packets, which would add delay to
        // a call. Saying that no frames fit makes it only a limit.
        let asked = time.frames(if time.has_own_max { usize::MAX } else { 0 });
        let most = (limits.room() - HEADER_SIZE) / Rate::CORE.frame_size();
        Ok(Self {
            terms,
            fitting,
            packet_frames: asked.unwrap_or(1).min(most),
            has_packet_time: asked.is_some(),
        })
    }

    fn description(&self, settings: &Settings, direction: Direction) -> Description {
        let milliseconds = self.packet_frames as u64 * FRAME_DURATION.mseconds();
        let mut fields = self.terms.fmtp(settings, direction);
        fields.extend((self.has_packet_time).then(|| ("a-ptime", milliseconds.to_string())));
        Description {
            media: "audio",
            encoding_name: ENCODING_NAME,
            clock_rate: CLOCK_RATE,
            static_type: None,
            default_type: FIRST_DYNAMIC_TYPE,
            fields,
        }
    }

    /// The highest rate to send. RFC 4749, section 5.2: a newer MBS overrides an older one, and
    /// there is none in multicast.
    pub fn limit(&self, settings: &Settings) -> Rate {
        let peer_mbs = Rate::at_most(settings.peer_mbs).or(self.terms.peer_mbs);
        let peer_mbs = peer_mbs
            .filter(|_| !settings.multicast)
            .unwrap_or(Rate::HIGHEST);
        peer_mbs.min(self.terms.maxbitrate).min(self.fitting)
    }
}

/// Our offer or answer.
pub fn describe(settings: &Settings, request: &Request) -> Result<Description, Refusal> {
    let terms = Terms::agree(settings, request.remote.as_ref())?;
    // RFC 3264, sections 6.1 and 6.2: each side states its own packet time, but in multicast the
    // answer repeats that of the offer.
    let group = request.remote.as_ref().filter(|_| settings.multicast);
    let plan = Plan::new(&Parameters::default(), group, settings, &request.limits)?;
    Ok(Plan { terms, ..plan }.description(settings, request.direction))
}
