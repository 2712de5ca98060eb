//! Decodes the spectrum that a SID describes (ITU-T G.729, sections 3.2.4 and B.4.2.2).
//!
//! A spectrum is ten line spectral frequencies, predicted from the code vectors of the last four
//! frames. Those include speech frames, so their code vectors must be decoded too.

use std::array::from_fn;
use std::f64::consts::PI;

use super::spectrum_tables::{
    FIRST_STAGE, FULL_WEIGHT, ORDER, PREDICTORS, RADIAN, SECOND_STAGE, SID_FIRST_ROWS,
    SID_LOWER_ROWS, SID_UPPER_ROWS,
};

/// The bounds in radians that keep the filter stable (section 3.2.4).
const LOWEST: f64 = 0.005;
const HIGHEST: f64 = 3.135;
const LEAST_DISTANCE: f64 = 0.0391;
/// The distances in radians to which neighbours in a code vector are moved apart, in turn
/// (section 3.2.4).
const CODE_DISTANCES: [f64; 2] = [0.0012, 0.0006];
/// The share of the second predictor of speech in each of a SID's two (section B.4.2.2).
const SID_BLENDS: [f64; 2] = [0.0, 0.4];

/// Line spectral frequencies, in radians.
type Frequencies = [f64; ORDER];
/// The coefficients a1 to a10 of the filter 1 / A(z) that gives white noise a spectrum.
pub type Coefficients = [f64; ORDER];

#[derive(Debug)]
pub struct SpectrumReader {
    /// The code vectors of the last frames, the newest first.
    past: [Frequencies; 4],
}

impl Default for SpectrumReader {
    /// Encoders start from a flat spectrum (section 4.3).
    fn default() -> Self {
        let flat = from_fn(|index| (index + 1) as f64 * PI / (ORDER + 1) as f64);
        Self { past: [flat; 4] }
    }
}

impl SpectrumReader {
    /// Takes note of a G.729 frame. It starts with a bit for its predictor, and the rows of its
    /// code vector in 7, 5 and 5 bits (table 8).
    pub fn follow_speech(&mut self, frame: &[u8; 10]) {
        let bits = u32::from_be_bytes([0, frame[0], frame[1], frame[2]]) as usize;
        self.remember(code_vector(
            bits >> 16 & 127,
            bits >> 11 & 31,
            bits >> 6 & 31,
        ));
    }

    /// A SID starts with a bit for its predictor, and its code vector in 5 and 4 bits (table B.2).
    pub fn read_sid(&mut self, sid: u16) -> Coefficients {
        coefficients_of(&self.frequencies_of_sid(sid))
    }

    fn frequencies_of_sid(&mut self, sid: u16) -> Frequencies {
        let bits = usize::from(sid);
        let (blend, first, second) = (SID_BLENDS[bits >> 15], bits >> 10 & 31, bits >> 6 & 15);
        let code = code_vector(
            SID_FIRST_ROWS[first],
            SID_LOWER_ROWS[second],
            SID_UPPER_ROWS[second],
        );
        let mut frequencies = code;
        for (age, past) in self.past.iter().enumerate() {
            for (index, frequency) in frequencies.iter_mut().enumerate() {
                let [one, other] = PREDICTORS.map(|weights| f64::from(weights[age][index]));
                let weight = (one + blend * (other - one)) / FULL_WEIGHT;
                *frequency += weight * (past[index] - code[index]);
            }
        }
        self.remember(code);
        stabilized(frequencies)
    }

    fn remember(&mut self, code: Frequencies) {
        self.past.rotate_right(1);
        self.past[0] = code;
    }
}

fn code_vector(first: usize, lower: usize, upper: usize) -> Frequencies {
    let mut code: Frequencies = from_fn(|index| {
        let second = if index < ORDER / 2 { lower } else { upper };
        f64::from(FIRST_STAGE[first][index] + SECOND_STAGE[second][index]) / RADIAN
    });
    for distance in CODE_DISTANCES {
        for index in 1..ORDER {
            let shift = (code[index - 1] + distance - code[index]).max(0.0) / 2.0;
            code[index - 1] -= shift;
            code[index] += shift;
        }
    }
    code
}

fn stabilized(mut frequencies: Frequencies) -> Frequencies {
    frequencies.sort_by(f64::total_cmp);
    let mut floor = LOWEST;
    frequencies.map(|frequency| {
        let frequency = frequency.max(floor).min(HIGHEST);
        floor = frequency + LEAST_DISTANCE;
        frequency
    })
}

/// A(z) is the mean of two polynomials. The frequencies are their roots in turn, and each has one
/// more, at -1 or 1 (section 3.2.6).
fn coefficients_of(frequencies: &Frequencies) -> Coefficients {
    let [symmetric, antisymmetric] = [(0, 1.0), (1, -1.0)].map(|(first, sign)| {
        let mut terms = [0.0; ORDER + 1];
        (terms[0], terms[1]) = (1.0, sign);
        for frequency in frequencies[first..].iter().step_by(2) {
            let (before, middle) = (terms, -2.0 * frequency.cos());
            for power in 1..=ORDER {
                terms[power] += middle * before[power - 1];
            }
            for power in 2..=ORDER {
                terms[power] += before[power - 2];
            }
        }
        terms
    });
    from_fn(|index| symmetric[index + 1].midpoint(antisymmetric[index + 1]))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The two stages of these SIDs add up to neighbours in the wrong order. The frequencies are
    /// those of bcg729 1.1.1 after five such SIDs, in units of `RADIAN`.
    #[test]
    fn neighbours_in_a_code_vector_are_moved_apart() {
        for (index, expected) in [
            (
                927,
                [
                    3780, 5003, 6487, 8016, 12174, 12495, 14042, 15990, 19055, 20104,
                ],
            ),
            (
                287,
                [
                    3033, 3766, 4808, 8757, 10102, 10423, 15596, 16450, 20437, 22406,
                ],
            ),
            (
                495,
                [
                    3334, 4203, 4999, 6295, 10573, 10894, 14953, 17824, 20306, 21314,
                ],
            ),
        ] {
            let mut reader = SpectrumReader::default();
            let [.., last] = [index << 6; 5].map(|sid| reader.frequencies_of_sid(sid));
            for (ours, theirs) in last.into_iter().zip(expected) {
                assert!(
                    (ours * RADIAN - f64::from(theirs)).abs() < 5.0,
                    "{index}: {last:?}"
                );
            }
        }
    }
}
