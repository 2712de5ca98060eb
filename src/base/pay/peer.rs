//! Reads the downstream caps, which describe the receiver, and sets output caps that fit them.

use gst::glib;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use super::offer_answer::{DYNAMIC_TYPES, Description};
use super::playback::set_timestamp_base;
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;

/// [`DYNAMIC_TYPES`], for a pad template.
pub fn dynamic_payload_types() -> gst::IntRange<i32> {
    let (first, last) = DYNAMIC_TYPES.into_inner();
    gst::IntRange::new(first.cast_signed(), last.cast_signed())
}

/// One configuration that the receiver accepts: a structure of the downstream caps.
#[derive(Debug)]
pub struct Peer {
    caps: gst::Structure,
    pub parameters: Parameters,
}

impl Peer {
    /// Every configuration for `encoding_name`, best first.
    pub fn all(pay: &RTPBasePayload, encoding_name: &str) -> Vec<Self> {
        let mut offered = pay.src_pad().peer_query_caps(None);
        if offered.is_any() {
            offered = gst::Caps::new_empty_simple("application/x-rtp");
        }
        // Each value of a list is a configuration of its own.
        offered.normalize();
        let ours = gst::Structure::builder("application/x-rtp")
            .field("encoding-name", encoding_name)
            .build();
        (offered.iter().filter(|caps| caps.can_intersect(&ours)))
            .map(|caps| Self {
                caps: caps.to_owned(),
                parameters: Parameters::of(caps),
            })
            .collect()
    }

    /// The first configuration for `encoding_name` at `clock_rate` that passes `check`, and what
    /// `check` made of it.
    pub fn find<T>(
        pay: &RTPBasePayload,
        encoding_name: &str,
        clock_rate: u32,
        check: impl Fn(&Self) -> Result<T, Refusal>,
    ) -> Result<(Self, T), Refusal> {
        let mut first_refusal = None;
        for receiver in Self::all(pay, encoding_name) {
            let suits = receiver.require("clock-rate", clock_rate.cast_signed());
            match suits.and_then(|()| check(&receiver)) {
                Ok(terms) => return Ok((receiver, terms)),
                Err(refusal) => first_refusal = first_refusal.or(Some(refusal)),
            }
        }
        Err(first_refusal.unwrap_or_else(|| {
            Refusal(format!(
                "Downstream does not take encoding-name={encoding_name}. Correct its caps."
            ))
        }))
    }

    pub fn field(&self, name: &str) -> Option<&glib::SendValue> {
        self.caps.value(name).ok()
    }

    fn require(&self, name: &str, value: i32) -> Result<(), Refusal> {
        match self.field(name) {
            Some(wanted) if wanted.intersect(&value.to_value()).is_none() => Err(Refusal(format!(
                "Downstream wants {name}={}, but the stream has {value}. \
                 Convert the stream or correct the caps.",
                wanted.serialize().unwrap_or_default()
            ))),
            _ => Ok(()),
        }
    }

    /// Whether the caps can state `value`. A field that the receiver has, in another type or
    /// spelling, has to stay as it is for the caps to be accepted.
    fn leaves_open(&self, name: &str, value: &glib::SendValue) -> bool {
        self.caps.iter().all(|(their_name, theirs)| {
            if their_name == name {
                theirs.intersect(value).is_some()
            } else {
                !(their_name.eq_ignore_ascii_case(name) && theirs.is::<String>())
            }
        })
    }
}

/// What a payloader settled on with its receiver.
#[derive(Debug)]
pub struct Agreement {
    pub receiver: Peer,
    /// The `remote-caps` that were followed. They give the payload type.
    pub remote: Option<Parameters>,
    pub description: Description,
    /// The `timestamp-offset` to state, if the format dictates it.
    pub timestamp_base: Option<u32>,
}

impl Agreement {
    /// Sets the payloader's output caps.
    pub(super) fn announce(self, pay: &RTPBasePayload) -> Result<(), Refusal> {
        let stream = &self.description;
        let texts = (stream.fields.iter()).map(|(name, text)| (*name, text.to_send_value()));
        // GStreamer has the channel count of SDP as a number too.
        let channels = (stream
            .fields
            .iter()
            .find(|(name, _)| *name == "encoding-params"))
        .and_then(|(_, text)| Some(("channels", text.parse::<i32>().ok()?.to_send_value())));
        let mut caps = gst::Structure::new_empty("application/x-rtp");
        caps.extend(
            (channels.into_iter().chain(texts))
                .filter(|(name, value)| self.receiver.leaves_open(name, value)),
        );
        let payload_type = stream.payload_type(self.remote.as_ref(), pay.pt())?;
        if payload_type != pay.pt() {
            pay.set_pt(payload_type);
        }
        // Downstream may choose another payload type than the property's, but not than the peer's.
        if self
            .remote
            .is_some_and(|remote| remote.text("payload").is_some())
        {
            caps.set("payload", payload_type.cast_signed());
        }
        if let Some(base) = self.timestamp_base {
            set_timestamp_base(pay, base);
        }
        pay.set_options(stream.media, true, stream.encoding_name, stream.clock_rate);
        pay.set_outcaps(Some(&caps)).map_err(|_| {
            Refusal(format!(
                "Downstream wants {}, which does not suit {}. Correct its caps.",
                self.receiver.caps,
                (pay.src_pad().pad_template_caps()).intersect(&gst::Caps::from(caps))
            ))
        })
    }
}
