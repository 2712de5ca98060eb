//! Acts on the verdicts on a packet's source.

use super::{Place, Receiver};
use crate::rtp::notice::Notice;
use crate::rtp::packet::{DropReason, PacketInfo};
use crate::rtp::queue::Entry;
use crate::rtp::ssrc::{self, Likeness};

impl<T, E> Receiver<T, E> {
    #[inline(always)]
    pub(super) fn check_source(&mut self, entry: &mut Entry<T>) -> Place {
        let (info, ssrc) = (&entry.info, entry.info.header.ssrc);
        let payload_type = Some(info.header.payload_type);
        if info.header.may_be_rtcp(info.payload.size)
            && ![self.types.own(), self.config.stream.payload_type].contains(&payload_type)
        {
            return Place::Dropped(DropReason::Rtcp);
        }
        match self.sources.check(info, &self.config) {
            ssrc::Verdict::Unwanted => return Place::Dropped(DropReason::OtherSource),
            ssrc::Verdict::Waits => return Place::OtherSources,
            ssrc::Verdict::TakesOver => self.take_over(ssrc),
            ssrc::Verdict::Followed if self.queue.other_sources.is_empty() => {}
            ssrc::Verdict::Followed => {
                if let Some(other) =
                    self.sources
                        .interlude(&self.queue.other_sources, info, &self.config.stream)
                {
                    self.take_over(other);
                    self.take_over(ssrc);
                }
            }
        }
        self.sources
            .note_followed(info, self.queue.other_sources.len());
        if !self.queue.other_sources.is_empty() {
            self.drop_other_sources(false);
        }
        self.check_order(entry)
    }

    #[cold]
    pub(super) fn keep_other_source(&mut self, entry: Entry<T>) {
        self.sources
            .note_waiting(entry.info.header.ssrc, self.likeness(&entry.info));
        if (self.sources).is_shut_out(entry.info.header.ssrc, &self.config) {
            return self.drop_other_source(entry);
        }
        self.queue.other_sources.push_back(entry);
        while let Some(next) =
            self.sources
                .successor(&self.queue.other_sources, self.now, &self.config)
        {
            self.take_over(next);
        }
    }

    #[cold]
    pub(super) fn take_over(&mut self, new: u32) {
        let old = self.sources.followed().unwrap_or(new);
        let was_beside = self.sources.follow(new, self.now);
        self.notices.push(Notice::Takeover {
            old,
            new,
            was_beside,
        });
        for mut entry in std::mem::take(&mut self.queue.other_sources) {
            if entry.info.header.ssrc == new {
                self.sources
                    .note_followed(&entry.info, self.queue.other_sources.len());
                let place = self.check_order(&mut entry);
                self.put(entry, place);
            } else {
                self.queue.other_sources.push_back(entry);
            }
        }
    }

    #[cold]
    pub(super) fn drop_other_sources(&mut self, all: bool) {
        while (all
            || self
                .sources
                .has_outlasted(&self.queue.other_sources, self.now, &self.config.stream))
            && let Some(entry) = self.queue.other_sources.pop_front()
        {
            self.sources.note_outlasted();
            self.drop_other_source(entry);
        }
    }

    fn drop_other_source(&mut self, entry: Entry<T>) {
        let other = entry.info.header.ssrc;
        if (self.sources).note_dropped(&entry.info, self.likeness(&entry.info))
            && let Some(followed) = self.sources.followed()
        {
            self.notices.push(Notice::TwoSources { followed, other });
        }
        self.queue.drop(entry, DropReason::OtherSource);
    }

    fn likeness(&self, info: &PacketInfo) -> Likeness {
        if self.types.may_be_own(info) {
            Likeness::Same
        } else if self.types.is_signalling(&info.payload) {
            Likeness::Signalling
        } else {
            Likeness::Other
        }
    }
}
