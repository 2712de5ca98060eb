//! G.729.1 on the wire (RFC 4749 and RFC 5459) and in G.192 files, and the sound of its pauses and
//! losses.

mod comfort_noise;
mod concealment;
pub mod filler;
pub mod framer;
pub mod g192;
pub mod g192_reader;
pub mod payload;
pub mod rate;
mod spectrum;
mod spectrum_tables;
