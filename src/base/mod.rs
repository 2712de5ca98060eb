//! What the elements of all formats share. Nothing here knows a format.

pub mod buffers;
pub mod counters;
pub mod depay;
pub mod gaps;
pub mod latency;
pub mod once;
pub mod outbox;
pub mod pads;
pub mod parameters;
pub mod parsing;
pub mod pay;
pub mod pipeline;
pub mod properties;
pub mod refusal;
pub mod sync;
pub mod ticks;

pub const AUTHOR: &str = "The rtpformats authors";
/// RFC 4571 and UDP both count a packet's length in 16 bits.
pub const MAX_PACKET_SIZE: usize = u16::MAX as usize;

pub fn debug_category(name: &str, description: &str) -> gst::DebugCategory {
    gst::DebugCategory::new(name, gst::DebugColorFlags::empty(), Some(description))
}
