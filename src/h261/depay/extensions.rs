//! Tells the base class which packets make up a picture, so that it reads the RTP header
//! extensions of all of them. Before GStreamer 1.24 it reads only the packet in hand.

use gst_rtp::RTPBaseDepayload;

#[derive(Debug, Clone, Copy)]
pub enum Step {
    Enable,
    /// The packet in hand belongs to the picture after the one that is about to be pushed.
    HoldBackPacket,
    DropPacket,
    /// Everything up to the packet in hand, or up to the one before it.
    DropPicture,
    DropPreviousPicture,
}

#[cfg(feature = "v1_24")]
pub fn tell(depay: &RTPBaseDepayload, step: Step) {
    use gst_rtp::prelude::*;
    match step {
        Step::Enable => depay.set_aggregate_hdrext_enabled(true),
        Step::HoldBackPacket => depay.delayed(),
        Step::DropPacket => depay.dropped(),
        Step::DropPicture => depay.flush(false),
        Step::DropPreviousPicture => depay.flush(true),
    }
}

#[cfg(not(feature = "v1_24"))]
pub fn tell(_depay: &RTPBaseDepayload, _step: Step) {}
