//! Bounds the silence or loss that a sender's timestamps can make a depayloader put out.

use gst::ClockTime;

/// Gaps may add up to the time that has really passed, and `limit` more. No single one may be
/// longer than `limit`.
#[derive(Debug, Default)]
pub struct GapBudget {
    spent: ClockTime,
    last_gap: Option<ClockTime>,
}

impl GapBudget {
    /// Whether a gap of `duration` is allowed at the time `now`.
    pub fn take(&mut self, duration: ClockTime, now: ClockTime, limit: ClockTime) -> bool {
        let passed = self
            .last_gap
            .replace(now)
            .map_or(ClockTime::ZERO, |last| now.saturating_sub(last));
        self.spent = self.spent.saturating_sub(passed);
        let is_allowed = duration <= limit - self.spent;
        if is_allowed {
            self.spent += duration;
        }
        is_allowed
    }
}
