//! Makes valid pictures after a loss. `salvage` reads the macroblocks that arrived, and `rewrite`
//! codes them again together with estimates of the lost ones. The estimates come from `conceal`,
//! from `fill` in a stream's first picture, and from `replacement` if a whole picture is lost.

pub mod conceal;
pub mod fill;
mod motion;
pub mod replacement;
pub mod rewrite;
pub mod salvage;
