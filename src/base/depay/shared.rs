//! What every depayloader keeps outside its lock: properties, counters, and what any thread may ask.

use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU16, Ordering};

use gst::prelude::*;
use gst::{ClockTime, glib};

use super::audience::SharedAudience;
use crate::base::counters;

counters::counters! {
    invalid_packets: "invalid-packets",
    foreign_packets: "foreign-packets",
    other_source_packets: "other-source-packets",
}

pub const REORDER_TIME: &str = "reorder-time";
const AUTOMATIC: i64 = -1;
/// Waiting costs a capture nothing, and no network reorders by more.
const CAPTURE_REORDER_TIME: ClockTime = ClockTime::from_mseconds(500);
const LONGEST_REORDER_TIME: ClockTime = ClockTime::from_seconds(60);

#[derive(Debug)]
pub struct Shared {
    reorder_time: AtomicI64,
    /// A copy of the base class's property, which is slow to read.
    max_reorder: AtomicU16,
    /// The next packet may go to the base class first, and to the intake only then.
    has_short_cut: AtomicBool,
    pub audience: SharedAudience,
    pub counters: Counters,
}

impl Default for Shared {
    fn default() -> Self {
        Self {
            reorder_time: AUTOMATIC.into(),
            max_reorder: 0.into(),
            has_short_cut: false.into(),
            audience: SharedAudience::default(),
            counters: Counters::default(),
        }
    }
}

impl Shared {
    pub fn param_spec() -> glib::ParamSpec {
        glib::ParamSpecInt64::builder(REORDER_TIME)
            .nick("Reorder time")
            .blurb(
                "How long packets wait behind a missing one, in nanoseconds of arrival time, which adds \
                 as much latency (0: never; -1: half a second in a capture, else never)",
            )
            .minimum(AUTOMATIC)
            .maximum(LONGEST_REORDER_TIME.nseconds().cast_signed())
            .default_value(AUTOMATIC)
            .mutable_playing()
            .build()
    }

    /// The value of the property `reorder-time`.
    pub fn stated_reorder_time(&self) -> i64 {
        self.reorder_time.load(Ordering::Relaxed)
    }

    pub fn set_reorder_time(&self, time: i64) {
        self.reorder_time.store(time, Ordering::Relaxed);
        self.set_short_cut(false);
    }

    /// In nanoseconds.
    pub fn reorder_time(&self, is_capture: bool) -> u64 {
        let automatic = if is_capture {
            CAPTURE_REORDER_TIME.nseconds()
        } else {
            0
        };
        self.stated_reorder_time().try_into().unwrap_or(automatic)
    }

    pub fn set_short_cut(&self, is_open: bool) {
        self.has_short_cut.store(is_open, Ordering::Relaxed);
    }

    pub fn has_short_cut(&self) -> bool {
        self.has_short_cut.load(Ordering::Relaxed)
    }

    pub fn max_reorder(&self) -> u16 {
        self.max_reorder.load(Ordering::Relaxed)
    }

    pub fn copy_max_reorder(&self, depay: &gst_rtp::RTPBaseDepayload) {
        let packets = u16::try_from(depay.property::<i32>("max-reorder")).unwrap_or(u16::MAX);
        self.max_reorder.store(packets, Ordering::Relaxed);
    }
}
