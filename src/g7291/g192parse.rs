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
use super::wire::g192::{self, Form};
use super::wire::g192_reader::{Content, Frame, Reader};
use crate::base::buffers::{copy_metas, map_input};
use crate::base::gaps::gap_event;
use crate::base::once::Once;
use crate::base::pads::{PadFlow, pad_templates};
use crate::base::parsing::{finish_frame, peek_up_to, with_accurate_seek};
use crate::base::refusal::warn;
use crate::base::sync::lock;
use crate::base::{debug_category, metadata};

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| debug_category("g192parse", "G.192 parser"));

#[derive(Default)]
pub struct G192Parse {
    /// `None` until the start of the file has shown how to read it.
    reader: Mutex<Option<Reader>>,
    half_frame_warning: Once,
    /// A serialized event that comes while this is set was sent from a probe or a handler.
    is_parsing: AtomicBool,
}

impl G192Parse {
    fn parse(&self, frame: BaseParseFrame) -> Result<(gst::FlowSuccess, u32), gst::FlowError> {
        const FLOWING: gst::FlowSuccess = gst::FlowSuccess::Ok;
        let parse = self.obj();
        let input = frame.buffer().ok_or(gst::FlowError::Error)?;
        let (bytes, offset) = (map_input(&*parse, input)?, frame.offset());
        let known = *lock(&self.reader);
        let reader = known.or_else(|| Reader::for_file(&bytes, parse.is_draining()));
        *lock(&self.reader) = reader;
        // The base class copies all input that waits for each call. So while silence at the start
        // leaves the kind of file open, wait for twice as much, and then take it all in one call.
        parse.set_min_frame_size(if reader.is_some() {
            1
        } else {
            2 * bytes.len() as u32
        });
        let Some(reader) = reader else {
            return Ok((FLOWING, 0));
        };

        let mut position = 0;
        while let Some(read) = self.read(reader, &bytes[position..], offset + position as u64)? {
            let is_last = known.is_some() || matches!(read.content, Content::Speech(_));
            let is_discont = position == 0 && input.flags().contains(gst::BufferFlags::DISCONT);
            let start = offset + position as u64;
            position += read.size;
            self.finish(read, start, input, is_discont)?;
            if is_last {
                break;
            }
        }
        if position > 0 || !parse.is_draining() {
            return Ok((FLOWING, 0));
        }
        let size = bytes.len();
        let text =
            format!("The frame at offset {offset} is cut off after {size} bytes, and was dropped.");
        warn(&*parse, &text);
        Ok((FLOWING, size as u32))
    }

    /// The frame that `bytes` start with, if all of it is there. It is at `offset` in the file.
    fn read(
        &self,
        reader: Reader,
        bytes: &[u8],
        offset: u64,
    ) -> Result<Option<Frame>, gst::FlowError> {
        let read = reader.read(bytes).map_err(|fault| {
            let (offset, cause) = (offset + fault.offset as u64, fault.cause);
            gst::element_imp_error!(
                self,
                gst::StreamError::Format,
                ("At offset {offset}, {cause}. The input must be a G.192 file of G.729.1 frames.")
            );
            gst::FlowError::Error
        })?;
        gst::trace!(CAT, imp = self, "At offset {offset}: {read:?}");
        if read.as_ref().is_some_and(|read| read.drops_half) {
            gst::debug!(
                CAT,
                imp = self,
                "Dropped 10 ms of speech at offset {offset}"
            );
            if self.half_frame_warning.is_first() {
                let text = format!(
                    "At offset {offset}, 10 ms of speech are paired with silence or loss. \
                     G.729.1 cannot carry such halves, so they are dropped."
                );
                warn(&*self.obj(), &text);
            }
        }
        Ok(read)
    }

    fn finish(
        &self,
        read: Frame,
        offset: u64,
        input: &gst::BufferRef,
        is_discont: bool,
    ) -> PadFlow {
        let parse = self.obj();
        if !parse.src_pad().has_current_caps() {
            (parse.src_pad()).push_event(gst::event::Caps::new(&caps::g7291()));
        }
        let mut flags = gst::BufferFlags::empty();
        if is_discont {
            gst::debug!(CAT, imp = self, "Starting at offset {offset}");
            flags = gst::BufferFlags::DISCONT;
        }
        // `pre_push_frame` makes a gap of an empty buffer, and tells loss from silence by this
        // flag.
        flags.set(gst::BufferFlags::CORRUPTED, read.content == Content::Erased);
        let mut output = match read.content {
            Content::Speech(octets) | Content::Sid(octets) => gst::Buffer::from_mut_slice(octets),
            Content::Untransmitted | Content::Erased => gst::Buffer::new(),
        };
        output.make_mut().set_flags(flags);
        if output.size() > 0 {
            copy_metas(input, output.make_mut(), "audio");
        }
        finish_frame(parse.upcast_ref(), output, offset, read.size)
    }
}

glib::wrapper! {
    pub struct Parse(ObjectSubclass<G192Parse>) @extends gst_base::BaseParse, gst::Element, gst::Object;
}

#[glib::object_subclass]
impl ObjectSubclass for G192Parse {
    const NAME: &'static str = "GstRsG192Parse";
    type Type = Parse;
    type ParentType = gst_base::BaseParse;
}

impl ObjectImpl for G192Parse {}

impl GstObjectImpl for G192Parse {}

impl ElementImpl for G192Parse {
    fn metadata() -> Option<&'static ElementMetadata> {
        let metadata = metadata(
            "G.192 parser",
            "Codec/Parser/Audio",
            "Reads G.729.1 frames from an ITU-T G.192 bitstream file",
        );
        Some(Box::leak(Box::new(metadata)))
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
        *lock(&self.reader) = None;
        self.half_frame_warning.reset();
        self.obj().set_min_frame_size(1);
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
            gst::debug!(
                CAT,
                imp = self,
                "Gap from {start} to {end}, erased: {is_loss}"
            );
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
