//! What the streaming code needs of the element to make and push pictures.

use std::sync::atomic::AtomicU64;

use once_cell::sync::Lazy;

use super::counters::Counters;
use super::sdp::SenderTerms;
use crate::base::depay;
use crate::base::once::Once;
use crate::h261::wire::receive::assembler::Remedy;

pub static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "rsrtph261depay",
        gst::DebugColorFlags::empty(),
        Some("RTP H.261 depayloader"),
    )
});

/// The properties, as they were when the packet in hand arrived.
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub remedy: Remedy,
    pub restamp: bool,
    pub request_keyframe: bool,
    pub wait_for_keyframe: bool,
}

pub struct PictureOutlet<'a, 'b> {
    pub base: &'a mut depay::Output<'b>,
    pub settings: Settings,
    pub sender: SenderTerms,
    pub counters: &'a Counters,
    /// The latency that the element reports, in nanoseconds.
    pub latency: &'a AtomicU64,
    pub mismatch_warning: &'a Once,
}
