//! Conceals lost macroblocks by coding them as motion-compensated copies of the last picture.
//!
//! A macroblock that is left out stands still, which is wrong wherever the scene moves. The
//! depayloader decodes no pixels, so it estimates the motion from vectors alone: those that arrived
//! around the lost macroblock, and those of the last picture. The result is ordinary H.261, which
//! needs no help from the decoder.

use std::sync::Arc;

use super::motion::{self, Motion, Place, REACH, SURE_SHARE, Vector};
use super::salvage::Salvage;
use crate::h261::wire::syntax::gob::{GobState, Meaning};
use crate::h261::wire::syntax::picture_header::Format;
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
/// More than the values that a component may have.
const VALUES: usize = 32;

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

    /// The motion of the last picture that showed any.
    pub fn last_motion(&self, format: Format) -> Motion {
        match &self.last {
            Some(last) => Motion::of_picture(last, format),
            None => Motion::unknown(format),
        }
    }

    /// Macroblocks for those of the lost ones that have probably moved.
    pub fn moved_copies(&self, salvage: &Salvage) -> Vec<Meaning> {
        let format = salvage.format;
        let (now, before) = (Motion::of_salvage(salvage), self.last_motion(format));
        if now.is_still() && before.is_still() {
            return Vec::new();
        }
        let last_gob = self
            .last_gob
            .filter(|gob| format.may_end_with(*gob))
            .unwrap_or(u8::MAX);
        let mut votes = Votes::default();
        let conceal = |address: GobState| {
            votes.collect(motion::place_of(address), &now, &before);
            let (guess, share) = votes.median()?;
            Some(now.moved_copy(address, guess, share))
        };
        let lost = salvage.lost().filter(|address| address.gob <= last_gob);
        lost.filter_map(conceal).collect()
    }
}

/// Vectors that a lost macroblock may have had, each with a weight.
#[derive(Default)]
struct Votes(Vec<(Vector, f32)>);

impl Votes {
    /// Replaces the votes by those on `place`.
    fn collect(&mut self, place: Place, now: &Motion, before: &Motion) {
        self.0.clear();
        // The header of the packet after a loss has the vector of the last lost macroblock.
        if let Some(stated) = now.at(place) {
            return self.0.push((stated, 1.0));
        }
        let own_past = before.at(place);
        let (mut change, mut compared) = (0.0, 0.0);
        now.for_each_around(place, RADIUS, |neighbour, vector| {
            let [columns, rows] = [0, 1].map(|axis| neighbour[axis] - place[axis]);
            let nearness = 1.0 / (columns * columns + rows * rows) as f32;
            let Some((own_past, past)) = own_past.zip(before.at(neighbour)) else {
                return self.0.push((vector, nearness));
            };
            // Two guesses: the lost macroblock moves as its neighbour does, or its motion has
            // changed since the last picture as its neighbour's has.
            let weight = nearness / (1.0 + distance(own_past, past) / UNLIKE_PIXELS);
            let changed = [0, 1]
                .map(|axis| (own_past[axis] + vector[axis] - past[axis]).clamp(-REACH, REACH));
            self.0.extend([(vector, weight), (changed, weight)]);
            change += nearness * distance(vector, past);
            compared += nearness;
        });

        // A third guess: it moves as in the last picture. That counts less the more the motion
        // around it has changed.
        let mean_change = if compared > 0.0 {
            change / compared
        } else {
            0.0
        };
        let steadiness = 1.0 / (1.0 + mean_change / CHANGED_PIXELS);
        before.for_each_around(place, 1, |near, vector| {
            let weight = if near == place {
                OWN_PAST_WEIGHT
            } else {
                NEAR_PAST_WEIGHT
            };
            self.0.push((vector, weight * steadiness));
        });
    }

    /// The weighted median of each component, unless both are zero. A mean would follow neither of
    /// two objects. Also returns the share of the votes for exactly that vector, or an upper bound
    /// if the share is below [`SURE_SHARE`].
    fn median(&self) -> Option<(Vector, f32)> {
        let (mut weights, mut total) = ([[0.0; VALUES]; 2], 0.0);
        let mut seen = [0_u32; 2];
        for (vector, weight) in &self.0 {
            total += weight;
            for axis in 0..2 {
                let index = (vector[axis] + REACH) as usize % VALUES;
                weights[axis][index] += weight;
                seen[axis] |= 1 << index;
            }
        }
        let [horizontal, vertical] = [0, 1].map(|axis| {
            let mut passed = 0.0;
            (seen[axis].trailing_zeros() as usize..VALUES).find(|index| {
                passed += weights[axis][*index];
                passed > total / 2.0
            })
        });
        let [horizontal, vertical] = [horizontal?, vertical?];
        let median = [horizontal, vertical].map(|index| index as i8 - REACH);
        (median != [0; 2]).then(|| {
            let most = weights[0][horizontal].min(weights[1][vertical]) / total;
            if most < SURE_SHARE {
                return (median, most);
            }
            let same = |(vote, weight): &(Vector, f32)| {
                // A branch here would be unpredictable.
                f32::from_bits(weight.to_bits() * u32::from(*vote == median))
            };
            (median, self.0.iter().map(same).sum::<f32>() / total)
        })
    }
}

fn distance(one: Vector, other: Vector) -> f32 {
    f32::from(one[0].abs_diff(other[0]) + one[1].abs_diff(other[1]))
}
