//! The part of a payloader that any thread may touch: the wish to negotiate again, and latency.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use gst::ClockTime;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use super::live::Live;
use crate::base::sync::lock;

#[derive(Debug, Default)]
pub struct Control {
    renegotiate: AtomicBool,
    latency: AtomicU64,
    paced_latency: AtomicU64,
    added_extensions: Mutex<Vec<gst_rtp::RTPHeaderExtension>>,
    pub live: Live,
}

impl Control {
    /// Call when the element is constructed.
    pub(super) fn attach(self: &Arc<Self>, pay: &RTPBasePayload) {
        // Caps that the receiver cannot take must reach `set_caps`, which can say why.
        pay.sink_pad()
            .set_pad_flags(gst::PadFlags::ACCEPT_TEMPLATE | gst::PadFlags::ACCEPT_INTERSECT);

        let control = self.clone();
        pay.connect("add-extension", false, move |arguments| {
            lock(&control.added_extensions).extend(arguments[1].get().ok());
            control.renegotiate();
            None
        });
        let control = self.clone();
        pay.connect("clear-extensions", false, move |_| {
            lock(&control.added_extensions).clear();
            control.renegotiate();
            None
        });

        let control = self.clone();
        // SAFETY: the base class has no method for queries on its source pad. The element is
        // still being constructed, so no other thread is using the pad.
        unsafe {
            pay.src_pad().set_query_function(move |pad, parent, query| {
                control.src_query(pad, parent, query)
            });
        }
    }

    pub fn renegotiate(&self) {
        self.renegotiate.store(true, Ordering::Relaxed);
    }

    pub(super) fn start_negotiating(&self) {
        self.renegotiate.store(false, Ordering::Relaxed);
    }

    pub fn must_renegotiate(&self) -> bool {
        self.renegotiate.load(Ordering::Relaxed)
    }

    /// The header extensions that the application has added.
    pub(super) fn added_extensions(&self) -> Vec<gst_rtp::RTPHeaderExtension> {
        lock(&self.added_extensions).clone()
    }

    /// States for how long the payloader may hold media back.
    pub fn set_latency(&self, pay: &RTPBasePayload, latency: ClockTime) {
        announce_change(pay, &self.latency, latency);
    }

    /// States that the payloader turns input that is not live into a live stream of this latency.
    pub fn set_paced_latency(&self, pay: &RTPBasePayload, latency: Option<ClockTime>) {
        announce_change(pay, &self.paced_latency, latency.unwrap_or_default());
    }

    fn src_query(
        &self,
        pad: &gst::Pad,
        parent: Option<&gst::Object>,
        query: &mut gst::QueryRef,
    ) -> bool {
        let answered = gst::Pad::query_default(pad, parent, query);
        if answered && let gst::QueryViewMut::Latency(query) = query.view_mut() {
            let read = |time: &AtomicU64| ClockTime::from_nseconds(time.load(Ordering::Relaxed));
            let (held, paced) = (read(&self.latency), read(&self.paced_latency));
            match query.result() {
                (false, ..) if !paced.is_zero() => query.set(true, paced, ClockTime::NONE),
                (live, min, max) => query.set(
                    live,
                    min.saturating_add(held),
                    max.map(|max| max.saturating_add(held)),
                ),
            }
        }
        answered
    }
}

fn announce_change(pay: &RTPBasePayload, stated: &AtomicU64, latency: ClockTime) {
    if stated.swap(latency.nseconds(), Ordering::Relaxed) != latency.nseconds() {
        let _ = pay.post_message(gst::message::Latency::builder().src(pay).build());
    }
}
