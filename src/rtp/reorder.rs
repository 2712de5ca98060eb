//! Extends the sequence numbers of a source, and says which packets are in turn, late or the start
//! of a restart (RFC 3550, appendix A.1).
//!
//! A number that goes back may be a late packet, a duplicate, a restart or damage. The RTP timestamp
//! tells most of these apart. If it is old too, only a stream that stays with the new numbers does.

use std::collections::VecDeque;
use std::ops::Range;

use super::config::{
    Config, FAR_AHEAD, MAX_DROPOUT, MAX_HOLES, MAX_PACKET_AGE, MAX_STEP, MIN_SEQUENTIAL,
    PROBATION_TIME, Stream,
};
use super::packet::{DropReason, PacketInfo, Succession, ticks_between};
use super::queue::{Entry, Section};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// The packet's place is still open, and has this extended sequence number.
    Ahead(i64),
    /// The packet may be the start of a restart.
    Behind,
    Drop(DropReason),
}

/// The last packet that has gone on.
#[derive(Debug, Clone, Copy)]
struct Released {
    seqnum: i64,
    timestamp: u32,
    time: u64,
}

#[derive(Debug, Default)]
pub struct Reorder {
    ssrc: Option<u32>,
    /// The extended number and the arrival of the last packet that was [ahead](Verdict::Ahead).
    latest: Option<(i64, u64)>,
    /// The extended number of the first packet to come.
    first_seqnum: Option<i64>,
    released: Option<Released>,
    /// What the first packet to go on is, when none has.
    first: Succession,
    /// The last number before the last leap or restart, and whether only one packet has gone on since.
    former: Option<(u16, bool)>,
    /// The numbers that have been given up on.
    holes: VecDeque<Range<i64>>,
}

impl Reorder {
    pub fn ssrc(&self) -> Option<u32> {
        self.ssrc
    }

    /// Whether no packet has gone on yet.
    pub fn is_starting(&self) -> bool {
        self.released.is_none()
    }

    /// Starts a new count of numbers. Nothing may wait from the old one.
    pub fn restart(&mut self, ssrc: u32) {
        let is_same_source = self.ssrc == Some(ssrc);
        let last = self.released.filter(|_| is_same_source);
        *self = Self {
            ssrc: Some(ssrc),
            first: if is_same_source {
                Succession::Renumbered
            } else {
                Succession::NewSource
            },
            former: last.map(|last| (last.seqnum as u16, true)),
            ..Self::default()
        };
    }

    #[inline(always)]
    pub fn check(&mut self, info: &PacketInfo, config: &Config) -> Verdict {
        let seqnum = self.extend(info.header.seqnum);
        if let Some(last) = &mut self.released {
            let age = ticks_between(info.header.timestamp, last.timestamp);
            let since_former = self.former.map(|(former, is_recent)| {
                (
                    info.header.seqnum.wrapping_sub(former).cast_signed(),
                    is_recent,
                )
            });
            let is_near = |distance: i64| distance.abs() < i64::from(config.max_reorder);
            if since_former.is_some_and(|(distance, _)| is_near(distance.into()))
                && !is_near(seqnum - last.seqnum)
                && (1..config.stream.ticks_in(MAX_STEP)).contains(&age)
            {
                return Verdict::Drop(DropReason::Late);
            }
            // The former numbers go on, so the one packet between them had a damaged number.
            if since_former == Some((2, true)) && age <= 0 && config.reorder_time() == 0 {
                last.seqnum = seqnum - 1;
                self.holes.clear();
            } else if seqnum <= last.seqnum {
                let is_far = last.seqnum - seqnum >= i64::from(config.max_reorder);
                let is_newer = (-config.stream.ticks_in(MAX_STEP)..0).contains(&age);
                return if is_far || is_newer || self.follows_silence(info) {
                    Verdict::Behind
                } else {
                    Verdict::Drop(self.drop_reason(info))
                };
            }
        } else if *self.first_seqnum.get_or_insert(seqnum) - seqnum > i64::from(MAX_DROPOUT) {
            return Verdict::Behind;
        }
        self.latest = Some((seqnum, info.time));
        Verdict::Ahead(seqnum)
    }

    /// Whether the packets that are `behind` are a restart.
    pub fn is_restart<T>(&self, behind: &Section<T>, config: &Config) -> bool {
        let (Some(first), Some(last), Some(released)) =
            (behind.front(), behind.back(), self.released)
        else {
            return false;
        };
        let seqnum = self.extend(last.info.header.seqnum);
        let is_new = match self.holes.iter().find(|hole| hole.contains(&seqnum)) {
            // Only audio has so many packets on their way that one can precede the first by so much.
            Some(hole) if hole.start == i64::MIN && !config.stream.is_audio() => true,
            Some(hole) if hole.start > i64::MIN => false,
            _ => !self.is_old(&last.info, MAX_PACKET_AGE, &config.stream),
        };
        if config.reorder_time() == 0 && (is_new || config.max_reorder == 0) {
            return true;
        }
        // New numbers that reach the old ones would pass for the old stream going on.
        let is_reaching = is_new && released.seqnum - seqnum <= FAR_AHEAD;
        let alone_for = last
            .info
            .time
            .abs_diff(first.info.time.max(self.latest_time()));
        // Duplicates that come while the stream is held up are far apart.
        let is_run = is_new
            || seqnum.abs_diff(self.extend(first.info.header.seqnum)) < 2 * behind.len() as u64;
        behind.len() >= MIN_SEQUENTIAL
            && is_run
            && (is_reaching
                || self.follows_silence(&first.info)
                    && self.drop_reason(&last.info) == DropReason::Duplicate
                || alone_for > config.reorder_time().max(PROBATION_TIME))
    }

    /// The same at the end of the stream, where only the timestamps are left to go by.
    pub fn is_final_restart<T>(&self, behind: &Section<T>, stream: &Stream) -> bool {
        (behind.back()).is_some_and(|last| !self.is_old(&last.info, 2 * MAX_STEP, stream))
    }

    /// Whether a packet that is behind is no restart, since the old numbers have gone on at `now`.
    /// The first packets of a restart may overtake the last of the old numbers.
    pub fn has_outlasted(&self, info: &PacketInfo, now: u64, config: &Config) -> bool {
        self.is_old(info, MAX_PACKET_AGE, &config.stream)
            || now.abs_diff(info.time) > config.reorder_time()
    }

    pub fn drop_reason(&self, info: &PacketInfo) -> DropReason {
        let seqnum = self.extend(info.header.seqnum);
        let is_missed = self.holes.iter().rev().any(|hole| hole.contains(&seqnum));
        if is_missed {
            DropReason::Late
        } else {
            DropReason::Duplicate
        }
    }

    /// Whether `entry`, which has the lowest number of those that wait, may go on at `now`. A
    /// source's first packet waits too, since one that was sent before it may be on its way.
    #[inline(always)]
    pub fn is_due<T>(&self, entry: &Entry<T>, now: u64, config: &Config) -> bool {
        self.released
            .is_some_and(|last| entry.seqnum == last.seqnum + 1)
            || config.reorder_time() == 0
            || now.saturating_sub(entry.overtaken_at) > config.reorder_time()
    }

    /// Lets `entry` go on. Returns `None` if its number is damaged: it is far ahead, but the stream
    /// has since gone past its timestamp. To follow it would make all the others late.
    #[inline(always)]
    pub fn release<T>(&mut self, entry: &Entry<T>, stream: &Stream) -> Option<Succession> {
        let (seqnum, info) = (entry.seqnum, &entry.info);
        let succession = match self.released {
            Some(last) if seqnum == last.seqnum + 1 => {
                self.former = self.former.map(|(former, _)| (former, false));
                Succession::Next
            }
            Some(last) => {
                let is_far = seqnum - last.seqnum > FAR_AHEAD;
                let is_passed = info.header.timestamp != last.timestamp
                    && self.is_old(info, MAX_PACKET_AGE, stream);
                if is_far && last.time > info.time && is_passed {
                    return None;
                }
                if is_far {
                    self.former = Some((last.seqnum as u16, true));
                }
                self.note_hole(last.seqnum + 1..seqnum);
                Succession::AfterLoss(u32::try_from(seqnum - last.seqnum - 1).unwrap_or(u32::MAX))
            }
            None => {
                self.note_hole(i64::MIN..seqnum);
                self.first
            }
        };
        self.released = Some(Released {
            seqnum,
            timestamp: info.header.timestamp,
            time: info.time,
        });
        Some(succession)
    }

    #[inline(always)]
    fn extend(&self, seqnum: u16) -> i64 {
        let latest = self.latest.map_or(0, |(seqnum, _)| seqnum);
        latest + i64::from(seqnum.wrapping_sub(latest as u16).cast_signed())
    }

    /// Whether the packet's timestamp lies in the last `duration` of what has gone on.
    fn is_old(&self, info: &PacketInfo, duration: u64, stream: &Stream) -> bool {
        (self.released).is_some_and(|last| {
            (0..=stream.ticks_in(duration))
                .contains(&ticks_between(info.header.timestamp, last.timestamp))
        })
    }

    fn latest_time(&self) -> u64 {
        self.latest.map_or(0, |(_, time)| time)
    }

    pub fn follows_silence(&self, info: &PacketInfo) -> bool {
        info.time.saturating_sub(self.latest_time()) > MAX_STEP
    }

    fn note_hole(&mut self, hole: Range<i64>) {
        if self.holes.len() >= MAX_HOLES {
            self.holes.pop_front();
        }
        self.holes.push_back(hole);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::packet::RtpHeader;
    use crate::rtp::testing::*;

    #[test]
    fn a_late_packet_is_put_in_order_or_else_dropped_and_told_from_a_duplicate() {
        let sender = Sender::new()
            .talk(2000)
            .reorder(0, 2)
            .reorder(20, 3)
            .duplicate(40, 1)
            .duplicate(60, 30)
            .clone();
        let summary = |config| {
            let received = sender.receive(config);
            let reordered = received
                .forwarded()
                .filter(|entry| entry.is_reordered)
                .count();
            [
                received.count(1),
                reordered,
                received.dropped(DropReason::Late),
                received.dropped(DropReason::Duplicate),
            ]
        };
        assert_eq!(
            ALL.map(summary),
            [[98, 0, 2, 2], [100, 2, 0, 2], [100, 2, 0, 2]]
        );
    }

    #[test]
    fn duplicates_far_behind_are_dropped() {
        let sender = Sender::every(1)
            .talk(1000)
            .duplicate(300, 150)
            .duplicate(301, 150)
            .clone();
        for received in ALL.map(|config| sender.receive(config)) {
            assert_eq!(
                (
                    received.count(1),
                    received.dropped(DropReason::Duplicate),
                    received.added()
                ),
                (1000, 2, 0)
            );
        }
    }

    #[test]
    fn duplicates_during_a_spike_and_late_packets_from_before_a_restart_are_no_restart() {
        let mut sender = Sender::every(1);
        sender.talk(3000).spike(1000, 1000, 1000);
        for index in [500, 700, 800] {
            let copy = PacketInfo {
                time: sender.packets[index].time + 1000 * MS,
                ..sender.packets[index]
            };
            sender.packets.push(copy);
        }
        sender.packets.sort_by_key(|info| info.time);
        assert_eq!(sender.receive(LIVE).dropped(DropReason::Duplicate), 3);
        let mut sender = Sender::new();
        sender
            .talk(4000)
            .reorder(49, 3)
            .reorder(48, 3)
            .reorder(47, 3);
        sender.packets[50..]
            .iter_mut()
            .for_each(|info| info.time += 1500 * MS);
        assert_eq!(sender.receive(LIVE).dropped(DropReason::Late), 3);
        for step in [-9000, 9000] {
            let received = Sender::new()
                .talk(1000)
                .renumber(step)
                .talk(1000)
                .reorder(49, 3)
                .receive(LIVE);
            assert_eq!(
                (received.count(1), received.dropped(DropReason::Late)),
                (99, 1)
            );
        }
    }

    #[test]
    fn a_damaged_number_overtakes_nothing() {
        let mut sender = Sender::new();
        sender.talk(4000).packets[1].header.seqnum = 64;
        let received = sender.receive(CAPTURE);
        assert!(received.added() == 20 && !received.forwarded().any(|entry| entry.is_reordered));
    }

    #[test]
    fn a_damaged_number_costs_at_most_its_own_packet() {
        for damage in [1, 2, 64, 2000, 30_000, 40_000, 65_472, 65_535] {
            for (mut sender, packets_of_a_picture) in [
                (Sender::every(1), 1),
                (Sender::video(), 1),
                (Sender::video(), 5),
            ] {
                let time = 2000 * sender.ptime;
                for index in 0..sender.talk(time).packets.len() {
                    sender.packets[index].header.timestamp = sender.packets
                        [index - index % packets_of_a_picture]
                        .header
                        .timestamp;
                }
                let header = &mut sender.packets[100].header;
                header.seqnum = header.seqnum.wrapping_add(damage);
                // A number that another packet of the picture has too cannot be told from a duplicate.
                let most = if (1..=2).contains(&damage) && packets_of_a_picture > 1 {
                    3
                } else {
                    1
                };
                assert!(
                    sender.receive(LIVE).count(1) >= 2000 - most,
                    "{damage} {packets_of_a_picture}"
                );
                assert!(
                    damage < 2000 || sender.receive(CAPTURE).count(1) == 1999,
                    "{damage} {packets_of_a_picture}"
                );
            }
        }
    }

    #[test]
    fn live_the_first_packet_after_a_loss_or_a_renumbering_does_not_wait() {
        let received = Sender::new()
            .talk(200)
            .lose(1260)
            .talk(200)
            .renumber(-5000)
            .talk(200)
            .renumber(-5)
            .talk(200)
            .receive(LIVE);
        assert_eq!(
            (received.count(1), received.longest_wait(), received.lost()),
            (40, 0, 63)
        );
    }

    #[test]
    fn a_restart_with_the_same_numbers_and_timestamps_is_kept() {
        for (ptime, length, pause) in [(20, 1600, 8000), (1, 80, 8000), (20, 3000, 40)] {
            let mut sender = Sender::every(ptime);
            sender.talk(length).pause(pause).next = Sender::new().next;
            sender.talk(4000);
            for received in ALL.map(|config| sender.receive(config)) {
                assert_eq!(
                    (received.count(1), received.added()),
                    (sender.packets.len(), pause)
                );
                assert_eq!(
                    received
                        .forwarded()
                        .filter(|entry| entry.succession == Succession::Renumbered)
                        .count(),
                    1
                );
            }
        }
    }

    #[test]
    fn a_restart_is_kept_although_it_overtakes_the_old_numbers_or_reaches_them() {
        let overtaking = Sender::new()
            .talk(1000)
            .renumber(-9000)
            .talk(1000)
            .reorder(49, 2)
            .clone();
        let reaching = Sender::every(1)
            .talk(1000)
            .renumber(-200)
            .talk(1000)
            .clone();
        for sender in [overtaking, reaching] {
            assert_eq!(sender.receive(CAPTURE).count(1), sender.packets.len());
        }
    }

    #[test]
    fn more_packets_may_wait_than_a_sequence_number_can_count() {
        let mut sender = Sender::every(1);
        for (index, info) in sender.talk(60_000).packets.iter_mut().enumerate() {
            *info = PacketInfo {
                time: index as u64 * MS / 8,
                ..*info
            };
        }
        for seconds in [4, 5] {
            let received = sender.receive(Config {
                reorder_time: Some(seconds * 1000 * MS),
                ..LIVE
            });
            assert!(received.forwarded().map(|entry| entry.packet).eq(0..60_000));
        }
    }

    #[test]
    fn a_restart_at_the_very_end_is_kept() {
        let sender = Sender::new().talk(1000).renumber(-5000).talk(40).clone();
        assert_eq!(sender.receive(RECORDER).count(1), 52);
    }

    #[test]
    fn a_restart_waits_for_the_reorder_time_unless_a_silence_shows_it() {
        let wait = |sender: &mut Sender| {
            sender
                .renumber(-5000)
                .talk(2000)
                .receive(Config {
                    pause_wait: Some(0),
                    ..RECORDER
                })
                .waits()[50]
        };
        assert_eq!(wait(Sender::new().talk(1000)), 6);
        // The new numbers still wait for an earlier one, as the first of a source do.
        assert_eq!(wait(Sender::new().talk(1000).silence(2000)), 6);
    }

    #[test]
    fn the_numbers_of_another_source_say_nothing_of_this_one() {
        let sender = Sender::new()
            .talk(1000)
            .restart()
            .renumber(-39_000)
            .talk(20)
            .renumber(-1000)
            .talk(1000)
            .clone();
        assert_eq!(sender.receive(LIVE).count(2), 51);
    }

    #[test]
    fn a_packet_from_a_hole_is_late_whatever_its_timestamp() {
        for mut sender in [Sender::every(40), Sender::video()] {
            sender.talk(40_000).reorder(300, 150).packets[450]
                .header
                .timestamp = 5_000_000;
            let received = sender.receive(LIVE);
            assert_eq!(
                (received.count(1), received.dropped(DropReason::Late)),
                (999, 1)
            );
        }
    }

    #[test]
    fn a_picture_from_before_the_first_is_a_restart_and_audio_is_late() {
        for (mut sender, expected) in [(Sender::video(), 100), (Sender::every(40), 98)] {
            let first = sender.next;
            sender.talk(2000).next = RtpHeader {
                seqnum: first.seqnum - 500,
                ..first
            };
            sender.talk(80).next = RtpHeader {
                seqnum: first.seqnum.wrapping_add(50),
                ..sender.next
            };
            assert_eq!(
                sender.jump(1920).talk(1920).receive(LIVE).count(1),
                expected
            );
        }
    }

    #[test]
    fn with_max_reorder_0_every_step_back_is_a_restart() {
        let sender = Sender::new().talk(1000).duplicate(20, 3).clone();
        assert_eq!(
            sender
                .receive(Config {
                    max_reorder: 0,
                    ..LIVE
                })
                .count(1),
            51
        );
    }

    #[test]
    fn a_packet_that_is_behind_leaves_once_the_old_numbers_have_gone_on() {
        let mut sender = Sender::every(1);
        sender.talk(1000).duplicate(300, 150).packets[600]
            .header
            .seqnum = 60_000;
        let received = sender.receive(RECORDER);
        let left_with = |index| {
            received.left_with[received
                .entries
                .iter()
                .position(|entry| entry.packet == index)
                .unwrap()]
        };
        // The duplicate has an old timestamp. The other might be the first of a restart.
        assert_eq!([left_with(451), left_with(600)], [452, 701]);
    }

    #[test]
    fn a_leap_in_the_numbers_is_damage_only_if_the_stream_has_passed_its_timestamp() {
        // Pictures go back in time after a loss, or all packets have one timestamp.
        let mut back = Sender::video();
        back.talk(2000).lose(400).jump(-600).talk(2000);
        let mut still = Sender::video();
        still.talk(2000).lose(400).talk(2000).reorder(49, 1);
        let mut forward = still.clone();
        still
            .packets
            .iter_mut()
            .for_each(|info| info.header.timestamp = 0);
        let mut near = Sender::video();
        near.talk(2000)
            .lose(40)
            .jump(-600)
            .talk(2000)
            .reorder(49, 1);
        for sender in [&mut back, &mut still, &mut forward, &mut near] {
            sender.packets[50].time += MS;
            assert_eq!(sender.receive(CAPTURE).count(1), 100);
        }
    }

    #[test]
    fn only_the_last_holes_are_remembered() {
        let mut reorder = Reorder::default();
        (0..1000).for_each(|start| reorder.note_hole(2 * start..2 * start + 1));
        assert_eq!(reorder.holes.len(), MAX_HOLES);
    }

    #[test]
    fn the_packet_that_ends_a_wait_may_still_fill_the_hole() {
        for (index, delay) in [(0, 110), (50, 2000)] {
            let mut sender = Sender::new();
            sender.talk(4000).reorder(index, 1).packets[index + 1..]
                .iter_mut()
                .for_each(|info| info.time += delay * MS);
            assert_eq!(sender.receive(RECORDER).count(1), 200);
        }
    }

    #[test]
    fn packets_from_around_a_loss_are_late_or_duplicates_and_show_no_damage() {
        let dropped = |sender: &Sender, config| {
            let received = sender.receive(config);
            [DropReason::Late, DropReason::Duplicate].map(|reason| received.dropped(reason))
        };
        assert_eq!(
            dropped(
                Sender::new()
                    .talk(1000)
                    .lose(200)
                    .talk(1000)
                    .duplicate(49, 3),
                LIVE
            ),
            [0, 1]
        );
        // The second of the missing packets comes right after the loss.
        let mut sender = Sender::new();
        sender.talk(2000).reorder(51, 9).packets.drain(50..59);
        assert_eq!(dropped(&sender, LIVE), [1, 0]);
        // The same in a picture, after the reorder time.
        sender.stream = VIDEO;
        sender
            .packets
            .iter_mut()
            .for_each(|info| info.header.timestamp = 0);
        sender.packets.insert(
            51,
            PacketInfo {
                time: sender.packets[50].time + 200 * MS,
                ..sender.packets[50]
            },
        );
        sender.packets[52..]
            .iter_mut()
            .for_each(|info| info.time += 200 * MS);
        assert_eq!(dropped(&sender, RECORDER), [1, 1]);
        // A new source goes on with the numbers of the old one, and loses its first packet.
        let mut sender = Sender::new();
        sender.talk(1000).next.ssrc = 2;
        assert_eq!(
            dropped(sender.lose(20).talk(1000).duplicate(50, 0), LIVE),
            [0, 1]
        );
    }

    #[test]
    fn a_few_packets_far_behind_are_no_restart_while_the_old_numbers_go_on() {
        for timestamp in [None, Some(5_000_000)] {
            let mut sender = Sender::every(1);
            sender.talk(1000);
            for index in 300..303 {
                let copy = &mut sender.duplicate(index, 150).packets[index + 151];
                copy.header.timestamp = timestamp.unwrap_or(copy.header.timestamp);
            }
            let received = sender.receive(RECORDER);
            assert_eq!((received.count(1), received.added()), (1000, 0));
        }
    }

    #[test]
    fn a_restart_is_found_although_most_of_its_first_packets_are_lost() {
        let sender = Sender::new()
            .talk(1000)
            .renumber(-5000)
            .talk(20)
            .lose(4000)
            .talk(1000)
            .clone();
        assert_eq!(
            sender
                .receive(Config {
                    pause_wait: Some(0),
                    ..RECORDER
                })
                .longest_wait(),
            6
        );
    }
}
