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

    /// The largest payload.
    pub fn room(&self) -> usize {
        self.mtu.saturating_sub(self.overhead)
    }
}
