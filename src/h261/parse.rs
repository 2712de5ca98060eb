//! `h261parse`: pictures out of any cut of an H.261 stream, and its type finder.
//!
//! ```sh
//! gst-launch-1.0 filesrc location=video.h261 ! h261parse ! avdec_h261 ! videoconvert ! autovideosink
//! ```

use std::sync::Mutex;

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_base::prelude::*;
use gst_base::subclass::prelude::*;
use gst_base::{BaseParseFrame, BaseParseFrameFlags};
use once_cell::sync::Lazy;

use super::wire::splitter::{self, Split, Splitter};
use super::{caps, duration_of_steps};
use crate::base::AUTHOR;
use crate::base::buffers::map_input;
use crate::base::pads::{filtered, pad_templates};
use crate::base::parsing::{peek_up_to, with_accurate_seek};
use crate::base::refusal::warn;
use crate::base::sync::lock;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "h261parse",
        gst::DebugColorFlags::empty(),
        Some("H.261 parser"),
    )
});

/// The base class joins all that it holds for each new buffer. After this many for one picture,
/// it is asked for larger steps, so that the work stays linear.
const PATIENCE: usize = 64;
/// A stream may have no key frames, and a decoder then needs all of it anyway.
const MAX_LEAD_IN: usize = 600;

#[derive(Debug, Default)]
struct State {
    splitter: Splitter,
    /// The offset of the bytes that the splitter has seen, and how often it wanted more.
    offset: u64,
    attempts: usize,
    upstream_rate: Option<gst::Fraction>,
    caps: Option<gst::Structure>,
    has_dropped: bool,
    has_warned: bool,
    /// For a stream in time whose buffers have none.
    next_time: Option<gst::ClockTime>,
    /// After a seek, the pictures from the last key frame before its target.
    lead_in: Vec<gst::Buffer>,
}

#[derive(Default)]
pub struct H261Parse {
    state: Mutex<State>,
}

#[glib::object_subclass]
impl ObjectSubclass for H261Parse {
    const NAME: &'static str = "GstRsH261Parse";
    type Type = super::Parse;
    type ParentType = gst_base::BaseParse;
}

impl ObjectImpl for H261Parse {}

impl GstObjectImpl for H261Parse {}

impl ElementImpl for H261Parse {
    fn metadata() -> Option<&'static ElementMetadata> {
        static METADATA: Lazy<ElementMetadata> = Lazy::new(|| {
            ElementMetadata::new(
                "H.261 parser",
                "Codec/Parser/Video",
                "Splits an H.261 stream into pictures, with their size, time and key frames",
                AUTHOR,
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<Vec<gst::PadTemplate>> =
            Lazy::new(|| pad_templates(&caps::any(), &caps::pictures_template()));
        &TEMPLATES
    }
}

impl BaseParseImpl for H261Parse {
    fn start(&self) -> Result<(), gst::ErrorMessage> {
        *lock(&self.state) = State::default();
        Ok(())
    }

    fn set_sink_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        let rate = caps
            .structure(0)
            .and_then(|fields| fields.get::<gst::Fraction>("framerate").ok());
        lock(&self.state).upstream_rate = rate;
        // A picture ends where the next one starts.
        let interval = rate.filter(|rate| rate.numer() > 0).and_then(|rate| {
            gst::ClockTime::SECOND.mul_div_ceil(rate.denom() as u64, rate.numer() as u64)
        });
        let interval = interval.unwrap_or(duration_of_steps(1));
        self.obj().set_latency(interval, interval);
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
        filtered(allowed, filter)
    }

    fn handle_frame(
        &self,
        mut frame: BaseParseFrame,
    ) -> Result<(gst::FlowSuccess, u32), gst::FlowError> {
        let parse = self.obj();
        let mut state = lock(&self.state);
        let input = frame.buffer().ok_or(gst::FlowError::Error)?;
        let (available, is_discont) = (
            input.size(),
            input.flags().contains(gst::BufferFlags::DISCONT),
        );
        if state.offset != frame.offset() {
            (state.splitter, state.offset, state.attempts) =
                (Splitter::default(), frame.offset(), 0);
        }
        let split = state
            .splitter
            .next(&map_input(&*parse, input)?, parse.is_draining());
        state.attempts = if matches!(split, Split::NeedMore) {
            state.attempts + 1
        } else {
            0
        };
        parse.set_min_frame_size(if state.attempts > PATIENCE {
            (available + available / 8) as u32
        } else {
            1
        });

        let size = match split {
            Split::NeedMore => return Ok((gst::FlowSuccess::Ok, 0)),
            // Skipping would end the stream after 2 MB without a picture.
            Split::Discard { size, fault, steps } => {
                gst::debug!(CAT, imp = self, "Dropping {size} bytes: {fault:?}");
                if let Some(fault) =
                    fault.filter(|_| !std::mem::replace(&mut state.has_warned, true))
                {
                    warn(
                        &*parse,
                        &format!("Dropped data at offset {} that {fault}.", frame.offset()),
                    );
                }
                state.has_dropped |= is_discont || fault.is_some();
                if steps > 0 && state.caps.is_some() {
                    // This only moves the base class's time on. `pre_push_frame` drops it.
                    let mut empty = gst::Buffer::new();
                    empty.make_mut().set_duration(duration_of_steps(steps));
                    empty.make_mut().set_flags(gst::BufferFlags::DELTA_UNIT);
                    frame.set_output_buffer(empty);
                } else {
                    frame.set_flags(BaseParseFrameFlags::DROP);
                }
                size
            }
            Split::Picture {
                size,
                steps,
                picture,
            } => {
                let rate = state
                    .upstream_rate
                    .unwrap_or(gst::Fraction::new(30000, 1001));
                let caps = caps::pictures(picture.format, rate);
                if state.caps.as_ref() != Some(&caps) {
                    parse
                        .src_pad()
                        .push_event(gst::event::Caps::new(&caps.clone().into()));
                    state.caps = Some(caps);
                }
                let mut output = gst::Buffer::from_mut_slice(picture.bytes);
                let mut flags = gst::BufferFlags::empty();
                flags.set(gst::BufferFlags::DELTA_UNIT, !picture.is_key);
                flags.set(
                    gst::BufferFlags::DISCONT,
                    std::mem::take(&mut state.has_dropped) || is_discont,
                );
                output.make_mut().set_flags(flags);
                output.make_mut().set_duration(duration_of_steps(steps));
                frame.set_output_buffer(output);
                size
            }
        };
        drop(state);
        Ok((parse.finish_frame(frame, size as u32)?, 0))
    }

    fn pre_push_frame(
        &self,
        frame: &mut BaseParseFrame,
    ) -> Result<gst::FlowSuccess, gst::FlowError> {
        let segment = self
            .obj()
            .segment()
            .downcast::<gst::ClockTime>()
            .unwrap_or_default();
        let start = segment.start().unwrap_or_default();
        let mut picture = frame.buffer().ok_or(gst::FlowError::Error)?.to_owned();
        let mut state = lock(&self.state);
        let time = picture.pts().or(state.next_time).unwrap_or(start);
        let end = time.saturating_add(picture.duration().unwrap_or_default());
        state.next_time = Some(end);
        if picture.size() == 0 {
            return Ok(gst_base::BASE_PARSE_FLOW_DROPPED);
        }
        if picture.pts().is_none() {
            picture.make_mut().set_pts(time);
            picture.make_mut().set_dts(time);
        }

        // Without an index a seek starts far too early. A decoder needs only the last key frame on.
        if !picture.flags().contains(gst::BufferFlags::DELTA_UNIT) && !state.lead_in.is_empty() {
            state.lead_in.clear();
            picture.make_mut().set_flags(gst::BufferFlags::DISCONT);
        }
        if end <= start && segment.rate() > 0.0 && state.lead_in.len() < MAX_LEAD_IN {
            state.lead_in.push(picture);
            // Or the base class would flag the next picture too.
            if let Some(dropped) = frame.buffer_mut() {
                dropped.unset_flags(gst::BufferFlags::DISCONT);
            }
            return Ok(gst_base::BASE_PARSE_FLOW_DROPPED);
        }
        let lead_in = std::mem::take(&mut state.lead_in);
        drop(state);
        for earlier in lead_in {
            self.obj().src_pad().push(earlier)?;
        }
        if segment.stop().is_some_and(|stop| time > stop) {
            return Err(gst::FlowError::Eos);
        }
        frame.set_output_buffer(picture);
        Ok(gst::FlowSuccess::Ok)
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        if event.type_() == gst::EventType::FlushStop {
            let state = &mut *lock(&self.state);
            (state.splitter, state.next_time, state.lead_in) = Default::default();
            self.obj().set_min_frame_size(1);
        }
        self.parent_sink_event(event)
    }

    fn src_event(&self, event: gst::Event) -> bool {
        self.parent_src_event(with_accurate_seek(event))
    }
}

pub fn register_type_finder(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    /// The largest picture that H.261 allows, and the start of the next.
    const PROBE_SIZE: u32 = 40 << 10;
    gst::TypeFind::register(
        Some(plugin),
        caps::MEDIA_TYPE,
        gst::Rank::SECONDARY,
        Some("h261,261,p64"),
        Some(&caps::any()),
        |finder| {
            // A container with H.261 in it must go to its own type finder.
            match splitter::find_first_picture(&peek_up_to(finder, PROBE_SIZE).unwrap_or_default())
            {
                Some(0) => finder.suggest(gst::TypeFindProbability::NearlyCertain, &caps::any()),
                Some(_) => finder.suggest(gst::TypeFindProbability::Possible, &caps::any()),
                None => {}
            }
        },
    )
}
