//! Whether anybody downstream would notice if live packets waited.

use std::sync::atomic::{AtomicU8, Ordering};

use gst::prelude::*;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Audience {
    /// A sink plays by the clock, or nothing is known.
    Listeners,
    /// No sink waits for the clock, but one may pass the media on to somebody who does.
    Unhurried,
    /// No sink waits for the clock, and the output goes into a file.
    File,
}

/// The [`Audience`] of an element, which any thread may set.
#[derive(Debug, Default)]
pub struct SharedAudience(AtomicU8);

impl SharedAudience {
    pub fn get(&self) -> Audience {
        [Audience::Listeners, Audience::Unhurried, Audience::File]
            [usize::from(self.0.load(Ordering::Relaxed))]
    }

    /// Takes the latency that the pipeline has set. Only sinks that wait for the clock ask for any.
    pub fn follow_latency(&self, src_pad: &gst::Pad, latency: gst::ClockTime) {
        // This is how muxers find out that they write a file.
        let mut seeking = gst::query::Seeking::new(gst::Format::Bytes);
        let audience = if !latency.is_zero() {
            Audience::Listeners
        } else if src_pad.peer_query(&mut seeking) && seeking.result().0 {
            Audience::File
        } else {
            Audience::Unhurried
        };
        self.0.store(audience as u8, Ordering::Relaxed);
    }
}
