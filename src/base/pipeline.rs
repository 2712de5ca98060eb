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

/// Whether `test` holds for an element downstream of `src`, with the pad that leads into it. The
/// search does not go beyond an element that `ends` it.
pub fn any_downstream(
    src: &gst::Pad,
    test: &impl Fn(&gst::Element, &gst::Pad) -> bool,
    ends: &impl Fn(&gst::Element) -> bool,
) -> bool {
    /// How many pads to follow. It ends the search in a pipeline that has a loop.
    const MAX_PADS: usize = 1000;
    let mut sources = vec![src.clone()];
    for _ in 0..MAX_PADS {
        let Some(src) = sources.pop() else { break };
        // A pad without a parent has no internal links to ask for.
        let Some(sink) = src.peer().filter(|sink| sink.parent().is_some()) else {
            continue;
        };
        match sink.parent_element() {
            Some(element) if test(&element, &sink) => return true,
            Some(element) if ends(&element) => {}
            _ => sources.extend(
                sink.iterate_internal_links()
                    .into_iter()
                    .map_while(Result::ok),
            ),
        }
    }
    false
}
