//! Places in time what the intake lets go: where each packet belongs, and what is missing before it.
//!
//! Times are in nanoseconds, and lengths in ticks of the RTP clock. Nothing here knows GStreamer.

use super::intake::{AGREEMENT, Evidence};
use super::position::{JITTER, LONGEST_WOBBLE, MILLISECOND, Position};
use super::sequence::{Sequence, Succession};

/// Output that is ahead of its arrival comes back by one part in this many of each packet's length.
/// That keeps up with a sender's clock that is 500 ppm fast, and is too little for a mixer to drop
/// audio.
const CATCH_UP: u64 = 2000;

/// The time on a packet's buffer, by what it means.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arrival {
    /// When to play the packet, by a jitter buffer or a network source. The output follows these
    /// times, but does not let audio overlap.
    Presentation(u64),
    /// Like `Presentation`, from a live source whose packets come as they are due. Audio that
    /// overlaps is not put off, since a sink would wait for it, and all that follows would be as
    /// much later for good.
    Live(u64),
    /// When a capture saw the packet. The output follows RTP time, which has no jitter.
    Capture(u64),
    /// The time that the packet's RTP time names (RFC 7273). It alone says what is missing.
    Named(u64),
    /// The packet was stored without a time.
    Unknown,
}

impl Arrival {
    pub fn time(self) -> Option<u64> {
        match self {
            Self::Presentation(time)
            | Self::Live(time)
            | Self::Capture(time)
            | Self::Named(time) => Some(time),
            Self::Unknown => None,
        }
    }
}

/// What the timeline is told of a packet's media.
#[derive(Debug, Clone, Copy)]
pub struct Media {
    pub length: u32,
    pub arrival: Arrival,
    /// The marker bit, which says that a pause ends here (RFC 3551, section 4.1).
    pub is_marked: bool,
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
        self.start.duration_of(self.ticks)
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
    /// Sequence numbers that went missing since the last packet that was placed. It is 0 if no
    /// time is missing, since they then held no media.
    pub lost_packets: u64,
    /// How far RTP time leapt ahead of arrival time, in nanoseconds, if it was overruled for that.
    pub jump: Option<u64>,
}

#[derive(Debug, Clone, Copy)]
struct Previous {
    length: u32,
    is_marked: bool,
}

/// Places the packets of one stream in time.
#[derive(Debug)]
pub struct Timeline {
    /// Where the output ends. Before the first packet, where that one starts if its arrival is
    /// unknown.
    end: Position,
    /// The start of the last packet, or the end of a gap after it. No packet may start earlier.
    floor: u64,
    /// The last packet that was placed, if the output has started.
    previous: Option<Previous>,
    /// When the last picture arrived.
    last_instant: Option<u64>,
    /// Gaps that are measured by the clock are rounded to frames of this many ticks.
    frame_ticks: u64,
    sequence: Sequence,
    /// What the intake has found since the last packet that was placed.
    evidence: Evidence,
    /// Sequence numbers that went missing since then.
    missing_packets: u64,
    /// The ticks that [`bridge`](Self::bridge) has given out since then.
    bridged: u64,
    /// How many ticks RTP time is ahead of the output, from steps that were not taken for gaps.
    slip: i64,
    /// The ticks of holds that are still to go out, or that have gone out too many.
    owed: i64,
}

impl Timeline {
    pub fn new(rate: u32, frame_ticks: u32) -> Self {
        Self {
            end: Position::new(0, rate),
            floor: 0,
            previous: None,
            last_instant: None,
            frame_ticks: frame_ticks.into(),
            sequence: Sequence::default(),
            evidence: Evidence::NONE,
            missing_packets: 0,
            bridged: 0,
            slip: 0,
            owed: 0,
        }
    }

    /// Forgets all packets, as after a seek.
    pub fn reset(&mut self) {
        *self = Self::new(self.end.rate(), self.frame_ticks as u32);
    }

    /// Sets the time of a first packet whose arrival is unknown.
    pub fn set_origin(&mut self, time: u64) {
        if self.previous.is_none() {
            self.end = self.end.moved_to(time);
        }
    }

    pub fn set_rate(&mut self, rate: u32) {
        if rate != self.end.rate() {
            (self.end, self.owed) = (Position::new(self.end.time(), rate), 0);
        }
    }

    /// Lets the next packet start at `time`, even if the output has passed that. This is the only
    /// way back, for when upstream has moved its times on purpose.
    pub fn rewind(&mut self, time: u64) {
        if time.saturating_add(JITTER) < self.end.time() {
            (self.previous, self.floor, self.slip) = (None, 0, 0);
        }
    }

    /// Where the output ends, once there is any.
    pub fn end(&self) -> Option<Position> {
        self.previous.map(|_| self.end)
    }

    /// Call for every packet of the stream's payload type, whether or not it will be placed.
    #[inline(always)]
    pub fn follow(&mut self, ssrc: u32, number: u16) -> Succession {
        let succession = self.sequence.follow(ssrc, number);
        match succession {
            Succession::NewSource => self.missing_packets = 0,
            Succession::AfterLoss(packets) => self.missing_packets += u64::from(packets),
            Succession::Renumbered | Succession::Next => {}
        }
        succession
    }

    /// Takes what the intake has found of a packet. A picture is placed by its first packet, and
    /// the others can only add a hold.
    pub fn learn(&mut self, later: Evidence) {
        let earlier = self.evidence;
        self.evidence = Evidence {
            step: (earlier.step.zip(later.step)).map(|(one, other)| one.saturating_add(other)),
            is_overruled: earlier.is_overruled || later.is_overruled,
            hold: earlier.hold.saturating_add(later.hold),
            ..later
        };
    }

    /// Like [`learn`](Self::learn), for a packet of which the intake has only a step to tell.
    #[inline(always)]
    pub fn step(&mut self, ticks: u32) {
        if let Some(step) = &mut self.evidence.step {
            *step = step.saturating_add(ticks.into());
        }
    }

    /// Call for every packet of another payload type.
    pub fn skip(&mut self, ssrc: u32, number: u16) {
        self.sequence.skip(ssrc, number);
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

    /// The gap for a hold that has shown only after the output went on. It takes no time from the
    /// output, whose times have already passed over it.
    pub fn make_up(&mut self, hold: u64) -> Option<Gap> {
        self.floor = self.end()?.time();
        let ticks = self.hold_ticks(hold);
        self.gap(ticks, 0)
    }

    /// Places a packet of audio after all that came before it.
    #[inline(always)]
    pub fn place(&mut self, media: Media) -> Placement {
        let (previous, evidence) = (self.previous, &self.evidence);
        let (is_delayed, is_unexplained) = (evidence.is_delayed, evidence.is_unexplained);
        let (gap, jump) = match (previous, media.arrival) {
            (None, arrival) => {
                self.end = self.end.moved_to(arrival.time().unwrap_or(self.end.time()));
                (None, None)
            }
            (Some(_), Arrival::Named(time)) => (self.gap(self.end.ticks_until(time), 0), None),
            // Most packets simply continue the last.
            _ if (evidence.step, evidence.hold, self.slip, self.bridged) == (Some(0), 0, 0, 0) => {
                (None, None)
            }
            (Some(previous), _) => self.gap_before(media, previous),
        };

        let seamless = gap.map_or(self.end, |gap| gap.end());
        if gap.is_some() && media.shows_gap {
            self.floor = seamless.time();
        }
        let start = seamless.moved_to(match media.arrival {
            Arrival::Named(time) => time.max(self.floor),
            Arrival::Capture(_) | Arrival::Unknown => seamless.time(),
            _ if is_delayed => seamless.time(),
            Arrival::Presentation(time) if time < self.end.time() => {
                let length = previous.map_or(0, |previous| previous.length);
                let leeway = self.end.duration_of(length.into()) / CATCH_UP;
                (time.max(self.end.time().saturating_sub(leeway))).max(self.floor)
            }
            Arrival::Presentation(time) | Arrival::Live(time) => time.max(self.floor),
        });
        self.floor = start.time();
        let end = start.after(media.length.into());
        self.end = end;
        self.evidence = Evidence::NONE;
        self.previous = Some(Previous {
            length: media.length,
            is_marked: media.is_marked,
        });
        let is_time_missing = std::mem::take(&mut self.bridged) > 0 || gap.is_some();
        let missing_packets = std::mem::take(&mut self.missing_packets);
        Placement {
            start,
            end,
            is_fresh: previous.is_none() || is_unexplained,
            gap,
            lost_packets: if is_time_missing { missing_packets } else { 0 },
            jump,
        }
    }

    /// Places a picture, and returns its time. Unlike audio it has no length to keep, so it may
    /// follow its arrival closely.
    pub fn place_instant(&mut self, arrival: Arrival) -> u64 {
        let earliest = self.floor;
        let previous = std::mem::replace(&mut self.last_instant, arrival.time());
        let is_delayed = self.evidence.is_delayed;
        let placed = self.place(Media {
            length: 0,
            arrival,
            is_marked: false,
            shows_gap: false,
        });
        let time = match (arrival, previous) {
            // RTP time has stood still or gone back, but pictures must differ in their times.
            (Arrival::Capture(time), Some(previous)) if placed.gap.is_none() => {
                earliest.saturating_add(time.saturating_sub(previous))
            }
            _ if is_delayed => self.floor,
            (Arrival::Presentation(time) | Arrival::Live(time), _) => time.max(earliest),
            // RTP time has fallen behind, as it does if the sender counts at the wrong rate.
            (Arrival::Capture(time), _) if time.saturating_sub(self.floor) > AGREEMENT => time,
            _ => self.floor,
        };
        self.end = self.end.moved_to(time);
        self.floor = self.end.time();
        self.floor
    }

    /// The gap before a packet, and how far its RTP time jumped if that was overruled.
    #[inline(never)]
    fn gap_before(&mut self, media: Media, previous: Previous) -> (Option<Gap>, Option<u64>) {
        let evidence = self.evidence;
        let by_rtp = evidence
            .step
            .map(|step| self.missing_ticks(step, media, previous));
        self.slip = by_rtp.map_or(0, |_| self.slip);
        let jump = (by_rtp.filter(|ticks| *ticks > 0 && evidence.is_overruled))
            .map(|_| evidence.unconfirmed);
        let by_rtp = by_rtp.filter(|_| !evidence.is_overruled);
        let is_jitter = evidence.hold < JITTER && self.missing_packets == 0;
        let held = if is_jitter {
            0
        } else {
            self.hold_ticks(evidence.hold)
        };
        let ticks = by_rtp.unwrap_or(0).saturating_add(held);
        if evidence.is_unexplained {
            // What upstream has bridged is part of the hold, if this turns out to be one.
            self.owed = -i64::try_from(self.bridged.saturating_sub(ticks)).unwrap_or(i64::MAX);
        }
        let unconfirmed = by_rtp.map_or(0, |_| evidence.unconfirmed);
        (
            self.gap(ticks.saturating_sub(self.bridged), unconfirmed),
            jump,
        )
    }

    /// The ticks that are missing if RTP time, which is `step` past the last packet's end, is right.
    fn missing_ticks(&mut self, step: i64, media: Media, previous: Previous) -> u64 {
        // A sender that keeps its times in whole milliseconds is off by up to one, and a gap that
        // is far shorter than a packet is more likely to be such wobble than a pause.
        let millisecond = i64::from(self.end.rate()) / 1000;
        let wobble =
            i64::from(previous.length.max(media.length)).clamp(millisecond, 2 * millisecond);
        let far_back = -(LONGEST_WOBBLE / MILLISECOND).cast_signed() * millisecond;

        let mut offset = self.slip.saturating_add(step);
        // After a long step back, only the very next packet may return to the old count, which
        // shows that one timestamp was damaged. Otherwise the new count holds.
        if self.slip < far_back && offset < far_back {
            offset = step;
        }
        // Some senders mark every packet, which says nothing.
        let ends_pause = media.is_marked && !previous.is_marked;
        let least = if ends_pause || self.missing_packets > 0 {
            1
        } else {
            wobble.max(1)
        };
        if step.min(offset) >= least {
            self.slip = 0;
            return offset.cast_unsigned();
        }
        // Wobble goes both ways and sums to nothing. Small steps that add up are time that is missing.
        let missing = if offset > 2 * millisecond {
            offset - offset % self.frame_ticks.cast_signed()
        } else {
            0
        };
        self.slip = if step < far_back {
            step
        } else {
            (offset - missing).max(far_back)
        };
        missing.cast_unsigned()
    }

    /// `hold` in whole frames. What rounding leaves over goes to the next hold.
    fn hold_ticks(&mut self, hold: u64) -> u64 {
        let exact = Position::new(0, self.end.rate()).ticks_until(hold);
        let ticks = self.in_frames(exact.saturating_add_signed(self.owed));
        let half = self.frame_ticks.cast_signed() / 2;
        let rest = i128::from(exact) + i128::from(self.owed) - i128::from(ticks);
        self.owed = rest.clamp((-half).into(), half.into()) as i64;
        ticks
    }

    fn in_frames(&self, ticks: u64) -> u64 {
        let ticks = ticks.saturating_add(self.frame_ticks / 2);
        ticks - ticks % self.frame_ticks
    }

    fn gap(&self, ticks: u64, unconfirmed: u64) -> Option<Gap> {
        (ticks > 0).then(|| Gap {
            start: self.end,
            ticks,
            unconfirmed: unconfirmed.min(self.end.duration_of(ticks)),
        })
    }
}
