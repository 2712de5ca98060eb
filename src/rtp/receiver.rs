//! Takes packets as they arrive, and gives back those of one stream, in order and with their timing.
//!
//! A packet passes four stages: its source, its sequence number, its payload type and its time.
//! Each stage only returns a verdict. The receiver acts on it, and owns the queue in which the packet
//! waits while a verdict is open. There is no timer: a wait ends with a later packet, or a drain.

use std::collections::VecDeque;

use super::config::{Config, MAX_QUEUE_SIZE, MAX_TYPE_RUN, OVERHEAD, Stream, UNTIMED_SPACING};
use super::discont::Disconts;
use super::jitter::Jitter;
use super::notice::Notice;
use super::packet::{Arrival, DropReason, PacketInfo, Succession, ticks_between};
use super::payload_type::{self, PayloadTypes};
use super::queue::{Entry, Fate, Item, Queue};
use super::reorder::{self, Reorder};
use super::ssrc::{self, Likeness, Sources};

/// The section of the queue that the stages' verdicts send a packet to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Place {
    OtherSources,
    Behind,
    Ahead,
    /// It `decides` if it is of the stream's own type.
    OtherTypes {
        decides: bool,
    },
    Delayed,
    Ready,
    Dropped(DropReason),
}

/// `T` is the caller's packet, and `E` its event.
#[derive(Debug)]
pub struct Receiver<T, E> {
    stream: Stream,
    config: Config,
    /// When the last packet came.
    now: u64,
    queue: Queue<T, E>,
    notices: VecDeque<Notice>,
    sources: Sources,
    jitter: Jitter,
    reorder: Reorder,
    types: PayloadTypes,
    /// What has happened since the last packet of the stream's own type.
    since_own: Succession,
    disconts: Disconts,
    /// How many packets have gone on without waiting for the verdict on their time.
    gone_ahead: usize,
}

impl<T, E> Default for Receiver<T, E> {
    fn default() -> Self {
        Self {
            stream: Stream::default(),
            config: Config::default(),
            now: 0,
            queue: Queue::default(),
            notices: VecDeque::new(),
            sources: Sources::default(),
            jitter: Jitter::default(),
            reorder: Reorder::default(),
            types: PayloadTypes::default(),
            since_own: Succession::Next,
            disconts: Disconts::default(),
            gone_ahead: 0,
        }
    }
}

impl<T, E> Receiver<T, E> {
    /// Takes what new caps say. Drain first.
    pub fn set_stream(&mut self, stream: Stream) {
        self.disconts.change_stream(&self.stream, &stream);
        self.stream = stream;
    }

    /// Returns the packet if it has its fate, and nothing is ahead of it. Otherwise it is queued.
    #[inline(always)]
    pub fn push(&mut self, packet: T, mut info: PacketInfo, config: Config) -> Option<Entry<T>> {
        if info.arrival == Arrival::Unknown {
            info.time = self.now.saturating_add(UNTIMED_SPACING);
        }
        (self.now, self.config) = (info.time, config);
        let mut entry = Entry::new(packet, info);
        let place = self.check_source(&mut entry);
        if place == Place::Ready && self.is_empty() {
            return Some(entry);
        }
        self.enqueue(entry, place);
        None
    }

    #[inline(never)]
    fn enqueue(&mut self, mut entry: Entry<T>, place: Place) {
        self.queue.admit(&mut entry);
        self.put(entry, place);
        self.release_in_order(false);
        self.release_timed(Some(self.now));
        if self.queue.size() > MAX_QUEUE_SIZE || self.gone_ahead > MAX_QUEUE_SIZE / OVERHEAD {
            self.drain();
        }
    }

    fn put(&mut self, entry: Entry<T>, place: Place) {
        match place {
            Place::OtherSources => self.keep_other_source(entry),
            Place::Behind => {
                self.queue.behind.push_back(entry);
                if (self.reorder).is_restart(&self.queue.behind, &self.stream, &self.config) {
                    self.restart_order();
                }
            }
            Place::Ahead => self.sort_in(entry),
            Place::OtherTypes { decides } => {
                self.queue.other_types.push_back(entry);
                if decides || self.queue.other_types.len() >= 2 * MAX_TYPE_RUN {
                    self.release_types();
                }
            }
            Place::Delayed => self.queue.delayed.push_back(entry),
            Place::Ready => self.queue.ready.push_back(entry),
            Place::Dropped(reason) => self.queue.drop(entry, reason),
        }
    }

    /// Queues an event behind the packets that wait.
    pub fn push_event(&mut self, event: E) {
        self.queue.push_event(event);
        if self.queue.size() > MAX_QUEUE_SIZE {
            self.drain();
        }
    }

    /// The next packet or event that has left the queue. Every packet does so once, with its fate.
    #[inline(always)]
    pub fn poll(&mut self) -> Option<Item<T, E>> {
        self.queue.pop()
    }

    pub fn has_ready(&self) -> bool {
        self.queue.has_ready()
    }

    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.notices.pop_front()
    }

    pub fn is_empty(&self) -> bool {
        self.queue.size() == 0
    }

    /// Whether a step in transit is being judged, although its packets have gone on.
    pub fn has_open_step(&self) -> bool {
        self.gone_ahead > 0
    }

    pub fn jitter(&self) -> u64 {
        self.jitter.get()
    }

    /// Whether the timestamps have shown that the packets are as long as the caps make them.
    pub fn fits_caps(&self) -> bool {
        self.disconts.fits_caps()
    }

    /// Decides on all that waits, since no packet will come to decide by.
    pub fn drain(&mut self) {
        while let Some(next) = self.sources.final_successor(&self.queue.other_sources) {
            self.take_over(next);
        }
        self.drop_other_sources(true);
        self.drain_order();
        self.types.conclude();
        self.release_types();
        self.release_timed(None);
        self.notices.extend(self.disconts.conclude());
    }

    /// Forgets all packets and their times, and keeps what is known of the payload type. Returns
    /// the events that waited.
    pub fn flush(&mut self) -> impl Iterator<Item = E> + use<T, E> {
        let types = std::mem::take(&mut self.types);
        let new = Self {
            stream: self.stream,
            types,
            ..Self::default()
        };
        std::mem::replace(self, new).queue.into_events()
    }
}

/// The source.
impl<T, E> Receiver<T, E> {
    #[inline(always)]
    fn check_source(&mut self, entry: &mut Entry<T>) -> Place {
        let (info, ssrc) = (&entry.info, entry.info.header.ssrc);
        let payload_type = Some(info.header.payload_type);
        if info.header.may_be_rtcp(info.payload.size)
            && ![self.types.own(), self.stream.payload_type].contains(&payload_type)
        {
            return Place::Dropped(DropReason::Rtcp);
        }
        match self.sources.check(info, &self.stream, &self.config) {
            ssrc::Verdict::Unwanted => return Place::Dropped(DropReason::OtherSource),
            ssrc::Verdict::Waits => return Place::OtherSources,
            ssrc::Verdict::TakesOver => self.take_over(ssrc),
            ssrc::Verdict::Followed if self.queue.other_sources.is_empty() => {}
            ssrc::Verdict::Followed => {
                if let Some(other) =
                    self.sources
                        .interlude(&self.queue.other_sources, info, &self.stream)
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
    fn keep_other_source(&mut self, entry: Entry<T>) {
        self.sources
            .note_waiting(entry.info.header.ssrc, self.likeness(&entry.info));
        if (self.sources).is_shut_out(entry.info.header.ssrc, &self.stream, &self.config) {
            return self.drop_other_source(entry);
        }
        self.queue.other_sources.push_back(entry);
        while let Some(next) = self.sources.successor(
            &self.queue.other_sources,
            self.now,
            &self.stream,
            &self.config,
        ) {
            self.take_over(next);
        }
    }

    #[cold]
    fn take_over(&mut self, new: u32) {
        let old = self.sources.followed().unwrap_or(new);
        let was_beside = self.sources.follow(new, self.now);
        self.notices.push_back(Notice::Takeover {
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
    fn drop_other_sources(&mut self, all: bool) {
        while (all
            || self
                .sources
                .has_outlasted(&self.queue.other_sources, self.now, &self.stream))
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
            self.notices
                .push_back(Notice::TwoSources { followed, other });
        }
        self.queue.drop(entry, DropReason::OtherSource);
    }

    fn likeness(&self, info: &PacketInfo) -> Likeness {
        if self
            .types
            .own()
            .is_none_or(|own| own == info.header.payload_type)
        {
            Likeness::Same
        } else if self.types.is_signalling(&info.payload) {
            Likeness::Signalling
        } else {
            Likeness::Other
        }
    }
}

/// The sequence number.
impl<T, E> Receiver<T, E> {
    #[inline(always)]
    fn check_order(&mut self, entry: &mut Entry<T>) -> Place {
        let info = &entry.info;
        if self.reorder.ssrc() != Some(info.header.ssrc) {
            self.drain_order();
            self.reorder.restart(info.header.ssrc);
        } else if self.reorder.is_starting() && self.reorder.follows_silence(info) {
            // A restart with the same numbers must not pass for duplicates of packets that wait.
            self.release_in_order(false);
        }
        if self
            .types
            .own()
            .is_none_or(|own| own == info.header.payload_type)
        {
            self.jitter.update(info, &self.stream);
        }
        match self.reorder.check(info, &self.stream, &self.config) {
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

    fn sort_in(&mut self, mut entry: Entry<T>) {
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

    fn release_in_order(&mut self, all: bool) {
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
        let Some(succession) = self.reorder.release(entry, &self.stream) else {
            return Place::Dropped(DropReason::Late);
        };
        entry.succession = succession;
        self.check_type(entry)
    }

    #[cold]
    fn restart_order(&mut self) {
        self.release_in_order(true);
        // Late packets of the old numbers may have come among the first of the new.
        let is_old = |entry: &Entry<T>| {
            self.reorder
                .has_outlasted(&entry.info, entry.info.time, &self.stream, &self.config)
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
            if let reorder::Verdict::Ahead(seqnum) =
                self.reorder.check(&entry.info, &self.stream, &self.config)
            {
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
                .has_outlasted(&first.info, self.now, &self.stream, &self.config)
        }) && let Some(entry) = self.queue.behind.pop_front()
        {
            let reason = self.reorder.drop_reason(&entry.info);
            self.queue.drop(entry, reason);
        }
    }

    #[cold]
    fn drain_order(&mut self) {
        if self
            .reorder
            .is_final_restart(&self.queue.behind, &self.stream)
        {
            self.restart_order();
        }
        self.drop_behind(true);
        self.release_in_order(true);
    }
}

/// The payload type, and the time.
impl<T, E> Receiver<T, E> {
    #[inline(always)]
    fn check_type(&mut self, entry: &mut Entry<T>) -> Place {
        let verdict = self.types.check(&entry.info, &self.stream);
        if verdict == payload_type::Verdict::OnlyForeign {
            self.notices
                .push_back(Notice::OnlyForeign(entry.info.header.payload_type));
        }
        if verdict != payload_type::Verdict::Pending && self.queue.other_types.is_empty() {
            return self.check_time(entry);
        }
        Place::OtherTypes {
            decides: verdict == payload_type::Verdict::Own,
        }
    }

    #[cold]
    fn release_types(&mut self) {
        while let Some(mut entry) = self.queue.other_types.pop_front() {
            let place = self.check_time(&mut entry);
            self.put(entry, place);
        }
    }

    #[inline(always)]
    fn check_time(&mut self, entry: &mut Entry<T>) -> Place {
        // Key presses and comfort noise take their numbers from the same sequence (RFC 4733).
        self.since_own = self.since_own.then(entry.succession);
        if self.types.own() == Some(entry.info.header.payload_type) {
            entry.succession = std::mem::take(&mut self.since_own);
            // A packet was sent no later than the one that overtook it.
            entry.info.time = entry.overtaken_at;
            entry.timing = (self.disconts).push(
                &entry.info,
                entry.succession,
                &self.stream,
                &self.config,
                &mut self.notices,
            );
        } else {
            entry.fate = Fate::Foreign;
        }
        if self.disconts.is_pending() {
            Place::Delayed
        } else {
            Place::Ready
        }
    }

    /// Lets go the packets whose time is known by `now`, or all if that is `None`.
    fn release_timed(&mut self, now: Option<u64>) {
        let queue = &mut self.queue;
        while let Some(verdict) = self.disconts.poll(now, &self.config, &mut self.notices) {
            if self.gone_ahead > 0 {
                self.gone_ahead -= 1;
                continue;
            }
            while let Some(mut entry) = queue.delayed.pop_front() {
                let timing = (entry.timing.as_mut())
                    .map(|timing| verdict.apply(timing, &entry.info, &self.config));
                queue.ready.push_back(entry);
                if timing.is_some() {
                    break;
                }
            }
        }
        while (queue.delayed.front())
            .is_some_and(|first| first.timing.is_none() || !self.config.waits_for_pauses())
            && let Some(entry) = queue.delayed.pop_front()
        {
            self.gone_ahead += usize::from(entry.timing.is_some());
            queue.ready.push_back(entry);
        }
    }
}
