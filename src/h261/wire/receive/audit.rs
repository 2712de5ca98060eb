//! Finds out whether a sender's payload headers tell the truth.
//!
//! The state in a header (RFC 4587, section 4.1) matters only after a loss, when nothing can
//! confirm it. Where no packet is missing, parsing from the GOB's start shows what it should be.
//! Senders get it wrong: vic's hardware framer numbers the GOBs of QCIF 1, 2 and 3, and old vic
//! swaps GOBN and MBAP. Believing them would put macroblocks in the wrong place.

use crate::h261::wire::repair::salvage::PacketStart;
use crate::h261::wire::syntax::gob::{GobParser, GobState};
use crate::h261::wire::syntax::start_codes::StartCode;

/// Headers are checked at a growing interval. It starts at one, and grows by one for every this
/// many headers.
const HEADERS_PER_STEP: u64 = 5;
/// The longest interval between checks. It is a prime, so that the sample is not always the same
/// packet of a picture.
const MAX_INTERVAL: u64 = 251;

#[derive(Debug, Default)]
pub struct Audit {
    /// How many headers have had a state, and the number of the next to check.
    headers: u64,
    next_sample: u64,
    is_failed: bool,
}

impl Audit {
    pub fn believes_headers(&self) -> bool {
        !self.is_failed
    }

    /// Checks a sample of `packets`, or all of them if the picture `needs_repair`. Returns the
    /// first false state. The sender is then not checked again.
    pub fn check(
        &mut self,
        data: &[u8],
        codes: &[StartCode],
        packets: &[PacketStart],
        needs_repair: bool,
    ) -> Option<GobState> {
        if self.is_failed {
            return None;
        }
        let mut unbroken_from = 0;
        // The parser that is under way, and the index of its GOB's start code.
        let mut reading: Option<(usize, Option<GobParser>)> = None;
        for packet in packets {
            if packet.follows_loss {
                unbroken_from = packet.position;
            }
            let Some(stated) = packet.state.filter(|_| self.is_sampled() || needs_repair) else {
                continue;
            };
            let reached = codes.partition_point(|code| code.position <= packet.position);
            let Some(index) = reached.checked_sub(1).filter(|index| {
                let code = codes[*index];
                !code.starts_picture() && (unbroken_from..packet.position).contains(&code.position)
            }) else {
                continue;
            };
            reading.take_if(|(earlier, _)| *earlier != index);
            let (_, parser) = reading.get_or_insert_with(|| {
                let end = codes
                    .get(reached)
                    .map_or(8 * data.len(), |next| next.position);
                (
                    index,
                    GobParser::at_header(data, codes[index].position..end).ok(),
                )
            });
            match parser
                .as_mut()
                .and_then(|parser| is_true(stated, parser, packet.position))
            {
                Some(true) => {}
                Some(false) => {
                    self.is_failed = true;
                    return Some(stated);
                }
                // Bits that do not parse say nothing about a header, and are not read again.
                None => *parser = None,
            }
        }
        None
    }

    fn is_sampled(&mut self) -> bool {
        let is_due = self.headers == self.next_sample;
        if is_due {
            self.next_sample += MAX_INTERVAL.min(1 + self.headers / HEADERS_PER_STEP);
        }
        self.headers += 1;
        is_due
    }
}

/// Whether `stated` is the state that `parser` has when it has read up to `position`, where the
/// packet starts. `None` if no macroblock can be read there.
fn is_true(stated: GobState, parser: &mut GobParser, position: usize) -> Option<bool> {
    let mut before = parser.clone();
    let mut start = 0;
    while parser.position < position {
        before = parser.clone();
        start = parser.next().ok()??.start;
    }
    if parser.position > position {
        if start < position {
            return Some(false);
        }
        // The packet starts in the stuffing before that macroblock.
        *parser = before;
    }
    let actual = parser.state;
    if stated == actual {
        return Some(true);
    }
    let mut ahead = parser.clone();
    ahead.next().ok()??;
    // A sender may state the predictor instead, which is zero after a gap or the end of a row.
    let vector = actual.predictor(ahead.state.address);
    Some(stated == GobState { vector, ..actual })
}
