//! Hides lost macroblocks, by writing them as moved copies of the last picture.
//!
//! A skipped macroblock stands still, which is wrong wherever the scene moves. Nothing here has
//! pixels, so the motion is guessed from vectors alone: those that arrived around the hole, and
//! those of the last picture. Any decoder then hides the loss without knowing of it.

use std::sync::Arc;

use super::motion::{self, Motion, Place, REACH, Vector};
use super::salvage::Salvage;
use crate::h261::wire::syntax::codes::MacroblockType;
use crate::h261::wire::syntax::gob::{GobState, Meaning};
use crate::h261::wire::syntax::start_codes::StartCode;

/// How many macroblocks away a vector still counts. One lost packet may take six rows.
const RADIUS: i32 = 4;
/// A neighbour counts half if it moved this many pixels differently in the last picture: it
/// probably belongs to another object.
const UNLIKE_PIXELS: f32 = 5.0;
/// The weights of the last picture's vectors: at the lost place itself, and next to it. For scale,
/// a vector that arrived next to that place has weight 1. So these decide only if little arrived,
/// or the motion is steady.
const OWN_PAST_WEIGHT: f32 = 0.3;
const NEAR_PAST_WEIGHT: f32 = 0.1;
/// The last picture's vectors count half if motion has changed by this many pixels since.
const CHANGED_PIXELS: f32 = 0.5;
/// With this share of the votes a vector is taken for exact. For any other the loop filter is on,
/// since a soft picture in the wrong place is less wrong than a sharp one.
const SURE_SHARE: f32 = 0.7;

/// Remembers enough of earlier pictures to guess the motion in a damaged one.
#[derive(Debug, Default)]
pub struct Concealer {
    /// The last picture, or the one before if the last was intra and so shows no motion.
    last: Option<Arc<Vec<u8>>>,
    was_intra: bool,
    /// The GOB that the last undamaged picture ended with. The PVRG encoder never sends the last
    /// two of CIF, which then must not count as lost.
    last_gob: Option<u8>,
}

impl Concealer {
    /// Keeps a picture that is put out, without reading it, and returns the one that it has no more
    /// use for. An undamaged picture has `whole_gobs`.
    pub fn note(
        &mut self,
        bytes: &Arc<Vec<u8>>,
        is_intra: bool,
        whole_gobs: Option<&[StartCode]>,
    ) -> Option<Arc<Vec<u8>>> {
        if let Some(gobs) = whole_gobs {
            self.last_gob = gobs.last().map(|code| code.gob);
        }
        let was_intra = std::mem::replace(&mut self.was_intra, is_intra);
        if is_intra {
            self.last.take_if(|_| was_intra)
        } else {
            self.last.replace(Arc::clone(bytes))
        }
    }

    /// Macroblocks for those of the lost ones that have probably moved.
    pub fn stand_ins(&self, salvage: &Salvage) -> Vec<Meaning> {
        let format = salvage.format;
        let now = Motion::of_salvage(salvage);
        let before = (self.last.as_ref()).map_or(Motion::unknown(format), |last| {
            Motion::of_picture(last, format)
        });
        if now.is_still() && before.is_still() {
            return Vec::new();
        }
        let last_gob = self
            .last_gob
            .filter(|gob| format.may_end_with(*gob))
            .unwrap_or(u8::MAX);
        let lost = motion::addresses(format).zip(&salvage.is_lost);
        lost.filter(|(state, is_lost)| **is_lost && state.gob <= last_gob)
            .filter_map(|(state, _)| {
                let place = motion::place_of(state);
                let votes = Votes::on(place, &now, &before);
                let guess = votes.median().filter(|guess| *guess != [0; 2])?;
                let vector = now
                    .kept_inside(place, guess)
                    .map(|component| component as i8);
                Some(Meaning {
                    kind: MacroblockType::moved(votes.share_of(guess) < SURE_SHARE),
                    after: GobState { vector, ..state },
                    body: 0..0,
                })
            })
            .collect()
    }
}

/// Vectors that a lost macroblock may have had, each with a weight.
struct Votes(Vec<(Vector, f32)>);

impl Votes {
    fn on(place: Place, now: &Motion, before: &Motion) -> Self {
        // The header of the packet after a loss has the vector of the last lost macroblock.
        if let Some(stated) = now.at(place) {
            return Self(vec![(stated, 1.0)]);
        }
        let mut votes = Vec::new();
        let (mut change, mut compared) = (0.0, 0.0);
        for (neighbour, vector) in now.around(place, RADIUS) {
            let [columns, rows] = [0, 1].map(|axis| neighbour[axis] - place[axis]);
            let nearness = 1.0 / (columns * columns + rows * rows) as f32;
            let Some((own_past, past)) = before.at(place).zip(before.at(neighbour)) else {
                votes.push((vector, nearness));
                continue;
            };
            // Two guesses: the lost macroblock moves as its neighbour does, or its motion has
            // changed since the last picture as its neighbour's has.
            let weight = nearness / (1.0 + distance(own_past, past) / UNLIKE_PIXELS);
            let changed = [0, 1]
                .map(|axis| (own_past[axis] + vector[axis] - past[axis]).clamp(-REACH, REACH));
            votes.extend([(vector, weight), (changed, weight)]);
            change += nearness * distance(vector, past);
            compared += nearness;
        }

        // A third guess: it moves as in the last picture. That counts less the more the motion
        // around it has changed.
        let mean_change = if compared > 0.0 {
            change / compared
        } else {
            0.0
        };
        let steadiness = 1.0 / (1.0 + mean_change / CHANGED_PIXELS);
        votes.extend(before.around(place, 1).map(|(near, vector)| {
            let weight = if near == place {
                OWN_PAST_WEIGHT
            } else {
                NEAR_PAST_WEIGHT
            };
            (vector, weight * steadiness)
        }));
        Self(votes)
    }

    fn total(&self) -> f32 {
        self.0.iter().map(|(_, weight)| weight).sum()
    }

    /// The weighted median of each component. A mean would follow neither of two objects.
    fn median(&self) -> Option<Vector> {
        let half = self.total() / 2.0;
        let [horizontal, vertical] = [0, 1].map(|axis| {
            let mut weights = [0.0; 2 * REACH as usize + 1];
            for (vector, weight) in &self.0 {
                weights[(vector[axis] + REACH) as usize] += weight;
            }
            let mut passed = 0.0;
            (-REACH..=REACH)
                .zip(weights)
                .find_map(|(component, weight)| {
                    passed += weight;
                    (passed > half).then_some(component)
                })
        });
        Some([horizontal?, vertical?])
    }

    fn share_of(&self, vector: Vector) -> f32 {
        let same = self.0.iter().filter(|(vote, _)| *vote == vector);
        same.map(|(_, weight)| weight).sum::<f32>() / self.total()
    }
}

fn distance(one: Vector, other: Vector) -> f32 {
    (one[0].abs_diff(other[0]) + one[1].abs_diff(other[1])) as f32
}
