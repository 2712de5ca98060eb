//! `g7291coredec`: decodes the core layer of G.729.1, or plain G.729, with an installed G.729
//! decoder. It conceals losses, and fills pauses with comfort noise.
//!
//! ```sh
//! gst-launch-1.0 filesrc location=speech.g192 ! g192parse ! g7291coredec \
//!     ! audioconvert ! autoaudiosink
//! ```
//!
//! The element is a bin around that decoder. The decoder gets only speech and erased frames, as one
//! continuous stream, because FFmpeg's rejects SIDs and ignores gaps. Events, queries and pauses
//! bypass it.

mod decoder;
mod feed;
mod pacer;
mod playhead;
mod stream;

use std::sync::Mutex;

use gst::glib;
use gst::prelude::*;
use gst::subclass::ElementMetadata;
use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::caps;
use super::wire::filler::Additions;
use crate::base::pads::{PadFlow, add_pads, filtered, pad_templates};
use crate::base::pipeline::upstream_latency;
use crate::base::properties::{checked, switch};
use crate::base::sync::lock;
use crate::base::{debug_category, metadata};
use decoder::Missing;
use pacer::Pacer;
use stream::Stream;

static CAT: Lazy<gst::DebugCategory> =
    Lazy::new(|| debug_category("g7291coredec", "G.729.1 core decoder"));

pub struct CoreDec {
    sink_pad: gst::GhostPad,
    src_pad: gst::GhostPad,
    /// What is not installed. It is reported at the first frame, because the decodebin3 of
    /// GStreamer 1.22 never shuts down if a decoder fails to become ready.
    missing: Mutex<Option<Missing>>,
    stream: Stream,
    pacer: Mutex<Pacer>,
}

/// Answers a query about caps with `own`, and refuses one about memory. Returns `None` for others.
fn answer_negotiation(query: &mut gst::QueryRef, own: &gst::Caps) -> Option<bool> {
    match query.view_mut() {
        gst::QueryViewMut::Caps(query) => {
            query.set_result(&filtered(own.clone(), query.filter_owned().as_ref()));
        }
        gst::QueryViewMut::AcceptCaps(query) => query.set_result(query.caps().can_intersect(own)),
        gst::QueryViewMut::Allocation(_) => return Some(false),
        _ => return None,
    }
    Some(true)
}

impl CoreDec {
    /// Runs `work` for one of the pads that face outwards, whose parent is the element.
    fn outer<R>(parent: Option<&gst::Object>, failure: R, work: impl FnOnce(&Self) -> R) -> R {
        Self::catch_panic_pad_function(parent, || failure, work)
    }

    /// Runs `work` for a pad that faces the decoder. Its parent is one of the outer pads.
    fn inner<R>(parent: Option<&gst::Object>, failure: R, work: impl FnOnce(&Self) -> R) -> R {
        match parent.and_then(|pad| pad.parent()) {
            Some(element) => Self::outer(Some(&element), failure, work),
            None => failure,
        }
    }

    /// Passes a query that is not about negotiation to the neighbour on the other side.
    fn query(pad: &gst::GhostPad, other: &gst::GhostPad, query: &mut gst::QueryRef) -> bool {
        answer_negotiation(query, &pad.pad_template_caps())
            .unwrap_or_else(|| other.peer_query(query))
    }

    fn take_frames(&self, frames: &gst::BufferRef) -> PadFlow {
        let missing = *lock(&self.missing);
        if let Some(missing) = missing {
            return Err(missing.post(self.obj().upcast_ref()));
        }
        let flow = self.stream.take_frames(self.obj().upcast_ref(), frames);
        self.watch_pause();
        flow
    }

    fn take_event(&self, event: gst::Event) -> bool {
        let is_taken = self.stream.take_event(self.obj().upcast_ref(), event);
        self.watch_pause();
        is_taken
    }

    fn take_upstream_event(&self, event: gst::Event) -> bool {
        if let gst::EventView::Latency(pipeline) = event.view() {
            let upstream = upstream_latency(self.sink_pad.upcast_ref())
                .and_then(|(is_live, latency)| is_live.then_some(latency));
            lock(&self.pacer).set_latency(upstream, pipeline.latency());
            self.watch_pause();
        }
        self.sink_pad.push_event(event)
    }

    /// Arranges for a pause to go on if no packet comes in time.
    fn watch_pause(&self) {
        let element = self.obj().downgrade();
        // A push may block, which the clock's thread must not.
        let ring = move || {
            if let Some(element) = element.upgrade() {
                element.call_async(|element| element.imp().continue_pause());
            }
        };
        let wanted = self.stream.end_of_pause();
        lock(&self.pacer).set_alarm(self.obj().upcast_ref(), wanted, ring);
    }

    fn continue_pause(&self) {
        let _streaming = self.sink_pad.stream_lock();
        let is_due = lock(&self.pacer).is_due();
        if is_due && self.stream.continue_pause().is_ok() {
            self.watch_pause();
        }
    }

    fn plug_decoder(&self) -> Result<(), gst::StateChangeError> {
        if self.sink_pad.target().is_some() {
            return Ok(());
        }
        let made = decoder::make();
        *lock(&self.missing) = made.as_ref().err().copied();
        let Ok((decoder, converter)) = made else {
            return Ok(());
        };
        let bin = self.obj();
        let link = || {
            bin.add_many([&decoder, &converter])?;
            decoder.link_pads_full(None, &converter, None, gst::PadLinkCheck::empty())?;
            self.sink_pad.set_target(decoder.sink_pads().first())?;
            self.src_pad.set_target(converter.src_pads().first())
        };
        link().map_err(|error| {
            let name = decoder.name();
            gst::element_imp_error!(self, gst::CoreError::Pad, ("Cannot use {name}: {error}"));
            gst::StateChangeError
        })
    }
}

glib::wrapper! {
    pub struct Dec(ObjectSubclass<CoreDec>) @extends gst::Bin, gst::Element, gst::Object, @implements gst::ChildProxy;
}

#[glib::object_subclass]
impl ObjectSubclass for CoreDec {
    const NAME: &'static str = "GstRsG7291CoreDec";
    type Type = Dec;
    type ParentType = gst::Bin;

    fn with_class(class: &Self::Class) -> Self {
        const FAILED: PadFlow = Err(gst::FlowError::Error);
        let pad = |name: &str| {
            let template = class.pad_template(name).expect("both templates exist");
            gst::GhostPad::builder_from_template(&template)
        };
        let sink_pad = pad("sink")
            .chain_function(|_, parent, frames| {
                Self::outer(parent, FAILED, |imp| imp.take_frames(&frames))
            })
            .chain_list_function(|_, parent, list| {
                Self::outer(parent, FAILED, |imp| {
                    (list.iter())
                        .try_fold(gst::FlowSuccess::Ok, |_, frames| imp.take_frames(frames))
                })
            })
            .event_function(|_, parent, event| {
                Self::outer(parent, false, |imp| imp.take_event(event))
            })
            .query_function(|pad, parent, query| {
                Self::outer(parent, false, |imp| Self::query(pad, &imp.src_pad, query))
            })
            .proxy_pad_event_function(|_, _, _| true)
            .proxy_pad_query_function(|_, _, query| {
                answer_negotiation(query, &caps::g729()).unwrap_or(false)
            })
            .build();
        let src_pad = pad("src")
            .event_function(|_, parent, event| {
                Self::outer(parent, false, |imp| imp.take_upstream_event(event))
            })
            .query_function(|pad, parent, query| {
                Self::outer(parent, false, |imp| Self::query(pad, &imp.sink_pad, query))
            })
            .proxy_pad_chain_function(|_, parent, samples| {
                Self::inner(parent, FAILED, |imp| imp.stream.feed.collect(&samples))
            })
            .proxy_pad_event_function(|_, _, _| true)
            .proxy_pad_query_function(|_, _, query| {
                answer_negotiation(query, &caps::narrow_band_audio()).unwrap_or(false)
            })
            .build();
        let feed_pad = sink_pad.internal().expect("a ghost pad has one");
        Self {
            stream: Stream::new(feed_pad.upcast(), src_pad.clone().upcast()),
            sink_pad,
            src_pad,
            missing: Mutex::default(),
            pacer: Mutex::default(),
        }
    }
}

impl ObjectImpl for CoreDec {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> = Lazy::new(|| {
            let default = Additions::default();
            vec![
                switch(
                    "conceal",
                    "Conceal loss",
                    "Replace lost frames by a continuation of the speech, which fades out in a \
                     long loss. If false, a loss is silence",
                    default.concealment,
                ),
                switch(
                    "comfort-noise",
                    "Comfort noise",
                    "Fill a pause with the background noise that the sender has described in a \
                     SID frame. If false, a pause is silence",
                    default.comfort_noise,
                ),
            ]
        });
        &PROPERTIES
    }

    fn set_property(&self, _id: usize, value: &glib::Value, property: &glib::ParamSpec) {
        let mut additions = lock(&self.stream.additions);
        match property.name() {
            "conceal" => additions.concealment = checked(value),
            "comfort-noise" => additions.comfort_noise = checked(value),
            name => unreachable!("no property {name}"),
        }
    }

    fn property(&self, _id: usize, property: &glib::ParamSpec) -> glib::Value {
        let additions = *lock(&self.stream.additions);
        match property.name() {
            "conceal" => additions.concealment.to_value(),
            "comfort-noise" => additions.comfort_noise.to_value(),
            name => unreachable!("no property {name}"),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        add_pads(&*self.obj(), [&self.sink_pad, &self.src_pad]);
    }
}

impl GstObjectImpl for CoreDec {}

impl ElementImpl for CoreDec {
    fn metadata() -> Option<&'static ElementMetadata> {
        let metadata = metadata(
            "G.729.1 core decoder",
            "Codec/Decoder/Audio",
            "Decodes the narrow-band core of G.729.1, or G.729 from rsrtpg729depay, with an \
                 installed G.729 decoder, and fills losses and pauses",
        );
        Some(Box::leak(Box::new(metadata)))
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        pad_templates(&caps::g7291(), &caps::narrow_band_audio()).leak()
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        match transition {
            gst::StateChange::NullToReady => self.plug_decoder()?,
            gst::StateChange::ReadyToPaused => self.stream.reset(),
            _ => {}
        }
        lock(&self.pacer).is_playing = transition.next() == gst::State::Playing;
        self.watch_pause();
        self.parent_change_state(transition)
    }
}

impl BinImpl for CoreDec {}
