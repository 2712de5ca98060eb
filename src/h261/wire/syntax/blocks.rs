//! Finds the end of a macroblock's blocks without decoding them (H.261, Table 5).
//!
//! Most of a picture is coefficients, so this is where the time goes. One look-up passes several
//! codes, and the end of a block together with the start of the next, so that the only branch
//! that a processor cannot predict is the end of the macroblock.

use super::bits::{bytes_at, window};

pub const INDEX_BITS: usize = 13;
/// The most bits that one look-up may pass. Two steps and the next index must fit in 64 bits.
const MAX_STEP: usize = (64 - INDEX_BITS) / 2;

/// The part of a table entry that holds the number of bits to pass, or 0 if they are invalid. The
/// two flags below are the rest.
pub const STEP: u8 = 0x3f;
/// The step includes the start of a next block.
const STARTS_BLOCK: u8 = 0x40;
/// The step includes the end of a block.
pub const ENDS_BLOCK: u8 = 0x80;

pub const END_OF_BLOCK: usize = 0b10;
pub const DC_BITS: usize = 8;
/// The first code of an inter block, if it starts with a 1.
const SHORT_FIRST_CODE_BITS: usize = 2;
/// A bound on the size of a block: 64 escape codes of 20 bits, and more than enough for its start
/// and its end.
const MAX_BLOCK_BITS: usize = 65 * 20;

/// The shortest prefixes that tell the length of a code: their bits, how many they are, and the
/// length with the sign, or with an escape's run and level.
const PREFIXES: [(usize, usize, usize); 12] = [
    (0b11, 2, 3),
    (0b011, 3, 4),
    (0b010, 3, 5),
    (0b0011, 4, 6),
    (0b00101, 5, 6),
    (0b00100, 5, 9),
    (0b0001, 4, 7),
    (0b00001, 5, 8),
    (0b000001, 6, 20),
    (0b0000001, 7, 11),
    (0b00000001, 8, 13),
    (0b000000001, 9, 14),
];

pub type Table = [u8; 1 << INDEX_BITS];

pub static INTRA: Table = table(true);
static INTER: Table = table(false);

const fn table(is_intra: bool) -> Table {
    let mut table = [0; _];
    let mut index = 0;
    while index < table.len() {
        table[index] = entry(index, is_intra);
        index += 1;
    }
    table
}

/// Whether `index` shows the `width` bits of `prefix` after its first `passed` bits.
pub const fn shows(index: usize, passed: usize, prefix: usize, width: usize) -> bool {
    passed + width <= INDEX_BITS
        && (index >> (INDEX_BITS - passed - width)) % (1 << width) == prefix
}

/// The size of the coefficient codes whose lengths the bits `index` show.
pub const fn whole_codes(index: usize) -> usize {
    let mut passed = 0;
    let mut candidate = 0;
    while candidate < PREFIXES.len() {
        let (prefix, width, length) = PREFIXES[candidate];
        candidate += 1;
        if shows(index, passed, prefix, width) && passed + length <= MAX_STEP {
            passed += length;
            candidate = 0;
        }
    }
    passed
}

/// The table entry for the bits `index`. It passes as many codes as they show, and then the end of
/// the block if they show that too.
const fn entry(index: usize, is_intra: bool) -> u8 {
    let passed = whole_codes(index);
    let end = passed + 2;
    if !shows(index, passed, END_OF_BLOCK, 2) {
        passed as u8
    } else if is_intra {
        (end + DC_BITS) as u8 | ENDS_BLOCK | STARTS_BLOCK
    } else if shows(index, end, 1, 1) {
        (end + SHORT_FIRST_CODE_BITS) as u8 | ENDS_BLOCK | STARTS_BLOCK
    } else if shows(index, end, 0, 1) {
        end as u8 | ENDS_BLOCK
    } else {
        passed as u8
    }
}

/// The position after the `blocks` that start at `position`, or `None` at an invalid code.
#[inline(always)]
pub fn skip(data: &[u8], mut position: usize, mut blocks: u8, is_intra: bool) -> Option<usize> {
    let (table, start_bits) = if is_intra {
        (&INTRA, DC_BITS)
    } else {
        (&INTER, SHORT_FIRST_CODE_BITS)
    };
    let limit = position + usize::from(blocks) * MAX_BLOCK_BITS;
    let mut bits = window(data, position);
    let first_step = start_bits * usize::from(is_intra | (bits >> 63 == 1));
    position += first_step;
    bits <<= first_step;
    let look_up = |bits: u64| table[(bits >> (64 - INDEX_BITS)) as usize];
    let end =
        |position: usize, entry: u8| position - start_bits * usize::from(entry & STARTS_BLOCK != 0);
    loop {
        // Each look-up waits for the one before it, so the next bits are fetched meanwhile.
        let (fetched, offset) = (bytes_at(data, position / 8), position % 8);

        let first = look_up(bits);
        position += usize::from(first & STEP);
        blocks -= first / ENDS_BLOCK;
        if blocks == 0 {
            return Some(end(position, first));
        }

        let second = look_up(bits << (first & STEP));
        position += usize::from(second & STEP);
        blocks -= second / ENDS_BLOCK;
        if blocks == 0 {
            return Some(end(position, second));
        }
        // The zeros past the end of the data are invalid too.
        if second == 0 || position > limit {
            return None;
        }
        let after_first = (fetched << ((offset + usize::from(first)) % 64) >> 64) as u64;
        bits = after_first << (second & STEP);
    }
}
