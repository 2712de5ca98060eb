//! The payloads of G.729.1 (RFC 4749 and RFC 5459), G.192 files, comfort noise and the concealment
//! of loss.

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
