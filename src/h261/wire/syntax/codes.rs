//! The variable-length codes of a macroblock header (H.261, Tables 1 to 4).

/// The bits of a code, and how many they are.
pub type Code = (u32, usize);

/// The blocks in a macroblock: four of luminance and two of colour.
pub const BLOCKS: u8 = 6;

/// Fifteen zeros, a one, and four bits of GOB number.
pub const START_CODE_BITS: usize = 20;

/// The bits of a start code. GOB number 0 starts a picture.
pub fn start_code(gob: u8) -> u64 {
    0x10 | u64::from(gob)
}

/// Address steps 1 to 33, and stuffing.
#[rustfmt::skip]
const MBA: [Code; 34] = [
    (0b1, 1), (0b011, 3), (0b010, 3), (0b0011, 4), (0b0010, 4), (0b00011, 5), (0b00010, 5),
    (0b0000111, 7), (0b0000110, 7), (0b00001011, 8), (0b00001010, 8), (0b00001001, 8),
    (0b00001000, 8), (0b00000111, 8), (0b00000110, 8), (0b0000010111, 10), (0b0000010110, 10),
    (0b0000010101, 10), (0b0000010100, 10), (0b0000010011, 10), (0b0000010010, 10),
    (0b00000100011, 11), (0b00000100010, 11), (0b00000100001, 11), (0b00000100000, 11),
    (0b00000011111, 11), (0b00000011110, 11), (0b00000011101, 11), (0b00000011100, 11),
    (0b00000011011, 11), (0b00000011010, 11), (0b00000011001, 11), (0b00000011000, 11),
    (0b00000001111, 11),
];

/// Vector differences -16 to 15.
#[rustfmt::skip]
const MVD: [Code; 32] = [
    (0b00000011001, 11), (0b00000011011, 11), (0b00000011101, 11), (0b00000011111, 11),
    (0b00000100001, 11), (0b00000100011, 11), (0b0000010011, 10), (0b0000010101, 10),
    (0b0000010111, 10), (0b00000111, 8), (0b00001001, 8), (0b00001011, 8), (0b0000111, 7),
    (0b00011, 5), (0b0011, 4), (0b011, 3), (0b1, 1), (0b010, 3), (0b0010, 4), (0b00010, 5),
    (0b0000110, 7), (0b00001010, 8), (0b00001000, 8), (0b00000110, 8), (0b0000010110, 10),
    (0b0000010100, 10), (0b0000010010, 10), (0b00000100010, 11), (0b00000100000, 11),
    (0b00000011110, 11), (0b00000011100, 11), (0b00000011010, 11),
];

/// Block patterns 1 to 63.
#[rustfmt::skip]
const CBP: [Code; 63] = [
    (0b01011, 5), (0b01001, 5), (0b001101, 6), (0b1101, 4), (0b0010111, 7), (0b0010011, 7),
    (0b00011111, 8), (0b1100, 4), (0b0010110, 7), (0b0010010, 7), (0b00011110, 8), (0b10011, 5),
    (0b00011011, 8), (0b00010111, 8), (0b00010011, 8), (0b1011, 4), (0b0010101, 7),
    (0b0010001, 7), (0b00011101, 8), (0b10001, 5), (0b00011001, 8), (0b00010101, 8),
    (0b00010001, 8), (0b001111, 6), (0b00001111, 8), (0b00001101, 8), (0b000000011, 9),
    (0b01111, 5), (0b00001011, 8), (0b00000111, 8), (0b000000111, 9), (0b1010, 4), (0b0010100, 7),
    (0b0010000, 7), (0b00011100, 8), (0b001110, 6), (0b00001110, 8), (0b00001100, 8),
    (0b000000010, 9), (0b10000, 5), (0b00011000, 8), (0b00010100, 8), (0b00010000, 8),
    (0b01110, 5), (0b00001010, 8), (0b00000110, 8), (0b000000110, 9), (0b10010, 5),
    (0b00011010, 8), (0b00010110, 8), (0b00010010, 8), (0b01101, 5), (0b00001001, 8),
    (0b00000101, 8), (0b000000101, 9), (0b01100, 5), (0b00001000, 8), (0b00000100, 8),
    (0b000000100, 9), (0b111, 3), (0b01010, 5), (0b01000, 5), (0b001100, 6),
];

pub const STUFFING: Code = MBA[33];

/// What a code means. `length` is 0 for bits that start with no code.
#[derive(Debug, Clone, Copy)]
pub struct Decoded {
    pub value: i8,
    pub length: u8,
}

/// A table that decodes a code in one look-up. Its index is as many bits as the longest code has.
pub struct Table<const SIZE: usize>([Decoded; SIZE]);

impl<const SIZE: usize> Table<SIZE> {
    const BITS: usize = SIZE.ilog2() as usize;

    /// The codes stand for consecutive values from `first`.
    const fn new(codes: &[Code], first: i8) -> Self {
        let mut entries = [Decoded {
            value: 0,
            length: 0,
        }; SIZE];
        let mut index = 0;
        while index < codes.len() {
            let (bits, length) = codes[index];
            let mut entry = (bits as usize) << (Self::BITS - length);
            while entry >> (Self::BITS - length) == bits as usize {
                entries[entry] = Decoded {
                    value: first + index as i8,
                    length: length as u8,
                };
                entry += 1;
            }
            index += 1;
        }
        Self(entries)
    }

    #[inline(always)]
    pub fn decode(&self, window: u64) -> Decoded {
        self.0[(window >> (64 - Self::BITS)) as usize]
    }
}

pub static ADDRESS_STEPS: Table<2048> = Table::new(MBA.split_at(33).0, 1);
pub static VECTOR_DIFFERENCES: Table<2048> = Table::new(&MVD, -16);
/// How many blocks each pattern codes. Which ones they are never matters here.
pub static BLOCK_COUNTS: Table<512> = {
    let mut table = Table::new(&CBP, 1);
    let mut entry = 0;
    while entry < table.0.len() {
        table.0[entry].value = table.0[entry].value.count_ones() as i8;
        entry += 1;
    }
    table
};

pub fn address_step(step: u8) -> Code {
    MBA[usize::from(step) - 1]
}

pub fn vector_difference(difference: i8) -> Code {
    MVD[(wrap_vector(difference) + 16) as usize]
}

/// Vectors and their differences count modulo 32.
#[inline(always)]
pub fn wrap_vector(component: i8) -> i8 {
    component << 3 >> 3
}

/// MTYPE: what a macroblock holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MacroblockType(u8);

const INTRA: u8 = 1;
const FILTER: u8 = 2;
const QUANTIZER: u8 = 4;
const VECTOR: u8 = 8;
const PATTERN: u8 = 16;

/// The macroblock types of H.261's Table 2. The code of each is a 1 after as many zeros as its
/// index.
const TYPES: [u8; 10] = [
    PATTERN,
    FILTER | VECTOR | PATTERN,
    FILTER | VECTOR,
    INTRA,
    QUANTIZER | PATTERN,
    FILTER | QUANTIZER | VECTOR | PATTERN,
    INTRA | QUANTIZER,
    VECTOR | PATTERN,
    VECTOR,
    QUANTIZER | VECTOR | PATTERN,
];

impl MacroblockType {
    pub const INTRA: Self = Self(INTRA);

    /// A copy from the last picture, moved by a vector, with no coefficients.
    pub fn moved(is_filtered: bool) -> Self {
        Self(if is_filtered { VECTOR | FILTER } else { VECTOR })
    }

    /// The type that `window` starts with, and the length of its code.
    #[inline(always)]
    pub fn decode(window: u64) -> Option<(Self, usize)> {
        let zeros = window.leading_zeros() as usize;
        Some((Self(*TYPES.get(zeros)?), zeros + 1))
    }

    pub fn code(self) -> Code {
        (
            1,
            1 + TYPES.iter().take_while(|other| **other != self.0).count(),
        )
    }

    /// The same type with MQUANT. A type without coefficients has no such form, and stays.
    pub fn with_quantizer(self) -> Self {
        if self.0 & (INTRA | PATTERN) == 0 {
            self
        } else {
            Self(self.0 | QUANTIZER)
        }
    }

    pub fn is_intra(self) -> bool {
        self.0 & INTRA != 0
    }

    pub fn has_quantizer(self) -> bool {
        self.0 & QUANTIZER != 0
    }

    pub fn has_vector(self) -> bool {
        self.0 & VECTOR != 0
    }

    pub fn has_pattern(self) -> bool {
        self.0 & PATTERN != 0
    }
}
