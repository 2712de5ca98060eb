//! Conceals lost macroblocks in a stream's first picture, which has no earlier picture to copy from.
//!
//! A decoder shows them as grey or black, and later pictures only add their differences to that.
//! So each lost block is coded as one flat shade, taken from the nearest blocks that arrived on its
//! four sides.

use super::motion::{self, Place};
use super::rewrite::ANY_QUANTIZER;
use super::salvage::Salvage;
use crate::h261::wire::syntax::bits::BitString;
use crate::h261::wire::syntax::codes::MacroblockType;
use crate::h261::wire::syntax::coefficients::{self, Means};
use crate::h261::wire::syntax::gob::{GobState, Meaning};

/// Intra macroblocks for the lost ones of an intra picture. `data` holds the blocks that arrived,
/// and gains the new ones.
pub fn macroblocks(salvage: &Salvage, data: &mut BitString) -> Vec<Meaning> {
    if salvage.macroblocks.is_empty() {
        return Vec::new();
    }
    let size = motion::size_of(salvage.format);
    let mut planes = [size.map(|macroblocks| 2 * macroblocks), size, size].map(Plane::new);
    for macroblock in &salvage.macroblocks {
        let means = coefficients::read_means(data.bytes(), macroblock.body.start);
        for ((plane, place), mean) in blocks_of(macroblock.after)
            .into_iter()
            .zip(means.into_iter().flatten())
        {
            planes[plane].set(place, mean);
        }
    }
    let fill = |address: GobState| {
        let means: Means = blocks_of(address).map(|(plane, place)| planes[plane].guess(place));
        let start = data.length();
        coefficients::write_means(means, data);
        Meaning {
            kind: MacroblockType::INTRA,
            after: GobState {
                quantizer: ANY_QUANTIZER,
                ..address
            },
            follows_directly: false,
            body: start..data.length(),
        }
    };
    salvage.lost().map(fill).collect()
}

/// The plane and the place of each block of a macroblock (H.261, Figure 10).
fn blocks_of(address: GobState) -> [(usize, Place); 6] {
    let place @ [column, row] = motion::place_of(address);
    let luma = |right: i32, down: i32| (0, [2 * column + right, 2 * row + down]);
    [
        luma(0, 0),
        luma(1, 0),
        luma(0, 1),
        luma(1, 1),
        (1, place),
        (2, place),
    ]
}

/// The means of the blocks that arrived, of luminance or of one colour difference.
struct Plane {
    size: [i32; 2],
    means: Vec<Option<u8>>,
}

impl Plane {
    fn new(size: [i32; 2]) -> Self {
        let means = vec![None; (size[0] * size[1]) as usize];
        Self { size, means }
    }

    fn set(&mut self, [column, row]: Place, mean: u8) {
        self.means[(row * self.size[0] + column) as usize] = Some(mean);
    }

    /// The mean of the nearest block in each direction, weighted by nearness.
    fn guess(&self, place: Place) -> u8 {
        /// What a block with nothing in line gets: grey.
        const MIDDLE: u8 = 128;
        let [columns, rows] = self.size;
        let (mut sum, mut total) = (0.0, 0.0);
        for [right, down] in [[1, 0], [-1, 0], [0, 1], [0, -1]] {
            let nearest = (1..)
                .map(|steps| (steps, place[0] + steps * right, place[1] + steps * down))
                .take_while(|(_, column, row)| {
                    (0..columns).contains(column) && (0..rows).contains(row)
                })
                .find_map(|(steps, column, row)| {
                    Some((steps as f32, self.means[(row * columns + column) as usize]?))
                });
            if let Some((distance, mean)) = nearest {
                sum += f32::from(mean) / distance;
                total += 1.0 / distance;
            }
        }
        if total > 0.0 {
            (sum / total).round() as u8
        } else {
            MIDDLE
        }
    }
}
