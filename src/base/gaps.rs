//! Gap events, which tell downstream of time that has no buffer.

use gst::ClockTime;

/// A gap for data that was lost, or else for silence.
pub fn gap_event(start: ClockTime, duration: ClockTime, is_loss: bool) -> gst::Event {
    let flags = if is_loss {
        gst::GapFlags::DATA
    } else {
        gst::GapFlags::empty()
    };
    gst::event::Gap::builder(start)
        .duration(duration)
        .gap_flags(flags)
        .build()
}

/// When a gap starts and ends, and whether it stands for lost data rather than silence.
pub fn read_gap(gap: &gst::event::Gap) -> (ClockTime, ClockTime, bool) {
    let (start, duration) = gap.get();
    (
        start,
        start.saturating_add(duration.unwrap_or_default()),
        gap.gap_flags().contains(gst::GapFlags::DATA),
    )
}
