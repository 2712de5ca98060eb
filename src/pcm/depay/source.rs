//! What the RTP caps say about the audio: its rate, its channels and their order.

use super::settings::ImplicitOrder;
use super::stamp::ReferenceClock;
use crate::base::MAX_PACKET_SIZE;
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;
use crate::pcm::caps::{self, CHANNEL_ORDER};
use crate::pcm::mediaclk::{Attribute, MEDIACLK, MediaClocks, TS_REFCLK};
use crate::pcm::wire::channel_order::{self, Order, Speaker};
use crate::pcm::wire::format::Encoding;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Source {
    pub encoding: Encoding,
    pub rate: u32,
    pub channels: usize,
    /// The size of a frame on the wire.
    pub frame_bits: u32,
    /// The value of `channel-order`.
    pub order: Option<String>,
    pub emphasis: bool,
    /// Whether the caps name a clock (RFC 7273), as those of AES67 senders do.
    is_aes67: bool,
    pub reference_clock: ReferenceClock,
    pub media_clocks: MediaClocks,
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
            frame_bits: (channels * encoding.wire_bits()) as u32,
            order: fields.text(CHANNEL_ORDER).map(str::to_owned),
            emphasis: caps::has_emphasis(fields),
            media_clocks: MediaClocks::of(fields),
            reference_clock: ReferenceClock::of(fields.text(TS_REFCLK)),
            is_aes67: fields.keys().any(|key| key == MEDIACLK || key == TS_REFCLK),
        })
    }

    /// The offset of the media clock for `ssrc`, or why `media-clock=direct` cannot work.
    pub fn direct_offset(&self, ssrc: Option<u32>) -> Result<u32, Refusal> {
        let stated = self.media_clocks.get(ssrc).map(Attribute::direct_offset);
        Ok(stated.transpose()?.flatten().unwrap_or(0))
    }

    /// How many whole frames a payload holds, and their size. All channels of a sampling instant
    /// are in one packet (RFC 3190, section 7).
    #[inline]
    pub fn frames_in(&self, payload_size: usize) -> (usize, usize) {
        // This runs for every packet, and a division of 32 bits is faster.
        let frames = ((8 * payload_size) as u32 / self.frame_bits) as usize;
        (frames, (frames * self.frame_bits as usize).div_ceil(8))
    }

    /// A warning, if `channel-order` is unknown or contradicts the number of channels.
    pub fn order_warning(&self) -> Option<String> {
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
    pub fn speakers(&self, implicit: ImplicitOrder) -> &'static [Speaker] {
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
    pub fn order_to_relay(&self) -> Option<&str> {
        self.order.as_deref().filter(|name| {
            let order = Order::parse(name);
            order == Order::Foreign || order == Order::Unpositioned(self.channels)
        })
    }
}
