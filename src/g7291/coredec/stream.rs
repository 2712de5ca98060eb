//! Decodes the core layer of each frame, and fills the time between frames.
//!
//! No lock is held across a push or a post, since a probe may call back into the element. A gap can
//! last for minutes, so its samples are not queued, but made and pushed a piece at a time.

use std::sync::Mutex;

use gst::ClockTime;
use gst::prelude::*;

use super::CAT;
use super::decoder::SAMPLE_SIZE;
use super::feed::Feed;
use super::playhead::Playhead;
use crate::base::buffers::{copy_metas, map_input, new_buffer};
use crate::base::gaps::read_gap;
use crate::base::pads::PadFlow;
use crate::base::refusal::Refusal;
use crate::base::sync::lock;
use crate::base::ticks::ticks_in;
use crate::g7291::caps;
use crate::g7291::time::{FRAME_DURATION, G729_FRAME_DURATION, counts_samples};
use crate::g7291::wire::filler::{Absence, Additions, ERASURE, Filler, Filling};
use crate::g7291::wire::framer::{Frame, Framer, Framing};
use crate::g7291::wire::payload::core_size;
use crate::g7291::wire::rate::{
    CORE_SAMPLE_RATE, FRAME_TICKS, G729_FRAME_SAMPLES, G729_FRAME_SIZE,
};

const FLOWING: PadFlow = Ok(gst::FlowSuccess::Ok);
/// The longest buffer that fills a gap: 200 ms.
const PIECE_SAMPLES: usize = 1600;

#[derive(Debug)]
pub struct Stream {
    pub feed: Feed,
    pub additions: Mutex<Additions>,
    src_pad: gst::Pad,
    framer: Mutex<Framer>,
    filler: Mutex<Filler>,
    playhead: Mutex<Playhead>,
}

impl Stream {
    pub fn new(feed_pad: gst::Pad, src_pad: gst::Pad) -> Self {
        Self {
            feed: Feed::new(feed_pad),
            additions: Mutex::default(),
            src_pad,
            framer: Mutex::default(),
            filler: Mutex::default(),
            playhead: Mutex::default(),
        }
    }

    pub fn reset(&self) {
        *lock(&self.framer) = Framer::default();
        *lock(&self.filler) = Filler::default();
        *lock(&self.playhead) = Playhead::default();
    }

    pub fn take_frames(&self, element: &gst::Element, buffer: &gst::BufferRef) -> PadFlow {
        if !self.feed.pad.has_current_caps() {
            let text = "The input has no caps. Give it audio/G7291 caps.";
            return Err(Refusal(text.into()).post(element));
        }
        let starts_frame = lock(&self.framer).held_ticks() == Some(0);
        let is_g729 = lock(&self.framer).framing() == Framing::G729;
        let frames = self.split(element, buffer)?;
        let (duration, samples) = if is_g729 {
            (
                G729_FRAME_DURATION,
                (frames.len() * G729_FRAME_SAMPLES) as u64,
            )
        } else {
            (FRAME_DURATION, FRAME_TICKS)
        };
        if let Some(pts) = buffer.pts().filter(|_| starts_frame) {
            // A hole in the timestamps is filled, unless the input counts samples. Our depayloaders
            // do, and send a gap event for every pause, so their holes are only jitter.
            if !counts_samples(buffer, samples) {
                let hole = lock(&self.playhead).hole_before(pts);
                self.fill(Absence::Unexplained, hole)?;
            }
            lock(&self.playhead).move_to(pts);
        }
        for core in frames {
            if core.len() >= G729_FRAME_SIZE {
                self.play(&core, buffer)?;
                continue;
            }
            if let Ok(sid) = core.try_into() {
                lock(&self.filler).take_sid(sid);
            }
            self.fill(Absence::Pause, duration)?;
        }
        FLOWING
    }

    pub fn take_event(&self, element: &gst::Element, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Caps(caps) => return self.set_caps(element, caps.caps()),
            gst::EventView::Segment(segment) => return self.start_segment(segment),
            gst::EventView::Gap(gap) => return self.fill_gap(gap).is_ok(),
            gst::EventView::StreamStart(_) | gst::EventView::FlushStop(_) => {
                // What follows has nothing to do with the speech and the noise before.
                *lock(&self.filler) = Filler::default();
                self.feed.pad.push_event(event.clone());
            }
            gst::EventView::FlushStart(_) => _ = self.feed.pad.push_event(event.clone()),
            gst::EventView::Eos(_) => _ = self.push(buffer_of(&self.feed.drain())),
            _ => {}
        }
        self.src_pad.push_event(event)
    }

    /// The running time that the output has reached, if it is in a pause.
    pub fn end_of_pause(&self) -> Option<ClockTime> {
        let is_in_pause = lock(&self.filler).is_in_pause();
        lock(&self.playhead).running_time().filter(|_| is_in_pause)
    }

    /// Adds 20 ms to the pause, ahead of the gap event that will tell of it.
    pub fn continue_pause(&self) -> PadFlow {
        if self.end_of_pause().is_none() {
            return FLOWING;
        }
        lock(&self.playhead).run_ahead();
        self.fill(Absence::Pause, FRAME_DURATION)
    }

    fn set_caps(&self, element: &gst::Element, caps: &gst::CapsRef) -> bool {
        let framing = caps::framing(caps).map_err(|refusal| refusal.post(element));
        let Ok(framing) = framing else {
            return false;
        };
        if lock(&self.framer).framing() != framing {
            *lock(&self.framer) = Framer::new(framing);
        }
        // If the decoder or downstream refuses its caps, the next buffer fails as not negotiated.
        self.feed.send_caps();
        (self.src_pad).push_event(gst::event::Caps::new(&caps::narrow_band_audio()));
        true
    }

    fn start_segment(&self, event: &gst::event::Segment) -> bool {
        let (size, start) = (lock(&self.framer).discard(), event.segment().start());
        gst::debug!(
            CAT,
            obj = self.src_pad,
            "Restart at {start}, dropping {size} bytes"
        );
        self.feed.start_segment();
        // A plain file of frames comes in bytes, and plays from time 0.
        let segment: gst::FormattedSegment<ClockTime> =
            (event.segment().downcast_ref().cloned()).unwrap_or_default();
        let event = (gst::event::Segment::builder(&segment).seqnum(event.seqnum())).build();
        *lock(&self.playhead) = Playhead::new(segment);
        self.src_pad.push_event(event)
    }

    /// The G.729 part of each frame: speech, a SID, or nothing for an untransmitted frame.
    fn split(
        &self,
        element: &gst::Element,
        buffer: &gst::BufferRef,
    ) -> Result<Vec<Vec<u8>>, gst::FlowError> {
        let (octets, mut frames) = (map_input(element, buffer)?, Vec::new());
        // The framer would pair these, and drop the last of an odd number.
        if lock(&self.framer).framing() == Framing::G729 {
            return Ok(octets.chunks(G729_FRAME_SIZE).map(<[u8]>::to_vec).collect());
        }
        let mut invalid = None;
        lock(&self.framer).split(&octets, false, |frame| match frame {
            Frame::Audio(_, octets) | Frame::Sid(octets) => {
                frames.push(octets[..core_size(octets)].to_vec())
            }
            Frame::Untransmitted | Frame::Unpaired => frames.push(Vec::new()),
            Frame::Invalid(size) => invalid = Some(size),
        });
        if let Some(size) = invalid {
            gst::element_error!(element, gst::StreamError::Format, ("{size}"));
            return Err(gst::FlowError::Error);
        }
        Ok(frames)
    }

    fn play(&self, core: &[u8], input: &gst::BufferRef) -> PadFlow {
        let mut samples = self.feed.decode(core)?;
        lock(&self.filler).take_speech(core, &mut samples);
        for half in samples.chunks(G729_FRAME_SAMPLES) {
            let mut buffer = buffer_of(half);
            copy_metas(input, buffer.make_mut(), "audio");
            self.push(buffer)?;
        }
        FLOWING
    }

    fn fill_gap(&self, gap: &gst::event::Gap) -> PadFlow {
        let (start, end, is_loss) = read_gap(gap);
        let duration = lock(&self.playhead).enter_gap(start, end);
        let absence = if is_loss {
            Absence::Loss
        } else {
            Absence::Pause
        };
        self.fill(absence, duration)
    }

    fn fill(&self, absence: Absence, duration: ClockTime) -> PadFlow {
        let mut rest = ticks_in(duration, CORE_SAMPLE_RATE) as usize;
        if rest > 0 {
            let start = lock(&self.playhead).next().display();
            gst::debug!(
                CAT,
                obj = self.src_pad,
                "{absence:?} of {duration} at {start}"
            );
        }
        while rest > 0 {
            let (count, additions) = (rest.min(PIECE_SAMPLES), *lock(&self.additions));
            let filling = lock(&self.filler).fill(absence, count, additions);
            let samples = match filling {
                Filling::Silence => None,
                Filling::Noise(samples) => Some(samples),
                Filling::Concealment { erasures } => {
                    let mut decoded = Vec::new();
                    for _ in 0..erasures {
                        decoded.extend(self.feed.decode(&ERASURE)?);
                    }
                    lock(&self.filler).conceal(count, &decoded)
                }
            };
            self.push(samples.map_or_else(|| silence(count), |samples| buffer_of(&samples)))?;
            rest -= count;
        }
        FLOWING
    }

    fn push(&self, buffer: gst::Buffer) -> PadFlow {
        if buffer.size() == 0 {
            return FLOWING;
        }
        let placed = lock(&self.playhead).place(buffer);
        placed.map_or(FLOWING, |buffer| self.src_pad.push(buffer))
    }
}

fn buffer_of(samples: &[i16]) -> gst::Buffer {
    let write = |bytes: &mut [u8]| {
        for (bytes, sample) in bytes.as_chunks_mut().0.iter_mut().zip(samples) {
            *bytes = sample.to_ne_bytes();
        }
    };
    new_buffer(size_of_val(samples), write, |_| {})
}

fn silence(count: usize) -> gst::Buffer {
    let flag = |buffer: &mut gst::BufferRef| buffer.set_flags(gst::BufferFlags::GAP);
    new_buffer(count * SAMPLE_SIZE, |_| {}, flag)
}
