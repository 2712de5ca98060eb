//! What every payloader shares.

pub mod control;
pub mod element;
pub mod format;
mod header_extensions;
pub mod limits;
pub mod live;
pub mod packet_time;
pub mod peer;
pub mod playback;
pub mod sample_clock;
pub mod sender;
