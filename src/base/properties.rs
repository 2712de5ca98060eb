//! Shorthands for declaring and reading GObject properties.

use gst::prelude::*;

/// A boolean property that may change while playing.
pub fn switch(name: &str, nick: &str, blurb: &str, default: bool) -> gst::glib::ParamSpec {
    gst::glib::ParamSpecBoolean::builder(name)
        .nick(nick)
        .blurb(blurb)
        .default_value(default)
        .mutable_playing()
        .build()
}

/// The value of a property, whose type GObject has already checked.
pub fn checked<'a, T: gst::glib::value::FromValue<'a>>(value: &'a gst::glib::Value) -> T {
    value.get().expect("GObject checks the type of a property")
}
