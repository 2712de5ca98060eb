//! What the elements of all formats share.

pub mod clock;
pub mod counters;
pub mod depayloading;
pub mod gap_budget;
mod header_extensions;
pub mod meta;
pub mod packet_time;
pub mod parsing;
pub mod payloading;
pub mod receiver;
pub mod timeline;

use std::sync::{Mutex, MutexGuard, PoisonError};

use gst::prelude::*;

pub const AUTHOR: &str = "The rtpformats authors";
/// RFC 4571 and UDP both count a packet's length in 16 bits.
pub const MAX_PACKET_SIZE: usize = u16::MAX as usize;

/// Why a configuration cannot work: the cause and the cure, for the user to read.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(pub String);

impl Refusal {
    /// Posts the refusal as a bus error, unless a flush is what made negotiation fail.
    pub fn post(&self, element: &impl IsA<gst::Element>) -> gst::FlowError {
        let flushing = (element.static_pad("src"))
            .is_some_and(|pad| pad.pad_flags().contains(gst::PadFlags::FLUSHING));
        if flushing {
            return gst::FlowError::Flushing;
        }
        gst::element_error!(element, gst::CoreError::Negotiation, ("{}", self));
        gst::FlowError::NotNegotiated
    }

    /// The same, for `set_caps` methods.
    pub fn post_for_caps(&self, element: &impl IsA<gst::Element>) -> gst::LoggableError {
        let _ = self.post(element);
        gst::loggable_error!(gst::CAT_RUST, "{self}")
    }
}

pub fn warn(element: &impl IsA<gst::Element>, text: &str) {
    gst::element_warning!(element, gst::StreamError::Format, ("{text}"));
}

/// The bindings turn a panic into a bus error; shutting down afterwards must still work.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn pad_templates(sink: &gst::Caps, src: &gst::Caps) -> Vec<gst::PadTemplate> {
    [
        ("sink", gst::PadDirection::Sink, sink),
        ("src", gst::PadDirection::Src, src),
    ]
    .into_iter()
    .map(|(name, direction, caps)| {
        gst::PadTemplate::new(name, direction, gst::PadPresence::Always, caps)
            .expect("the names suit always-present pads")
    })
    .collect()
}

/// A buffer of one memory block, written by `fill`. `describe` sets its times, flags and metas.
pub fn new_buffer(
    size: usize,
    fill: impl FnOnce(&mut [u8]),
    describe: impl FnOnce(&mut gst::BufferRef),
) -> gst::Buffer {
    // Mapping a new `gst::Memory` costs more than clearing this.
    #[allow(
        clippy::slow_vector_initialization,
        reason = "glibc's calloc bypasses its thread cache"
    )]
    let mut bytes = Vec::with_capacity(size);
    bytes.resize(size, 0);
    fill(&mut bytes);
    let mut buffer = gst::Buffer::new();
    let writable = buffer.make_mut();
    writable.append_memory(gst::Memory::from_mut_slice(bytes));
    describe(writable);
    buffer
}

pub fn map_input<'a>(
    element: &impl IsA<gst::Element>,
    buffer: &'a gst::BufferRef,
) -> Result<gst::BufferMap<'a, gst::buffer::Readable>, gst::FlowError> {
    buffer.map_readable().map_err(|_| {
        gst::element_error!(
            element,
            gst::ResourceError::Read,
            ("Cannot read an input buffer.")
        );
        gst::FlowError::Error
    })
}

/// A boolean property that may change while playing.
pub fn switch(name: &str, nick: &str, blurb: &str, default: bool) -> gst::glib::ParamSpec {
    gst::glib::ParamSpecBoolean::builder(name)
        .nick(nick)
        .blurb(blurb)
        .default_value(default)
        .mutable_playing()
        .build()
}

/// The value of a property, whose type GObject has already checked.
pub fn checked<'a, T: gst::glib::value::FromValue<'a>>(value: &'a gst::glib::Value) -> T {
    value.get().expect("GObject checks the type of a property")
}

/// The answer to a caps query: `caps`, narrowed by the query's filter.
pub fn filtered(caps: gst::Caps, filter: Option<&gst::Caps>) -> gst::Caps {
    match filter {
        // Our order comes first: it is the receiver's preference.
        Some(filter) => caps.intersect_with_mode(filter, gst::CapsIntersectMode::First),
        None => caps,
    }
}
