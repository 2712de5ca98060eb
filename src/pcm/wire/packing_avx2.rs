//! AVX2 kernels for [`super::packing`].
//!
//! A sample takes a 32-bit lane, or a 16-bit lane while it is compressed. Loads and stores are
//! wider than the samples that they move, so a kernel stops short of the end and leaves the rest
//! to the portable path.

use std::arch::x86_64::*;

use super::format::{Encoding, RawFormat};

const LANES: usize = 8;
/// Each half of a vector is loaded, shuffled and stored by itself.
const HALF_SIZE: usize = 16;
/// The shuffle index that yields a zero byte.
const ZERO: u8 = 0x80;

type Shuffle = [u8; HALF_SIZE];

/// The shuffles that convert between one raw format and one encoding. A value exists only on a
/// processor that has AVX2.
#[derive(Debug, Clone)]
pub struct Kernel {
    encoding: Encoding,
    format: RawFormat,
    /// How many samples are converted together: up to eight, in whole frames, and an even number so
    /// that they fill whole bytes.
    group: usize,
    raw_to_lanes: Shuffle,
    lanes_to_wire: Shuffle,
    wire_to_lanes: Shuffle,
    lanes_to_raw: Shuffle,
    /// For each lane in wire order, the lane in raw order that it comes from. `raw_order` is the
    /// inverse.
    wire_order: [i32; LANES],
    raw_order: [i32; LANES],
}

/// How a kernel steps through its input or its output: the distances in bytes from the start of a
/// vector to its second half, and to the next vector.
#[derive(Clone, Copy)]
struct Stride {
    second_half: usize,
    next_vector: usize,
}

impl Stride {
    /// How many vectors have all the 16 bytes of both their halves within `size` bytes.
    fn vectors_in(self, size: usize) -> usize {
        size.checked_sub(self.second_half + HALF_SIZE)
            .map_or(0, |spare| spare / self.next_vector + 1)
    }
}

/// The shuffle that moves bytes as the pairs `(to, from)` say, and clears all others.
fn shuffle(moves: impl Iterator<Item = (usize, usize)>) -> Shuffle {
    let mut shuffle = [ZERO; HALF_SIZE];
    moves.for_each(|(to, from)| shuffle[to] = from as u8);
    shuffle
}

/// For each of `count` values of `size` bytes: its index, and the rank of each of its bytes from
/// the most significant one.
fn bytes_of(count: usize, size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(move |index| (0..size).map(move |rank| (index, rank)))
}

impl Kernel {
    pub fn new(encoding: Encoding, format: RawFormat, raw_channels: &[usize]) -> Option<Self> {
        let channels = raw_channels.len().max(1);
        let group = LANES / channels * channels;
        if group == 0 || group % 2 == 1 || !is_x86_feature_detected!("avx2") {
            return None;
        }
        let (mut wire_order, mut raw_order) = ([0; LANES], [0; LANES]);
        for (on_wire, source) in wire_order.iter_mut().enumerate().take(group) {
            let channel = on_wire % channels;
            let in_raw = on_wire - channel + raw_channels.get(channel).unwrap_or(&0);
            *source = in_raw as i32;
            raw_order[in_raw] = on_wire as i32;
        }

        let (size, bits) = (format.size(), encoding.wire_bits());
        let in_raw = |index: usize, rank: usize| {
            size * index
                + if format.is_big_endian() {
                    rank
                } else {
                    size - 1 - rank
                }
        };
        let in_lane = |width: usize, index: usize, rank: usize| width * (index + 1) - 1 - rank;
        let raw_to_lanes = match encoding {
            Encoding::Dat12 => shuffle(bytes_of(LANES, size).map(|(index, rank)| {
                (
                    in_lane(2, index, rank),
                    in_raw(wire_order[index] as usize, rank),
                )
            })),
            _ => shuffle(
                bytes_of(4, size)
                    .map(|(index, rank)| (in_lane(4, index, rank), in_raw(index, rank))),
            ),
        };
        let lanes_to_wire = match encoding {
            Encoding::L24 | Encoding::L16 => shuffle(
                bytes_of(4, bits / 8)
                    .map(|(index, rank)| in_lane(4, index, rank))
                    .enumerate(),
            ),
            Encoding::L20 => shuffle(
                bytes_of(2, 5)
                    .map(|(pair, rank)| in_lane(8, pair, rank))
                    .enumerate(),
            ),
            Encoding::Dat12 => shuffle(
                bytes_of(4, 3)
                    .map(|(pair, rank)| in_lane(4, pair, rank + 1))
                    .enumerate(),
            ),
        };
        Some(Self {
            encoding,
            format,
            group,
            raw_to_lanes,
            lanes_to_wire,
            wire_to_lanes: shuffle(
                bytes_of(4, bits.div_ceil(8))
                    .map(|(index, rank)| (in_lane(4, index, rank), index * bits / 8 + rank)),
            ),
            lanes_to_raw: shuffle(
                bytes_of(4, size)
                    .map(|(index, rank)| (in_raw(index, rank), in_lane(4, index, rank))),
            ),
            wire_order,
            raw_order,
        })
    }

    /// Packs what it can, and returns what is left of both slices.
    pub fn pack<'a, 'b>(&self, raw: &'a [u8], payload: &'b mut [u8]) -> (&'a [u8], &'b mut [u8]) {
        // SAFETY: `new` makes a kernel only if the processor has AVX2.
        unsafe { self.pack_avx2(raw, payload) }
    }

    /// Unpacks what it can, and returns what is left of both slices.
    pub fn unpack<'a, 'b>(&self, payload: &'a [u8], raw: &'b mut [u8]) -> (&'a [u8], &'b mut [u8]) {
        // SAFETY: `new` makes a kernel only if the processor has AVX2.
        unsafe { self.unpack_avx2(payload, raw) }
    }

    /// The strides of raw audio and of a payload, from the samples in a half and in a vector.
    fn strides(&self, in_half: usize, in_vector: usize) -> [Stride; 2] {
        [8 * self.format.size(), self.encoding.wire_bits()].map(|bits| Stride {
            second_half: in_half * bits / 8,
            next_vector: in_vector * bits / 8,
        })
    }

    #[target_feature(enable = "avx2")]
    fn pack_avx2<'a, 'b>(&self, raw: &'a [u8], payload: &'b mut [u8]) -> (&'a [u8], &'b mut [u8]) {
        let (to_lanes, to_wire) = (
            in_both_halves(&self.raw_to_lanes),
            in_both_halves(&self.lanes_to_wire),
        );
        let order = from_lanes(self.wire_order);
        let in_wire_order = |bytes: __m256i| {
            _mm256_permutevar8x32_epi32(_mm256_shuffle_epi8(bytes, to_lanes), order)
        };
        let strides = self.strides(LANES / 2, self.group);
        match self.encoding {
            Encoding::L24 | Encoding::L16 => convert(raw, payload, strides, |bytes| {
                _mm256_shuffle_epi8(in_wire_order(bytes), to_wire)
            }),
            Encoding::L20 => {
                let unused_bits = _mm256_set1_epi32(self.format.unused_bits() as i32);
                convert(raw, payload, strides, |bytes| {
                    let samples = _mm256_sllv_epi32(in_wire_order(bytes), unused_bits);
                    let first = _mm256_slli_epi64::<44>(_mm256_srli_epi32::<12>(samples));
                    let second = _mm256_srli_epi64::<20>(_mm256_and_si256(
                        samples,
                        _mm256_set1_epi64x(-1 << 44),
                    ));
                    _mm256_shuffle_epi8(_mm256_or_si256(first, second), to_wire)
                })
            }
            Encoding::Dat12 => convert(
                raw,
                payload,
                self.strides(self.group, 2 * self.group),
                |bytes| {
                    let codes = _mm256_and_si256(
                        compress(_mm256_shuffle_epi8(bytes, to_lanes)),
                        _mm256_set1_epi16(0xfff),
                    );
                    let pairs = _mm256_madd_epi16(codes, _mm256_set1_epi32(1 << 16 | 1 << 12));
                    _mm256_shuffle_epi8(pairs, to_wire)
                },
            ),
        }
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

        let [in_raw, on_wire] = self.strides(LANES / 2, self.group);
        convert(payload, raw, [on_wire, in_raw], |bytes| {
            let codes = _mm256_sllv_epi32(_mm256_shuffle_epi8(bytes, to_lanes), bits_before_code);
            let codes = _mm256_and_si256(codes, code_mask);
            let samples = if nonlinear { expand(codes) } else { codes };
            let samples = _mm256_permutevar8x32_epi32(samples, order);
            _mm256_shuffle_epi8(_mm256_srav_epi32(samples, unused_bits), to_raw)
        })
    }
}

/// Runs `step` on as many vectors as both slices have room for, and returns what is left of them.
#[inline]
#[target_feature(enable = "avx2")]
fn convert<'a, 'b>(
    from: &'a [u8],
    to: &'b mut [u8],
    [input, output]: [Stride; 2],
    step: impl Fn(__m256i) -> __m256i,
) -> (&'a [u8], &'b mut [u8]) {
    let vectors = input
        .vectors_in(from.len())
        .min(output.vectors_in(to.len()));
    for index in 0..vectors {
        // SAFETY: `vectors_in` keeps both halves within `from`, and the load needs no alignment.
        let bytes = unsafe {
            let low = from.as_ptr().add(index * input.next_vector);
            _mm256_loadu2_m128i(low.add(input.second_half).cast(), low.cast())
        };
        let converted = step(bytes);
        // SAFETY: `vectors_in` keeps both halves within `to`, and the stores need no alignment. The
        // high half is stored second, as it overwrites the unused end of the low one.
        unsafe {
            let low = to.as_mut_ptr().add(index * output.next_vector);
            _mm_storeu_si128(low.cast(), _mm256_castsi256_si128(converted));
            _mm_storeu_si128(
                low.add(output.second_half).cast(),
                _mm256_extracti128_si256::<1>(converted),
            );
        }
    }
    (
        &from[vectors * input.next_vector..],
        &mut to[vectors * output.next_vector..],
    )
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

/// [`super::dat12::compress`] in 16-bit lanes. The curve is concave, so a code is the least of
/// what the rows of the table make of a sample, and each row halves the one before it.
#[inline]
#[target_feature(enable = "avx2")]
fn compress(samples: __m256i) -> __m256i {
    let sign = _mm256_srai_epi16::<15>(samples);
    let mut by_row = _mm256_xor_si256(samples, sign);
    let mut code = by_row;
    for row in 0..6 {
        by_row = _mm256_avg_epu16(by_row, _mm256_set1_epi16(256 * row + 511));
        code = _mm256_min_epu16(code, by_row);
    }
    _mm256_xor_si256(code, sign)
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
