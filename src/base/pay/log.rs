//! The debug category of the code that all payloaders share.

use once_cell::sync::Lazy;

use crate::base::debug_category;

pub static CAT: Lazy<gst::DebugCategory> =
    Lazy::new(|| debug_category("rtpformatspay", "What all payloaders of rtpformats share"));
