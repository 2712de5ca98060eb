//! The debug category of the H.261 payloader.

use once_cell::sync::Lazy;

pub static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "rsrtph261pay",
        gst::DebugColorFlags::empty(),
        Some("RTP H.261 payloader"),
    )
});
