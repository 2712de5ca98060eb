//! The inherited properties that bound a packet: the MTU and the packet times.

use gst::ClockTime;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use crate::base::MAX_PACKET_SIZE;

pub(super) const RTP_HEADER_SIZE: usize = 12;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Limits {
    pub mtu: usize,
    /// The RTP header, with its CSRCs and extensions.
    pub overhead: usize,
    pub min_ptime: Option<ClockTime>,
    pub max_ptime: Option<ClockTime>,
    pub ptime_multiple: Option<ClockTime>,
}

impl Limits {
    pub(super) const PROPERTIES: [&str; 4] = ["mtu", "min-ptime", "max-ptime", "ptime-multiple"];

    /// Reads the properties of `pay`, which is too slow to do for every buffer. `overhead` counts
    /// as at least the fixed RTP header.
    pub(super) fn of(pay: &RTPBasePayload, overhead: usize) -> Self {
        let if_set = |time: i64| (time > 0).then(|| ClockTime::from_nseconds(time.cast_unsigned()));
        Self {
            mtu: (pay.mtu() as usize).min(MAX_PACKET_SIZE),
            overhead: overhead.max(RTP_HEADER_SIZE),
            min_ptime: if_set(pay.min_ptime()),
            max_ptime: if_set(pay.max_ptime()),
            ptime_multiple: if_set(pay.ptime_multiple()),
        }
    }

    /// A warning, if a packet time is so short that it must have been meant in another unit.
    pub(super) fn wrong_unit(&self) -> Option<String> {
        /// A sample at 192 kHz lasts longer.
        const IMPOSSIBLE: ClockTime = ClockTime::from_useconds(5);
        let times = [
            ("max-ptime", self.max_ptime),
            ("min-ptime", self.min_ptime),
            ("ptime-multiple", self.ptime_multiple),
        ];
        let (name, value) = (times.into_iter()).find_map(|(name, time)| {
            Some((name, time.filter(|time| *time < IMPOSSIBLE)?.nseconds()))
        })?;
        Some(format!(
            "{name}={value} is less than a sample, since the unit is nanoseconds. \
             For {value} ms, write {name}={value}000000."
        ))
    }

    /// The largest payload.
    pub fn room(&self) -> usize {
        self.mtu.saturating_sub(self.overhead)
    }
}
