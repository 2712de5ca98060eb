//! Puts the packets of a source in order, and drops duplicates and those that come too late.

use super::super::position::{MILLISECOND, SECOND};
use super::{Entry, Header, Patience, Waiting};

/// A source's first packet may not be the first that it sent, so it waits as if this many were
/// missing before it. RFC 3550 (appendix A.1) takes no longer a gap for a loss.
const MAX_DROPOUT: u16 = 3000;

/// Packets that are far behind are a new start if this many come, with no other between them, for
/// the reorder time or at least for this long.
const PROBATION: (usize, u64) = (3, 100 * MILLISECOND);
/// No packet is later than this.
const LATEST_PACKET: u64 = 2 * SECOND;
/// A single packet that is this many numbers ahead of a stream that goes on has a damaged number.
const FAR_AHEAD: u16 = 4;

/// Where the packets that have gone on end.
#[derive(Debug, Clone, Copy)]
struct Front {
    ssrc: u32,
    next_number: u16,
    timestamp: u32,
}

#[derive(Debug)]
pub struct Reorder<T> {
    front: Option<Front>,
    /// Packets behind a missing one, by number, each with the time since when it has been missed.
    waiting: Waiting<(Entry<T>, u64)>,
    /// Packets that are far behind, as they came. They are very late, or the sender has started again.
    behind: Waiting<Entry<T>>,
}

impl<T> Default for Reorder<T> {
    fn default() -> Self {
        Self {
            front: None,
            waiting: Waiting::default(),
            behind: Waiting::default(),
        }
    }
}

impl<T> Reorder<T> {
    pub fn size(&self) -> usize {
        self.waiting.size + self.behind.size
    }

    /// The SSRC and the number of the packet that is next.
    pub fn next(&self) -> Option<(u32, u16)> {
        self.front.map(|front| (front.ssrc, front.next_number))
    }

    /// Notes that the packet with `header` has gone on.
    #[inline]
    pub fn advance(&mut self, header: Header) {
        self.front = Some(Front {
            ssrc: header.ssrc,
            next_number: header.number.wrapping_add(1),
            timestamp: header.timestamp,
        });
    }

    pub fn drain(&mut self, rate: u32, pass: &mut impl FnMut(Entry<T>)) {
        // With nothing more to go by, RTP time just before the front's shows packets to be late.
        let is_late = (self.behind.queue.back().zip(self.front)).is_some_and(|(last, front)| {
            let age = front.timestamp.wrapping_sub(last.facts.header.timestamp);
            u128::from(age) * u128::from(SECOND) <= u128::from(LATEST_PACKET) * u128::from(rate)
        });
        if !is_late {
            self.start_again(pass);
        }
        self.behind = Waiting::default();
        self.release_until(u64::MAX, pass);
    }

    pub fn feed(
        &mut self,
        entry: Entry<T>,
        patience: Patience,
        rate: u32,
        pass: &mut impl FnMut(Entry<T>),
    ) {
        let (header, now) = (entry.facts.header, entry.facts.came);
        match (self.front.filter(|front| front.ssrc == header.ssrc))
            .map(|front| front.next_number.wrapping_sub(header.number))
        {
            None => {
                self.drain(rate, pass);
                self.front = None;
                self.sort_in(entry);
            }
            Some(0 | 0x8001..) => {
                self.behind = Waiting::default();
                self.sort_in(entry);
            }
            Some(behind) if behind <= patience.max_reorder && self.behind.queue.is_empty() => {
                return;
            }
            Some(_) => {
                let since = self
                    .behind
                    .queue
                    .front()
                    .map_or(now, |first| first.facts.came);
                self.behind.size += entry.cost();
                self.behind.queue.push_back(entry);
                let has_lasted = self.behind.queue.len() >= PROBATION.0
                    && now.abs_diff(since) > patience.reorder_time.max(PROBATION.1);
                if has_lasted || patience.reorder_time == 0 {
                    self.start_again(pass);
                }
            }
        }
        let deadline = match patience.reorder_time {
            0 => u64::MAX,
            time => now.saturating_sub(time),
        };
        self.release_until(deadline, pass);
    }

    /// Takes the packets that are far behind, if any, for a new start.
    fn start_again(&mut self, pass: &mut impl FnMut(Entry<T>)) {
        if !self.behind.queue.is_empty() {
            self.release_until(u64::MAX, pass);
            self.front = None;
        }
        for entry in std::mem::take(&mut self.behind).queue {
            self.sort_in(entry);
        }
    }

    fn sort_in(&mut self, mut entry: Entry<T>) {
        let (header, now) = (entry.facts.header, entry.facts.came);
        let front = *self.front.get_or_insert(Front {
            ssrc: header.ssrc,
            next_number: header.number.wrapping_sub(MAX_DROPOUT),
            timestamp: header.timestamp,
        });
        let place = |number: u16| number.wrapping_sub(front.next_number);
        let queue = &mut self.waiting.queue;
        let found = queue.binary_search_by_key(&place(header.number), |(entry, _)| {
            place(entry.facts.header.number)
        });
        if let Err(index) = found {
            let later = queue.get(index).map(|(_, since)| *since);
            entry.is_out_of_order = later.is_some();
            self.waiting.size += entry.cost();
            queue.insert(index, (entry, later.map_or(now, |since| since.min(now))));
        }
    }

    /// Lets packets go while none is missing, or has been missed since before `deadline`.
    fn release_until(&mut self, deadline: u64, pass: &mut impl FnMut(Entry<T>)) {
        let mut has_advanced = false;
        while let Some((first, since)) = self.waiting.queue.front() {
            let is_next =
                (self.front).is_some_and(|front| front.next_number == first.facts.header.number);
            if !is_next && *since >= deadline {
                return;
            }
            let ahead = (self.front).map_or(0, |front| {
                first.facts.header.number.wrapping_sub(front.next_number)
            });
            let is_damaged = has_advanced
                && ahead >= FAR_AHEAD
                && self.waiting.queue.len() == 1
                && deadline < u64::MAX;
            has_advanced = is_next && first.is_out_of_order;
            self.waiting.size -= first.cost();
            if let Some((first, _)) = self.waiting.queue.pop_front().filter(|_| !is_damaged) {
                self.advance(first.facts.header);
                pass(first);
            }
        }
    }
}
