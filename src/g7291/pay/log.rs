//! The debug category of `rtpg7291pay`.

use once_cell::sync::Lazy;

pub static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "rtpg7291pay",
        gst::DebugColorFlags::empty(),
        Some("RTP G.729.1 payloader"),
    )
});
