//! Reading, writing and moving runs of bits, most significant first.

use std::ops::Range;

/// How many bits of a [`window`] are sure to come from the data. The rest may be zeros that were
/// shifted in.
pub const WINDOW_BITS: usize = 57;

/// The bits from `position` on, left aligned. Past the end of `data` they are zeros.
#[inline(always)]
pub fn window(data: &[u8], position: usize) -> u64 {
    let start = position / 8;
    let word = match data.get(start..start + 8).and_then(<[u8]>::first_chunk) {
        Some(bytes) => u64::from_be_bytes(*bytes),
        None => (last_bytes(data, start) >> 64) as u64,
    };
    word << (position % 8)
}

/// The sixteen bytes from the one at `start`. Past the end of `data` they are zeros.
#[inline(always)]
pub fn bytes_at(data: &[u8], start: usize) -> u128 {
    match data.get(start..start + 16).and_then(<[u8]>::first_chunk) {
        Some(bytes) => u128::from_be_bytes(*bytes),
        None => last_bytes(data, start),
    }
}

/// Like [`bytes_at`], where fewer than sixteen bytes are left.
#[cold]
#[inline(never)]
fn last_bytes(data: &[u8], start: usize) -> u128 {
    let rest = data.get(start..).unwrap_or_default();
    if let Some(last) = data.last_chunk() {
        let lacking = 16 - rest.len();
        return u128::from_be_bytes(*last).unbounded_shl(8 * lacking as u32);
    }
    let mut bytes = [0; 16];
    bytes[..rest.len()].copy_from_slice(rest);
    u128::from_be_bytes(bytes)
}

/// The field of up to eight bits at `position`.
#[inline(always)]
pub fn field(data: &[u8], position: usize, width: usize) -> u8 {
    (window(data, position) >> (64 - width)) as u8
}

pub fn are_zeros(data: &[u8], range: Range<usize>) -> bool {
    (range.clone().step_by(WINDOW_BITS)).all(|position| {
        window(data, position).leading_zeros() as usize >= WINDOW_BITS.min(range.end - position)
    })
}

/// Copies `range` to `to`, starting `offset` bits into its first byte. `to` has just the bytes
/// for that, and its other bits become zeros.
pub fn copy(data: &[u8], range: Range<usize>, offset: usize, to: &mut [u8]) {
    let Some(last) = to.len().checked_sub(1) else {
        return;
    };
    if range.start % 8 == offset {
        to.copy_from_slice(&data[range.start / 8..][..=last]);
    } else {
        to[0] = field(data, range.start, 8) >> offset;
        if last > 0 {
            let second = range.start + 8 - offset;
            let (from, shift) = (&data[second / 8..], second % 8);
            for ((byte, high), low) in to[1..last].iter_mut().zip(from).zip(&from[1..]) {
                *byte = high << shift | low >> (8 - shift);
            }
            to[last] = field(data, second + 8 * (last - 1), 8);
        }
    }
    clear_edges(to, offset, range.len());
}

/// Clears the bits of `bytes` before and after the `length` bits at `offset`.
fn clear_edges(bytes: &mut [u8], offset: usize, length: usize) {
    bytes[0] &= 0xff >> offset;
    bytes[bytes.len() - 1] &= 0xff << (8 * bytes.len() - offset - length);
}

/// Bits in bytes, the last of which is padded with zeros.
#[derive(Debug, Default)]
pub struct BitString {
    bytes: Vec<u8>,
    length: usize,
}

impl BitString {
    /// An empty string in the memory of `bytes`.
    pub fn reusing(mut bytes: Vec<u8>) -> Self {
        bytes.clear();
        Self { bytes, length: 0 }
    }

    pub fn reserve(&mut self, bytes: usize) {
        self.bytes.reserve(bytes);
    }

    pub fn of(data: &[u8], range: Range<usize>) -> Self {
        let mut bits = Self::default();
        bits.append(data, range);
        bits
    }

    pub fn length(&self) -> usize {
        self.length
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// Appends `value`, which has `width` bits: at least one, and at most [`WINDOW_BITS`].
    #[inline]
    pub fn put(&mut self, value: u64, width: usize) {
        let offset = self.length % 8;
        let unfinished = if offset > 0 { self.bytes.pop() } else { None };
        let word = u64::from(unfinished.unwrap_or(0)) << 56 | value << (64 - offset - width);
        self.bytes.extend_from_slice(&word.to_be_bytes());
        self.length += width;
        self.bytes.truncate(self.length.div_ceil(8));
    }

    /// Like [`append`](Self::append), but faster for the few bytes of a macroblock.
    pub fn append_short(&mut self, data: &[u8], range: Range<usize>) {
        for position in range.clone().step_by(WINDOW_BITS) {
            let width = WINDOW_BITS.min(range.end - position);
            self.put(window(data, position) >> (64 - width), width);
        }
    }

    pub fn append(&mut self, data: &[u8], range: Range<usize>) {
        if range.is_empty() {
            return;
        }
        let (first, offset) = (self.length / 8, self.length % 8);
        let unfinished = if offset > 0 { self.bytes.pop() } else { None };
        self.length += range.len();
        if range.start % 8 == offset {
            self.bytes
                .extend_from_slice(&data[range.start / 8..range.end.div_ceil(8)]);
            clear_edges(&mut self.bytes[first..], offset, range.len());
        } else {
            self.bytes.resize(self.length.div_ceil(8), 0);
            copy(data, range, offset, &mut self.bytes[first..]);
        }
        self.bytes[first] |= unfinished.unwrap_or(0);
    }
}
