//! The properties `remote-caps` and `local-caps`, through which an application does SDP offer and
//! answer.

use std::sync::Mutex;

use gst::glib;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use super::limits::Limits;
use super::log::CAT;
use super::offer_answer::{Description, Direction};
use crate::base::parameters::Parameters;
use crate::base::refusal::{Refusal, warn};
use crate::base::sync::lock;

/// A format's part in offer and answer. Any thread may call it.
pub trait Describe {
    /// Our side of the session, or why `request.remote` must be rejected.
    fn describe(&self, request: &Request) -> Result<Description, Refusal>;

    /// Called once for each value of `remote-caps` that is accepted.
    fn accept(&self, _remote: &Parameters) {}

    fn is_multicast(&self) -> bool {
        false
    }
}

/// What a format needs to describe our side, or to negotiate.
#[derive(Clone)]
pub struct Request<'a> {
    pub pay: &'a RTPBasePayload,
    /// The peer's SDP, or `None` if there is none.
    pub remote: Option<Parameters>,
    /// What our SDP has told the peer, as far as the application has read it from `local-caps`.
    pub stated: Option<Parameters>,
    pub direction: Direction,
    pub limits: Limits,
    input: Option<gst::Caps>,
}

impl Request<'_> {
    /// The part of `wanted` that the input is, or else that upstream could change to, best first.
    pub fn expected_input(&self, wanted: &gst::Caps) -> gst::Caps {
        let current = (self.input.clone()).filter(|input| input.can_intersect(wanted));
        let possible = current.unwrap_or_else(|| self.pay.sink_pad().peer_query_caps(None));
        wanted.intersect_with_mode(&possible, gst::CapsIntersectMode::First)
    }
}

#[derive(Debug, Default)]
struct State {
    remote_caps: Option<gst::Caps>,
    /// The last value of `remote-caps` that was accepted. A rejected offer leaves the session as
    /// it was (RFC 3261, section 14.1).
    accepted: Option<Parameters>,
    /// Why the present value was rejected.
    rejection: Option<Refusal>,
    input: Option<gst::Caps>,
    /// The value of `local-caps` that the application knows, if it has read the property.
    described: Option<gst::Caps>,
}

#[derive(Debug, Default)]
pub struct Session(Mutex<State>);

impl Session {
    pub(super) fn param_specs() -> [glib::ParamSpec; 2] {
        [
            glib::ParamSpecBoxed::builder::<gst::Caps>("remote-caps")
                .nick("Remote caps")
                .blurb(
                    "The peer's SDP offer or answer for this payload type, as caps. \
                     The payloader sends what both sides have agreed on",
                )
                .mutable_playing()
                .build(),
            glib::ParamSpecBoxed::builder::<gst::Caps>("local-caps")
                .nick("Local caps")
                .blurb(
                    "What our SDP should say: an offer, or the answer to remote-caps if that is \
                     set. Empty if remote-caps must be rejected",
                )
                .read_only()
                .build(),
        ]
    }

    /// The peer's SDP that is in force.
    pub fn remote(&self) -> Option<Parameters> {
        lock(&self.0).accepted.clone()
    }

    pub(super) fn request<'a>(
        &self,
        format: &impl Describe,
        pay: &'a RTPBasePayload,
        limits: Limits,
    ) -> Request<'a> {
        let direction = self.direction(format);
        let state = lock(&self.0);
        Request {
            pay,
            remote: state.accepted.clone(),
            stated: state.described.as_deref().map(Parameters::of_caps),
            direction,
            limits,
            input: state.input.clone(),
        }
    }

    pub(super) fn direction(&self, format: &impl Describe) -> Direction {
        Direction::ours(self.remote().as_ref(), format.is_multicast())
    }

    /// Fails if `remote-caps` was rejected, and there is no earlier session to go on with.
    pub(super) fn check(&self, pay: &RTPBasePayload) -> Result<(), Refusal> {
        let is_sending = pay.src_pad().has_current_caps();
        let state = lock(&self.0);
        match &state.rejection {
            Some(rejection) if state.accepted.is_none() && !is_sending => Err(rejection.clone()),
            _ => Ok(()),
        }
    }

    pub(super) fn remote_caps(&self) -> Option<gst::Caps> {
        lock(&self.0).remote_caps.clone()
    }

    pub(super) fn set_remote_caps(
        &self,
        format: &impl Describe,
        pay: &RTPBasePayload,
        caps: Option<gst::Caps>,
    ) {
        let remote = caps.as_deref().map(Parameters::of_caps);
        let answer = match &caps {
            Some(caps) if caps.is_empty() => Err(Refusal("The caps are empty.".into())),
            Some(_) => self.describe(format, pay, remote.as_ref()).map(Some),
            None => Ok(None),
        };
        let answer = answer.map_err(|cause| Refusal(format!("remote-caps was rejected. {cause}")));
        gst::debug!(CAT, obj = pay, "The answer to {caps:?} is {answer:?}");
        {
            let mut state = lock(&self.0);
            (state.remote_caps, state.rejection) = (caps, answer.clone().err());
            if let Ok(answer) = &answer {
                state.accepted = remote.clone();
                state.described = state.described.take().and(answer.clone());
            }
        }
        match (answer, remote) {
            (Err(rejection), _) => warn(pay, &rejection.0),
            (Ok(_), Some(remote)) => format.accept(&remote),
            (Ok(_), None) => {}
        }
    }

    pub(super) fn local_caps(&self, format: &impl Describe, pay: &RTPBasePayload) -> gst::Caps {
        if lock(&self.0).rejection.is_some() {
            return gst::Caps::new_empty();
        }
        let caps = self.describe(format, pay, self.remote().as_ref());
        lock(&self.0).described = caps.clone().ok();
        caps.unwrap_or_else(|refusal| {
            gst::warning!(CAT, obj = pay, "local-caps is empty. {refusal}");
            gst::Caps::new_empty()
        })
    }

    pub(super) fn input(&self) -> Option<gst::Caps> {
        lock(&self.0).input.clone()
    }

    pub(super) fn set_input(&self, caps: Option<gst::Caps>) {
        lock(&self.0).input = caps;
    }

    /// Tells the application if the input has changed `local-caps` since it read them.
    pub(super) fn report_change(&self, format: &impl Describe, pay: &RTPBasePayload) {
        let Some(described) = lock(&self.0).described.clone() else {
            return;
        };
        let now = self.local_caps(format, pay);
        if now.is_empty() || now == described {
            return;
        }
        // A video stream states its own size. Audio cannot be understood without its SDP.
        if Parameters::of_caps(&now).text("media") == Some("audio") {
            let text = format!(
                "The input is not what local-caps described, which are now {now}. \
                 Send the peer a new offer, or state the input's caps before the payloader."
            );
            warn(pay, &text);
        }
        pay.notify("local-caps");
    }

    fn describe(
        &self,
        format: &impl Describe,
        pay: &RTPBasePayload,
        remote: Option<&Parameters>,
    ) -> Result<gst::Caps, Refusal> {
        let direction = Direction::ours(remote, format.is_multicast());
        let description = format.describe(&Request {
            remote: remote.cloned(),
            direction,
            ..self.request(format, pay, Limits::of(pay, 0))
        })?;
        let payload_type = description.payload_type(remote, pay.pt())?;
        let mut caps = gst::Structure::builder("application/x-rtp")
            .field("media", description.media)
            .field("payload", payload_type.cast_signed())
            .field("clock-rate", description.clock_rate.cast_signed())
            .field("encoding-name", description.encoding_name)
            .build();
        let attribute = direction.key().map(|key| (key, String::new()));
        for (key, value) in description.fields.into_iter().chain(attribute) {
            caps.set(key, value);
        }
        Ok(caps.into())
    }
}
