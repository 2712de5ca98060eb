//! GStreamer RTP payloaders and depayloaders for H.261 (RFC 4587), G.729.1 (RFC 4749 and
//! RFC 5459), and L24, L20, L16 and DAT12 (RFC 3190).
//!
//! An application that links this crate registers the elements once:
//!
//! ```
//! gst::init()?;
//! gstrtpformats::plugin_register_static()?;
//! let payloader = gst::ElementFactory::make("rtpL24pay").build()?;
//! # use gst::prelude::*;
//! # assert_eq!(payloader.factory().unwrap().plugin_name().unwrap(), "rtpformats");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![warn(clippy::undocumented_unsafe_blocks)]

mod base;
mod g7291;
mod h261;
mod pcap;
mod pcm;
mod register;
mod rtp;
#[cfg(test)]
#[path = "../tests/support/wire.rs"]
mod support;

mod plugin {
    use crate::register::register;

    gst::plugin_define!(
        rtpformats,
        env!("CARGO_PKG_DESCRIPTION"),
        register,
        concat!(env!("CARGO_PKG_VERSION"), "-", env!("COMMIT_ID")),
        env!("PLUGIN_LICENSE"),
        env!("CARGO_PKG_NAME"),
        env!("CARGO_PKG_NAME"),
        "Unknown package origin",
        env!("BUILD_REL_DATE")
    );
}

/// Registers the plugin's elements in this process. Call it after `gst::init()`.
///
/// From then on the four names shared with gst-plugins-good are served by this plugin.
pub fn plugin_register_static() -> Result<(), gst::glib::BoolError> {
    plugin::plugin_register_static()
}
