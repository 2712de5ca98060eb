//! Estimates the audio of lost packets, so that a loss does not click.
//!
//! A short gap is interpolated from the audio on both sides of it, one channel at a time. A long
//! gap fades out, is silent, and fades in. The samples that arrived are never changed.

use std::collections::VecDeque;
use std::f64::consts::PI;

use super::format::{Encoding, RawFormat};
use super::prediction::{MAX_ORDER, Predictor};

/// The audio for a gap: `start`, then silence, then `end`.
#[derive(Debug, Default)]
pub struct Filling {
    pub start: Vec<u8>,
    pub silent_frames: u64,
    pub end: Vec<u8>,
}

/// Conceals the gaps in one stream of raw audio.
#[derive(Debug)]
pub struct LossConcealer {
    format: RawFormat,
    channels: usize,
    /// The low bits of an `i32` sample that the encoding does not carry.
    dropped_bits: usize,
    /// How many frames the predictors are fitted to.
    window: usize,
    /// How many frames a fade takes. A gap of up to twice that is interpolated.
    fade: usize,
    /// The last `window` frames, or those since the last silence.
    history: VecDeque<u8>,
    /// A predictor for each channel, and how many bytes have passed since they were fitted.
    predictors: Vec<Predictor>,
    age: usize,
}

impl LossConcealer {
    pub fn new(encoding: Encoding, format: RawFormat, rate: u32, channels: usize) -> Self {
        let frames_in = |milliseconds: usize| rate.min(192_000) as usize * milliseconds / 1000;
        Self {
            format,
            channels,
            dropped_bits: 32 - encoding.linear_bits(),
            window: frames_in(10).max(6 * MAX_ORDER),
            fade: frames_in(5),
            history: VecDeque::new(),
            predictors: Vec::new(),
            age: 0,
        }
    }

    /// Takes the next whole frames of the stream.
    #[inline]
    pub fn remember(&mut self, raw: &[u8]) {
        let kept = self.window * self.frame_size();
        let new = &raw[raw.len().saturating_sub(kept)..];
        self.history
            .drain(..(self.history.len() + new.len()).saturating_sub(kept));
        self.history.extend(new);
        self.age = self.age.saturating_add(raw.len());
    }

    /// Forgets the audio so far, because what follows does not continue it.
    pub fn reset(&mut self) {
        self.history.clear();
        self.predictors.clear();
    }

    /// The audio for a gap of `frames`. `next` is the audio after the gap, or empty if that has not
    /// arrived yet.
    pub fn conceal(&mut self, frames: u64, next: &[u8]) -> Filling {
        if !(1..=2 * self.fade as u64).contains(&frames)
            || self.history.is_empty()
            || next.is_empty()
        {
            return self.fade_through_silence(frames, next);
        }
        // Fitting is most of the work, so under heavy loss one fit serves several gaps.
        if self.predictors.is_empty() || self.age >= self.window * self.frame_size() / 2 {
            let past = self.last_frames(self.window);
            let fit = |channel| Predictor::fit(&self.samples(&past, channel, self.window));
            (self.predictors, self.age) = ((0..self.channels).map(fit).collect(), 0);
        }
        let past = self.last_frames(MAX_ORDER);
        let start = self.interleave(frames as usize, |channel| {
            let before = self.samples(&past, channel, MAX_ORDER);
            let after = self.samples(next, channel, MAX_ORDER);
            let count = frames as usize;
            (self.predictors[channel].interpolate(&before, count, &after)).unwrap_or_else(|| {
                let fades = fade_out(&before, count)
                    .into_iter()
                    .zip(fade_in(count, after));
                fades.map(|(old, new)| old + new).collect()
            })
        });
        self.remember(&start);
        Filling {
            start,
            ..Filling::default()
        }
    }

    fn fade_through_silence(&mut self, frames: u64, next: &[u8]) -> Filling {
        // A side without audio needs no fade.
        let length = |size: usize, room: u64| room.min(self.fade as u64) as usize * size.min(1);
        let first = length(self.history.len(), frames);
        let last = length(next.len(), frames - first as u64);
        let past = self.last_frames(self.window);
        let start = self.interleave(first, |channel| {
            fade_out(&self.samples(&past, channel, self.window), first)
        });
        let end = self.interleave(last, |channel| {
            fade_in(last, self.samples(next, channel, self.window))
        });
        self.reset();
        Filling {
            start,
            silent_frames: frames - (first + last) as u64,
            end,
        }
    }

    fn frame_size(&self) -> usize {
        self.format.size() * self.channels
    }

    /// The first `count` samples of one channel.
    fn samples(&self, raw: &[u8], channel: usize, count: usize) -> Vec<f64> {
        let (format, offset) = (self.format, channel * self.format.size());
        (raw.chunks_exact(self.frame_size()))
            .take(count)
            .map(|frame| format.read(&frame[offset..]).into())
            .collect()
    }

    fn last_frames(&self, count: usize) -> Vec<u8> {
        let start = self.history.len().saturating_sub(count * self.frame_size());
        self.history.range(start..).copied().collect()
    }

    /// Raw audio of `frames` from the samples of each channel, at the encoding's resolution.
    fn interleave(&self, frames: usize, samples_of: impl Fn(usize) -> Vec<f64>) -> Vec<u8> {
        let mut raw = vec![0; frames * self.frame_size()];
        let half_step = f64::from(1 << (self.dropped_bits - 1));
        for channel in 0..self.channels {
            for (frame, sample) in raw
                .chunks_exact_mut(self.frame_size())
                .zip(samples_of(channel))
            {
                // The cast saturates, so an estimate beyond full scale is clipped.
                let sample = (sample + half_step) as i32 >> self.dropped_bits << self.dropped_bits;
                self.format
                    .write(sample, &mut frame[channel * self.format.size()..]);
            }
        }
        raw
    }
}

/// `count` samples that continue `before`, and fade to silence along a raised cosine.
fn fade_out(before: &[f64], count: usize) -> Vec<f64> {
    let mut samples = Predictor::fit(before).synthesize(before, &vec![0.0; count]);
    for (index, sample) in samples.iter_mut().enumerate() {
        *sample *= 0.5 + 0.5 * (PI * (index + 1) as f64 / (count + 1) as f64).cos();
    }
    samples
}

/// `count` samples that rise from silence and lead into `after`: a fade out with time reversed.
fn fade_in(count: usize, mut after: Vec<f64>) -> Vec<f64> {
    after.reverse();
    fade_out(&after, count).into_iter().rev().collect()
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::support::Rng;
    use crate::support::pcm::raw;

    /// The frames of packets of 125 µs, 1 ms and 4 ms.
    const PACKETS: [usize; 3] = [6, 48, 192];

    fn concealer(channels: usize) -> LossConcealer {
        LossConcealer::new(Encoding::L24, RawFormat::S32Le, 48000, channels)
    }

    /// A second at 48 kHz, from a function of the time in seconds. Full scale is 1.
    fn signal(mut at: impl FnMut(f64) -> f64) -> Vec<i32> {
        (0..48000)
            .map(|index| (at(f64::from(index) / 48000.0) * 2_f64.powi(31)) as i32 & !0xff)
            .collect()
    }

    fn tone(hertz: f64) -> Vec<i32> {
        signal(|time| 0.5 * (TAU * hertz * time).sin())
    }

    fn noise(rng: &mut Rng) -> f64 {
        rng.word() as f64 / u64::MAX as f64 - 0.5
    }

    fn samples(raw: &[u8]) -> Vec<i32> {
        raw.as_chunks()
            .0
            .iter()
            .map(|bytes| i32::from_le_bytes(*bytes))
            .collect()
    }

    /// What comes out with and without concealment, if the packets that `is_lost` picks are lost.
    fn received(
        sent: &[i32],
        frames: usize,
        mut is_lost: impl FnMut(usize) -> bool,
    ) -> [Vec<i32>; 2] {
        let (mut concealer, mut concealed, mut muted) = (concealer(1), Vec::new(), Vec::new());
        for (index, packet) in sent.chunks(frames).enumerate() {
            let start = index * frames;
            if (1000..sent.len() - frames).contains(&start) && is_lost(index) {
                continue;
            }
            let audio = raw("S32LE", packet);
            if start > concealed.len() {
                let filling = concealer.conceal((start - concealed.len()) as u64, &audio);
                concealed.extend(samples(&filling.start));
                concealed.extend(vec![0; filling.silent_frames as usize]);
                concealed.extend(samples(&filling.end));
            }
            assert_eq!(concealed.len(), start);
            concealer.remember(&audio);
            muted.resize(start, 0);
            concealed.extend(packet);
            muted.extend(packet);
        }
        [concealed, muted]
    }

    /// By how many decibels concealment lowers the error, and the error's clicks, at 5% loss.
    /// The fourth difference leaves the high frequencies, which are what clicks.
    fn gains(sent: &[i32], frames: usize) -> [f64; 2] {
        let mut rng = Rng(1);
        let [concealed, muted] = received(sent, frames, |_| rng.percent(5)).map(|output| {
            let error = Vec::from_iter(
                (output.iter().zip(sent)).map(|(a, b)| f64::from(*a) - f64::from(*b)),
            );
            let clicks = error
                .windows(5)
                .map(|near| near[0] - 4.0 * near[1] + 6.0 * near[2] - 4.0 * near[3] + near[4]);
            [energy(error.iter().copied()), energy(clicks)]
        });
        [0, 1].map(|index| 10.0 * (muted[index] / concealed[index]).log10())
    }

    fn energy(values: impl Iterator<Item = f64>) -> f64 {
        values.map(|value| value * value).sum()
    }

    #[test]
    fn a_tone_is_restored_and_a_chord_does_not_click() {
        let note = |hertz: f64, time: f64| -> f64 {
            (1..=6)
                .map(f64::from)
                .map(|harmonic| (TAU * hertz * harmonic * time).sin() / harmonic)
                .sum()
        };
        let chord =
            signal(|time| 0.12 * (note(261.63, time) + note(329.63, time) + note(392.0, time)));
        for frames in PACKETS {
            for hertz in [50.0, 997.0, 15000.0] {
                let [error, _] = gains(&tone(hertz), frames);
                assert!(error > 30.0, "{error} dB at {hertz} Hz, {frames} frames");
            }
            let [_, clicks] = gains(&chord, frames);
            assert!(clicks > 30.0, "{clicks} dB, {frames} frames");
        }
    }

    #[test]
    fn noise_and_drum_beats_are_no_worse_than_muted() {
        let mut rng = Rng(2);
        let hiss = signal(|_| noise(&mut rng));
        let beats = signal(|time| {
            let age = time % 0.1037;
            let drum = 0.5 * (TAU * 180.0 * age).sin() + 0.5 * noise(&mut rng);
            0.01 * (TAU * 440.0 * time).sin() + drum * (-100.0 * age).exp()
        });
        for frames in PACKETS {
            let ([on_hiss, _], [on_beats, _]) = (gains(&hiss, frames), gains(&beats, frames));
            assert!(
                on_hiss > -0.05 && on_beats > 0.0,
                "{on_hiss} and {on_beats} dB, {frames} frames"
            );
        }
    }

    #[test]
    fn a_sound_that_starts_in_or_near_the_gap_makes_no_thump() {
        for (frames, onset) in PACKETS
            .into_iter()
            .flat_map(|frames| (-8..=8).map(move |step| (frames, 2 * step)))
        {
            let mut rng = Rng(3);
            let mut sent =
                Vec::from_iter(tone(200.0)[..4000].iter().map(|sample| sample >> 18 << 8));
            for sample in &mut sent[1920_usize.saturating_add_signed(onset)..] {
                *sample = (noise(&mut rng) * 2e8) as i32;
            }
            let [concealed, _] = received(&sent, frames, |index| {
                [1728, 1920].contains(&(index * frames))
            });
            assert!(
                concealed
                    .iter()
                    .all(|sample| sample.unsigned_abs() <= 200_000_000),
                "{frames} {onset}"
            );
        }
    }

    #[test]
    fn a_long_gap_fades_to_silence_and_back_without_a_step() {
        let sent = tone(440.0);
        let steepest = |audio: &[i32]| {
            audio
                .windows(2)
                .map(|pair| pair[0].abs_diff(pair[1]))
                .max()
                .unwrap()
        };
        for frames in PACKETS {
            let [concealed, _] = received(&sent, frames, |index| {
                (1920..4800).contains(&(index * frames))
            });
            assert!(
                concealed[1920 + 240..4800 - 240]
                    .iter()
                    .all(|sample| *sample == 0)
            );
            assert!(steepest(&concealed) < steepest(&sent) / 10 * 12, "{frames}");
        }
    }

    #[test]
    fn an_estimate_beyond_full_scale_is_clipped_in_every_format() {
        // The crest of this tone would be 10% above full scale, and lies in the gap.
        let sent = signal(|time| 1.1 * (TAU * 20.0 * time).sin());
        for encoding in [Encoding::L24, Encoding::L20, Encoding::L16] {
            for &format in encoding.raw_formats() {
                let name = format!("{format:?}").to_uppercase();
                let mut concealer = LossConcealer::new(encoding, format, 48000, 1);
                concealer.remember(&raw(&name, &sent[..400]));
                let filling = concealer.conceal(400, &raw(&name, &sent[800..848]));
                let estimate = Vec::from_iter(
                    filling
                        .start
                        .chunks(format.size())
                        .map(|bytes| format.read(bytes)),
                );
                let unused_bits = 32 - encoding.linear_bits() as u32;
                assert!(
                    estimate
                        .iter()
                        .all(|sample| *sample > 1 << 30 && sample.trailing_zeros() >= unused_bits)
                );
                assert_eq!(
                    estimate[200],
                    i32::MAX >> unused_bits << unused_bits,
                    "{name}"
                );
            }
        }
    }

    #[test]
    fn each_channel_is_estimated_from_itself() {
        let channels = [tone(300.0), vec![0; 48000], tone(5000.0)];
        let frames = |range: std::ops::Range<usize>| {
            Vec::from_iter(
                range.flat_map(|index| channels.each_ref().map(|channel| channel[index])),
            )
        };
        let mut concealer = concealer(3);
        concealer.remember(&raw("S32LE", &frames(0..960)));
        let filling = concealer.conceal(48, &raw("S32LE", &frames(1008..1056)));
        assert_eq!(filling.start.len(), 48 * 3 * 4);
        for (estimate, sent) in samples(&filling.start).into_iter().zip(frames(960..1008)) {
            assert!(estimate.abs_diff(sent) < 1 << 16);
        }
    }

    #[test]
    fn any_audio_and_any_gap_keep_the_length_and_bounded_memory() {
        for seed in 0..300 {
            let mut rng = Rng(seed);
            let (rate, channels) = (rng.pick(&[1, 8000, 48000, u32::MAX]), rng.pick(&[1, 3]));
            let mut concealer = LossConcealer::new(Encoding::L16, RawFormat::S16Be, rate, channels);
            for _ in 0..20 {
                let size = 2 * channels * rng.pick(&[0, 1, 2, 6, 500]);
                let audio = rng.pick(&[vec![0; size], vec![0x80; size], Rng(seed).bytes(size)]);
                let frames = rng.pick(&[0, 1, 6, 480, 481, u64::MAX]);
                let filling = concealer.conceal(frames, &audio);
                let estimated = (filling.start.len() + filling.end.len()) / (2 * channels);
                assert_eq!(
                    estimated as u64 + filling.silent_frames,
                    frames,
                    "seed {seed}"
                );
                concealer.remember(&audio);
                assert!(concealer.history.len() <= 1920 * 2 * channels);
            }
        }
    }
}
