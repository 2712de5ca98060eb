//! The picture sizes, intervals and stills that a receiver takes (RFC 4587, section 6).

use gst::prelude::*;
use gst_rtp::RTPBasePayload;

use crate::base::parameters::Parameters;
use crate::base::pay::peer::{Agreement, Peer};
use crate::base::refusal::Refusal;
use crate::h261::caps::{self, ENCODING_NAME, JOINED_KEYS, MAX_INTERVAL, SIZES, key_of};
use crate::h261::wire::CLOCK_RATE;
use crate::h261::wire::syntax::picture_header::Format;

/// The frame rate that is offered for a picture interval of 1. Sources support 30/n frames a second
/// more often than 29.97/n, and no receiver minds the difference.
const FULL_RATE: i32 = 30;

/// What a receiver's SDP parameters allow.
#[derive(Debug)]
struct Abilities {
    /// Each size with its least picture interval, best first. `None` allows anything.
    sizes: Option<Vec<(Format, u32)>>,
    /// Whether it takes the still images of H.261 Annex D (`d=1`).
    stills: bool,
}

impl Abilities {
    fn of(receiver: &Parameters, assume_qcif: bool) -> Result<Self, Refusal> {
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
        // RFC 4587, section 6.2.1: a receiver that names no size can be assumed to take QCIF.
        if sizes.is_empty() && (assume_qcif || names_a_size) && fields.text("qcif").is_none() {
            sizes.push((Format::Qcif, 1));
        }
        Ok(Self {
            sizes: (names_a_size || assume_qcif).then_some(sizes),
            stills: fields.switch("d").ok().flatten() == Some(true),
        })
    }

    fn interval(&self, format: Format) -> Result<Option<u32>, Refusal> {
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
}

/// What is known of the input, from its caps or its pictures.
#[derive(Debug, Clone, Copy, Default)]
pub struct Input {
    pub format: Option<Format>,
    /// The picture interval that the frame rate implies, or `None` if that is unknown or varies.
    interval: Option<u32>,
}

impl Input {
    pub fn of(caps: &gst::CapsRef) -> Self {
        let Some(fields) = caps.structure(0) else {
            return Self::default();
        };
        let size = fields
            .get::<i32>("width")
            .ok()
            .zip(fields.get::<i32>("height").ok());
        let rate = fields
            .get::<gst::Fraction>("framerate")
            .ok()
            .filter(|rate| rate.numer() > 0);
        let interval = rate
            .map(|rate| i64::from(FULL_RATE) * i64::from(rate.denom()) / i64::from(rate.numer()));
        Self {
            format: SIZES
                .into_iter()
                .map(|(_, format)| format)
                .find(|format| Some(format.size()) == size),
            interval: interval.map(|interval| interval.clamp(1, MAX_INTERVAL.into()) as u32),
        }
    }
}

/// What the receiver takes at the size that is being sent.
#[derive(Debug, Clone, Copy, Default)]
pub struct Terms {
    pub interval: Option<u32>,
    pub stills: bool,
}

/// The first receiver configuration that takes pictures of `format`, and its terms for them.
pub fn terms(
    pay: &RTPBasePayload,
    format: Option<Format>,
    assume_qcif: bool,
) -> Result<(Peer, Terms), Refusal> {
    Peer::find(pay, ENCODING_NAME, CLOCK_RATE, |receiver| {
        let abilities = Abilities::of(&receiver.parameters, assume_qcif)?;
        let interval = format
            .map(|format| abilities.interval(format))
            .transpose()?
            .flatten();
        Ok(Terms {
            interval,
            stills: abilities.stills,
        })
    })
}

pub fn agree(
    pay: &RTPBasePayload,
    input: Input,
    assume_qcif: bool,
) -> Result<(Terms, Agreement), Refusal> {
    let (receiver, terms) = terms(pay, input.format, assume_qcif)?;
    let interval = input.interval.or(terms.interval).unwrap_or(1);
    let fields = (input.format.iter())
        .map(|format| (key_of(*format), interval.to_string().to_send_value()))
        .collect();
    Ok((
        terms,
        Agreement {
            receiver,
            media: "video",
            encoding_name: ENCODING_NAME,
            clock_rate: CLOCK_RATE,
            timestamp_base: None,
            fields,
        },
    ))
}

/// The sizes and frame rates that suit the receivers, best first.
pub fn offer(pay: &RTPBasePayload, assume_qcif: bool) -> gst::Caps {
    let mut offer = gst::Caps::new_empty();
    for receiver in Peer::all(pay, ENCODING_NAME) {
        // Caps that cannot work allow anything here, so that `agree` gets to say why.
        let sizes = Abilities::of(&receiver.parameters, assume_qcif)
            .ok()
            .and_then(|abilities| abilities.sizes);
        let Some(sizes) = sizes.filter(|sizes| !sizes.is_empty()) else {
            offer.merge(caps::any());
            continue;
        };
        let prefers_qcif = matches!(sizes[..], [(Format::Qcif, _), _, ..]);
        for (format, interval) in sizes {
            let up_to_limit = |lowest: (i32, i32)| {
                let rates = gst::FractionRange::new(lowest, (FULL_RATE, interval.cast_signed()));
                caps::sized(format).field("framerate", rates).build()
            };
            // An encoder intersects our list with its own, which starts with CIF, in zigzag order.
            // QCIF wins only if it holds our first two places, so it is listed twice, with ranges
            // that differ so that they are not merged.
            if prefers_qcif && format == Format::Qcif {
                offer.merge_structure(up_to_limit((1, i32::MAX)));
            }
            offer.merge_structure(up_to_limit((0, 1)));
        }
    }
    offer
}
