//! Helpers for the parsers of raw files, and for their type finders.

use gst::glib::translate::{IntoGlibPtr, try_from_glib};
use gst::prelude::*;
use gst_base::ffi;

use super::pads::PadFlow;

/// Consumes `size` bytes of input, which start at `offset` in the file, and pushes `output` for
/// them. `handle_frame` may do that several times, but the bindings cannot make a second frame.
pub fn finish_frame(
    parse: &gst_base::BaseParse,
    output: gst::Buffer,
    offset: u64,
    size: usize,
) -> PadFlow {
    // SAFETY: the frame takes its own reference to `input`, owns `output`, and is freed only here.
    unsafe {
        let input = gst::Buffer::new();
        let frame = ffi::gst_base_parse_frame_new(input.as_mut_ptr(), 0, 0);
        ((*frame).out_buffer, (*frame).offset) = (output.into_glib_ptr(), offset);
        let flow = ffi::gst_base_parse_finish_frame(parse.as_ptr(), frame, size as i32);
        ffi::gst_base_parse_frame_free(frame);
        try_from_glib(flow)
    }
}

/// Makes a seek accurate. `BaseParse` would otherwise guess an offset from the bit rate, and
/// nothing in a raw stream tells the time at that offset.
pub fn with_accurate_seek(event: gst::Event) -> gst::Event {
    let gst::EventView::Seek(seek) = event.view() else {
        return event;
    };
    let (rate, flags, start_type, start, stop_type, stop) = seek.get();
    gst::event::Seek::builder(
        rate,
        flags | gst::SeekFlags::ACCURATE,
        start_type,
        start,
        stop_type,
        stop,
    )
    .seqnum(event.seqnum())
    .build()
}

/// The start of the stream: `size` bytes, or what there is.
pub fn peek_up_to(finder: &mut gst::TypeFind, size: u32) -> Option<Vec<u8>> {
    // Not every source tells its length, so this bisects for the most that can be had.
    let mut wanted = finder
        .length()
        .map_or(size, |length| length.min(size.into()) as u32);
    let (mut available, mut too_much) = (0, wanted + 1);
    while wanted > available {
        match finder.peek(0, wanted) {
            Some(_) => available = wanted,
            None => too_much = wanted,
        }
        wanted = available.midpoint(too_much);
    }
    (available > 0).then(|| finder.peek(0, available).map(<[u8]>::to_vec))?
}
