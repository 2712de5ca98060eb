//! Where packets wait. The queue has a section for each stage of the receiver, and keeps the events
//! that came among the packets in their places.

use std::collections::VecDeque;

use super::config::OVERHEAD;
use super::packet::{DropReason, PacketInfo, Succession, Timing};

/// What has become of a packet.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Fate {
    /// It belongs to the stream.
    #[default]
    Forward,
    /// It is of the stream's source, and of another payload type.
    Foreign,
    Dropped(DropReason),
}

/// A packet, with what the stages have found so far.
#[derive(Debug, Clone)]
pub struct Entry<T> {
    pub packet: T,
    pub info: PacketInfo,
    pub fate: Fate,
    /// The extended sequence number (RFC 3550, appendix A.1).
    pub seqnum: i64,
    /// When the first packet came that was sent no earlier than this one.
    pub overtaken_at: u64,
    /// It came after a packet that was sent later.
    pub is_reordered: bool,
    pub succession: Succession,
    /// `None` if it holds no media.
    pub timing: Option<Timing>,
    /// How many events came before it.
    events_before: usize,
}

impl<T> Entry<T> {
    #[inline(always)]
    pub fn new(packet: T, info: PacketInfo) -> Self {
        Self {
            packet,
            info,
            fate: Fate::Forward,
            seqnum: 0,
            overtaken_at: 0,
            is_reordered: false,
            succession: Succession::Next,
            timing: None,
            events_before: 0,
        }
    }
}

pub type Section<T> = VecDeque<Entry<T>>;

pub enum Item<T, E> {
    Packet(Entry<T>),
    Event(E),
}

#[derive(Debug)]
pub struct Queue<T, E> {
    /// Packets of other sources than the one that is followed, as they came.
    pub other_sources: Section<T>,
    /// Packets whose numbers go back, as they came. They are late, or the start of a restart.
    pub behind: Section<T>,
    /// Packets that wait for a missing one, by number.
    pub ahead: Section<T>,
    /// Packets whose payload type may take over, and those that came among them.
    pub other_types: Section<T>,
    /// A packet that may follow a pause, and those after it.
    pub delayed: Section<T>,
    pub ready: Section<T>,
    /// Each event, with how many of the packets between it and the event before it still wait.
    events: VecDeque<(E, usize)>,
    packets_after_events: usize,
    events_gone: usize,
    size: usize,
}

impl<T, E> Default for Queue<T, E> {
    fn default() -> Self {
        Self {
            other_sources: Section::new(),
            behind: Section::new(),
            ahead: Section::new(),
            other_types: Section::new(),
            delayed: Section::new(),
            ready: Section::new(),
            events: VecDeque::new(),
            packets_after_events: 0,
            events_gone: 0,
            size: 0,
        }
    }
}

impl<T, E> Queue<T, E> {
    /// The bytes that wait.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Counts a packet as waiting. The caller puts it in a section.
    pub fn admit(&mut self, entry: &mut Entry<T>) {
        self.size += entry.info.payload.size + OVERHEAD;
        self.packets_after_events += 1;
        entry.events_before = self.events_gone + self.events.len();
    }

    pub fn push_event(&mut self, event: E) {
        self.size += OVERHEAD;
        let packets = std::mem::take(&mut self.packets_after_events);
        self.events.push_back((event, packets));
    }

    pub fn into_events(self) -> impl Iterator<Item = E> {
        self.events.into_iter().map(|(event, _)| event)
    }

    pub fn drop(&mut self, mut entry: Entry<T>, reason: DropReason) {
        entry.fate = Fate::Dropped(reason);
        self.ready.push_back(entry);
    }

    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty() || self.is_event_due()
    }

    pub fn pop(&mut self) -> Option<Item<T, E>> {
        if self.is_event_due() {
            self.size -= OVERHEAD;
            self.events_gone += 1;
            return self.events.pop_front().map(|(event, _)| Item::Event(event));
        }
        let entry = self.ready.pop_front()?;
        self.size -= entry.info.payload.size + OVERHEAD;
        if let Some(index) = entry.events_before.checked_sub(self.events_gone) {
            let next_event = self.events.get_mut(index).map(|(_, packets)| packets);
            *next_event.unwrap_or(&mut self.packets_after_events) -= 1;
        }
        Some(Item::Packet(entry))
    }

    /// An event follows the packets that came before it. If the stream goes on without some of
    /// those, as it does past a stray, the event goes on with the stream.
    fn is_event_due(&self) -> bool {
        let follows_event = |entry: &Entry<T>| {
            entry.events_before > self.events_gone
                && entry.fate == Fate::Forward
                && !entry.is_reordered
        };
        (self.events.front()).is_some_and(|(_, packets)| {
            *packets == 0 || self.ready.front().is_some_and(follows_event)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admit(queue: &mut Queue<char, char>, name: char) -> Entry<char> {
        let mut entry = Entry::new(name, PacketInfo::default());
        queue.admit(&mut entry);
        entry
    }

    fn popped(queue: &mut Queue<char, char>) -> String {
        let name = |item| match item {
            Item::Packet(Entry { packet, .. }) | Item::Event(packet) => packet,
        };
        std::iter::from_fn(|| queue.pop()).map(name).collect()
    }

    #[test]
    fn an_event_waits_for_earlier_packets_and_lets_a_late_one_pass() {
        let mut queue = Queue::default();
        let waiting = admit(&mut queue, 'b');
        queue.push_event('!');
        assert_eq!(popped(&mut queue), "");
        let late = Entry {
            is_reordered: true,
            ..admit(&mut queue, 'a')
        };
        let next = admit(&mut queue, 'c');
        queue.ready.extend([late, waiting, next]);
        assert_eq!((popped(&mut queue), queue.size()), ("ab!c".into(), 0));
    }

    #[test]
    fn an_event_does_not_stay_behind_with_a_stray() {
        let mut queue = Queue::default();
        let stray = admit(&mut queue, 'x');
        queue.push_event('!');
        let next = admit(&mut queue, 'a');
        queue.ready.extend([next, stray]);
        assert_eq!((popped(&mut queue), queue.size()), ("!ax".into(), 0));
    }

    #[test]
    fn a_dropped_packet_takes_no_event_with_it() {
        let mut queue = Queue::default();
        let waiting = admit(&mut queue, 'a');
        queue.push_event('!');
        assert!(!queue.has_ready());
        let duplicate = admit(&mut queue, 'x');
        queue.drop(duplicate, DropReason::Duplicate);
        assert!(queue.has_ready());
        assert_eq!(popped(&mut queue), "x");
        queue.ready.push_back(waiting);
        assert!(queue.pop().is_some() && queue.has_ready());
    }
}
