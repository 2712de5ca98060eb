//! Reads from the RTP timestamps of a source how much time is missing between its packets.
//!
//! A timestamp should be the last one plus the last packet's length (RFC 3550, section 5.1). Real
//! senders round it, take it from their wall clock, or count in the wrong unit. None of that is a gap.

use super::config::{MAX_ROUNDING, MAX_STEP, MILLISECOND, MIN_SEQUENTIAL, Stream, WRONG_STEPS};
use super::packet::{PacketInfo, ticks_between};

const VIDEO_CLOCK_RATE: i64 = 90_000;

/// What some senders' timestamps count, instead of sample frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WrongUnit {
    Bytes,
    /// The samples of all channels.
    Samples,
    /// The 90 kHz of video.
    VideoTicks,
}

/// Packets of `size` bytes and `length` ticks are steadily `ticks` apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct WrongStep {
    pub size: usize,
    pub length: u32,
    pub ticks: u32,
    /// The unit that explains it, if arrival shows that no audio is missing.
    pub unit: Option<WrongUnit>,
}

#[derive(Debug, Clone, Copy)]
struct Last {
    timestamp: u32,
    length: i64,
    size: i64,
    is_marked: bool,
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

    /// Returns a step that does not fit the caps, once, when it has come often enough.
    pub fn take_wrong_step(&mut self) -> Option<WrongStep> {
        let (step, count) = self
            .wrong_steps
            .as_mut()
            .filter(|(_, count)| *count == WRONG_STEPS)?;
        *count += 1;
        Some(*step)
    }

    /// Whether the packet's marker bit says that a silence ends here (RFC 3551, section 4.1). Some
    /// senders mark every packet, which says nothing.
    pub fn starts_talkspurt(&self, info: &PacketInfo, stream: &Stream) -> bool {
        stream.is_audio() && info.header.is_marked && self.last.is_some_and(|last| !last.is_marked)
    }

    /// The ticks that are missing before a packet of media, or how far RTP time has jumped back.
    /// It is `None` for the first packet.
    ///
    /// `missing` sequence numbers lie before the packet, and it came `idle` after the last one's end.
    #[inline(always)]
    pub fn step(
        &mut self,
        info: &PacketInfo,
        missing: u32,
        idle: Option<i64>,
        stream: &Stream,
    ) -> Option<i64> {
        let starts_talkspurt = self.starts_talkspurt(info, stream);
        let this = Last {
            timestamp: info.header.timestamp,
            length: info.payload.length?.into(),
            size: info.payload.size as i64,
            is_marked: info.header.is_marked,
        };
        let last = self.last.replace(this)?;
        let ticks = ticks_between(last.timestamp, this.timestamp);
        if !stream.is_audio() {
            return Some(if ticks < -stream.ticks_in(MAX_STEP) {
                ticks
            } else {
                ticks.max(0)
            });
        }
        if ticks == last.length && self.offset == 0 && self.fits_caps() {
            return Some(0);
        }
        if missing == 0 && !self.fits_caps() {
            self.learn_unit(ticks, last, idle, stream);
        }
        let (frames, units) = self.unit.map_or((1, 1), |unit| scale(unit, last, stream));
        let step = (2 * ticks * frames + units).div_euclid(2 * units) - last.length;
        self.credit_left = (self.credit_left - last.length).max(0);
        let length = last.length.max(this.length);
        Some(self.gap_of(
            step,
            length,
            i64::from(missing) * length,
            starts_talkspurt,
            stream,
        ))
    }

    #[cold]
    fn learn_unit(&mut self, ticks: i64, last: Last, idle: Option<i64>, stream: &Stream) {
        if ticks == last.length {
            (self.unit, self.wrong_steps) = (None, None);
            self.right_steps += 1;
            return;
        }
        let Ok(ticks @ 1..) = u32::try_from(ticks) else {
            return;
        };
        // A true gap of that length would have taken its time.
        let excess = stream.duration_of(ticks.saturating_sub(last.length as u32));
        if self.right_steps == 0
            && excess > 0
            && idle.is_none_or(|idle| idle <= excess.cast_signed() / 2)
        {
            let explains = |unit: &WrongUnit| {
                let (frames, units) = scale(*unit, last, stream);
                units > frames && (i64::from(ticks) * frames - last.length * units).abs() < frames
            };
            let units = [WrongUnit::Bytes, WrongUnit::Samples, WrongUnit::VideoTicks];
            self.unit = self.unit.or(units.into_iter().find(explains));
        }
        let step = WrongStep {
            size: last.size as usize,
            length: last.length as u32,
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
    }

    /// The gap for a `step` past the last packet's end. Packets are `length` long, and those that
    /// are missing could have held `lost` ticks.
    #[inline(never)]
    fn gap_of(
        &mut self,
        step: i64,
        length: i64,
        lost: i64,
        starts_talkspurt: bool,
        stream: &Stream,
    ) -> i64 {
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
        let shortest_gap = if starts_talkspurt || lost > 0 {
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
        if step < 0 && 2 * step <= offset || self.credit_left > second {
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

/// How many frames there are in how many of `unit`.
fn scale(unit: WrongUnit, last: Last, stream: &Stream) -> (i64, i64) {
    match unit {
        WrongUnit::Bytes => (last.length, last.size.max(1)),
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
    use crate::rtp::notice::Notice;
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
}
