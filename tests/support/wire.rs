//! The helpers that need no pipeline, for the tests that stand beside the wire code in `src`.

#![allow(dead_code, unused_imports, reason = "each test module uses a part")]

#[path = "h261/bitstream/mod.rs"]
pub mod h261;
pub mod pcm;
mod rng;

pub use rng::Rng;
