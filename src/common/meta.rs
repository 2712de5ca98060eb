//! Carries metas across payloading and depayloading.

use std::ops::ControlFlow;

/// Copies the metas that stay true however the media is packed: those with no tags, or with only
/// the tag `media` ("audio" or "video").
pub fn copy(from: &gst::BufferRef, to: &mut gst::BufferRef, media: &str) {
    from.foreach_meta(|meta| {
        if meta.tags().iter().all(|tag| tag.as_str() == media) {
            // A meta without a transform function cannot be copied, and is left behind.
            let _ = meta.transform(to, &gst::meta::MetaTransformCopy::new(..));
        }
        ControlFlow::Continue(())
    });
}

pub fn has_any(buffer: &gst::BufferRef) -> bool {
    buffer.iter_meta::<gst::Meta>().next().is_some()
}
