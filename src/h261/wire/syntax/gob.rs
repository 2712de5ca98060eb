//! Reads and writes the group of blocks (GOB) and macroblock layers of H.261 (its sections 4.2.2
//! and 4.2.3).

use std::ops::Range;

use super::bits::{BitString, are_zeros, field, window};
use super::codes::{self, BLOCKS, Decoded, MacroblockType, START_CODE_BITS, STUFFING};
use super::picture_header::{Format, skip_spare};
use super::{blocks, coefficients};
use crate::h261::wire::{Fault, MAX_STUFFING};

/// The macroblocks in a GOB.
pub const MACROBLOCKS: u8 = 33;
pub const MACROBLOCKS_PER_ROW: u8 = 11;
const QUANTIZER_BITS: usize = 5;
/// A vector component that five bits can hold but H.261 forbids: vectors reach only 15 either way.
pub const FORBIDDEN_COMPONENT: i8 = -16;

/// What a decoder knows between two macroblocks (RFC 4587, section 3.2).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct GobState {
    pub gob: u8,
    /// The address of the last macroblock, or 0 before the first.
    pub address: u8,
    pub quantizer: u8,
    /// The motion vector of the last macroblock, or zeros if it had none.
    pub vector: [i8; 2],
}

impl GobState {
    pub fn at_start_of(gob: u8) -> Self {
        Self {
            gob,
            ..Self::default()
        }
    }

    /// The GOB and address of each macroblock, in the order of sending.
    pub fn all_of(format: Format) -> impl Iterator<Item = Self> {
        format.gobs().iter().flat_map(|gob| {
            (1..MACROBLOCKS + 1).map(|address| Self {
                address,
                ..Self::at_start_of(*gob)
            })
        })
    }

    /// How many macroblocks of a picture lie before the next. `None` if `format` has no such GOB.
    pub fn passed(&self, format: Format) -> Option<usize> {
        let gobs = format.gobs().iter().position(|gob| *gob == self.gob)?;
        Some(gobs * usize::from(MACROBLOCKS) + usize::from(self.address))
    }

    /// What the vector of the macroblock at `address` is coded against.
    #[inline(always)]
    pub fn predictor(&self, address: u8) -> [i8; 2] {
        let is_neighbour =
            address == self.address + 1 && !self.address.is_multiple_of(MACROBLOCKS_PER_ROW);
        if is_neighbour { self.vector } else { [0; 2] }
    }

    /// Writes a GOB header, and returns the state after it.
    pub fn write_header(gob: u8, quantizer: u8, bits: &mut BitString) -> Self {
        bits.put(codes::start_code(gob), START_CODE_BITS);
        bits.put(quantizer.into(), QUANTIZER_BITS);
        bits.put(0, 1);
        Self {
            gob,
            quantizer,
            ..Self::default()
        }
    }

    /// Codes `macroblock`, whose body lies in `data`, so that it has its meaning after `self`.
    pub fn write_macroblock(&mut self, macroblock: &Meaning, data: &[u8], bits: &mut BitString) {
        let meant = macroblock.after;
        let (mut header, mut width) = (0, 0);
        let mut put = |(code, length): codes::Code| {
            (header, width) = (header << length | u64::from(code), width + length);
        };
        let kind = if meant.quantizer == self.quantizer {
            macroblock.kind
        } else {
            macroblock.kind.with_quantizer()
        };
        put(codes::address_step(meant.address - self.address));
        put(kind.code());
        if kind.has_quantizer() {
            put((meant.quantizer.into(), QUANTIZER_BITS));
            self.quantizer = meant.quantizer;
        }
        if kind.has_vector() {
            for (component, predicted) in
                meant.vector.into_iter().zip(self.predictor(meant.address))
            {
                put(codes::vector_difference(component - predicted));
            }
        }
        bits.put(header, width);
        bits.append_short(data, macroblock.body.clone());
        (self.address, self.vector) = (meant.address, meant.vector);
    }
}

/// A macroblock that was read, by where it lies in the data.
#[derive(Debug, Clone, Copy)]
pub struct Macroblock {
    pub kind: MacroblockType,
    /// Where it starts, after any stuffing.
    pub start: usize,
    /// Where the part starts that depends on no other macroblock: the pattern and the blocks.
    body: usize,
    /// Whether a check of its coefficients found a value that H.261 forbids.
    pub is_forbidden: bool,
}

/// A macroblock in absolute terms. Its header codes differences from the one before it, so this is
/// what it takes to write it after another.
#[derive(Debug, Clone)]
pub struct Meaning {
    pub kind: MacroblockType,
    /// Its own address, quantizer and vector.
    pub after: GobState,
    /// Whether it was sent right after the one before it in a list, and coded against that.
    pub follows_directly: bool,
    /// The bits of its pattern and blocks.
    pub body: Range<usize>,
}

/// Reads the macroblocks of one GOB.
#[derive(Debug, Clone)]
pub struct GobParser<'a> {
    data: &'a [u8],
    pub end: usize,
    pub position: usize,
    pub state: GobState,
}

impl<'a> GobParser<'a> {
    /// A parser for `range`, which starts with a GOB start code.
    pub fn at_header(data: &'a [u8], range: Range<usize>) -> Result<Self, Fault> {
        let fields = range.start + START_CODE_BITS;
        let state = GobState {
            gob: field(data, fields - 4, 4),
            quantizer: field(data, fields, QUANTIZER_BITS),
            ..GobState::default()
        };
        let start = skip_spare(data, fields + QUANTIZER_BITS..range.end)?;
        if state.quantizer == 0 {
            return Err(Fault::Syntax);
        }
        Ok(Self::resume(data, start..range.end, state))
    }

    /// A parser for `range`, which starts between two macroblocks, where a decoder has `state`.
    pub fn resume(data: &'a [u8], range: Range<usize>, state: GobState) -> Self {
        // A window may look past the end, but bad data must not run on through the picture.
        let data = &data[..data.len().min(range.end / 8 + 32)];
        Self {
            data,
            end: range.end,
            position: range.start,
            state,
        }
    }

    /// The next macroblock, or `None` if only padding is left. After a fault the position and
    /// the state are still those after the last good macroblock and its stuffing.
    #[inline(always)]
    #[allow(
        clippy::should_implement_trait,
        reason = "callers read the state between calls"
    )]
    pub fn next(&mut self) -> Result<Option<Macroblock>, Fault> {
        self.read_next(false)
    }

    /// Like [`next`](Self::next), but slower, since it also checks each coefficient.
    #[inline(always)]
    pub fn next_checked(&mut self) -> Result<Option<Macroblock>, Fault> {
        self.read_next(true)
    }

    #[inline(always)]
    fn read_next(&mut self, checks: bool) -> Result<Option<Macroblock>, Fault> {
        if self.position >= self.end {
            return Ok(None);
        }
        match self.read_macroblock(checks) {
            Ok(macroblock) => Ok(Some(macroblock)),
            Err(_) => self.next_after_filler(checks),
        }
    }

    /// The meaning of `macroblock`, which must be the one that was just read.
    pub fn meaning_of(&self, macroblock: Macroblock) -> Meaning {
        Meaning {
            kind: macroblock.kind,
            after: self.state,
            follows_directly: false,
            body: macroblock.body..self.position,
        }
    }

    /// Reads the rest of the GOB, and returns how many macroblocks that were.
    pub fn pass_to_end(&mut self) -> Result<usize, Fault> {
        let mut count = 0;
        while self.next()?.is_some() {
            count += 1;
        }
        Ok(count)
    }

    /// Whether the next macroblock has the next address and is intra, without reading its blocks.
    /// `None` if stuffing comes first.
    pub fn is_before_intra(&self) -> Option<bool> {
        let bits = window(self.data, self.position);
        let step = codes::ADDRESS_STEPS.decode(bits);
        let kind = MacroblockType::decode(bits << step.length);
        (bits >> (64 - STUFFING.1) != u64::from(STUFFING.0))
            .then(|| step.value == 1 && kind.is_some_and(|(kind, _)| kind.is_intra()))
    }

    /// For when no macroblock could be read: passes any stuffing and tries again, and tells padding
    /// from a fault.
    #[cold]
    fn next_after_filler(&mut self, checks: bool) -> Result<Option<Macroblock>, Fault> {
        let (stuffing, length) = STUFFING;
        let mut count = 0;
        while self.position + length <= self.end
            && window(self.data, self.position) >> (64 - length) == u64::from(stuffing)
        {
            self.position += length;
            count += 1;
            if count > MAX_STUFFING {
                return Err(Fault::TooMuchStuffing);
            }
        }
        match self.read_macroblock(checks) {
            Err(Fault::Syntax)
                if self.end - self.position < 8
                    || are_zeros(self.data, self.position..self.end) =>
            {
                Ok(None)
            }
            result => result.map(Some),
        }
    }

    #[inline(always)]
    fn read_macroblock(&mut self, checks: bool) -> Result<Macroblock, Fault> {
        let start = self.position;
        // The longest header has 57 bits, so one window holds it.
        let mut header = Cursor {
            bits: window(self.data, start),
            position: start,
        };
        let mut state = self.state;
        state.address += header
            .take(codes::ADDRESS_STEPS.decode(header.bits))?
            .cast_unsigned();
        let (kind, length) = MacroblockType::decode(header.bits).ok_or(Fault::Syntax)?;
        header.pass(length);
        if kind.has_quantizer() {
            state.quantizer = (header.bits >> (64 - QUANTIZER_BITS)) as u8;
            header.pass(QUANTIZER_BITS);
        }
        state.vector = [0; 2];
        if kind.has_vector() {
            for (component, predicted) in state
                .vector
                .iter_mut()
                .zip(self.state.predictor(state.address))
            {
                let difference = header.take(codes::VECTOR_DIFFERENCES.decode(header.bits))?;
                *component = codes::wrap_vector(predicted + difference);
            }
        }

        let body = header.position;
        let blocks = if kind.has_pattern() {
            header
                .take(codes::BLOCK_COUNTS.decode(header.bits))?
                .cast_unsigned()
        } else {
            BLOCKS * u8::from(kind.is_intra())
        };
        let (data, is_intra) = (self.data, kind.is_intra());
        let checked = if checks {
            coefficients::check(data, header.position, blocks, is_intra)
        } else {
            None
        };
        let end = match (checked, blocks) {
            (Some(end), _) => end,
            (_, 0) => body,
            _ => blocks::skip(data, header.position, blocks, is_intra).ok_or(Fault::Syntax)?,
        };
        if end > self.end || state.quantizer == 0 {
            return Err(Fault::Syntax);
        }
        if state.address > MACROBLOCKS || state.vector.contains(&FORBIDDEN_COMPONENT) {
            return Err(Fault::Range);
        }
        (self.position, self.state) = (end, state);
        Ok(Macroblock {
            kind,
            start,
            body,
            is_forbidden: checks && checked.is_none(),
        })
    }
}

/// The unread bits of a macroblock header, left aligned, and where they start.
struct Cursor {
    bits: u64,
    position: usize,
}

impl Cursor {
    #[inline(always)]
    fn pass(&mut self, length: usize) {
        self.bits <<= length;
        self.position += length;
    }

    #[inline(always)]
    fn take(&mut self, code: Decoded) -> Result<i8, Fault> {
        self.pass(code.length.into());
        if code.length == 0 {
            Err(Fault::Syntax)
        } else {
            Ok(code.value)
        }
    }
}
