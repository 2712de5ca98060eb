//! Payloads into pictures: `framing` groups the packets, and `assembler` joins them.

pub mod assembler;
mod audit;
pub mod framing;
pub mod restamp;
