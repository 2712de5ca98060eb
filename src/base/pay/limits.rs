//! The inherited properties that bound a packet: the MTU and the packet times.

use gst::ClockTime;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use crate::base::MAX_PACKET_SIZE;

/// The inherited properties that bound a packet.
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
    pub(super) fn of(pay: &RTPBasePayload, overhead: usize) -> Self {
        let fields = pay.as_ptr();
        // SAFETY: these fields are the base class's public interface to its subclasses, which
        // the bindings only offer through property look-ups, too slow for every packet. `pay`
        // keeps them alive, and each is one aligned word that a property setter replaces whole.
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
