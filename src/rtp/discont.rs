//! Finds the time that is missing before each packet: first by its RTP timestamp, then by its transit.

use super::config::{Config, MAX_DROPOUT, MAX_STEP, Stream};
use super::notice::Notice;
use super::packet::{Discont, PacketInfo, Succession, Timing};
use super::pauses::{Hint, Pauses, Verdict};
use super::timestamps::Timestamps;
use super::transit::Transit;

#[derive(Debug, Default)]
pub struct Disconts {
    /// What has happened since the last packet that held media.
    since_media: Succession,
    pub timestamps: Timestamps,
    pub transit: Transit,
    pub pauses: Pauses,
    /// Some source has sent two packets of media in a row. Until then they may all be strays.
    has_started: bool,
}

impl Disconts {
    pub fn change_stream(&mut self, old: &Stream, new: &Stream) {
        if old.clock_rate != new.clock_rate {
            (self.timestamps, self.transit.skew) = Default::default();
        } else if old.channels != new.channels {
            self.timestamps.learn_anew();
        }
    }

    /// Takes the next packet of the stream. If it holds media, returns its timing as far as RTP time
    /// tells it. If it then [is pending](Pauses::is_pending), [`poll`](Self::poll) will tell the rest.
    #[inline(always)]
    pub fn push(
        &mut self,
        info: &PacketInfo,
        succession: Succession,
        config: &Config,
        notices: &mut Vec<Notice>,
    ) -> Option<Timing> {
        self.since_media = self.since_media.then(succession);
        info.payload.length?;
        let succession = std::mem::take(&mut self.since_media);
        if succession == Succession::NewSource {
            (self.timestamps, self.transit.skew) = Default::default();
        }
        let (stream, missing) = (&config.stream, succession.missing());
        // Pictures whose RTP time runs too slowly are timed by their arrival.
        let follows_arrival = self.transit.skew.is_slow && !stream.is_audio();
        let idle = self.transit.idle_before(info);
        let step = self.timestamps.step(info, missing, idle, stream, notices);
        self.has_started |= step.is_some();
        let ticks = step.map(|step| step.ticks);
        let mut timing = self.transit.measure(info, ticks, idle, config, notices);
        let hint = match timing.discont {
            _ if !self.has_started || follows_arrival => Hint::Start,
            Discont::Restart | Discont::Jump(_) => Hint::Restart,
            _ if missing > 0 => Hint::Loss,
            Discont::None if step.is_some_and(|step| step.starts_talkspurt) => Hint::Talkspurt,
            _ => Hint::None,
        };
        let rise = self.pauses.push(info, self.transit.get(), hint);

        let is_one_count = matches!(timing.discont, Discont::None | Discont::Gap);
        if let Some(step) = step.filter(|_| is_one_count) {
            timing.lost_packets = match stream.is_audio() {
                true if timing.gap == 0 => 0,
                true => lost_in_gap(timing.gap, step.length, missing, step.numbers),
                false => missing,
            };
        }
        // Where nothing waits to explain a large step, downstream must at least know of it.
        let is_unexplained = rise > MAX_STEP.cast_signed() && !config.waits_for_pauses();
        if hint == Hint::Start || is_one_count && is_unexplained {
            timing.discont = Discont::Start;
        }
        Some(timing)
    }

    /// The verdict on the first packet that has none, if it is known by `now`.
    pub fn poll(
        &mut self,
        now: Option<u64>,
        config: &Config,
        notices: &mut Vec<Notice>,
    ) -> Option<Verdict> {
        let verdict = self.pauses.poll(now, config)?;
        match verdict {
            Verdict::Spike(height) => notices.push(Notice::DelaySpike(height)),
            Verdict::Pause(duration) => {
                self.transit.skew.interrupt();
                notices.push(Notice::Pause(duration));
            }
            Verdict::OnTime | Verdict::Backlog | Verdict::Restart(_) => {}
        }
        Some(verdict)
    }
}

/// How many packets of audio were lost in a `gap`, if each is `length` long. The sequence numbers
/// show `missing` ones, and have moved on by `numbers`, which may have wrapped.
#[cold]
fn lost_in_gap(gap: u64, length: u32, missing: u32, numbers: u16) -> u32 {
    let room = u32::try_from(gap / u64::from(length.max(1))).unwrap_or(u32::MAX);
    if room >= MAX_DROPOUT && (room as u16).wrapping_add(1) == numbers {
        return room;
    }
    // Many numbers that take little time were skipped in a restart.
    let is_restart = missing >= MAX_DROPOUT && room < missing / 2;
    if is_restart { 0 } else { missing }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::config::Filling;
    use crate::rtp::testing::*;

    #[test]
    fn no_time_is_added_after_a_lone_first_packet() {
        assert_eq!(
            Sender::new()
                .talk(20)
                .pause(300_000)
                .restart()
                .talk(1000)
                .added(),
            [0; 3]
        );
        assert_eq!(
            Sender::new()
                .talk(40)
                .pause(300_000)
                .restart()
                .talk(1000)
                .added(),
            [300_000; 3]
        );
        assert_eq!(Sender::new().talk(20).receive(LIVE).longest_wait(), 0);
    }

    #[test]
    fn missing_numbers_of_audio_are_lost_only_if_time_is_missing_for_them() {
        let lost = |sender: &mut Sender| sender.talk(200).receive(LIVE).lost();
        assert_eq!(lost(Sender::new().talk(200).renumber(3)), 0);
        assert_eq!(lost(Sender::new().talk(200).renumber(9000).silence(100)), 0);
        assert_eq!(lost(Sender::new().talk(200).lose(80_000)), 4000);
        // The numbers seem to go back, and then to have lost only a few.
        assert_eq!(lost(Sender::every(1).talk(200).lose(40_000)), 40_000);
        assert_eq!(lost(Sender::every(1).talk(200).lose(65_540)), 65_540);
        assert_eq!(lost(Sender::video().talk(200).renumber(3)), 3);
    }

    #[test]
    fn a_packet_that_is_very_late_and_cannot_wait_starts_anew() {
        let received = Sender::new()
            .talk(200)
            .pause(2000)
            .talk(200)
            .receive(Config {
                filling: Filling::Nothing,
                ..LIVE
            });
        assert_eq!(received.timings().nth(10).unwrap().discont, Discont::Start);
    }

    #[test]
    fn pictures_whose_rtp_time_is_too_slow_come_to_follow_their_arrival() {
        let mut sender = Sender::video();
        sender
            .talk(8000)
            .packets
            .iter_mut()
            .for_each(|info| info.time *= 2);
        assert_eq!(
            sender.receive(CAPTURE).timings().last().unwrap().discont,
            Discont::Start
        );
    }

    /// What the 11th packet follows.
    fn discont(sender: &mut Sender, config: Config) -> Discont {
        sender
            .talk(200)
            .receive(config)
            .timings()
            .nth(10)
            .unwrap()
            .discont
    }

    #[test]
    fn each_kind_of_step_has_its_name() {
        let paused = || Sender::new().talk(200).pause(2000).clone();
        let unfilled = Config {
            filling: Filling::Nothing,
            ..LIVE
        };
        assert_eq!(discont(&mut paused(), LIVE), Discont::Pause);
        assert_eq!(discont(paused().restart(), unfilled), Discont::Restart);
        assert_eq!(discont(Sender::video().talk(400), LIVE), Discont::Gap);
    }

    #[test]
    fn numbers_that_are_missing_at_a_jump_are_no_loss() {
        let received = Sender::video()
            .talk(200)
            .renumber(500)
            .jump(90_000)
            .talk(200)
            .receive(LIVE);
        assert_eq!(received.lost(), 0);
    }

    #[test]
    fn rtp_time_counts_a_loss_only_where_the_numbers_may_have_wrapped() {
        // Key presses have taken most of the numbers and the time.
        assert_eq!(lost_in_gap(1000, 100, 2, 11), 2);
        // A long silence with one packet lost, and a long loss of packets that were shorter.
        assert_eq!(lost_in_gap(500_000, 100, 1, 2), 1);
        assert_eq!(lost_in_gap(300_000, 100, 5000, 5001), 5000);
        assert_eq!(lost_in_gap(100, 100, 9, 10), 9);
    }

    #[test]
    fn new_caps_forget_what_no_longer_holds() {
        let after = |new: Stream| {
            let (mut disconts, packets) =
                (Disconts::default(), Sender::new().talk(200).packets.clone());
            let push = |disconts: &mut Disconts, info| {
                disconts.push(info, Succession::Next, &LIVE, &mut Vec::new())
            };
            packets[..9]
                .iter()
                .for_each(|info| _ = push(&mut disconts, info));
            disconts.change_stream(&AUDIO, &new);
            let fits_caps = disconts.timestamps.fits_caps();
            (fits_caps, push(&mut disconts, &packets[9]).unwrap().discont)
        };
        assert_eq!(after(AUDIO), (true, Discont::None));
        assert_eq!(
            after(Stream {
                channels: 1,
                ..AUDIO
            }),
            (false, Discont::None)
        );
        assert_eq!(
            after(Stream {
                clock_rate: 16_000,
                ..AUDIO
            }),
            (false, Discont::Restart)
        );
    }
}
