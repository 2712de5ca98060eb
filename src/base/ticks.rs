//! The conversions of [`crate::rtp::time`], for GStreamer's times.

use gst::ClockTime;

use crate::rtp::time;

/// How long `ticks` last, rounded down.
pub fn duration_of(ticks: u64, rate: u32) -> ClockTime {
    ClockTime::from_nseconds(time::duration_of(ticks, rate, 0))
}

/// How long `ticks` last, rounded up: the base payloader rounds down on the way back to ticks.
pub fn duration_covering(ticks: u64, rate: u32) -> ClockTime {
    ClockTime::from_nseconds(time::duration_of(ticks, rate, rate - 1))
}

/// The number of ticks nearest to `duration`.
pub fn ticks_in(duration: ClockTime, rate: u32) -> u64 {
    time::ticks_in(duration.nseconds(), rate)
}

/// The nearest number of ticks from `from` to `to`, negative if `to` is earlier.
pub fn ticks_between(from: ClockTime, to: ClockTime, rate: u32) -> i64 {
    let distance = i64::try_from(ticks_in(from.absdiff(to), rate)).unwrap_or(i64::MAX);
    if to < from { -distance } else { distance }
}

pub fn time_of(position: time::Position) -> ClockTime {
    ClockTime::from_nseconds(position.time())
}
