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

/// Gives each packet a time: its PTS, or failing that one worked out from its RTP timestamp,
/// as packets read from a file need.
#[derive(Debug, Default)]
pub struct PacketClock {
    anchor: ClockTime,
    ticks_since_anchor: u64,
    last: Option<(u32, u32)>,
}

impl PacketClock {
    pub fn time_of(
        &mut self,
        pts: Option<ClockTime>,
        ssrc: u32,
        timestamp: u32,
        rate: u32,
    ) -> ClockTime {
        let last = self.last.replace((ssrc, timestamp));
        if let Some(pts) = pts {
            self.anchor = pts;
            self.ticks_since_anchor = 0;
            return pts;
        }
        if let Some((last_ssrc, last_timestamp)) = last
            && last_ssrc == ssrc
        {
            // Time never runs backwards, whatever the sender does.
            let step = timestamp.wrapping_sub(last_timestamp).cast_signed().max(0);
            self.ticks_since_anchor += u64::from(step.cast_unsigned());
        }
        self.anchor
            .saturating_add(duration_of(self.ticks_since_anchor, rate))
    }
}
