//! Checks the time on a live packet's buffer against the time at which the packet really came.
//!
//! A socket source stamps a packet when it reads it, which is late if our own push has held it up.
//! A jitter buffer replaces the stamp with a smooth one, in which neither a burst nor a pause of
//! under a second shows. All times here are running times.

use super::config::{JITTER, READ_TIME};
use super::packet::PacketInfo;

#[derive(Debug, Default)]
pub struct Lag {
    ssrc: u32,
    /// When the last packet came, and when its push returned.
    last_push: Option<(u64, u64)>,
    /// How long after its stamp the last packet came, as far as that was upstream's doing.
    lateness: u64,
    /// How much of that has come in steps, and how much has not.
    added: u64,
    usual: u64,
}

impl Lag {
    /// Takes a packet that is stamped `due` and came `now`, from an upstream with this `latency`.
    pub fn correct(&mut self, info: &mut PacketInfo, due: u64, now: u64, latency: u64) {
        // A jitter buffer holds a source's first packet back, and gives it its true time.
        if self.ssrc != info.header.ssrc {
            *self = Self {
                ssrc: info.header.ssrc,
                ..Self::default()
            };
        }
        let lateness = now.saturating_sub(due);
        let (entered, returned) = self.last_push.replace((now, now)).unwrap_or((now, now));
        let (pushing, idle) = (
            returned.saturating_sub(entered),
            now.saturating_sub(returned),
        );
        info.is_blocked =
            (due.checked_sub(returned)).is_some_and(|after| after < pushing.min(READ_TIME));

        // Upstream's own holding back cannot explain a step of more than its latency.
        let step = lateness.saturating_sub(self.lateness);
        if latency > 0 && idle >= JITTER && step > latency.saturating_add(JITTER) {
            self.usual = self.lateness.saturating_sub(self.added);
            self.added = self.added.saturating_add(step);
        }
        self.added = self.added.min(lateness.saturating_sub(self.usual));
        let has_waited_for_us = pushing >= READ_TIME && idle < READ_TIME;
        self.lateness = if has_waited_for_us {
            self.added
        } else {
            lateness
        };
        info.time = info.time.saturating_add(self.added);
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

    fn last_time(latency: u64, packets: &[(u64, u64, u64)]) -> u64 {
        corrected(latency, packets).last().unwrap().time / MS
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
    fn a_pause_that_a_jitter_buffer_hides_shows_whether_or_not_the_sink_syncs() {
        assert_eq!(
            last_time(200, &[(0, 0, 0), (20, 20, 20), (40, 340, 340)]),
            340
        );
        assert_eq!(
            last_time(200, &[(0, 0, 200), (20, 200, 220), (40, 340, 340)]),
            340
        );
    }

    #[test]
    fn lateness_that_upstream_or_our_own_push_explains_is_not_added() {
        assert_eq!(
            last_time(200, &[(0, 0, 0), (20, 20, 20), (40, 240, 240)]),
            40
        );
        assert_eq!(
            last_time(200, &[(0, 0, 0), (20, 20, 900), (40, 900, 900)]),
            40
        );
        assert_eq!(
            last_time(200, &[(0, 200, 200), (20, 220, 220), (40, 280, 280)]),
            40
        );
        assert_eq!(last_time(0, &[(0, 0, 0), (20, 20, 20), (40, 900, 900)]), 40);
    }

    #[test]
    fn lateness_that_creeps_up_is_no_step() {
        let slow_sender =
            Vec::from_iter((0..100).map(|index| (20 * index, 62 * (index / 2), 62 * (index / 2))));
        assert_eq!(last_time(200, &slow_sender), 1980);
    }

    #[test]
    fn what_was_added_goes_again_with_a_burst() {
        let packets = corrected(
            200,
            &[(0, 0, 0), (20, 520, 520), (400, 520, 520), (600, 520, 520)],
        );
        assert!(
            packets
                .iter()
                .map(|info| info.time / MS)
                .eq([0, 520, 520, 600])
        );
    }
}
