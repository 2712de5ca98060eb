//! The part of a payloader that any thread may touch: requests to negotiate again, the latency,
//! header extensions, the peer's SDP, and the wait for a packet's time.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use gst::ClockTime;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use super::departure::Departure;
use super::header_extensions::HeaderExtensions;
use super::hold::Hold;
use super::limits::Limits;
use super::session::Session;
use crate::base::latency::{add_to_query, announce_change};
use crate::base::outbox::Outbox;

#[derive(Debug, Default)]
pub struct Control {
    /// How often a negotiation has been asked for, and how many of those requests have been met.
    requests: AtomicU64,
    met: AtomicU64,
    /// For how many nanoseconds media may be held back.
    latency: AtomicU64,
    /// The latency in nanoseconds of input that the payloader itself makes live, or 0 if it does
    /// not.
    paced_latency: AtomicU64,
    /// Whether one of the properties behind [`Limits`] has been set since they were last read.
    are_limits_set: AtomicBool,
    pub(super) extensions: Arc<HeaderExtensions>,
    pub departure: Departure,
    pub hold: Hold,
    pub session: Session,
}

impl Control {
    /// Hooks into the pads and signals of `pay`. Call it once, during construction.
    pub(super) fn attach(self: &Arc<Self>, pay: &RTPBasePayload) {
        // With these flags, caps that the receiver cannot take still reach `set_caps`, which can
        // say why.
        pay.sink_pad()
            .set_pad_flags(gst::PadFlags::ACCEPT_TEMPLATE | gst::PadFlags::ACCEPT_INTERSECT);

        let control = self.clone();
        self.extensions.follow(pay, move || control.renegotiate());

        for name in Limits::PROPERTIES {
            let control = self.clone();
            pay.connect_notify(Some(name), move |_, _| {
                control.are_limits_set.store(true, Ordering::Release);
            });
        }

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
        self.requests.fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn requests(&self) -> u64 {
        self.requests.load(Ordering::Relaxed)
    }

    pub(super) fn meet(&self, requests: u64) {
        self.met.store(requests, Ordering::Relaxed);
    }

    pub fn must_renegotiate(&self) -> bool {
        self.requests() != self.met.load(Ordering::Relaxed)
    }

    /// Whether the MTU or a packet time has been set since the last call.
    pub(super) fn take_limits_set(&self) -> bool {
        // This runs for every buffer, and a load is cheaper than a swap.
        self.are_limits_set.load(Ordering::Relaxed)
            && self.are_limits_set.swap(false, Ordering::Acquire)
    }

    /// States for how long the payloader may hold media back.
    pub fn set_latency(&self, outbox: &Outbox, latency: ClockTime) {
        store_latency(outbox, &self.latency, latency);
    }

    /// States that the payloader turns input that is not live into a live stream of this latency.
    pub fn set_paced_latency(&self, outbox: &Outbox, latency: Option<ClockTime>) {
        store_latency(outbox, &self.paced_latency, latency.unwrap_or_default());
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
fn store_latency(outbox: &Outbox, stated: &AtomicU64, latency: ClockTime) {
    if stated.swap(latency.nseconds(), Ordering::Relaxed) != latency.nseconds() {
        outbox.tell::<gst::Element>(announce_change);
    }
}
