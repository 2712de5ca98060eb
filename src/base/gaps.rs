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

const OVERDUE: &str = "overdue";

/// A gap for silence whose time has passed, and which the buffers since have left free. Only an
/// element that keeps a recording's length need do anything about it.
pub fn overdue_gap_event(start: ClockTime, duration: ClockTime) -> gst::Event {
    gst::event::Gap::builder(start)
        .duration(duration)
        .other_field(OVERDUE, true)
        .build()
}

pub fn is_overdue(gap: &gst::event::Gap) -> bool {
    gap.structure()
        .is_some_and(|fields| fields.has_field(OVERDUE))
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
