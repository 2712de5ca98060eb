//! `h261parse`: splits an H.261 stream into pictures, however its input buffers are cut. It also
//! takes H.261 from the demuxers of AVI, MOV, Matroska and ASF.
//!
//! ```sh
//! gst-launch-1.0 filesrc location=video.h261 ! h261parse ! avdec_h261 ! videoconvert ! autovideosink
//! ```

mod duration;
mod input;
mod lead_in;

use std::sync::Mutex;

use gst::subclass::ElementMetadata;
use gst::{BufferFlags, glib};
use gst_base::prelude::*;
use gst_base::subclass::prelude::*;
use gst_base::{BaseParseFrame, BaseParseFrameFlags};
use once_cell::sync::Lazy;

use super::caps;
use super::flags::ENTRY_POINT;
use super::time::duration_of_steps;
use super::wire::Fault;
use super::wire::file::splitter::{self, Split, SplitPicture, Splitter};
use crate::base::buffers::{copy_metas, map_input};
use crate::base::latency::announce_change;
use crate::base::once::Once;
use crate::base::pads::{filtered, pad_templates};
use crate::base::parsing::with_accurate_seek;
use crate::base::refusal::warn;
use crate::base::sync::lock;
use crate::base::{debug_category, metadata};
use input::{Alignment, Input, InputBuffer};
use lead_in::LeadIn;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| debug_category("h261parse", "H.261 parser"));

/// For each new input buffer, the base class copies all the data that it holds into one block. After
/// this many buffers for one picture it is asked for larger steps, so that the work stays linear.
const MAX_SMALL_STEPS: usize = 64;

#[derive(Debug, Default)]
struct State {
    input: Input,
    /// Whether upstream has done all the work, and its buffers pass as they are.
    is_passthrough: bool,
    /// Whether the duration has been measured, or found not to be measurable.
    is_measured: bool,
    splitter: Splitter,
    /// The offset of the bytes that the splitter has seen, and how often it wanted more.
    offset: u64,
    attempts: usize,
    /// The input buffer whose times the current frame keeps, because it is all of that buffer.
    whole_input: Option<InputBuffer>,
    /// The output caps that were last sent.
    caps: Option<gst::Structure>,
    /// Whether data was dropped since the last picture, which makes the next a discontinuity.
    has_dropped: bool,
    drop_warning: Once,
    /// The end of the last picture. It is the next one's time if that has none.
    next_time: Option<gst::ClockTime>,
    lead_in: LeadIn,
}

#[derive(Default)]
pub struct H261Parse {
    state: Mutex<State>,
}

impl H261Parse {
    fn set_latency(&self, latency: gst::ClockTime) {
        self.obj().set_latency(latency, latency);
        // Before 1.22 the base class does not tell the application of the change.
        if gst::version() < (1, 22, 0, 0) {
            announce_change(self.obj().upcast_ref());
        }
    }

    fn measure_once(&self) -> Result<(), gst::FlowError> {
        let parse = self.obj();
        let is_measured = lock(&self.state).is_measured;
        if !is_measured && duration::is_measurable(parse.sink_pad()) {
            parse.set_duration(duration::measure(parse.sink_pad())?, 0);
        }
        lock(&self.state).is_measured = true;
        Ok(())
    }

    /// Decides what the first bytes of `data`, which lie at `offset`, are.
    fn split(&self, data: &[u8], offset: u64) -> Split {
        let parse = self.obj();
        let is_draining = parse.is_draining();
        let mut state = lock(&self.state);
        if state.offset != offset {
            (state.splitter, state.offset, state.attempts) = (Splitter::default(), offset, 0);
        }
        let newest = state.input.newest;
        let is_one_timed_buffer = state.input.is_timed
            && state.attempts == 0
            && newest.time.is_some()
            && newest.size == data.len();
        let ends_with_picture = match state.input.alignment {
            Alignment::Whole => true,
            Alignment::Unstated => is_one_timed_buffer && splitter::ends_with_picture(data),
            Alignment::Arbitrary => false,
        };
        let split = (state.splitter).next(data, ends_with_picture || is_draining);
        state.whole_input = match split {
            Split::Picture { size, .. } if is_one_timed_buffer && size == data.len() => {
                Some(newest)
            }
            _ => None,
        };
        state.attempts = match split {
            Split::NeedMore => state.attempts + 1,
            _ => 0,
        };
        let needs_larger_steps = state.attempts > MAX_SMALL_STEPS;
        drop(state);
        parse.set_min_frame_size(if needs_larger_steps {
            (data.len() + data.len() / 8) as u32
        } else {
            1
        });
        split
    }

    /// Makes `frame` one that gives no output. Skipping its bytes instead would end the stream
    /// after 2 MB without a picture.
    fn discard(&self, frame: &mut BaseParseFrame, fault: Option<Fault>, steps: u32) {
        let mut state = lock(&self.state);
        let is_discont =
            (frame.buffer()).is_some_and(|input| input.flags().contains(BufferFlags::DISCONT));
        state.has_dropped |= is_discont || fault.is_some();
        let has_started = state.caps.is_some();
        if has_started
            && fault == Some(Fault::NoHeader)
            && state.input.alignment == Alignment::Unstated
        {
            state.input.alignment = Alignment::Arbitrary;
        }
        let fault = fault.filter(|_| state.drop_warning.is_first());
        drop(state);
        if let Some(fault) = fault {
            let offset = frame.offset();
            warn(
                &*self.obj(),
                &format!("Dropped data at offset {offset} that {fault}."),
            );
        }
        if steps > 0 && has_started {
            // An empty buffer moves the base class's time past the discarded picture.
            // `pre_push_frame` then drops it.
            let mut empty = gst::Buffer::new();
            empty
                .make_mut()
                .set_duration(duration_of_steps(steps.into()));
            empty.make_mut().set_flags(BufferFlags::DELTA_UNIT);
            frame.set_output_buffer(empty);
        } else {
            frame.set_flags(BaseParseFrameFlags::DROP);
        }
    }

    /// The buffer for a picture that starts in `input`. Sends new caps first.
    fn output(&self, input: &gst::BufferRef, picture: SplitPicture, steps: u32) -> gst::Buffer {
        let mut state = lock(&self.state);
        let caps = caps::pictures(picture.format, state.input.rate());
        let has_new_caps = state.caps.as_ref() != Some(&caps);
        let mut flags = input.flags() & BufferFlags::DISCONT;
        if std::mem::take(&mut state.has_dropped) {
            flags |= BufferFlags::DISCONT;
        }
        if state.whole_input.is_some() {
            flags |= input.flags() & (BufferFlags::CORRUPTED | BufferFlags::MARKER);
        }
        flags.set(BufferFlags::DELTA_UNIT, !picture.is_key);
        flags.set(ENTRY_POINT, has_new_caps && !picture.is_key);
        if has_new_caps {
            state.caps = Some(caps.clone());
        }
        drop(state);
        if has_new_caps {
            self.obj()
                .src_pad()
                .push_event(gst::event::Caps::new(&caps.into()));
        }

        let mut output = gst::Buffer::from_mut_slice(picture.bytes);
        let writable = output.make_mut();
        writable.set_flags(flags);
        writable.set_duration(duration_of_steps(steps.into()));
        copy_metas(input, writable, "video");
        output
    }
}

glib::wrapper! {
    pub struct Parse(ObjectSubclass<H261Parse>) @extends gst_base::BaseParse, gst::Element, gst::Object;
}

#[glib::object_subclass]
impl ObjectSubclass for H261Parse {
    const NAME: &'static str = "GstRsH261Parse";
    type Type = Parse;
    type ParentType = gst_base::BaseParse;
}

impl ObjectImpl for H261Parse {
    fn constructed(&self) {
        self.parent_constructed();
        // The base class hides the times and sizes of input buffers, so a probe notes them.
        (self.obj().sink_pad()).add_probe(gst::PadProbeType::BUFFER, |pad, info| {
            if let Some((parse, buffer)) = pad.parent().and_downcast::<Parse>().zip(info.buffer()) {
                lock(&parse.imp().state).input.newest = InputBuffer::of(buffer);
            }
            gst::PadProbeReturn::Ok
        });
    }
}

impl GstObjectImpl for H261Parse {}

impl ElementImpl for H261Parse {
    fn metadata() -> Option<&'static ElementMetadata> {
        let metadata = metadata(
            "H.261 parser",
            "Codec/Parser/Video",
            "Splits an H.261 stream into pictures, with their size, time and key frames",
        );
        Some(Box::leak(Box::new(metadata)))
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<Vec<gst::PadTemplate>> = Lazy::new(|| {
            let mut sink = caps::any();
            sink.merge(caps::in_containers());
            pad_templates(&sink, &caps::pictures_template())
        });
        &TEMPLATES
    }
}

impl BaseParseImpl for H261Parse {
    fn start(&self) -> Result<(), gst::ErrorMessage> {
        *lock(&self.state) = State::default();
        self.obj().set_passthrough(false);
        Ok(())
    }

    fn set_sink_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        let parse = self.obj();
        let fields = (caps.structure(0)).ok_or_else(|| gst::loggable_error!(CAT, "Empty caps"))?;
        let is_passthrough = caps.is_subset(&caps::pictures_template());
        if is_passthrough {
            parse.drain();
            parse.src_pad().push_event(gst::event::Caps::new(caps));
        }
        parse.set_passthrough(is_passthrough);
        let mut state = lock(&self.state);
        state.is_passthrough = is_passthrough;
        state.caps.take_if(|_| is_passthrough);
        let latency = state.input.set_caps(fields);
        drop(state);
        self.set_latency(latency);
        Ok(())
    }

    /// An encoder upstream must see the sizes and rates that a payloader downstream allows.
    fn sink_caps(&self, filter: Option<&gst::Caps>) -> gst::Caps {
        let mut allowed = self
            .obj()
            .src_pad()
            .peer_query_caps(None)
            .intersect_with_mode(&caps::any(), gst::CapsIntersectMode::First);
        allowed
            .make_mut()
            .iter_mut()
            .for_each(|fields| fields.remove_field("parsed"));
        if !allowed.is_empty() {
            allowed.merge(caps::in_containers());
        }
        filtered(allowed, filter)
    }

    fn handle_frame(
        &self,
        mut frame: BaseParseFrame,
    ) -> Result<(gst::FlowSuccess, u32), gst::FlowError> {
        self.measure_once()?;
        let parse = self.obj();
        let input = frame.buffer().ok_or(gst::FlowError::Error)?;
        let split = self.split(&map_input(&*parse, input)?, frame.offset());
        let size = match split {
            Split::NeedMore => return Ok((gst::FlowSuccess::Ok, 0)),
            Split::Discard { size, fault, steps } => {
                gst::debug!(
                    CAT,
                    imp = self,
                    "Dropping {size} bytes at offset {}: data that {}",
                    frame.offset(),
                    fault.map_or("is padding or a header alone".into(), |fault| fault
                        .to_string())
                );
                self.discard(&mut frame, fault, steps);
                size
            }
            Split::Picture {
                size,
                steps,
                picture,
            } => {
                let output = self.output(input, picture, steps);
                frame.set_output_buffer(output);
                size
            }
        };
        Ok((parse.finish_frame(frame, size as u32)?, 0))
    }

    fn pre_push_frame(
        &self,
        frame: &mut BaseParseFrame,
    ) -> Result<gst::FlowSuccess, gst::FlowError> {
        let parse = self.obj();
        let segment = parse
            .segment()
            .downcast::<gst::ClockTime>()
            .unwrap_or_default();
        let start = segment.start().unwrap_or_default();
        let mut state = lock(&self.state);
        if state.is_passthrough {
            return Ok(gst::FlowSuccess::Ok);
        }
        let mut picture = frame.buffer().ok_or(gst::FlowError::Error)?.to_owned();
        let own = state.whole_input.take().unwrap_or_default();
        let time = own
            .time
            .or(picture.pts())
            .or(state.next_time)
            .unwrap_or(start);
        let duration = own.duration.or(picture.duration());
        let end = time.saturating_add(duration.unwrap_or_default());
        state.next_time = Some(end);
        if picture.size() == 0 {
            return Ok(gst_base::BASE_PARSE_FLOW_DROPPED);
        }
        let writable = picture.make_mut();
        writable.set_pts(time);
        writable.set_dts(time);
        writable.set_duration(duration);

        let is_forward = segment.rate() > 0.0;
        if let skipped @ 1.. = state.lead_in.drop_before(&mut picture) {
            gst::debug!(
                CAT,
                imp = self,
                "Dropping {skipped} pictures before the key frame at {time}, from which the seek's target can be decoded"
            );
        }
        let Some((lead_in, picture)) = state.lead_in.pass(picture, is_forward && end <= start)
        else {
            // The picture is held back with its flags. If the frame that is dropped in its place
            // kept DISCONT, the base class would carry that over to the next picture.
            if let Some(dropped) = frame.buffer_mut() {
                dropped.unset_flags(BufferFlags::DISCONT);
            }
            return Ok(gst_base::BASE_PARSE_FLOW_DROPPED);
        };
        let latency = state.input.note_wait(time);
        drop(state);
        if let Some(latency) = latency {
            self.set_latency(latency);
        }
        for earlier in lead_in {
            parse.src_pad().push(earlier)?;
        }
        if is_forward && segment.stop().is_some_and(|stop| time > stop) {
            gst::debug!(
                CAT,
                imp = self,
                "Dropping the picture at {time} and ending, since the segment stops before it"
            );
            return Err(gst::FlowError::Eos);
        }
        frame.set_output_buffer(picture);
        Ok(gst::FlowSuccess::Ok)
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::FlushStop(_) => {
                self.obj().set_min_frame_size(1);
                let state = &mut *lock(&self.state);
                (
                    state.splitter,
                    state.attempts,
                    state.next_time,
                    state.lead_in,
                ) = Default::default();
            }
            gst::EventView::Segment(segment) => {
                lock(&self.state).input.is_timed = segment.segment().format() == gst::Format::Time;
            }
            _ => {}
        }
        self.parent_sink_event(event)
    }

    fn src_event(&self, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Seek(seek) if lock(&self.state).input.is_raw_bytes() => {
                // Reverse playback is refused: a picture's time is known only from all the pictures
                // before it.
                seek.get().0 > 0.0 && self.parent_src_event(with_accurate_seek(event))
            }
            _ => self.parent_src_event(event),
        }
    }
}
