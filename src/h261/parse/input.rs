//! What `h261parse` knows about its input: whether buffers end where pictures end, their times and
//! frame rate, and the latency that follows from those.

use gst::ClockTime;
use gst::prelude::*;

use crate::h261::caps;
use crate::h261::time::{duration_of_steps, raised_latency};

/// How buffers relate to pictures.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Alignment {
    /// Nothing is promised. A timed buffer that looks like a whole picture is taken for one, as
    /// encoders and other depayloaders send them.
    #[default]
    Unstated,
    /// A picture was seen to go on in another buffer. Each ends only where the next one starts.
    Arbitrary,
    /// Buffers end where pictures end, as in a container.
    Whole,
}

/// The times and size of an input buffer. The base class hides them from `handle_frame`.
#[derive(Debug, Clone, Copy, Default)]
pub struct InputBuffer {
    pub time: Option<ClockTime>,
    pub duration: Option<ClockTime>,
    pub size: usize,
}

impl InputBuffer {
    pub fn of(buffer: &gst::BufferRef) -> Self {
        Self {
            // H.261 does not reorder pictures, and some demuxers give only a DTS.
            time: buffer.pts().or(buffer.dts()),
            duration: buffer.duration(),
            size: buffer.size(),
        }
    }
}

#[derive(Debug, Default)]
pub struct Input {
    pub alignment: Alignment,
    /// Whether upstream's segment counts in time.
    pub is_timed: bool,
    /// The buffer that came last.
    pub newest: InputBuffer,
    /// The frame rate that upstream gives.
    rate: Option<gst::Fraction>,
    /// AVI and Matroska give their rate only as the duration of buffers.
    takes_rate_from_buffer: bool,
    latency: ClockTime,
}

impl Input {
    /// Reads the input caps, and returns the latency to start with.
    pub fn set_caps(&mut self, fields: &gst::StructureRef) -> ClockTime {
        let is_from_container = fields.name() != caps::MEDIA_TYPE;
        self.rate = (fields.get::<gst::Fraction>("framerate").ok()).filter(|rate| rate.numer() > 0);
        self.takes_rate_from_buffer = is_from_container && !fields.has_field("framerate");
        (self.alignment, self.latency) = if is_from_container || fields.get("parsed") == Ok(true) {
            (Alignment::Whole, ClockTime::ZERO)
        } else {
            let interval = self.rate.and_then(|rate| {
                ClockTime::SECOND.mul_div_ceil(rate.denom() as u64, rate.numer() as u64)
            });
            (
                Alignment::Unstated,
                interval.unwrap_or(duration_of_steps(1)),
            )
        };
        self.latency
    }

    /// Whether the input is a plain stream of bytes, in which the parser must seek by itself. In
    /// any other, upstream seeks.
    pub fn is_raw_bytes(&self) -> bool {
        !self.is_timed && self.alignment != Alignment::Whole
    }

    pub fn rate(&mut self) -> gst::Fraction {
        if std::mem::take(&mut self.takes_rate_from_buffer) {
            self.rate = self.newest.duration.and_then(gst_video::guess_framerate);
        }
        self.rate.unwrap_or(caps::full_rate())
    }

    /// Notes that the picture of `time` leaves now. Returns the latency, if that has grown.
    pub fn note_wait(&mut self, time: ClockTime) -> Option<ClockTime> {
        let wait = self.newest.time?.saturating_sub(time);
        self.latency = raised_latency(wait, self.latency)?;
        Some(self.latency)
    }
}
