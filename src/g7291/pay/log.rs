//! The debug category of `rtpg7291pay`.

use once_cell::sync::Lazy;

use crate::base::debug_category;

pub static CAT: Lazy<gst::DebugCategory> =
    Lazy::new(|| debug_category("rtpg7291pay", "RTP G.729.1 payloader"));
