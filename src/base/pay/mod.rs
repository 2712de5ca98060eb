//! What every payloader shares.

mod header_extensions;
pub mod limits;
pub mod packet_time;
pub mod peer;
pub mod sample_clock;
pub mod sender;
