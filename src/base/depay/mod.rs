//! What all depayloaders share: the element's life cycle, and the placing of packets in time.
//!
//! A format implements [`Format`], and [`Depayloader`] makes an element of it. A packet passes
//! from `element` through `receiver`, which lets it wait in the `intake`, to the format. That places
//! it on the `timeline`, and queues its buffers in the [`Output`].

mod arrival;
mod audience;
mod bindings;
mod complaints;
mod element;
mod format;
mod intake;
mod output;
mod packet;
mod position;
mod receiver;
mod sequence;
mod shared;
mod timeline;

pub use element::Depayloader;
pub use format::Format;
pub use intake::MAX_ADVANCE;
pub use output::{Output, stamp};
pub use packet::{Cause, Packet, ReportedGap, time_of};
pub use position::Position;
pub use sequence::Succession;
pub use timeline::{Arrival, Gap, Placement};
