//! G.729.1: packets, the bridge to G.729, playing, and G.192 files.

#[path = "../support/mod.rs"]
mod support;

mod core_decoder;
mod g192;
mod g729_bridge;
mod playing;
mod receiving;
mod sending;
