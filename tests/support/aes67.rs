//! Payloaders with `media-clock=direct`, on a base time that the test knows.

use gst::ClockTime;
use gst::prelude::*;

use super::pcm::raw_caps;
use super::rig::Rig;

/// A time of PTP's size, which is no whole number of samples.
pub const BASE_TIME: ClockTime = ClockTime::from_nseconds(1_800_000_000_123_456_789);

pub fn samples_at(time: ClockTime, rate: u32) -> u32 {
    ((u128::from(time.nseconds()) * u128::from(rate) + 500_000_000) / 1_000_000_000) as u32
}

pub fn sender(properties: &str, input: &str, receiver: &str) -> Rig {
    let chain = format!("rtpL24pay media-clock=direct {properties}");
    let rig = Rig::between(&chain, input, receiver);
    rig.element.set_base_time(BASE_TIME);
    rig
}

pub fn mono(properties: &str) -> Rig {
    sender(properties, &raw_caps("S24BE", 48000, 1), "ANY")
}
