//! The debug category of the PCM payloaders.

use once_cell::sync::Lazy;

pub static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "rtppcmpay",
        gst::DebugColorFlags::empty(),
        Some("RTP L24, L20, L16 and DAT12 payloaders"),
    )
});
