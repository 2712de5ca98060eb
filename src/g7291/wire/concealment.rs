//! Conceals one loss. All lengths are in samples at 8 kHz.
//!
//! The G.729 decoder conceals the first 20 ms by itself. FFmpeg's concealment then decays so fast
//! that a longer loss is heard as a hole, so the last pitch period is repeated, and faded out.

use std::ops::{Range, RangeInclusive};

use super::rate::G729_FRAME_SAMPLES;

const FRAME_SAMPLES: usize = 160;
/// When the repeated period takes over from the decoder.
const TAKEOVER: Range<usize> = FRAME_SAMPLES..FRAME_SAMPLES + 80;
/// When it fades: from 40 to 160 ms into the loss.
const FADE: Range<usize> = 320..1280;
/// How long speech takes to come back in, which avoids a click.
const RETURN: Range<usize> = 0..40;
/// The pitch periods that are tried. A higher voice is matched by several of its own.
const PERIODS: RangeInclusive<usize> = 40..=143;
/// How much speech must be kept to find its period.
pub const HISTORY: usize = 2 * FRAME_SAMPLES;

#[derive(Debug)]
pub struct Concealment {
    period: Vec<f32>,
    /// What the decoder has made of the erasures.
    decoded: Vec<i16>,
    elapsed: usize,
}

impl Concealment {
    pub fn after(speech: &[i16; HISTORY]) -> Self {
        Self {
            period: last_period(&speech.map(f32::from)),
            decoded: Vec::new(),
            elapsed: 0,
        }
    }

    /// How many more erased G.729 frames the decoder must get for the next `count` samples. Once the
    /// speech has faded out it gets none, since it has all but forgotten the speech by then.
    pub fn erasures_for(&self, count: usize) -> usize {
        let frames = |samples: usize| samples.min(FADE.end).div_ceil(G729_FRAME_SAMPLES);
        frames(self.elapsed + count) - frames(self.elapsed)
    }

    /// The next `count` samples, unless they have faded out. `decoded` is what the decoder has made
    /// of the [erasures for](Self::erasures_for) them.
    pub fn generate(&mut self, count: usize, decoded: &[i16]) -> Option<Vec<i16>> {
        if self.elapsed >= FADE.end {
            return None;
        }
        self.decoded.extend(decoded);
        let times = self.elapsed..self.elapsed + count;
        self.elapsed = times.end;
        let sample = |time| {
            let decoded = self.decoded.get(time).copied().unwrap_or_default();
            self.mix(decoded, time, progress(&TAKEOVER, time))
        };
        Some(times.map(sample).collect())
    }

    /// Cross-fades into the `speech` that ends the loss.
    pub fn finish(&self, speech: &mut [i16]) {
        let share = progress(&TAKEOVER, self.elapsed);
        for (time, sample) in RETURN.zip(speech) {
            let share = share * (1.0 - progress(&RETURN, time));
            *sample = self.mix(*sample, self.elapsed + time, share);
        }
    }

    /// Replaces a `share` of `decoded` by the repeated period, as it is at `time`.
    fn mix(&self, decoded: i16, time: usize, share: f32) -> i16 {
        let repeated = self.period[time % self.period.len()] * (1.0 - progress(&FADE, time));
        blend(decoded.into(), repeated, share).round() as i16
    }
}

/// The end of `speech` that best continues it when it is repeated.
fn last_period(speech: &[f32; HISTORY]) -> Vec<f32> {
    let frame_before = |lag: usize| &speech[HISTORY - FRAME_SAMPLES - lag..HISTORY - lag];
    let dot = |one: &[f32], other: &[f32]| one.iter().zip(other).map(|(a, b)| a * b).sum::<f32>();
    let likeness = |lag| {
        let earlier = frame_before(lag);
        dot(frame_before(0), earlier) / (dot(earlier, earlier) + 1.0).sqrt()
    };
    let best = (PERIODS.map(|lag| (lag, likeness(lag)))).max_by(|a, b| a.1.total_cmp(&b.1));
    let (length, _) = best.expect("there are periods to try");
    // Its last quarter turns into what came before its start, so that it loops without a click.
    let seam = HISTORY - length / 4..HISTORY;
    (HISTORY - length..HISTORY)
        .map(|time| blend(speech[time], speech[time - length], progress(&seam, time)))
        .collect()
}

/// From 0 before `span` to 1 after it.
fn progress(span: &Range<usize>, time: usize) -> f32 {
    (time.clamp(span.start, span.end) - span.start) as f32 / span.len() as f32
}

fn blend(from: f32, to: f32, share: f32) -> f32 {
    from + share * (to - from)
}
