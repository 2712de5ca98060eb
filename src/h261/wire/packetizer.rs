//! Cuts a picture into packets at macroblock boundaries (RFC 4587, section 3.2).
//!
//! Whole GOBs are placed by their start codes. Only a GOB in which a packet ends is parsed, and
//! only that far, and the last GOB, to tell the picture's last bit from its padding.

use std::ops::Range;

use super::bits::{self, BitString};
use super::gob::{GobParser, GobState};
use super::header::{self, HEADER_SIZE};
use super::picture::Picture;
use super::{Fault, start_codes};

/// The part of a picture that goes in one packet.
#[derive(Debug, Clone)]
pub struct Fragment {
    range: Range<usize>,
    sbit: usize,
    state: Option<GobState>,
}

impl Fragment {
    pub fn payload_size(&self) -> usize {
        HEADER_SIZE + (self.sbit + self.range.len()).div_ceil(8)
    }

    /// The SBIT of a packet that goes on from this one.
    pub fn next_sbit(&self) -> usize {
        (self.sbit + self.range.len()) % 8
    }

    pub fn write(&self, data: &[u8], payload: &mut [u8]) {
        let (header, rest) = payload.split_at_mut(HEADER_SIZE);
        header.copy_from_slice(&header::write(
            self.sbit,
            (8 - self.next_sbit()) % 8,
            self.state,
        ));
        bits::copy(data, self.range.clone(), self.sbit, rest);
    }
}

#[derive(Debug, Default)]
pub struct Packets {
    pub fragments: Vec<Fragment>,
    /// What the fragments are parts of, if not of the picture's own data.
    pub rewritten: Option<Vec<u8>>,
    /// The first reason why the picture could not be cut at macroblocks everywhere.
    pub fault: Option<Fault>,
}

impl Packets {
    /// Cuts `picture` into payloads of at most `room` bytes, unless a macroblock needs more.
    pub fn cut(&mut self, picture: &Picture, sbit: usize, room: usize) {
        let capacity = 8 * room.saturating_sub(HEADER_SIZE).max(1);
        self.rewritten = None;
        if self.cut_as_it_is(picture, sbit, capacity)
            && self.fault.is_none()
            && let Ok(lean) = without_filler(picture)
        {
            let codes: Vec<_> = start_codes::find(lean.bytes(), 0..lean.length()).collect();
            for picture in Picture::all(lean.bytes(), lean.length(), &codes).take(1) {
                self.cut_as_it_is(&picture, sbit, capacity);
                self.rewritten = Some(lean.bytes().to_vec());
            }
        }
    }

    /// Returns whether stuffing or spare bytes made a packet too large.
    fn cut_as_it_is(&mut self, picture: &Picture, mut sbit: usize, capacity: usize) -> bool {
        let mut cutter = Cutter {
            picture,
            fault: picture.check_outline().err(),
            has_costly_filler: false,
            read_ahead: None,
        };
        self.fragments.clear();
        let mut from = Cut {
            position: picture.range.start,
            state: None,
            is_last: false,
        };
        while !from.is_last {
            let to = cutter.next_cut(from, from.position + capacity - sbit);
            let fragment = Fragment {
                range: from.position..to.position,
                sbit,
                state: from.state,
            };
            (from, sbit) = (to, fragment.next_sbit());
            self.fragments.push(fragment);
        }
        self.fault = cutter.fault;
        cutter.has_costly_filler
    }
}

#[derive(Debug, Clone, Copy)]
struct Cut {
    position: usize,
    /// `None` at a start code, and within data that does not parse.
    state: Option<GobState>,
    is_last: bool,
}

struct Cutter<'a> {
    picture: &'a Picture<'a>,
    fault: Option<Fault>,
    has_costly_filler: bool,
    /// The cut before the macroblock that did not fit, where that macroblock starts, and the parser after it.
    read_ahead: Option<(usize, usize, GobParser<'a>)>,
}

impl Cutter<'_> {
    /// The last place after `from` where a packet may end, up to `limit` if there is one.
    fn next_cut(&mut self, from: Cut, limit: usize) -> Cut {
        let picture = self.picture;
        let mut reached = picture.gobs.partition_point(|gob| gob.position <= limit);
        if picture.header.is_ok() && self.fault.is_none() {
            reached = reached.max(picture.gobs.len().min(1));
        }
        let Some(index) = reached.checked_sub(1) else {
            return self.blind_cut(limit);
        };
        // The picture header stays with the first GOB: some receivers drop a packet without one.
        let gob_start = picture.gobs[index].position;
        let at_start_code = (gob_start > from.position && (index > 0 || picture.header.is_err()))
            .then_some(Cut {
                position: gob_start,
                state: None,
                is_last: false,
            });

        self.cut_in_gob(index, from, limit, at_start_code)
            .unwrap_or_else(|(fault, between_macroblocks)| {
                self.fault = self
                    .fault
                    .filter(|first| !fault.exceeds_limit() || first.exceeds_limit())
                    .or(Some(fault));
                let blind = self.blind_cut(limit);
                if blind.is_last {
                    blind
                } else {
                    at_start_code.or(between_macroblocks).unwrap_or(blind)
                }
            })
    }

    /// With a fault comes the last good cut before it.
    fn cut_in_gob(
        &mut self,
        index: usize,
        from: Cut,
        limit: usize,
        mut best: Option<Cut>,
    ) -> Result<Cut, (Fault, Option<Cut>)> {
        let (data, range) = (self.picture.data, self.picture.gob_range(index));
        let mut last_macroblock = 0..0;
        let mut parser = match (from.state, self.read_ahead.take()) {
            _ if from.position <= range.start => {
                GobParser::at_header(data, range.clone()).map_err(|fault| (fault, None))?
            }
            (_, Some((cut, start, parser))) if cut == from.position => {
                last_macroblock = start..parser.position;
                parser
            }
            (Some(state), _) => GobParser::resume(data, from.position..range.end, state),
            (None, _) => return Err((Fault::Syntax, None)),
        };
        // A packet may end only where a macroblock of the same GOB follows: not after the GOB
        // header, and not before stuffing that ends the GOB, since MBAP cannot say 33.
        let overlong = loop {
            let here = Cut {
                position: parser.position,
                state: Some(parser.state),
                is_last: false,
            };
            let may_cut = parser.state.address > 0 && here.position > from.position;
            if here.position > limit
                && let Some(best) = best
            {
                self.read_ahead = best
                    .state
                    .map(|_| (best.position, last_macroblock.start, parser));
                return Ok(best);
            }
            match parser.next().map_err(|fault| (fault, best))? {
                Some(_) if may_cut && here.position > limit => break here,
                Some(macroblock) => {
                    last_macroblock = macroblock.start..parser.position;
                    if may_cut {
                        best = Some(here);
                    }
                }
                None => {
                    let is_last = index + 1 == self.picture.gobs.len();
                    let end = Cut {
                        position: if is_last { parser.position } else { range.end },
                        state: None,
                        is_last,
                    };
                    match best {
                        _ if end.position <= limit => return Ok(end),
                        Some(best) => return Ok(best),
                        None => break end,
                    }
                }
            }
        };

        /// A picture header and a GOB header.
        const HEADER_BITS: usize = 32 + 26;
        let headers = if from.state.is_none() { HEADER_BITS } else { 0 };
        let filler =
            (overlong.position - from.position).saturating_sub(headers + last_macroblock.len());
        self.has_costly_filler |= filler >= (overlong.position - limit).min(limit - from.position);
        Ok(overlong)
    }

    fn blind_cut(&self, limit: usize) -> Cut {
        let end = self.picture.range.end;
        Cut {
            position: limit.min(end),
            state: None,
            is_last: limit >= end,
        }
    }
}

/// The same picture without stuffing, spare bytes or padding.
fn without_filler(picture: &Picture) -> Result<BitString, Fault> {
    let mut bits = BitString::default();
    picture.header?.0.write(&mut bits);
    for index in 0..picture.gobs.len() {
        let mut parser = GobParser::at_header(picture.data, picture.gob_range(index))?;
        GobState::write_header(parser.state.gob, parser.state.quantizer, &mut bits);
        while let Some(macroblock) = parser.next()? {
            bits.append(picture.data, macroblock.start..parser.position);
        }
    }
    Ok(bits)
}
