//! The receiver that all depayloaders share. It has no GStreamer, no clock and no I/O, and knows
//! the time only from the packets.
//!
//! [`receiver::Receiver`] takes packets as they arrive, and gives back those of one stream, in
//! order, each with the time that is missing before it. [`timeline::Timeline`] turns that into
//! timestamps. Times are in nanoseconds, and lengths are in ticks of the RTP clock.

pub mod config;
pub mod lag;
pub mod notice;
pub mod packet;
pub mod queue;
pub mod receiver;
pub mod time;
pub mod timeline;

mod discont;
mod history;
mod jitter;
mod pace;
mod pauses;
mod payload_type;
mod reorder;
mod skew;
mod ssrc;
mod timestamps;
mod transit;

#[cfg(test)]
mod promises;
#[cfg(test)]
mod testing;
