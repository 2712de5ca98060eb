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
pub mod position;
pub mod queue;
pub mod receiver;
pub mod skew;
pub mod timeline;
pub mod timestamps;

mod discont;
mod history;
mod jitter;
mod pauses;
mod payload_type;
mod reorder;
mod ssrc;
mod transit;

#[cfg(test)]
mod promises;
#[cfg(test)]
mod testing;
