//! Measures how fast a source's media runs against arrival. That shows a fast replay, and caps with
//! the wrong clock rate.
//!
//! With a wrong rate, the lowest transit drifts along a straight line from the start. Jitter, bursts
//! and steps leave it far from any line, and so prove nothing.

use super::config::{
    CRYSTAL_PARTS, MAX_REPLAY_SPEED, MAX_SKEW_TIME, SKEW_INTERVAL, SKEW_SIGNIFICANCE, WRONG_RATE,
    WRONG_RATE_AT_END,
};
use super::time::SECOND;

/// So much media came in so much time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Pace {
    pub media: i64,
    pub time: i64,
}

impl Pace {
    fn transit(self) -> i64 {
        self.time.saturating_sub(self.media)
    }
}

#[derive(Debug, Default)]
pub struct Skew {
    total: Pace,
    /// The packet with the lowest transit in each interval so far, and in the present one.
    lowest: Vec<Pace>,
    present: Option<Pace>,
    interval_start: i64,
    /// Nothing more will be said of the rate.
    is_settled: bool,
    /// The media has been found to come more slowly than it plays.
    pub is_slow: bool,
}

impl Skew {
    /// Adds a packet that is `pace` after the last. Returns, once, the pace if the rate is wrong.
    #[inline(always)]
    pub fn add(&mut self, pace: Pace) -> Option<Pace> {
        self.total.media = self.total.media.saturating_add(pace.media);
        self.total.time = self.total.time.saturating_add(pace.time);
        if self.is_settled { None } else { self.sample() }
    }

    /// Call at a pause, across which no line can be drawn.
    pub fn interrupt(&mut self) {
        *self = Self {
            is_settled: self.is_settled,
            is_slow: self.is_slow,
            ..Self::default()
        };
    }

    /// Call at the end of the stream.
    pub fn conclude(&mut self) -> Option<Pace> {
        self.judge(WRONG_RATE_AT_END)
    }

    /// If the media comes clearly faster than it plays, the most of it that can come in `time`.
    pub fn replayed_in(&self, time: u64) -> Option<u64> {
        let Pace { media, time: taken } = self.total;
        let is_replay = media / 3 > taken / 2
            || -self.total.transit().max(-i64::MAX) > taken / 20 + SECOND.cast_signed() / 2;
        // The speed is known only roughly, so it gets the benefit of a factor of two.
        let speed = (media.saturating_mul(2) / taken.max(1))
            .unsigned_abs()
            .saturating_add(1);
        is_replay.then(|| time.saturating_mul(speed.min(MAX_REPLAY_SPEED)))
    }

    fn sample(&mut self) -> Option<Pace> {
        let total = self.total;
        if self
            .present
            .is_none_or(|lowest| total.transit() < lowest.transit())
        {
            self.present = Some(total);
        }
        if total.time.saturating_sub(self.interval_start) < SKEW_INTERVAL.cast_signed() {
            return None;
        }
        self.interval_start = total.time;
        self.lowest.extend(self.present.take());
        self.is_settled = total.time.unsigned_abs() > MAX_SKEW_TIME;
        (self.judge(WRONG_RATE)).inspect(|pace| self.is_slow = pace.media < pace.time)
    }

    fn judge(&mut self, (least_time, least_drift): (u64, u64)) -> Option<Pace> {
        let [first, _, .., last] = self.lowest[..] else {
            return None;
        };
        let since_first = |point: Pace| Pace {
            media: point.media.saturating_sub(first.media),
            time: point.time.saturating_sub(first.time),
        };
        let whole = since_first(last);
        // A line through a long stretch without packets shows nothing.
        let is_sparse = |pair: &[Pace]| pair[1].time.saturating_sub(pair[0].time) > whole.time / 2;
        if self.is_settled
            || whole.time < WRONG_RATE_AT_END.0.cast_signed()
            || self.lowest.windows(2).any(is_sparse)
        {
            return None;
        }
        let (drift, time) = (i128::from(whole.transit()), i128::from(whole.time));
        let distance = |point: Pace| {
            (i128::from(point.transit()) - drift * i128::from(point.time) / time).abs()
        };
        let scatter = self
            .lowest
            .iter()
            .map(|point| distance(since_first(*point)))
            .max()?;
        let (doubt, crystal) = (
            scatter * i128::from(SKEW_SIGNIFICANCE),
            time / i128::from(CRYSTAL_PARTS),
        );
        let is_wrong =
            time >= least_time.into() && drift.abs() > crystal.max(doubt + i128::from(least_drift));
        self.is_settled = is_wrong || drift.abs() + doubt < crystal;
        is_wrong.then_some(whole)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::notice::Notice;
    use crate::rtp::testing::*;

    /// The rates that are found wrong, in thousandths of the stated one.
    fn wrong_rates(sender: &Sender) -> Vec<i64> {
        let rate = |notice| match notice {
            Notice::WrongRate(pace) => Some((2000 * pace.media / pace.time + 1) / 2),
            _ => None,
        };
        sender
            .receive(LIVE)
            .notices
            .into_iter()
            .filter_map(rate)
            .collect()
    }

    fn slowed(time: u64, parts: u64) -> Sender {
        let mut sender = Sender::new();
        sender
            .talk(time)
            .packets
            .iter_mut()
            .for_each(|info| info.time = info.time / 10_000 * parts);
        sender
    }

    #[test]
    fn a_rate_that_no_crystal_explains_is_found_once_or_at_the_end() {
        assert_eq!(wrong_rates(&slowed(30_000, 10_300)), [971]);
        assert_eq!(wrong_rates(&slowed(30_000, 9000)), [1111]);
        assert_eq!(wrong_rates(&slowed(2000, 20_000)), [500]);
        assert_eq!(wrong_rates(&slowed(90_000, 10_040)), [0; 0]);
    }

    #[test]
    fn a_queue_that_fills_and_heavy_reordering_are_no_wrong_rate() {
        assert_eq!(
            wrong_rates(
                Sender::new()
                    .talk(20_000)
                    .delay(|time| time.saturating_sub(1000) / 2)
            ),
            [0; 0]
        );
        let mut sender = Sender::new();
        sender.talk(20_000);
        for index in (0..990).step_by(4) {
            sender.reorder(index, 2);
        }
        assert_eq!(wrong_rates(&sender), [0; 0]);
    }

    #[test]
    fn a_replay_is_much_faster_or_has_long_been_a_little_faster() {
        let is_replay = |media: i64, time: i64| {
            let mut skew = Skew::default();
            skew.add(Pace {
                media: media * MS.cast_signed(),
                time: time * MS.cast_signed(),
            });
            skew.replayed_in(MS).is_some()
        };
        assert!(is_replay(200, 100) && is_replay(12_000, 10_000));
        assert!(!is_replay(1200, 1000) && !is_replay(10_400, 10_000));
    }

    #[test]
    fn a_short_stream_a_small_drift_and_a_long_hole_prove_nothing() {
        assert_eq!(wrong_rates(&slowed(500, 20_000)), [0; 0]);
        assert_eq!(wrong_rates(&slowed(3000, 10_100)), [0; 0]);
        // A queue that fills for three seconds, and then stands.
        assert_eq!(
            wrong_rates(Sender::new().talk(20_000).delay(|time| time.min(3000) / 5)),
            [0; 0]
        );
        let mut skew = Skew::default();
        for time in [300, 300, 9000, 300] {
            let time = time * MS.cast_signed();
            assert_eq!(
                skew.add(Pace {
                    media: time / 2,
                    time
                }),
                None
            );
        }
    }
}
