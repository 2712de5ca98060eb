//! `g192parse`: G.729.1 frames out of an ITU-T G.192 bitstream file, and its type finder.
//!
//! ```sh
//! gst-launch-1.0 filesrc location=speech.g192 ! g192parse ! rtpg7291pay ! rtpg7291depay \
//!     ! avdec_g729 ! audioconvert ! autoaudiosink
//! ```

use gst::subclass::ElementMetadata;
use gst::{ClockTime, glib};
use gst_base::prelude::*;
use gst_base::subclass::prelude::*;
use gst_base::{BaseParseFrame, BaseParseFrameFlags};
use once_cell::sync::Lazy;

use super::wire::g192::{Fault, HEADER_SIZE, Header};
use super::{FRAME_DURATION, caps, gap_event};
use crate::base::AUTHOR;
use crate::base::buffers::map_input;
use crate::base::pads::pad_templates;
use crate::base::parsing::{peek_up_to, with_accurate_seek};
use crate::base::refusal::warn;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "g192parse",
        gst::DebugColorFlags::empty(),
        Some("G.192 parser"),
    )
});

#[derive(Default)]
pub struct G192Parse;

/// The first frame in `bytes` with its header, if all of it is there.
fn first_frame(bytes: &[u8]) -> Result<Option<(Header, Vec<u8>)>, Fault> {
    let Some(header) = bytes.first_chunk() else {
        return Ok(None);
    };
    let header = Header::parse(header)?.for_g7291()?;
    if bytes.len() < header.size() {
        return Ok(None);
    }
    Ok(Some((header, header.read_frame(bytes)?)))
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
                "Reads G.729.1 frames from an ITU-T G.192 bitstream file of either byte order",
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
        self.obj().set_frame_rate(
            gst::Fraction::from((ClockTime::SECOND / FRAME_DURATION) as i32),
            0,
            0,
        );
        Ok(())
    }

    fn handle_frame(
        &self,
        mut frame: BaseParseFrame,
    ) -> Result<(gst::FlowSuccess, u32), gst::FlowError> {
        let parse = self.obj();
        let input = frame.buffer().ok_or(gst::FlowError::Error)?;
        let (available, is_discont) = (
            input.size(),
            input.flags().contains(gst::BufferFlags::DISCONT),
        );
        let parsed = first_frame(&map_input(&*parse, input)?).map_err(|fault| {
            let offset = frame.offset() + fault.offset() as u64;
            gst::element_imp_error!(
                self,
                gst::StreamError::Format,
                ("At offset {offset}, {fault}. The input must be a G.192 file of G.729.1 frames.")
            );
            gst::FlowError::Error
        })?;
        let Some((header, octets)) = parsed else {
            if !parse.is_draining() {
                return Ok((gst::FlowSuccess::Ok, 0));
            }
            let offset = frame.offset();
            warn(
                &*parse,
                &format!(
                    "The frame at offset {offset} is cut off after {available} bytes, and was dropped."
                ),
            );
            return Ok((gst::FlowSuccess::Ok, available as u32));
        };
        gst::trace!(CAT, imp = self, "{header:?}");

        if !parse.src_pad().has_current_caps() {
            parse
                .src_pad()
                .push_event(gst::event::Caps::new(&caps::g7291()));
        }
        let mut output = if octets.is_empty() {
            gst::Buffer::new()
        } else {
            gst::Buffer::from_mut_slice(octets)
        };
        let mut flags = gst::BufferFlags::empty();
        flags.set(gst::BufferFlags::DISCONT, is_discont);
        flags.set(gst::BufferFlags::CORRUPTED, header.is_erased);
        output.make_mut().set_flags(flags);
        frame.set_output_buffer(output);
        Ok((parse.finish_frame(frame, header.size() as u32)?, 0))
    }

    /// Untransmitted and erased frames become gaps here, where they have their time.
    fn pre_push_frame(
        &self,
        frame: &mut BaseParseFrame,
    ) -> Result<gst::FlowSuccess, gst::FlowError> {
        let Some(empty) = frame.buffer().filter(|buffer| buffer.size() == 0) else {
            frame.set_flags(BaseParseFrameFlags::CLIP);
            return Ok(gst::FlowSuccess::Ok);
        };
        let segment = self.obj().segment();
        let clipped = (empty.pts().zip(segment.downcast_ref::<ClockTime>()))
            .and_then(|(pts, segment)| segment.clip(pts, pts.saturating_add(FRAME_DURATION)));
        if let Some((Some(start), Some(end))) = clipped {
            let is_loss = empty.flags().contains(gst::BufferFlags::CORRUPTED);
            self.obj()
                .src_pad()
                .push_event(gap_event(start, end - start, is_loss));
        }
        Ok(gst_base::BASE_PARSE_FLOW_DROPPED)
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
            let start = peek_up_to(finder, PROBE_SIZE).unwrap_or_default();
            let (mut rest, mut order) = (&start[..], None);
            // Other codecs' frame sizes are G.192 too, and the parser then says what is wrong.
            while let Some(header) = rest.first_chunk::<HEADER_SIZE>() {
                let Ok(header) = Header::parse(header) else {
                    return;
                };
                if rest.len() < header.size() {
                    break;
                }
                if header.read_frame(rest).is_err() {
                    return;
                }
                (rest, order) = (&rest[header.size()..], Some(header.order));
            }
            if let Some((_, caps)) = caps::g192().find(|(candidate, _)| Some(*candidate) == order) {
                finder.suggest(gst::TypeFindProbability::NearlyCertain, &caps);
            }
        },
    )
}
