//! Chooses the raw caps: a sample format, and the positions of the channels.

use gst_rtp::prelude::*;

use super::downstream;
use super::settings::{ChannelPositions, ImplicitOrder, Settings};
use super::source::Source;
use crate::base::depay::Output;
use crate::base::refusal::Refusal;
use crate::pcm::caps::{self, CHANNEL_ORDER, EMPHASIS};
use crate::pcm::wire::channel_order::{self, Order, Speaker};
use crate::pcm::wire::emphasis::FIFTY_FIFTEEN;
use crate::pcm::wire::format::RawFormat;

/// GStreamer has default positions for no more channels than this.
const MAX_POSITIONED: usize = 8;

/// The positions in the output caps.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Positions {
    /// Those of the stream, which may be none.
    AsSent,
    /// GStreamer's defaults in wire order, for downstream's sake.
    Default,
}

/// What was negotiated with downstream.
#[derive(Debug)]
pub struct Choice {
    pub format: RawFormat,
    pub positions: Positions,
    /// For each channel on the wire, its index in a raw frame. Empty if the orders are the same.
    pub raw_channels: Vec<usize>,
    /// What the user should know about the channels.
    pub notice: Option<String>,
    /// The error for a branch that came too late to have a say in the positions.
    pub late_need: Option<Refusal>,
}

/// One round of choosing the output caps.
pub struct Negotiation<'a> {
    source: &'a Source,
    settings: Settings,
    speakers: &'static [Speaker],
    /// The sample formats to offer, best first.
    formats: Vec<RawFormat>,
    /// The positions, if the user has stated them or audio has gone out with them.
    fixed: Option<Positions>,
}

impl<'a> Negotiation<'a> {
    /// The format that was chosen `before` stays for as long as downstream takes it.
    pub fn new(
        source: &'a Source,
        settings: Settings,
        before: Option<&Choice>,
        in_use: Option<Positions>,
    ) -> Self {
        let mut formats = source.encoding.raw_formats().to_vec();
        formats.sort_by_key(|format| before.is_some_and(|before| before.format != *format));
        Self {
            source,
            settings,
            speakers: source.speakers(settings.implicit_order),
            formats,
            fixed: match settings.channel_positions {
                ChannelPositions::Auto => in_use,
                ChannelPositions::Stream => Some(Positions::AsSent),
                ChannelPositions::Default => Some(Positions::Default),
            },
        }
    }

    /// GStreamer's default positions, if it has any for this many channels.
    fn default_mask(&self) -> Option<u64> {
        let channels = self.source.channels;
        ((2..=MAX_POSITIONED).contains(&channels))
            .then(|| gst_audio::AudioChannelPosition::fallback_mask(channels as u32))
    }

    /// The default positions, if they differ from the stream's own and are ours to choose.
    fn other_mask(&self) -> Option<u64> {
        let is_auto = self.settings.channel_positions == ChannelPositions::Auto;
        (self.default_mask()).filter(|mask| is_auto && *mask != self.mask())
    }

    /// Whether the positions depend on what downstream is.
    pub fn has_choice(&self) -> bool {
        self.fixed.is_none() && self.other_mask().is_some()
    }

    /// Queues what makes decodebin link its output.
    pub fn link_decodebin(&self, output: &Output) {
        let caps = first_of(&self.caps_as_sent());
        (output.outbox).tell(move |depay| downstream::link_decodebin(depay, &caps));
    }

    /// Sets the output caps.
    pub fn settle(&self, output: &mut Output) -> Result<Choice, Refusal> {
        let own = (Positions::AsSent, self.caps_as_sent());
        let defaults =
            (self.default_mask()).map(|mask| (Positions::Default, self.caps_with_defaults(mask)));
        let offers = match (self.fixed, defaults, self.other_mask()) {
            (Some(Positions::Default), Some(defaults), _) => vec![defaults],
            (None, Some(defaults), Some(mask)) if self.prefers_default_positions(output, mask) => {
                vec![defaults, own]
            }
            // audioconvert cannot mix channels that have no positions, and most encoders refuse them.
            // To give them positions moves no sample, so a branch that is added later may have them
            // too, if the running ones agree.
            (_, Some(defaults), Some(_)) if self.speakers.is_empty() => vec![own, defaults],
            _ => vec![own],
        };
        let choices: gst::Caps = (offers.iter())
            .flat_map(|(_, caps)| caps.iter().map(ToOwned::to_owned))
            .collect();
        let chosen = match output.choose_caps(&choices) {
            Some(chosen) => chosen,
            None if downstream::is_hidden(output.depay) => {
                output.set_caps(&first_of(&choices));
                0
            }
            None => return Err(self.refusal(output, &offers[0].1)),
        };
        // `choices` lists every format for the first offer, and then for the second.
        let count = self.formats.len();
        Ok(self.choice(
            output,
            self.formats[chosen % count],
            offers[chosen / count].0,
        ))
    }

    fn prefers_default_positions(&self, output: &Output, default_mask: u64) -> bool {
        let (depay, channels) = (output.depay, self.source.channels);
        let is_unknown = downstream::is_hidden(depay)
            || downstream::is_in_new_decodebin(depay) && !downstream::is_linked(depay);
        if is_unknown {
            // gst-plugins-good gives positions to any count but seven, and a muxer behind parsebin
            // may rely on that.
            return self.speakers.is_empty() && (channels != 7 || downstream::is_played(depay));
        }
        downstream::needs_default_positions(depay, channels, self.mask(), default_mask)
    }

    fn choice(&self, output: &Output, format: RawFormat, positions: Positions) -> Choice {
        let channels = self.source.channels;
        let raw_channels =
            channel_order::raw_channels(self.speakers, &caps::speakers_in(self.mask()))
                .filter(|_| positions == Positions::AsSent)
                .unwrap_or_default();
        let is_guess =
            self.source.order.is_none() && self.settings.implicit_order == ImplicitOrder::Auto;
        let notice = match positions {
            Positions::Default if self.other_mask().is_none() => None,
            Positions::Default => Some(format!(
                "Downstream may not take the {channels} channels as they are, so they get GStreamer's \
                 default positions, in wire order. To decide that yourself, set channel-positions. To \
                 choose among them, use deinterleave or audioconvert's mix-matrix."
            )),
            Positions::AsSent if is_guess && !raw_channels.is_sorted() => Some(format!(
                "The caps have no channel-order, so the {channels} channels are taken for the \
                 loudspeakers of RFC 3551, and change places. If they are separate tracks, set \
                 implicit-order=unpositioned."
            )),
            Positions::AsSent => None,
        };
        let is_too_late = (self.fixed, positions) == (Some(Positions::AsSent), Positions::AsSent)
            && !downstream::is_hidden(output.depay)
            && self.other_mask().is_some_and(|mask| {
                downstream::needs_default_positions(output.depay, channels, self.mask(), mask)
            });
        Choice {
            late_need: is_too_late.then(|| self.wrong_positions()),
            format,
            positions,
            raw_channels,
            notice,
        }
    }

    /// Why downstream takes none of the output caps.
    fn refusal(&self, output: &Output, first_offer: &gst::Caps) -> Refusal {
        let channels = self.source.channels;
        let takes = |caps: &gst::Caps| {
            !output
                .depay
                .src_pad()
                .peer_query_caps(Some(caps))
                .is_empty()
        };
        let defaults = self
            .default_mask()
            .map(|mask| self.caps_with_defaults(mask));
        if self.fixed.is_some()
            && (takes(&self.caps_as_sent()) || defaults.as_ref().is_some_and(takes))
        {
            return self.wrong_positions();
        }
        let stereo = self.caps(2, caps::mask_of(&[Speaker::Left, Speaker::Right]), None);
        if self.speakers.is_empty() && channels > MAX_POSITIONED && takes(&stereo) {
            return Refusal(format!(
                "Downstream cannot take or mix {channels} channels that have no positions. Pick channels \
                 with deinterleave, or give audioconvert a mix-matrix with a row of {channels} for each \
                 output channel."
            ));
        }
        output.mismatch(first_offer)
    }

    fn wrong_positions(&self) -> Refusal {
        let (has, cure) = match self.fixed {
            Some(Positions::Default) => ("GStreamer's default positions", "stream"),
            _ => ("the stream's own positions", "default"),
        };
        Refusal(format!(
            "Downstream cannot take the {} channels with {has}, and positions do not change by \
             themselves within a stream. Set channel-positions={cure} from the start.",
            self.source.channels
        ))
    }

    /// Caps with the default positions `mask`. They name an order that contradicts those, by which
    /// our payloaders know that the samples are still in wire order.
    fn caps_with_defaults(&self, mask: u64) -> gst::Caps {
        let channels = self.source.channels;
        let undefined = channel_order::undefined_groups(channels);
        let stated = self.source.order.as_deref().filter(|name| {
            Order::parse(name) == Order::Speakers(self.speakers) && self.mask() != mask
        });
        let is_true = self.mask() == mask && self.speakers.is_sorted();
        let order = (self.source.order_to_relay().or(stated)).unwrap_or(&undefined);
        self.caps(channels, mask, (!is_true).then_some(order))
    }

    fn mask(&self) -> u64 {
        caps::mask_of(self.speakers)
    }

    fn caps_as_sent(&self) -> gst::Caps {
        self.caps(
            self.source.channels,
            self.mask(),
            self.source.order_to_relay(),
        )
    }

    /// Raw caps with a structure for each sample format, best first.
    fn caps(&self, channels: usize, mask: u64, order: Option<&str>) -> gst::Caps {
        let has_emphasis = self.source.emphasis && !self.settings.de_emphasis;
        let structure = |format: &RawFormat| {
            gst::Structure::builder("audio/x-raw")
                .field("format", caps::format_name(*format))
                .field("layout", "interleaved")
                .field("rate", self.source.rate.cast_signed())
                .field("channels", channels as i32)
                .field_if("channel-mask", gst::Bitmask::new(mask), channels > 1)
                .field_if_some(CHANNEL_ORDER, order)
                .field_if(EMPHASIS, FIFTY_FIFTEEN, has_emphasis)
                .build()
        };
        self.formats.iter().map(structure).collect()
    }
}

fn first_of(choices: &gst::Caps) -> gst::Caps {
    choices.iter().take(1).map(ToOwned::to_owned).collect()
}
