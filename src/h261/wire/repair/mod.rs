//! Valid pictures after a loss. `salvage` reads what arrived, and `rewrite` codes it again, with
//! guesses at the rest: `conceal` for a hole, `fill` for a hole in a first picture, and `stand_in`
//! for a whole picture.

pub mod conceal;
pub mod fill;
mod motion;
pub mod rewrite;
pub mod salvage;
pub mod stand_in;
