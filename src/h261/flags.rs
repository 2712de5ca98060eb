//! The buffer flag that the depayloader and the parser both need to get a stream started.

/// The flag for a first picture that is no key frame. `decodebin3` drops every buffer until it
/// sees this or a key frame, and senders that refresh a few macroblocks at a time never send one.
pub const ENTRY_POINT: gst::BufferFlags = gst::BufferFlags::HEADER;
