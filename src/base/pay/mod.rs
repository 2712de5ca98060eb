//! What all payloaders share. A format implements [`format::Format`], and [`element::Payloader`]
//! makes an element of it.

pub mod control;
pub mod departure;
pub mod element;
pub mod format;
mod header_extensions;
pub mod hold;
mod lateness;
pub mod limits;
mod log;
pub mod offer_answer;
pub mod packet_time;
pub mod peer;
pub mod playback;
pub mod sample_clock;
pub mod sender;
pub mod session;
