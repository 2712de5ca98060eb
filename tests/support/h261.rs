//! A slow, plain H.261 parser and generator that work on strings of '0' and '1'.

use std::collections::HashMap;
use std::sync::LazyLock;

use super::rig::Rig;
use super::rtp::Rtp;
use super::{Rng, Scratch, command, run};

pub const RAW: &str = "video/x-h261";
pub const RTP: &str = "application/x-rtp,media=video,clock-rate=90000,encoding-name=H261";
pub const START: &str = "0000000000000001";
pub const STUFFING: &str = "00000001111";

type Table = Vec<(&'static str, &'static str)>;

static TABLES: LazyLock<HashMap<&str, Table>> = LazyLock::new(|| {
    let mut tables = HashMap::<_, Table>::new();
    for line in include_str!("../data/h261-codes.tsv").lines().skip(1) {
        let fields: Vec<&str> = line.split('\t').collect();
        tables
            .entry(fields[0])
            .or_default()
            .push((fields[1], fields[2]));
    }
    tables
});

fn code(table: &str, meaning: impl ToString) -> &'static str {
    let meaning = meaning.to_string();
    TABLES[table]
        .iter()
        .find(|entry| entry.1 == meaning)
        .unwrap()
        .0
}

pub fn to_bits(bytes: &[u8]) -> String {
    bytes
        .iter()
        .flat_map(|byte| {
            (0..8)
                .rev()
                .map(move |bit| char::from(b'0' + (byte >> bit & 1)))
        })
        .collect()
}

pub fn to_bytes(bits: &str) -> Vec<u8> {
    let byte =
        |bits: &[u8]| bits.iter().fold(0, |byte, bit| byte << 1 | (bit - b'0')) << (8 - bits.len());
    bits.as_bytes().chunks(8).map(byte).collect()
}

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

struct Reader<'a> {
    bits: &'a str,
    at: usize,
}

impl Reader<'_> {
    fn rest(&self) -> &str {
        &self.bits[self.at..]
    }

    fn number(&mut self, width: usize) -> u8 {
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
    let bits = to_bits(&super::bytes(buffer));
    let [picture] = parse_bits(&bits).try_into().unwrap();
    assert!(bits.starts_with(&picture.bits));
    picture
}

/// What random pictures are like.
#[derive(Debug, Clone, Copy)]
pub struct Style {
    pub is_cif: bool,
    pub is_intra: bool,
    pub coded_percent: usize,
    pub stuffing_percent: usize,
    pub most_coefficients: usize,
}

impl Style {
    pub const CIF: Self = Self {
        is_cif: true,
        is_intra: false,
        coded_percent: 70,
        stuffing_percent: 0,
        most_coefficients: 5,
    };
    pub const QCIF: Self = Self {
        is_cif: false,
        ..Self::CIF
    };

    pub fn random(rng: &mut Rng) -> Self {
        Self {
            is_cif: rng.percent(40),
            is_intra: rng.percent(15),
            coded_percent: rng.pick(&[3, 30, 70, 100]),
            stuffing_percent: rng.pick(&[0, 0, 10]),
            most_coefficients: rng.pick(&[1, 4, 16]),
        }
    }

    pub fn intra(self) -> Self {
        Self {
            is_intra: true,
            ..self
        }
    }

    pub fn gobs(self) -> Vec<u8> {
        if self.is_cif {
            (1..=12).collect()
        } else {
            vec![1, 3, 5]
        }
    }

    pub fn picture(self, rng: &mut Rng, tr: usize) -> Picture {
        let mut bits = format!("{START}0000{:05b}000{}110", tr % 32, u8::from(self.is_cif));
        for gob in self.gobs() {
            bits += &format!("{START}{gob:04b}{:05b}0", 1 + rng.below(31));
            let (mut last_address, mut last_vector) = (0, None);
            for address in 1..=34 {
                while rng.percent(self.stuffing_percent) {
                    bits += STUFFING;
                }
                if address <= 33 && (self.is_intra || rng.percent(self.coded_percent)) {
                    let predictor = last_vector
                        .filter(|_| address == last_address + 1 && ![1, 12, 23].contains(&address));
                    bits += code("MBA", address - last_address);
                    last_vector = self.macroblock(rng, predictor.unwrap_or([0, 0]), &mut bits);
                    last_address = address;
                }
            }
        }
        parse_bits(&bits).remove(0)
    }

    pub fn pictures(self, seed: u64, count: usize) -> Vec<Picture> {
        let mut rng = Rng(seed);
        (0..count).map(|tr| self.picture(&mut rng, tr)).collect()
    }

    fn macroblock(self, rng: &mut Rng, predictor: [i32; 2], bits: &mut String) -> Option<[i32; 2]> {
        let kinds: Table = TABLES["MTYPE"]
            .iter()
            .copied()
            .filter(|kind| !self.is_intra || kind.1.contains("INTRA"))
            .collect();
        let (kind_code, kind) = rng.pick(&kinds);
        *bits += kind_code;
        if kind.contains("MQUANT") {
            *bits += &format!("{:05b}", 1 + rng.below(31));
        }
        let vector = kind.contains("MVD").then(|| {
            predictor.map(|predicted| {
                let component = rng.below(31) as i32 - 15;
                *bits += code("MVD", (component - predicted + 48) % 32 - 16);
                component
            })
        });
        let is_intra = kind.contains("INTRA");
        let pattern = if kind.contains("CBP") {
            1 + rng.below(63)
        } else {
            63 * usize::from(is_intra)
        };
        if kind.contains("CBP") {
            *bits += code("CBP", pattern);
        }
        (0..pattern.count_ones()).for_each(|_| self.block(rng, is_intra, bits));
        vector
    }

    fn block(self, rng: &mut Rng, is_intra: bool, bits: &mut String) {
        let mut used = usize::from(is_intra);
        if is_intra {
            *bits += &format!("{:08b}", 1 + rng.below(127));
        }
        for _ in 0..rng.below(self.most_coefficients + 1) + usize::from(!is_intra) {
            // Real blocks are mostly short codes.
            let choices = if rng.percent(50) {
                &TABLES["TCOEFF"][1..5]
            } else {
                &TABLES["TCOEFF"][1..]
            };
            let (code, meaning) = rng.pick(choices);
            let run = meaning
                .split(' ')
                .next()
                .unwrap()
                .parse()
                .unwrap_or_else(|_| rng.below(8));
            if used + run >= 64 {
                break;
            }
            *bits += &match meaning {
                "escape" => format!("{code}{run:06b}{}{:07b}", rng.below(2), 1 + rng.below(127)),
                "0 1" if used == 0 => format!("1{}", rng.below(2)),
                _ => format!("{code}{}", rng.below(2)),
            };
            used += run + 1;
        }
        *bits += "10";
    }
}

/// The fields of RFC 4587, section 4.1.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Header {
    pub sbit: usize,
    pub ebit: usize,
    pub i: u8,
    pub v: u8,
    pub gobn: u8,
    pub mbap: u8,
    pub quant: u8,
    pub mvd: [i32; 2],
}

impl Header {
    pub fn of(packet: &Rtp) -> Self {
        let bits = to_bits(&packet.payload[..4]);
        let mut reader = Reader { bits: &bits, at: 0 };
        let [sbit, ebit, i, v, gobn, mbap, quant, hmvd, vmvd] =
            [3, 3, 1, 1, 4, 5, 5, 5, 5].map(|width| reader.number(width));
        let mvd = [hmvd, vmvd].map(|field| (i32::from(field) + 16) % 32 - 16);
        Self {
            sbit: sbit.into(),
            ebit: ebit.into(),
            i,
            v,
            gobn,
            mbap,
            quant,
            mvd,
        }
    }

    /// A payload of `bits`, with this header but for EBIT. The unused bits are ones.
    pub fn payload(self, bits: &str) -> Vec<u8> {
        let Self {
            sbit,
            i,
            v,
            gobn,
            mbap,
            quant,
            mvd,
            ..
        } = self;
        let ebit = (8 - (sbit + bits.len()) % 8) % 8;
        let header = format!(
            "{sbit:03b}{ebit:03b}{i}{v}{gobn:04b}{mbap:05b}{quant:05b}{:05b}{:05b}",
            mvd[0] & 31,
            mvd[1] & 31
        );
        to_bytes(&format!(
            "{header}{}{bits}{}",
            "1".repeat(sbit),
            "1".repeat(ebit)
        ))
    }
}

pub fn packet_bits(packet: &Rtp) -> String {
    let (header, bits) = (Header::of(packet), to_bits(&packet.payload[4..]));
    bits[header.sbit..bits.len() - header.ebit].to_owned()
}

pub fn by_picture(packets: &[Rtp]) -> Vec<&[Rtp]> {
    packets.split_inclusive(|packet| packet.marker).collect()
}

pub fn picture_time(index: usize) -> gst::ClockTime {
    gst::ClockTime::from_nseconds((index as u64 * 100_100_000).div_ceil(3))
}

pub fn payload(pictures: &[Picture], properties: &str) -> Vec<Rtp> {
    let rig = Rig::new(&format!("rtph261pay {properties}"), RAW);
    for (index, picture) in pictures.iter().enumerate() {
        rig.send(&picture.bytes(), picture_time(index));
    }
    rig.packets()
}

/// The frames that FFmpeg decodes from a stream in which it finds no fault.
pub fn decode_with_ffmpeg(stream: &[u8]) -> Vec<u8> {
    let scratch = Scratch::new();
    let file = scratch.write("stream.h261", stream);
    let (frames, log) = run(&mut command(&format!(
        "ffmpeg -v error -f h261 -i {file} -vsync 0 -f rawvideo -"
    )));
    // FFmpeg says this of every H.261 stream, since it takes no picture for a key frame.
    let faults: Vec<&str> = log
        .lines()
        .filter(|line| {
            !line.contains("first frame is no keyframe") && !line.contains("Last message repeated")
        })
        .collect();
    assert_eq!(faults, [""; 0]);
    frames
}
