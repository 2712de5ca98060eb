//! Makes a packet its own output buffer, for a payload that needs no conversion. That saves two
//! allocations, which cost as much as all of the receiver, and leaves the samples writable.

use std::ops::{ControlFlow, Range};

use gst::buffer::BufferMetaForeachAction::{Keep, Remove};
use gst::{BufferFlags, ClockTime};

use crate::base::buffers::stays_true;

/// The buffer that the packet in hand is to become, once the base class has let go of it.
#[derive(Debug)]
pub struct InPlace {
    pub range: Range<usize>,
    pub pts: ClockTime,
    pub duration: ClockTime,
    pub flags: BufferFlags,
}

impl InPlace {
    pub fn apply(self, mut packet: gst::Buffer) -> gst::Buffer {
        let buffer = packet.make_mut();
        buffer
            .resize(self.range)
            .expect("the payload lies within the packet");
        buffer.set_pts(self.pts);
        buffer.set_dts(None);
        buffer.set_duration(self.duration);
        buffer.set_offset(gst::format::Buffers::OFFSET_NONE);
        buffer.set_offset_end(gst::format::Buffers::OFFSET_NONE);
        // RTP has flags that the bindings do not name. `TAG_MEMORY` is for the packet's pool.
        let all = BufferFlags::from_bits_retain(!(gst::ffi::GST_MINI_OBJECT_FLAG_LAST - 1));
        buffer.unset_flags(all - BufferFlags::TAG_MEMORY);
        buffer.set_flags(self.flags);
        buffer.foreach_meta_mut(|meta| {
            let is_locked = meta.flags().contains(gst::MetaFlags::LOCKED);
            ControlFlow::Continue(if is_locked || stays_true(meta.as_ref(), "audio") {
                Keep
            } else {
                Remove
            })
        });
        packet
    }
}
