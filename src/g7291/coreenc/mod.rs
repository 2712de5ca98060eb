//! `g7291coreenc`: encodes narrow-band speech as G.729.1 at 8 kbit/s, which is G.729. It is built
//! only with the feature `bcg729`, since that library is under the GPL.

mod bcg729;

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_audio::prelude::*;
use gst_audio::subclass::prelude::*;

use super::caps;
use super::time::FRAME_DURATION;
use super::wire::rate::Rate;
use crate::base::buffers::map_input;
use crate::base::gaps::gap_event;
use crate::base::metadata;
use crate::base::pads::{PadFlow, filtered, pad_templates};
use crate::base::refusal::Refusal;
use crate::base::sync::lock;
use bcg729::{Encoder, FRAME_SAMPLES};

/// The base class takes no empty buffer, so one of this size stands for an untransmitted frame.
const UNTRANSMITTED_SIZE: usize = 1;

glib::wrapper! {
    pub struct CoreEnc(ObjectSubclass<G7291CoreEnc>) @extends gst_audio::AudioEncoder, gst::Element, gst::Object;
}

#[derive(Default, glib::Properties)]
#[properties(wrapper_type = CoreEnc)]
pub struct G7291CoreEnc {
    #[property(
        get,
        set,
        mutable_playing,
        nick = "DTX",
        blurb = "In a pause, send only SIDs, which describe its noise (G.729, Annex B)"
    )]
    dtx: AtomicBool,
    encoder: Mutex<Encoder>,
    /// The last frame was not speech.
    is_in_pause: AtomicBool,
}

#[glib::object_subclass]
impl ObjectSubclass for G7291CoreEnc {
    const NAME: &'static str = "GstRsG7291CoreEnc";
    type Type = CoreEnc;
    type ParentType = gst_audio::AudioEncoder;
}

#[glib::derived_properties]
impl ObjectImpl for G7291CoreEnc {}

impl GstObjectImpl for G7291CoreEnc {}

impl ElementImpl for G7291CoreEnc {
    fn metadata() -> Option<&'static ElementMetadata> {
        Some(Box::leak(Box::new(metadata(
            "G.729.1 core encoder",
            "Codec/Encoder/Audio",
            "Encodes narrow-band speech as G.729.1 at 8 kbit/s, or as G.729, with bcg729 (GPL)",
        ))))
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        pad_templates(&caps::narrow_band_audio(), &caps::g7291_or_g729()).leak()
    }
}

impl AudioEncoderImpl for G7291CoreEnc {
    fn stop(&self) -> Result<(), gst::ErrorMessage> {
        *lock(&self.encoder) = Encoder::default();
        Ok(())
    }

    /// The base class would ask upstream for downstream's rate, which is 16 kHz for G.729.1.
    fn caps(&self, filter: Option<&gst::Caps>) -> gst::Caps {
        filtered(caps::narrow_band_audio(), filter)
    }

    fn set_format(&self, _: &gst_audio::AudioInfo) -> Result<(), gst::LoggableError> {
        let encoder = self.obj();
        encoder.set_frame_samples_min(FRAME_SAMPLES as i32);
        encoder.set_frame_samples_max(FRAME_SAMPLES as i32);
        encoder.set_frame_max(1);
        encoder.set_latency(FRAME_DURATION, FRAME_DURATION);
        self.negotiate()
    }

    /// Chooses G.729 only if downstream does not take G.729.1.
    fn negotiate(&self) -> Result<(), gst::LoggableError> {
        let (encoder, mut output) = (self.obj(), caps::g7291_or_g729());
        let accepted = encoder.src_pad().peer_query_caps(None);
        output = output.intersect_with_mode(&accepted, gst::CapsIntersectMode::First);
        output.fixate();
        if !output.is_fixed() || encoder.set_output_format(&output).is_err() {
            let text = "Downstream takes neither audio/G7291 nor audio/G729. Link a payloader.";
            return Err(Refusal(text.into()).post_for_caps(&*encoder));
        }
        self.parent_negotiate()
    }

    fn handle_frame(&self, input: Option<&gst::Buffer>) -> PadFlow {
        let Some(input) = input else {
            return Ok(gst::FlowSuccess::Ok);
        };
        // The last frame before an end or a discontinuity is filled up with silence.
        let mut samples = [0; FRAME_SAMPLES];
        let bytes = map_input(&*self.obj(), input)?;
        for (sample, bytes) in samples.iter_mut().zip(bytes.as_chunks().0) {
            *sample = i16::from_ne_bytes(*bytes);
        }
        let count = bytes.len() / size_of::<i16>();
        drop(bytes);
        let mut frame = lock(&self.encoder).encode(&samples, self.obj().dtx());
        frame.resize(frame.len().max(UNTRANSMITTED_SIZE), 0);
        (self.obj()).finish_frame(Some(gst::Buffer::from_mut_slice(frame)), count as i32)
    }

    /// An untransmitted frame becomes a gap event here, where it has its time.
    fn pre_push(&self, mut frame: gst::Buffer) -> Result<Option<gst::Buffer>, gst::FlowError> {
        // rtpg729pay counts frames, and takes its time anew only at a discontinuity.
        let is_pause = frame.size() < Rate::CORE.frame_size();
        if self.is_in_pause.swap(is_pause, Ordering::Relaxed) && !is_pause {
            frame.make_mut().set_flags(gst::BufferFlags::DISCONT);
        }
        if let Some(pts) = frame.pts().filter(|_| frame.size() == UNTRANSMITTED_SIZE) {
            (self.obj().src_pad()).push_event(gap_event(pts, FRAME_DURATION, false));
        }
        Ok((frame.size() > UNTRANSMITTED_SIZE).then_some(frame))
    }
}
