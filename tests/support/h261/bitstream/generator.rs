//! Makes valid random pictures that use every code.

use super::{Picture, START, STUFFING, TABLES, Table, code, parse_bits};
use crate::support::Rng;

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
