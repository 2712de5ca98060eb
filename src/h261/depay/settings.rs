//! The properties of `rtph261depay`.

use gst::glib;
use gst::prelude::*;

use crate::base::properties::settings;
use crate::h261::wire::receive::assembler::Remedy;

settings! {
    #[derive(Debug, Clone, Copy)]
    repair: bool = glib::ParamSpecBoolean::builder("repair")
        .nick("Repair")
        .blurb("Make a valid picture of the macroblocks that arrived. If off, a picture that lost a \
                packet is dropped")
        .default_value(true),
    conceal: bool = glib::ParamSpecBoolean::builder("conceal")
        .nick("Conceal")
        .blurb("Guess lost macroblocks, and lost pictures, from those around them. If off, they are \
                skipped")
        .default_value(true),
    restamp: bool = glib::ParamSpecBoolean::builder("restamp")
        .nick("Restamp")
        .blurb("Write each picture's TR from RTP time, so that a raw recording keeps its speed even \
                if the sender's TR stands still"),
    request_keyframe: bool = glib::ParamSpecBoolean::builder("request-keyframe")
        .nick("Request keyframe")
        .blurb("Ask upstream for a key frame after a loss, at most twice a second")
        .default_value(true),
    wait_for_keyframe: bool = glib::ParamSpecBoolean::builder("wait-for-keyframe")
        .nick("Wait for keyframe")
        .blurb("At the start and after a loss, drop pictures until a whole key frame arrives"),
}

impl Settings {
    pub fn remedy(self) -> Remedy {
        match (self.repair, self.conceal) {
            (false, _) => Remedy::Drop,
            (true, false) => Remedy::Repair,
            (true, true) => Remedy::Conceal,
        }
    }
}
