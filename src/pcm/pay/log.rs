//! The debug category of the PCM payloaders.

use once_cell::sync::Lazy;

use crate::base::debug_category;

pub static CAT: Lazy<gst::DebugCategory> =
    Lazy::new(|| debug_category("rtppcmpay", "RTP L24, L20, L16 and DAT12 payloaders"));
