//! The 50/15 microsecond de-emphasis filter (RFC 3190, section 5).
//!
//! The analog curve has the power response (1 + (wT2)²) / (1 + (wT1)²). The bilinear transform
//! misses it by up to a decibel near the top of the band. Instead, w² is replaced by a ratio of
//! quadratics in x = sin²(w/2), which makes both terms the power response of a second-order
//! section, at any rate.

use super::format::{Encoding, RawFormat};

/// The only value of the `emphasis` parameter.
pub const FIFTY_FIFTEEN: &str = "50-15";

const POLE_SECONDS: f64 = 50e-6;
const ZERO_SECONDS: f64 = 15e-6;

/// Coefficients of 1, x and x², from a minimax fit up to 0.45 of the rate. They keep the filter
/// within 0.01 dB of the curve there.
const W_SQUARED_NUMERATOR: [f64; 3] = [0.0, 4.0, -3.2877];
const W_SQUARED_DENOMINATOR: [f64; 3] = [1.0, -1.1720, 0.2527];

/// Far below one bit. It keeps the filter's memory from decaying into slow denormal numbers.
const DENORMAL_GUARD: f64 = 1e-20;

#[derive(Debug)]
pub struct DeEmphasis {
    feed_forward: [f64; 3],
    feedback: [f64; 3],
    /// The two state values of each channel's filter.
    memories: Vec<[f64; 2]>,
    /// The low bits of an `i32` sample that the encoding does not carry.
    dropped_bits: usize,
}

impl DeEmphasis {
    pub fn new(encoding: Encoding, rate: u32, channels: usize) -> Self {
        let zeros = section(ZERO_SECONDS * f64::from(rate));
        let poles = section(POLE_SECONDS * f64::from(rate));
        Self {
            feed_forward: zeros.map(|tap| tap / poles[0]),
            feedback: poles.map(|tap| tap / poles[0]),
            memories: vec![[0.0; 2]; channels],
            dropped_bits: 32 - encoding.linear_bits(),
        }
    }

    pub fn reset(&mut self) {
        self.memories.fill([0.0; 2]);
    }

    /// Filters whole frames in place, keeping the resolution of the encoding.
    pub fn apply(&mut self, format: RawFormat, raw: &mut [u8]) {
        let ([b0, b1, b2], [_, a1, a2]) = (self.feed_forward, self.feedback);
        let (min, max) = (i32::MIN >> self.dropped_bits, i32::MAX >> self.dropped_bits);
        for frame in raw.chunks_exact_mut(format.size() * self.memories.len()) {
            for (bytes, memory) in frame
                .chunks_exact_mut(format.size())
                .zip(&mut self.memories)
            {
                let input = f64::from(format.read(bytes) >> self.dropped_bits) + DENORMAL_GUARD;
                let output = b0 * input + memory[0];
                *memory = [
                    b1 * input - a1 * output + memory[1],
                    b2 * input - a2 * output,
                ];
                format.write(
                    (output.round() as i32).clamp(min, max) << self.dropped_bits,
                    bytes,
                );
            }
        }
    }
}

/// The minimum-phase taps whose power response is 1 + (wT)², times the fit's denominator.
/// `time_constant` is T, in samples.
fn section(time_constant: f64) -> [f64; 3] {
    let [p0, p1, p2]: [f64; 3] = std::array::from_fn(|power| {
        W_SQUARED_DENOMINATOR[power] + time_constant * time_constant * W_SQUARED_NUMERATOR[power]
    });
    // The gains at 0 and at half the rate give the middle tap and the sum of the outer two. The
    // x² term is 16 times their product.
    let (lowest, highest) = (p0.sqrt(), (p0 + p1 + p2).sqrt());
    let sum = (lowest + highest) / 2.0;
    let spread = (sum * sum - p2 / 4.0).sqrt();
    [
        (sum + spread) / 2.0,
        (lowest - highest) / 2.0,
        (sum - spread) / 2.0,
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::pcm::raw;

    #[test]
    fn the_gain_is_within_a_tenth_of_a_decibel_of_the_analog_curve() {
        use std::f64::consts::TAU;
        for rate in [32000, 44100, 48000, 96000] {
            for percent in 1..=45 {
                let tone =
                    |index: u32| (2e9 * (TAU * f64::from(percent * index) / 100.0).sin()) as i32;
                let mut audio = raw("S32LE", &Vec::from_iter((0..1200).map(tone)));
                DeEmphasis::new(Encoding::L24, rate, 1).apply(RawFormat::S32Le, &mut audio);

                let settled = audio.as_chunks().0[200..].iter();
                let energy: f64 = settled
                    .map(|bytes| (f64::from(i32::from_le_bytes(*bytes)) / 2e9).powi(2))
                    .sum();
                let omega = TAU * f64::from(rate * percent) / 100.0;
                let analog = (1.0 + (omega * 15e-6).powi(2)) / (1.0 + (omega * 50e-6).powi(2));
                let error = 10.0 * (energy / 500.0 / analog).log10();
                assert!(error.abs() < 0.1, "{error} dB at {percent}% of {rate}");
            }
        }
    }
}
