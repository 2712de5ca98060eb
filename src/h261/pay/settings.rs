//! The properties of `rtph261pay`.

use gst::glib;
use gst::prelude::*;

use crate::base::properties::settings;

settings! {
    #[derive(Debug, Clone)]
    continuous: bool = glib::ParamSpecBoolean::builder("continuous")
        .nick("Continuous")
        .blurb("Start each picture at the bit where the previous one ended, as gst-plugins-good \
                does, instead of on a byte boundary. FFmpeg cannot receive such a stream"),
    assume_qcif: bool = glib::ParamSpecBoolean::builder("assume-qcif")
        .nick("Assume QCIF")
        .blurb("If the downstream caps name no picture size, allow only QCIF, as RFC 4587 recommends \
                for old endpoints. For remote-caps, this is always done"),
    end_stuffing: bool = glib::ParamSpecBoolean::builder("end-stuffing")
        .nick("End stuffing")
        .blurb("End each packet with a macroblock address (MBA) stuffing code. Without it, decoders \
                derived from vic lose a short macroblock at the end of a packet"),
    receive_caps: Option<gst::Caps> = glib::ParamSpecBoxed::builder::<gst::Caps>("receive-caps")
        .nick("Receive caps")
        .blurb("The picture sizes, picture intervals and stills that our side can decode, for \
                local-caps, as in application/x-rtp,qcif=1,cif=2,d=1. If unset: cif=1 and qcif=1"),
}
