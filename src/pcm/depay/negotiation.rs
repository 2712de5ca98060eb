//! From the RTP caps to raw caps, and the conversion between the two.

use gst_rtp::prelude::*;

use super::downstream;
use super::settings::{ImplicitOrder, Settings};
use crate::base::MAX_PACKET_SIZE;
use crate::base::depay::Output;
use crate::base::parameters::Parameters;
use crate::base::refusal::{Refusal, warn};
use crate::base::ticks::ticks_in;
use crate::pcm::caps::{self, CHANNEL_ORDER, EMPHASIS};
use crate::pcm::wire::channel_order::{self, Order, Speaker};
use crate::pcm::wire::emphasis::{DeEmphasis, FIFTY_FIFTEEN};
use crate::pcm::wire::error_codes;
use crate::pcm::wire::format::{Encoding, RawFormat};
use crate::pcm::wire::packing::Codec;

/// GStreamer has default positions for no more channels than this.
const MAX_POSITIONED: usize = 8;

/// What the RTP caps say.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Source {
    pub encoding: Encoding,
    pub rate: u32,
    pub channels: usize,
    order: Option<String>,
    emphasis: bool,
    is_aes67: bool,
}

/// The positions in the output caps.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Positions {
    /// Those of the stream, which may be none.
    AsSent,
    /// GStreamer's defaults for channels that have none, for downstream's sake.
    Default,
}

/// Turns payloads into the negotiated raw audio.
#[derive(Debug)]
pub struct Decoder {
    pub source: Source,
    pub settings: Settings,
    /// How many frames to join before a buffer goes out.
    pub buffer_frames: usize,
    codec: Codec,
    positions: Positions,
    /// The warning about the channels that has been posted, so that it is not posted again.
    notice: Option<String>,
    de_emphasis: Option<DeEmphasis>,
}

impl Source {
    pub fn of(encoding: Encoding, fields: &Parameters) -> Result<Self, Refusal> {
        let known = caps::static_type(encoding, fields);
        let channels = caps::rtp_channels(fields)?.or(known.map(|known| known.channels));
        let channels = channels.unwrap_or(1) as usize;
        if channels > encoding.samples_in(MAX_PACKET_SIZE) {
            return Err(Refusal(format!(
                "One frame of {channels} channels fits no packet. Correct encoding-params or channels."
            )));
        }
        Ok(Self {
            encoding,
            rate: match known {
                Some(known) => caps::count(fields, "clock-rate")?.unwrap_or(known.rate),
                None => caps::required_count(fields, "clock-rate")?,
            },
            channels,
            order: fields.text(CHANNEL_ORDER).map(str::to_owned),
            emphasis: caps::has_emphasis(fields),
            is_aes67: fields
                .keys()
                .any(|key| key == "a-mediaclk" || key == "a-ts-refclk"),
        })
    }

    /// How many whole frames a payload holds, and their size. All channels of a sampling instant
    /// are in one packet (RFC 3190, section 7).
    pub fn frames_in(&self, payload_size: usize) -> (usize, usize) {
        let frames = self.encoding.samples_in(payload_size) / self.channels;
        (frames, self.encoding.payload_size(frames * self.channels))
    }

    /// A warning, if the order is one that we cannot follow.
    pub fn doubt(&self) -> Option<String> {
        let name = self.order.as_deref()?;
        let cause = match Order::parse(name).channels() {
            Some(channels) if channels == self.channels => return None,
            Some(channels) => format!(
                "has {channels} channels, but the stream has {}",
                self.channels
            ),
            None => "is unknown".to_owned(),
        };
        Some(format!(
            "channel-order={name} {cause}. The channels stay in wire order, unpositioned."
        ))
    }

    /// The loudspeaker of each channel on the wire, or none.
    fn speakers(&self, implicit: ImplicitOrder) -> &'static [Speaker] {
        let speakers = match (self.order.as_deref().map(Order::parse), implicit) {
            (Some(Order::Speakers(speakers)), _) => Some(speakers),
            (Some(_), _) | (None, ImplicitOrder::Unpositioned) => None,
            (None, ImplicitOrder::Auto) if self.is_aes67 && self.channels > 2 => None,
            (None, _) => channel_order::implicit(self.channels),
        };
        speakers
            .filter(|speakers| speakers.len() == self.channels)
            .unwrap_or_default()
    }

    pub fn is_unpositioned(&self, settings: Settings) -> bool {
        self.channels > 1 && self.speakers(settings.implicit_order).is_empty()
    }

    /// The order, if positions cannot express it and a payloader could pass it on.
    fn order_to_relay(&self) -> Option<&str> {
        self.order.as_deref().filter(|name| {
            let order = Order::parse(name);
            order == Order::Foreign || order == Order::Unpositioned(self.channels)
        })
    }

    /// Raw caps in each of `formats`, with the positions of `mask`.
    fn raw_caps(
        &self,
        formats: &[RawFormat],
        mask: u64,
        order: Option<&str>,
        settings: Settings,
    ) -> gst::Caps {
        let has_emphasis = self.emphasis && !settings.de_emphasis;
        let structure = |format: &RawFormat| {
            gst::Structure::builder("audio/x-raw")
                .field("format", caps::format_name(*format))
                .field("layout", "interleaved")
                .field("rate", self.rate.cast_signed())
                .field("channels", self.channels as i32)
                .field_if("channel-mask", gst::Bitmask::new(mask), self.channels > 1)
                .field_if_some(CHANNEL_ORDER, order)
                .field_if(EMPHASIS, FIFTY_FIFTEEN, has_emphasis)
                .build()
        };
        formats.iter().map(structure).collect()
    }

    /// Sets the output caps. What a `previous` decoder had chosen or learnt carries over.
    pub fn negotiate(
        &self,
        output: &mut Output,
        settings: Settings,
        previous: Option<Decoder>,
    ) -> Result<Decoder, Refusal> {
        let mut formats = self.encoding.raw_formats().to_vec();
        if let Some(previous) = &previous {
            formats.sort_by_key(|format| *format != previous.codec.format());
        }
        let speakers = self.speakers(settings.implicit_order);
        let mask = caps::mask_of(speakers);
        let mut offers = vec![(
            Positions::AsSent,
            self.raw_caps(&formats, mask, self.order_to_relay(), settings),
        )];
        // audioconvert cannot mix channels that have no positions, and most encoders refuse them.
        if self.is_unpositioned(settings) && self.channels <= MAX_POSITIONED {
            let mask = gst_audio::AudioChannelPosition::fallback_mask(self.channels as u32);
            let defaults = self.raw_caps(&formats, mask, None, settings);
            let had_defaults = (previous.as_ref()).is_some_and(|previous| {
                previous.positions == Positions::Default && previous.source == *self
            });
            let prefers_defaults =
                had_defaults || !downstream::can_be_asked(output.depay, &first_of(&defaults));
            offers.insert(
                usize::from(!prefers_defaults),
                (Positions::Default, defaults),
            );
        }
        let choices: gst::Caps = (offers.iter())
            .flat_map(|(_, caps)| caps.iter().map(ToOwned::to_owned))
            .collect();
        let chosen = match output.choose_caps(&choices) {
            Some(chosen) => chosen,
            None if downstream::is_hidden(output.depay) => {
                output.set_caps(&first_of(&choices));
                0
            }
            None => return Err(self.refusal(output, &formats, settings)),
        };
        let (positions, _) = offers[chosen / formats.len()];

        let raw_channels =
            channel_order::raw_channels(speakers, &caps::speakers_in(mask)).unwrap_or_default();
        let notice = if positions == Positions::Default {
            Some(self.notice_of_default_positions())
        } else {
            let is_guess = self.order.is_none() && settings.implicit_order == ImplicitOrder::Auto;
            (is_guess && !raw_channels.is_sorted()).then(|| self.notice_of_implicit_order())
        };
        let (posted, filter) = previous.map_or((None, None), |previous| {
            let filter = previous.de_emphasis.filter(|_| previous.source == *self);
            (previous.notice, filter)
        });
        if let Some(notice) = notice
            .as_ref()
            .filter(|notice| posted.as_ref() != Some(notice))
        {
            warn(output.depay, notice);
        }
        Ok(Decoder {
            source: self.clone(),
            settings,
            buffer_frames: ticks_in(settings.output_buffer_duration, self.rate) as usize,
            codec: Codec::new(self.encoding, formats[chosen % formats.len()], raw_channels),
            positions,
            notice: notice.or(posted),
            de_emphasis: (self.emphasis && settings.de_emphasis).then(|| {
                filter.unwrap_or_else(|| DeEmphasis::new(self.encoding, self.rate, self.channels))
            }),
        })
    }

    fn notice_of_default_positions(&self) -> String {
        format!(
            "Downstream may not take unpositioned channels, so the {} channels get GStreamer's default \
             positions, in wire order. To choose among them, use deinterleave or audioconvert's mix-matrix.",
            self.channels
        )
    }

    fn notice_of_implicit_order(&self) -> String {
        format!(
            "The caps have no channel-order, so the {} channels are taken for the loudspeakers of \
             RFC 3551, and change places. If they are separate tracks, set implicit-order=unpositioned.",
            self.channels
        )
    }

    /// Why downstream takes none of the output caps.
    fn refusal(&self, output: &Output, formats: &[RawFormat], settings: Settings) -> Refusal {
        let stereo = Self {
            channels: 2,
            ..self.clone()
        };
        let stereo = stereo.raw_caps(formats, 0b11, None, settings);
        let takes_stereo = !output
            .depay
            .src_pad()
            .peer_query_caps(Some(&stereo))
            .is_empty();
        if self.is_unpositioned(settings) && self.channels > MAX_POSITIONED && takes_stereo {
            return Refusal(format!(
                "Downstream cannot take or mix {0} channels that have no positions. Pick channels with \
                 deinterleave, or give audioconvert a mix-matrix with a row of {0} for each output channel.",
                self.channels
            ));
        }
        let mask = caps::mask_of(self.speakers(settings.implicit_order));
        output.mismatch(&self.raw_caps(formats, mask, None, settings))
    }
}

impl Decoder {
    pub fn frame_size(&self) -> usize {
        self.codec.format().size() * self.source.channels
    }

    /// Whether the raw audio is the payload, byte for byte.
    pub fn changes_nothing(&self) -> bool {
        self.codec.is_plain_copy() && self.de_emphasis.is_none() && !self.settings.dv_error_codes
    }

    pub fn decode(&mut self, payload: &[u8], raw: &mut [u8]) {
        self.codec.unpack(payload, raw);
        if let Some(filter) = &mut self.de_emphasis {
            filter.apply(self.codec.format(), raw);
        }
        if self.settings.dv_error_codes {
            error_codes::translate(self.source.encoding, self.codec.format(), raw);
        }
    }

    /// Call when the audio that follows has nothing to do with what came before.
    pub fn reset(&mut self) {
        if let Some(filter) = &mut self.de_emphasis {
            filter.reset();
        }
    }
}

fn first_of(choices: &gst::Caps) -> gst::Caps {
    choices.iter().take(1).map(ToOwned::to_owned).collect()
}
