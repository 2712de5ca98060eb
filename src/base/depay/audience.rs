//! What becomes of a depayloader's output, and so whether live packets may wait.

use std::sync::atomic::{AtomicU8, Ordering};

use gst::prelude::*;

use crate::base::pipeline::any_downstream;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Audience {
    /// The pipeline has not set its latency yet.
    Unknown,
    /// A sink plays by the clock.
    Listeners,
    /// The output is sent on, in packets whose timestamps show any hold.
    Relay,
    /// No sink waits for the clock, but one may pass the media on to somebody who does.
    Unhurried,
    /// No sink waits for the clock, and the output goes into a file.
    File,
}

impl Audience {
    const ALL: [Self; 5] = [
        Self::Unknown,
        Self::Listeners,
        Self::Relay,
        Self::Unhurried,
        Self::File,
    ];
}

/// The [`Audience`] of an element, which any thread may set.
#[derive(Debug, Default)]
pub struct SharedAudience(AtomicU8);

impl SharedAudience {
    #[inline]
    pub fn get(&self) -> Audience {
        Audience::ALL[usize::from(self.0.load(Ordering::Relaxed))]
    }

    /// Takes the latency that the pipeline has set. Only sinks that wait for the clock ask for any.
    pub fn follow_latency(&self, src_pad: &gst::Pad, latency: gst::ClockTime) {
        let is_file = |element: &gst::Element, pad: &gst::Pad| {
            // This is how muxers find out that they write a file.
            let mut seeking = gst::query::Seeking::new(gst::Format::Bytes);
            element.is::<gst_base::BaseSink>() && pad.query(&mut seeking) && seeking.result().0
        };
        let is_payloader =
            |element: &gst::Element, _: &gst::Pad| element.is::<gst_rtp::RTPBasePayload>();
        let has_file = any_downstream(src_pad, &is_file, &|_| false);
        let audience = match (latency.is_zero(), has_file) {
            (true, true) => Audience::File,
            (_, false) if any_downstream(src_pad, &is_payloader, &|_| false) => Audience::Relay,
            (true, false) => Audience::Unhurried,
            (false, _) => Audience::Listeners,
        };
        self.0.store(audience as u8, Ordering::Relaxed);
    }
}
