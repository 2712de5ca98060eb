//! Finds where the packets of a picture end (RFC 4587, section 3.2).
//!
//! For speed, whole GOBs are located by their start codes and not parsed. A GOB in which a packet
//! ends is parsed up to that point. The last GOB is parsed too, to tell the picture's last bit from
//! the padding after it.

use crate::h261::wire::Fault;
use crate::h261::wire::syntax::bits::are_zeros;
use crate::h261::wire::syntax::gob::{GobParser, GobState};
use crate::h261::wire::syntax::picture::Picture;

/// A place between two packets.
#[derive(Debug, Clone, Copy)]
pub struct Cut {
    pub position: usize,
    /// `None` at a start code, and within data that does not parse.
    pub state: Option<GobState>,
    pub is_last: bool,
}

impl Cut {
    pub fn before(picture: &Picture) -> Self {
        Self::without_state(picture.range.start, false)
    }

    fn without_state(position: usize, is_last: bool) -> Self {
        Self {
            position,
            state: None,
            is_last,
        }
    }
}

/// Goes through the places in one GOB where a packet may end.
///
/// Those are its end, and between two of its macroblocks. A packet may not start right after the
/// GOB header, or in stuffing that ends the GOB, since the payload header's MBAP can express
/// neither address 0 nor 33.
struct GobWalk<'a> {
    /// It stays one macroblock ahead of the last cut, because a cut is allowed only if a macroblock
    /// follows it.
    parser: GobParser<'a>,
    /// The start of the next GOB, if the picture has one.
    next_gob: Option<usize>,
    /// The sizes of the macroblocks before and after the last cut.
    bits_before: usize,
    bits_after: usize,
}

impl<'a> GobWalk<'a> {
    fn new(picture: &Picture<'a>, index: usize) -> Result<Self, Fault> {
        Ok(Self {
            parser: picture.parse_gob(index)?,
            next_gob: picture.gobs.get(index + 1).map(|code| code.position),
            bits_before: 0,
            bits_after: 0,
        })
    }

    /// The next cut. The one at the end of the GOB has no state.
    #[inline(always)]
    fn next_cut(&mut self) -> Result<Cut, Fault> {
        loop {
            let (position, state) = (self.parser.position, self.parser.state);
            self.bits_before = self.bits_after;
            let Some(macroblock) = self.parser.next()? else {
                let end = self.next_gob.unwrap_or(self.parser.position);
                return Ok(Cut::without_state(end, self.next_gob.is_none()));
            };
            self.bits_after = self.parser.position - macroblock.start;
            if state.address > 0 {
                return Ok(Cut {
                    position,
                    state: Some(state),
                    is_last: false,
                });
            }
        }
    }
}

/// Finds the cuts of one picture, from first to last.
pub struct Cutter<'a> {
    picture: &'a Picture<'a>,
    /// The first reason why the picture could not be cut at macroblocks everywhere.
    pub fault: Option<Fault>,
    /// Whether stuffing or spare bytes made a packet too large.
    pub has_costly_filler: bool,
    /// The walk through the GOB in which the last packet ended, to go on from there.
    walk: Option<GobWalk<'a>>,
}

impl<'a> Cutter<'a> {
    pub fn new(picture: &'a Picture<'a>) -> Self {
        Self {
            picture,
            fault: picture.check_outline().err(),
            has_costly_filler: false,
            walk: None,
        }
    }

    /// The last place after `from` and up to `limit` where a packet may end. If there is none, the
    /// first place beyond `limit`.
    pub fn next_cut(&mut self, from: Cut, limit: usize) -> Cut {
        let picture = self.picture;
        let mut reached = picture.gobs.partition_point(|gob| gob.position <= limit);
        if picture.header.is_ok() && self.fault.is_none() {
            reached = reached.max(picture.gobs.len().min(1));
        }
        // The cut to fall back on where the data does not parse: at `limit`, whatever lies there.
        let blind = Cut::without_state(limit.min(picture.range.end), limit >= picture.range.end);
        let Some(index) = reached.checked_sub(1) else {
            return blind;
        };
        // The picture header stays with the first GOB: some receivers drop a packet without one.
        let gob_start = picture.gobs[index].position;
        let at_start_code = (gob_start > from.position && (index > 0 || picture.header.is_err()))
            .then_some(Cut::without_state(gob_start, false));

        let mut best = at_start_code;
        match self.cut_in_gob(index, from, limit, &mut best) {
            Ok(cut) => cut,
            Err(fault) => {
                self.note(fault);
                let parsed = at_start_code.or(best).filter(|_| !blind.is_last);
                parsed.unwrap_or(blind)
            }
        }
    }

    /// Moves `best` on through the GOB at `index`, for as long as the cuts are within `limit`.
    fn cut_in_gob(
        &mut self,
        index: usize,
        from: Cut,
        limit: usize,
        best: &mut Option<Cut>,
    ) -> Result<Cut, Fault> {
        let mut walk = if from.position <= self.picture.gobs[index].position {
            GobWalk::new(self.picture, index)?
        } else {
            // After a blind cut, nothing tells where in the GOB a macroblock starts.
            from.state.and(self.walk.take()).ok_or(Fault::Syntax)?
        };
        let cut = self.walk_until(&mut walk, from, limit, best);
        self.walk = Some(walk);
        cut
    }

    #[inline(always)]
    fn walk_until(
        &mut self,
        walk: &mut GobWalk,
        from: Cut,
        limit: usize,
        best: &mut Option<Cut>,
    ) -> Result<Cut, Fault> {
        loop {
            if let Some(best) = best.filter(|_| walk.parser.position > limit) {
                return Ok(best);
            }
            let cut = walk.next_cut()?;
            if cut.position > limit {
                return Ok(best.unwrap_or_else(|| {
                    self.note_overlong(from, cut, limit, walk.bits_before);
                    cut
                }));
            }
            if cut.state.is_none() {
                return Ok(cut);
            }
            *best = Some(cut);
        }
    }

    /// Called when even a packet of one macroblock is too large. Notes whether filler (stuffing and
    /// spare bytes) is to blame: it is more than the excess, or would fill a packet by itself.
    fn note_overlong(&mut self, from: Cut, to: Cut, limit: usize, macroblock_bits: usize) {
        /// A picture header and a GOB header.
        const HEADER_BITS: usize = 32 + 26;
        let headers = if from.state.is_none() { HEADER_BITS } else { 0 };
        let filler = (to.position - from.position).saturating_sub(headers + macroblock_bits);
        self.has_costly_filler |= filler >= (to.position - limit).min(limit - from.position);
    }

    /// Keeps the first fault, unless a later one is past a limit and so drops the picture.
    fn note(&mut self, fault: Fault) {
        if (self.fault).is_none_or(|first| fault.exceeds_limit() && !first.exceeds_limit()) {
            self.fault = Some(fault);
        }
    }

    /// Where stuffing can be put in the packet between two cuts: after its last macroblock or GOB
    /// header, in place of any padding. `None` if the packet ends in data that does not parse.
    pub fn end_of_macroblocks(&self, from: Cut, to: Cut) -> Option<usize> {
        if to.state.is_some() {
            return Some(to.position);
        }
        let picture = self.picture;
        let reached = (picture.gobs).partition_point(|gob| gob.position < to.position);
        let gob = picture.gob_range(reached.checked_sub(1)?);
        let mut parser = if from.position <= gob.start {
            GobParser::at_header(picture.data, gob).ok()?
        } else {
            GobParser::resume(picture.data, from.position..gob.end, from.state?)
        };
        parser.pass_to_end().ok()?;
        // After a spare byte of zeros, the zeros that stuffing starts with would make a start code.
        Some(parser.position)
            .filter(|end| *end <= to.position && !are_zeros(picture.data, end - 8..*end))
    }
}
