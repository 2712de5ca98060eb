//! The latency of an element that has to hold each picture until the next one starts.

use gst::ClockTime;

use super::duration_of_steps;

/// The longest step that a picture's temporal reference (TR) can express. A longer wait is a pause,
/// and no reason for more latency.
const MAX_WAIT_STEPS: u32 = 31;

/// The latency that covers `wait`, if `latency` does not. It is whole steps of TR, so that jitter
/// does not change it again and again.
pub fn raised_for(wait: ClockTime, latency: ClockTime) -> Option<ClockTime> {
    let step = duration_of_steps(1);
    (wait > latency && wait <= duration_of_steps(MAX_WAIT_STEPS))
        .then(|| step * wait.nseconds().div_ceil(step.nseconds()))
}
