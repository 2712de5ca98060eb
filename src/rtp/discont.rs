//! Finds the time that is missing before each packet: first by its RTP timestamp, then by its transit.

use std::collections::VecDeque;

use super::config::{Config, JITTER, MAX_DROPOUT, MAX_STEP, Stream};
use super::notice::Notice;
use super::packet::{Discont, PacketInfo, Succession, Timing};
use super::pauses::{Hint, Pauses, Verdict};
use super::skew::{Pace, Skew};
use super::timestamps::Timestamps;
use super::transit::Transit;

#[derive(Debug, Default)]
pub struct Disconts {
    /// What has happened since the last packet that held media.
    since_media: Succession,
    timestamps: Timestamps,
    transit: Transit,
    skew: Skew,
    pauses: Pauses,
    /// Some source has sent two packets of media in a row. Until then they may all be strays.
    has_started: bool,
    /// The RTP time of pictures runs too slowly, so their arrival times them.
    follows_arrival: bool,
}

impl Disconts {
    pub fn fits_caps(&self) -> bool {
        self.timestamps.fits_caps()
    }

    pub fn is_pending(&self) -> bool {
        self.pauses.is_pending()
    }

    pub fn change_stream(&mut self, old: &Stream, new: &Stream) {
        if old.clock_rate != new.clock_rate {
            (self.timestamps, self.skew) = Default::default();
        } else if old.channels != new.channels {
            self.timestamps.learn_anew();
        }
    }

    /// Takes the next packet of the stream. If it holds media, returns its timing as far as RTP time
    /// tells it. If it then [is pending](Self::is_pending), [`poll`](Self::poll) will tell the rest.
    #[inline(always)]
    pub fn push(
        &mut self,
        info: &PacketInfo,
        succession: Succession,
        stream: &Stream,
        config: &Config,
        notices: &mut VecDeque<Notice>,
    ) -> Option<Timing> {
        self.since_media = self.since_media.then(succession);
        info.payload.length?;
        let succession = std::mem::take(&mut self.since_media);
        if succession == Succession::NewSource {
            (self.timestamps, self.skew, self.follows_arrival) = Default::default();
        }
        let (idle, last_duration) = (self.transit.idle_before(info), self.transit.last_duration());
        let (missing, starts_talkspurt) = (
            succession.missing(),
            self.timestamps.starts_talkspurt(info, stream),
        );
        let step = self.timestamps.step(info, missing, idle, stream);
        if let Some(step) = self.timestamps.take_wrong_step() {
            notices.push_back(Notice::WrongStep(step));
        }
        self.has_started |= step.is_some();
        let mut timing = self.transit.measure(info, step, &self.skew, stream, config);
        let hint = match timing.discont {
            _ if !self.has_started || self.follows_arrival => Hint::Start,
            Discont::Restart | Discont::Jump(_) => Hint::Restart,
            _ if missing > 0 => Hint::Loss,
            Discont::None if starts_talkspurt => Hint::Talkspurt,
            _ => Hint::None,
        };
        let rise = self.pauses.push(info, self.transit.get(), hint);

        if matches!(timing.discont, Discont::None | Discont::Gap) {
            let gap = if timing.gap > 0 {
                stream.duration_of(u32::try_from(timing.gap).unwrap_or(u32::MAX))
            } else {
                0
            };
            // A sender must not pass for a fast replay by claiming gaps.
            let is_confirmed = timing.unconfirmed <= JITTER || !stream.is_audio();
            if let Some(idle) = idle.filter(|_| is_confirmed && gap < MAX_STEP)
                && let Some(pace) = self.skew.add(Pace {
                    media: last_duration + gap.cast_signed(),
                    time: last_duration + idle,
                })
            {
                self.follows_arrival = !stream.is_audio() && pace.media < pace.time;
                notices.push_back(Notice::WrongRate(pace));
            }
            // Numbers of audio that take no time went to key presses that a demuxer has taken out,
            // or were skipped in a restart.
            let held_media = || {
                gap > 0
                    && (missing < MAX_DROPOUT
                        || gap / u64::from(missing) >= last_duration.unsigned_abs() / 2)
            };
            if missing > 0 && (!stream.is_audio() || held_media()) {
                timing.lost_packets = missing;
            }
            // Where nothing waits to explain such a step, downstream must at least know of it.
            if rise > MAX_STEP.cast_signed() && !config.waits_for_pauses() {
                timing.discont = Discont::Start;
            }
        }
        if hint == Hint::Start {
            timing.discont = Discont::Start;
        }
        Some(timing)
    }

    /// The verdict on the first packet that has none, if it is known by `now`.
    pub fn poll(
        &mut self,
        now: Option<u64>,
        config: &Config,
        notices: &mut VecDeque<Notice>,
    ) -> Option<Verdict> {
        let verdict = self.pauses.poll(now, config)?;
        match verdict {
            Verdict::Spike(height) => notices.push_back(Notice::DelaySpike(height)),
            Verdict::Pause(duration) => {
                self.skew.interrupt();
                notices.push_back(Notice::Pause(duration));
            }
            Verdict::OnTime | Verdict::Backlog | Verdict::Restart(_) => {}
        }
        Some(verdict)
    }

    /// Call at the end of the stream.
    pub fn conclude(&mut self) -> Option<Notice> {
        self.skew.conclude().map(Notice::WrongRate)
    }
}

#[cfg(test)]
mod tests {
    use crate::rtp::config::{Config, Filling};
    use crate::rtp::packet::Discont;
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
}
