//! The records of an ITU-T G.192 bitstream file: for each frame a sync word, the number of bits,
//! and a word for each bit.

use super::rate::Rate;

const SYNC_GOOD: u16 = 0x6b21;
const SYNC_ERASED: u16 = 0x6b20;
/// What both sync words have in their upper byte.
const SYNC_MARK: u8 = 0x6b;
/// The words that stand for a 0 bit and a 1 bit.
const ZERO: u16 = 0x007f;
const ONE: u16 = 0x0081;
/// An erased bit: neither value is more likely.
const UNKNOWN: u16 = 0;
/// The sizes of a SID in bits, as the reference codec writes them. Zeros pad them to 2, 3 and 6
/// octets.
pub const SID_BITS: [usize; 3] = [15, 24, 43];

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

/// How a file stores its words.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Words(ByteOrder),
    /// Only the lower byte of each word, so that a frame has at most 255 bits.
    Bytes,
}

impl Form {
    /// The form of a file that begins with `start`. If none fits, this guesses, and reading the
    /// file then names the fault.
    pub fn of(start: &[u8]) -> Self {
        let is_sync = |byte: u8| matches!(sync_of(byte), SYNC_GOOD | SYNC_ERASED);
        let is_bit = |byte: u8| matches!(byte.into(), ZERO | ONE | UNKNOWN);
        match *start {
            [SYNC_MARK, ..] => Self::Words(ByteOrder::Big),
            [_, SYNC_MARK, ..] => Self::Words(ByteOrder::Little),
            [sync, 0] if is_sync(sync) => Self::Bytes,
            [sync, 0, next, ..] if is_sync(sync) && is_sync(next) => Self::Bytes,
            [sync, 1..=u8::MAX, next, ..] if is_sync(sync) && is_bit(next) => Self::Bytes,
            _ => Self::Words(ByteOrder::Little),
        }
    }

    fn word_size(self) -> usize {
        match self {
            Self::Words(_) => 2,
            Self::Bytes => 1,
        }
    }

    fn words(self, bytes: &[u8]) -> impl Iterator<Item = u16> {
        (bytes.chunks_exact(self.word_size())).map(move |word| match self {
            Self::Words(order) => order.read(word),
            Self::Bytes => word[0].into(),
        })
    }
}

/// The sync word that `byte` is the lower byte of.
fn sync_of(byte: u8) -> u16 {
    u16::from_be_bytes([SYNC_MARK, byte])
}

/// What is wrong with a file, and where.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Fault {
    pub offset: usize,
    pub cause: Cause,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Cause {
    #[error("{0:#06x} is no G.192 sync word")]
    Sync(u16),
    #[error("a bit stands in place of a sync word, as in a bitstream without headers")]
    Headerless,
    #[error("a sync word stands in place of the number of bits, as in an error pattern")]
    ErrorPattern,
    #[error("{0:#06x} is no G.192 bit")]
    Bit(u16),
    #[error(
        "a frame of {0} bits is not G.729.1, which has 160 or 240 to 640 in steps of 40, \
         15, 24 or 43 in a SID, 0, or 80 in G.729 mode"
    )]
    Size(usize),
    #[error("a frame of {0} bits is {1}, not G.729.1")]
    OtherCodec(usize, &'static str),
    #[error("a frame of {0} bits follows frames of {1} ms, and does not last as long")]
    MixedModes(usize, u32),
}

/// The header of one frame of any codec.
#[derive(Debug, Clone, Copy)]
pub struct Header {
    pub form: Form,
    /// Where the frame starts in the bytes that it was read from.
    offset: usize,
    is_erased: bool,
    pub bits: usize,
}

/// The bits of one frame, padded with zeros to octets.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Bits {
    Good(Vec<u8>),
    /// The whole octets that precede the first erased bit.
    ErasedAfter(Vec<u8>),
}

impl Header {
    /// Reads the header at `offset` in `file`, unless the file ends within it.
    pub fn parse(file: &[u8], offset: usize, form: Form) -> Result<Option<Self>, Fault> {
        let rest = file.get(offset..).unwrap_or_default();
        // Files of words that were joined may differ in byte order.
        let form = match (form, Form::of(rest)) {
            (Form::Words(_), own @ Form::Words(_)) => own,
            _ => form,
        };
        let mut words = form.words(rest);
        let (Some(first), Some(bits)) = (words.next(), words.next()) else {
            return Ok(None);
        };
        let sync = match form {
            Form::Words(_) => first,
            Form::Bytes => sync_of(rest[0]),
        };
        let header = Self {
            form,
            offset,
            is_erased: sync == SYNC_ERASED,
            bits: bits.into(),
        };
        let is_bit = |word: u16| matches!(word, ZERO | ONE);
        match (sync, bits) {
            (SYNC_GOOD | SYNC_ERASED, SYNC_GOOD | SYNC_ERASED) => {
                Err(header.fault_in_size(Cause::ErrorPattern))
            }
            (SYNC_GOOD | SYNC_ERASED, _) => Ok(Some(header)),
            _ if is_bit(first) || is_bit(first.swap_bytes()) => {
                Err(header.fault_at(0, Cause::Headerless))
            }
            _ => Err(header.fault_at(0, Cause::Sync(first))),
        }
    }

    /// Where the next frame starts.
    pub fn end(self) -> usize {
        self.offset_of(2 + self.bits)
    }

    /// Reads the bits out of the same `file`, unless it ends within them.
    pub fn read_bits(self, file: &[u8]) -> Result<Option<Bits>, Fault> {
        let Some(body) = file.get(self.offset_of(2)..self.end()) else {
            return Ok(None);
        };
        let mut octets = vec![0; self.bits.div_ceil(8)];
        for (index, word) in self.form.words(body).enumerate() {
            match word {
                ZERO => {}
                ONE => octets[index / 8] |= 0x80 >> (index % 8),
                // The ITU's eid-ev zeroes single layers of a frame that it marks as erased.
                UNKNOWN if self.is_erased => {
                    octets.truncate(index / 8);
                    return Ok(Some(Bits::ErasedAfter(octets)));
                }
                _ if self.is_erased => break,
                // The G.729 tools erase a frame by its bits alone.
                UNKNOWN if body.iter().all(|byte| *byte == 0) => {
                    return Ok(Some(Bits::ErasedAfter(Vec::new())));
                }
                word => return Err(self.fault_at(2 + index, Cause::Bit(word))),
            }
        }
        // A frame that is marked as erased and does not show where cannot be trusted at all.
        Ok(Some(if self.is_erased {
            Bits::ErasedAfter(Vec::new())
        } else {
            Bits::Good(octets)
        }))
    }

    pub fn fault_in_size(self, cause: Cause) -> Fault {
        self.fault_at(1, cause)
    }

    fn fault_at(self, word: usize, cause: Cause) -> Fault {
        let offset = self.offset_of(word);
        Fault { offset, cause }
    }

    fn offset_of(self, word: usize) -> usize {
        self.offset + word * self.form.word_size()
    }
}

/// The form of a G.192 file of any codec that begins with `start`, if it is one.
pub fn recognize(start: &[u8]) -> Option<Form> {
    let (form, mut offset, mut is_certain) = (Form::of(start), 0, false);
    while let Some(header) = Header::parse(start, offset, form).ok()?
        && let Some(bits) = header.read_bits(start).ok()?
    {
        // Spaces in UTF-16 text read as erased frames of the byte form, so that form counts only
        // with a frame of good bits.
        let has_real_bits = matches!(bits, Bits::Good(_)) && header.bits >= SID_BITS[0];
        is_certain |= form != Form::Bytes || has_real_bits;
        offset = header.end();
    }
    is_certain.then_some(form)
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
