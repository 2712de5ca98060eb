//! Follows one SSRC for as long as it sends (RFC 3550, section 8).
//!
//! Packets of another may be a sender that takes over, or the other half of a call. They look the
//! same until the first source either stops or goes on, so they wait for that.

use std::collections::{BTreeMap, VecDeque};

use super::super::position::{MILLISECOND, SECOND};
use super::super::timeline::Arrival;
use super::{Entry, Facts, Later, Patience, Release, Waiting};

/// A source that takes over may send beside the old one for this long, and lose nothing.
const OVERLAP: u64 = 500 * MILLISECOND;
/// A source that has been seen to send beside another has stopped when it is silent for this long.
const QUIET: u64 = 200 * MILLISECOND;
/// A rival that has sent beside the source for longer than this is the other half of a call, and a
/// shorter silence of the source is only a pause.
const HANDOVER: u64 = 5 * SECOND;
/// The longest silence that is taken for a pause in a call with two halves.
const LONGEST_PAUSE: u64 = 60 * SECOND;
/// At the end of the stream, any other rival has taken over if it outlasted the source by this much.
const LAST_PAUSE: u64 = SECOND;
/// Fewer dropped packets of a source are strays, which make it no rival.
const RIVAL_PACKETS: usize = 3;
/// How many other sources may wait, and how many are remembered.
const MAX_OTHERS: usize = 64;

#[derive(Debug, Clone, Copy)]
struct Followed {
    ssrc: u32,
    /// When it was chosen, and when it last sent.
    since: u64,
    last: u64,
    /// The ticks in its last packet, or `None` if it is only named in the caps so far.
    length: Option<u32>,
    /// The source that it took over from without waiting to see that one stop.
    displaced: Option<u32>,
}

/// A source whose media has been dropped.
#[derive(Debug, Clone, Copy)]
struct Other {
    ssrc: u32,
    since: u64,
    packets: usize,
}

#[derive(Debug)]
pub struct Sources<T> {
    /// The SSRC that the caps name.
    declared: Option<u32>,
    followed: Option<Followed>,
    /// The packets of other sources as they came, and how many each source has among them.
    waiting: Waiting<Entry<T>>,
    counts: BTreeMap<u32, usize>,
    /// How many of those packets came before the followed source's last.
    overlapped: usize,
    others: VecDeque<Other>,
    has_told: bool,
}

impl<T> Default for Sources<T> {
    fn default() -> Self {
        Self {
            declared: None,
            followed: None,
            waiting: Waiting::default(),
            counts: BTreeMap::new(),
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

    /// Notes a packet of the followed source.
    #[inline(always)]
    pub fn note(&mut self, came: u64, length: Option<u32>) {
        if let Some(followed) = &mut self.followed {
            followed.last = came;
            followed.length = length.or(followed.length).or(Some(0));
        }
        self.overlapped = self.waiting.queue.len();
    }

    pub fn feed(&mut self, entry: Entry<T>, patience: Patience, later: &mut Later<T>) {
        let facts = entry.facts;
        let (ssrc, now) = (facts.header.ssrc, facts.came);
        // Where packets may wait, the source that the caps name gets its chance to come.
        let expected = self.declared.filter(|_| patience.reorder_time > 0);
        let followed = *self.followed.get_or_insert(Followed {
            ssrc: expected.unwrap_or(ssrc),
            since: now,
            last: now,
            length: None,
            displaced: None,
        });
        if ssrc == followed.ssrc {
            if let Some(guest) = self.guest(followed, now, later) {
                self.take_over(guest, None, patience, later);
                self.followed = Some(followed);
            }
            self.note(now, facts.contents.length);
            self.drop_outlasted(
                if followed.length.is_some() {
                    now
                } else {
                    u64::MAX
                },
                later,
            );
            return later.feed(entry, patience);
        }
        if followed.displaced == Some(ssrc) && now.abs_diff(followed.since) < OVERLAP {
            return later.feed(entry, patience);
        }
        let is_unwanted = self.declared == Some(followed.ssrc) && self.rival(ssrc).is_some();
        if is_unwanted || self.counts.len() >= MAX_OTHERS && !self.counts.contains_key(&ssrc) {
            later.ready.push_back(Release::OtherSource);
        } else {
            *self.counts.entry(ssrc).or_default() += 1;
            self.waiting.size += entry.cost();
            self.waiting.queue.push_back(entry);
            if self.declared == Some(ssrc) {
                // Whatever was followed so far was only a stand-in.
                return self.take_over(ssrc, None, patience, later);
            }
        }
        // A key press is no reason to change the source.
        while let Some((next, followed)) = self.successor()
            && !later.types.is_other_signalling(&facts)
        {
            let silence = now.abs_diff(followed.last);
            if silence < self.silence_needed(next, followed, &facts, patience, later) {
                break;
            }
            let displaced = (silence < QUIET).then_some(followed.ssrc);
            self.take_over(next, displaced, patience, later);
        }
    }

    pub fn drain(&mut self, patience: Patience, later: &mut Later<T>) {
        while let Some((next, followed)) = self.successor() {
            let end = self.waiting.queue.back().map_or(0, |last| last.facts.came);
            let stays = |rival: Other| {
                end.abs_diff(followed.last) < LAST_PAUSE
                    || followed.last.abs_diff(rival.since) > HANDOVER
            };
            if self.rival(next).is_some_and(stays) {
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

    /// For how long `followed` must be silent before `next` takes over.
    fn silence_needed(
        &self,
        next: u32,
        followed: Followed,
        facts: &Facts,
        patience: Patience,
        later: &Later<T>,
    ) -> u64 {
        let has_overlapped = followed.displaced == Some(next) || self.overlapped > 0;
        match (self.rival(next), followed.length) {
            (Some(rival), _) if followed.last.abs_diff(rival.since) > HANDOVER => LONGEST_PAUSE,
            (Some(_), _) => HANDOVER,
            (None, None) if matches!(facts.arrival, Arrival::Capture(_)) => HANDOVER,
            // Playback cannot wait, so a new source takes over once the old one's next packet is due.
            (None, Some(length)) if patience.reorder_time == 0 && !has_overlapped => {
                later.pace.duration_of(length)
            }
            (None, _) => QUIET.max(patience.reorder_time),
        }
    }

    /// A source that has had its turn, as an announcement does, before `followed` came back at `now`.
    fn guest(&self, followed: Followed, now: u64, later: &Later<T>) -> Option<u32> {
        let (first, last) = (
            &self.waiting.queue.front()?.facts,
            &self.waiting.queue.back()?.facts,
        );
        let is_after = |time: u64, earlier: u64, length: Option<u32>| {
            let duration = later.pace.duration_of(length.unwrap_or(0));
            duration > 0 && time.saturating_sub(earlier) >= duration - duration / 4
        };
        (self.overlapped == 0
            && self.counts.len() == 1
            && self.rival(first.header.ssrc).is_none()
            && is_after(first.came, followed.last, followed.length)
            && is_after(now, last.came, last.contents.length))
        .then_some(first.header.ssrc)
    }

    fn take_over(
        &mut self,
        ssrc: u32,
        displaced: Option<u32>,
        patience: Patience,
        later: &mut Later<T>,
    ) {
        if let Some(old) = self.followed().filter(|_| self.rival(ssrc).is_some()) {
            later.ready.push_back(Release::Takeover { old, new: ssrc });
        }
        self.others.retain(|other| other.ssrc != ssrc);
        self.counts.remove(&ssrc);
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
                length: None,
                displaced,
            });
            self.note(entry.facts.came, entry.facts.contents.length);
            self.waiting.size -= entry.cost();
            later.feed(entry, patience);
        }
    }

    /// Drops what can no longer be the start of a takeover, since the followed source sent at `now`.
    fn drop_outlasted(&mut self, now: u64, later: &mut Later<T>) {
        while let Some(first) = self.waiting.queue.front() {
            let (facts, ssrc) = (first.facts, first.facts.header.ssrc);
            if now.abs_diff(facts.came) <= OVERLAP && self.rival(ssrc).is_none() {
                return;
            }
            self.waiting.size -= first.cost();
            self.waiting.queue.pop_front();
            self.overlapped = self.overlapped.saturating_sub(1);
            if let Some(count) = self.counts.remove(&ssrc).filter(|count| *count > 1) {
                self.counts.insert(ssrc, count - 1);
            }
            later.ready.push_back(Release::OtherSource);
            if !later.types.is_other_signalling(&facts) {
                self.remember(&facts, later);
            }
        }
    }

    fn remember(&mut self, dropped: &Facts, later: &mut Later<T>) {
        let ssrc = dropped.header.ssrc;
        let mut other = (self.others.iter().position(|other| other.ssrc == ssrc))
            .and_then(|index| self.others.remove(index))
            .unwrap_or(Other {
                ssrc,
                since: dropped.came,
                packets: 0,
            });
        other.packets = other.packets.saturating_add(1);
        self.others.truncate(MAX_OTHERS - 1);
        self.others.push_front(other);
        if let Some(followed) = self.followed()
            && other.packets >= RIVAL_PACKETS
            && !std::mem::replace(&mut self.has_told, true)
        {
            later.ready.push_back(Release::Clash {
                followed,
                other: ssrc,
            });
        }
    }

    /// What is known of `ssrc`, if it sends beside the followed source.
    fn rival(&self, ssrc: u32) -> Option<Other> {
        (self.others.iter().copied())
            .find(|other| other.ssrc == ssrc && other.packets >= RIVAL_PACKETS)
    }
}
