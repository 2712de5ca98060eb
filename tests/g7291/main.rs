//! G.729.1: packets, the bridge to G.729, playing, and G.192 files.

#[path = "../support/mod.rs"]
mod support;

mod callbacks;
mod calls;
mod comfort_noise;
mod concealment;
mod core_decoder;
mod g192;
mod g729_bridge;
mod g729_receiving;
mod listening;
mod live_pauses;
mod playing;
mod receiving;
mod sending;
