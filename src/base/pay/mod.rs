//! What all payloaders share. A format implements [`format::Format`], and [`element::Payloader`]
//! makes an element of it.

pub mod control;
pub mod departure;
pub mod element;
pub mod format;
mod header_extensions;
pub mod limits;
pub mod packet_time;
pub mod peer;
pub mod playback;
pub mod sample_clock;
pub mod sender;
