//! Gives a buffer of raw audio its timestamps.

use gst::ClockTime;
use once_cell::sync::Lazy;

/// The kind of clock in `a=ts-refclk` (RFC 7273, section 4).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReferenceClock {
    Ptp,
    Ntp,
    Local,
}

impl ReferenceClock {
    pub fn of(ts_refclk: Option<&str>) -> Self {
        match ts_refclk.and_then(|text| text.trim_start().get(..4)) {
            Some(kind) if kind.eq_ignore_ascii_case("ptp=") => Self::Ptp,
            Some(kind) if kind.eq_ignore_ascii_case("ntp=") => Self::Ntp,
            _ => Self::Local,
        }
    }

    fn caps(self) -> &'static gst::Caps {
        static CAPS: Lazy<[gst::Caps; 3]> = Lazy::new(|| {
            ["timestamp/x-ptp", "timestamp/x-ntp", "timestamp/x-local"]
                .map(gst::Caps::new_empty_simple)
        });
        &CAPS[self as usize]
    }
}

/// Relates PTS to the time of a reference clock.
#[derive(Debug, Clone, Copy)]
pub struct Reference {
    clock: ReferenceClock,
    /// The clock's time minus the PTS, in nanoseconds, modulo 2⁶⁴.
    offset: u64,
}

impl Reference {
    pub fn new(clock: ReferenceClock, pts: ClockTime, clock_time: ClockTime) -> Self {
        let offset = clock_time.nseconds().wrapping_sub(pts.nseconds());
        Self { clock, offset }
    }
}

/// Sets no DTS. Raw audio has no use for one, and with one `audiobuffersplit ! splitmuxsink` hangs
/// after a loss in GStreamer 1.22.
#[inline]
pub fn stamp(
    buffer: &mut gst::BufferRef,
    (start, end): (ClockTime, ClockTime),
    reference: Option<Reference>,
) {
    let duration = end.saturating_sub(start);
    buffer.set_pts(start);
    buffer.set_duration(duration);
    if let Some(Reference { clock, offset }) = reference
        && let Ok(time) = ClockTime::try_from(start.nseconds().wrapping_add(offset))
    {
        gst::ReferenceTimestampMeta::add(buffer, clock.caps(), time, duration);
    }
}
