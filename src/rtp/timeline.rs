//! Gives each packet that the receiver lets go its timestamp, and the gap before it.

use super::config::{CATCH_UP_PARTS, JITTER};
use super::packet::{Arrival, Discont, Timing};
use super::time::{Position, duration_of, ticks_in};

/// What the timeline is told of a packet's audio.
#[derive(Debug, Clone, Copy)]
pub struct Media {
    pub length: u32,
    pub arrival: Arrival,
    /// Whether a gap will go out, as silence or as an event, and so takes up its time.
    pub shows_gap: bool,
}

/// Time for which there is no media.
#[derive(Debug, Clone, Copy)]
pub struct Gap {
    pub start: Position,
    pub ticks: u64,
    /// How many nanoseconds of it only RTP time shows, and arrival time does not confirm.
    pub unconfirmed: u64,
}

impl Gap {
    pub fn end(&self) -> Position {
        self.start.after(self.ticks)
    }

    pub fn duration(&self) -> u64 {
        // Not from the gap's end, which stops at the last time that GStreamer can express.
        duration_of(self.ticks, self.start.rate, 0)
    }
}

/// Where a packet belongs, and what is missing before it.
#[derive(Debug, Clone, Copy)]
pub struct Placement {
    pub start: Position,
    pub end: Position,
    /// The packet does not continue anything: it is the first, or very late for no known reason.
    pub is_fresh: bool,
    /// It starts where the output ended.
    pub gap: Option<Gap>,
    /// How far RTP time leapt ahead of arrival time, in nanoseconds, if it was overruled for that.
    pub jump: Option<u64>,
}

/// Where a picture belongs.
#[derive(Debug, Clone, Copy)]
pub struct Instant {
    pub time: u64,
    /// The ticks since the first picture, by the sender's clock. Unlike `time` they have no jitter.
    pub ticks: u64,
}

/// Places the packets of one stream in time.
#[derive(Debug, Default)]
pub struct Timeline {
    /// Where the output ends. Before the first packet, where that one starts if its arrival is
    /// unknown.
    end: Position,
    /// The start of the last buffer, or the end of a gap after it. No packet may start earlier.
    floor: u64,
    /// The length of the last packet that was placed, if the output has started.
    last_length: Option<u32>,
    /// The arrival of the last picture, and its [`Instant::ticks`].
    last_picture: (Option<u64>, u64),
    /// Each frame of this many ticks is a buffer of its own, unless it is 1. Gaps that are measured
    /// by the clock are rounded to such frames.
    frame_ticks: u32,
    /// What the receiver has found since the last packet that was placed.
    timing: Timing,
    /// The ticks that [`bridge`](Self::bridge) has given out since then.
    bridged: u64,
    /// What rounding has left over of the pauses so far, in ticks.
    remainder: i64,
}

impl Timeline {
    /// The rate may be set later, but before the first packet.
    pub fn new(rate: u32, frame_ticks: u32) -> Self {
        Self {
            end: Position::new(0, rate),
            frame_ticks,
            ..Self::default()
        }
    }

    /// Forgets all packets, as after a seek.
    pub fn reset(&mut self) {
        *self = Self::new(self.end.rate, self.frame_ticks);
    }

    /// Sets the time of a first packet whose arrival is unknown.
    pub fn set_origin(&mut self, time: u64) {
        if self.last_length.is_none() {
            self.end = self.end.moved_to(time);
        }
    }

    pub fn set_rate(&mut self, rate: u32) {
        if rate != self.end.rate {
            (self.end, self.remainder) = (Position::new(self.end.time(), rate), 0);
        }
    }

    /// Lets the next packet start at `time`, even if the output has passed that. This is the only
    /// way back, for when upstream has moved its times on purpose.
    pub fn rewind(&mut self, time: u64) {
        if time.saturating_add(JITTER) < self.end.time() {
            (self.last_length, self.floor) = (None, 0);
        }
    }

    /// Where the output ends, once there is any.
    pub fn end(&self) -> Option<Position> {
        self.last_length.map(|_| self.end)
    }

    /// Call for every packet of media, whether or not it will be placed. A picture is placed by its
    /// first packet, so what lies between its others counts towards the next.
    #[inline(always)]
    pub fn follow(&mut self, timing: &Timing) {
        let sum = &mut self.timing;
        (sum.unconfirmed, sum.is_delayed) = (timing.unconfirmed, timing.is_delayed);
        if timing.discont != Discont::None {
            sum.discont = timing.discont;
            sum.gap = sum.gap.saturating_add(timing.gap);
            sum.pause = sum.pause.saturating_add(timing.pause);
        }
    }

    /// Moves on to `time` without a packet, because upstream knows that none will come. The next
    /// packet's gap is shorter by as much.
    pub fn bridge(&mut self, time: u64) -> Option<Gap> {
        let ticks = self.in_frames(self.end()?.ticks_until(time));
        let gap = self.gap(ticks, 0)?;
        self.bridged = self.bridged.saturating_add(gap.ticks);
        self.end = gap.end();
        self.floor = self.end.time();
        Some(gap)
    }

    /// Places a packet of audio after all that came before it.
    #[inline(always)]
    pub fn place(&mut self, media: Media) -> Placement {
        let timing = std::mem::take(&mut self.timing);
        let bridged = std::mem::take(&mut self.bridged);
        let last_length = self.last_length.replace(media.length);
        let gap = match (last_length, media.arrival) {
            (None, arrival) => {
                self.end = self.end.moved_to(arrival.time().unwrap_or(self.end.time()));
                None
            }
            (_, Arrival::Named(time)) => self.gap(self.end.ticks_until(time), 0),
            _ if timing.discont == Discont::None => None,
            _ => {
                let ticks = timing.gap.saturating_add(self.pause_ticks(timing.pause));
                self.gap(ticks.saturating_sub(bridged), timing.unconfirmed)
            }
        };

        let seamless = gap.map_or(self.end, |gap| gap.end());
        if gap.is_some() && media.shows_gap {
            self.floor = seamless.time();
        }
        let is_start =
            timing.discont == Discont::Start && !matches!(media.arrival, Arrival::Named(_));
        let start = seamless.moved_to(match media.arrival {
            Arrival::Named(time) => time.max(self.floor),
            Arrival::Capture(time) if is_start => time.max(self.end.time()).max(self.floor),
            Arrival::Capture(_) | Arrival::Unknown => seamless.time(),
            _ if timing.is_delayed => seamless.time(),
            Arrival::Presentation(time) if time < self.end.time() => {
                let leeway =
                    duration_of(last_length.unwrap_or(0).into(), self.end.rate, 0) / CATCH_UP_PARTS;
                (time.max(self.end.time().saturating_sub(leeway))).max(self.floor)
            }
            Arrival::Presentation(time) | Arrival::Live(time) => time.max(self.floor),
        });
        self.floor = match self.frame_ticks {
            1 => start.time(),
            frame => start
                .after(media.length.saturating_sub(frame).into())
                .time(),
        };
        self.end = start.after(media.length.into());
        Placement {
            start,
            end: self.end,
            is_fresh: last_length.is_none() || is_start,
            gap,
            jump: match (timing.discont, media.arrival) {
                (_, Arrival::Named(_)) => None,
                (Discont::Jump(length), _) => u64::try_from(length).ok(),
                _ => None,
            },
        }
    }

    /// Places a picture. Unlike audio it has no length to keep, so it may follow its arrival closely.
    pub fn place_instant(&mut self, arrival: Arrival) -> Instant {
        let (earliest, bridged, gap) = (self.floor, self.bridged, self.timing.gap);
        let (last_arrival, last_ticks) = self.last_picture;
        let placed = self.place(Media {
            length: 0,
            arrival,
            shows_gap: false,
        });
        let since_last =
            (arrival.time().zip(last_arrival)).map_or(0, |(time, last)| time.saturating_sub(last));
        let time = match arrival {
            // RTP time has stood still or gone back, but pictures must differ in their times.
            Arrival::Capture(_) if placed.gap.is_none() && !placed.is_fresh => {
                earliest.saturating_add(since_last)
            }
            _ => self.floor,
        };
        self.end = self.end.moved_to(time);
        self.floor = self.end.time();
        let ticks = last_ticks.saturating_add(match placed.gap {
            Some(gap) => gap.ticks.saturating_add(bridged),
            None if gap > 0 => gap,
            None => ticks_in(since_last, self.end.rate),
        });
        self.last_picture = (arrival.time(), ticks);
        Instant {
            time: self.floor,
            ticks,
        }
    }

    /// `pause` in whole frames. What rounding leaves over goes to the next pause.
    fn pause_ticks(&mut self, pause: u64) -> u64 {
        if pause == 0 {
            return 0;
        }
        let exact = ticks_in(pause, self.end.rate).saturating_add_signed(self.remainder);
        let ticks = self.in_frames(exact);
        self.remainder = exact.wrapping_sub(ticks).cast_signed();
        ticks
    }

    fn in_frames(&self, ticks: u64) -> u64 {
        let frame = u64::from(self.frame_ticks);
        let ticks = ticks.saturating_add(frame / 2);
        ticks - ticks % frame
    }

    fn gap(&self, ticks: u64, unconfirmed: u64) -> Option<Gap> {
        (ticks > 0).then(|| Gap {
            start: self.end,
            ticks,
            unconfirmed: unconfirmed.min(duration_of(ticks, self.end.rate, 0)),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::testing::MS;

    /// Places 40 ms in two frames after `timing`, and returns the start and the gap in milliseconds.
    fn place(timeline: &mut Timeline, arrival: Arrival, timing: Timing) -> (u64, u64) {
        timeline.follow(&timing);
        let placement = timeline.place(Media {
            length: 640,
            arrival,
            shows_gap: true,
        });
        (
            placement.start.time().div_ceil(MS),
            placement.gap.map_or(0, |gap| gap.ticks / 16),
        )
    }

    fn starts(arrival: fn(u64) -> Arrival, times: [u64; 4]) -> [u64; 4] {
        let mut timeline = Timeline::new(16_000, 320);
        times.map(|time| place(&mut timeline, arrival(time * MS), Timing::default()).0)
    }

    #[test]
    fn each_kind_of_arrival_has_its_times_and_no_frame_starts_before_the_last() {
        let times = [100, 170, 180, 220];
        assert_eq!(starts(Arrival::Live, times), [100, 170, 190, 220]);
        assert_eq!(starts(Arrival::Presentation, times), [100, 170, 210, 250]);
        assert_eq!(starts(Arrival::Capture, times), [100, 140, 180, 220]);
    }

    #[test]
    fn pauses_are_whole_frames_and_their_rounding_does_not_add_up() {
        let mut timeline = Timeline::new(16_000, 320);
        let pause = Timing {
            discont: Discont::Pause,
            pause: 110 * MS,
            ..Timing::default()
        };
        let gaps = [(); 5].map(|()| place(&mut timeline, Arrival::Unknown, pause).1);
        assert_eq!(gaps, [0, 120, 100, 120, 100]);
    }

    #[test]
    fn time_that_upstream_has_reported_is_not_missing_again() {
        let mut timeline = Timeline::new(16_000, 320);
        place(&mut timeline, Arrival::Capture(0), Timing::default());
        assert_eq!(timeline.bridge(100 * MS).unwrap().ticks, 960);
        let gap = Timing {
            discont: Discont::Gap,
            gap: 1600,
            ..Timing::default()
        };
        assert_eq!(place(&mut timeline, Arrival::Capture(0), gap), (140, 40));
    }

    #[test]
    fn a_late_picture_has_its_arrival_time_and_its_senders_ticks() {
        let mut timeline = Timeline::new(90_000, 1);
        let instants = [0, 1540].map(|time| {
            timeline.follow(&Timing {
                discont: Discont::Gap,
                gap: 3600,
                ..Timing::default()
            });
            timeline.place_instant(Arrival::Live(time * MS))
        });
        assert_eq!(
            (instants[1].time, instants[1].ticks - instants[0].ticks),
            (1540 * MS, 3600)
        );
    }

    fn after_first(arrival: Arrival) -> Timeline {
        let mut timeline = Timeline::new(16_000, 320);
        place(&mut timeline, arrival, Timing::default());
        timeline
    }

    const GAP: Timing = Timing {
        discont: Discont::Gap,
        gap: 1600,
        unconfirmed: 0,
        pause: 0,
        lost_packets: 0,
        is_delayed: false,
    };
    const START: Timing = Timing {
        discont: Discont::Start,
        gap: 0,
        ..GAP
    };

    #[test]
    fn the_origin_times_only_a_first_packet_and_a_new_rate_counts_from_the_end() {
        let mut timeline = Timeline::new(16_000, 320);
        timeline.set_origin(500 * MS);
        assert_eq!(
            place(&mut timeline, Arrival::Unknown, Timing::default()).0,
            500
        );
        timeline.set_origin(0);
        timeline.set_rate(8000);
        assert_eq!(
            [(); 2].map(|()| place(&mut timeline, Arrival::Unknown, Timing::default()).0),
            [540, 620]
        );
    }

    #[test]
    fn only_a_rewind_past_the_jitter_goes_back() {
        for (time, expected) in [(200, 200), (1030, 1040)] {
            let mut timeline = after_first(Arrival::Presentation(1000 * MS));
            timeline.rewind(time * MS);
            assert_eq!(
                place(
                    &mut timeline,
                    Arrival::Presentation(time * MS),
                    Timing::default()
                )
                .0,
                expected
            );
        }
    }

    #[test]
    fn a_gap_that_goes_out_is_not_covered_by_an_early_packet() {
        for (shows_gap, expected) in [(true, 140), (false, 60)] {
            let mut timeline = after_first(Arrival::Live(0));
            timeline.follow(&GAP);
            let media = Media {
                length: 640,
                arrival: Arrival::Live(60 * MS),
                shows_gap,
            };
            assert_eq!(timeline.place(media).start.time(), expected * MS);
        }
    }

    #[test]
    fn a_start_is_fresh_and_has_its_arrival_time_and_a_delayed_packet_follows_on() {
        let placed = |arrival, timing| {
            let mut timeline = after_first(Arrival::Capture(0));
            timeline.follow(&timing);
            let placement = timeline.place(Media {
                length: 640,
                arrival,
                shows_gap: true,
            });
            (placement.start.time() / MS, placement.is_fresh)
        };
        assert_eq!(placed(Arrival::Capture(900 * MS), START), (900, true));
        assert_eq!(placed(Arrival::Named(900 * MS), START), (900, false));
        assert_eq!(
            placed(
                Arrival::Live(900 * MS),
                Timing {
                    is_delayed: true,
                    ..GAP
                }
            ),
            (140, false)
        );
        let media = Media {
            length: 640,
            arrival: Arrival::Unknown,
            shows_gap: true,
        };
        assert!(Timeline::new(16_000, 320).place(media).is_fresh);
    }

    #[test]
    fn pictures_follow_rtp_time_where_it_moves_and_else_their_arrival() {
        let second = |arrival: fn(u64) -> Arrival, timing: Timing| {
            let mut timeline = Timeline::new(16_000, 1);
            timeline.place_instant(arrival(1000 * MS));
            timeline.follow(&timing);
            let instant = timeline.place_instant(arrival(1500 * MS));
            (instant.time / MS, instant.ticks / 16)
        };
        assert_eq!(second(Arrival::Capture, GAP), (1100, 100));
        assert_eq!(second(Arrival::Capture, Timing::default()), (1500, 500));
        assert_eq!(
            second(
                Arrival::Live,
                Timing {
                    is_delayed: true,
                    ..GAP
                }
            ),
            (1100, 100)
        );

        // The time between two pictures has been reported as a gap already.
        let mut timeline = Timeline::new(16_000, 1);
        assert_eq!(
            timeline.place_instant(Arrival::Capture(1000 * MS)).time,
            1000 * MS
        );
        timeline.bridge(1200 * MS);
        timeline.follow(&GAP);
        assert_eq!(
            timeline.place_instant(Arrival::Capture(1500 * MS)).ticks,
            1600
        );
    }
}
