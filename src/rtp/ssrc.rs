//! Follows one SSRC for as long as it sends (RFC 3550, section 8).
//!
//! Packets of another may be a sender that takes over, or the other direction of a call. The two
//! look the same until the first source either stops or goes on, so those packets wait for that.

use std::collections::VecDeque;

use super::config::{
    CALL_TIMEOUT, Config, FINAL_TIMEOUT, JITTER, LONG_TIMEOUT, MAX_NAMED_OVERLAP, MAX_OVERLAP,
    MAX_SOURCES, MIN_SEQUENTIAL, SAME_PACE, SHORT_TIMEOUT, Stream,
};
use super::packet::{PacketInfo, ticks_between};
use super::queue::Section;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Followed,
    /// The packet's source has a better claim than the one that is followed.
    TakesOver,
    Waits,
    Unwanted,
}

/// How much a packet looks like the stream's media.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Likeness {
    Same,
    /// Media of another payload type, or a stray packet.
    Other,
    /// A key press, comfort noise or a keep-alive, which is no reason to change the source.
    Signalling,
}

#[derive(Debug, Clone, Copy, Default)]
struct Followed {
    ssrc: u32,
    /// When it last sent, or else when it was first expected.
    last: u64,
    /// The sequence number and timestamp of its last packet, unless it is only named in the caps so far.
    header: Option<(u16, u32)>,
    /// The ticks from its last packet until the next is due.
    interval: u32,
}

impl Followed {
    fn interval(&self, stream: &Stream) -> u64 {
        stream.duration_of(self.interval).cast_unsigned()
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Other {
    ssrc: u32,
    waiting: usize,
    /// Whether the packets that wait are more than strays.
    is_valid: bool,
    /// How many of its packets of media have been dropped, and when the first of them came.
    dropped: usize,
    since: u64,
}

#[derive(Debug, Default)]
pub struct Sources {
    followed: Option<Followed>,
    /// The source that was followed before, and when it was given up.
    displaced: Option<(u32, u64)>,
    /// The one that was heard last comes last.
    others: VecDeque<Other>,
    /// How many of the packets that wait came before the followed source's last.
    overlapped: usize,
}

impl Sources {
    pub fn followed(&self) -> Option<u32> {
        self.followed.map(|followed| followed.ssrc)
    }

    #[inline(always)]
    pub fn check(&mut self, info: &PacketInfo, config: &Config) -> Verdict {
        let ssrc = info.header.ssrc;
        if config.ssrc.is_some_and(|only| only != ssrc) {
            return Verdict::Unwanted;
        }
        let followed = self.followed.get_or_insert_with(|| Followed {
            // Where packets may wait, the source that the caps name gets its chance to come.
            ssrc: (config.stream.ssrc.filter(|_| config.reorder_time() > 0)).unwrap_or(ssrc),
            last: info.time,
            ..Followed::default()
        });
        if followed.ssrc == ssrc {
            return Verdict::Followed;
        }
        let is_named = config.stream.ssrc == Some(followed.ssrc);
        let was_only_late = (self.displaced)
            .is_some_and(|(old, since)| old == ssrc && info.time.abs_diff(since) < MAX_OVERLAP);
        if config.ssrc.or(config.stream.ssrc) == Some(ssrc) || was_only_late && !is_named {
            Verdict::TakesOver
        } else if !self.make_room_for(ssrc) {
            Verdict::Unwanted
        } else {
            Verdict::Waits
        }
    }

    /// Notes a packet of the followed source, which came after the packets that are `waiting`.
    #[inline(always)]
    pub fn note_followed(&mut self, info: &PacketInfo, waiting: usize) {
        self.overlapped = waiting;
        let Some(followed) = &mut self.followed else {
            return;
        };
        let last = followed
            .header
            .replace((info.header.seqnum, info.header.timestamp));
        followed.last = info.time;
        // A picture has no length, so the step from the last one has to do.
        let step = || u32::try_from(ticks_between(last?.1, info.header.timestamp)).ok();
        let interval =
            (info.payload.length).and_then(|length| if length > 0 { Some(length) } else { step() });
        followed.interval = interval
            .filter(|ticks| *ticks > 0)
            .unwrap_or(followed.interval);
    }

    /// Notes a packet that [waits](Verdict::Waits).
    pub fn note_waiting(&mut self, ssrc: u32, likeness: Likeness) {
        if let Some(other) = self.other_mut(ssrc) {
            other.waiting += 1;
            other.is_valid |= likeness == Likeness::Same
                || likeness == Likeness::Other && other.waiting >= MIN_SEQUENTIAL;
        }
    }

    /// Whether `ssrc` has sent beside the source that the caps name, and so is not heard again.
    pub fn is_shut_out(&self, ssrc: u32, config: &Config) -> bool {
        config.stream.ssrc == self.followed()
            && config.ssrc_timeout.is_none()
            && self.other(ssrc).is_some_and(|other| other.dropped > 0)
    }

    /// Notes that the first packet that waits has left the queue.
    pub fn note_outlasted(&mut self) {
        self.overlapped = self.overlapped.saturating_sub(1);
    }

    /// Notes that a packet that waited has been dropped. Returns whether that shows, for
    /// the first time, that its source sends beside the followed one.
    pub fn note_dropped(&mut self, info: &PacketInfo, likeness: Likeness) -> bool {
        let Some(other) = self.other_mut(info.header.ssrc) else {
            return false;
        };
        other.waiting -= 1;
        other.is_valid &= other.waiting > 0;
        if likeness == Likeness::Signalling {
            return false;
        }
        if other.dropped == 0 {
            other.since = info.time;
        }
        other.dropped = other.dropped.saturating_add(1);
        other.dropped == MIN_SEQUENTIAL
    }

    /// Follows `ssrc` from `now` on. Returns whether it had been dropped as a source that sends
    /// beside the old one.
    pub fn follow(&mut self, ssrc: u32, now: u64) -> bool {
        let was_beside = self.beside(ssrc).is_some();
        self.others.retain(|other| other.ssrc != ssrc);
        let is_return = self.displaced.is_some_and(|(old, _)| old == ssrc);
        self.displaced = self
            .followed()
            .filter(|_| !is_return && !was_beside)
            .map(|old| (old, now));
        self.followed = Some(Followed {
            ssrc,
            last: now,
            ..Followed::default()
        });
        was_beside
    }

    /// Whether the first packet that waits can no longer be the start of a takeover, since the
    /// followed source has sent at `now`.
    pub fn has_outlasted<T>(&self, waiting: &Section<T>, now: u64, stream: &Stream) -> bool {
        waiting
            .front()
            .zip(self.followed)
            .is_some_and(|(first, followed)| {
                let overlap = now.abs_diff(first.info.time);
                let other = self.other(first.info.header.ssrc);
                if stream.ssrc == Some(followed.ssrc) {
                    let overlap = overlap.saturating_add(followed.interval(stream));
                    return overlap > MAX_NAMED_OVERLAP
                        || other.is_some_and(|other| other.dropped > 0);
                }
                overlap > MAX_OVERLAP || self.beside(first.info.header.ssrc).is_some()
            })
    }

    /// The source that takes over at `now`, because the followed one has stopped.
    pub fn successor<T>(&self, waiting: &Section<T>, now: u64, config: &Config) -> Option<u32> {
        let (first, followed) = self.next_in_line(waiting)?;
        let (next, silence) = (first.header.ssrc, now.abs_diff(followed.last));
        let interval = followed.interval(&config.stream).min(LONG_TIMEOUT);
        let short = config.reorder_time().max(SHORT_TIMEOUT).max(2 * interval);
        let timeout = match self.beside(next) {
            Some(other) if followed.last.abs_diff(other.since) > LONG_TIMEOUT => {
                config.ssrc_timeout.unwrap_or(CALL_TIMEOUT)
            }
            Some(_) => config.ssrc_timeout.unwrap_or(LONG_TIMEOUT),
            // A delay spike silences both sources, so the time counts from the other one's packet.
            None if self.overlapped > 0 => config
                .ssrc_timeout
                .unwrap_or(short.saturating_add(first.time.abs_diff(followed.last))),
            None if followed.header.is_none() && config.is_capture => LONG_TIMEOUT,
            None if config.reorder_time() > 0 => short,
            // Upstream's times have started again, so the two do not send at once.
            None if now.saturating_add(JITTER) < followed.last => 0,
            None if !config.stream.is_audio() => short,
            // Playback cannot wait. A sender that only changes its SSRC keeps its pace, and
            // otherwise the old source gets the time to be a little late.
            None if silence.abs_diff(interval) <= SAME_PACE => 0,
            None => interval + JITTER,
        };
        (silence >= timeout).then_some(next)
    }

    /// The source that takes over at the end of the stream.
    pub fn final_successor<T>(&self, waiting: &Section<T>) -> Option<u32> {
        let (first, followed) = self.next_in_line(waiting)?;
        let next = first.header.ssrc;
        let silence = waiting.back()?.info.time.abs_diff(followed.last);
        let stays = |other: &Other| {
            silence < FINAL_TIMEOUT || followed.last.abs_diff(other.since) > LONG_TIMEOUT
        };
        (!self.beside(next).is_some_and(stays)).then_some(next)
    }

    /// A source that has sent wholly within a silence of the followed one, as an announcement does.
    /// The followed source has come back with the packet `next`.
    pub fn interlude<T>(
        &self,
        waiting: &Section<T>,
        next: &PacketInfo,
        stream: &Stream,
    ) -> Option<u32> {
        let (first, last) = (&waiting.front()?.info, &waiting.back()?.info);
        let (followed, other) = (self.followed?, self.other(first.header.ssrc)?);
        let is_after = |time: u64, earlier: u64, length: u32| {
            let duration = stream.duration_of(length).cast_unsigned();
            duration > 0 && time.saturating_sub(earlier) >= duration - duration / 4
        };
        // A loss or a little delay is no silence of the sender's.
        let (seqnum, timestamp) = followed.header?;
        let has_paused = next.header.seqnum == seqnum.wrapping_add(1)
            && ticks_between(timestamp, next.header.timestamp) > i64::from(followed.interval)
            || next.time.abs_diff(followed.last) > MAX_OVERLAP;
        (has_paused
            && other.is_valid
            && other.waiting == waiting.len()
            && self.beside(other.ssrc).is_none()
            && is_after(first.time, followed.last, followed.interval)
            && is_after(next.time, last.time, last.payload.length?))
        .then_some(other.ssrc)
    }

    /// The first packet to have come since the followed source's last, but for strays.
    fn next_in_line<'a, T>(&self, waiting: &'a Section<T>) -> Option<(&'a PacketInfo, Followed)> {
        let mut since = waiting.range(self.overlapped.min(waiting.len())..);
        let last = since.next_back();
        // A flood of strays is not searched to its end.
        let mut packets = since.take(MAX_SOURCES).chain(last).map(|entry| &entry.info);
        let is_valid = |info: &&PacketInfo| {
            self.other(info.header.ssrc)
                .is_some_and(|other| other.is_valid)
        };
        packets.find(is_valid).zip(self.followed)
    }

    /// Makes sure that `ssrc` is kept track of, unless too many others wait.
    fn make_room_for(&mut self, ssrc: u32) -> bool {
        let known = self.others.iter().position(|other| other.ssrc == ssrc);
        if known.is_none() && self.others.len() >= MAX_SOURCES {
            let Some(idle) = self.others.iter().position(|other| other.waiting == 0) else {
                return false;
            };
            self.others.remove(idle);
        }
        let new = Other {
            ssrc,
            ..Other::default()
        };
        let other = known.and_then(|index| self.others.remove(index));
        self.others.push_back(other.unwrap_or(new));
        true
    }

    /// What is known of `ssrc`, if it sends beside the followed source.
    fn beside(&self, ssrc: u32) -> Option<&Other> {
        self.other(ssrc)
            .filter(|other| other.dropped >= MIN_SEQUENTIAL)
    }

    fn other(&self, ssrc: u32) -> Option<&Other> {
        self.others.iter().rfind(|other| other.ssrc == ssrc)
    }

    fn other_mut(&mut self, ssrc: u32) -> Option<&mut Other> {
        self.others.iter_mut().rfind(|other| other.ssrc == ssrc)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::notice::Notice;
    use crate::rtp::packet::{DropReason, PayloadInfo, RtpHeader};
    use crate::rtp::testing::*;

    fn counts(sender: &Sender, config: Config) -> [usize; 2] {
        let received = sender.receive(config);
        [1, 2].map(|ssrc| received.count(ssrc))
    }

    #[test]
    fn a_source_that_sends_is_not_displaced() {
        for (mut first, start) in [
            (Sender::new(), 1001),
            (Sender::video(), 1001),
            (Sender::video(), 1000),
            (
                Sender {
                    ptime: 500,
                    ..Sender::video()
                },
                1300,
            ),
        ] {
            let other = first.other(start).talk(2000).clone();
            let expected = [first.talk(5000).packets.len(), 0];
            first
                .delay(|time| if time == 1000 { 2 } else { 0 })
                .beside(&other);
            for config in ALL {
                assert_eq!(counts(&first, config), expected);
                assert!(first.receive(config).notices.contains(&Notice::TwoSources {
                    followed: 1,
                    other: 2
                }));
            }
        }
    }

    #[test]
    fn a_source_that_was_only_late_takes_the_stream_back() {
        let mut first = Sender::new();
        let other = first.other(1000).talk(2000).clone();
        first
            .talk(5000)
            .delay(|time| if time == 1000 { 2 } else { 0 })
            .beside(&other);
        assert_eq!(counts(&first, LIVE), [250, 1]);
    }

    #[test]
    fn a_delay_spike_of_both_sources_is_no_takeover() {
        let mut first = Sender::new();
        let other = first.other(1010).talk(2000).clone();
        first.talk(5000).beside(&other).spike(1105, 700, 1000);
        assert_eq!(ALL.map(|config| counts(&first, config)), [[250, 0]; 3]);
    }

    #[test]
    fn live_a_new_source_waits_only_until_the_old_one_is_clearly_late() {
        for (pause, wait) in [(0, 0), (5, 1), (20, 0)] {
            let received = Sender::new()
                .talk(200)
                .pause(pause)
                .restart()
                .talk(200)
                .receive(LIVE);
            assert_eq!((received.count(2), received.longest_wait()), (10, wait));
        }
    }

    #[test]
    fn a_short_overlap_loses_nothing_and_a_long_one_only_itself() {
        for (start, kept) in [(1610, 400), (1010, 351)] {
            let mut first = Sender::new();
            let other = first.other(start).talk(8000).clone();
            first.talk(2000).beside(&other);
            assert_eq!(ALL.map(|config| counts(&first, config)), [[100, kept]; 3]);
        }
    }

    #[test]
    fn the_timeout_can_be_stated() {
        let mut first = Sender::new();
        let other = first.other(1010).talk(8000).clone();
        first.talk(2000).beside(&other);
        assert_eq!(first.receive(LIVE).longest_wait(), 250);
        let received = first.receive(Config {
            ssrc_timeout: Some(100 * MS),
            ..LIVE
        });
        assert_eq!((received.count(2), received.longest_wait()), (351, 5));
    }

    #[test]
    fn the_other_direction_of_a_call_does_not_get_in_through_a_long_silence() {
        let mut first = Sender::new();
        let other = first.other(10).talk(40_000).clone();
        first.talk(6000).silence(30_000).talk(6000).beside(&other);
        assert_eq!(ALL.map(|config| counts(&first, config)), [[600, 0]; 3]);
    }

    #[test]
    fn a_source_that_has_sent_beside_the_one_in_the_caps_is_never_heard() {
        let mut first = Sender::new();
        first.stream.ssrc = Some(1);
        let turns = first
            .other(1810)
            .talk(3000)
            .silence(2000)
            .talk(9000)
            .clone();
        let bursts = first
            .other(1010)
            .talk(9000)
            .delay(|time| 100 - time % 100)
            .clone();
        first.talk(2000).silence(3000).talk(1000);
        for (other, config) in [turns, bursts]
            .iter()
            .flat_map(|other| ALL.map(|config| (other, config)))
        {
            let received = first.clone().beside(other).receive(config);
            assert_eq!([received.count(1), received.count(2)], [150, 0]);
            assert!(received.notices.contains(&Notice::TwoSources {
                followed: 1,
                other: 2
            }));
        }
    }

    #[test]
    fn nor_is_it_if_the_overlap_is_only_two_long_packets() {
        let mut first = Sender::every(100);
        first.stream.ssrc = Some(1);
        let other = first.other(1810).talk(3000).clone();
        assert_eq!(counts(first.talk(2000).beside(&other), LIVE), [20, 0]);
    }

    #[test]
    fn the_property_shuts_others_out_from_the_start() {
        let sender = Sender::new()
            .talk(1000)
            .pause(1000)
            .restart()
            .talk(400)
            .clone();
        for config in ALL {
            let received = sender.receive(Config {
                ssrc: Some(2),
                ..config
            });
            assert_eq!(
                (
                    received.count(2),
                    received.dropped(DropReason::OtherSource),
                    received.added()
                ),
                (20, 50, 0)
            );
        }
    }

    #[test]
    fn an_announcement_in_a_silence_is_kept_but_a_packet_in_a_loss_is_not() {
        let other = Sender::new().other(1000).talk(100).clone();
        assert_eq!(
            counts(
                Sender::new()
                    .talk(1000)
                    .silence(100)
                    .talk(1000)
                    .beside(&other),
                CAPTURE
            ),
            [100, 5]
        );
        assert_eq!(
            counts(
                Sender::new().talk(1000).lose(100).talk(1000).beside(&other),
                CAPTURE
            ),
            [100, 0]
        );
    }

    #[test]
    fn strays_and_key_presses_never_take_over() {
        let mut first = Sender::video();
        let mut other = first.other(1500);
        other.send(
            50,
            PayloadInfo {
                size: 40,
                length: Some(0),
                ..PayloadInfo::default()
            },
        );
        for _ in 0..10 {
            other.pause(20).press_key();
        }
        let received = first
            .talk(1000)
            .silence(1000)
            .talk(1000)
            .beside(&other)
            .receive(LIVE);
        assert_eq!(
            (received.dropped(DropReason::OtherSource), received.notices),
            (11, Vec::new())
        );
    }

    /// The first source, which the caps name, and a second one that starts `time` later.
    fn named(time: u64) -> (Sender, Sender) {
        let mut first = Sender::new();
        first.stream.ssrc = Some(1);
        let other = first.other(time);
        (first, other)
    }

    #[test]
    fn the_source_in_the_caps_takes_over_when_it_comes_and_is_waited_for_where_packets_wait() {
        for (start, expected) in [(100, [5, 0, 0]), (1000, [50, 50, 0])] {
            let (mut first, other) = named(0);
            first
                .pause(start)
                .talk(4000)
                .beside(other.clone().talk(start));
            assert_eq!(
                ALL.map(|config| counts(&first, config)),
                expected.map(|kept| [200, kept]),
                "{start}"
            );
            assert_eq!(first.receive(LIVE).longest_wait(), 0);
        }
    }

    #[test]
    fn the_source_in_the_caps_is_succeeded_if_it_stops_first_or_a_timeout_is_stated() {
        let (mut first, mut other) = named(1100);
        first.talk(1000).beside(other.talk(8000));
        assert_eq!(ALL.map(|config| counts(&first, config)), [[50, 400]; 3]);
        let no_wait = Config {
            pause_wait: Some(0),
            ..CAPTURE
        };
        assert!(first.receive(no_wait).longest_wait() < 30);
        let (mut first, mut other) = named(500);
        first.talk(1000).beside(other.talk(2000));
        let timeout = Config {
            ssrc_timeout: Some(100 * MS),
            ..LIVE
        };
        assert_eq!(
            [LIVE, timeout].map(|config| counts(&first, config)[1]),
            [0, 76]
        );
    }

    #[test]
    fn only_the_source_that_was_just_displaced_takes_the_stream_back() {
        let stray = |ssrc, time| {
            let mut first = Sender::new();
            let mut stray = first.other(time);
            stray.next.ssrc = ssrc;
            first.talk(1000).restart().talk(3000).beside(stray.talk(20));
            first.receive(LIVE).dropped(DropReason::OtherSource)
        };
        assert_eq!([stray(1, 1110), stray(3, 1110), stray(1, 2010)], [0, 1, 1]);

        // Nor does it take it from the source in the caps.
        let (mut first, mut other) = named(0);
        first.pause(1010).talk(2000).beside(other.talk(3000));
        assert_eq!(counts(&first, LIVE), [100, 51]);
    }

    #[test]
    fn a_source_of_another_type_takes_over_after_three_packets() {
        let mut sender = Sender::new();
        sender.talk(1000).pause(1000).restart().next.payload_type = 97;
        assert_eq!(sender.talk(1000).receive(LIVE).count(2), 50);
    }

    #[test]
    fn a_new_source_is_due_by_the_length_of_the_last_packet_or_picture() {
        // The old source's last packet follows a silence.
        let received = Sender::new()
            .talk(200)
            .silence(900)
            .talk(20)
            .pause(5)
            .restart()
            .talk(2000)
            .receive(LIVE);
        assert_eq!(received.longest_wait(), 1);
        // Its last picture has two packets.
        let mut slow = Sender {
            ptime: 500,
            ..Sender::video()
        };
        let other = Sender::video().other(1800).talk(150).clone();
        slow.talk(2000);
        let last = slow.packets[3];
        slow.packets.push(PacketInfo {
            header: RtpHeader {
                seqnum: slow.next.seqnum,
                ..last.header
            },
            ..last
        });
        assert_eq!(
            counts(slow.renumber(1).talk(2000).beside(&other), LIVE),
            [9, 0]
        );
    }

    #[test]
    fn a_source_whose_times_start_again_does_not_wait() {
        let mut sender = Sender::video();
        sender.talk(2000).restart().now -= 100;
        assert_eq!(sender.talk(2000).receive(LIVE).longest_wait(), 0);
    }

    #[test]
    fn at_the_end_a_source_that_sent_beside_is_kept_only_after_a_short_overlap_and_a_clear_stop() {
        let kept = |overlap: u64, rest: u64| {
            let mut first = Sender::new();
            let other = first.other(1010).talk(overlap + rest).clone();
            counts(first.talk(1000 + overlap).beside(&other), CAPTURE)[1]
        };
        assert_eq!(
            [kept(2000, 2000), kept(2000, 500), kept(8000, 2000)],
            [101, 0, 0]
        );
    }

    #[test]
    fn an_announcement_must_lie_wholly_in_a_silence_and_be_alone_there() {
        // The first source is silent from 1000 to 1100.
        let kept = |others: &[(u32, u64, u64)]| {
            let mut first = Sender::new();
            first.talk(1000).silence(100).talk(1000);
            for &(ssrc, start, length) in others {
                let mut other = first.other(start);
                other.next.ssrc = ssrc;
                first.beside(other.talk(length));
            }
            counts(&first, CAPTURE)[1]
        };
        assert_eq!(kept(&[(2, 1010, 60)]), 3);
        for others in [
            &[(2, 985, 60)][..],
            &[(2, 1050, 60)],
            &[(2, 950, 20), (2, 1010, 60)],
            &[(2, 1010, 40), (3, 1060, 20)],
            &[(2, 110, 100), (2, 1010, 60)],
        ] {
            assert_eq!(kept(others), 0, "{others:?}");
        }
    }

    #[test]
    fn a_silence_shows_in_the_timestamps_or_is_long() {
        let kept = |pause: u64| {
            let mut first = Sender::new();
            let other = first.other(1010).talk(60).clone();
            counts(
                first.talk(1000).pause(pause).talk(1000).beside(&other),
                CAPTURE,
            )[1]
        };
        assert_eq!([kept(100), kept(600)], [0, 3]);
    }

    #[test]
    fn a_flood_of_sources_is_bounded_and_does_not_shut_out_one_that_is_known() {
        let (mut sources, mut info) = (Sources::default(), PacketInfo::default());
        let mut check = |ssrc| {
            info.header.ssrc = ssrc;
            let verdict = sources.check(&info, &LIVE);
            sources.note_waiting(ssrc, Likeness::Same);
            verdict
        };
        assert_eq!(
            (0..1000)
                .filter(|ssrc| check(*ssrc) == Verdict::Waits)
                .count(),
            MAX_SOURCES
        );
        assert_eq!(check(1), Verdict::Waits);
    }

    #[test]
    fn live_pictures_do_not_wait_for_the_source_in_the_caps() {
        let mut sender = Sender::video();
        sender.stream.ssrc = Some(9);
        assert_eq!(sender.talk(1000).receive(LIVE).longest_wait(), 0);
    }

    #[test]
    fn a_source_that_has_timed_out_does_not_take_the_stream_back() {
        let mut first = Sender::new();
        let other = first.other(1010).talk(3000).clone();
        first.talk(2000).silence(200).talk(1000).beside(&other);
        assert_eq!(
            counts(
                &first,
                Config {
                    ssrc_timeout: Some(100 * MS),
                    ..LIVE
                }
            )[0],
            100
        );
    }

    #[test]
    fn pictures_have_no_length_and_so_make_no_announcement() {
        let mut first = Sender::video();
        let other = first.other(1020).talk(120).clone();
        assert_eq!(
            counts(
                first.talk(1000).silence(160).talk(1000).beside(&other),
                CAPTURE
            ),
            [50, 0]
        );
    }
}
