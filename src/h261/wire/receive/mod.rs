//! Payloads into pictures. For each packet, `losses` tells what is missing before it and `framing`
//! which picture it belongs to. The `assembler` then joins a picture's packets.

pub mod assembler;
mod audit;
pub mod content;
pub mod framing;
mod history;
pub mod identity;
pub mod losses;
pub mod restamp;
mod start_code_index;
