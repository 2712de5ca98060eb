//! Durations in steps of a picture's temporal reference (TR), which counts at 29.97 Hz.

use gst::ClockTime;

use super::wire::{CLOCK_RATE, PICTURE_TICKS};
use crate::base::ticks::duration_covering;

/// The longest step that TR can express. A longer wait is a pause, and no reason for more latency.
const MAX_WAIT_STEPS: u64 = 31;

/// How long `steps` of TR last. It is rounded up, so that they come out as whole steps in RTP time.
pub fn duration_of_steps(steps: u64) -> ClockTime {
    duration_covering(steps * u64::from(PICTURE_TICKS), CLOCK_RATE)
}

/// The new latency of an element that has held a picture for `wait`, until the next one started, or
/// `None` if `latency` covers that. It is whole steps, so that jitter does not keep changing it.
pub fn raised_latency(wait: ClockTime, latency: ClockTime) -> Option<ClockTime> {
    let step = duration_of_steps(1);
    (wait > latency && wait <= duration_of_steps(MAX_WAIT_STEPS))
        .then(|| step * wait.nseconds().div_ceil(step.nseconds()))
}
