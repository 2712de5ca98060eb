//! Decides which packets make up a picture.
//!
//! By RFC 4587 (section 4.1) they share a timestamp, and the last has the marker. Some senders
//! mark every packet or GOB, and some give each packet its own timestamp. The bitstream shows it:
//! a packet that follows with no loss, and has no picture start code, continues the picture.

use crate::h261::wire::PICTURE_TICKS;
use crate::h261::wire::header::Payload;
use crate::h261::wire::syntax::bits::{are_zeros, field};
use crate::h261::wire::syntax::start_codes;

/// What is known of a sender's markers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Markers {
    /// Nothing yet. A marker that comes before the last GOB of a picture is believed only once the next
    /// packet starts a picture.
    #[default]
    Untested,
    /// A new picture has started right after such an early marker, so this sender just leaves GOBs
    /// out.
    Honest,
    /// A picture has gone on after a marker, so they mean nothing.
    False,
}

/// What [`Framing`] is told of a packet.
#[derive(Debug, Clone, Copy)]
pub struct Packet<'a> {
    pub payload: &'a Payload<'a>,
    pub timestamp: u32,
    pub has_marker: bool,
    /// How many packets are missing before it.
    pub lost: u32,
    /// Whether the picture of the packet before it has not been ended.
    pub is_picture_open: bool,
}

/// A GOB number, and the address of the last macroblock before a place in that GOB.
type Progress = (u8, u8);

/// Follows the packets of one sender.
#[derive(Debug, Default)]
pub struct Framing {
    markers: Markers,
    /// Whether a picture has gone on under a new timestamp.
    has_false_timestamps: bool,
    /// Whether a picture has gone on under the same timestamp.
    has_shared_timestamp: bool,
    /// How many timestamps in a row have ended with the marker.
    marked_in_a_row: u8,
    /// Until a picture start code is seen, the lack of one means nothing.
    has_seen_picture: bool,
    /// The timestamp and marker of the last packet.
    last: Option<(u32, bool)>,
    /// Finds the picture boundaries in a loss, if the sender's timestamps do not show them.
    gob_progress: GobProgress,
}

impl Framing {
    pub fn markers(&self) -> Markers {
        self.markers
    }

    pub fn is_after_marker(&self) -> bool {
        self.last.is_some_and(|(_, has_marker)| has_marker)
    }

    /// Takes the marker of a packet without data. Returns whether it is for the last packet's picture.
    pub fn add_marker(&mut self, timestamp: u32) -> bool {
        let is_same_picture =
            (self.last).is_some_and(|(last, _)| last == timestamp || self.has_false_timestamps);
        if is_same_picture {
            self.last = Some((timestamp, true));
        }
        is_same_picture
    }

    /// Whether `packet` lies within a new picture, so that the first packets of that are lost
    /// whatever the sequence numbers say.
    pub fn shows_lost_start(&self, packet: Packet) -> bool {
        self.is_new_picture_time(packet.timestamp)
            // Otherwise this may be the first sign of false timestamps.
            && (self.has_shared_timestamp || !packet.is_picture_open)
            && !has_picture_start(packet.payload)
            && !is_too_short_to_tell(packet.payload)
    }

    /// Whether `packet` starts a picture, and the last packets of the one before it are lost
    /// whatever the sequence numbers say: it has not had the marker that this sender sets.
    pub fn shows_lost_end(&self, packet: Packet, lacks_last_gob: impl FnOnce() -> bool) -> bool {
        !self.is_after_marker()
            && self.is_new_picture_time(packet.timestamp)
            && has_picture_start(packet.payload)
            && match self.marked_in_a_row {
                0 => false,
                1 => self.markers != Markers::Honest && lacks_last_gob(),
                _ => true,
            }
    }

    fn is_new_picture_time(&self, timestamp: u32) -> bool {
        let is_later = |(last, _): (u32, bool)| timestamp.wrapping_sub(last) >= PICTURE_TICKS / 2;
        self.last.is_some_and(is_later) && self.has_seen_picture && !self.has_false_timestamps
    }

    /// Whether `packet` belongs to the same picture as the one before it.
    pub fn continues_picture(&mut self, packet: Packet, believes_headers: bool) -> bool {
        let last = self.last.replace((packet.timestamp, packet.has_marker));
        let is_after_marker = last.is_some_and(|(_, has_marker)| has_marker);
        let has_same_time = last.is_some_and(|(timestamp, _)| timestamp == packet.timestamp);
        self.has_shared_timestamp |= has_same_time;
        if !has_same_time && is_after_marker {
            self.marked_in_a_row = self.marked_in_a_row.saturating_add(1);
        } else if !has_same_time && packet.lost == 0 {
            self.marked_in_a_row = 0;
        } else if !has_same_time {
            // A sender that has given up markers must not seem to lose the end of every picture.
            self.marked_in_a_row = self.marked_in_a_row.min(1);
        }
        if has_same_time && !is_after_marker && !self.has_false_timestamps {
            // Even a picture start code does not end the group here, since one timestamp may cover
            // several pictures.
            return true;
        }

        let has_picture_start = has_picture_start(packet.payload);
        let may_start = has_picture_start || is_too_short_to_tell(packet.payload);
        let goes_on = packet.lost == 0 && !may_start && self.has_seen_picture;
        self.has_seen_picture |= has_picture_start;
        self.has_false_timestamps |= goes_on && !has_same_time;
        if is_after_marker && goes_on {
            self.markers = Markers::False;
        } else if is_after_marker
            && packet.is_picture_open
            && packet.lost == 0
            && has_picture_start
            && self.markers == Markers::Untested
        {
            self.markers = Markers::Honest;
        }

        if self.has_false_timestamps {
            let has_ended = has_picture_start || is_after_marker && self.markers != Markers::False;
            self.gob_progress
                .continues_picture(packet, has_ended, believes_headers)
        } else {
            has_same_time && !has_picture_start
        }
    }
}

/// Tells by the GOBs and macroblocks on the two sides of a loss whether a picture ended in it.
#[derive(Debug, Default)]
struct GobProgress {
    /// The last known place in the picture.
    progress: Progress,
    /// The packets that are missing since `progress`.
    lost: u32,
    /// The packets of this picture so far, and about the fewest that one has had lately.
    packets: u32,
    fewest_packets: u32,
}

impl GobProgress {
    fn continues_picture(
        &mut self,
        packet: Packet,
        has_ended: bool,
        believes_headers: bool,
    ) -> bool {
        let Payload { data, range, state } = packet.payload;
        let mut codes = start_codes::find(data, range.clone())
            .into_iter()
            .peekable();
        let begins_with_code =
            (codes.peek()).is_some_and(|code| are_zeros(data, range.start..code.position));
        let stated = state.filter(|_| believes_headers && !begins_with_code);
        let mut places = (stated.map(|state| (state.gob, state.address)).into_iter())
            .chain(codes.map(|code| (code.gob, 0)));
        let first = places.next();

        self.lost = self.lost.saturating_add(packet.lost);
        self.packets = self.packets.saturating_add(packet.lost);
        // A packet that lies further on is in the same picture, unless the loss was long enough to
        // reach that place in the next one. That takes about a picture's packets, and at least the
        // last of one picture and the first of the next.
        let is_same_picture =
            |first: Progress| first > self.progress && self.lost < self.fewest_packets.max(2);
        // A packet that shows no place in the picture has nothing to decode either, so the next one
        // decides.
        let continues = !has_ended && (self.lost == 0 || first.is_none_or(is_same_picture));
        if !continues {
            if self.lost == 0 {
                let grown = self.fewest_packets.saturating_mul(2).max(2);
                self.fewest_packets = self.packets.min(grown);
            }
            (self.progress, self.lost, self.packets) = Default::default();
        }
        self.packets = self.packets.saturating_add(1);
        if let Some(last) = places.last().or(first) {
            (self.progress, self.lost) = (last, 0);
        }
        continues
    }
}

pub fn has_picture_start(payload: &Payload) -> bool {
    payload.begins_picture()
        || start_codes::find(payload.data, payload.range.clone())
            .iter()
            .any(|code| code.starts_picture())
}

/// Whether the payload is padding, or may be the beginning of a picture start code.
fn is_too_short_to_tell(Payload { data, range, .. }: &Payload) -> bool {
    /// The end of an unfinished start code: its 1 bit, and all but the last bit of its GOB number.
    const UNDECIDED_BITS: usize = 4;
    let tail = range.end.saturating_sub(UNDECIDED_BITS).max(range.start);
    are_zeros(data, range.start..tail) && field(data, tail, range.end - tail).count_ones() <= 1
}
