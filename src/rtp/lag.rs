//! Checks the time on a live packet's buffer against the time at which the packet really came.
//!
//! A socket source stamps a packet when it reads it, which is late if our own push has held it up.
//! A jitter buffer replaces the stamp with a smooth one, which it moves in one step when packets have
//! fallen behind by its latency. All times here are running times.

use super::config::READ_TIME;
use super::packet::PacketInfo;

#[derive(Debug, Default)]
pub struct Lag {
    /// When the last packet came, and when its push returned.
    last_push: Option<(u64, u64)>,
    /// How long after its stamp the last packet came, as far as that was upstream's doing.
    lateness: u64,
}

impl Lag {
    /// Takes a packet that is stamped `due` and came `now`, from an upstream with this `latency`.
    pub fn correct(&mut self, info: &mut PacketInfo, due: u64, now: u64, latency: u64) {
        let (entered, returned) = self.last_push.replace((now, now)).unwrap_or((now, now));
        let pushing = returned.saturating_sub(entered);
        // A jitter buffer keeps its new stamps after such a delay. Only its backlog shows that
        // this was no pause, so the packet must wait for that like any other that is late.
        info.is_blocked = latency == 0
            && (due.checked_sub(returned)).is_some_and(|after| after < pushing.min(READ_TIME));

        let has_waited_for_us = pushing >= READ_TIME && now.saturating_sub(returned) < READ_TIME;
        let lateness = if has_waited_for_us {
            0
        } else {
            now.saturating_sub(due).min(latency)
        };
        info.caught_up = std::mem::replace(&mut self.lateness, lateness).saturating_sub(lateness);
    }

    pub fn note_return(&mut self, now: u64) {
        if let Some((_, returned)) = &mut self.last_push {
            *returned = now;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::testing::MS;

    /// Each packet is stamped, comes and has been pushed at these milliseconds.
    fn corrected(latency: u64, packets: &[(u64, u64, u64)]) -> Vec<PacketInfo> {
        let mut lag = Lag::default();
        let correct = |&(due, now, returned): &(u64, u64, u64)| {
            let mut info = PacketInfo {
                time: due * MS,
                ..PacketInfo::default()
            };
            lag.correct(&mut info, due * MS, now * MS, latency * MS);
            lag.note_return(returned * MS);
            info
        };
        packets.iter().map(correct).collect()
    }

    #[test]
    fn a_packet_that_is_stamped_as_our_push_returns_was_blocked() {
        let packets = corrected(
            0,
            &[
                (0, 0, 600),
                (600, 600, 700),
                (900, 900, 900),
                (900, 900, 950),
                (920, 950, 950),
            ],
        );
        assert!(
            packets
                .iter()
                .map(|info| info.is_blocked)
                .eq([false, true, false, false, false])
        );
    }

    #[test]
    fn behind_a_jitter_buffer_no_packet_counts_as_blocked() {
        let packets = [(0, 200, 230), (230, 230, 450)];
        assert_eq!(
            [0, 200].map(|latency| corrected(latency, &packets)[1].is_blocked),
            [true, false]
        );
    }

    #[test]
    fn a_stamp_catches_up_only_with_lateness_that_was_upstreams() {
        let caught_up =
            |latency, packets: &[(u64, u64, u64)]| corrected(latency, packets)[2].caught_up / MS;
        let slow_sender = [(0, 170, 170), (20, 205, 205), (240, 240, 240)];
        assert_eq!(
            [caught_up(200, &slow_sender), caught_up(0, &slow_sender)],
            [185, 0]
        );
        // A sink that syncs makes packets as late.
        assert_eq!(
            caught_up(200, &[(0, 0, 200), (20, 200, 220), (340, 340, 340)]),
            0
        );
    }

    #[test]
    fn a_packet_has_waited_for_us_only_if_it_comes_right_after_a_slow_push() {
        for first in [(0, 204, 204), (0, 100, 150)] {
            let packets = corrected(200, &[first, (20, 205, 205), (240, 240, 240)]);
            assert_eq!(packets[2].caught_up / MS, 185, "{first:?}");
        }
    }
}
