//! Time counted in ticks of a media clock, so that rounding never adds up.

use gst::ClockTime;

const NANOSECONDS: u64 = 1_000_000_000;

/// How long `ticks` last, rounded down.
pub fn duration_of(ticks: u64, rate: u32) -> ClockTime {
    scale(ticks, rate, 0)
}

/// How long `ticks` last, rounded up: the base payloader rounds down on the way back to ticks.
pub fn duration_covering(ticks: u64, rate: u32) -> ClockTime {
    scale(ticks, rate, u64::from(rate) - 1)
}

fn scale(ticks: u64, rate: u32, bias: u64) -> ClockTime {
    let rate = u64::from(rate);
    // One division does for the first days of a stream, and this runs for every packet.
    if ticks < 1 << 34 {
        return ClockTime::from_nseconds((ticks * NANOSECONDS + bias) / rate);
    }
    let fraction = (ticks % rate * NANOSECONDS + bias) / rate;
    let nanoseconds = (ticks / rate)
        .saturating_mul(NANOSECONDS)
        .saturating_add(fraction);
    ClockTime::from_nseconds(nanoseconds.min(ClockTime::MAX.nseconds()))
}

/// The number of ticks nearest to `duration`.
pub fn ticks_in(duration: ClockTime, rate: u32) -> u64 {
    let rate = u64::from(rate);
    let fraction = (duration.nseconds() % NANOSECONDS * rate + NANOSECONDS / 2) / NANOSECONDS;
    duration
        .seconds()
        .saturating_mul(rate)
        .saturating_add(fraction)
}

/// The nearest number of ticks from `from` to `to`, negative if `to` is earlier.
pub fn ticks_between(from: ClockTime, to: ClockTime, rate: u32) -> i64 {
    let distance = i64::try_from(ticks_in(from.absdiff(to), rate)).unwrap_or(i64::MAX);
    if to < from { -distance } else { distance }
}
