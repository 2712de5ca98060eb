//! Acts on the verdicts on a packet's sequence number.

use super::{Place, Receiver};
use crate::rtp::packet::{DropReason, ticks_between};
use crate::rtp::queue::Entry;
use crate::rtp::reorder;

impl<T, E> Receiver<T, E> {
    #[inline(always)]
    pub(super) fn check_order(&mut self, entry: &mut Entry<T>) -> Place {
        let info = &entry.info;
        if self.reorder.ssrc() != Some(info.header.ssrc) {
            self.drain_order();
            self.reorder.restart(info.header.ssrc);
        } else if self.reorder.is_starting() && self.reorder.follows_silence(info) {
            // A restart with the same numbers must not pass for duplicates of packets that wait.
            self.release_in_order(false);
        }
        if self.types.may_be_own(info) {
            self.jitter.update(info, &self.config.stream);
        }
        match self.reorder.check(info, &self.config) {
            reorder::Verdict::Ahead(seqnum) => {
                entry.seqnum = seqnum;
                if !self.queue.behind.is_empty() {
                    self.drop_behind(false);
                }
                if self.queue.ahead.is_empty()
                    && self.reorder.is_due(entry, entry.info.time, &self.config)
                {
                    self.release(entry)
                } else {
                    Place::Ahead
                }
            }
            reorder::Verdict::Behind => Place::Behind,
            reorder::Verdict::Drop(reason) => Place::Dropped(reason),
        }
    }

    pub(super) fn sort_in(&mut self, mut entry: Entry<T>) {
        match self
            .queue
            .ahead
            .binary_search_by_key(&entry.seqnum, |other| other.seqnum)
        {
            Ok(_) => self.queue.drop(entry, DropReason::Duplicate),
            Err(index) => {
                // A packet with a higher number and an older timestamp has a damaged number.
                let timestamp = entry.info.header.timestamp;
                let has_overtaken =
                    |later: &&Entry<T>| ticks_between(timestamp, later.info.header.timestamp) >= 0;
                if let Some(later) = self.queue.ahead.get(index).filter(has_overtaken) {
                    (entry.is_reordered, entry.overtaken_at) =
                        (true, entry.overtaken_at.min(later.overtaken_at));
                }
                self.queue.ahead.insert(index, entry);
            }
        }
    }

    pub(super) fn release_in_order(&mut self, all: bool) {
        while (self.queue.ahead.front())
            .is_some_and(|first| all || self.reorder.is_due(first, self.now, &self.config))
            && let Some(mut entry) = self.queue.ahead.pop_front()
        {
            let place = self.release(&mut entry);
            self.put(entry, place);
        }
    }

    #[inline(always)]
    fn release(&mut self, entry: &mut Entry<T>) -> Place {
        let Some(succession) = self.reorder.release(entry, &self.config.stream) else {
            return Place::Dropped(DropReason::Late);
        };
        entry.succession = succession;
        self.check_type(entry)
    }

    #[cold]
    pub(super) fn restart_order(&mut self) {
        self.release_in_order(true);
        // Late packets of the old numbers may have come among the first of the new.
        let is_old = |entry: &Entry<T>| {
            self.reorder
                .has_outlasted(&entry.info, entry.info.time, &self.config)
        };
        let keeps_old = self.queue.behind.back().is_some_and(is_old);
        let (new, old): (Vec<_>, Vec<_>) =
            (self.queue.behind.drain(..)).partition(|entry| keeps_old || !is_old(entry));
        for entry in old {
            let reason = self.reorder.drop_reason(&entry.info);
            self.queue.drop(entry, reason);
        }
        self.reorder.restart(self.reorder.ssrc().unwrap_or(0));
        for mut entry in new {
            if let reorder::Verdict::Ahead(seqnum) = self.reorder.check(&entry.info, &self.config) {
                entry.seqnum = seqnum;
                self.sort_in(entry);
            } else {
                self.queue.drop(entry, DropReason::Late);
            }
        }
    }

    #[cold]
    fn drop_behind(&mut self, all: bool) {
        while (self.queue.behind.front()).is_some_and(|first| {
            all || self
                .reorder
                .has_outlasted(&first.info, self.now, &self.config)
        }) && let Some(entry) = self.queue.behind.pop_front()
        {
            let reason = self.reorder.drop_reason(&entry.info);
            self.queue.drop(entry, reason);
        }
    }

    #[cold]
    pub(super) fn drain_order(&mut self) {
        if self
            .reorder
            .is_final_restart(&self.queue.behind, &self.config.stream)
        {
            self.restart_order();
        }
        self.drop_behind(true);
        self.release_in_order(true);
    }
}
