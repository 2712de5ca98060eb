//! The properties that every depayloader has.

use std::sync::atomic::{AtomicI64, AtomicU16, Ordering};

use gst::glib;
use gst::prelude::*;

use crate::rtp::config::Config;
use crate::rtp::time::SECOND;

const AUTOMATIC: i64 = -1;
const LONGEST_WAIT: i64 = 60 * SECOND.cast_signed();

struct Spec {
    name: &'static str,
    nick: &'static str,
    blurb: &'static str,
    maximum: i64,
}

const SPECS: [Spec; 4] = [
    Spec {
        name: "reorder-time",
        nick: "Reorder time",
        blurb: "How long packets wait for a missing one, in nanoseconds. This is reported as latency \
                (0: they do not wait; -1: half a second in a capture, and otherwise 0)",
        maximum: LONGEST_WAIT,
    },
    Spec {
        name: "pause-wait",
        nick: "Pause wait",
        blurb: "How long late packets may wait to tell a sender's pause from network delay, in nanoseconds. \
                A value that is set is reported as latency (0: arrival never shows a pause; -1: 30 s in a \
                capture, and otherwise the reorder time, but at least 60 ms)",
        maximum: LONGEST_WAIT,
    },
    Spec {
        name: "ssrc",
        nick: "SSRC",
        blurb: "The only source whose packets are taken (-1: any, one at a time)",
        maximum: u32::MAX as i64,
    },
    Spec {
        name: "ssrc-timeout",
        nick: "SSRC timeout",
        blurb: "How long a source must be silent before one that has sent beside it takes over, in \
                nanoseconds (-1: from 0.2 s to 60 s, depending on how long both have sent)",
        maximum: i64::MAX,
    },
];

#[derive(Debug)]
pub struct Properties {
    /// In the order of [`SPECS`].
    values: [AtomicI64; SPECS.len()],
    /// A copy of the base class's property, which is slow to read.
    max_reorder: AtomicU16,
}

impl Default for Properties {
    fn default() -> Self {
        Self {
            values: SPECS.map(|_| AUTOMATIC.into()),
            max_reorder: 0.into(),
        }
    }
}

impl Properties {
    pub fn param_specs() -> [glib::ParamSpec; SPECS.len()] {
        SPECS.map(|spec| {
            glib::ParamSpecInt64::builder(spec.name)
                .nick(spec.nick)
                .blurb(spec.blurb)
                .minimum(AUTOMATIC)
                .maximum(spec.maximum)
                .default_value(AUTOMATIC)
                .mutable_playing()
                .build()
        })
    }

    /// The value of the property `name`, if it is one of these.
    pub fn find(&self, name: &str) -> Option<&AtomicI64> {
        let index = SPECS.iter().position(|spec| spec.name == name)?;
        Some(&self.values[index])
    }

    #[inline(always)]
    pub fn write_to(&self, config: &mut Config) {
        let [reorder_time, pause_wait, ssrc, ssrc_timeout] =
            (self.values.each_ref()).map(|value| u64::try_from(value.load(Ordering::Relaxed)).ok());
        (config.reorder_time, config.pause_wait) = (reorder_time, pause_wait);
        (config.ssrc, config.ssrc_timeout) = (ssrc.map(|ssrc| ssrc as u32), ssrc_timeout);
        config.max_reorder = self.max_reorder.load(Ordering::Relaxed);
    }

    pub fn latency(&self) -> gst::ClockTime {
        let mut config = Config::default();
        self.write_to(&mut config);
        gst::ClockTime::from_nseconds(config.latency())
    }

    pub fn copy_max_reorder(&self, depay: &gst_rtp::RTPBaseDepayload) {
        let packets = u16::try_from(depay.property::<i32>("max-reorder")).unwrap_or(u16::MAX);
        self.max_reorder.store(packets, Ordering::Relaxed);
    }
}
