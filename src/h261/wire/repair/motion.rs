//! The motion vectors of a picture, by the place of their macroblocks (H.261, Figures 6 and 8).

use super::salvage::Salvage;
use crate::h261::wire::syntax::codes::MacroblockType;
use crate::h261::wire::syntax::gob::{GobState, MACROBLOCKS, MACROBLOCKS_PER_ROW, Meaning};
use crate::h261::wire::syntax::picture::Picture;
use crate::h261::wire::syntax::picture_header::Format;
use crate::h261::wire::syntax::start_codes;

const MACROBLOCK_PIXELS: i32 = 16;
const GOB_COLUMNS: i32 = MACROBLOCKS_PER_ROW as i32;
const GOB_ROWS: i32 = (MACROBLOCKS / MACROBLOCKS_PER_ROW) as i32;
/// The macroblocks of CIF.
const MAX_COLUMNS: usize = 22;
const MAX_ROWS: usize = 18;
/// The largest size of a vector's component, in either direction.
pub const REACH: i8 = 15;
/// With this share of the evidence a guessed vector is taken for exact. For any other the loop
/// filter is on, since a soft picture in the wrong place is less wrong than a sharp one.
pub const SURE_SHARE: f32 = 0.7;

/// Horizontal and vertical, in pixels.
pub type Vector = [i8; 2];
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

/// The columns and rows of macroblocks.
pub fn size_of(format: Format) -> [i32; 2] {
    <[i32; 2]>::from(format.size()).map(|pixels| pixels / MACROBLOCK_PIXELS)
}

/// A vector for each macroblock. A skipped one has zeros, and an intra or lost one has none.
#[derive(Debug, Clone)]
pub struct Motion {
    /// Columns and rows.
    size: [i32; 2],
    vectors: [[Vector; MAX_COLUMNS]; MAX_ROWS],
    /// For each row, a bit for each column that has a vector.
    known: [u32; MAX_ROWS],
}

impl Motion {
    pub fn unknown(format: Format) -> Self {
        Self {
            size: size_of(format),
            vectors: Default::default(),
            known: Default::default(),
        }
    }

    fn still(format: Format) -> Self {
        let mut motion = Self::unknown(format);
        let [columns, rows] = motion.size;
        motion.known[..rows as usize].fill((1 << columns) - 1);
        motion
    }

    /// The motion of the picture in `bytes`, as far as it parses and if it has `format`.
    pub fn of_picture(bytes: &[u8], format: Format) -> Self {
        let codes = start_codes::find(bytes, 0..8 * bytes.len());
        let picture = Picture::all(bytes, 8 * bytes.len(), &codes).next();
        let Some(picture) = picture.filter(|picture| {
            (picture.header).is_ok_and(|(header, _)| header.format() == format)
                && picture.check_outline().is_ok()
        }) else {
            return Self::unknown(format);
        };
        let mut motion = Self::still(format);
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
        let mut motion = Self::still(salvage.format);
        (salvage.lost()).for_each(|state| motion.set(place_of(state), None));
        // A payload header after a loss gives the vector of the last lost macroblock. Zeros are
        // passed over, since they may as well stand for an intra macroblock.
        for state in salvage
            .resumed
            .iter()
            .filter(|state| state.vector != [0; 2])
        {
            motion.set(place_of(*state), Some(state.vector));
        }
        salvage
            .macroblocks
            .iter()
            .for_each(|macroblock| motion.add(macroblock));
        motion
    }

    #[inline]
    fn add(&mut self, Meaning { kind, after, .. }: &Meaning) {
        let vector = (!kind.is_intra()).then_some(after.vector);
        self.set(place_of(*after), vector);
    }

    #[inline]
    fn set(&mut self, place: Place, vector: Option<Vector>) {
        let [column, row] = place.map(|index| index as usize);
        self.vectors[row][column] = vector.unwrap_or_default();
        self.known[row] = self.known[row] & !(1 << column) | u32::from(vector.is_some()) << column;
    }

    #[inline]
    pub fn at(&self, place: Place) -> Option<Vector> {
        let [column, row] = place.map(|index| index as usize);
        (self.known[row] >> column & 1 == 1).then_some(self.vectors[row][column])
    }

    pub fn is_still(&self) -> bool {
        self.vectors == <[[Vector; MAX_COLUMNS]; MAX_ROWS]>::default()
    }

    /// Calls `visit` with each vector up to `radius` columns and rows from `centre`.
    #[inline(always)]
    pub fn for_each_around(
        &self,
        centre: Place,
        radius: i32,
        mut visit: impl FnMut(Place, Vector),
    ) {
        let [column, row] = centre;
        let columns = (2 << (column + radius)) - (1 << (column - radius).max(0));
        for row in (row - radius).max(0)..(row + radius + 1).min(self.size[1]) {
            let mut known = self.known[row as usize] & columns;
            while known != 0 {
                let column = known.trailing_zeros();
                known &= known - 1;
                let vector = self.vectors[row as usize][column as usize];
                visit([column.cast_signed(), row], vector);
            }
        }
    }

    /// A macroblock at `address` that copies the last picture, moved by `vector` as far as that
    /// stays within the picture (H.261, section 3.2.2). `share` is how much of the evidence speaks
    /// for just that vector.
    pub fn moved_copy(&self, address: GobState, vector: Vector, share: f32) -> Meaning {
        let place = place_of(address);
        let vector = [0, 1].map(|axis| {
            let before = place[axis] * MACROBLOCK_PIXELS;
            let after = (self.size[axis] - 1 - place[axis]) * MACROBLOCK_PIXELS;
            i32::from(vector[axis]).clamp(-before, after) as i8
        });
        Meaning {
            kind: MacroblockType::moved(share < SURE_SHARE),
            after: GobState { vector, ..address },
            follows_directly: false,
            body: 0..0,
        }
    }
}
