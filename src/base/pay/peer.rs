//! What a payloader's downstream caps say about the receiver, and the caps that answer them.

use gst::glib;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use super::playback::set_timestamp_base;
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;

/// The payload types that may be bound dynamically. RFC 3551 (section 3) lets a session bind
/// unassigned types too, once 96 to 127 are used up.
pub fn dynamic_payload_types() -> gst::IntRange<i32> {
    gst::IntRange::new(35, 127)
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
    pub media: &'static str,
    pub encoding_name: &'static str,
    pub clock_rate: u32,
    /// The `timestamp-offset` to state, if the format dictates it.
    pub timestamp_base: Option<u32>,
    /// Further fields for the caps.
    pub fields: Vec<(&'static str, glib::SendValue)>,
}

impl Agreement {
    /// Sets the payloader's output caps.
    pub(super) fn announce(self, pay: &RTPBasePayload) -> Result<(), Refusal> {
        let mut caps = gst::Structure::new_empty("application/x-rtp");
        for (name, value) in &self.fields {
            if self.receiver.leaves_open(name, value) {
                caps.set_value(*name, value.clone());
            }
        }
        self.leave_static_type(pay, &caps);
        if let Some(base) = self.timestamp_base {
            set_timestamp_base(pay, base);
        }
        pay.set_options(self.media, true, self.encoding_name, self.clock_rate);
        pay.set_outcaps(Some(&caps)).map_err(|_| {
            Refusal(format!(
                "Downstream wants {}, which does not suit {}. Correct its caps.",
                self.receiver.caps,
                pay.src_pad().pad_template_caps()
            ))
        })
    }

    /// Moves `pt` to 96 if it names a static type that is not this stream's. The base class would
    /// take the nearest type that is allowed, 35, which few receivers treat as dynamic.
    fn leave_static_type(&self, pay: &RTPBasePayload, fields: &gst::Structure) {
        const FIRST_DYNAMIC_TYPE: u32 = 96;
        let mut stream = fields.clone();
        stream.set("clock-rate", self.clock_rate.cast_signed());
        let mut allowed = pay
            .src_pad()
            .pad_template_caps()
            .intersect(&gst::Caps::from(stream));
        let has = |caps: &gst::Caps, payload_type: u32| {
            let wanted = gst::Caps::builder("application/x-rtp")
                .field("payload", payload_type.cast_signed());
            caps.can_intersect(&wanted.build())
        };
        if !has(&allowed, pay.pt()) {
            // A format that prefers a static type of its own lists that first.
            allowed.truncate();
            if has(&allowed, FIRST_DYNAMIC_TYPE) {
                pay.set_pt(FIRST_DYNAMIC_TYPE);
            }
        }
    }
}
