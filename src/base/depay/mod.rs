//! What all depayloaders share. A format implements [`Format`], and [`Depayloader`] makes an element
//! of it.
//!
//! The rules for receiving are in [`crate::rtp`], and this is the GStreamer around them. A packet
//! goes from the sink pad through the receiver and the base class to the format. That places it on
//! the timeline, and queues its buffers in the [`Output`].

mod arrival;
mod bindings;
mod element;
mod events;
mod format;
mod in_place;
mod output;
mod packet;
mod properties;
mod report;
mod stream;
mod warnings;

pub use element::Depayloader;
pub use format::Format;
pub use output::{Output, stamp};
pub use packet::{Cause, Packet, ReportedGap};
