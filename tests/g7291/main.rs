//! G.729.1: packets, the bridge to G.729, and G.192 files.

#[path = "../support/mod.rs"]
mod support;

mod g192;
mod g729_bridge;
mod receiving;
mod sending;
