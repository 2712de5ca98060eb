//! Packs raw samples into a payload and back, converting and reordering in the same pass
//! (RFC 3190, sections 3, 4 and 7).

use super::dat12;
use super::format::{Encoding, RawFormat};
#[cfg(target_arch = "x86_64")]
use super::packing_avx2::Kernel;

/// Converts between one raw format and one encoding.
#[derive(Debug, Clone)]
pub struct Codec {
    encoding: Encoding,
    format: RawFormat,
    /// For each channel on the wire, its index in a raw frame. Empty if the orders are the same.
    raw_channels: Vec<usize>,
    #[cfg(target_arch = "x86_64")]
    kernel: Option<Kernel>,
}

/// Calls a portable loop with constant formats, so that the compiler specializes it.
macro_rules! specialized {
    ($codec:ident.$method:ident($($argument:expr),*)) => {
        specialized!(@ $codec.$method($($argument),*) [
            L24 S24Be, L24 S24Le, L24 S32Le,
            L20 S24Be, L20 S24Le, L20 S32Le, L20 S20Be, L20 S20Le,
            L16 S16Be, L16 S16Le,
            Dat12 S16Le, Dat12 S16Be
        ])
    };
    (@ $codec:ident.$method:ident($from:expr, $to:expr) [$($encoding:ident $format:ident),*]) => {
        match ($codec.encoding, $codec.format) {
            $((Encoding::$encoding, RawFormat::$format) => {
                $codec.$method(Encoding::$encoding, RawFormat::$format, $from, $to)
            })*
            (encoding, format) => $codec.$method(encoding, format, $from, $to),
        }
    };
}

impl Codec {
    /// `raw_channels` gives, for each channel on the wire, its index in a raw frame. It may be
    /// empty if the orders are the same.
    pub fn new(encoding: Encoding, format: RawFormat, mut raw_channels: Vec<usize>) -> Self {
        if raw_channels.is_sorted() {
            raw_channels.clear();
        }
        Self {
            encoding,
            format,
            #[cfg(target_arch = "x86_64")]
            kernel: Kernel::new(encoding, format, &raw_channels),
            raw_channels,
        }
    }

    pub fn format(&self) -> RawFormat {
        self.format
    }

    /// Packs the whole frames in `raw`. `payload` has exactly the size for them.
    pub fn pack(&self, raw: &[u8], payload: &mut [u8]) {
        if self.is_plain_copy() {
            return payload.copy_from_slice(raw);
        }
        #[cfg(target_arch = "x86_64")]
        let (raw, payload) = match &self.kernel {
            Some(kernel) => kernel.pack(raw, payload),
            None => (raw, payload),
        };
        specialized!(self.pack_portably(raw, payload));
    }

    /// Fills `raw` with whole frames. `payload` has exactly the size for them.
    pub fn unpack(&self, payload: &[u8], raw: &mut [u8]) {
        if self.is_plain_copy() {
            return raw.copy_from_slice(payload);
        }
        #[cfg(target_arch = "x86_64")]
        let (payload, raw) = match &self.kernel {
            Some(kernel) => kernel.unpack(payload, raw),
            None => (payload, raw),
        };
        specialized!(self.unpack_portably(payload, raw));
    }

    /// Whether raw audio and payload are the same bytes.
    pub fn is_plain_copy(&self) -> bool {
        matches!(
            (self.encoding, self.format),
            (Encoding::L24, RawFormat::S24Be) | (Encoding::L16, RawFormat::S16Be)
        ) && self.raw_channels.is_empty()
    }

    #[inline(always)]
    fn pack_portably(&self, encoding: Encoding, format: RawFormat, raw: &[u8], payload: &mut [u8]) {
        let size = format.size();
        if self.raw_channels.is_empty() {
            write_samples(
                encoding,
                raw.chunks_exact(size).map(|bytes| format.read(bytes)),
                payload,
            );
        } else {
            let offsets = self.raw_offsets(size, raw.len());
            write_samples(
                encoding,
                offsets.map(|offset| format.read(&raw[offset..])),
                payload,
            );
        }
    }

    #[inline(always)]
    fn unpack_portably(
        &self,
        encoding: Encoding,
        format: RawFormat,
        payload: &[u8],
        raw: &mut [u8],
    ) {
        let size = format.size();
        if self.raw_channels.is_empty() {
            for (index, bytes) in raw.chunks_exact_mut(size).enumerate() {
                format.write(read_sample(encoding, payload, index), bytes);
            }
        } else {
            for (index, offset) in self.raw_offsets(size, raw.len()).enumerate() {
                format.write(read_sample(encoding, payload, index), &mut raw[offset..]);
            }
        }
    }

    /// Where each sample, in wire order, lies in `raw_size` bytes of raw audio.
    #[inline(always)]
    fn raw_offsets(&self, sample_size: usize, raw_size: usize) -> impl Iterator<Item = usize> {
        let frames = (0..raw_size).step_by(sample_size * self.raw_channels.len());
        frames.flat_map(move |frame| {
            self.raw_channels
                .iter()
                .map(move |channel| frame + channel * sample_size)
        })
    }
}

/// Writes samples in pairs, since two always fill a whole number of bytes; a last odd one is
/// followed by zero bits.
#[inline(always)]
fn write_samples(encoding: Encoding, mut samples: impl Iterator<Item = i32>, payload: &mut [u8]) {
    let bits = encoding.wire_bits();
    let mut pairs = payload.chunks_exact_mut(bits / 4);
    for bytes in &mut pairs {
        let first = encode(encoding, samples.next().unwrap_or(0));
        let second = encode(encoding, samples.next().unwrap_or(0));
        let pair = (u64::from(first) << bits | u64::from(second)) << (64 - 2 * bits);
        bytes.copy_from_slice(&pair.to_be_bytes()[..bits / 4]);
    }
    if let Some(last) = samples.next() {
        let size = bits.div_ceil(8);
        pairs
            .into_remainder()
            .copy_from_slice(&(encode(encoding, last) << (32 - bits)).to_be_bytes()[..size]);
    }
}

#[inline(always)]
fn encode(encoding: Encoding, sample: i32) -> u32 {
    match encoding {
        Encoding::Dat12 => dat12::compress((sample >> 16) as i16) as u32 & 0xfff,
        linear => sample.cast_unsigned() >> (32 - linear.wire_bits()),
    }
}

#[inline(always)]
fn read_sample(encoding: Encoding, payload: &[u8], index: usize) -> i32 {
    let bits = encoding.wire_bits();
    let (start, size) = (index * bits, bits.div_ceil(8));
    let mut word = [0; 4];
    word[..size].copy_from_slice(&payload[start / 8..][..size]);
    let code = i32::from_be_bytes(word) << (start % 8) >> (32 - bits);
    match encoding {
        Encoding::Dat12 => i32::from(dat12::expand(code as i16)) << 16,
        _ => code << (32 - bits),
    }
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use super::*;

    fn both_ways(codec: &Codec, samples: usize, source: &[u8], skew: usize) -> (Vec<u8>, Vec<u8>) {
        let (raw_size, payload_size) = (
            samples * codec.format.size(),
            codec.encoding.payload_size(samples),
        );
        let mut payload = vec![0xAA; skew + payload_size];
        let mut raw = vec![0xAA; skew + raw_size];
        codec.pack(&source[skew..][..raw_size], &mut payload[skew..]);
        codec.unpack(&source[skew..][..payload_size], &mut raw[skew..]);
        (payload, raw)
    }

    #[test]
    fn vector_kernels_equal_the_portable_path_at_every_length_and_alignment() {
        let noise: Vec<u8> = (0..4096_u32)
            .map(|n| (n.wrapping_mul(n).wrapping_mul(2_654_435_761) >> 19) as u8)
            .collect();
        let orders: [&[usize]; 6] = [
            &[0],
            &[1, 0],
            &[0, 2, 1, 3],
            &[0, 1, 3, 4, 2],
            &[0, 3, 2, 1, 4, 5],
            &[0, 1, 2, 3, 7, 4, 5, 6],
        ];
        for encoding in [Encoding::L24, Encoding::L20, Encoding::L16, Encoding::Dat12] {
            for (&format, order) in encoding
                .raw_formats()
                .iter()
                .flat_map(|f| orders.map(|o| (f, o)))
            {
                let vector = Codec::new(encoding, format, order.to_vec());
                let portable = Codec {
                    kernel: None,
                    ..vector.clone()
                };
                for (frames, skew) in
                    (0..=70).flat_map(|frames| (0..32).map(move |skew| (frames, skew)))
                {
                    let samples = frames * order.len();
                    assert_eq!(
                        both_ways(&vector, samples, &noise, skew),
                        both_ways(&portable, samples, &noise, skew),
                        "{encoding:?} {format:?} {order:?}, {frames} frames at {skew}"
                    );
                }
            }
        }
    }

    #[test]
    fn vector_kernels_equal_the_portable_path_for_every_dat12_value() {
        let vector = Codec::new(Encoding::Dat12, RawFormat::S16Be, Vec::new());
        let portable = Codec {
            kernel: None,
            ..vector.clone()
        };
        let ramp: Vec<u8> = (0..=u16::MAX).flat_map(u16::to_be_bytes).collect();
        assert_eq!(
            both_ways(&vector, 65536, &ramp, 0),
            both_ways(&portable, 65536, &ramp, 0)
        );
    }
}
