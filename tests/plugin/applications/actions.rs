//! What an application does to an element.

use gst::glib::{self, ParamFlags};
use gst::prelude::*;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    SendEos,
    Query,
    ReadProperties,
    WriteProperties,
    SendUpstreamEvents,
}

impl Action {
    /// These change nothing in the media.
    pub const HARMLESS: [Self; 4] = [
        Self::Query,
        Self::ReadProperties,
        Self::WriteProperties,
        Self::SendUpstreamEvents,
    ];

    pub fn apply(self, element: &gst::Element) {
        match self {
            Self::SendEos => _ = element.sink_pads()[0].send_event(gst::event::Eos::new()),
            Self::Query => query(element),
            Self::ReadProperties => {
                for property in properties(element, ParamFlags::READABLE) {
                    element.property_value(property.name());
                }
            }
            Self::WriteProperties => write_properties(element),
            Self::SendUpstreamEvents => send_upstream_events(element),
        }
    }
}

fn query(element: &gst::Element) {
    element.query(&mut gst::query::Latency::new());
    element.query(&mut gst::query::Seeking::new(gst::Format::Time));
    element.query_position::<gst::ClockTime>();
    element.query_duration::<gst::ClockTime>();
    for pad in element.pads() {
        assert!(!pad.query_caps(None).is_empty());
        if let Some(caps) = pad.current_caps() {
            assert!(pad.query_accept_caps(&caps));
        }
    }
}

fn properties(element: &gst::Element, flags: ParamFlags) -> Vec<glib::ParamSpec> {
    let mut properties = element.list_properties().to_vec();
    // An object's name and parent are fixed while it is in a bin.
    properties.retain(|property| {
        property.flags().contains(flags) && property.owner_type() != gst::Object::static_type()
    });
    properties
}

/// Changes each property and changes it back, since an element may ignore a value that it has.
fn write_properties(element: &gst::Element) {
    for property in properties(element, ParamFlags::READWRITE) {
        let (name, value) = (property.name(), element.property_value(property.name()));
        match (name, value.get::<bool>()) {
            (_, Ok(is_on)) => element.set_property(name, !is_on),
            ("mtu", _) => element.set_property(name, 500_u32),
            ("max-ptime" | "output-buffer-duration", _) => {
                element.set_property_from_str(name, "80000000");
            }
            _ => {}
        }
        element.set_property_from_value(name, &value);
    }
}

fn send_upstream_events(element: &gst::Element) {
    let zero = gst::ClockTime::ZERO;
    for event in [
        gst::event::Reconfigure::new(),
        gst::event::Latency::new(zero),
        gst::event::Qos::new(gst::QOSType::Overflow, 1.0, 0, zero),
        gst_video::UpstreamForceKeyUnitEvent::builder().build(),
    ] {
        element.src_pads()[0].send_event(event);
    }
}
