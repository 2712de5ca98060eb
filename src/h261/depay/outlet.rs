//! What the streaming code needs of the element to make and push pictures.

use std::sync::atomic::AtomicU64;

use once_cell::sync::Lazy;

use super::counters::Counters;
use super::sdp::SenderTerms;
use super::settings::Settings;
use crate::base::once::Once;
use crate::base::{debug_category, depay};

pub static CAT: Lazy<gst::DebugCategory> =
    Lazy::new(|| debug_category("rsrtph261depay", "RTP H.261 depayloader"));

pub struct PictureOutlet<'a, 'b> {
    pub base: &'a mut depay::Output<'b>,
    pub settings: Settings,
    pub sender: SenderTerms,
    pub counters: &'a Counters,
    /// The latency that the element reports, in nanoseconds.
    pub latency: &'a AtomicU64,
    pub mismatch_warning: &'a Once,
}
