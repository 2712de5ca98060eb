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

/// Defines `Settings`, with a field for each property that may change while playing. A field has
/// the name of its property, and starts with the default of its `ParamSpec`.
macro_rules! settings {
    (#[$derive:meta] $($(#[$doc:meta])* $field:ident: $type:ty = $builder:expr,)+) => {
        #[$derive]
        pub struct Settings {
            $($(#[$doc])* pub $field: $type),+
        }

        impl Default for Settings {
            fn default() -> Self {
                Self {
                    $($field: $crate::base::properties::checked($builder.build().default_value())),+
                }
            }
        }

        impl Settings {
            pub fn param_specs() -> Vec<gst::glib::ParamSpec> {
                vec![$($builder.mutable_playing().build()),+]
            }

            pub fn set(&mut self, name: &str, value: &gst::glib::Value) {
                match name.replace('-', "_").as_str() {
                    $(stringify!($field) => self.$field = $crate::base::properties::checked(value),)+
                    _ => unreachable!("no writable property {name}"),
                }
            }

            pub fn get(&self, name: &str) -> gst::glib::Value {
                match name.replace('-', "_").as_str() {
                    $(stringify!($field) => self.$field.to_value(),)+
                    _ => unreachable!("no property {name}"),
                }
            }
        }
    };
}
pub(crate) use settings;
