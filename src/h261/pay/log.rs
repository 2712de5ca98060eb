//! The debug category of the H.261 payloader.

use once_cell::sync::Lazy;

use crate::base::debug_category;

pub static CAT: Lazy<gst::DebugCategory> =
    Lazy::new(|| debug_category("rsrtph261pay", "RTP H.261 payloader"));
