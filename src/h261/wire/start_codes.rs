//! Finds picture and GOB start codes, which may lie at any bit.

use std::ops::Range;

use super::bits::field;
use super::picture::PictureHeader;

/// Fifteen zeros, a one, and four bits of GOB number.
pub const START_CODE_BITS: usize = 20;
const ZEROS: usize = 15;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct StartCode {
    pub position: usize,
    /// 0 starts a picture.
    pub gob: u8,
}

impl StartCode {
    pub fn starts_picture(&self) -> bool {
        self.gob == 0
    }

    pub fn bits(gob: u8) -> u32 {
        0x10 | u32::from(gob)
    }
}

/// The start codes that lie wholly in `range`.
pub fn find(data: &[u8], range: Range<usize>) -> impl Iterator<Item = StartCode> {
    let first_byte = range.start / 8;
    let mut earliest = range.start;
    // Fifteen zeros always cover a whole byte, and memchr finds those with vector instructions.
    memchr::memchr_iter(0, &data[first_byte..range.end.div_ceil(8)]).filter_map(move |index| {
        let zero = first_byte + index;
        let zeros_after = data
            .get(zero + 1)
            .filter(|next| **next != 0)?
            .leading_zeros() as usize;
        let zeros_before = zero
            .checked_sub(1)
            .map_or(0, |before| data[before].trailing_zeros() as usize);
        if zeros_before + 8 + zeros_after < ZEROS {
            return None;
        }
        let position = 8 * (zero + 1) + zeros_after - ZEROS;
        if position < earliest || position + START_CODE_BITS > range.end {
            return None;
        }
        let code = StartCode {
            position,
            gob: field(data, position + ZEROS + 1, 4),
        };
        earliest = position + START_CODE_BITS;
        // With TR and PTYPE all zeros, a picture header's own PEI looks like a start code.
        if code.starts_picture()
            && let Ok((_, end)) = PictureHeader::parse(data, position..range.end)
        {
            earliest = end;
        }
        Some(code)
    })
}
