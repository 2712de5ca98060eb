//! Reads pictures and what their macroblocks mean.

use super::{START, TABLES, to_bits, to_bytes};

/// What a macroblock means, however it is coded.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Meaning {
    pub gob: u8,
    pub address: u8,
    pub is_intra: bool,
    pub is_filtered: bool,
    pub vector: Option<[i32; 2]>,
    /// If it has coefficients: their quantizer, and the bits of the pattern and the blocks.
    pub blocks: Option<(u8, String)>,
}

#[derive(Debug, Clone)]
pub struct Macroblock {
    pub meaning: Meaning,
    /// The quantizer in effect after it.
    pub quantizer: u8,
    pub start: usize,
    pub end: usize,
}

/// Positions count from the picture's start code.
#[derive(Debug, Clone, Default)]
pub struct Picture {
    pub tr: u8,
    pub ptype: u8,
    /// Each GOB's number and position.
    pub gobs: Vec<(u8, usize)>,
    pub macroblocks: Vec<Macroblock>,
    /// Without the padding at its end.
    pub bits: String,
}

impl Picture {
    pub fn meanings(&self) -> Vec<Meaning> {
        self.macroblocks
            .iter()
            .map(|macroblock| macroblock.meaning.clone())
            .collect()
    }

    pub fn bytes(&self) -> Vec<u8> {
        to_bytes(&self.bits)
    }

    pub fn gob_numbers(&self) -> Vec<u8> {
        self.gobs.iter().map(|gob| gob.0).collect()
    }
}

pub(super) struct Reader<'a> {
    pub bits: &'a str,
    pub at: usize,
}

impl Reader<'_> {
    fn rest(&self) -> &str {
        &self.bits[self.at..]
    }

    pub fn number(&mut self, width: usize) -> u8 {
        self.at += width;
        u8::from_str_radix(&self.bits[self.at - width..self.at], 2).unwrap()
    }

    fn code(&mut self, table: &str) -> &'static str {
        let entry = TABLES[table]
            .iter()
            .find(|entry| self.rest().starts_with(entry.0));
        let (code, meaning) =
            entry.unwrap_or_else(|| panic!("no {table} at {}: {:.24}", self.at, self.rest()));
        self.at += code.len();
        meaning
    }

    fn spare(&mut self) {
        while self.number(1) == 1 {
            self.at += 8;
        }
    }

    fn block(&mut self, is_intra: bool) {
        if is_intra {
            self.at += 8;
        } else if self.rest().starts_with('1') {
            self.at += 2;
        }
        loop {
            match self.code("TCOEFF") {
                "EOB" => return,
                "escape" => self.at += 14,
                _ => self.at += 1,
            }
        }
    }

    fn gob(&mut self, picture: &mut Picture) {
        let position = self.at;
        self.at += START.len();
        let (gob, mut quantizer) = (self.number(4), self.number(5));
        assert_ne!(quantizer, 0);
        self.spare();
        picture.gobs.push((gob, position));
        let (mut address, mut last_vector) = (0, None);
        while self.rest().bytes().take(8).any(|bit| bit == b'1') {
            let start = self.at;
            let Ok(step) = self.code("MBA").parse::<u8>() else {
                continue;
            };
            address += step;
            assert!(address <= 33);
            let kind = self.code("MTYPE");
            if kind.contains("MQUANT") {
                quantizer = self.number(5);
            }
            let predictor = last_vector
                .filter(|_| step == 1 && ![1, 12, 23].contains(&address))
                .unwrap_or([0, 0]);
            last_vector = kind.contains("MVD").then(|| {
                predictor.map(|predicted| {
                    (predicted + self.code("MVD").parse::<i32>().unwrap() + 48) % 32 - 16
                })
            });
            let (body, is_intra) = (self.at, kind.contains("INTRA"));
            let pattern: u8 = if kind.contains("CBP") {
                self.code("CBP").parse().unwrap()
            } else {
                63 * u8::from(is_intra)
            };
            (0..pattern.count_ones()).for_each(|_| self.block(is_intra));
            let blocks = (pattern != 0).then(|| (quantizer, self.bits[body..self.at].to_owned()));
            let meaning = Meaning {
                gob,
                address,
                is_intra,
                is_filtered: kind.contains("FIL"),
                vector: last_vector,
                blocks,
            };
            picture.macroblocks.push(Macroblock {
                meaning,
                quantizer,
                start,
                end: self.at,
            });
        }
    }
}

/// The pictures that have GOBs. Panics at anything invalid.
pub fn parse_bits(mut bits: &str) -> Vec<Picture> {
    let picture_start = format!("{START}0000");
    let mut pictures = Vec::new();
    while let Some(start) = bits.find(&picture_start) {
        assert!(!bits[..start].contains('1'), "stray bits before a picture");
        let mut reader = Reader {
            bits: &bits[start..],
            at: picture_start.len(),
        };
        let mut picture = Picture {
            tr: reader.number(5),
            ptype: reader.number(6),
            ..Picture::default()
        };
        reader.spare();
        while let Some(padding) = reader
            .rest()
            .find(START)
            .filter(|at| !reader.rest()[*at..].starts_with(&picture_start))
        {
            assert!(
                !reader.rest()[..padding].contains('1'),
                "stray bits before a GOB"
            );
            reader.at += padding;
            reader.gob(&mut picture);
        }
        picture.bits = reader.bits[..reader.at].to_owned();
        bits = &reader.bits[reader.at..];
        if picture.gobs.is_empty() {
            return pictures;
        }
        pictures.push(picture);
    }
    assert!(!bits.contains('1'), "stray bits at the end");
    pictures
}

pub fn parse(bytes: &[u8]) -> Vec<Picture> {
    parse_bits(&to_bits(bytes))
}

/// The one picture that a buffer must hold, from its first bit.
pub fn parse_buffer(buffer: &gst::Buffer) -> Picture {
    let bits = to_bits(&buffer.map_readable().unwrap());
    let [picture] = parse_bits(&bits).try_into().unwrap();
    assert!(bits.starts_with(&picture.bits));
    picture
}

/// The same, or `None` if it is invalid. Some pictures in vic's capture end within a macroblock.
pub fn try_parse_buffer(buffer: &gst::Buffer) -> Option<Picture> {
    std::panic::catch_unwind(|| parse_buffer(buffer)).ok()
}
