//! Calls the inner G.729 decoder like a function: a frame is pushed, and its samples are returned.
//!
//! The samples leave the element only after the decoder has returned. So an application's probe
//! never runs inside the decoder, or under its locks.

use std::sync::Mutex;

use gst::ClockTime;
use gst::prelude::*;

use super::decoder::SAMPLE_SIZE;
use crate::base::sync::lock;
use crate::g7291::caps;
use crate::g7291::time::G729_FRAME_DURATION;
use crate::g7291::wire::rate::G729_FRAME_SIZE;

#[derive(Debug)]
pub struct Feed {
    /// Pushes to the decoder.
    pub pad: gst::Pad,
    /// The time of the next frame in the decoder's own stream.
    time: Mutex<ClockTime>,
    decoded: Mutex<Vec<i16>>,
}

impl Feed {
    pub fn new(pad: gst::Pad) -> Self {
        Self {
            pad,
            time: Mutex::default(),
            decoded: Mutex::default(),
        }
    }

    pub fn send_caps(&self) {
        (self.pad).push_event(gst::event::Caps::new(&caps::g729()));
    }

    pub fn start_segment(&self) {
        *lock(&self.time) = ClockTime::ZERO;
        let from_zero = gst::FormattedSegment::<ClockTime>::new();
        self.pad.push_event(gst::event::Segment::new(&from_zero));
    }

    pub fn decode(&self, core: &[u8]) -> Result<Vec<i16>, gst::FlowError> {
        let time = *lock(&self.time);
        let duration = G729_FRAME_DURATION * (core.len() / G729_FRAME_SIZE) as u64;
        *lock(&self.time) = time + duration;
        let mut frame = gst::Buffer::from_mut_slice(core.to_vec());
        frame.make_mut().set_pts(time);
        frame.make_mut().set_duration(duration);
        let flow = self.pad.push(frame);
        let decoded = std::mem::take(&mut *lock(&self.decoded));
        flow.map(|_| decoded)
    }

    /// Ends the decoder's stream, and returns the samples that it still held.
    pub fn drain(&self) -> Vec<i16> {
        self.pad.push_event(gst::event::Eos::new());
        std::mem::take(&mut *lock(&self.decoded))
    }

    /// Takes what the decoder puts out.
    pub fn collect(&self, buffer: &gst::BufferRef) -> Result<gst::FlowSuccess, gst::FlowError> {
        let bytes = buffer.map_readable().map_err(|_| gst::FlowError::Error)?;
        let samples = bytes.as_chunks::<SAMPLE_SIZE>().0.iter();
        lock(&self.decoded).extend(samples.copied().map(i16::from_ne_bytes));
        Ok(gst::FlowSuccess::Ok)
    }
}
