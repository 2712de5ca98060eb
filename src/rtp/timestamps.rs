//! Reads from the RTP timestamps of a source how much time is missing between its packets.
//!
//! A timestamp should be the last one plus the last packet's length (RFC 3550, section 5.1). Real
//! senders round it, take it from their wall clock, or count in the wrong unit. None of that is a gap.

use super::config::{MAX_ROUNDING, MAX_STEP, MIN_SEQUENTIAL, Stream, WRONG_STEPS};
use super::notice::{Notice, WrongStep, WrongUnit};
use super::packet::{PacketInfo, ticks_between};
use super::time::MILLISECOND;

const VIDEO_CLOCK_RATE: i64 = 90_000;

/// What lies between a packet of media and the one before it.
#[derive(Debug, Clone, Copy)]
pub struct Step {
    /// The ticks that are missing, or how far RTP time has jumped back.
    pub ticks: i64,
    /// The length of the packet before, and how far the sequence number has moved on since.
    pub length: u32,
    pub numbers: u16,
    /// The marker bit says that a silence ends here (RFC 3551, section 4.1).
    pub starts_talkspurt: bool,
}

#[derive(Debug, Clone, Copy)]
struct Last {
    timestamp: u32,
    seqnum: u16,
    is_marked: bool,
    length: i64,
    size: i64,
}

#[derive(Debug, Default)]
pub struct Timestamps {
    last: Option<Last>,
    unit: Option<WrongUnit>,
    /// How many steps have been just a packet's length, up to [`MIN_SEQUENTIAL`].
    right_steps: usize,
    /// The last step that was not, and how many in a row have been like it.
    wrong_steps: Option<(WrongStep, u8)>,
    /// How many ticks RTP time is ahead of the audio, from steps that were not taken for gaps.
    offset: i64,
    /// For how many more ticks of audio a step back is made up for by steps forward.
    credit_left: i64,
}

impl Timestamps {
    /// Whether the timestamps have shown that the packets are as long as the caps make them.
    pub fn fits_caps(&self) -> bool {
        self.right_steps >= MIN_SEQUENTIAL
    }

    /// Call when the caps give the packets another length.
    pub fn learn_anew(&mut self) {
        (self.unit, self.right_steps, self.wrong_steps) = (None, 0, None);
    }

    /// The step to a packet of media, or `None` for the first. `missing` sequence numbers lie before
    /// the packet, and it came `idle` after the last one's end.
    #[inline(always)]
    pub fn step(
        &mut self,
        info: &PacketInfo,
        missing: u32,
        idle: Option<i64>,
        stream: &Stream,
        notices: &mut Vec<Notice>,
    ) -> Option<Step> {
        let (header, length) = (&info.header, i64::from(info.payload.length?));
        let size = info.payload.size as i64;
        let last = self.last.replace(Last {
            timestamp: header.timestamp,
            seqnum: header.seqnum,
            is_marked: header.is_marked,
            length,
            size,
        })?;
        let ticks = ticks_between(last.timestamp, header.timestamp);
        let mut step = Step {
            ticks: 0,
            length: last.length as u32,
            numbers: header.seqnum.wrapping_sub(last.seqnum),
            // Some senders mark every packet, which says nothing.
            starts_talkspurt: header.is_marked && !last.is_marked && stream.is_audio(),
        };
        if !stream.is_audio() {
            // Pictures may go back a little.
            if ticks >= 0 || ticks < -stream.ticks_in(MAX_STEP) {
                step.ticks = ticks;
            }
        } else if ticks != last.length || self.offset != 0 || !self.fits_caps() {
            let sizes = (last.length, last.size);
            if missing == 0 && !self.fits_caps() {
                notices.extend(self.learn_unit(ticks, sizes, idle, stream));
            }
            let (frames, units) = self.unit.map_or((1, 1), |unit| scale(unit, sizes, stream));
            step.ticks = (2 * ticks * frames + units).div_euclid(2 * units) - last.length;
            step.ticks = self.gap_of(step, length.max(last.length), missing, stream);
        }
        Some(step)
    }

    /// Returns a step that does not fit the caps, once, when it has come often enough.
    #[cold]
    fn learn_unit(
        &mut self,
        ticks: i64,
        (length, size): (i64, i64),
        idle: Option<i64>,
        stream: &Stream,
    ) -> Option<Notice> {
        if ticks == length {
            (self.unit, self.wrong_steps) = (None, None);
            self.right_steps += 1;
            return None;
        }
        let ticks = u32::try_from(ticks).ok().filter(|ticks| *ticks > 0)?;
        // A true gap of that length would have taken its time.
        let excess = stream.duration_of(ticks.saturating_sub(length as u32));
        if self.right_steps == 0 && excess > 0 && idle.is_none_or(|idle| idle <= excess / 2) {
            let explains = |unit: &WrongUnit| {
                let (frames, units) = scale(*unit, (length, size), stream);
                (i64::from(ticks) * frames - length * units).abs() < frames
            };
            let units = [WrongUnit::Bytes, WrongUnit::Samples, WrongUnit::VideoTicks];
            self.unit = self.unit.or(units.into_iter().find(explains));
        }
        let step = WrongStep {
            size: size as usize,
            length: length as u32,
            ticks,
            unit: self.unit,
        };
        // Two steps are alike if they have the same ticks for each byte, but for rounding.
        let is_alike = |(old, _): &(WrongStep, u8)| {
            (old.size * ticks as usize).abs_diff(step.size * old.ticks as usize)
                <= old.size.max(step.size)
                && ticks.abs_diff(step.length) > 1
        };
        let before = self
            .wrong_steps
            .filter(is_alike)
            .map_or(0, |(_, count)| count);
        self.wrong_steps = Some((step, before.saturating_add(1)));
        (before == WRONG_STEPS - 1).then_some(Notice::WrongStep(step))
    }

    /// The gap for a `step` past the last packet's end. Packets are `length` long, and `missing` ones
    /// lie in it.
    #[inline(never)]
    fn gap_of(&mut self, step: Step, length: i64, missing: u32, stream: &Stream) -> i64 {
        self.credit_left = (self.credit_left - i64::from(step.length)).max(0);
        let (starts_talkspurt, step) = (step.starts_talkspurt, step.ticks);
        let lost = i64::from(missing) * length;
        let (second, rounding) = (stream.ticks_in(MAX_STEP), stream.ticks_in(MAX_ROUNDING));
        // After a jump back, only the very next packet may return to the old count, which shows
        // that one timestamp was damaged.
        if self.offset < -second && self.offset + step < -second {
            self.offset = 0;
        }
        if step < -second {
            (self.offset, self.credit_left) = (step, i64::MAX);
            return step;
        }
        // A step that is far shorter than a packet is more likely to be rounding than a silence.
        let shortest_gap = if starts_talkspurt {
            1
        } else {
            length.clamp(stream.ticks_in(MILLISECOND), rounding).max(1)
        };
        if self.credit_left == 0 {
            self.offset = self
                .offset
                .max(if step < shortest_gap { -rounding } else { 0 });
        }
        let offset = self.offset + step;
        // What the sequence numbers state stays, unless steps back explain all the rest.
        let stated = if offset <= lost + rounding {
            lost.min(step)
        } else {
            step
        };
        if lost > 0 && stated > 0 && self.offset >= -second {
            self.offset = (offset - stated).min(0);
            return stated.max(offset);
        }
        if step.min(offset) >= shortest_gap {
            self.offset = 0;
            return offset;
        }
        // Rounding must not keep a larger step back in force.
        if step <= self.offset || self.credit_left > second {
            self.credit_left = second;
        }
        // Rounding goes both ways and sums to nothing. Small steps that add up are time that is missing.
        let gap = if offset > rounding {
            offset - offset % i64::from(stream.frame_ticks)
        } else {
            0
        };
        self.offset = (offset - gap).max(-second);
        gap
    }
}

/// How many frames there are in how many of `unit`, for a packet of this length and size.
fn scale(unit: WrongUnit, (length, size): (i64, i64), stream: &Stream) -> (i64, i64) {
    match unit {
        WrongUnit::Bytes => (length, size.max(1)),
        WrongUnit::Samples => (1, stream.channels.into()),
        WrongUnit::VideoTicks => (
            i64::from(stream.clock_rate).min(VIDEO_CLOCK_RATE),
            VIDEO_CLOCK_RATE,
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::testing::*;

    /// Four packets of 10 ms at once, each stamped with that moment.
    fn camera(seconds: u64) -> Sender {
        let mut sender = Sender::every(10);
        for four in sender.talk(1000 * seconds).packets.chunks_mut(4) {
            let last = four[3];
            four[0].header.is_marked = true;
            for info in four {
                (info.time, info.header.timestamp) = (last.time, last.header.timestamp);
            }
        }
        sender
    }

    #[test]
    fn steps_back_pay_for_the_steps_forward_after_them() {
        assert_eq!(camera(60).added(), [0; 3]);
        for lost in 100..104 {
            let mut sender = camera(5);
            sender.packets.remove(lost);
            assert_eq!(sender.added(), [10; 3], "{lost}");
        }
    }

    #[test]
    fn they_do_not_pay_for_a_later_gap_or_a_loss() {
        let back = || Sender::new().talk(200).jump(-200).talk(200).clone();
        assert_eq!(back().talk(1000).silence(60).talk(200).added(), [60; 3]);
        assert_eq!(back().lose(60).talk(200).added(), [60; 3]);
    }

    #[test]
    fn one_damaged_timestamp_opens_no_gap() {
        for damage in [-1_000_000, -500, 1_000_000] {
            assert_eq!(
                Sender::new()
                    .talk(200)
                    .jump(damage)
                    .talk(20)
                    .jump(-damage)
                    .talk(200)
                    .added(),
                [0; 3],
                "{damage}"
            );
        }
    }

    #[test]
    fn rounding_is_no_gap_but_small_steps_add_up() {
        let (mut rounded, mut creeping) = (Sender::new(), Sender::new());
        for _ in 0..100 {
            rounded.talk(1200).jump(1).talk(1200).jump(-1);
            creeping.talk(100).silence(1);
        }
        assert_eq!((rounded.added(), creeping.added()), ([0; 3], [99; 3]));
    }

    #[test]
    fn a_wrong_unit_leaves_the_audio_unbroken_and_a_loss_its_length() {
        for (unit, ticks) in [
            (WrongUnit::Bytes, 640),
            (WrongUnit::Samples, 320),
            (WrongUnit::VideoTicks, 1800),
        ] {
            let mut sender = Sender::new();
            for (info, index) in sender.talk(2000).packets.iter_mut().zip(0..) {
                info.header.timestamp = index * ticks;
            }
            sender.packets.remove(50);
            let received = sender.receive(LIVE);
            let step = WrongStep {
                size: 640,
                length: 160,
                ticks,
                unit: Some(unit),
            };
            assert_eq!(
                (received.added(), received.notices),
                (20, vec![Notice::WrongStep(step)])
            );
        }
    }

    #[test]
    fn silences_of_just_that_length_take_their_time_and_are_kept() {
        let mut sender = Sender::new();
        for _ in 0..8 {
            sender.talk(20).silence(20);
        }
        assert_eq!(sender.talk(100).added(), [160; 3]);
    }

    /// The steps between packets of 160 ticks that came without a wait. Each is given by how far its
    /// timestamp is off, its marker, and how many numbers are missing before it.
    fn steps(stream: Stream, packets: &[(i32, bool, u32)]) -> Vec<Step> {
        let (mut timestamps, mut sender) = (Timestamps::default(), Sender::new());
        let (mut offset, mut steps) = (0, Vec::new());
        let all = [&[(0, false, 0); 5], packets].concat();
        for (info, (ticks, is_marked, missing)) in sender.talk(2_000).packets.iter_mut().zip(all) {
            offset += ticks;
            info.header.timestamp = info.header.timestamp.wrapping_add_signed(offset);
            info.header.is_marked = is_marked;
            steps.extend(timestamps.step(info, missing, Some(0), &stream, &mut Vec::new()));
        }
        steps.split_off(4)
    }

    fn gaps(packets: &[(i32, bool, u32)]) -> Vec<i64> {
        steps(AUDIO, packets)
            .iter()
            .map(|step| step.ticks)
            .collect()
    }

    #[test]
    fn a_marker_starts_a_talkspurt_only_in_audio_that_is_not_all_marked() {
        let starts = |stream| {
            Vec::from_iter(
                steps(stream, &[(0, true, 0); 2])
                    .iter()
                    .map(|step| step.starts_talkspurt),
            )
        };
        assert_eq!(
            [starts(AUDIO), starts(VIDEO)],
            [[true, false], [false, false]]
        );
    }

    #[test]
    fn pictures_that_go_back_a_little_take_no_time_and_further_is_a_jump() {
        let steps = steps(VIDEO, &[(-960, false, 0), (-16_160, false, 0)]);
        assert_eq!([steps[0].ticks, steps[1].ticks], [0, -16_000]);
    }

    #[test]
    fn a_tiny_step_is_a_gap_only_with_a_marker_or_a_loss() {
        assert_eq!(
            [(5, false, 0), (5, true, 0), (5, false, 1)].map(|packet| gaps(&[packet])[0]),
            [0, 5, 5]
        );
    }

    #[test]
    fn only_the_next_packet_can_take_back_a_jump() {
        let (back, steady) = ((-80_000, false, 0), (0, false, 0));
        assert_eq!(gaps(&[back, (80_160, false, 1)]), [-80_000, 160]);
        assert_eq!(gaps(&[back, steady, (4000, false, 0)]), [-80_000, 0, 4000]);
        assert_eq!(gaps(&[back, (80_000, false, 1)]), [-80_000, 0]);
        assert_eq!(gaps(&[back, (4000, false, 0)]), [-80_000, 4000]);
    }

    #[test]
    fn a_step_back_pays_for_a_second_only() {
        let after = |first: &[(i32, bool, u32)], meanwhile: [(i32, bool, u32); 2]| {
            let all = [first, &meanwhile.repeat(30), &[(400, false, 0)]].concat();
            *gaps(&all).last().unwrap()
        };
        let (steady, rounded) = ([(0, false, 0); 2], [(-4, false, 0), (4, false, 0)]);
        assert_eq!(after(&[(-800, false, 0)], rounded), 400);
        assert_eq!(
            after(&[(-80_000, false, 0), (79_200, false, 0)], steady),
            400
        );
        // Rounding that has used up its second is still rounding.
        assert_eq!(
            gaps(
                &[
                    &[(-12, false, 0)][..],
                    &[(0, false, 0); 60],
                    &[(12, false, 0); 2]
                ]
                .concat()
            )
            .iter()
            .sum::<i64>(),
            0
        );
    }

    #[test]
    fn a_unit_is_wrong_only_from_the_start_and_steps_only_if_they_are_alike() {
        let notices = |ticks: &[u32]| {
            let (mut sender, mut timestamp) = (Sender::new(), 0);
            for (info, ticks) in sender
                .talk(20 * ticks.len() as u64)
                .packets
                .iter_mut()
                .zip(ticks)
            {
                (info.header.timestamp, timestamp) = (timestamp, timestamp + ticks);
            }
            sender.receive(CAPTURE).notices
        };
        assert_eq!(notices(&[100, 130].repeat(10)), []);
        assert_eq!(notices(&[161; 20]), []);
        assert_eq!(notices(&[0; 20]), []);
        assert_eq!(notices(&[[160; 20], [320; 20]].concat()), []);
        let [Notice::WrongStep(step)] = notices(&[&[160][..], &[320; 20]].concat())[..] else {
            panic!("one notice is expected");
        };
        assert_eq!(step.unit, None);
    }

    #[test]
    fn steps_back_add_up_to_a_second() {
        assert_eq!(
            gaps(&[(-6400, false, 0), (-4000, false, 0), (8000, false, 0)]),
            [0; 3]
        );
    }

    #[test]
    fn timestamps_that_count_the_bytes_of_compressed_audio_just_run_too_slowly() {
        let mut sender = Sender::new();
        for (info, index) in sender.talk(400).packets.iter_mut().zip(0..) {
            (info.payload.size, info.header.timestamp) = (20, 20 * index);
        }
        let notices = sender.receive(LIVE).notices;
        assert!(matches!(
            notices[..],
            [Notice::WrongStep(WrongStep { unit: None, .. })]
        ));
    }
}
