//! The inherited properties that bound a packet: the MTU and the packet times.

use gst::ClockTime;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use crate::base::MAX_PACKET_SIZE;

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
    /// Reads the properties of `pay`. It runs for every input buffer.
    pub(super) fn of(pay: &RTPBasePayload, overhead: usize) -> Self {
        let fields = pay.as_ptr();
        // SAFETY: `pay` keeps these fields alive. They are the base class's interface to its
        // subclasses, which the bindings offer only as property look-ups, too slow for every
        // packet. Its setters take no lock, so as in a subclass in C, a read can meet a write, and
        // on a 32-bit target it may then see half of a new 64-bit time. Any bits are a valid
        // value, `if_set` bounds them, and the next buffer finds the whole value and negotiates
        // again.
        let (mtu, min, max, multiple) = unsafe {
            (
                (&raw const (*fields).mtu).read_volatile(),
                (&raw const (*fields).min_ptime).read_volatile(),
                (&raw const (*fields).max_ptime).read_volatile(),
                (&raw const (*fields).ptime_multiple).read_volatile(),
            )
        };
        let if_set = |time: i64| (time > 0).then(|| ClockTime::from_nseconds(time.cast_unsigned()));
        Self {
            mtu: (mtu as usize).min(MAX_PACKET_SIZE),
            overhead,
            min_ptime: if_set(min.cast_signed()),
            max_ptime: if_set(max),
            ptime_multiple: if_set(multiple.cast_signed()),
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
