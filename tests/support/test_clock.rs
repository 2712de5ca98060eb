//! A clock that stands still until the test sets it. Nothing can wait on it.

use std::sync::atomic::{AtomicU64, Ordering};

use gst::glib;
use gst::prelude::*;
use gst::subclass::prelude::*;

use super::rig::Rig;
use super::rtp::Rtp;

#[derive(Default)]
pub struct Time(AtomicU64);

#[glib::object_subclass]
impl ObjectSubclass for Time {
    const NAME: &'static str = "RtpFormatsTestClock";
    type Type = TestClock;
    type ParentType = gst::Clock;
}

impl ObjectImpl for Time {}
impl GstObjectImpl for Time {}
impl ClockImpl for Time {
    fn internal_time(&self) -> gst::ClockTime {
        gst::ClockTime::from_nseconds(self.0.load(Ordering::Relaxed))
    }
}

glib::wrapper! {
    pub struct TestClock(ObjectSubclass<Time>) @extends gst::Clock, gst::Object;
}

impl TestClock {
    /// Makes a clock whose time is the running time of `rig`.
    pub fn of(rig: &Rig) -> Self {
        let clock: Self = glib::Object::new();
        for element in rig.pipeline.iterate_recurse().into_iter().flatten() {
            element.set_clock(Some(&clock)).unwrap();
            element.set_base_time(gst::ClockTime::ZERO);
        }
        clock
    }

    /// Moves on to `time`, unless that has passed.
    pub fn advance_to(&self, time: gst::ClockTime) {
        self.imp().0.fetch_max(time.nseconds(), Ordering::Relaxed);
    }

    /// Does what `udpsrc` does: it reads each packet when it is there and the last push has
    /// returned, and stamps it with that time.
    pub fn receive<'a>(&self, rig: &Rig, packets: impl IntoIterator<Item = &'a Rtp>) {
        for packet in packets {
            self.advance_to(packet.pts.unwrap());
            let mut buffer = packet.buffer();
            buffer.make_mut().set_pts(self.time());
            buffer.make_mut().set_dts(self.time());
            rig.push(buffer);
        }
    }
}
