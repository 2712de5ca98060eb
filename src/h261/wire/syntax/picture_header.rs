//! The header of a picture: its size, its time and its flags (H.261, section 4.2.1).

use std::ops::Range;

use super::bits::{BitString, field};
use super::codes::{START_CODE_BITS, start_code};
use crate::h261::wire::{Fault, MAX_SPARE_BYTES};

const TR_BITS: usize = 5;
const TR_VALUES: u8 = 1 << TR_BITS;
const PTYPE_BITS: usize = 6;
const FREEZE_RELEASE: u8 = 0b1000;
const IS_CIF: u8 = 0b100;
/// The HI_RES bit, which is 0 for a still image of Annex D. Some encoders clear it on ordinary
/// video too.
const NO_STILL: u8 = 0b10;
const SPARE: u8 = 0b1;
/// An Annex D still is sent as this many pictures, which TR numbers from 0.
const SUB_IMAGES: u8 = 4;

/// The size of a picture.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Cif,
    Qcif,
}

impl Format {
    /// The numbers of its GOBs, in the order of sending.
    pub fn gobs(self) -> &'static [u8] {
        match self {
            Self::Cif => &[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12],
            Self::Qcif => &[1, 3, 5],
        }
    }

    /// Whether a picture may end with `gob`. The PVRG encoder codes 352 by 240 as CIF without the
    /// last two.
    pub fn may_end_with(self, gob: u8) -> bool {
        matches!((self, gob), (Self::Cif, 10 | 12) | (Self::Qcif, 5))
    }

    pub fn size(self) -> (i32, i32) {
        match self {
            Self::Cif => (352, 288),
            Self::Qcif => (176, 144),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PictureHeader {
    /// TR: the picture's time in steps of 1/29.97 s, modulo 32.
    temporal_reference: u8,
    /// PTYPE: the size and the flags.
    ptype: u8,
}

impl PictureHeader {
    /// Reads the header that `range` starts with, and returns where it ends.
    pub fn parse(data: &[u8], range: Range<usize>) -> Result<(Self, usize), Fault> {
        let fields = range.start + START_CODE_BITS;
        let header = Self {
            temporal_reference: field(data, fields, TR_BITS),
            ptype: field(data, fields + TR_BITS, PTYPE_BITS),
        };
        Ok((
            header,
            skip_spare(data, fields + TR_BITS + PTYPE_BITS..range.end)?,
        ))
    }

    /// A header for a picture that lost its own, `steps` of TR after `last`.
    pub fn guess(format: Format, last: Option<Self>, steps: u32) -> Self {
        let last = last.unwrap_or(Self {
            temporal_reference: 0,
            ptype: NO_STILL | SPARE,
        });
        let size = if format == Format::Cif { IS_CIF } else { 0 };
        Self {
            ptype: last.ptype & !(FREEZE_RELEASE | IS_CIF) | size,
            ..last.after(last, steps)
        }
    }

    pub fn write(self, bits: &mut BitString) {
        bits.put(start_code(0), START_CODE_BITS);
        bits.put(self.temporal_reference.into(), TR_BITS);
        bits.put(self.ptype.into(), PTYPE_BITS);
        bits.put(0, 1);
    }

    /// This header, with its TR set to `steps` after that of `earlier`.
    pub fn after(self, earlier: Self, steps: u32) -> Self {
        Self {
            temporal_reference: earlier.temporal_reference.wrapping_add(steps as u8) % TR_VALUES,
            ..self
        }
    }

    /// Puts this TR into a picture that starts on the first bit of `bytes`.
    pub fn write_tr(self, bytes: &mut [u8]) {
        const SHIFT: usize = 32 - START_CODE_BITS - TR_BITS;
        if let Some(first) = bytes.first_chunk_mut() {
            let others = u32::from_be_bytes(*first) & !(u32::from(TR_VALUES - 1) << SHIFT);
            *first = (others | u32::from(self.temporal_reference) << SHIFT).to_be_bytes();
        }
    }

    /// The longest step of TR to this header that [`steps_since`](Self::steps_since) reads back.
    /// With HI_RES 0 a longer one could look like a return to the first sub-image.
    pub fn longest_step(self) -> u32 {
        u32::from(TR_VALUES - if self.has_still_flag() { SUB_IMAGES } else { 1 })
    }

    pub fn has_still_flag(self) -> bool {
        self.ptype & NO_STILL == 0
    }

    pub fn format(self) -> Format {
        if self.ptype & IS_CIF == 0 {
            Format::Qcif
        } else {
            Format::Cif
        }
    }

    /// Whether the freeze picture release bit is on. An encoder sets it on a picture that it codes
    /// intra on request (H.261, section 4.3.3).
    pub fn releases_freeze(self) -> bool {
        self.ptype & FREEZE_RELEASE != 0
    }

    pub fn has_tr_of(self, other: Self) -> bool {
        self.temporal_reference == other.temporal_reference
    }

    /// The time since `previous`, in steps of TR. Where TR is no clock, pictures are one apart.
    pub fn steps_since(self, previous: Self) -> u32 {
        if (self.ptype ^ previous.ptype) & NO_STILL != 0 || self.starts_still(previous) {
            return 1;
        }
        (self
            .temporal_reference
            .wrapping_sub(previous.temporal_reference)
            % TR_VALUES)
            .max(1)
            .into()
    }

    /// Whether an Annex D still starts here. HI_RES alone does not tell: it must change, or TR
    /// must turn back as the numbers of sub-images do.
    pub fn starts_still(self, previous: Self) -> bool {
        let may_be_sub_image =
            |header: Self| header.has_still_flag() && header.temporal_reference < SUB_IMAGES;
        let turns_back =
            may_be_sub_image(previous) && self.temporal_reference < previous.temporal_reference;
        may_be_sub_image(self) && (!previous.has_still_flag() || turns_back)
    }
}

/// Passes the extra insertion bits and spare bytes that end a picture or GOB header.
pub fn skip_spare(data: &[u8], range: Range<usize>) -> Result<usize, Fault> {
    for spare_bytes in 0..=MAX_SPARE_BYTES {
        let flag = range.start + 9 * spare_bytes;
        if flag >= range.end {
            return Err(Fault::Syntax);
        }
        if field(data, flag, 1) == 0 {
            return Ok(flag + 1);
        }
    }
    Err(Fault::TooManySpareBytes)
}
