//! What a sender says about its clock (RFC 7273), and the packet times of AES67.

use gst::prelude::*;
use gst_rtp::RTPBasePayload;

use super::settings::{MediaClock, Settings};
use crate::base::parameters::Parameters;
use crate::base::pipeline;
use crate::base::refusal::Refusal;

pub const MEDIACLK: &str = "a-mediaclk";
pub const TS_REFCLK: &str = "a-ts-refclk";

/// The value of `a=ts-refclk`, if there is one to announce.
pub fn reference_clock(pay: &RTPBasePayload, settings: &Settings) -> Option<String> {
    settings.ts_refclk.clone().or_else(|| {
        let ptp = || pipeline::clock(pay).as_ref().and_then(describe_ptp);
        (settings.media_clock == MediaClock::Direct)
            .then(|| ptp().unwrap_or_else(|| "local".into()))
    })
}

/// A PTP clock is known by its properties, which spares linking to its library.
fn describe_ptp(clock: &gst::Clock) -> Option<String> {
    let read = |name: &str| clock.has_property(name).then(|| clock.property_value(name));
    let grandmaster: u64 = read("grandmaster-clock-id")?.get().ok()?;
    let domain: u32 = read("domain")?.get().ok()?;
    let octets = grandmaster
        .to_be_bytes()
        .map(|octet| format!("{octet:02X}"));
    // The identity is 0 until a grandmaster has been heard.
    (grandmaster != 0).then(|| format!("ptp=IEEE1588-2008:{}:{domain}", octets.join("-")))
}

/// The RTP time at the clock's epoch: `timestamp-offset`, or what the receiver expects, or 0.
pub fn direct_offset(pay: &RTPBasePayload, receiver: &Parameters) -> Result<u32, Refusal> {
    const RANDOM: u32 = u32::MAX;
    let ours = Some(pay.property("timestamp-offset")).filter(|offset| *offset != RANDOM);
    let described = receiver.text(MEDIACLK).map(described_offset).transpose()?;
    match (
        ours,
        described.flatten().or(receiver.whole("timestamp-offset")?),
    ) {
        (Some(ours), Some(theirs)) if ours != theirs => Err(Refusal(format!(
            "Downstream wants the media clock offset {theirs}, but timestamp-offset is {ours}. \
             Unset one of them."
        ))),
        (ours, theirs) => Ok(ours.or(theirs).unwrap_or(0)),
    }
}

/// The offset in a value of `a=mediaclk`, such as `direct=963214424 rate=48000/1`.
fn described_offset(text: &str) -> Result<Option<u32>, Refusal> {
    let source = (text.split_whitespace().map(str::to_ascii_lowercase))
        .find(|word| !word.starts_with("id="))
        .unwrap_or_default();
    match source.strip_prefix("direct=").map(str::parse::<u64>) {
        // RTP time wraps at 32 bits.
        Some(Ok(offset)) => Ok(Some(offset as u32)),
        None if source == "direct" => Ok(None),
        _ => Err(Refusal(format!(
            "Downstream wants {MEDIACLK}={text}, but media-clock is direct. \
             Give it the form direct=0, or set media-clock=sender."
        ))),
    }
}

/// The frames in an AES67 packet: of the packet times 1 ms, 333 µs, 250 µs and 125 µs, the longest
/// that has at `most` frames, or else the shortest. At 44.1 kHz and its multiples, AES67 keeps the
/// frame counts of 48 kHz.
pub fn aes67_packet_frames(rate: u32, most: usize) -> usize {
    let nominal_rate = match rate as usize {
        rate if rate % 44_100 == 0 => rate / 44_100 * 48_000,
        rate => rate,
    };
    let counts = [1000, 3000, 4000, 8000].map(|packet_rate| (nominal_rate / packet_rate).max(1));
    (counts.into_iter().find(|frames| *frames <= most)).unwrap_or(counts[3])
}
