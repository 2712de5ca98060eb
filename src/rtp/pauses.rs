//! Tells a sender's pause, in which it stops its RTP clock, from a delay spike in the network.
//!
//! Both are a step up in transit. After a spike the backlog comes faster than it was sent, and the
//! step goes again. After a pause the packets keep the stream's pace, and the step stays. To miss a
//! pause is a small fault and to invent one is a large one, so any doubt means a spike.

use std::collections::VecDeque;

use super::config::{Config, JITTER, LONG_PAUSE_WAIT, MIN_PAUSE};
use super::history::History;
use super::pace::keeps_pace;
use super::packet::{Arrival, Discont, PacketInfo, Timing};
use super::time::bounded;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    OnTime,
    /// The packet starts a delay spike of this height.
    Spike(u64),
    /// The packet is part of a spike that drains.
    Backlog,
    /// The sender paused for this long before the packet.
    Pause(u64),
    /// So much time passed before a packet that starts a new count of RTP time.
    Restart(u64),
}

impl Verdict {
    /// Completes the `timing` of the packet that this is about.
    pub fn apply(self, timing: &mut Timing, info: &PacketInfo, config: &Config) {
        if let Self::Pause(duration) | Self::Restart(duration) = self {
            timing.pause = duration;
            if matches!(timing.discont, Discont::None | Discont::Gap) {
                timing.discont = Discont::Pause;
            }
        }
        // A live sink would drop a packet that follows on, unless the wait is part of the latency.
        let may_follow_on = !matches!(info.arrival, Arrival::Live(_)) || config.latency() > 0;
        timing.is_delayed = self != Self::OnTime && may_follow_on && config.waits_for_pauses();
    }
}

/// What the stream itself says of the time before a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hint {
    None,
    /// Packets are missing before it.
    Loss,
    /// Its marker bit ends a silence that RTP time does not show.
    Talkspurt,
    /// Its RTP time starts a new count, so only arrival can tell.
    Restart,
    /// Nothing before it was part of the stream.
    Start,
}

#[derive(Debug, Clone, Copy)]
struct Sample {
    time: u64,
    transit: i64,
    early: i64,
    is_step: bool,
    hint: Hint,
}

#[derive(Debug, Default)]
pub struct Pauses {
    history: History,
    /// The packets that have no verdict yet.
    pending: VecDeque<Sample>,
    /// The transit of the last packet that was pushed.
    latest: i64,
    /// How many of the pending packets have been looked at to judge the first, and their lowest transit.
    seen: usize,
    lowest: i64,
    /// The present spike has been seen to drain.
    is_draining: bool,
}

impl Pauses {
    pub fn is_pending(&self) -> bool {
        !self.pending.is_empty()
    }

    /// Takes the next packet of media, and returns how much later it is than the last. Unless it is
    /// simply on time, it [is pending](Self::is_pending) until it has been polled.
    #[inline(always)]
    pub fn push(&mut self, info: &PacketInfo, transit: i64, hint: Hint) -> i64 {
        // Time that we spent in our own push is neither the sender's nor the network's.
        let transit = if info.is_blocked {
            transit.min(self.latest)
        } else {
            transit
        };
        let rise = transit - std::mem::replace(&mut self.latest, transit);
        let is_step = rise.saturating_sub_unsigned(info.caught_up) >= MIN_PAUSE.cast_signed()
            || matches!(hint, Hint::Restart | Hint::Start);
        if is_step || self.is_pending() || self.history.is_in_spike() {
            let early = bounded(info.early.cast_signed());
            self.pending.push_back(Sample {
                time: info.time,
                transit,
                early,
                is_step,
                hint,
            });
        } else {
            self.history.add(info.time, transit);
        }
        rise
    }

    /// The verdict on the first pending packet, if it is known by `now`. `None` for `now` is the end
    /// of the stream.
    pub fn poll(&mut self, now: Option<u64>, config: &Config) -> Option<Verdict> {
        let first = *self.pending.front()?;
        if first.hint == Hint::Start {
            self.history = History::default();
        }
        let rise = self.history.last().map(|last| first.transit - last);
        let verdict = match rise {
            Some(rise) if first.is_step => self.judge_step(first, rise, now, config)?,
            Some(rise) if self.history.is_in_spike() && (self.is_draining || rise < 0) => {
                Verdict::Backlog
            }
            _ => Verdict::OnTime,
        };
        self.history.add(first.time, first.transit);
        self.pending.pop_front();
        Some(verdict)
    }

    #[cold]
    fn judge_step(
        &mut self,
        first: Sample,
        rise: i64,
        now: Option<u64>,
        config: &Config,
    ) -> Option<Verdict> {
        let is_restart = first.hint == Hint::Restart;
        let (wait, least) = if is_restart {
            (config.restart_wait(), JITTER)
        } else {
            (config.pause_wait(), MIN_PAUSE)
        };
        if wait >= LONG_PAUSE_WAIT {
            self.history.finish_draining();
        }
        // With no time to find the lowest transit after the step, like is compared with like.
        let before = if wait == 0 {
            first.transit - rise
        } else {
            self.history.level()
        };
        let gone = before + least.cast_signed();
        let is_complete = self.look_ahead(first, gone);
        if !is_complete && now.is_some_and(|now| now.saturating_sub(first.time) < wait) {
            return None;
        }
        let (step, has_gone) = (self.lowest - before, self.lowest < gone);
        let is_pause = !has_gone && (is_restart || wait > 0 && self.is_pause(first, step, config));
        self.seen = 0;
        if is_pause {
            self.history.shift(step);
            let duration = step.cast_unsigned();
            return Some(if is_restart {
                Verdict::Restart(duration)
            } else {
                Verdict::Pause(duration)
            });
        }
        if is_restart {
            // A source that takes over may overlap the old one.
            self.history.shift(step.min(0));
            return Some(Verdict::OnTime);
        }
        self.history.start_spike(first.time);
        self.is_draining = has_gone;
        Some(Verdict::Spike(rise.cast_unsigned()))
    }

    /// Looks at the packets that have come since the last call. Returns whether no more are needed,
    /// because transit has fallen below `gone`, or a restart has ended what can be compared.
    fn look_ahead(&mut self, first: Sample, gone: i64) -> bool {
        if self.seen == 0 {
            (self.seen, self.lowest) = (1, first.transit);
        }
        while self.lowest >= gone {
            match self.pending.get(self.seen) {
                Some(sample) if !matches!(sample.hint, Hint::Restart | Hint::Start) => {
                    self.lowest = self.lowest.min(transit_after(first, sample))
                }
                other => return other.is_some(),
            }
            self.seen += 1;
        }
        true
    }

    /// Whether a `step` that has stayed is a pause.
    fn is_pause(&self, first: Sample, step: i64, config: &Config) -> bool {
        let (is_marked, wait) = (first.hint == Hint::Talkspurt, config.pause_wait());
        let samples = self.pending.range(..self.seen);
        // A jitter buffer holds packets back after a loss, which can hide a burst for a whole wait.
        let may_be_held = config.upstream_latency > 0
            && wait <= config.upstream_latency.saturating_add(MIN_PAUSE)
            && samples.clone().any(|sample| sample.hint == Hint::Loss);
        let packets =
            samples.map(|sample| (sample.time, transit_after(first, sample) - self.lowest));
        !may_be_held
            && self.history.is_unusual(step, is_marked, wait)
            && keeps_pace(
                &packets.collect::<Vec<_>>(),
                step,
                self.history.spread(),
                is_marked,
            )
    }
}

/// The transit of `sample` by its time or by the clock, whichever is lower. The clock says nothing
/// if `first` was already ahead of it, as packets from a file are.
fn transit_after(first: Sample, sample: &Sample) -> i64 {
    sample.transit
        - if first.early <= JITTER.cast_signed() {
            sample.early
        } else {
            0
        }
}

#[cfg(test)]
mod tests {
    use crate::rtp::config::{Config, Filling};
    use crate::rtp::notice::Notice;
    use crate::rtp::packet::{Arrival, PacketInfo};
    use crate::rtp::queue::{Entry, Item};
    use crate::rtp::receiver::Receiver;
    use crate::rtp::testing::*;

    fn paused(length: u64) -> Sender {
        Sender::new().talk(6000).pause(length).talk(6000).clone()
    }

    #[test]
    fn a_step_that_stays_is_a_pause_and_waits_no_longer_than_stated() {
        assert_eq!(paused(2000).added(), [2000; 3]);
        assert_eq!(paused(80).added(), [0; 3]);
        assert_eq!(
            [LIVE, RECORDER].map(|config| paused(2000).receive(config).longest_wait()),
            [3, 100]
        );
        let received = paused(2000).receive(Config {
            pause_wait: Some(0),
            ..LIVE
        });
        assert_eq!((received.added(), received.longest_wait()), (0, 0));
    }

    #[test]
    fn where_a_pause_adds_nothing_it_is_counted_and_nothing_waits() {
        let received = paused(500).receive(Config {
            filling: Filling::Nothing,
            ..LIVE
        });
        assert_eq!(
            (received.longest_wait(), received.notices),
            (0, vec![Notice::Pause(500 * MS)])
        );
    }

    #[test]
    fn a_spike_adds_nothing_however_fast_it_drains() {
        for (length, speed, most_jitter) in [
            (150, 1000, 0),
            (1500, 2, 0),
            (12_000, 4, 0),
            (1500, 2, 30),
            (1500, 3, 100),
        ] {
            let mut sender = Sender::new();
            sender
                .talk(30_000)
                .spike(4000, length, speed)
                .delay(jitter(most_jitter));
            assert_eq!(sender.added(), [0; 3], "{length} {speed} {most_jitter}");
        }
    }

    #[test]
    fn a_delay_that_stands_is_a_pause_only_if_it_outlasts_the_wait_and_only_once() {
        assert_eq!(
            Sender::new()
                .talk(9000)
                .delay(|time| if (2000..2700).contains(&time) {
                    1500
                } else {
                    0
                })
                .added(),
            [1500, 0, 0]
        );
        assert_eq!(
            Sender::new()
                .talk(100_000)
                .delay(|time| if time % 10_000 >= 6000 && time < 90_000 {
                    150
                } else {
                    0
                })
                .added(),
            [150, 150, 0]
        );
    }

    #[test]
    fn a_queue_that_grows_in_steps_adds_nothing() {
        let delay = |time: u64| {
            if time < 2000 {
                0
            } else {
                700 + (time - 2000) / 200 * 500
            }
        };
        let mut steps = Sender::new();
        steps
            .talk(8000)
            .delay(|time| if time == 2000 { 400 } else { delay(time) });
        assert_eq!(steps.added(), [0; 3]);
    }

    #[test]
    fn a_pause_before_bursts_is_kept_with_a_long_wait() {
        let mut sender = paused(5000);
        sender.delay(|time| if time < 6000 { 0 } else { 127 - time % 128 });
        assert_eq!(sender.added().map(|time| time / 10), [0, 500, 500]);
    }

    #[test]
    fn an_earlier_spike_hides_a_pause_only_from_a_short_wait_and_only_without_the_marker() {
        assert_eq!(paused(400).spike(1000, 2000, 3).added(), [0, 400, 400]);
        assert_eq!(
            Sender::new()
                .talk(6000)
                .pause(400)
                .mark()
                .talk(3000)
                .spike(1000, 2000, 3)
                .added(),
            [400; 3]
        );
        let noisy = |spikes: &[u64]| {
            let mut sender = paused(400);
            sender.delay(jitter(70));
            spikes
                .iter()
                .for_each(|start| _ = sender.spike(*start, 900, 1000));
            sender.receive(CAPTURE).added() > 0
        };
        assert_eq!([noisy(&[1000]), noisy(&[1000, 3500])], [true, false]);
    }

    #[test]
    fn a_pause_that_starts_within_a_spike_keeps_its_length_with_a_long_wait() {
        for speed in [3, 1000] {
            assert_eq!(
                paused(4000).spike(5000, 1500, speed).added()[1..],
                [4000; 2]
            );
        }
    }

    #[test]
    fn a_backlog_that_drains_slowly_is_no_pause() {
        for (percent, most_jitter) in [(5, 0), (25, 0), (10, 100)] {
            let mut sender = Sender::new();
            sender.talk(30_000).delay(|time| {
                time.checked_sub(4000)
                    .map_or(0, |since| 1000_u64.saturating_sub(since * percent / 100))
            });
            assert_eq!(
                sender.delay(jitter(most_jitter)).added(),
                [0; 3],
                "{percent}"
            );
        }
    }

    #[test]
    fn a_queue_that_only_dips_to_its_new_level_is_no_pause() {
        let delay = |time: u64| {
            if time < 4000 {
                0
            } else if time.is_multiple_of(2000) {
                300
            } else {
                1300 - time % 2000 / 2
            }
        };
        assert_eq!(Sender::new().talk(20_000).delay(delay).added(), [0; 3]);
    }

    #[test]
    fn a_pause_that_is_missed_does_not_hide_those_that_follow() {
        let mut sender = Sender::new();
        sender.talk(2000).pause(2000).talk(20);
        for _ in 0..4 {
            sender.pause(2000).talk(2000);
        }
        assert_eq!(sender.added(), [6000; 3]);
    }

    #[test]
    fn a_spike_soon_after_a_pause_does_not_undo_it() {
        let mut sender = Sender::new();
        sender.talk(1000).pause(200).talk(3000).spike(1800, 900, 2);
        assert_eq!(sender.added(), [200; 3]);
    }

    #[test]
    fn a_step_that_only_the_times_of_a_jitter_buffer_make_is_no_pause() {
        for (pause, expected) in [(200, 0), (2000, 2000)] {
            let mut sender = paused(pause);
            sender.packets[300].caught_up = 190 * MS;
            assert_eq!(sender.receive(LIVE).added(), expected);
        }
    }

    #[test]
    fn jitter_that_could_hide_a_backlog_leaves_a_pause_to_the_marker() {
        let added = |is_marked: bool| {
            let mut sender = paused(2000);
            sender.packets[300].header.is_marked = is_marked;
            sender
                .delay(|time| if time < 5000 { time % 1000 / 11 } else { 0 })
                .receive(LIVE)
                .added()
        };
        assert_eq!([added(false), added(true)], [0, 2000]);
    }

    #[test]
    fn time_in_our_own_push_is_no_pause_and_hides_none() {
        let mut sender = Sender::new();
        sender
            .talk(4000)
            .pause(2000)
            .talk(2000)
            .delay(|time| if (2000..4000).contains(&time) { 600 } else { 0 });
        sender.packets[100..200]
            .iter_mut()
            .for_each(|info| info.is_blocked = true);
        assert_eq!(sender.added(), [2000; 3]);
    }

    #[test]
    fn the_clock_shows_a_burst_that_the_times_hide_unless_the_input_runs_ahead_of_it() {
        for (ahead, expected) in [(0, 0), (5000, 2000)] {
            let mut sender = paused(2000);
            for (info, index) in sender.packets[300..].iter_mut().zip(0..) {
                info.early = (ahead + 13 * index) * MS;
            }
            assert_eq!(sender.receive(LIVE).added(), expected);
        }
    }

    #[test]
    fn behind_a_jitter_buffer_a_loss_within_a_short_wait_leaves_the_step_open() {
        let mut sender = paused(2000);
        sender.packets.remove(301);
        let added = |config| {
            sender
                .receive(Config {
                    upstream_latency: 200 * MS,
                    ..config
                })
                .added()
        };
        assert_eq!(
            [sender.receive(LIVE).added(), added(LIVE), added(RECORDER)],
            [2020, 20, 2020]
        );
    }

    #[test]
    fn a_restart_lasts_until_its_earliest_packet() {
        let mut sender = Sender::new();
        sender
            .talk(2000)
            .pause(1000)
            .restart()
            .talk(2000)
            .spike(3000, 300, 1000);
        assert_eq!(sender.added(), [1300, 1000, 1000]);
    }

    /// How many packets follow on from the one before, instead of being timed by their arrival.
    fn delayed(received: &Received) -> usize {
        received
            .timings()
            .filter(|timing| timing.is_delayed)
            .count()
    }

    #[test]
    fn a_backlog_follows_on_unless_a_live_sink_would_drop_it() {
        let sender = Sender::new().talk(6000).spike(2000, 400, 2).clone();
        let unfilled = Config {
            filling: Filling::Nothing,
            ..RECORDER
        };
        assert_eq!(
            [LIVE, unfilled].map(|config| delayed(&sender.receive(config))),
            [0, 0]
        );
        // The 400 ms drain by 10 ms with each packet.
        assert_eq!(delayed(&sender.receive(RECORDER)), 41);
        assert_eq!(delayed(&sender.receive_as(Arrival::Presentation, LIVE)), 41);
    }

    #[test]
    fn a_delay_that_stands_is_a_backlog_only_if_it_was_seen_to_drain() {
        let mut sender = Sender::new();
        sender
            .talk(6000)
            .delay(|time| if (2000..2700).contains(&time) { 400 } else { 0 });
        // The 700 ms that are late, and the 400 ms that then come at once.
        assert_eq!(delayed(&sender.receive(RECORDER)), 55);
        // The first packet, and the 400 ms that then come at once.
        let no_wait = Config {
            pause_wait: Some(0),
            ..RECORDER
        };
        assert_eq!(delayed(&sender.receive(no_wait)), 21);
    }

    #[test]
    fn time_in_our_own_push_is_no_pause_even_if_the_delay_stays() {
        let mut sender = paused(600);
        sender.packets[300..]
            .iter_mut()
            .for_each(|info| info.is_blocked = true);
        assert_eq!(sender.added(), [0; 3]);
    }

    #[test]
    fn a_restart_is_neither_a_pause_nor_a_spike() {
        for pause in [0, 10, 1000] {
            for received in ALL.map(|config| {
                Sender::new()
                    .talk(400)
                    .pause(pause)
                    .restart()
                    .talk(400)
                    .receive(config)
            }) {
                assert!(
                    matches!(received.notices[..], [Notice::Takeover { .. }]),
                    "{pause}"
                );
                assert_eq!(received.added(), if pause < 20 { 0 } else { pause });
            }
        }
    }

    #[test]
    fn a_restart_that_cannot_wait_is_measured_from_the_last_packet() {
        let mut sender = Sender::new();
        sender
            .talk(2000)
            .pause(1000)
            .restart()
            .talk(2000)
            .delay(|time| if time < 1900 { 0 } else { 40 });
        assert_eq!(sender.receive(LIVE).added(), 1000);
    }

    #[test]
    fn behind_a_jitter_buffer_a_pause_with_no_loss_is_kept() {
        let config = Config {
            upstream_latency: 200 * MS,
            ..LIVE
        };
        assert_eq!(paused(2000).receive(config).added(), 2000);
    }

    #[test]
    fn with_no_wait_packets_that_leave_together_show_no_pause() {
        let mut sender = paused(2000);
        sender.packets.remove(299);
        assert_eq!(
            sender
                .receive(Config {
                    pause_wait: Some(0),
                    ..RECORDER
                })
                .added(),
            20
        );
    }

    #[test]
    fn a_step_whose_packets_have_gone_on_is_not_added_to_later_ones() {
        let (mut receiver, mut added) = (Receiver::<(), ()>::default(), 0);
        for (index, info) in paused(500).packets.into_iter().enumerate() {
            let filling = if index < 302 {
                Filling::Nothing
            } else {
                Filling::Silence
            };
            receiver.config = Config { filling, ..LIVE };
            receiver.push(&mut Entry::new(
                (),
                PacketInfo {
                    arrival: Arrival::Live(info.time),
                    ..info
                },
            ));
            while let Some(Item::Packet(entry)) = receiver.poll() {
                added += entry.timing.unwrap().pause;
            }
        }
        assert_eq!((added, receiver.is_empty()), (0, true));
    }

    #[test]
    fn packets_wait_only_until_a_spike_has_gone_and_those_after_a_pause_are_on_time() {
        assert_eq!(
            Sender::new()
                .talk(6000)
                .spike(2000, 400, 1000)
                .receive(RECORDER)
                .longest_wait(),
            16
        );
        assert_eq!(
            delayed(&paused(2000).delay(jitter(10)).receive(RECORDER)),
            1
        );
    }
}
