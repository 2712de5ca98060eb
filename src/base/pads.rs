//! Pads and their templates, and answers to caps queries.

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::outbox::Flow;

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

/// The `sink` and `src` pads of an element that has no base class to make them.
pub fn chain_pads<E: ElementImpl>(
    class: &gst::glib::Class<gst::Element>,
    chain: fn(&E, gst::Buffer) -> Flow,
    sink_event: fn(&E, gst::Event) -> bool,
) -> (gst::Pad, gst::Pad) {
    let pad = |name: &str| {
        let template = class.pad_template(name);
        gst::Pad::builder_from_template(&template.expect("both templates exist"))
    };
    let sink = pad("sink")
        .flags(gst::PadFlags::ACCEPT_TEMPLATE | gst::PadFlags::ACCEPT_INTERSECT)
        .chain_function(move |_, parent, buffer| {
            E::catch_panic_pad_function(
                parent,
                || Err(gst::FlowError::Error),
                |imp| chain(imp, buffer),
            )
            .map(|()| gst::FlowSuccess::Ok)
        })
        .event_function(move |_, parent, event| {
            E::catch_panic_pad_function(parent, || false, |imp| sink_event(imp, event))
        });
    (sink.build(), pad("src").build())
}

pub fn add_pads(element: &impl IsA<gst::Element>, pads: [&impl IsA<gst::Pad>; 2]) {
    for pad in pads {
        element.add_pad(pad).expect("the pads have different names");
    }
}

/// The answer to a caps query: `caps`, narrowed by the query's filter.
pub fn filtered(caps: gst::Caps, filter: Option<&gst::Caps>) -> gst::Caps {
    match filter {
        // Our order comes first: it is the receiver's preference.
        Some(filter) => caps.intersect_with_mode(filter, gst::CapsIntersectMode::First),
        None => caps,
    }
}
