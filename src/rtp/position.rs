//! A point in a stream's time that moves on by whole ticks of the RTP clock.

use super::config::SECOND;

/// GStreamer takes the value above this for "no time".
const LATEST: u64 = u64::MAX - 1;

/// A time in nanoseconds and the ticks since then. The two are kept apart, so that rounding never
/// adds up.
#[derive(Debug, Clone, Copy)]
pub struct Position {
    /// The time that `ticks` count from.
    anchor: u64,
    /// The ticks since `anchor`, always less than a second's worth.
    ticks: u64,
    rate: u64,
    /// `anchor` plus `ticks`, kept so that reading it needs no division.
    time: u64,
}

impl Position {
    /// `rate` is the number of ticks in a second, and not 0.
    pub fn new(time: u64, rate: u32) -> Self {
        let time = time.min(LATEST);
        Self {
            anchor: time,
            ticks: 0,
            rate: rate.into(),
            time,
        }
    }

    /// In nanoseconds, rounded down.
    pub fn time(self) -> u64 {
        self.time
    }

    pub fn rate(self) -> u32 {
        self.rate as u32
    }

    #[inline(always)]
    pub fn moved_to(self, time: u64) -> Self {
        if time == self.time {
            self
        } else {
            Self::new(time, self.rate())
        }
    }

    #[inline(always)]
    pub fn after(self, ticks: u64) -> Self {
        let (mut anchor, mut ticks) = (self.anchor, self.ticks.saturating_add(ticks));
        if ticks >= self.rate {
            anchor = anchor.saturating_add((ticks / self.rate).saturating_mul(SECOND));
            ticks %= self.rate;
        }
        Self {
            anchor,
            ticks,
            rate: self.rate,
            time: (anchor.saturating_add(ticks * SECOND / self.rate)).min(LATEST),
        }
    }

    /// How many nanoseconds `ticks` last at this rate, rounded down.
    pub fn duration_of(self, ticks: u64) -> u64 {
        // Most packets have no gap before them, and this saves them a division.
        if ticks == 0 {
            return 0;
        }
        Self::new(0, self.rate()).after(ticks).time
    }

    /// The nearest number of ticks from here to `time`, or 0 if that is earlier.
    pub fn ticks_until(self, time: u64) -> u64 {
        let scaled = u128::from(time.saturating_sub(self.time)) * u128::from(self.rate);
        u64::try_from((scaled + u128::from(SECOND / 2)) / u128::from(SECOND)).unwrap_or(u64::MAX)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_does_not_add_up() {
        let day =
            (0..86_400 * 147).fold(Position::new(5, 44_100), |position, _| position.after(300));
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
