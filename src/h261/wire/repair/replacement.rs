//! Makes replacement frames for pictures that were lost entirely.
//!
//! The picture after such a loss is predicted from one that the decoder never saw. So whatever moved
//! in the meantime stays in the wrong place until it is coded intra. A replacement frame consists of
//! motion vectors alone, and moves the last picture to about where the lost one was.

use super::motion::{self, Motion};
use crate::h261::wire::syntax::gob::{GobState, Meaning};
use crate::h261::wire::syntax::picture_header::Format;

/// The macroblocks of a picture between one with the motion `before` and the picture `next`. A
/// still scene has none.
pub fn macroblocks(before: &Motion, next: &[u8], format: Format) -> Vec<Meaning> {
    let after = Motion::of_picture(next, format);
    let estimate = |address: GobState| {
        let place = motion::place_of(address);
        let (earlier, later) = (before.at(place), after.at(place));
        let (earlier, later) = (earlier.or(later)?, later.or(earlier)?);
        // A macroblock that stands still in either picture is not moved, because encoders find stray
        // vectors in a still scene, most of all after a key frame.
        let vector = [0, 1].map(|axis| (earlier[axis] + later[axis]) / 2);
        if [earlier, later, vector].contains(&[0; 2]) {
            return None;
        }
        let (mut same, mut all) = (0.0, 0.0);
        for motion in [before, &after] {
            motion.for_each_around(place, 1, |_, other| {
                same += f32::from(other == vector);
                all += 1.0;
            });
        }
        Some(after.moved_copy(address, vector, same / all))
    };
    GobState::all_of(format).filter_map(estimate).collect()
}
