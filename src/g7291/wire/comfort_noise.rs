//! Makes comfort noise with the level and the spectrum that a SID describes (ITU-T G.729, section B.4).

use super::spectrum::{Coefficients, SpectrumReader};
use super::spectrum_tables::ORDER;

/// How far the level moves towards a new one with each sample: an eighth in 10 ms (section B.4.4).
const GLIDE: f64 = 0.001_668;
/// The filter that ends a decoder, and cuts off at 100 Hz (section 4.2.5).
const HIGH_PASS_ZEROS: [f64; 3] = [0.939_805_81, -1.879_583_4, 0.939_805_81];
const HIGH_PASS_POLES: [f64; 2] = [-1.933_073_5, 0.935_891_99];
/// An encoder halves its input (section 3.1).
const UPSCALE: f64 = 2.0;

#[derive(Debug, Default)]
pub struct ComfortNoise {
    spectra: SpectrumReader,
    /// `None` until a SID has come.
    source: Option<NoiseSource>,
    /// Whether there was speech since the last SID.
    follows_speech: bool,
}

impl ComfortNoise {
    /// Takes note of G.729 frames, on which the next SID builds.
    pub fn follow_speech(&mut self, frames: &[u8]) {
        for frame in frames.as_chunks().0 {
            self.spectra.follow_speech(frame);
        }
        self.follows_speech = true;
    }

    /// Takes the first two octets of a SID of any size, which are G.729's (RFC 5459, section 2).
    pub fn take_sid(&mut self, core: [u8; 2]) {
        let sid = u16::from_be_bytes(core);
        let starts_pause = std::mem::take(&mut self.follows_speech) || self.source.is_none();
        let source = self.source.get_or_insert_default();
        source.coefficients = self.spectra.read_sid(sid);
        source.stated_level = level_of(sid);
        if starts_pause {
            source.level = source.stated_level;
        }
    }

    pub fn is_known(&self) -> bool {
        self.source.is_some()
    }

    /// The next `count` samples, unless no SID has said what they are like.
    pub fn generate(&mut self, count: usize) -> Option<Vec<i16>> {
        let source = self.source.as_mut()?;
        Some((0..count).map(|_| source.next_sample()).collect())
    }
}

/// The RMS of the white noise that goes into the filter (section B.4.2.1).
fn level_of(sid: u16) -> f64 {
    let decibels = match i32::from(sid >> 1 & 31) {
        0 => -12,
        step @ 1..=5 => 4 * step - 8,
        step => 2 * step + 4,
    };
    10_f64.powf(f64::from(decibels) / 20.0)
}

#[derive(Debug, Default)]
struct NoiseSource {
    coefficients: Coefficients,
    stated_level: f64,
    level: f64,
    seed: u32,
    /// The last samples out of each filter, the newest first.
    shaped: [f64; ORDER],
    passed: [f64; 2],
}

impl NoiseSource {
    fn next_sample(&mut self) -> i16 {
        self.level += GLIDE * (self.stated_level - self.level);
        let shaped = self.level * self.white() - dot(&self.coefficients, &self.shaped);
        shift_in(&mut self.shaped, shaped);
        let passed = dot(&HIGH_PASS_ZEROS, &self.shaped) - dot(&HIGH_PASS_POLES, &self.passed);
        shift_in(&mut self.passed, passed);
        (UPSCALE * passed).round() as i16
    }

    /// Evenly spread noise with an RMS of one, from a linear congruential generator.
    fn white(&mut self) -> f64 {
        self.seed = (self.seed.wrapping_mul(1_664_525)).wrapping_add(1_013_904_223);
        f64::from(self.seed.cast_signed()) / f64::from(i32::MAX) * 3_f64.sqrt()
    }
}

fn dot(weights: &[f64], samples: &[f64]) -> f64 {
    (weights.iter().zip(samples))
        .map(|(weight, sample)| weight * sample)
        .sum()
}

fn shift_in(samples: &mut [f64], newest: f64) {
    samples.copy_within(..samples.len() - 1, 1);
    samples[0] = newest;
}
