//! Compares a packet's RTP time with its arrival.
//!
//! Transit is arrival minus RTP time, from no particular origin (RFC 3550, appendix A.8). The network
//! only ever adds to it, so its lower envelope shows the sender. A gap in RTP time that takes it far
//! below that envelope is no time that passed, but a jump.

use super::config::{
    Config, Filling, JITTER, MAX_SKEW_PARTS, MAX_STEP, MAX_UNCONFIRMED, SILENCE_PER_AUDIO,
    UNTIMED_SILENCE,
};
use super::notice::Notice;
use super::packet::{Arrival, Discont, PacketInfo, Timing};
use super::skew::{Pace, Skew};
use super::time::bounded;

#[derive(Debug, Default)]
pub struct Transit {
    /// When the last packet of media came, and how long it lasts.
    last_time: Option<u64>,
    last_duration: i64,
    transit: i64,
    /// The lower envelope. An inferred pause does not raise it, so that such a guess never
    /// overrules a later gap.
    floor: i64,
    /// The sum of the gaps that arrival has not confirmed, less what has been forgiven.
    unconfirmed: i64,
    pub skew: Skew,
}

impl Transit {
    /// That of the last packet.
    pub fn get(&self) -> i64 {
        self.transit
    }

    /// How long after the end of the last packet this one came, if that can be told.
    #[inline(always)]
    pub fn idle_before(&self, info: &PacketInfo) -> Option<i64> {
        let is_comparable = info.arrival != Arrival::Unknown && !info.is_moved;
        let last = self.last_time.filter(|_| is_comparable)?;
        Some(bounded(info.time.wrapping_sub(last).cast_signed()) - self.last_duration)
    }

    /// Takes a packet of media that is `step` ticks past the last one's end, or `None` if its
    /// timestamp starts a new count.
    #[inline(always)]
    pub fn measure(
        &mut self,
        info: &PacketInfo,
        step: Option<i64>,
        idle: Option<i64>,
        config: &Config,
        notices: &mut Vec<Notice>,
    ) -> Timing {
        let stream = &config.stream;
        self.forgive(idle, info, config);
        let (mut timing, mut gap) = (Timing::default(), 0);
        match step {
            Some(0) => {}
            None => timing.discont = Discont::Restart,
            Some(ticks) => {
                let duration = stream.duration_of(ticks);
                timing.discont = Discont::Jump(duration);
                if ticks > 0
                    && let Some(unconfirmed) = self.weigh_gap(duration, idle, info, config)
                {
                    (timing.discont, timing.unconfirmed) = (Discont::Gap, unconfirmed);
                    (timing.gap, gap) = (ticks.cast_unsigned(), duration);
                }
            }
        }
        if let Some(idle) = idle {
            self.transit = bounded(self.transit + idle - gap);
            // A sender must not pass for a fast replay by claiming gaps.
            let is_confirmed = timing.unconfirmed <= JITTER || !stream.is_audio();
            if matches!(timing.discont, Discont::Restart | Discont::Jump(_)) {
                self.floor = bounded(self.floor + idle);
            } else if is_confirmed && gap < MAX_STEP.cast_signed() {
                let (media, time) = (self.last_duration + gap, self.last_duration + idle);
                if let Some(pace) = self.skew.add(Pace { media, time }) {
                    notices.push(Notice::WrongRate(pace));
                }
            }
            self.floor = self.floor.min(self.transit);
        }
        self.last_time = (info.arrival != Arrival::Unknown).then_some(info.time);
        self.last_duration = stream.duration_of(info.payload.length.unwrap_or(0));
        timing
    }

    /// The time from the last packet to one that came `idle` after its end.
    fn passed(&self, idle: i64) -> u64 {
        (idle + self.last_duration).max(0).cast_unsigned()
    }

    /// Lets the envelope and the allowance for unconfirmed gaps follow a sender's clock.
    #[inline(always)]
    fn forgive(&mut self, idle: Option<i64>, info: &PacketInfo, config: &Config) {
        let skew = idle
            .map_or(0, |idle| self.passed(idle) / MAX_SKEW_PARTS)
            .cast_signed();
        self.floor = (self.floor + skew).min(self.transit);
        self.unconfirmed = if config.filling == Filling::Silence {
            let factor = if info.arrival == Arrival::Unknown {
                UNTIMED_SILENCE.1
            } else {
                SILENCE_PER_AUDIO
            };
            bounded(self.unconfirmed - skew - factor.cast_signed() * self.last_duration)
        } else {
            (self.unconfirmed - skew).max(0)
        };
    }

    /// How much of a `gap` in RTP time arrival does not confirm, or `None` if it is not believed.
    fn weigh_gap(
        &mut self,
        gap: i64,
        idle: Option<i64>,
        info: &PacketInfo,
        config: &Config,
    ) -> Option<u64> {
        let is_silence = config.filling == Filling::Silence;
        let Some(idle) = idle else {
            let allowance = if info.arrival == Arrival::Unknown {
                UNTIMED_SILENCE.0
            } else {
                MAX_UNCONFIRMED
            };
            return (!is_silence || self.spend(gap, allowance)).then_some(gap.cast_unsigned());
        };
        // Time in which packets were held up has passed too.
        let by_arrival = gap - (idle + self.transit - self.floor).clamp(0, gap);
        let (unconfirmed, most) = match self.skew.replayed_in(self.passed(idle)) {
            Some(replayed) => (
                by_arrival.min(gap.cast_unsigned().saturating_sub(replayed).cast_signed()),
                MAX_UNCONFIRMED,
            ),
            None => (by_arrival, MAX_STEP),
        };
        // The steps between pictures cost nothing, and silence costs the same at any speed.
        let cost = if is_silence { by_arrival } else { unconfirmed };
        (unconfirmed <= most.cast_signed()
            && (!config.stream.is_audio() || self.spend(cost, MAX_UNCONFIRMED)))
        .then_some(unconfirmed.cast_unsigned())
    }

    fn spend(&mut self, unconfirmed: i64, allowance: u64) -> bool {
        let fits = unconfirmed == 0 || self.unconfirmed + unconfirmed <= allowance.cast_signed();
        if fits {
            self.unconfirmed += unconfirmed;
        }
        fits
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::testing::*;

    #[test]
    fn a_leap_that_took_no_time_is_a_jump() {
        for length in [-5000, 5000] {
            let received = Sender::new()
                .talk(200)
                .pause(60)
                .jump(length)
                .talk(200)
                .receive(CAPTURE);
            assert_eq!(received.added(), 60);
            assert!(received.timings().any(
                |timing| timing.discont == Discont::Jump(i64::from(length) * MS.cast_signed())
            ));
        }
    }

    #[test]
    fn a_gap_in_which_a_queue_emptied_keeps_its_length() {
        let mut sender = Sender::new();
        sender.talk(6800).lose(3000).talk(1000).delay(|time| {
            if time < 6800 {
                time.saturating_sub(2000) / 2
            } else {
                0
            }
        });
        assert_eq!(sender.added(), [3000; 3]);
    }

    #[test]
    fn a_gap_is_not_overruled_because_a_delay_was_taken_for_a_pause() {
        let mut sender = Sender::new();
        sender
            .talk(2000)
            .pause(2000)
            .talk(3000)
            .jump(2000)
            .silence(1000)
            .talk(1000);
        assert_eq!(
            sender
                .receive(LIVE)
                .timings()
                .map(|timing| timing.gap / 8)
                .sum::<u64>(),
            3000
        );
    }

    #[test]
    fn a_fast_replay_keeps_its_gaps() {
        let mut sender = Sender::new();
        sender
            .talk(2000)
            .silence(30_000)
            .talk(1000)
            .packets
            .iter_mut()
            .for_each(|info| info.time /= 200);
        assert_eq!(sender.added(), [30_000; 3]);
    }

    #[test]
    fn silence_that_arrival_does_not_confirm_is_limited_in_total() {
        let mut sender = Sender::new();
        sender
            .talk(40_000)
            .packets
            .iter_mut()
            .for_each(|info| info.time = 0);
        for index in 0..10 {
            sender.now = 600 * (index + 1);
            sender.jump(590_000).talk(20);
        }
        // 10 s and 20 times 40 s have room for one such gap, and arrival tells the others.
        assert_eq!(sender.receive(LIVE).added() / 10_000, 59);
        assert_eq!(
            sender
                .receive(Config {
                    filling: Filling::Markers,
                    ..LIVE
                })
                .added()
                / 10_000,
            590
        );

        let mut sender = Sender::new();
        for _ in 0..1000 {
            sender.talk(20).jump(9000);
        }
        // 600 s and 100 times 20 s.
        assert_eq!(
            sender.receive_as(|_| Arrival::Unknown, LIVE).added(),
            2_598_000 / 9000 * 9000
        );
    }

    #[test]
    fn pictures_that_come_too_fast_keep_their_rtp_time() {
        for speed in [2, 10] {
            let mut sender = Sender::video();
            sender
                .talk(30_000)
                .silence(5000)
                .talk(25_000)
                .packets
                .iter_mut()
                .for_each(|info| info.time /= speed);
            assert_eq!(sender.added(), [59_960; 3]);
        }
    }

    #[test]
    fn arrival_shows_nothing_across_times_that_were_moved_or_are_unknown() {
        let mut sender = Sender::new();
        sender.talk(2000).pause(3000).talk(2000).packets[100].is_moved = true;
        assert_eq!(sender.added(), [0; 3]);
        let transit = Transit {
            last_time: Some(0),
            ..Transit::default()
        };
        assert_eq!(transit.idle_before(&PacketInfo::default()), None);
    }

    #[test]
    fn without_arrival_times_only_silence_is_limited() {
        let sender = Sender::new().talk(200).jump(900_000).talk(200).clone();
        let added = |filling| {
            sender
                .receive_as(|_| Arrival::Unknown, Config { filling, ..LIVE })
                .added()
        };
        assert_eq!(
            [Filling::Markers, Filling::Silence].map(added),
            [900_000, 0]
        );
    }

    #[test]
    fn a_gap_that_arrival_confirms_needs_no_allowance() {
        let mut transit = Transit {
            unconfirmed: 20,
            ..Transit::default()
        };
        assert!(transit.spend(0, 10) && !transit.spend(1, 10));
    }

    #[test]
    fn the_time_of_a_restart_does_not_confirm_a_later_leap() {
        let sender = Sender::new()
            .talk(200)
            .pause(5000)
            .restart()
            .talk(200)
            .jump(4000)
            .talk(200)
            .clone();
        assert_eq!(sender.added(), [5000; 3]);
    }

    #[test]
    fn gaps_that_a_sender_only_claims_do_not_make_it_a_replay() {
        let mut sender = Sender::new();
        sender
            .talk(200)
            .jump(900)
            .talk(200)
            .jump(900)
            .talk(200)
            .jump(3000)
            .talk(200);
        assert_eq!(sender.receive(CAPTURE).added(), 1800);
    }

    #[test]
    fn a_long_silence_does_not_hide_that_a_replay_is_fast() {
        let mut sender = Sender::new();
        sender
            .talk(2000)
            .packets
            .iter_mut()
            .for_each(|info| info.time = (800 * MS + info.time / 10).max(900 * MS));
        sender.now = 1100;
        sender.silence(60_000).talk(20).jump(3000).talk(20);
        assert_eq!(sender.receive(CAPTURE).added(), 63_000);
    }
}
