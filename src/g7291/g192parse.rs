//! `g192parse`: G.729.1 frames out of an ITU-T G.192 bitstream file, and its type finder.
//!
//! ```sh
//! gst-launch-1.0 filesrc location=speech.g192 ! g192parse ! g7291coredec \
//!     ! audioconvert ! autoaudiosink
//! ```

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::subclass::ElementMetadata;
use gst::{ClockTime, glib};
use gst_base::prelude::*;
use gst_base::subclass::prelude::*;
use gst_base::{BaseParseFrame, BaseParseFrameFlags};
use once_cell::sync::Lazy;

use super::caps;
use super::time::FRAME_DURATION;
use super::wire::g192::{self, Fault, Form};
use super::wire::g192_reader::{Content, Frame, Reader};
use crate::base::AUTHOR;
use crate::base::buffers::{copy_metas, map_input};
use crate::base::gaps::gap_event;
use crate::base::pads::pad_templates;
use crate::base::parsing::{peek_up_to, with_accurate_seek};
use crate::base::refusal::warn;
use crate::base::sync::lock;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "g192parse",
        gst::DebugColorFlags::empty(),
        Some("G.192 parser"),
    )
});

#[derive(Debug, Default)]
struct State {
    /// `None` until the start of the file has shown how to read it.
    reader: Option<Reader>,
    warned_of_halves: bool,
}

#[derive(Default)]
pub struct G192Parse {
    state: Mutex<State>,
    /// A serialized event that comes while this is set was sent from a probe or a handler.
    is_parsing: AtomicBool,
}

impl G192Parse {
    /// The frame that `bytes` start with, if all of it is there.
    fn read(&self, bytes: &[u8]) -> Result<Option<Frame>, Fault> {
        let is_all = self.obj().is_draining();
        let reader = &mut lock(&self.state).reader;
        *reader = reader.or_else(|| Reader::for_file(bytes, is_all));
        reader.map_or(Ok(None), |reader| reader.read(bytes))
    }

    fn warn_of_half(&self, offset: u64) {
        if !std::mem::replace(&mut lock(&self.state).warned_of_halves, true) {
            let text = format!(
                "At offset {offset}, 10 ms of speech are paired with silence or loss. \
                 G.729.1 cannot carry such halves, so they are dropped."
            );
            warn(&*self.obj(), &text);
        }
    }

    fn parse(&self, mut frame: BaseParseFrame) -> Result<(gst::FlowSuccess, u32), gst::FlowError> {
        let parse = self.obj();
        let input = frame.buffer().ok_or(gst::FlowError::Error)?;
        let (available, is_discont) = (
            input.size(),
            input.flags().contains(gst::BufferFlags::DISCONT),
        );
        let offset = frame.offset();
        let read = self.read(&map_input(&*parse, input)?).map_err(|fault| {
            let (offset, cause) = (offset + fault.offset as u64, fault.cause);
            gst::element_imp_error!(
                self,
                gst::StreamError::Format,
                ("At offset {offset}, {cause}. The input must be a G.192 file of G.729.1 frames.")
            );
            gst::FlowError::Error
        })?;
        let Some(read) = read else {
            if !parse.is_draining() {
                return Ok((gst::FlowSuccess::Ok, 0));
            }
            warn(
                &*parse,
                &format!(
                    "The frame at offset {offset} is cut off after {available} bytes, and was dropped."
                ),
            );
            return Ok((gst::FlowSuccess::Ok, available as u32));
        };
        gst::trace!(CAT, imp = self, "At offset {offset}: {read:?}");
        if read.drops_half {
            self.warn_of_half(offset);
        }

        if !parse.src_pad().has_current_caps() {
            parse
                .src_pad()
                .push_event(gst::event::Caps::new(&caps::g7291()));
        }
        let mut flags = gst::BufferFlags::empty();
        flags.set(gst::BufferFlags::DISCONT, is_discont);
        // `pre_push_frame` makes a gap of an empty buffer, and tells loss from silence by this
        // flag.
        flags.set(gst::BufferFlags::CORRUPTED, read.content == Content::Erased);
        let mut output = match read.content {
            Content::Speech(octets) | Content::Sid(octets) => gst::Buffer::from_mut_slice(octets),
            Content::Untransmitted | Content::Erased => gst::Buffer::new(),
        };
        output.make_mut().set_flags(flags);
        copy_metas(input, output.make_mut(), "audio");
        frame.set_output_buffer(output);
        Ok((parse.finish_frame(frame, read.size as u32)?, 0))
    }
}

#[glib::object_subclass]
impl ObjectSubclass for G192Parse {
    const NAME: &'static str = "GstRsG192Parse";
    type Type = super::G192Parse;
    type ParentType = gst_base::BaseParse;
}

impl ObjectImpl for G192Parse {}

impl GstObjectImpl for G192Parse {}

impl ElementImpl for G192Parse {
    fn metadata() -> Option<&'static ElementMetadata> {
        static METADATA: Lazy<ElementMetadata> = Lazy::new(|| {
            ElementMetadata::new(
                "G.192 parser",
                "Codec/Parser/Audio",
                "Reads G.729.1 frames from an ITU-T G.192 bitstream file",
                AUTHOR,
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<Vec<gst::PadTemplate>> = Lazy::new(|| {
            // A list of one keeps the template from being fixed. With fixed caps, decodebin starts
            // the parser before it links the pad, and the first frame can end the stream.
            let mut output = caps::g7291();
            output.make_mut().set("channels", gst::List::new([1]));
            pad_templates(&gst::Caps::new_empty_simple(caps::G192), &output)
        });
        &TEMPLATES
    }
}

impl BaseParseImpl for G192Parse {
    fn start(&self) -> Result<(), gst::ErrorMessage> {
        *lock(&self.state) = State::default();
        self.obj().set_frame_rate(
            gst::Fraction::from((ClockTime::SECOND / FRAME_DURATION) as i32),
            0,
            0,
        );
        Ok(())
    }

    fn handle_frame(
        &self,
        frame: BaseParseFrame,
    ) -> Result<(gst::FlowSuccess, u32), gst::FlowError> {
        self.is_parsing.store(true, Ordering::Relaxed);
        let result = self.parse(frame);
        self.is_parsing.store(false, Ordering::Relaxed);
        result
    }

    /// Untransmitted and erased frames become gaps here, where they have their time.
    fn pre_push_frame(
        &self,
        frame: &mut BaseParseFrame,
    ) -> Result<gst::FlowSuccess, gst::FlowError> {
        let buffer = frame.buffer().ok_or(gst::FlowError::Error)?;
        let segment = self.obj().segment();
        let segment = segment.downcast_ref::<ClockTime>();
        let span = (buffer.pts()).map(|pts| (pts, pts.saturating_add(FRAME_DURATION)));
        if buffer.size() > 0 {
            // A seek reads from the start, and since GStreamer 1.28 the base class passes all that on.
            let start = segment.and_then(|segment| segment.start());
            if (span.zip(start)).is_some_and(|((_, end), start)| end <= start) {
                return Ok(gst_base::BASE_PARSE_FLOW_DROPPED);
            }
            frame.set_flags(BaseParseFrameFlags::CLIP);
            return Ok(gst::FlowSuccess::Ok);
        }
        let clipped =
            (span.zip(segment)).and_then(|((start, end), segment)| segment.clip(start, end));
        if let Some((Some(start), Some(end))) = clipped {
            let is_loss = buffer.flags().contains(gst::BufferFlags::CORRUPTED);
            self.obj()
                .src_pad()
                .push_event(gap_event(start, end - start, is_loss));
        }
        Ok(gst_base::BASE_PARSE_FLOW_DROPPED)
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        // The base class would drain its input in the middle of a frame, and in pull mode crash.
        if event.type_() == gst::EventType::Eos && self.is_parsing.load(Ordering::Relaxed) {
            return self.obj().src_pad().push_event(event);
        }
        self.parent_sink_event(event)
    }

    fn src_event(&self, event: gst::Event) -> bool {
        self.parent_src_event(with_accurate_seek(event))
    }
}

pub fn register_type_finder(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    /// Enough for three frames of the highest rate.
    const PROBE_SIZE: u32 = 4096;
    let possible = gst::Caps::new_empty_simple(caps::G192);
    gst::TypeFind::register(
        Some(plugin),
        caps::G192,
        gst::Rank::PRIMARY,
        Some("g192,bit"),
        Some(&possible),
        |finder| {
            // The files of other codecs are found too, and the parser then says what is wrong.
            let start = peek_up_to(finder, PROBE_SIZE).unwrap_or_default();
            let Some(form) = g192::recognize(&start) else {
                return;
            };
            // The byte form has no endianness.
            let found = (caps::g192().find(|(order, _)| Form::Words(*order) == form))
                .map_or_else(|| gst::Caps::new_empty_simple(caps::G192), |(_, caps)| caps);
            finder.suggest(gst::TypeFindProbability::NearlyCertain, &found);
        },
    )
}
