//! Remembers the last picture header, and derives from it the header of a picture that lost its own.

use crate::h261::wire::PICTURE_TICKS;
use crate::h261::wire::repair::salvage::PacketStart;
use crate::h261::wire::syntax::picture::Picture;
use crate::h261::wire::syntax::picture_header::{Format, PictureHeader};

#[derive(Debug, Default)]
pub struct History {
    /// The last picture's header and RTP time.
    last: Option<(PictureHeader, u32)>,
    /// Whether the last two pictures had the same TR. vic and H323Plus always send TR 0. A guess
    /// that moved on would read as a leap back to it.
    tr_stands_still: bool,
    /// Whether the last undamaged picture lacked GOBs. Missing ones then say nothing of the size.
    pub leaves_gobs_out: bool,
}

/// What is left of a picture without a header.
pub struct Remains<'a> {
    pub picture: &'a Picture<'a>,
    pub packets: &'a [PacketStart],
    /// Whether the packets' states have been found true for this sender.
    pub has_true_states: bool,
    pub has_last_packet: bool,
}

impl History {
    pub fn note(&mut self, header: PictureHeader, timestamp: u32) {
        self.tr_stands_still = self.last.is_some_and(|(last, _)| header.has_tr_of(last));
        self.last = Some((header, timestamp));
    }

    /// Whether a decoder has an earlier picture of this size to copy from.
    pub fn has_reference(&self, format: Format) -> bool {
        self.last.is_some_and(|(last, _)| last.format() == format)
    }

    pub fn guess_header(&self, remains: &Remains, timestamp: u32) -> PictureHeader {
        let last = self.last.map(|(header, _)| header);
        let elapsed = (self.last).map_or(0, |(_, then)| timestamp.wrapping_sub(then));
        let steps = (elapsed.saturating_add(PICTURE_TICKS / 2) / PICTURE_TICKS).max(1);
        let steps = if self.tr_stands_still { 0 } else { steps };
        PictureHeader::guess(self.guess_format(remains), last, steps)
    }

    /// The headers of `count` pictures, spread between the last one and `next`. They are fewer if
    /// TR has no room for that many, and none at a change of size.
    pub fn headers_before(&self, next: PictureHeader, count: u32) -> Vec<PictureHeader> {
        let Some((last, _)) = self.last.filter(|_| self.has_reference(next.format())) else {
            return Vec::new();
        };
        let (steps, count) = match next.steps_since(last) {
            _ if next.has_tr_of(last) => (0, count),
            steps => (steps, count.min(steps - 1)),
        };
        let header =
            |number| PictureHeader::guess(last.format(), Some(last), steps * number / (count + 1));
        (1..=count).map(header).collect()
    }

    /// The last known format, unless the GOB numbers speak against it.
    fn guess_format(&self, remains: &Remains) -> Format {
        let last = self.last.map(|(header, _)| header.format());
        let believes_states = last.is_none() || remains.has_true_states;
        // Each place that has a GOB number or follows a loss, in the order of the bits.
        let of_packets = remains.packets.iter().map(|packet| {
            let gob = (packet.state.filter(|_| believes_states)).map(|state| state.gob);
            (packet.position, gob, packet.follows_loss)
        });
        let of_codes =
            (remains.picture.gobs.iter()).map(|code| (code.position, Some(code.gob), false));
        let mut places: Vec<_> = of_packets.chain(of_codes).collect();
        places.sort_by_key(|(position, ..)| *position);

        let (mut current, mut looks_like_qcif) = (None, false);
        for (_, gob, follows_loss) in places {
            current.take_if(|_| follows_loss);
            let Some(gob) = gob else { continue };
            if Format::Cif.gobs().contains(&gob) && !Format::Qcif.gobs().contains(&gob) {
                return Format::Cif;
            }
            // Only in QCIF does 3 follow 1, and 5 follow 3.
            looks_like_qcif |= current
                .replace(gob)
                .is_some_and(|earlier| gob == earlier + 2);
        }
        looks_like_qcif |=
            remains.has_last_packet && current.is_some_and(|gob| Format::Qcif.may_end_with(gob));
        last.filter(|_| !looks_like_qcif || self.leaves_gobs_out)
            .unwrap_or(Format::Qcif)
    }
}
