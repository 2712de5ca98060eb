//! What all depayloaders share: the element's life cycle, and the placing of packets in time.
//!
//! A format implements [`Format`], and [`Depayloader`] makes an element of it. Packets pass from
//! `element` through `receiver` to the format, which places them on the `timeline` and pushes its
//! buffers to the [`Output`].

mod arrival;
mod bindings;
mod element;
mod format;
mod header;
mod output;
mod packet;
mod payload_type;
mod position;
mod receiver;
mod sequence;
mod timeline;

pub use element::Depayloader;
pub use format::Format;
pub use output::{Output, stamp};
pub use packet::{Cause, Packet, ReportedGap, time_of};
pub use position::Position;
pub use sequence::Succession;
pub use timeline::{Gap, MAX_ADVANCE, Placement};
