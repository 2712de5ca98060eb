//! Tells the pipeline for how long an element holds media back.

use gst::ClockTime;
use gst::prelude::*;

/// Adds an element's `own` latency to a query that upstream has answered.
pub fn add_to_query(query: &mut gst::query::Latency, own: ClockTime) {
    let (is_live, min, max) = query.result();
    query.set(
        is_live,
        min.saturating_add(own),
        max.map(|max| max.saturating_add(own)),
    );
}

/// Asks the pipeline to query the latency again.
pub fn announce_change(element: &gst::Element) {
    // This fails only without a bus, and then there is no pipeline to tell.
    let _ = element.post_message(gst::message::Latency::builder().src(element).build());
}
