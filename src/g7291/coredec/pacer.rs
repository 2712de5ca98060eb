//! A timer that continues a pause in a live call while no packet arrives.
//!
//! The gap event for a pause comes only with the packet that ends it, which can take seconds. By
//! then a sink would drop the samples as late, and a payloader would send them in one burst.

use gst::ClockTime;
use gst::prelude::*;

/// The least time that a packet may be late, if no jitter buffer allows more.
const MIN_TIMEOUT: ClockTime = ClockTime::from_mseconds(40);
/// A sink blocks the streaming thread until its samples are due, so packets may be queued upstream.
/// The timer waits at least this long, to let them in.
const GRACE: ClockTime = ClockTime::from_mseconds(10);

#[derive(Debug, Default)]
pub struct Pacer {
    pub is_playing: bool,
    /// How long after its time a packet may come, if the call is heard live.
    timeout: Option<ClockTime>,
    alarm: Option<gst::SingleShotClockId>,
}

impl Pacer {
    /// `upstream` is the latency before this element, if the source is live. The latency of the
    /// `pipeline` is zero unless a sink syncs to the clock, so the timer is off in a recorder.
    pub fn set_latency(&mut self, upstream: Option<ClockTime>, pipeline: ClockTime) {
        let heard = upstream.filter(|_| !pipeline.is_zero());
        self.timeout = heard.map(|latency| latency.max(MIN_TIMEOUT));
    }

    /// Calls `ring`, on the clock's thread, once a packet of the running time `wanted` is overdue.
    /// This replaces the alarm before.
    pub fn set_alarm(
        &mut self,
        element: &gst::Element,
        wanted: Option<ClockTime>,
        ring: impl FnOnce() + Send + 'static,
    ) {
        if let Some(alarm) = self.alarm.take() {
            alarm.unschedule();
        }
        let Some(due) = wanted.opt_saturating_add(self.timeout) else {
            return;
        };
        let clock = element.clock().filter(|_| self.is_playing);
        self.alarm = clock.zip(element.base_time()).and_then(|(clock, base)| {
            let time = base.saturating_add(due).max(clock.time() + GRACE);
            let alarm = clock.new_single_shot_id(time);
            alarm.wait_async(|_, _, _| ring()).ok().and(Some(alarm))
        });
    }

    /// False if the alarm was replaced after it rang.
    pub fn is_due(&self) -> bool {
        let has_passed = |alarm: &gst::SingleShotClockId| {
            (alarm.clock()).is_some_and(|clock| clock.time() >= alarm.time())
        };
        self.alarm.as_ref().is_some_and(has_passed)
    }
}
