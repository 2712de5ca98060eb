//! Checks whether a sender's payload headers are correct, and finds the losses that they reveal.
//!
//! A payload header holds the decoder's state at the start of its packet (RFC 4587, section 4.1).
//! That state is needed only after a loss, when it cannot be checked. So it is checked where no
//! packet is missing, by parsing from the start of the GOB. Some senders get it wrong: vic's
//! hardware framer numbers the GOBs of QCIF 1, 2 and 3, and old vic swaps GOBN and MBAP. Using
//! their headers would put macroblocks in the wrong place.
//!
//! A state that lies well ahead of the bits before it is not the sender's fault. It shows that a
//! packet was lost, and that a relay has renumbered the others.

use crate::h261::wire::repair::salvage::PacketStart;
use crate::h261::wire::syntax::gob::{GobParser, GobState};
use crate::h261::wire::syntax::picture::Picture;

/// Headers are sampled at a growing interval. It starts at one, and grows by one for every this
/// many headers.
const HEADERS_PER_STEP: u64 = 5;
/// The longest interval between samples. It is a prime, so that the sample is not always the same
/// packet of a picture.
const MAX_INTERVAL: u64 = 251;
/// A sample waits for a header that takes no more parsing than this, to keep clean streams cheap.
const MAX_SAMPLE_BITS: usize = 800;
/// Once a picture has been damaged, all headers are checked until this many have proved true.
const ENOUGH_TRUE_HEADERS: u64 = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Finding {
    True,
    False,
    /// The state is in a GOB whose start code is missing.
    InMissingGob,
    /// The state is some macroblocks further on in the same GOB.
    Ahead,
}

#[derive(Debug, Default)]
pub struct Audit {
    /// How many headers have had a state, and the number of the next to sample.
    headers: u64,
    next_sample: u64,
    true_headers: u64,
    has_seen_damage: bool,
    is_failed: bool,
}

impl Audit {
    pub fn believes_headers(&self) -> bool {
        !self.is_failed
    }

    pub fn has_confirmed_headers(&self) -> bool {
        !self.is_failed && self.true_headers > 0
    }

    /// Checks a sample of the `packets` that start in `picture`, or all of them if it `is_damaged`.
    /// Marks those that reveal a loss, and returns how many they are, or else the first false state.
    /// The sender is then not checked again, and the states of its packets are removed.
    pub fn check(
        &mut self,
        picture: &Picture,
        packets: &mut [PacketStart],
        is_damaged: bool,
    ) -> Result<usize, GobState> {
        self.has_seen_damage |= is_damaged;
        let losses = if self.is_failed {
            Ok(Vec::new())
        } else {
            self.find_losses(picture, packets, is_damaged)
        };
        self.is_failed |= losses.is_err();
        if self.is_failed {
            packets.iter_mut().for_each(|packet| packet.state = None);
        }
        let losses = losses?;
        (losses.iter()).for_each(|index| packets[*index].follows_loss = true);
        Ok(losses.len())
    }

    /// The indices of the packets whose states reveal a loss, or else the first false state.
    fn find_losses(
        &mut self,
        picture: &Picture,
        packets: &[PacketStart],
        is_damaged: bool,
    ) -> Result<Vec<usize>, GobState> {
        let (mut losses, mut ahead, mut unbroken_from) = (Vec::new(), None, 0);
        // The parser that is under way, and the index of its GOB.
        let mut reading: Option<(usize, Option<GobParser>)> = None;
        for (index, packet) in packets.iter().enumerate() {
            if packet.follows_loss {
                unbroken_from = packet.position;
            }
            let Some(stated) = packet.state else { continue };
            self.headers += 1;
            let reached = (picture.gobs).partition_point(|code| code.position <= packet.position);
            let Some(gob) = reached.checked_sub(1).filter(|gob| {
                (unbroken_from..packet.position).contains(&picture.gobs[*gob].position)
            }) else {
                continue;
            };
            reading.take_if(|(earlier, _)| *earlier != gob);
            let parsed = reading.as_ref().and_then(|(_, parser)| parser.as_ref());
            let from = parsed.map_or(picture.gobs[gob].position, |parser| parser.position);
            let is_suspect =
                is_damaged || !losses.is_empty() || stated.gob != picture.gobs[gob].gob;
            if !is_suspect && !self.takes_sample(packet.position.saturating_sub(from)) {
                continue;
            }

            let (_, parser) = reading.get_or_insert_with(|| (gob, picture.parse_gob(gob).ok()));
            let finding = (parser.as_mut())
                .and_then(|parser| examine(stated, packet.position, parser, picture, gob));
            match finding {
                Some(Finding::True) => self.true_headers += 1,
                Some(Finding::False) => return Err(stated),
                Some(leap) => {
                    ahead = ahead.or((leap == Finding::Ahead).then_some(stated));
                    losses.push(index);
                    unbroken_from = packet.position;
                }
                // Bits that do not parse say nothing about a header, and are not read again.
                None => *parser = None,
            }
        }
        // Only the payload header shows a jump within a GOB. So it counts as a loss only if other
        // headers of this sender have proved correct.
        ahead
            .filter(|_| self.true_headers == 0)
            .map_or(Ok(losses), Err)
    }

    /// Whether to check the current header, which takes parsing `bits`.
    fn takes_sample(&mut self, bits: usize) -> bool {
        let is_due = self.headers > self.next_sample && bits <= MAX_SAMPLE_BITS;
        if is_due {
            self.next_sample =
                self.headers + (self.headers / HEADERS_PER_STEP).min(MAX_INTERVAL - 1);
        }
        is_due || self.has_seen_damage && self.true_headers < ENOUGH_TRUE_HEADERS
    }
}

/// Compares `stated` with the state that `parser` has when it has read up to `position`, where the
/// packet starts. `None` if no macroblock can be read there. `gob` is the index of the parser's GOB.
fn examine(
    stated: GobState,
    position: usize,
    parser: &mut GobParser,
    picture: &Picture,
    gob: usize,
) -> Option<Finding> {
    let mut before = parser.clone();
    let mut start = 0;
    while parser.position < position {
        before = parser.clone();
        start = parser.next().ok()??.start;
    }
    if parser.position > position {
        if start < position {
            return Some(Finding::False);
        }
        // The packet starts in the stuffing before that macroblock.
        *parser = before;
    }
    let actual = parser.state;
    if stated == actual {
        return Some(Finding::True);
    }
    let mut further = parser.clone();
    let next_address = further.next().ok().flatten().map(|_| further.state.address);

    let leap = if stated.gob == actual.gob {
        // A sender that is off by one, or states the packet's own first address, falls short of this.
        (stated.address > next_address.unwrap_or(actual.address)).then_some(Finding::Ahead)
    } else {
        let is_missing = stated.gob > actual.gob
            && (picture.gobs.get(gob + 1)).is_none_or(|next| next.gob > stated.gob)
            && (picture.header)
                .is_ok_and(|(header, _)| header.format().gobs().contains(&stated.gob));
        is_missing.then_some(Finding::InMissingGob)
    };
    let mut resumed = GobParser::resume(picture.data, position..picture.gob_range(gob).end, stated);
    if leap.is_some() && matches!(resumed.next(), Ok(Some(_))) {
        return leap;
    }
    // A sender may state the predictor instead, which is zero after a gap or the end of a row.
    let vector = actual.predictor(next_address?);
    Some(if stated == (GobState { vector, ..actual }) {
        Finding::True
    } else {
        Finding::False
    })
}
