//! Pictures into payloads: `cutter` finds where packets end, and `packetizer` writes them.

mod cutter;
pub mod packetizer;
