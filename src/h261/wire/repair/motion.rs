//! The motion vectors of a picture, by the place of their macroblocks (H.261, Figures 6 and 8).

use super::salvage::Salvage;
use crate::h261::wire::syntax::gob::{GobState, MACROBLOCKS, MACROBLOCKS_PER_ROW, Meaning};
use crate::h261::wire::syntax::picture::Picture;
use crate::h261::wire::syntax::picture_header::Format;
use crate::h261::wire::syntax::start_codes;

const MACROBLOCK_PIXELS: i32 = 16;
const GOB_COLUMNS: i32 = MACROBLOCKS_PER_ROW as i32;
const GOB_ROWS: i32 = (MACROBLOCKS / MACROBLOCKS_PER_ROW) as i32;
/// The largest size of a vector's component, in either direction.
pub const REACH: i32 = 15;

/// Horizontal and vertical, in pixels.
pub type Vector = [i32; 2];
/// The column and row of a macroblock.
pub type Place = [i32; 2];

/// The place of the macroblock that `state` names. Odd GOBs lie on the left and even ones on the
/// right. QCIF has only the odd ones.
pub fn place_of(state: GobState) -> Place {
    let (gob, address) = (i32::from(state.gob) - 1, i32::from(state.address) - 1);
    [
        gob % 2 * GOB_COLUMNS + address % GOB_COLUMNS,
        gob / 2 * GOB_ROWS + address / GOB_COLUMNS,
    ]
}

/// The GOB and address of each macroblock, in the order of sending.
pub fn addresses(format: Format) -> impl Iterator<Item = GobState> {
    format.gobs().iter().flat_map(|gob| {
        (1..=MACROBLOCKS).map(|address| GobState {
            address,
            ..GobState::at_start_of(*gob)
        })
    })
}

/// A vector for each macroblock. A skipped one has zeros, and an intra or lost one has none.
#[derive(Debug, Clone)]
pub struct Motion {
    /// Columns and rows.
    size: [i32; 2],
    vectors: Vec<Option<Vector>>,
}

impl Motion {
    pub fn unknown(format: Format) -> Self {
        let (width, height) = format.size();
        let size = [width, height].map(|pixels| pixels / MACROBLOCK_PIXELS);
        Self {
            size,
            vectors: vec![None; (size[0] * size[1]) as usize],
        }
    }

    /// The motion of the picture in `bytes`, as far as it parses and if it has `format`.
    pub fn of_picture(bytes: &[u8], format: Format) -> Self {
        let mut motion = Self::unknown(format);
        let codes: Vec<_> = start_codes::find(bytes, 0..8 * bytes.len()).collect();
        let picture = Picture::all(bytes, 8 * bytes.len(), &codes).next();
        let Some(picture) = picture.filter(|picture| {
            (picture.header).is_ok_and(|(header, _)| header.format() == format)
                && picture.check_outline().is_ok()
        }) else {
            return motion;
        };
        motion.vectors.fill(Some([0; 2]));
        for mut parser in (0..picture.gobs.len()).filter_map(|index| picture.parse_gob(index).ok())
        {
            while let Ok(Some(macroblock)) = parser.next() {
                motion.add(&parser.meaning_of(macroblock));
            }
        }
        motion
    }

    /// The motion of a damaged picture, as far as it arrived.
    pub fn of_salvage(salvage: &Salvage) -> Self {
        let mut motion = Self::unknown(salvage.format);
        for (state, is_lost) in addresses(salvage.format).zip(&salvage.is_lost) {
            motion.set(place_of(state), (!is_lost).then_some([0; 2]));
        }
        // A payload header after a loss gives the vector of the last lost macroblock. Zeros are
        // passed over, since they may as well stand for an intra macroblock.
        for state in salvage
            .resumed
            .iter()
            .filter(|state| state.vector != [0; 2])
        {
            motion.set(place_of(*state), Some(state.vector.map(i32::from)));
        }
        salvage
            .macroblocks
            .iter()
            .for_each(|macroblock| motion.add(macroblock));
        motion
    }

    fn add(&mut self, Meaning { kind, after, .. }: &Meaning) {
        let vector = (!kind.is_intra()).then_some(after.vector.map(i32::from));
        self.set(place_of(*after), vector);
    }

    fn index_of(&self, [column, row]: Place) -> Option<usize> {
        let [columns, rows] = self.size;
        ((0..columns).contains(&column) && (0..rows).contains(&row))
            .then_some((row * columns + column) as usize)
    }

    fn set(&mut self, place: Place, vector: Option<Vector>) {
        if let Some(index) = self.index_of(place) {
            self.vectors[index] = vector;
        }
    }

    pub fn at(&self, place: Place) -> Option<Vector> {
        self.vectors[self.index_of(place)?]
    }

    pub fn is_still(&self) -> bool {
        self.vectors
            .iter()
            .flatten()
            .all(|vector| *vector == [0; 2])
    }

    /// The vectors up to `radius` columns and rows from `centre`.
    pub fn around(&self, centre: Place, radius: i32) -> impl Iterator<Item = (Place, Vector)> {
        let span = move |middle: i32| middle - radius..=middle + radius;
        let places =
            span(centre[1]).flat_map(move |row| span(centre[0]).map(move |column| [column, row]));
        places.filter_map(|place| Some((place, self.at(place)?)))
    }

    /// The nearest vector that refers only to pixels in the picture (H.261, section 3.2.2).
    pub fn kept_inside(&self, place: Place, vector: Vector) -> Vector {
        [0, 1].map(|axis| {
            let before = place[axis] * MACROBLOCK_PIXELS;
            let after = (self.size[axis] - 1 - place[axis]) * MACROBLOCK_PIXELS;
            vector[axis].clamp(-before, after)
        })
    }
}
