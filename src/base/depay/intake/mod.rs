//! The one place where received packets wait: for their source, their order, their payload type,
//! or for their time to show. They pass those four stages in turn.
//!
//! The intake is fed and then polled. It has no clock, and knows the time only from the packets.
//! Times are in nanoseconds. Nothing here knows GStreamer.

mod header;
mod holds;
mod order;
mod pace;
mod payload_types;
mod rate_meter;
mod sources;

use std::collections::VecDeque;

pub use header::Header;
pub use pace::{AGREEMENT, Evidence, MAX_ADVANCE};
pub use payload_types::Contents;

use super::position::MILLISECOND;
use super::timeline::Arrival;
use order::Reorder;
use pace::Pace;
use payload_types::PayloadTypes;
use sources::Sources;

/// When this many bytes wait, everything is decided on the evidence so far.
const MAX_SIZE: usize = 64 << 20;
/// What a packet is taken to cost beside its payload: a receive buffer is seldom smaller.
const PACKET_OVERHEAD: usize = 1500;
/// Packets that were stored without times are taken to be this far apart, so that a wait ends.
const UNTIMED_SPACING: u64 = 10 * MILLISECOND;

/// What the intake needs to know of a packet.
#[derive(Debug, Clone, Copy)]
pub struct Facts {
    pub header: Header,
    pub contents: Contents,
    /// The time on its buffer.
    pub arrival: Arrival,
    /// When it really came, which behind a jitter buffer is another time. The intake fills this in
    /// if the arrival is unknown.
    pub came: u64,
    /// Upstream has moved its times on purpose, so `came` cannot be compared with earlier ones.
    pub is_moved: bool,
}

#[derive(Debug)]
struct Entry<T> {
    packet: T,
    facts: Facts,
    /// It came after a packet that was sent later.
    is_out_of_order: bool,
}

impl<T> Entry<T> {
    fn cost(&self) -> usize {
        self.facts.contents.size + PACKET_OVERHEAD
    }
}

/// How long the packet that is being fed, and those before it, may wait.
#[derive(Debug, Clone, Copy)]
pub struct Patience {
    /// For a packet that is missing.
    pub reorder_time: u64,
    /// A number that goes back by up to this is a late packet, and by more a new start.
    pub max_reorder: u16,
    /// Whether late packets may wait to tell a stall from a hold.
    pub waits_for_time: bool,
    /// For how long upstream may hold packets back by itself, which is no hold of the sender's.
    pub upstream_delay: u64,
}

/// What comes out of the intake.
#[derive(Debug)]
pub enum Release<T> {
    /// A packet of the stream. It has evidence of its time if it holds media.
    Own(T, Arrival, Option<Evidence>),
    /// A packet of the stream's source and another payload type.
    Foreign(T),
    /// A packet of another source has been dropped.
    OtherSource,
    /// A hold has shown only after the packets behind it had gone. It ended at the time `end`.
    Overdue { end: u64, duration: u64 },
    /// Two sources send at once.
    Clash { followed: u32, other: u32 },
    /// The source that was dropped in a clash is followed from now on.
    Takeover { old: u32, new: u32 },
    /// Media of this payload type has taken the place of the stream's own, and is skipped.
    OnlyForeign(u8),
    /// RTP time steadily runs at this many times the pace of arrival.
    WrongRate(f64),
}

/// The packets that wait in one stage, and what they cost.
#[derive(Debug)]
struct Waiting<W> {
    queue: VecDeque<W>,
    size: usize,
}

impl<W> Default for Waiting<W> {
    fn default() -> Self {
        Self {
            queue: VecDeque::new(),
            size: 0,
        }
    }
}

type Ready<T> = VecDeque<Release<T>>;

/// The stages behind the choice of source.
#[derive(Debug)]
struct Later<T> {
    order: Reorder<T>,
    types: PayloadTypes<T>,
    pace: Pace<T>,
    ready: Ready<T>,
}

impl<T> Later<T> {
    fn feed(&mut self, entry: Entry<T>, patience: Patience) {
        let Self {
            order,
            types,
            pace,
            ready,
        } = self;
        order.feed(entry, patience, pace.rate(), &mut |entry| {
            types.feed(entry, &mut |entry, is_own| {
                pace.feed(entry, is_own, patience, ready)
            });
        });
    }

    fn drain(&mut self, patience: Patience) {
        let Self {
            order,
            types,
            pace,
            ready,
        } = self;
        let pace_rate = pace.rate();
        let mut place = |entry: Entry<T>, is_own: bool| pace.feed(entry, is_own, patience, ready);
        order.drain(pace_rate, &mut |entry| types.feed(entry, &mut place));
        types.drain(&mut place);
        pace.drain(ready);
    }
}

#[derive(Debug)]
pub struct Intake<T> {
    sources: Sources<T>,
    later: Later<T>,
    /// When the last packet that was fed came, and its patience.
    last: Option<(u64, Patience)>,
}

impl<T> Intake<T> {
    /// `static_types` are the payload types that stand for the stream's encoding. Audio has a
    /// length to keep, and is judged more strictly than video.
    pub fn new(static_types: Vec<u8>, is_audio: bool) -> Self {
        Self {
            sources: Sources::default(),
            later: Later {
                order: Reorder::default(),
                types: PayloadTypes::new(static_types),
                pace: Pace::new(is_audio),
                ready: Ready::new(),
            },
            last: None,
        }
    }

    /// Takes what the caps say. Drain first.
    pub fn declare(&mut self, rate: u32, payload_type: Option<u8>, ssrc: Option<u32>) {
        self.sources.declare(ssrc);
        self.later.types.declare(payload_type);
        self.later.pace.set_rate(rate);
    }

    /// Whether no packet waits, none would wait for its order, and there is only one source.
    #[inline]
    pub fn is_calm(&self) -> bool {
        self.last
            .is_some_and(|(_, patience)| patience.reorder_time == 0)
            && self.size() == 0
            && !self.has_ready()
            && !self.sources.has_seen_others()
    }

    /// A short cut for a packet that simply continues a [calm](Self::is_calm) stream, as nearly all
    /// do. It came at `came`, and holds `length` ticks in `size` bytes. Returns the ticks of RTP time
    /// before it, or `None` if the packet must be fed.
    #[inline(always)]
    pub fn pass(&mut self, header: Header, size: usize, length: u32, came: u64) -> Option<u32> {
        let Later {
            order, types, pace, ..
        } = &mut self.later;
        if order.next() != Some((header.ssrc, header.number))
            || self.sources.followed() != Some(header.ssrc)
            || types.own() != Some(header.payload_type)
        {
            return None;
        }
        let step = pace.pass(header, size, length, came)?;
        self.sources.note(came, Some(length));
        order.advance(header);
        types.count_own(header.ssrc, size);
        Some(step)
    }

    pub fn feed(&mut self, packet: T, mut facts: Facts, patience: Patience) {
        if facts.arrival == Arrival::Unknown {
            facts.came = (self.last).map_or(0, |(last, _)| last.saturating_add(UNTIMED_SPACING));
        }
        self.last = Some((facts.came, patience));
        let (later, is_out_of_order) = (&mut self.later, false);
        let entry = Entry {
            packet,
            facts,
            is_out_of_order,
        };
        self.sources.feed(entry, patience, later);
        if let Some(payload_type) = later.types.take_alarm() {
            later.ready.push_back(Release::OnlyForeign(payload_type));
        }
        if self.size() > MAX_SIZE {
            self.drain();
        }
    }

    #[inline]
    pub fn poll(&mut self) -> Option<Release<T>> {
        self.later.ready.pop_front()
    }

    /// Whether nothing has been fed since the start or a flush.
    pub fn is_new(&self) -> bool {
        self.last.is_none()
    }

    pub fn has_ready(&self) -> bool {
        !self.later.ready.is_empty()
    }

    /// Whether packets of the stream wait, and may yet fill the time after those that have gone.
    pub fn holds_packets(&self) -> bool {
        self.size() > self.sources.size() || self.has_ready()
    }

    /// Decides on all that waits, since no packet will come to decide by.
    pub fn drain(&mut self) {
        if let Some((_, patience)) = self.last {
            self.sources.drain(patience, &mut self.later);
            self.later.drain(patience);
        }
    }

    /// Forgets all packets and their times, and keeps what is known of the payload type.
    pub fn flush(&mut self) {
        self.sources.flush();
        self.later.order = Reorder::default();
        self.later.types.flush();
        self.later.pace.flush();
        self.later.ready.clear();
        self.last = None;
    }

    #[inline]
    fn size(&self) -> usize {
        let later = &self.later;
        self.sources.size() + later.order.size() + later.types.size() + later.pace.size()
    }
}
