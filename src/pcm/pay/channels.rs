//! Settles the order in which the channels are sent, and its name (RFC 3190, section 7).

use gst_audio::AudioChannelPosition;

use super::settings::Settings;
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;
use crate::pcm::caps::{self, CHANNEL_ORDER};
use crate::pcm::mediaclk::MediaClock;
use crate::pcm::wire::channel_order::{self, Arrangement, Order, Speaker};

/// What the raw caps say about the channels.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Channels {
    count: usize,
    /// The channel mask, or 0 if the channels are unpositioned.
    mask: u64,
    /// The `channel-order` that a depayloader upstream left on the raw caps.
    relayed_order: Option<String>,
}

impl Channels {
    pub fn of(raw: &gst::StructureRef, fields: &Parameters, count: u32) -> Result<Self, Refusal> {
        let mut mask = match raw.get::<gst::Bitmask>("channel-mask") {
            Ok(mask) => *mask,
            Err(_) if count == 2 => caps::mask_of(&[Speaker::Left, Speaker::Right]),
            Err(_) => 0,
        };
        if mask != 0 && mask.count_ones() != count {
            return Err(Refusal(format!(
                "The caps have channels={count} but channel-mask={mask:#x}. \
                 Correct the mask, or set it to 0 for unpositioned channels."
            )));
        }
        let relayed_order = fields.text(CHANNEL_ORDER);
        // A depayloader may give unpositioned channels GStreamer's default positions, so that
        // converters take them. The order on the caps then disagrees with the mask, and the samples
        // are still in that order.
        let is_lent = |order: Order| match order {
            Order::Speakers(speakers) if caps::mask_of(speakers) == mask => false,
            _ => {
                order.channels().is_none_or(|named| named == count as usize)
                    && mask == AudioChannelPosition::fallback_mask(count)
            }
        };
        if relayed_order.map(Order::parse).is_some_and(is_lent) {
            mask = 0;
        }
        Ok(Self {
            count: count as usize,
            mask,
            relayed_order: relayed_order.map(str::to_owned),
        })
    }

    /// The order to send. It is the first of these: the one that the downstream caps or the property
    /// name, one of the `agreed` orders that suits the input, the one that a depayloader upstream
    /// left, and one that fits the positions. If that last one moves channels, it comes with a warning.
    pub fn arrange(
        &self,
        settings: &Settings,
        receiver: &Parameters,
        agreed: &[&str],
    ) -> Result<(Arrangement, Option<String>), Refusal> {
        let (ours, theirs) = (
            settings.channel_order.as_deref(),
            receiver.text(CHANNEL_ORDER),
        );
        if let (Some(ours), Some(theirs)) = (ours, theirs)
            && channel_order::canonical(ours) != channel_order::canonical(theirs)
        {
            return Err(Refusal(format!(
                "Downstream wants channel-order={theirs}, but the property says {ours}. \
                 Unset one of them."
            )));
        }
        if let Some(name) = theirs.or(ours) {
            return Ok((self.arrange_as(name)?, None));
        }
        let is_direct = settings.media_clock == MediaClock::Direct;
        let relayed = (self.relayed_order.as_deref())
            .filter(|name| !is_direct || channel_order::is_smpte(name));
        // Unpositioned channels fit any order by their number, but relayed ones are known to have
        // theirs. An element in between may have changed the channels and left the field, though.
        let agreed = (agreed.iter().copied()).filter(|_| self.mask != 0 || relayed.is_none());
        let mut candidates = agreed.chain(relayed);
        if let Some(arrangement) = candidates.find_map(|name| self.arrange_as(name).ok()) {
            return Ok((arrangement, None));
        }
        let choose = if is_direct {
            Arrangement::choose_smpte
        } else {
            Arrangement::choose
        };
        let chosen = choose(self.count, &caps::speakers_in(self.mask));
        let warning = self.warning_of_moves(&chosen);
        Ok((chosen, warning))
    }

    /// Plain tracks get GStreamer's default positions without anybody asking, so positions may not
    /// be meant as loudspeakers.
    fn warning_of_moves(&self, chosen: &Arrangement) -> Option<String> {
        let mut moves: Vec<(usize, usize)> = (chosen.raw_channels.iter().zip(0..))
            .filter(|(track, place)| *track != place)
            .map(|(track, place)| (track + 1, place + 1))
            .collect();
        moves.sort_unstable();
        let listed = |number: fn(&(usize, usize)) -> usize| {
            let numbers: Vec<String> = moves.iter().map(|pair| number(pair).to_string()).collect();
            let (last, others) = numbers.split_last()?;
            Some(format!("{} and {last}", others.join(", ")))
        };
        Some(format!(
            "The input has channel-mask={:#x}, so it is sent as {}: tracks {} leave in the places {}. \
             If they are separate tracks, set channel-order={} to keep them in place.",
            self.mask,
            chosen
                .name
                .as_deref()
                .unwrap_or("the loudspeakers of RFC 3551"),
            listed(|pair| pair.0)?,
            listed(|pair| pair.1)?,
            channel_order::undefined_groups(self.count),
        ))
    }

    /// The arrangement for the order `name`, if the input suits it.
    fn arrange_as(&self, name: &str) -> Result<Arrangement, Refusal> {
        let order = Order::parse(name);
        // RFC 3190, section 7: the order MUST be consistent with the number of channels.
        if let Some(channels) = order.channels().filter(|channels| *channels != self.count) {
            return Err(Refusal(format!(
                "channel-order={name} has {channels} channels, but the input has {}. \
                 Name another order or convert the input.",
                self.count
            )));
        }
        let raw_channels = match order {
            Order::Invalid => {
                return Err(Refusal(format!(
                    "channel-order={name} is no known order. Use groups as in SMPTE2110.(51,ST), or one of {}.",
                    channel_order::dv_names().collect::<Vec<_>>().join(", ")
                )));
            }
            Order::Speakers(speakers) if self.mask != 0 => channel_order::raw_channels(
                speakers,
                &caps::speakers_in(self.mask),
            )
            .ok_or_else(|| {
                Refusal(format!(
                    "channel-order={name} needs channel-mask={0:#x}, but the input has {1:#x}. \
                         Name another order, or remix with audioconvert ! audio/x-raw,channel-mask=(bitmask){0:#x}.",
                    caps::mask_of(speakers),
                    self.mask
                ))
            })?,
            _ => Vec::new(),
        };
        Ok(Arrangement {
            name: Some(name.to_owned()),
            raw_channels,
        })
    }
}
