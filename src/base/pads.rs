//! Pad templates, and answers to caps queries.

/// What a pad's chain function returns.
pub type PadFlow = Result<gst::FlowSuccess, gst::FlowError>;

/// The templates of an element that always has one `sink` and one `src` pad.
pub fn pad_templates(sink: &gst::Caps, src: &gst::Caps) -> Vec<gst::PadTemplate> {
    [
        ("sink", gst::PadDirection::Sink, sink),
        ("src", gst::PadDirection::Src, src),
    ]
    .into_iter()
    .map(|(name, direction, caps)| {
        gst::PadTemplate::new(name, direction, gst::PadPresence::Always, caps)
            .expect("the names suit always-present pads")
    })
    .collect()
}

/// The answer to a caps query: `caps`, narrowed by the query's filter.
pub fn filtered(caps: gst::Caps, filter: Option<&gst::Caps>) -> gst::Caps {
    match filter {
        // Our order comes first: it is the receiver's preference.
        Some(filter) => caps.intersect_with_mode(filter, gst::CapsIntersectMode::First),
        None => caps,
    }
}
