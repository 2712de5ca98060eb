//! Reads the macroblocks of a damaged picture that arrived, and finds out which ones were lost.
//!
//! Reading can start at a GOB start code, or at a packet whose payload header holds the decoder's
//! state (RFC 4587, section 3.2). A macroblock that is missing where no packet is missing was
//! skipped by the encoder, and does not count as lost.

use std::ops::Range;

use crate::h261::wire::Fault;
use crate::h261::wire::syntax::gob::{GobParser, GobState, MACROBLOCKS, Meaning};
use crate::h261::wire::syntax::picture::Picture;
use crate::h261::wire::syntax::picture_header::Format;

/// How often to try a packet's state after bits that did not parse. Each try may read all that
/// follows, so this keeps the work linear.
const MAX_RETRIES: usize = 32;

/// Where a packet starts in the bits that arrived.
#[derive(Debug, Clone, Copy)]
pub struct PacketStart {
    pub position: usize,
    pub state: Option<GobState>,
    pub follows_loss: bool,
}

/// What ends a run of unbroken bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RunEnd {
    Loss,
    Gob(u8),
    Picture,
}

/// A place from which macroblocks can be read, and how far the bits are unbroken.
#[derive(Debug)]
struct Run {
    range: Range<usize>,
    /// `None` at a GOB start code.
    state: Option<GobState>,
    /// Whether it lies within the run before it, and is needed only if that does not parse.
    is_retry: bool,
    end: RunEnd,
}

/// What is left of a damaged picture.
#[derive(Debug)]
pub struct Salvage {
    pub format: Format,
    /// The macroblocks that could be read, in the order of sending.
    pub macroblocks: Vec<Meaning>,
    /// Whether each macroblock of the format was lost, in the order of sending.
    is_lost: Vec<bool>,
    /// The states that packets gave after a loss. Each tells the vector of a lost macroblock.
    pub resumed: Vec<GobState>,
    /// How many macroblocks lie up to the last one that was read, and where its bits end.
    passed: usize,
    read_until: usize,
}

impl Salvage {
    /// `packets` are those that start within `picture`, and `end` is what follows the last.
    pub fn of(
        picture: &Picture,
        format: Format,
        packets: &[PacketStart],
        end: RunEnd,
    ) -> Result<Self, Fault> {
        let count = format.gobs().len() * usize::from(MACROBLOCKS);
        let mut salvage = Self {
            format,
            macroblocks: Vec::with_capacity(count),
            is_lost: vec![true; count],
            resumed: Vec::new(),
            passed: 0,
            read_until: 0,
        };
        let mut retries = 0;
        for run in runs(picture, packets, end) {
            if run.range.start < salvage.read_until || run.is_retry && retries == MAX_RETRIES {
                continue;
            }
            retries += usize::from(run.is_retry);
            match salvage.read(picture.data, &run) {
                Err(fault) if fault.exceeds_limit() => return Err(fault),
                // The macroblocks up to the fault are kept.
                _ => {}
            }
        }
        Ok(salvage)
    }

    /// Whether all macroblocks are either intra or lost.
    pub fn may_be_intra(&self) -> bool {
        let intra = (self.macroblocks.iter()).filter(|block| block.kind.is_intra());
        intra.count() == self.is_lost.iter().filter(|is_lost| !**is_lost).count()
    }

    /// The GOB and address of each lost macroblock.
    pub fn lost(&self) -> impl Iterator<Item = GobState> {
        let all = GobState::all_of(self.format).zip(&self.is_lost);
        all.filter_map(|(state, is_lost)| is_lost.then_some(state))
    }

    /// Reads the macroblocks of `run`, and marks them and those that the sender skipped as not
    /// lost.
    fn read(&mut self, data: &[u8], run: &Run) -> Result<(), Fault> {
        let mut parser = match (run.state, run.end) {
            (None, _) => GobParser::at_header(data, run.range.clone())?,
            // A state is wrong if it leads into the start code of a GOB that is not a later one.
            (Some(state), RunEnd::Gob(next)) if next <= state.gob => return Err(Fault::GobOrder),
            (Some(state), _) => GobParser::resume(data, run.range.clone(), state),
        };
        let start = (parser.state.passed(self.format))
            .filter(|start| *start >= self.passed)
            .ok_or(Fault::GobOrder)?;
        let before_gob = start - usize::from(parser.state.address);
        let (earlier, mut forbidden) = (self.macroblocks.len(), Vec::new());
        let mut last_end = None;
        let fault = loop {
            match parser.next_checked() {
                Ok(Some(block)) if block.is_forbidden => forbidden.push(parser.state.address),
                Ok(Some(block)) => self.macroblocks.push(Meaning {
                    follows_directly: last_end.replace(parser.position) == Some(block.start),
                    ..parser.meaning_of(block)
                }),
                end => break end.err(),
            }
        };
        // A payload header's state is also wrong if it leads to an address or a vector out of range.
        if run.state.is_some() && fault == Some(Fault::Range) {
            self.macroblocks.truncate(earlier);
            return Err(Fault::Range);
        }

        self.read_until = parser.position;
        let known_until = before_gob + usize::from(parser.state.address);
        if known_until > start {
            self.resumed.extend(run.state);
            self.passed = known_until;
        }
        self.is_lost[start..known_until].fill(false);
        for address in forbidden {
            self.is_lost[before_gob + usize::from(address) - 1] = true;
        }
        fault.map_or(Ok(()), Err)?;

        // A state with no macroblock after it may be on a packet that begins with a start code,
        // and means nothing there.
        if run.state.is_none() || known_until > start {
            let skipped_until = match run.end {
                RunEnd::Loss => None,
                RunEnd::Gob(gob) => GobState::at_start_of(gob).passed(self.format),
                RunEnd::Picture => Some(self.is_lost.len()),
            };
            let end = skipped_until.unwrap_or(0).max(known_until);
            self.is_lost[known_until..end].fill(false);
        }
        Ok(())
    }
}

/// Every place in `picture` from which reading can start, in order.
fn runs(picture: &Picture, packets: &[PacketStart], mut end: RunEnd) -> Vec<Run> {
    enum Place {
        Packet(PacketStart),
        Gob(u8),
    }
    let packets = (packets.iter()).map(|packet| (packet.position, Place::Packet(*packet)));
    let gobs = (picture.gobs.iter()).map(|code| (code.position, Place::Gob(code.gob)));
    let mut places: Vec<_> = packets.chain(gobs).collect();
    places.sort_by_key(|(position, _)| *position);

    // Going backwards, each start code and each loss ends what comes before it. A packet that
    // begins with a start code so gets no run of its own, whatever its header says.
    let mut until = picture.range.end;
    let mut runs = Vec::new();
    for (position, place) in places.into_iter().rev() {
        let run = |state: Option<GobState>, is_retry: bool| Run {
            range: position..until,
            state,
            is_retry,
            end,
        };
        match place {
            Place::Gob(gob) => {
                runs.push(run(None, false));
                (until, end) = (position, RunEnd::Gob(gob));
            }
            Place::Packet(packet) => {
                if packet.state.is_some() && position < until {
                    runs.push(run(packet.state, !packet.follows_loss));
                }
                if packet.follows_loss {
                    (until, end) = (position, RunEnd::Loss);
                }
            }
        }
    }
    runs.reverse();
    runs
}
