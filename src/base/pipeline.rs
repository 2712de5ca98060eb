//! What an element can learn of the pipeline around it.

use gst::prelude::*;

/// The pipeline that `element` is in, however deep, or else the element itself.
pub fn outermost(element: &impl IsA<gst::Element>) -> gst::Element {
    let element: &gst::Element = element.as_ref();
    std::iter::successors(Some(element.clone()), |bin| bin.parent()?.downcast().ok())
        .last()
        .unwrap_or_else(|| element.clone())
}

/// The clock that `element` runs on, or the one that its pipeline will choose as it starts to play.
pub fn clock(element: &impl IsA<gst::Element>) -> Option<gst::Clock> {
    (element.clock()).or_else(|| outermost(element).provide_clock())
}

/// Whether what feeds `sink_pad` is live, and its latency, if it answers.
pub fn upstream_latency(sink_pad: &gst::Pad) -> Option<(bool, gst::ClockTime)> {
    let mut query = gst::query::Latency::new();
    sink_pad.peer_query(&mut query).then(|| {
        let (is_live, latency, _) = query.result();
        (is_live, latency)
    })
}
