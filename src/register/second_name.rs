//! Registers an element once more, under another name.

use std::ffi::CString;

use gst::glib::{self, translate::*};
use gst::prelude::*;

/// Gives the element of type `parent` the name `name` too.
pub fn register(
    plugin: &gst::Plugin,
    name: &str,
    rank: gst::Rank,
    parent: glib::Type,
) -> Result<(), glib::BoolError> {
    gst::Element::register(Some(plugin), name, rank, subtype(parent))
}

/// Gives the element of type `parent` a name that another plugin's factory may have had.
///
/// To autopluggers the new factory looks like `previous`, so that their choices stay the same. It
/// keeps the rank, which the user may have set, and for a payloader also the sink caps that
/// `previous` listed.
pub fn register_in_place_of(
    plugin: &gst::Plugin,
    name: &str,
    parent: glib::Type,
    previous: Option<&gst::ElementFactory>,
) -> Result<(), glib::BoolError> {
    let element_type = subtype(parent);
    let class = glib::Class::<gst::Element>::from_type(element_type)
        .ok_or_else(|| glib::bool_error!("{parent} is no element"))?;
    let rank = previous.map_or(gst::Rank::SECONDARY, |previous| previous.rank());
    let listed_input = previous
        .filter(|_| parent.is_a(gst_rtp::RTPBasePayload::static_type()))
        .and_then(sink_template);
    let Some((listed, real)) = listed_input.zip(class.pad_template("sink")) else {
        return gst::Element::register(Some(plugin), name, rank, element_type);
    };
    // A factory copies the templates that the class has at this moment.
    replace_template(element_type, &listed);
    let result = gst::Element::register(Some(plugin), name, rank, element_type);
    replace_template(element_type, &real);
    result
}

fn sink_template(factory: &gst::ElementFactory) -> Option<gst::PadTemplate> {
    let templates = factory.static_pad_templates();
    let sink = (templates.iter()).find(|template| template.name_template() == "sink")?;
    // `StaticPadTemplate::get` would give a floating reference, which the class would take from us.
    gst::PadTemplate::new("sink", sink.direction(), sink.presence(), &sink.caps()).ok()
}

fn replace_template(element_type: glib::Type, template: &gst::PadTemplate) {
    // SAFETY: the bindings change a class only while they initialize it. The caller holds a
    // reference to the class, so the peek finds it, and the class takes its own reference to the
    // template. The call takes no lock, so it relies on no other thread making an element of this
    // type meanwhile.
    unsafe {
        let class = glib::gobject_ffi::g_type_class_peek(element_type.into_glib());
        gst::ffi::gst_element_class_add_pad_template(class.cast(), template.to_glib_none().0);
    }
}

/// A type that adds nothing to `parent`. An element finds its factory through its type, so a
/// second name needs a second type for `gst_element_get_factory()` to tell the truth.
fn subtype(parent: glib::Type) -> glib::Type {
    let name = parent.name().replacen("GstRsRtp", "GstRtpFormats", 1);
    if let Some(registered) = glib::Type::from_name(&name) {
        return registered;
    }
    let name = CString::new(name).expect("type names hold no NUL");
    // SAFETY: the bindings cannot derive from a Rust element without a second implementation.
    // `parent` is a registered class, so the query fills in its sizes, and a subtype of the same
    // sizes needs no initializers. GLib copies the name.
    unsafe {
        let mut sizes: glib::gobject_ffi::GTypeQuery = std::mem::zeroed();
        glib::gobject_ffi::g_type_query(parent.into_glib(), &mut sizes);
        from_glib(glib::gobject_ffi::g_type_register_static_simple(
            parent.into_glib(),
            name.as_ptr(),
            sizes.class_size,
            None,
            sizes.instance_size,
            None,
            0,
        ))
    }
}
