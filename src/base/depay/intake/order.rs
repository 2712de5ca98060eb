//! Puts the packets of a source in order, and drops duplicates and those that come too late.

use super::super::position::SECOND;
use super::{Entry, Header, Patience, Waiting};

/// A source's first packet may not be the first that it sent, so it waits as if this many were
/// missing before it. RFC 3550 (appendix A.1) takes no longer a gap for a loss.
const MAX_DROPOUT: u16 = 3000;

/// Where the packets that have gone on end.
#[derive(Debug, Clone, Copy)]
struct Front {
    ssrc: u32,
    next_number: u16,
    timestamp: u32,
}

#[derive(Debug)]
pub struct Order<T> {
    front: Option<Front>,
    /// Packets behind a missing one, by number, each with the time since when it has been missed.
    waiting: Waiting<(Entry<T>, u64)>,
}

impl<T> Default for Order<T> {
    fn default() -> Self {
        Self {
            front: None,
            waiting: Waiting::default(),
        }
    }
}

impl<T> Order<T> {
    pub fn size(&self) -> usize {
        self.waiting.size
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

    pub fn drain(&mut self, pass: &mut impl FnMut(Entry<T>)) {
        self.release_until(u64::MAX, pass);
    }

    pub fn feed(
        &mut self,
        mut entry: Entry<T>,
        patience: Patience,
        rate: u32,
        pass: &mut impl FnMut(Entry<T>),
    ) {
        let (header, now) = (entry.facts.header, entry.facts.came);
        let mut front = self.front.filter(|front| front.ssrc == header.ssrc);
        if let Some(Front {
            next_number,
            timestamp,
            ..
        }) = front
            && let behind @ 1..=0x8000 = next_number.wrapping_sub(header.number)
        {
            // Short packets can be late by many numbers. Their RTP time then shows that the sender
            // has not started again.
            let age = u128::from(timestamp.wrapping_sub(header.timestamp)) * u128::from(SECOND);
            let is_recent = patience.reorder_time > 0
                && age > 0
                && age <= u128::from(patience.reorder_time + SECOND) * u128::from(rate)
                && behind <= MAX_DROPOUT * 4;
            if behind <= patience.max_reorder || is_recent {
                return;
            }
            front = None;
        }
        let front = front.unwrap_or_else(|| {
            self.drain(pass);
            *self.front.insert(Front {
                ssrc: header.ssrc,
                next_number: header.number.wrapping_sub(MAX_DROPOUT),
                timestamp: header.timestamp,
            })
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
        match patience.reorder_time {
            0 => self.drain(pass),
            time => self.release_until(now.saturating_sub(time), pass),
        }
    }

    /// Lets packets go while none is missing, or has been missed since before `deadline`.
    fn release_until(&mut self, deadline: u64, pass: &mut impl FnMut(Entry<T>)) {
        while let Some((first, since)) = self.waiting.queue.front() {
            let is_next =
                (self.front).is_some_and(|front| front.next_number == first.facts.header.number);
            if !is_next && *since >= deadline {
                return;
            }
            self.waiting.size -= first.cost();
            if let Some((first, _)) = self.waiting.queue.pop_front() {
                self.advance(first.facts.header);
                pass(first);
            }
        }
    }
}
