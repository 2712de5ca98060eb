//! Finds picture and GOB start codes, which may lie at any bit.

use std::ops::{ControlFlow, Range};

use super::bits::window;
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
pub fn find(data: &[u8], range: Range<usize>) -> Vec<StartCode> {
    let mut codes = Vec::new();
    append(data, range, &mut codes);
    codes
}

/// Like [`find`], but appends to a list whose memory can be reused.
pub fn append(data: &[u8], range: Range<usize>, codes: &mut Vec<StartCode>) {
    visit(data, range, |code| {
        codes.push(code);
        ControlFlow::Continue(())
    });
}

/// Hands each start code to `visitor`, and returns the one at which that breaks off.
pub fn visit(
    data: &[u8],
    range: Range<usize>,
    visitor: impl FnMut(StartCode) -> ControlFlow<()>,
) -> Option<StartCode> {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("lzcnt")
    {
        #[target_feature(enable = "avx2,bmi2,lzcnt")]
        fn search_with_avx2(
            data: &[u8],
            range: Range<usize>,
            visitor: impl FnMut(StartCode) -> ControlFlow<()>,
        ) -> Option<StartCode> {
            search(data, range, |bytes| zero_runs_with_avx2(bytes), visitor)
        }
        // SAFETY: the check above found those features.
        return unsafe { search_with_avx2(data, range, visitor) };
    }
    search(data, range, zero_runs_in, visitor)
}

#[inline(always)]
fn search(
    data: &[u8],
    range: Range<usize>,
    zero_runs_in: impl Fn(&[u8; BLOCK_SIZE + 2]) -> u64,
    mut visitor: impl FnMut(StartCode) -> ControlFlow<()>,
) -> Option<StartCode> {
    let (mut earliest, mut start) = (range.start, range.start / 8);
    let end = range.end.div_ceil(8);
    while start < end {
        // At the two ends of the data the block is moved inwards, and its hits back again.
        let mut hits = match data
            .get(start.saturating_sub(1)..)
            .and_then(<[u8]>::first_chunk)
        {
            Some(block) if start == 0 => zero_runs_in(block) << 1 | u64::from(data[0] == 0),
            Some(block) => zero_runs_in(block),
            None => match data.last_chunk() {
                Some(block) => {
                    zero_runs_in(block).unbounded_shr((start + BLOCK_SIZE + 1 - data.len()) as u32)
                }
                None => zero_runs_in(&padded(data)).unbounded_shr(start as u32),
            },
        };
        while hits != 0 {
            let after_zero = 8 * (start + hits.trailing_zeros() as usize + 1);
            hits &= hits - 1;
            let bits = window(data, after_zero);
            let more_zeros = bits.leading_zeros() as usize;
            // A longer run of zeros has a later hit.
            let Some(position) = (after_zero + more_zeros)
                .checked_sub(ZEROS)
                .filter(|position| {
                    more_zeros < 8
                        && *position >= earliest
                        && position + START_CODE_BITS <= range.end
                })
            else {
                continue;
            };
            let gob = (bits << (more_zeros + 1) >> 60) as u8;
            let code = StartCode { position, gob };
            earliest = position + START_CODE_BITS;
            // With TR and PTYPE all zeros, a picture header's own extra insertion bit (PEI) looks
            // like a start code.
            if code.starts_picture()
                && let Ok((_, end)) = PictureHeader::parse(data, position..range.end)
            {
                earliest = end;
            }
            if visitor(code).is_break() {
                return Some(code);
            }
        }
        start += BLOCK_SIZE;
    }
    None
}

/// Data that is shorter than a block and its neighbours, between bytes of ones.
#[cold]
fn padded(data: &[u8]) -> [u8; BLOCK_SIZE + 2] {
    let mut bytes = [0xff; BLOCK_SIZE + 2];
    bytes[1..][..data.len()].copy_from_slice(data);
    bytes
}

/// A bit for each byte but the outer two, set if it is zero and its neighbours bring at least seven
/// more zeros: fifteen always cover a whole byte. Written so that the compiler makes vector code of it.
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

/// The same as [`zero_runs_in`]. The compiler does not find the instruction that gathers the bits.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[inline]
fn zero_runs_with_avx2(bytes: &[u8; BLOCK_SIZE + 2]) -> u64 {
    use std::arch::x86_64::*;
    let half = |start: usize| {
        // SAFETY: each slice has the 32 bytes that are loaded.
        let load = |at: usize| unsafe { _mm256_loadu_si256(bytes[at..at + 32].as_ptr().cast()) };
        let (before, byte, after) = (load(start), load(start + 1), load(start + 2));
        let spare = _mm256_xor_si256(before, _mm256_sub_epi8(before, _mm256_set1_epi8(1)));
        let ones = _mm256_or_si256(byte, _mm256_subs_epu8(after, spare));
        u64::from(
            _mm256_movemask_epi8(_mm256_cmpeq_epi8(ones, _mm256_setzero_si256())).cast_unsigned(),
        )
    };
    half(0) | half(32) << 32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_searches_find_a_start_code_at_every_bit_and_nothing_shorter() {
        let cases = (0..1200).flat_map(|position| {
            [(15, 0), (15, 1), (15, 70), (14, 70)].map(|(zeros, more)| (position, zeros, more))
        });
        for (position, zeros, more) in cases {
            // The code lies at the start of the data, in the middle or at the end.
            let mut data = vec![0xff; (position + START_CODE_BITS).div_ceil(8) + more];
            for bit in position..position + zeros {
                data[bit / 8] &= !(0x80 >> (bit % 8));
            }
            let expected = (zeros == ZEROS).then_some(StartCode { position, gob: 15 });
            assert_eq!(find(&data, 0..8 * data.len()), Vec::from_iter(expected));
            let portable = search(&data, 0..8 * data.len(), zero_runs_in, |_| {
                ControlFlow::Break(())
            });
            assert_eq!(portable, expected);
        }
    }
}
