//! The sample formats of payloads and of raw audio.
//!
//! While a sample is converted from one to the other, it is an `i32` with its bits at the top.

/// A sample format on the wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    L24,
    L20,
    /// RFC 3551 (section 4.5.11) defines it, and RFC 3190 gives it the same parameters.
    L16,
    Dat12,
}

/// A payload type whose number alone describes the stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct StaticType {
    pub number: u32,
    pub rate: u32,
    pub channels: u32,
}

impl Encoding {
    /// The SDP encoding name.
    pub const fn name(self) -> &'static str {
        match self {
            Self::L24 => "L24",
            Self::L20 => "L20",
            Self::L16 => "L16",
            Self::Dat12 => "DAT12",
        }
    }

    pub const fn wire_bits(self) -> usize {
        match self {
            Self::L24 => 24,
            Self::L20 => 20,
            Self::L16 => 16,
            Self::Dat12 => 12,
        }
    }

    /// The bits of a linear sample that the encoding carries or expands to.
    pub const fn linear_bits(self) -> usize {
        match self {
            Self::Dat12 => 16,
            linear => linear.wire_bits(),
        }
    }

    /// Whether DV's error code applies. DV has no 24-bit audio (RFC 3190, section 6).
    pub const fn has_dv_error_code(self) -> bool {
        !matches!(self, Self::L24)
    }

    /// The raw formats that it converts from and to, best first.
    pub const fn raw_formats(self) -> &'static [RawFormat] {
        use RawFormat::*;
        match self {
            Self::L24 => &[S24Be, S24Le, S32Le],
            Self::L20 => &[S24Be, S24Le, S32Le, S20Be, S20Le],
            Self::L16 => &[S16Be, S16Le],
            Self::Dat12 => &[S16Le, S16Be],
        }
    }

    /// The payload types that RFC 3551 (section 6) assigns to it.
    pub const fn static_types(self) -> &'static [StaticType] {
        match self {
            Self::L16 => &[
                StaticType {
                    number: 10,
                    rate: 44_100,
                    channels: 2,
                },
                StaticType {
                    number: 11,
                    rate: 44_100,
                    channels: 1,
                },
            ],
            _ => &[],
        }
    }

    /// The bytes that `samples` take. An odd number of L20 or DAT12 samples leaves four bits unused
    /// (RFC 3190, sections 3 and 4).
    pub const fn payload_size(self, samples: usize) -> usize {
        (samples * self.wire_bits()).div_ceil(8)
    }

    /// The payload that holds just the `samples` of another. Those of L20 and DAT12 may start in
    /// the middle of a byte.
    pub fn slice(self, payload: &[u8], samples: std::ops::Range<usize>) -> Vec<u8> {
        let start = samples.start * self.wire_bits();
        let byte = |index: usize| {
            let pair = [payload[index], payload.get(index + 1).copied().unwrap_or(0)];
            (u16::from_be_bytes(pair) << (start % 8) >> 8) as u8
        };
        (start / 8..)
            .take(self.payload_size(samples.len()))
            .map(byte)
            .collect()
    }

    pub const fn samples_in(self, payload_size: usize) -> usize {
        payload_size * 8 / self.wire_bits()
    }
}

/// A sample format of raw audio, named as in GStreamer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RawFormat {
    S16Le,
    S16Be,
    /// The low 20 bits of three bytes.
    S20Le,
    S20Be,
    S24Le,
    S24Be,
    S32Le,
}

impl RawFormat {
    pub const fn size(self) -> usize {
        match self {
            Self::S16Le | Self::S16Be => 2,
            Self::S20Le | Self::S20Be | Self::S24Le | Self::S24Be => 3,
            Self::S32Le => 4,
        }
    }

    pub const fn is_big_endian(self) -> bool {
        matches!(self, Self::S16Be | Self::S20Be | Self::S24Be)
    }

    /// The bits above the sample in its bytes.
    pub const fn unused_bits(self) -> u32 {
        match self {
            Self::S20Le | Self::S20Be => 4,
            _ => 0,
        }
    }

    /// Reads the sample that `bytes` start with.
    #[inline(always)]
    pub fn read(self, bytes: &[u8]) -> i32 {
        let size = self.size();
        let mut word = [0; 4];
        let aligned = if self.is_big_endian() {
            word[..size].copy_from_slice(&bytes[..size]);
            i32::from_be_bytes(word)
        } else {
            word[4 - size..].copy_from_slice(&bytes[..size]);
            i32::from_le_bytes(word)
        };
        aligned << self.unused_bits()
    }

    /// Writes a sample at the start of `bytes`.
    #[inline(always)]
    pub fn write(self, sample: i32, bytes: &mut [u8]) {
        let size = self.size();
        let aligned = sample >> self.unused_bits();
        if self.is_big_endian() {
            bytes[..size].copy_from_slice(&aligned.to_be_bytes()[..size]);
        } else {
            bytes[..size].copy_from_slice(&aligned.to_le_bytes()[4 - size..]);
        }
    }
}
