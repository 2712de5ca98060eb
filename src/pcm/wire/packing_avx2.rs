//! AVX2 kernels for [`super::packing`]: eight samples a step, one in each 32-bit lane.
//!
//! Loads and stores are wider than the samples that they move, so a kernel stops short of the
//! end and leaves the rest to the portable path.

use std::arch::x86_64::*;

use super::format::{Encoding, RawFormat};

const LANES: usize = 8;
/// Each half of a vector is loaded, shuffled and stored by itself.
const HALF_SIZE: usize = 16;
/// The shuffle index that yields a zero byte.
const ZERO: u8 = 0x80;

type Shuffle = [u8; HALF_SIZE];

/// Exists only on a processor that has AVX2.
#[derive(Debug, Clone)]
pub struct Kernel {
    encoding: Encoding,
    format: RawFormat,
    /// Samples a step: whole frames, and an even number so that they fill whole bytes.
    step: usize,
    raw_to_lanes: Shuffle,
    lanes_to_raw: Shuffle,
    wire_to_lanes: Shuffle,
    pairs_to_wire: Shuffle,
    wire_order: [i32; LANES],
    raw_order: [i32; LANES],
}

impl Kernel {
    pub fn new(encoding: Encoding, format: RawFormat, raw_channels: &[usize]) -> Option<Self> {
        let channels = raw_channels.len().max(1);
        let step = LANES / channels * channels;
        if step == 0 || step % 2 == 1 || !is_x86_feature_detected!("avx2") {
            return None;
        }

        let (size, bits) = (format.size(), encoding.wire_bits());
        let mut kernel = Self {
            encoding,
            format,
            step,
            raw_to_lanes: [ZERO; HALF_SIZE],
            lanes_to_raw: [ZERO; HALF_SIZE],
            wire_to_lanes: [ZERO; HALF_SIZE],
            pairs_to_wire: [ZERO; HALF_SIZE],
            wire_order: [0; LANES],
            raw_order: [0; LANES],
        };
        // `rank` counts the bytes of a value from the most significant one.
        for lane in 0..LANES / 2 {
            for rank in 0..size {
                let in_sample = if format.is_big_endian() {
                    rank
                } else {
                    size - 1 - rank
                };
                let (in_lanes, in_raw) = (4 * lane + 3 - rank, size * lane + in_sample);
                kernel.raw_to_lanes[in_lanes] = in_raw as u8;
                kernel.lanes_to_raw[in_raw] = in_lanes as u8;
            }
            for rank in 0..bits.div_ceil(8) {
                kernel.wire_to_lanes[4 * lane + 3 - rank] = (lane * bits / 8 + rank) as u8;
            }
        }
        for pair in 0..2 {
            for rank in 0..bits / 4 {
                kernel.pairs_to_wire[pair * bits / 4 + rank] = (8 * pair + 7 - rank) as u8;
            }
        }
        for on_wire in 0..step {
            let channel = on_wire % channels;
            let in_raw = on_wire - channel + raw_channels.get(channel).unwrap_or(&0);
            kernel.wire_order[on_wire] = in_raw as i32;
            kernel.raw_order[in_raw] = on_wire as i32;
        }
        Some(kernel)
    }

    /// Packs what it can, and returns what is left of both slices.
    pub fn pack<'a, 'b>(&self, raw: &'a [u8], payload: &'b mut [u8]) -> (&'a [u8], &'b mut [u8]) {
        // SAFETY: `new` found AVX2.
        unsafe { self.pack_avx2(raw, payload) }
    }

    /// Unpacks what it can, and returns what is left of both slices.
    pub fn unpack<'a, 'b>(&self, payload: &'a [u8], raw: &'b mut [u8]) -> (&'a [u8], &'b mut [u8]) {
        // SAFETY: `new` found AVX2.
        unsafe { self.unpack_avx2(payload, raw) }
    }

    #[target_feature(enable = "avx2")]
    fn pack_avx2<'a, 'b>(&self, raw: &'a [u8], payload: &'b mut [u8]) -> (&'a [u8], &'b mut [u8]) {
        let bits = self.encoding.wire_bits();
        let (to_lanes, to_wire) = (
            in_both_halves(&self.raw_to_lanes),
            in_both_halves(&self.pairs_to_wire),
        );
        let order = from_lanes(self.wire_order);
        let unused_bits = _mm256_set1_epi32(self.format.unused_bits() as i32);
        let code_mask = _mm256_set1_epi32(-1 << (32 - bits));
        let code_bits = _mm256_set1_epi64x(bits as i64);
        let nonlinear = self.encoding == Encoding::Dat12;

        self.convert(raw, 8 * self.format.size(), payload, bits, |bytes| {
            let samples = _mm256_sllv_epi32(_mm256_shuffle_epi8(bytes, to_lanes), unused_bits);
            let samples = _mm256_permutevar8x32_epi32(samples, order);
            let codes = _mm256_and_si256(
                if nonlinear {
                    compress(samples)
                } else {
                    samples
                },
                code_mask,
            );
            let first = _mm256_slli_epi64::<32>(codes);
            let second = _mm256_blend_epi32::<0b0101_0101>(codes, _mm256_setzero_si256());
            _mm256_shuffle_epi8(
                _mm256_or_si256(first, _mm256_srlv_epi64(second, code_bits)),
                to_wire,
            )
        })
    }

    #[target_feature(enable = "avx2")]
    fn unpack_avx2<'a, 'b>(
        &self,
        payload: &'a [u8],
        raw: &'b mut [u8],
    ) -> (&'a [u8], &'b mut [u8]) {
        let bits = self.encoding.wire_bits();
        let (to_lanes, to_raw) = (
            in_both_halves(&self.wire_to_lanes),
            in_both_halves(&self.lanes_to_raw),
        );
        let order = from_lanes(self.raw_order);
        let unused_bits = _mm256_set1_epi32(self.format.unused_bits() as i32);
        let code_mask = _mm256_set1_epi32(-1 << (32 - bits));
        let bits_before_code = from_lanes(std::array::from_fn(|lane| (lane * bits % 8) as i32));
        let nonlinear = self.encoding == Encoding::Dat12;

        self.convert(payload, bits, raw, 8 * self.format.size(), |bytes| {
            let codes = _mm256_sllv_epi32(_mm256_shuffle_epi8(bytes, to_lanes), bits_before_code);
            let codes = _mm256_and_si256(codes, code_mask);
            let samples = if nonlinear { expand(codes) } else { codes };
            let samples = _mm256_permutevar8x32_epi32(samples, order);
            _mm256_shuffle_epi8(_mm256_srav_epi32(samples, unused_bits), to_raw)
        })
    }

    /// Runs `step` over samples of `from_bits` each, giving samples of `to_bits` each.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn convert<'a, 'b>(
        &self,
        mut from: &'a [u8],
        from_bits: usize,
        mut to: &'b mut [u8],
        to_bits: usize,
        step: impl Fn(__m256i) -> __m256i,
    ) -> (&'a [u8], &'b mut [u8]) {
        let (from_half, to_half) = (from_bits * LANES / 16, to_bits * LANES / 16);
        while from.len() >= from_half + HALF_SIZE && to.len() >= to_half + HALF_SIZE {
            // SAFETY: the loop's condition puts both halves within `from`.
            let bytes = unsafe {
                _mm256_loadu2_m128i(from.as_ptr().add(from_half).cast(), from.as_ptr().cast())
            };
            let converted = step(bytes);
            // SAFETY: the same for `to`. The high half comes second, as it overlaps the low one.
            unsafe {
                _mm_storeu_si128(to.as_mut_ptr().cast(), _mm256_castsi256_si128(converted));
                _mm_storeu_si128(
                    to.as_mut_ptr().add(to_half).cast(),
                    _mm256_extracti128_si256::<1>(converted),
                );
            }
            from = &from[self.step * from_bits / 8..];
            to = &mut to[self.step * to_bits / 8..];
        }
        (from, to)
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn in_both_halves(shuffle: &Shuffle) -> __m256i {
    let half = i128::from_le_bytes(*shuffle);
    _mm256_broadcastsi128_si256(_mm_set_epi64x((half >> 64) as i64, half as i64))
}

#[inline]
#[target_feature(enable = "avx2")]
fn from_lanes([a, b, c, d, e, f, g, h]: [i32; LANES]) -> __m256i {
    _mm256_setr_epi32(a, b, c, d, e, f, g, h)
}

/// [`super::dat12::compress`], left aligned. A float's exponent stands in for counting zeros.
#[inline]
#[target_feature(enable = "avx2")]
fn compress(samples: __m256i) -> __m256i {
    const EXPONENT_OF_256: i32 = 127 + 8;
    let sign = _mm256_srai_epi32::<31>(samples);
    let magnitude = _mm256_srli_epi32::<16>(_mm256_xor_si256(samples, sign));
    let exponent = _mm256_srli_epi32::<23>(_mm256_castps_si256(_mm256_cvtepi32_ps(magnitude)));
    let shift = _mm256_subs_epu16(exponent, _mm256_set1_epi32(EXPONENT_OF_256));
    let code = _mm256_add_epi32(
        _mm256_srlv_epi32(magnitude, shift),
        _mm256_slli_epi32::<8>(shift),
    );
    _mm256_slli_epi32::<20>(_mm256_xor_si256(code, sign))
}

/// [`super::dat12::expand`], left aligned.
#[inline]
#[target_feature(enable = "avx2")]
fn expand(codes: __m256i) -> __m256i {
    let sign = _mm256_srai_epi32::<31>(codes);
    let magnitude = _mm256_srli_epi32::<20>(_mm256_xor_si256(codes, sign));
    let shift = _mm256_subs_epu16(_mm256_srli_epi32::<8>(magnitude), _mm256_set1_epi32(1));
    let linear = _mm256_sllv_epi32(
        _mm256_sub_epi32(magnitude, _mm256_slli_epi32::<8>(shift)),
        shift,
    );
    _mm256_slli_epi32::<16>(_mm256_xor_si256(linear, sign))
}
