//! Notices that packets keep leaving long after the time that their RTP timestamps name. An AES67
//! receiver discards such packets. Nothing here uses a clock or a pipeline.

use std::time::Duration;

/// Receivers are usually set to wait a few milliseconds, and the network needs some of that.
const TOLERANCE: Duration = Duration::from_millis(3);
/// Packets are judged together over this much audio, so that a short stall is not reported.
const WINDOW: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub struct Lateness {
    /// How much audio has left in this window, and how much of it was late.
    sent: Duration,
    late: Duration,
    longest_delay: Duration,
}

impl Lateness {
    /// Takes a packet of `duration` that left `delay` after its last sample. If three quarters of
    /// a window were late in spite of `link_offset`, returns the one that would have done.
    pub fn follow(
        &mut self,
        duration: Duration,
        delay: Duration,
        link_offset: Duration,
    ) -> Option<Duration> {
        self.sent += duration;
        self.longest_delay = self.longest_delay.max(delay);
        if delay.saturating_sub(link_offset) > TOLERANCE {
            self.late += duration;
        }
        if self.sent < WINDOW {
            return None;
        }
        let window = std::mem::take(self);
        let milliseconds = window.longest_delay.as_micros().div_ceil(1000) as u64;
        (window.late * 4 >= window.sent * 3).then(|| Duration::from_millis(milliseconds))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first advice in 3 s of 1 ms packets, whose delays are in microseconds.
    fn advice(link_offset: u64, delay: impl Fn(u64) -> u64) -> Option<u128> {
        let (mut lateness, ms) = (Lateness::default(), Duration::from_millis);
        (0..3000)
            .find_map(|n| lateness.follow(ms(1), Duration::from_micros(delay(n)), ms(link_offset)))
            .map(|offset| offset.as_millis())
    }

    #[test]
    fn a_steady_delay_gets_the_offset_that_covers_it() {
        assert_eq!(advice(0, |_| 30_200), Some(31));
        assert_eq!(advice(20, |_| 30_200), Some(31));
        assert_eq!(advice(31, |_| 30_200), None);
    }

    #[test]
    fn bursts_get_the_offset_that_covers_their_oldest_packet() {
        assert_eq!(advice(0, |n| (19 - n % 20) * 1000), Some(19));
    }

    #[test]
    fn a_stall_or_a_small_delay_is_not_reported() {
        assert_eq!(advice(0, |_| 2000), None);
        let stall = |n: u64| {
            1000 * if n < 1000 {
                0
            } else {
                1500_u64.saturating_sub(n)
            }
        };
        assert_eq!(advice(0, stall), None);
    }
}
