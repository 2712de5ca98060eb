//! Joins payloads into pictures. For each packet, `losses` tells how many packets are missing before
//! it, and `framing` tells which picture it belongs to. The `assembler` then joins the packets of
//! each picture.

pub mod assembler;
mod audit;
pub mod content;
pub mod framing;
mod history;
pub mod identity;
pub mod losses;
pub mod restamp;
mod start_code_index;
