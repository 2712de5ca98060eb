//! Decides what fills the time without speech: concealment, comfort noise or silence.

use super::comfort_noise::ComfortNoise;
use super::concealment::{Concealment, HISTORY};
use super::rate::G729_FRAME_SIZE;

/// A G.729 frame has no flag for an erasure, but FFmpeg takes one of all zeros for it. No encoder
/// makes that frame, since its parity bit is wrong.
pub const ERASURE: [u8; G729_FRAME_SIZE] = [0; _];

/// Why there is no speech.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Absence {
    Pause,
    Loss,
    /// A hole in the timestamps, with no gap event. An encoder starts each pause with a SID, so a
    /// hole that follows speech is a loss.
    Unexplained,
}

/// What may be added to the speech that came.
#[derive(Debug, Clone, Copy)]
pub struct Additions {
    pub concealment: bool,
    pub comfort_noise: bool,
}

impl Default for Additions {
    fn default() -> Self {
        Self {
            concealment: true,
            comfort_noise: true,
        }
    }
}

#[derive(Debug)]
pub enum Filling {
    Silence,
    Noise(Vec<i16>),
    /// The decoder must get [`ERASURE`] this often, and then [`Filler::conceal`] has the samples.
    Concealment {
        erasures: usize,
    },
}

#[derive(Debug)]
enum Phase {
    /// Also before the first frame, when there is nothing to conceal a loss with.
    Pause,
    Speech,
    Loss(Concealment),
}

#[derive(Debug)]
pub struct Filler {
    phase: Phase,
    noise: ComfortNoise,
    /// The last samples of speech, decoded or concealed.
    recent: [i16; HISTORY],
}

impl Default for Filler {
    fn default() -> Self {
        Self {
            phase: Phase::Pause,
            noise: ComfortNoise::default(),
            recent: [0; _],
        }
    }
}

impl Filler {
    /// Takes note of G.729 frames, and cross-fades their `decoded` samples from a concealed loss.
    pub fn take_speech(&mut self, core: &[u8], decoded: &mut [i16]) {
        self.noise.follow_speech(core);
        if let Phase::Loss(loss) = std::mem::replace(&mut self.phase, Phase::Speech) {
            loss.finish(decoded);
        }
        self.remember(decoded);
    }

    pub fn take_sid(&mut self, core: [u8; 2]) {
        self.noise.take_sid(core);
    }

    /// Whether this is a pause that a SID has described.
    pub fn is_in_pause(&self) -> bool {
        matches!(self.phase, Phase::Pause) && self.noise.is_known()
    }

    /// Says what fills the next `count` samples, which have no speech.
    pub fn fill(&mut self, absence: Absence, count: usize, additions: Additions) -> Filling {
        match (absence, &self.phase) {
            (Absence::Loss, _) if !additions.concealment => Filling::Silence,
            // A loss within a pause continues it (G.729, section B.4.5).
            (Absence::Pause, _) | (_, Phase::Pause) => {
                self.phase = Phase::Pause;
                let noise = additions.comfort_noise.then(|| self.noise.generate(count));
                noise.flatten().map_or(Filling::Silence, Filling::Noise)
            }
            _ if !additions.concealment => Filling::Silence,
            (_, Phase::Speech) => {
                self.phase = Phase::Loss(Concealment::after(&self.recent));
                self.fill(absence, count, additions)
            }
            (_, Phase::Loss(loss)) => Filling::Concealment {
                erasures: loss.erasures_for(count),
            },
        }
    }

    /// The samples of a [`Filling::Concealment`], given what the decoder has made of its erasures.
    /// `None` once they have faded out.
    pub fn conceal(&mut self, count: usize, decoded: &[i16]) -> Option<Vec<i16>> {
        let Phase::Loss(loss) = &mut self.phase else {
            return None;
        };
        (loss.generate(count, decoded)).inspect(|samples| self.remember(samples))
    }

    fn remember(&mut self, samples: &[i16]) {
        let newest = &samples[samples.len().saturating_sub(HISTORY)..];
        self.recent.copy_within(newest.len().., 0);
        self.recent[HISTORY - newest.len()..].copy_from_slice(newest);
    }
}
