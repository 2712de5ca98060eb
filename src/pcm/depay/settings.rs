//! The properties of the PCM depayloaders.

use gst::glib;
use gst::prelude::*;

use crate::base::properties::{checked, switch};
use crate::pcm::wire::format::Encoding;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstRsRtpPcmImplicitOrder")]
pub enum ImplicitOrder {
    #[default]
    #[enum_value(
        name = "RFC 3551, but unpositioned from three channels up if the caps show AES67",
        nick = "auto"
    )]
    Auto,
    #[enum_value(
        name = "The loudspeakers of RFC 3551, for up to six channels",
        nick = "rfc3551"
    )]
    Rfc3551,
    #[enum_value(name = "Unpositioned channels in wire order", nick = "unpositioned")]
    Unpositioned,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Settings {
    pub implicit_order: ImplicitOrder,
    pub de_emphasis: bool,
    pub fill_gaps: bool,
    pub dv_error_codes: bool,
}

impl Settings {
    pub fn param_specs(encoding: Encoding) -> Vec<glib::ParamSpec> {
        let mut specs = vec![
            glib::ParamSpecEnum::builder::<ImplicitOrder>("implicit-order")
                .nick("Implicit order")
                .blurb("What the channels are when the caps have no channel-order")
                .mutable_playing()
                .build(),
            switch(
                "de-emphasis",
                "De-emphasis",
                "If the caps have emphasis=50-15, undo it and take the field off the output caps",
                false,
            ),
            switch(
                "fill-gaps",
                "Fill gaps",
                "Insert the missing samples as silence, for gaps of up to 10 seconds",
                false,
            ),
        ];
        if encoding.has_dv_error_code() {
            specs.push(switch(
                "dv-error-codes",
                "DV error codes",
                "The output goes to DV, where negative full scale marks an invalid sample: \
                 replace it with the nearest valid value",
                false,
            ));
        }
        specs
    }

    pub fn set(&mut self, name: &str, value: &glib::Value) {
        match name {
            "implicit-order" => self.implicit_order = checked(value),
            "de-emphasis" => self.de_emphasis = checked(value),
            "fill-gaps" => self.fill_gaps = checked(value),
            "dv-error-codes" => self.dv_error_codes = checked(value),
            _ => unreachable!("no writable property {name}"),
        }
    }

    pub fn get(&self, name: &str) -> glib::Value {
        match name {
            "implicit-order" => self.implicit_order.to_value(),
            "de-emphasis" => self.de_emphasis.to_value(),
            "fill-gaps" => self.fill_gaps.to_value(),
            "dv-error-codes" => self.dv_error_codes.to_value(),
            _ => unreachable!("no property {name}"),
        }
    }
}
