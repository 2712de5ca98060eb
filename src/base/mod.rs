//! What the elements of all formats share. Nothing here knows a format.

pub mod buffers;
pub mod counters;
pub mod depay;
pub mod gaps;
pub mod latency;
pub mod once;
pub mod outbox;
pub mod pads;
pub mod parameters;
pub mod parsing;
pub mod pay;
pub mod pipeline;
pub mod properties;
pub mod refusal;
pub mod sync;
pub mod ticks;

/// RFC 4571 and UDP both count a packet's length in 16 bits.
pub const MAX_PACKET_SIZE: usize = u16::MAX as usize;

pub fn metadata(name: &str, class: &str, description: &str) -> gst::subclass::ElementMetadata {
    gst::subclass::ElementMetadata::new(name, class, description, "The rtpformats authors")
}

/// Defines `$name`, the GObject type of a `$parent` that `$imp` implements.
macro_rules! element_type {
    ($name:ident, $imp:ty, $parent:ident, $type_name:expr) => {
        gst::glib::wrapper! {
            pub struct $name(ObjectSubclass<$imp>) @extends gst_rtp::$parent, gst::Element, gst::Object;
        }

        const _: () = {
            use gst::glib;
            // `object_subclass` takes no generic type, so it gets a plain name.
            type Imp = $imp;

            #[glib::object_subclass]
            impl gst::subclass::prelude::ObjectSubclass for Imp {
                const NAME: &'static str = $type_name;
                type Type = $name;
                type ParentType = gst_rtp::$parent;
            }
        };
    };
}
pub(crate) use element_type;

pub fn debug_category(name: &str, description: &str) -> gst::DebugCategory {
    gst::DebugCategory::new(name, gst::DebugColorFlags::empty(), Some(description))
}
