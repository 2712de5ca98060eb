//! From the RTP caps to raw caps, and the conversion between the two.

use gst_rtp::RTPBaseDepayload;

use super::settings::{ImplicitOrder, Settings};
use crate::base::MAX_PACKET_SIZE;
use crate::base::depay::choose_output;
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;
use crate::pcm::caps::{self, CHANNEL_ORDER, EMPHASIS};
use crate::pcm::wire::channel_order::{self, Order, Speaker};
use crate::pcm::wire::emphasis::{DeEmphasis, FIFTY_FIFTEEN};
use crate::pcm::wire::error_codes;
use crate::pcm::wire::format::Encoding;
use crate::pcm::wire::packing::Codec;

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

/// Turns payloads into the negotiated raw audio.
#[derive(Debug)]
pub struct Decoder {
    pub source: Source,
    pub settings: Settings,
    codec: Codec,
    de_emphasis: Option<DeEmphasis>,
}

impl Source {
    pub fn of(encoding: Encoding, fields: &Parameters) -> Result<Self, Refusal> {
        let channels = caps::rtp_channels(fields)?.unwrap_or(1) as usize;
        if channels > encoding.samples_in(MAX_PACKET_SIZE) {
            return Err(Refusal(format!(
                "One frame of {channels} channels fits no packet. Correct encoding-params or channels."
            )));
        }
        Ok(Self {
            encoding,
            rate: caps::required_count(fields, "clock-rate")?,
            channels,
            order: fields.text(CHANNEL_ORDER).map(str::to_owned),
            emphasis: caps::has_emphasis(fields),
            is_aes67: fields
                .keys()
                .any(|key| key == "a-mediaclk" || key == "a-ts-refclk"),
        })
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

    /// The order, if positions cannot express it and a payloader could pass it on.
    fn order_to_relay(&self) -> Option<&str> {
        self.order.as_deref().filter(|name| {
            let order = Order::parse(name);
            order == Order::Foreign || order == Order::Unpositioned(self.channels)
        })
    }

    /// Sets the output caps. The filter's memory carries over from a `previous` decoder.
    pub fn negotiate(
        &self,
        depay: &RTPBaseDepayload,
        settings: Settings,
        previous: Option<Decoder>,
    ) -> Result<Decoder, Refusal> {
        let speakers = self.speakers(settings.implicit_order);
        let mask = gst::Bitmask::new(caps::mask_of(speakers));
        let formats = self.encoding.raw_formats();
        let choices = formats.iter().map(|format| {
            gst::Structure::builder("audio/x-raw")
                .field("format", caps::format_name(*format))
                .field("layout", "interleaved")
                .field("rate", self.rate.cast_signed())
                .field("channels", self.channels as i32)
                .field_if("channel-mask", mask, self.channels > 1)
                .field_if_some(CHANNEL_ORDER, self.order_to_relay())
                .field_if(
                    EMPHASIS,
                    FIFTY_FIFTEEN,
                    self.emphasis && !settings.de_emphasis,
                )
                .build()
        });
        let format = formats[choose_output(depay, &choices.collect())?];

        let raw_channels = channel_order::raw_channels(speakers, &caps::speakers_in(*mask));
        let de_emphasis = (self.emphasis && settings.de_emphasis).then(|| {
            (previous.filter(|previous| previous.source == *self))
                .and_then(|previous| previous.de_emphasis)
                .unwrap_or_else(|| DeEmphasis::new(self.encoding, self.rate, self.channels))
        });
        Ok(Decoder {
            source: self.clone(),
            settings,
            codec: Codec::new(self.encoding, format, raw_channels.unwrap_or_default()),
            de_emphasis,
        })
    }
}

impl Decoder {
    pub fn frame_size(&self) -> usize {
        self.codec.format().size() * self.source.channels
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
