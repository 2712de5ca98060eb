//! The payloads of L16, L20, L24 and DAT12 (RFC 3190), and the filters for their samples. Nothing
//! here knows GStreamer.

pub mod channel_order;
pub mod concealment;
mod dat12;
pub mod emphasis;
pub mod error_codes;
pub mod format;
pub mod frame_size;
pub mod packing;
#[cfg(target_arch = "x86_64")]
mod packing_avx2;
mod prediction;
