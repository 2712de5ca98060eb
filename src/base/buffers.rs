//! Making and reading buffers, and carrying their metas across payloading and depayloading.

use std::ops::ControlFlow;

use gst::prelude::*;

use super::outbox::Outbox;

const UNREADABLE: &str = "Cannot read an input buffer.";
/// For more bytes than this, moving an [`Inline`] about costs more than the allocation that it saves.
const INLINE_SIZE: usize = 128;

/// A buffer of one memory block, written by `fill`. `describe` sets its times, flags and metas.
pub fn new_buffer(
    size: usize,
    fill: impl FnOnce(&mut [u8]),
    describe: impl FnOnce(&mut gst::BufferRef),
) -> gst::Buffer {
    // `fill` writes to zeroed bytes of our own, since allocating a `gst::Memory` and mapping it
    // costs more.
    let memory = match size {
        ..=INLINE_SIZE => {
            let mut inline = Inline {
                size,
                bytes: [0; INLINE_SIZE],
            };
            fill(inline.as_mut());
            gst::Memory::from_mut_slice(inline)
        }
        _ => {
            #[allow(
                clippy::slow_vector_initialization,
                reason = "glibc's calloc bypasses its thread cache"
            )]
            let mut bytes = Vec::with_capacity(size);
            bytes.resize(size, 0);
            fill(&mut bytes);
            gst::Memory::from_mut_slice(bytes)
        }
    };
    let mut buffer = gst::Buffer::new();
    let writable = buffer.make_mut();
    writable.append_memory(memory);
    describe(writable);
    buffer
}

/// Bytes that the bindings store within the `gst::Memory` itself, which saves an allocation.
/// `repr(C)` puts them after `size`, so they are aligned for any sample.
#[repr(C)]
struct Inline {
    size: usize,
    bytes: [u8; INLINE_SIZE],
}

impl AsMut<[u8]> for Inline {
    fn as_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.size]
    }
}

/// Maps `buffer` for reading, or posts an error from `element`.
pub fn map_input<'a>(
    element: &impl IsA<gst::Element>,
    buffer: &'a gst::BufferRef,
) -> Result<gst::BufferMap<'a, gst::buffer::Readable>, gst::FlowError> {
    buffer.map_readable().map_err(|_| {
        gst::element_error!(element, gst::ResourceError::Read, ("{UNREADABLE}"));
        gst::FlowError::Error
    })
}

/// Like [`map_input`], for code that holds an element's state.
pub fn read_input<'a>(
    outbox: &Outbox,
    buffer: &'a gst::BufferRef,
) -> Option<gst::BufferMap<'a, gst::buffer::Readable>> {
    (buffer.map_readable())
        .inspect_err(|_| outbox.fail(UNREADABLE.into()))
        .ok()
}

/// Whether `meta` stays true however the media is packed: it has no tags, or only the tag `media`
/// ("audio" or "video").
pub fn stays_true(meta: &gst::MetaRef<gst::Meta>, media: &str) -> bool {
    meta.tags().iter().all(|tag| tag.as_str() == media)
}

/// Copies the metas that [stay true](stays_true).
#[inline]
pub fn copy_metas(from: &gst::BufferRef, to: &mut gst::BufferRef, media: &str) {
    if !has_metas(from) {
        return;
    }
    from.foreach_meta(|meta| {
        if stays_true(&meta, media) {
            // A meta without a transform function cannot be copied, and is left behind.
            let _ = meta.transform(to, &gst::meta::MetaTransformCopy::new(..));
        }
        ControlFlow::Continue(())
    });
}

/// Moves the reference timestamps that `buffer` took from a packet, for media that starts `offset`
/// into that packet.
pub fn advance_reference_timestamps(buffer: &mut gst::BufferRef, offset: gst::ClockTime) {
    if offset.is_zero() || !has_metas(buffer) {
        return;
    }
    let mut moved = Vec::new();
    buffer.foreach_meta_mut(|mut meta| {
        let Some(meta) = meta.downcast_ref::<gst::ReferenceTimestampMeta>() else {
            return ControlFlow::Continue(gst::buffer::BufferMetaForeachAction::Keep);
        };
        moved.push((
            meta.reference_owned(),
            meta.timestamp().saturating_add(offset),
            meta.duration(),
        ));
        ControlFlow::Continue(gst::buffer::BufferMetaForeachAction::Remove)
    });
    for (reference, timestamp, duration) in moved {
        gst::ReferenceTimestampMeta::add(buffer, &reference, timestamp, duration);
    }
}

pub fn has_metas(buffer: &gst::BufferRef) -> bool {
    buffer.iter_meta::<gst::Meta>().next().is_some()
}
