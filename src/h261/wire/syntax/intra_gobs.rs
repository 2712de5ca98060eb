//! A fast check that GOBs hold only intra macroblocks, with none skipped.
//!
//! Reading one GOB is slow, because each table look-up depends on the one before it. Here several
//! GOBs are read in turns, so that the processor can overlap their look-ups.

use super::bits::{field, window};
use super::blocks::{self, DC_BITS, END_OF_BLOCK, ENDS_BLOCK, INDEX_BITS, STEP, Table, shows};
use super::codes::BLOCKS;
use super::gob::{GobParser, MACROBLOCKS};

/// The headers of an intra macroblock at the next address, without and with MQUANT: their first
/// bits, how many those are, and their length.
const HEADERS: [(usize, usize, usize); 2] = [(0b1_0001, 5, 5), (0b1_0000001, 8, 13)];
const LAST_BLOCK: usize = (MACROBLOCKS * BLOCKS - 1) as usize;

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
        let Some(stopped) = lanes.iter_mut().position(|lane| !lane.advance(data)) else {
            continue;
        };
        if !lanes.swap_remove(stopped).is_at_end(data) {
            return false;
        }
    }
    true
}

impl Lane {
    /// Takes two steps, and returns whether more can follow. A step that fails stays put.
    #[inline(always)]
    fn advance(&mut self, data: &[u8]) -> bool {
        let (mut bits, mut entry) = (window(data, self.position), 0);
        for _ in 0..2 {
            let table = TABLES[self.block % TABLES.len()];
            entry = usize::from(table[(bits >> (64 - INDEX_BITS)) as usize]);
            bits <<= entry & usize::from(STEP);
            self.position += entry & usize::from(STEP);
            self.block += entry / usize::from(ENDS_BLOCK);
        }
        entry != 0 && self.block <= LAST_BLOCK
    }

    fn is_at_end(&self, data: &[u8]) -> bool {
        self.block == LAST_BLOCK
            && usize::from(field(data, self.position, 2)) == END_OF_BLOCK
            && self.position + 2 <= self.end
    }
}
