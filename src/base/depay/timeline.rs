//! Where each received packet belongs in time, and what is missing before it.
//!
//! A packet has two times. Its RTP timestamp is exact, but the sender may stop it, move it or start
//! it anew. Its arrival is always true, but only to within the network's jitter. So RTP time says how
//! much is missing while the two agree, and arrival time when they do not.
//!
//! Times are in nanoseconds, and lengths in ticks of the RTP clock. Nothing here knows GStreamer.

use super::position::{MILLISECOND, Position, SECOND};
use super::sequence::{Sequence, Succession};

/// RTP time and arrival time agree if their steps from one packet to the next differ by no more
/// than this.
const AGREEMENT: u64 = SECOND;
/// Gaps that RTP time asks for may add up to the time that has really passed, and this much more.
pub const MAX_ADVANCE: u64 = 10 * SECOND;
/// Where arrival time decides and no packet is missing, a shorter gap is taken for jitter.
const JITTER: u64 = 20 * MILLISECOND;
/// Output that is ahead of its arrival comes back by one part in this many of each packet's length.
/// That keeps up with a sender's clock that is 500 ppm fast, and is too little for a mixer to drop
/// audio.
const CATCH_UP: u64 = 2000;
/// A step back in RTP time of up to this many milliseconds is taken for wobble, which later
/// timestamps will make up for.
const LONGEST_WOBBLE: i64 = 10;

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
    /// The packet was stored without a time.
    Unknown,
}

impl Arrival {
    fn time(self) -> Option<u64> {
        match self {
            Self::Presentation(time) | Self::Live(time) | Self::Capture(time) => Some(time),
            Self::Unknown => None,
        }
    }
}

/// What the timeline is told of a packet.
#[derive(Debug, Clone, Copy)]
pub struct Timing {
    pub timestamp: u32,
    /// The ticks of media in it.
    pub length: u32,
    pub arrival: Arrival,
    /// The marker bit, which says that a pause ends here (RFC 3551, section 4.1).
    pub is_marked: bool,
    /// Whether a gap will go out, as silence or as an event, and so takes up its time.
    pub shows_gap: bool,
}

/// Time for which there is no media. It starts where the output ended.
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
    /// Nothing comes before this packet.
    pub is_first: bool,
    pub gap: Option<Gap>,
    /// Sequence numbers that went missing since the last packet that was placed. It is 0 if no
    /// time is missing, since they then held no media.
    pub lost_packets: u64,
    /// How far RTP time leapt ahead of arrival time, in nanoseconds, if it was overruled for that.
    pub jump: Option<u64>,
}

/// The last packet that was placed.
#[derive(Debug, Clone, Copy)]
struct Previous {
    /// The timestamp of a packet that would follow it directly.
    next_timestamp: u32,
    /// When such a packet would arrive.
    next_arrival: u64,
    length: u32,
    is_marked: bool,
}

/// Places the packets of one stream in time.
#[derive(Debug)]
pub struct Timeline {
    /// Where the output ends. Before the first packet, where that one starts if its arrival is
    /// unknown.
    end: Position,
    has_started: bool,
    /// Gaps that are measured by the clock are rounded to frames of this many ticks.
    frame_ticks: u64,
    sequence: Sequence,
    /// `None` if the next packet's RTP time has nothing to do with the last one's.
    previous: Option<Previous>,
    /// Sequence numbers that went missing since the last packet that was placed.
    missing_packets: u64,
    /// The ticks that [`bridge`](Self::bridge) has given out since the last packet.
    bridged: u64,
    /// How many ticks RTP time is ahead of the output, from steps that were not taken for gaps.
    slip: i64,
    /// How many nanoseconds gaps have run ahead of the time that has really passed. [`MAX_ADVANCE`]
    /// bounds it.
    advance: u64,
    /// The start of the last packet, or the end of a gap after it. No packet may start earlier.
    floor: u64,
    /// How much longer the audio is than its times say, because packets have overlapped.
    surplus: u64,
}

impl Timeline {
    pub fn new(rate: u32, frame_ticks: u32) -> Self {
        Self {
            end: Position::new(0, rate),
            has_started: false,
            frame_ticks: frame_ticks.into(),
            sequence: Sequence::default(),
            previous: None,
            missing_packets: 0,
            bridged: 0,
            slip: 0,
            advance: 0,
            floor: 0,
            surplus: 0,
        }
    }

    /// Forgets all packets, as after a seek.
    pub fn reset(&mut self) {
        *self = Self::new(self.end.rate(), self.frame_ticks as u32);
    }

    /// Sets the time of a first packet whose arrival is unknown.
    pub fn set_origin(&mut self, time: u64) {
        if !self.has_started {
            self.end = self.end.moved_to(time);
        }
    }

    pub fn set_rate(&mut self, rate: u32) {
        if rate != self.end.rate() {
            (self.end, self.previous) = (Position::new(self.end.time(), rate), None);
        }
    }

    /// Lets the next packet start at `time`, even if the output has passed that. This is the only
    /// way back, for when upstream has moved its times on purpose.
    pub fn rewind(&mut self, time: u64) {
        if time.saturating_add(JITTER) < self.end.time() {
            (self.has_started, self.previous, self.floor) = (false, None, 0);
        }
    }

    /// Where the output ends, once there is any.
    pub fn end(&self) -> Option<Position> {
        self.has_started.then_some(self.end)
    }

    /// Call for every packet of the stream's payload type, whether or not it will be placed.
    pub fn follow(&mut self, ssrc: u32, number: u16) -> Succession {
        let succession = self.sequence.follow(ssrc, number);
        match succession {
            Succession::NewSource => (self.previous, self.missing_packets) = (None, 0),
            Succession::AfterLoss(packets) => self.missing_packets += u64::from(packets),
            Succession::Renumbered | Succession::Next => {}
        }
        succession
    }

    /// Call for every packet of another payload type.
    pub fn skip(&mut self, ssrc: u32, number: u16) {
        self.sequence.skip(ssrc, number);
    }

    /// Moves on to `time` without a packet, because upstream knows that none will come. The next
    /// packet's gap is shorter by as much.
    pub fn bridge(&mut self, time: u64) -> Option<Gap> {
        let gap = self.gap_until(time).filter(|_| self.has_started)?;
        self.bridged = self.bridged.saturating_add(gap.ticks);
        self.end = gap.end();
        self.floor = self.end.time();
        Some(gap)
    }

    /// Places a packet of audio after all that came before it.
    pub fn place(&mut self, packet: Timing) -> Placement {
        let arrival = packet.arrival.time();
        let is_first = !std::mem::replace(&mut self.has_started, true);
        let (gap, jump) = if is_first {
            self.end = self.end.moved_to(arrival.unwrap_or(self.end.time()));
            (None, None)
        } else if self.follows_directly(&packet) {
            (None, None)
        } else {
            self.gap_before(&packet)
        };

        let seamless = gap.map_or(self.end, |gap| gap.end());
        if gap.is_some() && packet.shows_gap {
            self.floor = seamless.time();
        }
        let start = seamless.moved_to(self.start_time(seamless.time(), packet.arrival));
        self.surplus = (self.surplus.saturating_add(seamless.time())).saturating_sub(start.time());
        self.floor = start.time();
        self.end = start.after(packet.length.into());
        let duration = self.end.time() - start.time();
        self.previous = Some(Previous {
            next_timestamp: packet.timestamp.wrapping_add(packet.length),
            next_arrival: arrival.unwrap_or(start.time()).saturating_add(duration),
            length: packet.length,
            is_marked: packet.is_marked,
        });
        let is_time_missing = std::mem::take(&mut self.bridged) > 0 || gap.is_some();
        let missing_packets = std::mem::take(&mut self.missing_packets);
        Placement {
            start,
            end: self.end,
            is_first,
            gap,
            lost_packets: if is_time_missing { missing_packets } else { 0 },
            jump,
        }
    }

    /// Places a picture, and returns its time. Unlike audio it has no length to keep, so it may
    /// follow its arrival closely.
    pub fn place_instant(&mut self, timestamp: u32, arrival: Arrival) -> u64 {
        let (earliest, previous) = (self.floor, self.previous);
        let placed = self.place(Timing {
            timestamp,
            length: 0,
            arrival,
            is_marked: false,
            shows_gap: false,
        });
        let time = match (arrival, previous) {
            (Arrival::Presentation(time) | Arrival::Live(time), _) => time.max(earliest),
            // RTP time has stood still or gone back, but pictures must differ in their times.
            (Arrival::Capture(time), Some(previous)) if placed.gap.is_none() => {
                earliest.saturating_add(time.saturating_sub(previous.next_arrival))
            }
            // RTP time has fallen behind, as it does if the sender counts at the wrong rate.
            (Arrival::Capture(time), _) if time.saturating_sub(self.floor) > AGREEMENT => time,
            _ => self.floor,
        };
        self.end = self.end.moved_to(time);
        self.floor = self.end.time();
        self.floor
    }

    /// When a packet starts that would join the output at `seamless`.
    fn start_time(&self, seamless: u64, arrival: Arrival) -> u64 {
        match arrival {
            Arrival::Presentation(time) if time < self.end.time() => {
                let length = self.previous.map_or(0, |previous| previous.length);
                let leeway = self.end.duration_of(length.into()) / CATCH_UP;
                (time.max(self.end.time().saturating_sub(leeway))).max(self.floor)
            }
            Arrival::Presentation(time) | Arrival::Live(time) => time.max(self.floor),
            Arrival::Capture(_) | Arrival::Unknown => seamless,
        }
    }

    /// Whether `packet` simply continues the last one, as most do. It spares them
    /// [`gap_before`](Self::gap_before), which would find and change nothing.
    fn follows_directly(&self, packet: &Timing) -> bool {
        self.previous.is_some_and(|previous| {
            let is_on_time = |time: u64| time.abs_diff(previous.next_arrival) <= AGREEMENT;
            packet.timestamp == previous.next_timestamp
                && (self.slip, self.advance) == (0, 0)
                && packet.arrival.time().is_none_or(is_on_time)
        })
    }

    /// The gap before a packet, and how far its RTP time jumped if that was overruled.
    fn gap_before(&mut self, packet: &Timing) -> (Option<Gap>, Option<u64>) {
        let arrival = packet.arrival.time();
        let Some(previous) = self.previous else {
            self.slip = 0;
            return (self.gap_by_arrival(arrival), None);
        };
        let step = (packet.timestamp.wrapping_sub(previous.next_timestamp)).cast_signed();
        let ticks = self.missing_ticks(step.into(), previous, packet);
        let mut gap = Gap {
            start: self.end,
            ticks: ticks.saturating_sub(self.bridged),
            unconfirmed: 0,
        };
        gap.unconfirmed = gap.duration();

        if let Some(arrival) = arrival {
            // The pause since the last packet by each of the two clocks. Either may be negative.
            let by_arrival = i128::from(arrival) - i128::from(previous.next_arrival);
            let by_rtp = i128::from(step.signum())
                * i128::from(self.end.duration_of(step.unsigned_abs().into()));
            // Only time that really passed without audio confirms a gap, or pays off earlier ones.
            let idle = arrival.saturating_sub(previous.next_arrival);
            let advance = (self.advance.saturating_add(gap.unconfirmed)).saturating_sub(idle);
            if by_arrival.abs_diff(by_rtp) > AGREEMENT.into() || advance > MAX_ADVANCE {
                self.advance = self.advance.saturating_sub(idle);
                let jump = u64::try_from(by_rtp - i128::from(idle)).ok();
                let jump = jump.filter(|jump| ticks > 0 && *jump > 0);
                return (self.gap_by_arrival(Some(arrival)), jump);
            }
            self.advance = advance;
            gap.unconfirmed = gap.unconfirmed.saturating_sub(idle);
        }
        ((gap.ticks > 0).then_some(gap), None)
    }

    /// The ticks that are missing if RTP time, which is `step` past the last packet's end, is right.
    fn missing_ticks(&mut self, step: i64, previous: Previous, packet: &Timing) -> u64 {
        // A sender that keeps its times in whole milliseconds is off by up to one, and a gap that
        // is far shorter than a packet is more likely to be such wobble than a pause.
        let millisecond = i64::from(self.end.rate()) / 1000;
        let wobble = i64::from(previous.length.max(packet.length));
        let wobble = wobble.clamp(millisecond, 2 * millisecond);
        let far_back = -LONGEST_WOBBLE * millisecond;

        let mut offset = self.slip + step;
        // After a long step back, only the very next packet may return to the old count, which
        // shows that one timestamp was damaged. Otherwise the new count holds.
        if self.slip < far_back && offset < far_back {
            offset = step;
        }
        // Some senders mark every packet, which says nothing.
        let ends_pause = packet.is_marked && !previous.is_marked;
        let least = if ends_pause || self.missing_packets > 0 {
            1
        } else {
            wobble.max(1)
        };
        if step.min(offset) >= least {
            self.slip = 0;
            return offset.cast_unsigned();
        }
        self.slip = if step < far_back {
            step
        } else {
            offset.clamp(far_back, wobble)
        };
        0
    }

    /// The gap up to `arrival`, for when RTP time cannot tell it. Audio that overlapped earlier
    /// counts towards it, so that a recording comes out at the right length.
    fn gap_by_arrival(&self, arrival: Option<u64>) -> Option<Gap> {
        let time = arrival?.saturating_sub(self.surplus);
        let is_jitter = time.saturating_sub(self.end.time()) < JITTER;
        (self.gap_until(time)).filter(|_| !is_jitter || self.missing_packets > 0)
    }

    fn gap_until(&self, time: u64) -> Option<Gap> {
        let ticks = (self.end.ticks_until(time)).saturating_add(self.frame_ticks / 2);
        let ticks = ticks - ticks % self.frame_ticks;
        (ticks > 0).then_some(Gap {
            start: self.end,
            ticks,
            unconfirmed: 0,
        })
    }
}
