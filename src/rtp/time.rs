//! Converts between nanoseconds and the ticks of a media clock, so that rounding never adds up.

pub const SECOND: u64 = 1_000_000_000;
pub const MILLISECOND: u64 = 1_000_000;
/// GStreamer takes the value above this for "no time".
const LATEST: u64 = u64::MAX - 1;

/// Keeps a span of time to about a year either way, so that no sum of a few can overflow.
pub fn bounded(span: i64) -> i64 {
    span.clamp(-1 << 55, 1 << 55)
}

/// How long `ticks` last at `rate`. A `bias` of 0 rounds down, and one of `rate - 1` rounds up.
#[inline]
pub fn duration_of(ticks: u64, rate: u32, bias: u32) -> u64 {
    // A division of 64 bits does for the first days of a stream, and this runs for every packet.
    if ticks < 1 << 34 {
        return (ticks * SECOND + u64::from(bias)) / u64::from(rate);
    }
    let duration = (u128::from(ticks) * u128::from(SECOND) + u128::from(bias)) / u128::from(rate);
    duration.min(LATEST.into()) as u64
}

/// The number of ticks nearest to `duration`.
pub fn ticks_in(duration: u64, rate: u32) -> u64 {
    let fraction = (duration % SECOND * u64::from(rate) + SECOND / 2) / SECOND;
    let whole = (duration / SECOND).saturating_mul(rate.into());
    whole.saturating_add(fraction)
}

/// A point in a stream's time that moves on by whole ticks.
#[derive(Debug, Clone, Copy, Default)]
pub struct Position {
    /// The time that `ticks` count from.
    anchor: u64,
    ticks: u64,
    pub rate: u32,
    /// `anchor` plus `ticks`, kept so that reading it needs no division.
    time: u64,
}

impl Position {
    pub fn new(time: u64, rate: u32) -> Self {
        let time = time.min(LATEST);
        Self {
            anchor: time,
            ticks: 0,
            rate,
            time,
        }
    }

    /// In nanoseconds, rounded down.
    pub fn time(self) -> u64 {
        self.time
    }

    #[inline]
    pub fn moved_to(self, time: u64) -> Self {
        if time == self.time {
            self
        } else {
            Self::new(time, self.rate)
        }
    }

    #[inline]
    pub fn after(mut self, ticks: u64) -> Self {
        self.ticks = self.ticks.saturating_add(ticks);
        let elapsed = duration_of(self.ticks, self.rate, 0);
        self.time = self.anchor.saturating_add(elapsed).min(LATEST);
        self
    }

    /// The nearest number of ticks from here to `time`, or 0 if that is earlier.
    pub fn ticks_until(self, time: u64) -> u64 {
        ticks_in(time.saturating_sub(self.time), self.rate)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_does_not_add_up() {
        let day = (0..86_400 * 147).fold(Position::new(5, 44_100), |position, _| {
            position.after(300).moved_to(position.after(300).time())
        });
        assert_eq!(day.time(), 86_400 * SECOND + 5);
    }

    #[test]
    fn time_stops_before_the_value_that_means_none() {
        assert_eq!(
            Position::new(u64::MAX, 1).after(u64::MAX).time(),
            u64::MAX - 1
        );
    }
}
