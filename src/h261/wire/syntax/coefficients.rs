//! Checks the coefficients of a block, and reads and writes the DC value of an intra block (H.261,
//! section 4.2.4).
//!
//! `blocks` only finds where the coefficients end, and accepts values that H.261 forbids. At such a
//! value a decoder would give up on the picture, or mistake it for a start code.

use super::bits::{BitString, field, window};
use super::codes::{BLOCKS, Code};

const COEFFICIENTS: usize = 64;
const END_OF_BLOCK: Code = (0b10, 2);
const ESCAPE: Code = (0b000001, 6);
const ESCAPED_RUN_BITS: usize = 6;
/// The size of an intra block's DC value, and of the level after an escape.
const LEVEL_BITS: usize = 8;
const FORBIDDEN_LEVELS: [u8; 2] = [0, 0x80];
/// A DC value is the mean of the block's pixels. The mean 128 has the code 255 (H.261, Table 6).
const MIDDLE_DC: (u8, u8) = (128, 255);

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

/// As many bits as the longest code has.
const INDEX_BITS: usize = 13;

/// The codes that some bits start with, up to an escape or the end of the block.
#[derive(Clone, Copy)]
struct Step {
    /// Their size, which is 0 at an escape or an invalid code.
    bits: u8,
    /// How many coefficients they stand for, plus [`ENDS_BLOCK`].
    count: u8,
}

const ENDS_BLOCK: u8 = 0x80;

static STEPS: [Step; 1 << INDEX_BITS] = {
    let mut steps = [Step { bits: 0, count: 0 }; _];
    add_steps(&mut steps, 0, Step { bits: 0, count: 0 });
    steps
};

/// Enters `step` for all bits that start as `index` does, and then each step that goes on from it.
const fn add_steps(steps: &mut [Step], index: usize, step: Step) {
    let room = INDEX_BITS.saturating_sub(step.bits as usize);
    let mut entry = index;
    while entry < index + (1 << room) {
        steps[entry] = step;
        entry += 1;
    }
    if step.count >= ENDS_BLOCK {
        return;
    }
    const fn add_code(steps: &mut [Step], index: usize, step: Step, code: Code, count: u8) {
        let has_sign = count != ENDS_BLOCK;
        let Some(room) = INDEX_BITS.checked_sub(step.bits as usize + code.1) else {
            return;
        };
        let index = index | (code.0 as usize) << room;
        let step = Step {
            bits: step.bits + code.1 as u8 + has_sign as u8,
            count: step.count + count,
        };
        add_steps(steps, index, step);
        if has_sign && room > 0 {
            add_steps(steps, index | 1 << (room - 1), step);
        }
    }
    add_code(steps, index, step, END_OF_BLOCK, ENDS_BLOCK);
    let mut run = 0;
    while run < CODES_BY_RUN.len() && room > 1 {
        let mut level = 0;
        while level < CODES_BY_RUN[run].len() {
            add_code(steps, index, step, CODES_BY_RUN[run][level], run as u8 + 1);
            level += 1;
        }
        run += 1;
    }
}

/// The position after the `blocks` that start at `position`, if all of their values are allowed.
#[inline(always)]
pub fn check(data: &[u8], mut position: usize, blocks: u8, is_intra: bool) -> Option<usize> {
    for _ in 0..blocks {
        position = end_of_block(data, position, is_intra)?;
    }
    Some(position)
}

#[inline(always)]
fn end_of_block(data: &[u8], mut position: usize, is_intra: bool) -> Option<usize> {
    let is_level = |bits: u64| !FORBIDDEN_LEVELS.contains(&((bits >> (64 - LEVEL_BITS)) as u8));
    let mut bits = window(data, position);
    if is_intra && !is_level(bits) {
        return None;
    }
    // An inter block cannot be empty, so its first code has a shorter form: 1 and the sign.
    let mut count = usize::from(is_intra | (bits >> 63 == 1));
    let first_bits = count * if is_intra { LEVEL_BITS } else { 2 };
    (bits, position) = (bits << first_bits, position + first_bits);
    while count <= COEFFICIENTS {
        // A window has the bits for three steps.
        let mut is_stuck = false;
        for _ in 0..3 {
            let step = STEPS[(bits >> (64 - INDEX_BITS)) as usize];
            (bits, position) = (bits << step.bits, position + usize::from(step.bits));
            count += usize::from(step.count % ENDS_BLOCK);
            if step.count >= ENDS_BLOCK {
                return (count <= COEFFICIENTS).then_some(position);
            }
            is_stuck = step.bits == 0;
        }
        bits = window(data, position);
        if is_stuck {
            let level_at = ESCAPE.1 + ESCAPED_RUN_BITS;
            if bits >> (64 - ESCAPE.1) != u64::from(ESCAPE.0) || !is_level(bits << level_at) {
                return None;
            }
            count += (bits << ESCAPE.1 >> (64 - ESCAPED_RUN_BITS)) as usize + 1;
            position += level_at + LEVEL_BITS;
            bits = window(data, position);
        }
    }
    None
}

/// The mean of each block of an intra macroblock.
pub type Means = [u8; BLOCKS as usize];

/// The means of the intra macroblock whose blocks start at `position`.
pub fn read_means(data: &[u8], mut position: usize) -> Option<Means> {
    let mut means = Means::default();
    for mean in &mut means {
        let code = field(data, position, LEVEL_BITS);
        *mean = if code == MIDDLE_DC.1 {
            MIDDLE_DC.0
        } else {
            code
        };
        position = end_of_block(data, position, true)?;
    }
    Some(means)
}

/// Writes the blocks of an intra macroblock, each of one shade.
pub fn write_means(means: Means, bits: &mut BitString) {
    for mean in means.map(|mean| mean.clamp(1, 254)) {
        let code = if mean == MIDDLE_DC.0 {
            MIDDLE_DC.1
        } else {
            mean
        };
        bits.put(code.into(), LEVEL_BITS);
        bits.put(END_OF_BLOCK.0.into(), END_OF_BLOCK.1);
    }
}
