//! Tells quickly that GOBs hold nothing but intra macroblocks, with none skipped.
//!
//! Reading one GOB is slow because each look-up waits for the one before it. Here the GOBs take
//! turns, so that a processor works on several at once.

use super::bits::{field, window};
use super::blocks::{self, DC_BITS, END_OF_BLOCK, ENDS_BLOCK, INDEX_BITS, STEP, Table, shows};
use super::codes::BLOCKS;
use super::gob::{GobParser, MACROBLOCKS};

/// The headers of an intra macroblock at the next address, without and with MQUANT: their first
/// bits, how many those are, and their length.
const HEADERS: [(usize, usize, usize); 2] = [(0b1_0001, 5, 5), (0b1_0000001, 8, 13)];
const LAST_BLOCK: usize = (MACROBLOCKS * BLOCKS - 1) as usize;
/// How many GOBs are read at once. More would not fit the registers.
const LANES: usize = 4;

/// The table for the last block of a macroblock. It passes the end of that block only together with
/// one of [`HEADERS`], and so stops at anything else.
static BEFORE_INTRA: Table = {
    let mut table = [0; _];
    let mut index = 0;
    while index < table.len() {
        let passed = blocks::whole_codes(index);
        table[index] = passed as u8;
        let mut kind = 0;
        while kind < HEADERS.len() {
            let (prefix, width, length) = HEADERS[kind];
            if shows(index, passed, END_OF_BLOCK << width | prefix, 2 + width) {
                table[index] = (passed + 2 + length + DC_BITS) as u8 | ENDS_BLOCK;
            }
            kind += 1;
        }
        index += 1;
    }
    table
};

/// The table for each block of a GOB.
static TABLES: [&Table; 256] = {
    let mut tables = [&blocks::INTRA; _];
    let mut block = BLOCKS as usize - 1;
    while block < tables.len() {
        tables[block] = &BEFORE_INTRA;
        block += BLOCKS as usize;
    }
    tables
};

/// How far the reading of one GOB has come.
#[derive(Clone, Copy)]
struct Lane {
    position: usize,
    end: usize,
    block: usize,
}

/// Whether each of `gobs`, which are at their first macroblocks in `data`, is all intra. The answer
/// is also no for one with stuffing.
pub fn are_all_intra<'a>(data: &[u8], gobs: impl Iterator<Item = GobParser<'a>>) -> bool {
    let start = |gob: GobParser| {
        let is_next =
            |(prefix, width, _): &&_| usize::from(field(data, gob.position, *width)) == *prefix;
        let (.., length) = HEADERS.iter().find(is_next)?;
        Some(Lane {
            position: gob.position + length + DC_BITS,
            end: gob.end,
            block: 0,
        })
    };
    let Some(mut lanes) = gobs.map(start).collect::<Option<Vec<Lane>>>() else {
        return false;
    };
    while !lanes.is_empty() {
        // Where too few are left, some are read twice over.
        let count = lanes.len().min(LANES);
        let mut group: [Lane; LANES] = std::array::from_fn(|index| lanes[index % count]);
        while advance(&mut group, data) {}
        lanes[..count].copy_from_slice(&group[..count]);
        let mut is_intra = true;
        lanes.retain_mut(|lane| {
            let goes_on = advance(std::array::from_mut(lane), data);
            is_intra &= goes_on || lane.is_at_end(data);
            goes_on
        });
        if !is_intra {
            return false;
        }
    }
    true
}

/// Takes two steps in each lane, and returns whether all can go on. One that cannot stays put.
#[inline(always)]
fn advance<const COUNT: usize>(lanes: &mut [Lane; COUNT], data: &[u8]) -> bool {
    let mut windows = lanes.each_ref().map(|lane| window(data, lane.position));
    let mut goes_on = true;
    for is_second in [false, true] {
        for (lane, bits) in lanes.iter_mut().zip(&mut windows) {
            let table = TABLES[lane.block % TABLES.len()];
            let entry = usize::from(table[(*bits >> (64 - INDEX_BITS)) as usize]);
            *bits <<= entry & usize::from(STEP);
            lane.position += entry & usize::from(STEP);
            lane.block += entry / usize::from(ENDS_BLOCK);
            goes_on = goes_on && (!is_second || entry != 0 && lane.block <= LAST_BLOCK);
        }
    }
    goes_on
}

impl Lane {
    fn is_at_end(&self, data: &[u8]) -> bool {
        self.block == LAST_BLOCK
            && usize::from(field(data, self.position, 2)) == END_OF_BLOCK
            && self.position + 2 <= self.end
    }
}
