//! Sends the core of each frame through the decoder, and fills all other time with silence.

use std::sync::Mutex;

use gst::ClockTime;
use gst::prelude::*;

use super::decoder::{self, SAMPLE_RATE, SAMPLE_SIZE};
use crate::base::buffers::map_input;
use crate::base::gaps::read_gap;
use crate::base::refusal::Refusal;
use crate::base::sync::lock;
use crate::base::ticks::{duration_of, ticks_in};
use crate::g7291::caps;
use crate::g7291::time::{FRAME_DURATION, MAX_GAP, counts_samples, frames_in};
use crate::g7291::wire::framer::{Frame, Framer};
use crate::g7291::wire::rate::Rate;

pub type Flow = Result<gst::FlowSuccess, gst::FlowError>;

const FLOWING: Flow = Ok(gst::FlowSuccess::Ok);
/// The longest buffer of silence.
const SILENCE_PIECE: ClockTime = ClockTime::from_mseconds(200);

#[derive(Debug)]
pub struct Stream {
    /// Pushes to the decoder.
    feed_pad: gst::Pad,
    src_pad: gst::Pad,
    // Two locks, because the decoder puts out samples while it is being fed.
    input: Mutex<Input>,
    output: Mutex<Output>,
}

#[derive(Debug, Default)]
struct Input {
    framer: Framer,
    /// The time of the next frame in the decoder's own stream.
    fed: ClockTime,
}

#[derive(Debug, Default)]
struct Output {
    segment: gst::FormattedSegment<ClockTime>,
    /// The time of the next sample, once a frame or a gap has set it.
    next: Option<ClockTime>,
    is_continuous: bool,
}

impl Stream {
    pub fn new(feed_pad: gst::Pad, src_pad: gst::Pad) -> Self {
        Self {
            feed_pad,
            src_pad,
            input: Mutex::default(),
            output: Mutex::default(),
        }
    }

    pub fn reset(&self) {
        *lock(&self.input) = Input::default();
        *lock(&self.output) = Output::default();
    }

    pub fn take_frames(&self, element: &gst::Element, buffer: &gst::BufferRef) -> Flow {
        if !self.feed_pad.has_current_caps() {
            let text = "The input has no caps. Give it audio/G7291 caps.";
            return Err(Refusal(text.into()).post(element));
        }
        let Input { framer, fed } = &mut *lock(&self.input);
        if let (Some(pts), Some(0)) = (buffer.pts(), framer.held_ticks()) {
            // A hole in the timestamps becomes silence, unless the input counts samples.
            // rtpg7291depay does, and sends a gap event for every pause, so its holes are only
            // jitter.
            let next = lock(&self.output).next;
            if let Some(next) = next.filter(|_| !counts_samples(buffer)) {
                let hole = pts.saturating_sub(next).min(MAX_GAP + FRAME_DURATION);
                self.push_silence(FRAME_DURATION * frames_in(hole))?;
            }
            lock(&self.output).next = Some(pts);
        }
        framer.split(&map_input(element, buffer)?, false, |frame| {
            match frame {
                Frame::Audio(_, octets) => self.decode(&octets[..Rate::CORE.frame_size()], fed),
                Frame::Sid(_) | Frame::Untransmitted | Frame::Unpaired => {
                    self.push_silence(FRAME_DURATION)
                }
                Frame::Invalid(size) => {
                    gst::element_error!(element, gst::StreamError::Format, ("{size}"));
                    Err(gst::FlowError::Error)
                }
            }
            .map(drop)
        })?;
        FLOWING
    }

    pub fn take_event(&self, element: &gst::Element, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Caps(caps) => self.set_caps(element, caps.caps()),
            gst::EventView::Segment(segment) => self.start_segment(segment),
            gst::EventView::Gap(gap) => self.fill_gap(gap).is_ok(),
            gst::EventView::StreamStart(_)
            | gst::EventView::FlushStart(_)
            | gst::EventView::FlushStop(_) => {
                self.feed_pad.push_event(event.clone());
                self.src_pad.push_event(event)
            }
            gst::EventView::Eos(_) if self.feed_pad.is_linked() => self.feed_pad.push_event(event),
            _ => self.src_pad.push_event(event),
        }
    }

    fn set_caps(&self, element: &gst::Element, caps: &gst::CapsRef) -> bool {
        let framing = caps::framing(caps).map_err(|refusal| refusal.post(element));
        let Ok(framing) = framing else {
            return false;
        };
        let framer = &mut lock(&self.input).framer;
        if framer.framing() != framing {
            *framer = Framer::new(framing);
        }
        // If the decoder or downstream refuses its caps, the next buffer fails as not negotiated.
        (self.feed_pad).push_event(gst::event::Caps::new(&decoder::input_caps()));
        (self.src_pad).push_event(gst::event::Caps::new(&decoder::output_caps()));
        true
    }

    fn start_segment(&self, event: &gst::event::Segment) -> bool {
        let input = &mut *lock(&self.input);
        input.framer.discard();
        input.fed = ClockTime::ZERO;
        let from_zero = gst::FormattedSegment::<ClockTime>::new();
        (self.feed_pad).push_event(gst::event::Segment::new(&from_zero));

        // A plain file of frames comes in bytes, and plays from time 0.
        let segment = (event.segment().downcast_ref().cloned()).unwrap_or(from_zero);
        let event = (gst::event::Segment::builder(&segment).seqnum(event.seqnum())).build();
        *lock(&self.output) = Output {
            segment,
            ..Output::default()
        };
        self.src_pad.push_event(event)
    }

    fn decode(&self, core: &[u8], fed: &mut ClockTime) -> Flow {
        let mut frame = gst::Buffer::from_mut_slice(core.to_vec());
        frame.make_mut().set_pts(*fed);
        frame.make_mut().set_duration(FRAME_DURATION);
        *fed += FRAME_DURATION;
        self.feed_pad.push(frame)
    }

    fn fill_gap(&self, gap: &gst::event::Gap) -> Flow {
        let (start, end, _) = read_gap(gap);
        let mut output = lock(&self.output);
        // A hole of a frame or more before the gap is filled with it. A shorter one is jitter,
        // which must not add up.
        let is_apart = |next: &ClockTime| next.absdiff(start) >= FRAME_DURATION;
        let from = output.next.filter(is_apart).unwrap_or(start);
        output.next = Some(from);
        drop(output);
        self.push_silence(end.saturating_sub(from))
    }

    /// Pushes `duration` of silence. A pause past [`MAX_GAP`] is left out, as the depayloader
    /// leaves it out.
    fn push_silence(&self, duration: ClockTime) -> Flow {
        if duration > MAX_GAP {
            lock(&self.output).next = None;
            return FLOWING;
        }
        let mut rest = ticks_in(duration, SAMPLE_RATE);
        while rest > 0 {
            let samples = rest.min(ticks_in(SILENCE_PIECE, SAMPLE_RATE));
            let mut silence = gst::Buffer::from_mut_slice(vec![0; samples as usize * SAMPLE_SIZE]);
            silence.make_mut().set_flags(gst::BufferFlags::GAP);
            self.push_samples(silence)?;
            rest -= samples;
        }
        FLOWING
    }

    /// Gives decoded samples or silence the next place in time, and pushes what is in the segment.
    pub fn push_samples(&self, mut buffer: gst::Buffer) -> Flow {
        let mut output = lock(&self.output);
        let start = output.next.or(output.segment.start()).unwrap_or_default();
        let duration = duration_of((buffer.size() / SAMPLE_SIZE) as u64, SAMPLE_RATE);
        output.next = Some(start.saturating_add(duration));

        let writable = buffer.make_mut();
        writable.set_pts(start);
        writable.set_dts(None);
        writable.set_duration(duration);
        writable.set_offset(gst::format::Buffers::OFFSET_NONE);
        writable.set_offset_end(gst::format::Buffers::OFFSET_NONE);
        let segment = output.segment.upcast_ref();
        let clipped =
            gst_audio::audio_buffer_clip(buffer, segment, SAMPLE_RATE, SAMPLE_SIZE as u32);
        let Some(mut buffer) = clipped else {
            return FLOWING;
        };
        if !std::mem::replace(&mut output.is_continuous, true) {
            buffer.make_mut().set_flags(gst::BufferFlags::DISCONT);
        }
        drop(output);
        self.src_pad.push(buffer)
    }
}
