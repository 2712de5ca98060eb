//! ITU-T G.192 bitstream files: for each frame a sync word, the number of bits, and a word a bit.

use super::rate::Rate;

pub const HEADER_SIZE: usize = 4;

const SYNC_GOOD: u16 = 0x6b21;
const SYNC_ERASED: u16 = 0x6b20;
const ZERO: u16 = 0x007f;
const ONE: u16 = 0x0081;
/// A bit of an erased frame: neither value is more likely.
const UNKNOWN: u16 = 0;
/// As the reference codec counts them. Zeros pad them to 2, 3 and 6 octets.
const SID_BITS: [usize; 3] = [15, 24, 43];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ByteOrder {
    #[default]
    Little,
    Big,
}

impl ByteOrder {
    fn read(self, bytes: &[u8]) -> u16 {
        match self {
            Self::Little => u16::from_le_bytes([bytes[0], bytes[1]]),
            Self::Big => u16::from_be_bytes([bytes[0], bytes[1]]),
        }
    }

    fn bytes(self, word: u16) -> [u8; 2] {
        match self {
            Self::Little => word.to_le_bytes(),
            Self::Big => word.to_be_bytes(),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("{0:#06x} is no G.192 sync word")]
    Sync(u16),
    #[error(
        "a frame of {0} bits is not G.729.1, which has 160 or 240 to 640 in steps of 40, \
         15, 24 or 43 in a SID, or 0"
    )]
    Size(usize),
    #[error("{word:#06x} is no G.192 bit")]
    Bit { word: u16, index: usize },
}

impl Fault {
    /// Where in its frame the fault lies.
    pub fn offset(self) -> usize {
        match self {
            Self::Sync(_) => 0,
            Self::Size(_) => 2,
            Self::Bit { index, .. } => HEADER_SIZE + 2 * index,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Header {
    pub order: ByteOrder,
    pub is_erased: bool,
    pub bits: usize,
}

impl Header {
    pub fn parse(bytes: &[u8; HEADER_SIZE]) -> Result<Self, Fault> {
        let order = [ByteOrder::Little, ByteOrder::Big]
            .into_iter()
            .find(|order| matches!(order.read(bytes), SYNC_GOOD | SYNC_ERASED))
            .ok_or(Fault::Sync(ByteOrder::Big.read(bytes)))?;
        Ok(Self {
            order,
            is_erased: order.read(bytes) == SYNC_ERASED,
            bits: order.read(&bytes[2..]).into(),
        })
    }

    /// Accepts only the sizes of G.729.1. Some tools count a SID's padding.
    pub fn for_g7291(self) -> Result<Self, Fault> {
        let bits = self.bits;
        let is_sid = SID_BITS
            .iter()
            .any(|sid| bits == *sid || bits == sid.next_multiple_of(8));
        let is_audio = bits.is_multiple_of(8) && Rate::of_frame_size(bits / 8).is_some();
        if bits == 0 || is_sid || is_audio {
            Ok(self)
        } else {
            Err(Fault::Size(bits))
        }
    }

    /// The bytes that the frame takes in the file.
    pub fn size(self) -> usize {
        HEADER_SIZE + 2 * self.bits
    }

    /// The frame whose [`size`](Self::size) bytes `file` starts with. It is empty if it was erased
    /// or untransmitted.
    pub fn read_frame(self, file: &[u8]) -> Result<Vec<u8>, Fault> {
        if self.is_erased {
            return Ok(Vec::new());
        }
        let mut frame = vec![0; self.bits.div_ceil(8)];
        let (words, _) = file[HEADER_SIZE..self.size()].as_chunks::<2>();
        for (index, word) in words.iter().enumerate() {
            match self.order.read(word) {
                ZERO => {}
                ONE => frame[index / 8] |= 0x80 >> (index % 8),
                word => return Err(Fault::Bit { word, index }),
            }
        }
        Ok(frame)
    }
}

/// A good frame or SID, or an untransmitted frame if `frame` is empty.
pub fn write_frame(order: ByteOrder, frame: &[u8]) -> Vec<u8> {
    let sid_bits = SID_BITS
        .into_iter()
        .find(|bits| bits.div_ceil(8) == frame.len());
    let bit = |index: usize| {
        if frame[index / 8] & 0x80 >> (index % 8) == 0 {
            ZERO
        } else {
            ONE
        }
    };
    write(
        order,
        SYNC_GOOD,
        (0..sid_bits.unwrap_or(8 * frame.len())).map(bit),
    )
}

pub fn write_erased(order: ByteOrder, rate: Rate) -> Vec<u8> {
    write(
        order,
        SYNC_ERASED,
        std::iter::repeat_n(UNKNOWN, 8 * rate.frame_size()),
    )
}

fn write(order: ByteOrder, sync: u16, bits: impl ExactSizeIterator<Item = u16>) -> Vec<u8> {
    let header = [sync, bits.len() as u16];
    header
        .into_iter()
        .chain(bits)
        .flat_map(|word| order.bytes(word))
        .collect()
}
