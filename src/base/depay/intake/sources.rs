//! Follows one SSRC for as long as it sends (RFC 3550, section 8).
//!
//! Packets of another may be a sender that takes over, or the other half of a call. They look the
//! same until the first source either stops or goes on, so they wait for that.

use std::collections::VecDeque;

use super::super::position::{MILLISECOND, SECOND};
use super::{Entry, Facts, Later, Patience, Release, Waiting};

/// A source that takes over may send beside the old one for this long, and lose nothing.
const OVERLAP: u64 = 500 * MILLISECOND;
/// A source that has been seen to send beside another has stopped when it is silent for this long.
const QUIET: u64 = 200 * MILLISECOND;
/// The longest silence that is taken for a pause in speech, while a rival waits.
const LONGEST_PAUSE: u64 = 5 * SECOND;
/// At the end of the stream, a rival that has outlasted the source by this much has taken over.
const LAST_PAUSE: u64 = SECOND;
/// Fewer dropped packets of a source are strays, which make it no rival.
const RIVAL_PACKETS: usize = 3;
const MAX_OTHERS: usize = 16;

#[derive(Debug, Clone, Copy)]
struct Followed {
    ssrc: u32,
    /// When it was chosen, and when it last sent.
    since: u64,
    last: u64,
    /// The ticks in its last packet.
    length: u32,
    /// The source that it took over from without waiting to see that one stop.
    displaced: Option<u32>,
}

#[derive(Debug)]
pub struct Sources<T> {
    /// The SSRC that the caps name.
    declared: Option<u32>,
    followed: Option<Followed>,
    /// The packets of other sources, as they came.
    waiting: Waiting<Entry<T>>,
    /// How many of those came before the followed source's last packet.
    overlapped: usize,
    /// Other sources, each with the number of its packets that were dropped.
    others: VecDeque<(u32, usize)>,
    has_told: bool,
}

impl<T> Default for Sources<T> {
    fn default() -> Self {
        Self {
            declared: None,
            followed: None,
            waiting: Waiting::default(),
            overlapped: 0,
            others: VecDeque::new(),
            has_told: false,
        }
    }
}

impl<T> Sources<T> {
    pub fn declare(&mut self, ssrc: Option<u32>) {
        self.declared = ssrc;
    }

    pub fn size(&self) -> usize {
        self.waiting.size
    }

    pub fn followed(&self) -> Option<u32> {
        self.followed.map(|followed| followed.ssrc)
    }

    pub fn has_seen_others(&self) -> bool {
        !self.others.is_empty()
    }

    pub fn flush(&mut self) {
        *self = Self {
            declared: self.declared,
            has_told: self.has_told,
            ..Self::default()
        };
    }

    /// Whether a packet simply goes on. If not, [`feed`](Self::feed) it.
    #[inline(always)]
    pub fn passes(&mut self, facts: &Facts) -> bool {
        let Some(followed) = (self.followed.as_mut()).filter(|it| it.ssrc == facts.header.ssrc)
        else {
            return false;
        };
        followed.last = facts.came;
        followed.length = facts.contents.length.unwrap_or(followed.length);
        self.overlapped = self.waiting.queue.len();
        self.overlapped == 0
    }

    /// A packet that `is_signalling`, such as a key press, is no reason to change the source.
    pub fn feed(
        &mut self,
        entry: Entry<T>,
        is_signalling: bool,
        patience: Patience,
        later: &mut Later<T>,
    ) {
        let (ssrc, now) = (entry.facts.header.ssrc, entry.facts.came);
        // Where packets may wait, the source that the caps name gets its chance to come.
        let expected = self.declared.filter(|_| patience.reorder_time > 0);
        let followed = *self.followed.get_or_insert(Followed {
            ssrc: expected.unwrap_or(ssrc),
            since: now,
            last: now,
            length: entry.facts.contents.length.unwrap_or(0),
            displaced: None,
        });
        if ssrc == followed.ssrc {
            self.drop_outlasted(now, later);
            return later.feed(entry, patience);
        }
        if followed.displaced == Some(ssrc) && now.abs_diff(followed.since) < OVERLAP {
            return later.feed(entry, patience);
        }
        self.waiting.size += entry.cost();
        self.waiting.queue.push_back(entry);
        if self.declared == Some(ssrc) {
            // Whatever was followed so far was only a stand-in.
            return self.take_over(ssrc, None, patience, later);
        }
        while let Some((next, followed)) = self.successor().filter(|_| !is_signalling) {
            let silence = now.abs_diff(followed.last);
            let has_overlapped = followed.displaced == Some(next) || self.overlapped > 0;
            let needed = if self.is_rival(next) {
                (followed.last.saturating_sub(followed.since)).clamp(QUIET, LONGEST_PAUSE)
            } else if patience.reorder_time == 0 && !has_overlapped {
                // Playback cannot wait, so a new source takes over once the old one's next packet
                // is due.
                later.pace.duration_of(followed.length)
            } else {
                QUIET.max(patience.reorder_time)
            };
            if silence < needed {
                break;
            }
            let displaced = (silence < QUIET).then_some(followed.ssrc);
            self.take_over(next, displaced, patience, later);
        }
    }

    pub fn drain(&mut self, patience: Patience, later: &mut Later<T>) {
        while let Some((next, followed)) = self.successor() {
            let end = self.waiting.queue.back().map_or(0, |last| last.facts.came);
            if self.is_rival(next) && end.abs_diff(followed.last) < LAST_PAUSE {
                break;
            }
            self.take_over(next, None, patience, later);
        }
        self.drop_outlasted(u64::MAX, later);
    }

    /// The first source to have sent since the followed one last did.
    fn successor(&self) -> Option<(u32, Followed)> {
        let first = self.waiting.queue.get(self.overlapped)?;
        Some((first.facts.header.ssrc, self.followed?))
    }

    fn take_over(
        &mut self,
        ssrc: u32,
        displaced: Option<u32>,
        patience: Patience,
        later: &mut Later<T>,
    ) {
        self.others.retain(|(other, _)| *other != ssrc);
        self.followed = None;
        for entry in std::mem::take(&mut self.waiting.queue) {
            if entry.facts.header.ssrc != ssrc {
                self.waiting.queue.push_back(entry);
                continue;
            }
            self.followed.get_or_insert(Followed {
                ssrc,
                since: entry.facts.came,
                last: entry.facts.came,
                length: 0,
                displaced,
            });
            self.passes(&entry.facts);
            self.waiting.size -= entry.cost();
            later.feed(entry, patience);
        }
    }

    /// Drops what can no longer be the start of a takeover, since the followed source sent at `now`.
    fn drop_outlasted(&mut self, now: u64, later: &mut Later<T>) {
        while let Some(first) = self.waiting.queue.front() {
            let other = first.facts.header.ssrc;
            if now.abs_diff(first.facts.came) <= OVERLAP && !self.is_rival(other) {
                return;
            }
            self.waiting.size -= first.cost();
            self.waiting.queue.pop_front();
            self.overlapped = self.overlapped.saturating_sub(1);
            later.ready.push_back(Release::OtherSource);
            let (known, count) = (self.others.iter().position(|(ssrc, _)| *ssrc == other))
                .and_then(|index| self.others.remove(index))
                .unwrap_or((other, 0));
            self.others.truncate(MAX_OTHERS - 1);
            self.others.push_front((known, count.saturating_add(1)));
            if let Some(followed) = self.followed()
                && self.is_rival(other)
                && !std::mem::replace(&mut self.has_told, true)
            {
                later.ready.push_back(Release::Clash { followed, other });
            }
        }
    }

    /// Whether `ssrc` is known to send beside the followed source.
    fn is_rival(&self, ssrc: u32) -> bool {
        (self.others.iter()).any(|(other, count)| *other == ssrc && *count >= RIVAL_PACKETS)
    }
}
