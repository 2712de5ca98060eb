//! Checks the coefficients of a macroblock one by one (H.261, section 4.2.4).
//!
//! `blocks` only finds where they end, and lets values pass that H.261 forbids. A decoder would
//! give up on the picture at one of those, or take it for a start code.

use super::bits::{field, window};
use super::codes::{self, Code, MacroblockType};

const COEFFICIENTS: usize = 64;
const END_OF_BLOCK: Code = (0b10, 2);
const ESCAPE: Code = (0b000001, 6);
const ESCAPED_RUN_BITS: usize = 6;
/// The size of an intra block's DC value, and of the level after an escape.
const LEVEL_BITS: usize = 8;
const FORBIDDEN_LEVELS: [u8; 2] = [0, 0x80];

/// H.261, Table 5: for each run of zeros, the codes of its levels without their sign.
#[rustfmt::skip]
const CODES_BY_RUN: [&[Code]; 27] = [
    &[(0b11, 2), (0b0100, 4), (0b00101, 5), (0b0000110, 7), (0b00100110, 8), (0b00100001, 8),
      (0b0000001010, 10), (0b000000011101, 12), (0b000000011000, 12), (0b000000010011, 12),
      (0b000000010000, 12), (0b0000000011010, 13), (0b0000000011001, 13),
      (0b0000000011000, 13), (0b0000000010111, 13)],
    &[(0b011, 3), (0b000110, 6), (0b00100101, 8), (0b0000001100, 10), (0b000000011011, 12),
      (0b0000000010110, 13), (0b0000000010101, 13)],
    &[(0b0101, 4), (0b0000100, 7), (0b0000001011, 10), (0b000000010100, 12),
      (0b0000000010100, 13)],
    &[(0b00111, 5), (0b00100100, 8), (0b000000011100, 12), (0b0000000010011, 13)],
    &[(0b00110, 5), (0b0000001111, 10), (0b000000010010, 12)],
    &[(0b000111, 6), (0b0000001001, 10), (0b0000000010010, 13)],
    &[(0b000101, 6), (0b000000011110, 12)],
    &[(0b000100, 6), (0b000000010101, 12)],
    &[(0b0000111, 7), (0b000000010001, 12)],
    &[(0b0000101, 7), (0b0000000010001, 13)],
    &[(0b00100111, 8), (0b0000000010000, 13)],
    &[(0b00100011, 8)], &[(0b00100010, 8)], &[(0b00100000, 8)], &[(0b0000001110, 10)],
    &[(0b0000001101, 10)], &[(0b0000001000, 10)], &[(0b000000011111, 12)],
    &[(0b000000011010, 12)], &[(0b000000011001, 12)], &[(0b000000010111, 12)],
    &[(0b000000010110, 12)], &[(0b0000000011111, 13)], &[(0b0000000011110, 13)],
    &[(0b0000000011101, 13)], &[(0b0000000011100, 13)], &[(0b0000000011011, 13)],
];

/// Whether the pattern and the blocks that start at `position` are all allowed.
pub fn are_valid(data: &[u8], mut position: usize, kind: MacroblockType) -> bool {
    let mut blocks = codes::BLOCKS * u8::from(kind.is_intra());
    if kind.has_pattern() {
        let pattern = codes::BLOCK_COUNTS.decode(window(data, position));
        blocks = pattern.value.cast_unsigned();
        position += usize::from(pattern.length);
    }
    (0..blocks)
        .try_fold(position, |start, _| {
            end_of_block(data, start, kind.is_intra())
        })
        .is_some()
}

fn end_of_block(data: &[u8], mut position: usize, is_intra: bool) -> Option<usize> {
    let after_level = |position: usize| {
        let level = field(data, position, LEVEL_BITS);
        (!FORBIDDEN_LEVELS.contains(&level)).then_some(position + LEVEL_BITS)
    };
    let mut count = 0;
    if is_intra {
        (position, count) = (after_level(position)?, 1);
    } else if field(data, position, 1) == 1 {
        // A block cannot be empty, so its first code has a shorter form: 1 and the sign.
        (position, count) = (position + 2, 1);
    }
    while count <= COEFFICIENTS {
        let bits = window(data, position);
        let is_next = |&(code, length): &Code| bits >> (64 - length) == u64::from(code);
        if is_next(&END_OF_BLOCK) {
            return Some(position + END_OF_BLOCK.1);
        }
        let run;
        (run, position) = if is_next(&ESCAPE) {
            let run = field(data, position + ESCAPE.1, ESCAPED_RUN_BITS);
            (
                run.into(),
                after_level(position + ESCAPE.1 + ESCAPED_RUN_BITS)?,
            )
        } else {
            (CODES_BY_RUN.iter().enumerate()).find_map(|(run, codes)| {
                let (_, length) = codes.iter().copied().find(is_next)?;
                Some((run, position + length + 1))
            })?
        };
        count += run + 1;
    }
    None
}
