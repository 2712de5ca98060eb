//! Takes packets as they arrive, and gives back those of one stream, in order and with their timing.
//!
//! A packet passes four stages: its source, its sequence number, its payload type and its time.
//! Each stage only returns a verdict. The receiver acts on it, and owns the queue in which the packet
//! waits while a verdict is open. There is no timer: a wait ends with a later packet, or a drain.

mod order;
mod source;

use super::config::{Config, MAX_QUEUE_SIZE, MAX_TYPE_RUN, OVERHEAD, Stream, UNTIMED_SPACING};
use super::discont::Disconts;
use super::jitter::Jitter;
use super::notice::Notice;
use super::packet::{Arrival, DropReason, Succession};
use super::payload_type::{self, PayloadTypes};
use super::queue::{Entry, Fate, Item, Queue};
use super::reorder::Reorder;
use super::ssrc::Sources;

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
    /// The caller may change it at any time, but its stream only by [`set_stream`](Self::set_stream).
    pub config: Config,
    /// What there is to report. The caller takes it out.
    pub notices: Vec<Notice>,
    /// When the last packet came.
    now: u64,
    queue: Queue<T, E>,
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
            config: Config::default(),
            now: 0,
            queue: Queue::default(),
            notices: Vec::new(),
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
        self.disconts.change_stream(&self.config.stream, &stream);
        self.config.stream = stream;
    }

    /// Returns true if `entry` has got its fate, and nothing is ahead of it. Otherwise a copy is queued.
    #[inline(always)]
    pub fn push(&mut self, entry: &mut Entry<T>) -> bool
    where
        T: Clone,
    {
        if entry.info.arrival == Arrival::Unknown {
            entry.info.time = self.now.saturating_add(UNTIMED_SPACING);
        }
        (self.now, entry.overtaken_at) = (entry.info.time, entry.info.time);
        let place = self.check_source(entry);
        let goes_on = place == Place::Ready && self.is_empty();
        if !goes_on {
            self.enqueue(entry.clone(), place);
        }
        goes_on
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
                if (self.reorder).is_restart(&self.queue.behind, &self.config) {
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
        self.disconts.timestamps.fits_caps()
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
        let wrong_rate = self.disconts.transit.skew.conclude();
        self.notices.extend(wrong_rate.map(Notice::WrongRate));
    }

    /// Forgets all packets and their times, and keeps what is known of the payload type. Returns
    /// the events that waited.
    pub fn flush(&mut self) -> impl Iterator<Item = E> + use<T, E> {
        let types = std::mem::take(&mut self.types);
        let new = Self {
            config: self.config,
            types,
            ..Self::default()
        };
        std::mem::replace(self, new).queue.into_events()
    }

    #[inline(always)]
    fn check_type(&mut self, entry: &mut Entry<T>) -> Place {
        let verdict = self.types.check(&entry.info, &self.config.stream);
        if verdict == payload_type::Verdict::OnlyForeign {
            self.notices
                .push(Notice::OnlyForeign(entry.info.header.payload_type));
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
                &self.config,
                &mut self.notices,
            );
        } else {
            entry.fate = Fate::Foreign;
        }
        if self.disconts.pauses.is_pending() {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::config::Filling;
    use crate::rtp::packet::PacketInfo;
    use crate::rtp::testing::*;

    #[test]
    fn packets_without_times_wait_too_and_not_for_ever() {
        let mut sender = Sender::new();
        sender.talk(4000).reorder(10, 2).packets.remove(50);
        sender.packets.iter_mut().for_each(|info| info.time = 0);
        let received = sender.receive_as(|_| Arrival::Unknown, RECORDER);
        assert_eq!((received.count(1), received.longest_wait()), (199, 11));
    }

    #[test]
    fn what_waits_is_bounded_although_no_time_passes() {
        let most = MAX_QUEUE_SIZE / OVERHEAD;
        let mut sender = Sender::new();
        sender.talk(200).pause(1000).talk(20 * 2 * most as u64);
        // The step neither goes nor grows old.
        for info in &mut sender.packets[10..] {
            (info.time, info.header.timestamp, info.payload.length) = (2200 * MS, 0, Some(0));
        }
        assert!((most / 2..most).contains(&sender.receive(RECORDER).longest_wait()));

        let mut receiver = Receiver::<(), ()> {
            config: Config {
                filling: Filling::Nothing,
                ..LIVE
            },
            ..Receiver::default()
        };
        let is_open = sender.packets.iter().map(|info| {
            receiver.push(&mut Entry::new(
                (),
                PacketInfo {
                    arrival: Arrival::Live(info.time),
                    ..*info
                },
            ));
            while receiver.poll().is_some() {}
            receiver.has_open_step()
        });
        assert_eq!(is_open.filter(|is_open| *is_open).count(), most);

        receiver.config = RECORDER;
        receiver.push(&mut Entry::new(
            (),
            Sender::new().restart().talk(20).packets[0],
        ));
        (0..most).for_each(|_| receiver.push_event(()));
        assert!(receiver.has_ready());
    }

    #[test]
    fn a_packet_does_not_pass_an_event_that_waits() {
        let mut receiver = Receiver {
            config: LIVE,
            ..Receiver::default()
        };
        let packets = Sender::new().talk(200).packets.clone();
        for info in &packets[..9] {
            receiver.push(&mut Entry::new((), *info));
            while receiver.poll().is_some() {}
        }
        receiver.push_event(());
        assert!(!receiver.push(&mut Entry::new((), packets[9])));
        assert!(matches!(receiver.poll(), Some(Item::Event(()))));
    }
}
