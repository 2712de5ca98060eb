//! The debug category of the code that all payloaders share.

use once_cell::sync::Lazy;

pub static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "rtpformatspay",
        gst::DebugColorFlags::empty(),
        Some("What all payloaders of rtpformats share"),
    )
});
