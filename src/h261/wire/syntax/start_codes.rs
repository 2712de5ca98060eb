//! Finds picture and GOB start codes, which may lie at any bit.

use std::ops::Range;

use super::bits::field;
use super::codes::START_CODE_BITS;
use super::picture_header::PictureHeader;

/// The zeros that a start code begins with.
const ZEROS: usize = 15;
/// How many bytes are searched at once: one for each bit of a `u64`.
const BLOCK_SIZE: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct StartCode {
    pub position: usize,
    /// The GOB number, or 0 for a picture start code.
    pub gob: u8,
}

impl StartCode {
    pub fn starts_picture(&self) -> bool {
        self.gob == 0
    }
}

/// The start codes that lie wholly in `range`.
pub fn find(data: &[u8], range: Range<usize>) -> impl Iterator<Item = StartCode> {
    let mut earliest = range.start;
    zero_runs(data, range.start / 8..range.end.div_ceil(8)).filter_map(move |zero| {
        let next = data.get(zero + 1).filter(|next| **next != 0)?;
        let position = (8 * (zero + 1) + next.leading_zeros() as usize).checked_sub(ZEROS)?;
        if position < earliest || position + START_CODE_BITS > range.end {
            return None;
        }
        let code = StartCode {
            position,
            gob: field(data, position + ZEROS + 1, 4),
        };
        earliest = position + START_CODE_BITS;
        // With TR and PTYPE all zeros, a picture header's own extra insertion bit (PEI) looks like
        // a start code.
        if code.starts_picture()
            && let Ok((_, end)) = PictureHeader::parse(data, position..range.end)
        {
            earliest = end;
        }
        Some(code)
    })
}

/// Fifteen zeros always cover a whole byte. These are the bytes in `range` that are zero, and
/// whose neighbours bring at least seven more zeros.
fn zero_runs(data: &[u8], range: Range<usize>) -> impl Iterator<Item = usize> {
    let (mut next_block, mut hits) = (range.start, 0_u64);
    std::iter::from_fn(move || {
        if hits == 0 {
            (next_block, hits) = search_fastest(data, next_block..range.end)?;
        }
        let index = next_block - BLOCK_SIZE + hits.trailing_zeros() as usize;
        hits &= hits - 1;
        (index < range.end).then_some(index)
    })
}

fn search_fastest(data: &[u8], range: Range<usize>) -> Option<(usize, u64)> {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn search_with_avx2(data: &[u8], range: Range<usize>) -> Option<(usize, u64)> {
            search(data, range)
        }
        // SAFETY: the check above found AVX2.
        return unsafe { search_with_avx2(data, range) };
    }
    search(data, range)
}

/// The end of the first block that has zero runs, and a bit for each of its bytes.
#[inline(always)]
fn search(data: &[u8], range: Range<usize>) -> Option<(usize, u64)> {
    for start in range.step_by(BLOCK_SIZE) {
        let hits = match start
            .checked_sub(1)
            .and_then(|before| data[before..].first_chunk())
        {
            Some(with_neighbours) => zero_runs_in(with_neighbours),
            None => zero_runs_in(&block_at_edge(data, start)),
        };
        if hits != 0 {
            return Some((start + BLOCK_SIZE, hits));
        }
    }
    None
}

/// The block at `start` with its two neighbours, padded with ones where `data` has no bytes.
#[cold]
fn block_at_edge(data: &[u8], start: usize) -> [u8; BLOCK_SIZE + 2] {
    let mut bytes = [0xff; BLOCK_SIZE + 2];
    let present = &data[start.saturating_sub(1)..data.len().min(start + BLOCK_SIZE + 1)];
    bytes[usize::from(start == 0)..][..present.len()].copy_from_slice(present);
    bytes
}

/// A bit for each byte but the outer two, set if it is a zero byte that [`zero_runs`] wants.
/// Written so that the compiler makes vector code of it.
#[inline(always)]
fn zero_runs_in(bytes: &[u8; BLOCK_SIZE + 2]) -> u64 {
    let mut hits = [0; BLOCK_SIZE];
    let mut any = 0;
    for (index, hit) in hits.iter_mut().enumerate() {
        let (before, byte, after) = (bytes[index], bytes[index + 1], bytes[index + 2]);
        // Zeros at the end of the byte before make up for zeros that the byte after lacks.
        *hit = u8::from(byte | after.saturating_sub(before ^ before.wrapping_sub(1)) == 0);
        any |= *hit;
    }
    if any == 0 {
        return 0;
    }
    /// Multiplying by it moves the low bit of each byte into the top byte.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    (hits.as_chunks().0.iter().rev()).fold(0, |mask, eight| {
        mask << 8 | u64::from_le_bytes(*eight).wrapping_mul(GATHER) >> 56
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_searches_find_a_start_code_at_every_bit_and_nothing_shorter() {
        for (position, zeros) in (0..1200).flat_map(|position| [(position, 15), (position, 14)]) {
            let mut data = [0xff; 153];
            for bit in position..position + zeros {
                data[bit / 8] &= !(0x80 >> (bit % 8));
            }
            let found: Vec<StartCode> = find(&data, 0..8 * data.len()).collect();
            assert_eq!(
                found,
                Vec::from_iter((zeros == ZEROS).then_some(StartCode { position, gob: 15 }))
            );
            assert_eq!(
                search(&data, 0..data.len()),
                search_fastest(&data, 0..data.len())
            );
        }
    }
}
