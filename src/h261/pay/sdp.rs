//! Settles the picture size and the frame rate between the encoder and the receiver, which the
//! downstream caps and the peer's SDP describe (RFC 4587, section 6).

use gst_rtp::RTPBasePayload;

use super::offer_answer::{Abilities, Sizes};
use crate::base::parameters::Parameters;
use crate::base::pay::offer_answer::{Description, Direction};
use crate::base::pay::peer::{Agreement, Peer};
use crate::base::pay::session::Request;
use crate::base::refusal::Refusal;
use crate::h261::caps::{self, ENCODING_NAME, MAX_INTERVAL, PAYLOAD_TYPE, SIZES, key_of};
use crate::h261::wire::CLOCK_RATE;
use crate::h261::wire::syntax::picture_header::Format;

/// The frame rate that is offered for a picture interval of 1. Sources support 30/n frames a second
/// more often than 29.97/n, and no receiver minds the difference.
const FULL_RATE: i32 = 30;

/// What is known of the input, from its caps or its pictures.
#[derive(Debug, Clone, Copy, Default)]
pub struct Input {
    pub format: Option<Format>,
    /// Pictures a second, if the caps state a rate or a maximum.
    framerate: Option<f64>,
}

impl Input {
    pub fn of(fields: &gst::StructureRef) -> Self {
        let size = (fields.get::<i32>("width").ok()).zip(fields.get::<i32>("height").ok());
        let rate = ["framerate", "max-framerate"].into_iter().find_map(|name| {
            (fields.get::<gst::Fraction>(name).ok()).filter(|rate| rate.numer() > 0)
        });
        Self {
            format: SIZES
                .into_iter()
                .map(|(_, format)| format)
                .find(|format| Some(format.size()) == size),
            framerate: rate.map(|rate| f64::from(rate.numer()) / f64::from(rate.denom())),
        }
    }

    fn interval(&self) -> Option<u32> {
        self.framerate
            .map(|rate| interval_of(rate).min(MAX_INTERVAL))
    }
}

/// The longest picture interval that allows `framerate`.
fn interval_of(framerate: f64) -> u32 {
    ((f64::from(FULL_RATE) / framerate) as u32).max(1)
}

/// What the receiver takes at the size that is being sent.
#[derive(Debug, Clone, Copy, Default)]
pub struct Terms {
    pub interval: Option<u32>,
    pub stills: bool,
}

/// All that describes the receiver.
pub struct Receiver<'a> {
    pub pay: &'a RTPBasePayload,
    pub remote: Option<Parameters>,
    pub assume_qcif: bool,
}

impl Receiver<'_> {
    fn abilities(&self, downstream: &Peer) -> Result<Abilities, Refusal> {
        // The sizes of a peer that does not receive are those that it sends (section 6.2.1).
        let receives = |remote: &&Parameters| Direction::ours(Some(remote), false).sends();
        match self.remote.as_ref().filter(receives) {
            Some(remote) => {
                Ok(Abilities::of_sdp(remote)?
                    .within(&Abilities::of(&downstream.parameters, false)?))
            }
            None => Abilities::of(&downstream.parameters, self.assume_qcif),
        }
    }

    /// The first downstream configuration that takes pictures of `format`, and the terms for them.
    pub fn terms(&self, format: Option<Format>) -> Result<(Peer, Terms), Refusal> {
        Peer::find(self.pay, ENCODING_NAME, CLOCK_RATE, |downstream| {
            let abilities = self.abilities(downstream)?;
            let interval = format.map_or(Ok(None), |format| abilities.interval(format))?;
            Ok(Terms {
                interval: interval.max(abilities.framerate.map(interval_of)),
                stills: abilities.stills,
            })
        })
    }

    pub fn agree(self, input: Input) -> Result<(Terms, Agreement), Refusal> {
        let (receiver, terms) = self.terms(input.format)?;
        let interval = (input.interval().or(terms.interval))
            .unwrap_or(1)
            .min(MAX_INTERVAL);
        let size = (input.format).map(|format| (key_of(format), interval.to_string()));
        let framerate = (input.framerate).map(|rate| ("a-framerate", rate.to_string()));
        let agreement = Agreement {
            receiver,
            remote: self.remote,
            description: description(size.into_iter().chain(framerate).collect()),
            timestamp_base: None,
        };
        Ok((terms, agreement))
    }

    /// The sizes and frame rates that the encoder may choose from, best first.
    pub fn input_caps(&self, filter: Option<&gst::Caps>) -> gst::Caps {
        let mut all = gst::Caps::new_empty();
        for downstream in Peer::all(self.pay, ENCODING_NAME) {
            // Caps that cannot work allow anything here, so that `agree` gets to say why.
            let allowed = self
                .abilities(&downstream)
                .map(|abilities| caps_for(&abilities));
            all.merge((allowed.ok().filter(|caps| !caps.is_empty())).unwrap_or_else(caps::any));
        }
        filter
            .and_then(|filter| at_rate_of_first_size(&all, filter))
            .unwrap_or(all)
    }
}

/// `videorate` prefers any size that spares it a conversion. So if the `filter` of a caps query
/// starts with a rate that is too high for the first size, and allows a lower one too, every size
/// gets that limit. An upstream that cannot make the first size asks again, and gets the full rate.
fn at_rate_of_first_size(all: &gst::Caps, filter: &gst::Caps) -> Option<gst::Caps> {
    let first = all.structure(0)?;
    let limit = first.get::<gst::FractionRange>("framerate").ok()?.max();
    let unconverted: gst::Fraction = filter.structure(0)?.get("framerate").ok()?;
    let has_first_size = filter.iter().any(|possible| possible.can_intersect(first));
    let rates = gst::FractionRange::new((0, 1), limit);
    let slow = gst::Caps::builder(caps::MEDIA_TYPE).field("framerate", rates);
    (unconverted > limit && has_first_size)
        .then(|| all.intersect_with_mode(&slow.build(), gst::CapsIntersectMode::First))
}

/// The H.261 caps that a receiver with these `abilities` takes, best first.
fn caps_for(abilities: &Abilities) -> gst::Caps {
    let limit = abilities.framerate.map(framerate_limit);
    let Some(sizes) = &abilities.sizes else {
        let rates = limit.map(|limit| gst::FractionRange::new((0, 1), limit));
        return (gst::Caps::builder(caps::MEDIA_TYPE).field_if_some("framerate", rates)).build();
    };
    let mut all = gst::Caps::new_empty();
    let prefers_qcif = matches!(sizes[..], [(Format::Qcif, _), _, ..]);
    for &(format, interval) in sizes {
        let highest = gst::Fraction::new(FULL_RATE, interval.cast_signed());
        let highest = limit.map_or(highest, |limit| limit.min(highest));
        let up_to_limit = |lowest: (i32, i32)| {
            caps::sized(format).field("framerate", gst::FractionRange::new(lowest, highest))
        };
        // An encoder intersects our list with its own, which starts with CIF, in zigzag order.
        // QCIF wins only if it holds our first two places, so it is listed twice. The first entry
        // has narrower ranges, so that the two are not merged even if upstream fixes one of them.
        if prefers_qcif && format == Format::Qcif {
            let ratios = gst::FractionRange::new((1, 1000), (1000, 1));
            let narrower = up_to_limit((1, i32::MAX)).field("pixel-aspect-ratio", ratios);
            all.merge_structure(narrower.build());
        }
        all.merge_structure(up_to_limit((0, 1)).build());
    }
    all
}

/// The value of `a=framerate` as a fraction. Like [`FULL_RATE`], 29.97 allows 30, and so on.
fn framerate_limit(framerate: f64) -> gst::Fraction {
    let whole = framerate.ceil();
    if whole / framerate < 1.002 {
        return (whole as i32).into();
    }
    gst::Fraction::new(((framerate * 1000.0) as i32).max(1), 1000)
}

/// Our offer or answer.
pub fn describe(ours: Abilities, request: &Request) -> Result<Description, Refusal> {
    let theirs = request.remote.as_ref().map(Abilities::of_sdp).transpose()?;
    let sent = (theirs.filter(|_| request.direction == Direction::SendOnly))
        .map(|theirs| sent_sizes(&theirs, request))
        .transpose()?;
    Ok(description(ours.fields(sent)))
}

fn description(fields: Vec<(&'static str, String)>) -> Description {
    Description {
        media: "video",
        encoding_name: ENCODING_NAME,
        clock_rate: CLOCK_RATE,
        static_type: Some(PAYLOAD_TYPE.cast_unsigned()),
        default_type: PAYLOAD_TYPE.cast_unsigned(),
        fields,
    }
}

/// What we send to a peer with `theirs` abilities. Until the encoder has chosen, that is every size
/// that it may choose.
fn sent_sizes(theirs: &Abilities, request: &Request) -> Result<Sizes, Refusal> {
    let sizes = || theirs.sizes.iter().flatten();
    let wanted = sizes().map(|(format, _)| caps::sized(*format).build());
    let expected = request.expected_input(&wanted.collect());
    let sent = sizes().filter_map(|&(format, least)| {
        let input = (expected.iter().map(Input::of)).find(|input| input.format == Some(format))?;
        Some((format, input.interval().unwrap_or(least).max(least)))
    });
    (Some(Sizes::from_iter(sent)).filter(|sent| !sent.is_empty())).ok_or_else(|| {
        Refusal("The peer only receives, and takes no picture size that the input can have.".into())
    })
}
