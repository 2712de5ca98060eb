//! What our parsers need and `BaseParse` leaves to them.

/// Makes a seek accurate. The base class would otherwise guess an offset from the bit rate, and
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
    let size = finder
        .length()
        .map_or(size, |length| length.min(size.into()) as u32);
    std::iter::successors(Some(size), |size| Some(size / 2))
        .take_while(|size| *size > 0)
        .find_map(|size| finder.peek(0, size).map(<[u8]>::to_vec))
}
