//! The part of a payloader that any thread may touch: requests to negotiate again, latency, and the
//! header extensions that the application has added.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use gst::ClockTime;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use super::live::Live;
use crate::base::latency::{add_to_query, announce_change};
use crate::base::sync::lock;

#[derive(Debug, Default)]
pub struct Control {
    renegotiate: AtomicBool,
    /// For how many nanoseconds media may be held back.
    latency: AtomicU64,
    /// The latency in nanoseconds of input that the payloader itself makes live, or 0 if it does
    /// not.
    paced_latency: AtomicU64,
    added_extensions: Mutex<Vec<gst_rtp::RTPHeaderExtension>>,
    pub live: Live,
}

impl Control {
    /// Hooks into the pads and signals of `pay`. Call it once, during construction.
    pub(super) fn attach(self: &Arc<Self>, pay: &RTPBasePayload) {
        // With these flags, caps that the receiver cannot take still reach `set_caps`, which can
        // say why.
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

    /// Asks for a negotiation before the next packet.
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
        store_latency(pay, &self.latency, latency);
    }

    /// States that the payloader turns input that is not live into a live stream of this latency.
    pub fn set_paced_latency(&self, pay: &RTPBasePayload, latency: Option<ClockTime>) {
        store_latency(pay, &self.paced_latency, latency.unwrap_or_default());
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
                _ => add_to_query(query, held),
            }
        }
        answered
    }
}

/// Stores `latency`, and tells the pipeline if it differs from what was `stated`.
fn store_latency(pay: &RTPBasePayload, stated: &AtomicU64, latency: ClockTime) {
    if stated.swap(latency.nseconds(), Ordering::Relaxed) != latency.nseconds() {
        announce_change(pay);
    }
}
