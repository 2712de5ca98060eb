//! Time in G.729.1 frames of 20 ms.

use gst::ClockTime;

pub const FRAME_DURATION: ClockTime = ClockTime::from_mseconds(20);
pub const G729_FRAME_DURATION: ClockTime = ClockTime::from_mseconds(10);
/// The longest silence or loss that is accounted for frame by frame. Beyond it, one bad timestamp
/// could make a recorder write without bound.
pub const MAX_GAP: ClockTime = ClockTime::from_seconds(600);

/// The number of frames nearest to `duration`.
pub fn frames_in(duration: ClockTime) -> u64 {
    duration.saturating_add(FRAME_DURATION / 2) / FRAME_DURATION
}

/// Whether the offsets of `buffer` count its `samples`, as those of our depayloaders do.
pub fn counts_samples(buffer: &gst::BufferRef, samples: u64) -> bool {
    buffer.offset_end().wrapping_sub(buffer.offset()) == samples
}
