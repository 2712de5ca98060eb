//! Compares each packet's RTP time with its arrival, and keeps late packets until that shows why.
//!
//! RTP time is exact, but the sender may stop it, move it or start it anew. Arrival is true, but the
//! network may hold packets up. So RTP time counts unless arrival proves it wrong.

use super::super::position::{JITTER, LONGEST_WOBBLE, MILLISECOND, SECOND};
use super::super::timeline::Arrival;
use super::holds::Holds;
use super::rate_meter::RateMeter;
use super::{Entry, Facts, Header, Patience, Ready, Release, Waiting};

/// RTP time that leaps further than this from where arrival puts it has jumped.
pub const AGREEMENT: u64 = SECOND;
/// Gaps that only RTP time shows may add up to this much.
pub const MAX_ADVANCE: u64 = 10 * SECOND;
/// That sum is forgiven by this share of the time that passes, which is more than any drift adds.
const FORGIVENESS: f64 = 0.01;
/// A shorter hold in audio cannot be told from a change in the network's delay.
const SHORTEST_HOLD: u64 = 100 * MILLISECOND;
/// Audio that has come this many times as fast as it plays is a replay, up to the second number.
const REPLAY_SPEEDS: (f64, f64) = (1.5, 1000.0);
/// So is audio that is faster than this for long enough to gain half a second.
const SLOWEST_REPLAY: f64 = 1.05;

/// What the two clocks say of the time between a packet and the one before it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Evidence {
    /// By how many ticks its RTP time lies past the end of the last packet. `None` if the two have
    /// nothing to do with each other.
    pub step: Option<i64>,
    /// Arrival has shown that the step is no time that passed.
    pub is_overruled: bool,
    /// How many nanoseconds of the step arrival does not confirm.
    pub unconfirmed: u64,
    /// The nanoseconds that passed and that RTP time does not count.
    pub hold: u64,
    /// The packet was held up, so its arrival says nothing of when to play it.
    pub is_delayed: bool,
    /// It is late by over [`AGREEMENT`], and could not wait to learn why.
    pub is_unexplained: bool,
}

impl Evidence {
    /// For a packet that follows the last one directly.
    pub const NONE: Self = Self {
        step: Some(0),
        is_overruled: false,
        unconfirmed: 0,
        hold: 0,
        is_delayed: false,
        is_unexplained: false,
    };
}

/// The last packet that held media.
#[derive(Debug, Clone, Copy)]
struct Last {
    header: Header,
    length: u32,
    size: usize,
    came: Option<u64>,
}

/// What a sender's RTP time counts. Some count the payload's bytes by mistake.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Unit {
    #[default]
    Unknown,
    Frames,
    Bytes,
}

/// Where a suspect's hold is to go.
#[derive(Debug)]
enum Mark {
    /// Into the evidence of the packet that waits at this index.
    Waiting(usize),
    /// The packet has gone on, with this time.
    Gone(u64),
}

#[derive(Debug)]
pub struct Pace<T> {
    is_audio: bool,
    rate: u32,
    /// Nanoseconds in a tick.
    tick: f64,
    last: Option<Last>,
    /// The clock rate has changed since the last packet, whose length in nanoseconds this is.
    old_length: Option<f64>,
    unit: Unit,
    holds: Holds<Mark>,
    /// The last packet has ended the doubt.
    can_settle: bool,
    /// The holds that have just been let go. A sink that takes its time over their silence makes the
    /// next packet as late.
    just_filled: f64,
    meter: RateMeter,
    /// Of the packets that followed each other directly: their media, and the time that it took.
    speed: (f64, f64),
    /// The gaps that arrival has not confirmed. [`MAX_ADVANCE`] bounds them.
    advance: f64,
    waiting: Waiting<Release<T>>,
}

impl<T> Pace<T> {
    pub fn new(is_audio: bool) -> Self {
        Self {
            is_audio,
            rate: 1,
            tick: SECOND as f64,
            last: None,
            old_length: None,
            unit: Unit::Unknown,
            holds: Holds::default(),
            can_settle: false,
            just_filled: 0.0,
            meter: RateMeter::Done,
            speed: (0.0, 0.0),
            advance: 0.0,
            waiting: Waiting::default(),
        }
    }

    pub fn size(&self) -> usize {
        self.waiting.size
    }

    pub fn rate(&self) -> u32 {
        self.rate
    }

    pub fn duration_of(&self, ticks: u32) -> u64 {
        (f64::from(ticks) * self.tick) as u64
    }

    pub fn set_rate(&mut self, rate: u32) {
        if rate != self.rate {
            let length = self.last.map(|last| f64::from(last.length) * self.tick);
            self.old_length = self.old_length.or(length);
            (self.rate, self.tick) = (rate, SECOND as f64 / f64::from(rate));
            self.renew_meter();
        }
    }

    pub fn flush(&mut self) {
        let rate = self.rate;
        *self = Self::new(self.is_audio);
        self.set_rate(rate);
    }

    pub fn feed(
        &mut self,
        entry: Entry<T>,
        is_own: bool,
        patience: Patience,
        ready: &mut Ready<T>,
    ) {
        let cost = entry.cost();
        if !is_own {
            return self.keep(Release::Foreign(entry.packet), cost, ready);
        }
        let mut evidence = self.examine(&entry.facts, patience, ready);
        if let Some(evidence) = &mut evidence {
            evidence.is_delayed |= entry.is_out_of_order;
        }
        self.keep(
            Release::Own(entry.packet, entry.facts.arrival, evidence),
            cost,
            ready,
        );
    }

    /// Takes a packet about which there is nothing to say but the ticks before it, and returns
    /// those. It leaves any other to [`feed`](Self::feed), which would come to the same.
    #[inline(always)]
    pub fn pass(&mut self, header: Header, size: usize, length: u32, came: u64) -> Option<u32> {
        let last = self.last.as_mut()?;
        let ticks = header.timestamp.wrapping_sub(last.header.timestamp);
        let passed = came.wrapping_sub(last.came?).cast_signed() as f64;
        let elapsed = f64::from(ticks) * self.tick;
        // RTP time steps from each picture to the next, and within audio only for a gap.
        let is_plain = (ticks == last.length || !self.is_audio)
            && (passed - elapsed).abs() < SHORTEST_HOLD as f64
            && last.header.ssrc == header.ssrc
            && (self.unit == Unit::Frames || !self.is_audio)
            && (self.old_length, self.just_filled) == (None, 0.0)
            && !self.holds.is_in_doubt()
            && self.meter.add(passed, elapsed);
        if !is_plain {
            return None;
        }
        self.advance = (self.advance - FORGIVENESS * passed.max(0.0)).max(0.0);
        let step = ticks - last.length;
        (last.header, last.size, last.length, last.came) = (header, size, length, Some(came));
        if self.is_audio {
            self.speed = (self.speed.0 + elapsed, self.speed.1 + passed);
        }
        self.holds.follow(passed - elapsed, elapsed, came);
        Some(step)
    }

    /// The evidence for a packet of the stream, if it holds media.
    fn examine(
        &mut self,
        facts: &Facts,
        patience: Patience,
        ready: &mut Ready<T>,
    ) -> Option<Evidence> {
        let this = Last {
            header: facts.header,
            length: facts.contents.length?,
            size: facts.contents.size,
            came: (facts.arrival != Arrival::Unknown).then_some(facts.came),
        };
        let mut evidence = Evidence::default();
        if let Some(last) = self.last.replace(this) {
            self.can_settle = self.compare(&last, facts, patience, &mut evidence, ready);
        }
        Some(evidence)
    }

    /// Lets `release` go, unless packets wait.
    fn keep(&mut self, release: Release<T>, cost: usize, ready: &mut Ready<T>) {
        if self.waiting.size == 0 {
            ready.push_back(release);
        } else {
            self.waiting.size += cost;
            self.waiting.queue.push_back(release);
        }
        if self.can_settle {
            self.settle(ready);
        }
    }

    pub fn drain(&mut self, ready: &mut Ready<T>) {
        self.settle(ready);
        ready.extend(self.meter.conclude().map(Release::WrongRate));
    }

    /// Fills in the `evidence` for a packet, and returns whether the doubt, if any, can be settled.
    fn compare(
        &mut self,
        last: &Last,
        facts: &Facts,
        patience: Patience,
        evidence: &mut Evidence,
        ready: &mut Ready<T>,
    ) -> bool {
        let old_length = self.old_length.take();
        let length = old_length.unwrap_or(f64::from(last.length) * self.tick);
        let passed = (last.came)
            .filter(|_| facts.arrival != Arrival::Unknown && !facts.is_moved)
            .map(|last| facts.came.wrapping_sub(last).cast_signed() as f64);
        let idle = passed.map(|passed| passed - length);
        if last.header.ssrc == facts.header.ssrc && old_length.is_none() {
            evidence.step = Some(self.step(last, facts.header, idle));
        } else {
            (self.unit, self.speed) = (Unit::Unknown, (0.0, 0.0));
            self.renew_meter();
        }
        let mut gap = evidence.step.unwrap_or(0) as f64 * self.tick;
        let Some((passed, idle)) = passed.zip(idle) else {
            evidence.unconfirmed = gap as u64;
            self.meter.interrupt();
            return self.holds.is_in_doubt();
        };

        self.advance = (self.advance - FORGIVENESS * passed.max(0.0)).max(0.0);
        if gap > 0.0 {
            self.weigh_gap(gap, idle, evidence);
        } else if gap < -(AGREEMENT as f64) {
            evidence.is_overruled = true;
        } else if evidence.step.is_some() && self.is_audio {
            self.speed = (self.speed.0 + length, self.speed.1 + passed);
        }
        // Audio that follows a step back is played after what came before.
        if evidence.is_overruled || gap < -(LONGEST_WOBBLE as f64) {
            gap = 0.0;
        }

        let mut rise = idle - gap;
        let just_filled = std::mem::take(&mut self.just_filled);
        let is_restart = evidence.step.is_none() || evidence.is_overruled;
        if is_restart && !(patience.waits_for_time && patience.reorder_time > 0) {
            // Only arrival tells this gap, and nothing may wait to measure it better.
            (evidence.hold, rise) = (rise as u64, rise.min(0.0));
            self.meter.interrupt();
            self.just_filled = evidence.hold as f64;
        } else if !is_restart
            && (JITTER as f64..just_filled + JITTER as f64).contains(&rise)
            && matches!(facts.arrival, Arrival::Live(_))
        {
            self.holds.excuse(rise);
        } else if is_restart || rise >= self.shortest_hold(gap, patience) {
            if self.holds.was_suspect() && !is_restart {
                ready.extend(
                    self.meter
                        .follow(passed, length + gap)
                        .map(Release::WrongRate),
                );
            } else {
                self.meter.interrupt();
            }
            let least = if is_restart {
                JITTER as f64 / 2.0
            } else {
                self.shortest_hold(gap, patience)
            };
            self.suspect(facts, least, patience, is_restart);
            evidence.is_unexplained = self.waiting.size == 0 && rise > AGREEMENT as f64;
        } else if !self.holds.is_in_doubt()
            && let Some(ratio) = self.meter.follow(passed, length + gap)
        {
            ready.push_back(Release::WrongRate(ratio));
        }
        evidence.is_delayed = self.waiting.size > 0;
        self.holds.follow(rise, length + gap, facts.came)
    }

    /// The ticks between the end of `last` and the packet with `header`.
    #[inline]
    fn step(&mut self, last: &Last, header: Header, idle: Option<f64>) -> i64 {
        let ticks = i64::from(
            header
                .timestamp
                .wrapping_sub(last.header.timestamp)
                .cast_signed(),
        );
        let (length, size) = (i64::from(last.length), last.size as i64);
        if ticks == length {
            self.unit = Unit::Frames;
            return 0;
        }
        // A pause of just that length would take its time.
        let is_pause = || idle.is_some_and(|idle| idle > (size - length) as f64 * self.tick / 2.0);
        if self.unit == Unit::Unknown
            && self.is_audio
            && (ticks == size && size > length)
            && header.number == last.header.number.wrapping_add(1)
            && !is_pause()
        {
            self.unit = Unit::Bytes;
        }
        match self.unit {
            Unit::Bytes => ticks * length / size.max(1) - length,
            Unit::Unknown | Unit::Frames => ticks - length,
        }
    }

    /// Judges a `gap` in RTP time before a packet that came `idle` after the last one's end.
    fn weigh_gap(&mut self, gap: f64, idle: f64, evidence: &mut Evidence) {
        let (media, time) = self.speed;
        let is_fast =
            media > REPLAY_SPEEDS.0 * time || media > SLOWEST_REPLAY * time + SECOND as f64 / 2.0;
        let is_replay = is_fast && !self.holds.is_in_doubt();
        let confirmed = if is_replay {
            // The speed is known only roughly, so it gets the benefit of a factor of two.
            let length = self.last.map_or(0, |last| self.duration_of(last.length));
            (idle + length as f64) * (2.0 * media / time.max(1.0)).min(REPLAY_SPEEDS.1)
        } else {
            // A pause within a stall passed while the packets were held up.
            idle + self.holds.backlog()
        };
        let unconfirmed = (gap - confirmed.max(0.0)).max(0.0);
        evidence.unconfirmed = unconfirmed as u64;
        evidence.is_overruled = !is_replay && unconfirmed > AGREEMENT as f64
            || self.advance + unconfirmed > MAX_ADVANCE as f64;
        if !evidence.is_overruled {
            self.advance += unconfirmed;
        }
    }

    /// The least lateness that may be a hold, after a `gap` in RTP time. Pictures come in bursts,
    /// and at a wrong rate every gap adds to the lateness.
    fn shortest_hold(&self, gap: f64, patience: Patience) -> f64 {
        match self.meter {
            RateMeter::Wrong => AGREEMENT as f64 + gap,
            _ if self.is_audio => (SHORTEST_HOLD + patience.upstream_delay) as f64,
            _ => AGREEMENT as f64,
        }
    }

    #[cold]
    fn suspect(&mut self, facts: &Facts, least: f64, patience: Patience, is_restart: bool) {
        if patience.waits_for_time && !self.holds.is_in_doubt() {
            // A size above 0 makes this packet wait, and all that follow it.
            self.waiting.size = 1;
        }
        let mark = match self.waiting.size {
            0 => Mark::Gone(facts.arrival.time().unwrap_or(0)),
            _ => Mark::Waiting(self.waiting.queue.len()),
        };
        self.holds
            .suspect(mark, least, facts.came, self.waiting.size > 0, is_restart);
    }

    #[cold]
    fn settle(&mut self, ready: &mut Ready<T>) {
        self.can_settle = false;
        for (mark, hold) in self.holds.settle() {
            self.just_filled += hold as f64;
            match mark {
                Mark::Waiting(index) => {
                    if let Some(Release::Own(_, _, Some(evidence))) =
                        self.waiting.queue.get_mut(index)
                    {
                        evidence.hold = hold;
                    }
                }
                Mark::Gone(end) if hold > 0 => ready.push_back(Release::Overdue {
                    end,
                    duration: hold,
                }),
                Mark::Gone(_) => {}
            }
        }
        ready.extend(std::mem::take(&mut self.waiting).queue);
    }

    fn renew_meter(&mut self) {
        if self.is_audio {
            self.meter = RateMeter::default();
        }
    }
}
