//! What the peer's SDP asks of a PCM stream (RFC 3190, sections 7 and 8). Nothing here uses
//! GStreamer.
//!
//! The peer's `emphasis` and clock attributes describe the peer's own stream, so they are not read.

use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;
use crate::pcm::caps::{self, CHANNEL_ORDER};
use crate::pcm::wire::channel_order::Order;
use crate::pcm::wire::format::Encoding;

#[derive(Debug, PartialEq, Eq)]
pub struct Wanted<'a> {
    pub rate: Option<u32>,
    pub channels: u32,
    /// The peer's `channel-order`, if we know it and it has that many channels.
    pub order: Option<&'a str>,
}

impl<'a> Wanted<'a> {
    pub fn of(encoding: Encoding, remote: &'a Parameters) -> Result<Self, Refusal> {
        let known = caps::static_type(encoding, remote);
        let channels = caps::rtp_channels(remote)?.or(known.map(|known| known.channels));
        // Section 8: the number of channels defaults to one.
        let channels = channels.unwrap_or(1);
        Ok(Self {
            rate: caps::count(remote, "clock-rate")?.or(known.map(|known| known.rate)),
            channels,
            order: (remote.text(CHANNEL_ORDER))
                .filter(|name| Order::parse(name).channels() == Some(channels as usize)),
        })
    }

    /// The channel orders to try: the peer's, and then the one that our own SDP has `stated`, which
    /// may have been written before the input's positions were known.
    pub fn orders(&self, stated: Option<&'a Parameters>) -> Vec<&'a str> {
        let ours = stated.and_then(|stated| stated.text(CHANNEL_ORDER));
        self.order.into_iter().chain(ours).collect()
    }

    pub fn check(&self, rate: u32, channels: usize) -> Result<(), Refusal> {
        if self.rate.is_none_or(|wanted| wanted == rate) && self.channels as usize == channels {
            return Ok(());
        }
        Err(Refusal(format!(
            "remote-caps has clock-rate={} and channels={}, but the input has {rate} and \
             {channels}. Insert audioconvert and audioresample.",
            self.rate.unwrap_or(rate),
            self.channels
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(encoding: Encoding, remote: &str) -> (Option<u32>, u32, Option<String>) {
        let remote = Parameters::parse(remote);
        let wanted = Wanted::of(encoding, &remote).unwrap();
        (wanted.rate, wanted.channels, wanted.order.map(String::from))
    }

    /// RFC 3190, section 8, and RFC 3551, section 6.
    #[test]
    fn no_channel_count_means_one_unless_the_payload_type_is_static() {
        assert_eq!(
            read(Encoding::L24, "clock-rate=48000"),
            (Some(48000), 1, None)
        );
        assert_eq!(read(Encoding::L16, "payload=10"), (Some(44100), 2, None));
    }

    /// RFC 3190, section 7.
    #[test]
    fn an_order_counts_only_if_it_is_known_and_fits_the_channel_count() {
        let order = |name: &str| {
            read(
                Encoding::Dat12,
                &format!("encoding-params=4;channel-order={name}"),
            )
            .2
        };
        assert_eq!(order("DV.LRCWO").as_deref(), Some("DV.LRCWO"));
        for name in ["DV.LRLsRsC", "DV.RLCS", "SVIP.(ST)"] {
            assert_eq!(order(name), None, "{name}");
        }
    }
}
