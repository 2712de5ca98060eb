//! Valid pictures after a loss: `salvage` reads what arrived, `conceal` guesses the rest, and
//! `rewrite` codes both.

pub mod conceal;
mod motion;
pub mod rewrite;
pub mod salvage;
