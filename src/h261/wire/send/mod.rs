//! Cuts pictures into payloads: `cutter` finds where each packet ends, and `packetizer` writes it.

mod cutter;
pub mod packetizer;
