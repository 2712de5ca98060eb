//! `rtph261pay`: H.261 pictures into RTP packets (RFC 4587).
//!
//! ```sh
//! gst-launch-1.0 videotestsrc num-buffers=30 ! avenc_h261 ! rsrtph261pay \
//!     ! application/x-rtp,qcif=2 ! udpsink host=127.0.0.1 port=5004
//! ```

mod sdp;
mod stream;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::caps::{self, ENCODING_NAME, PAYLOAD_TYPE};
use super::wire::picture::Picture;
use super::wire::picture_header::Format;
use super::wire::start_codes::{self, StartCode};
use crate::base::AUTHOR;
use crate::base::buffers::map_input;
use crate::base::counters::counters;
use crate::base::pads::{filtered, pad_templates};
use crate::base::pay::peer::{Agreement, dynamic_payload_types};
use crate::base::pay::sender::{Control, Sender, starts_untyped_bytes};
use crate::base::properties::{checked, switch};
use crate::base::refusal::Refusal;
use crate::base::sync::lock;
use sdp::{Input, Terms};
use stream::{Output, Stream};

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "rsrtph261pay",
        gst::DebugColorFlags::empty(),
        Some("RTP H.261 payloader"),
    )
});

counters! {
    oversized_packets: "oversized-packets",
    unparsed_pictures: "unparsed-pictures",
    dropped_pictures: "dropped-pictures",
    early_pictures: "early-pictures",
    unannounced_stills: "unannounced-stills",
}

#[derive(Debug, Default)]
struct State {
    sender: Sender,
    input: Input,
    terms: Terms,
    stream: Stream,
    is_file: bool,
    has_sent: bool,
    codes: Vec<StartCode>,
}

#[derive(Default)]
pub struct H261Pay {
    continuous: AtomicBool,
    assume_qcif: AtomicBool,
    state: Mutex<State>,
    control: Arc<Control>,
    counters: Counters,
}

impl H261Pay {
    fn agree(&self, input: Input, terms: &mut Terms) -> Result<Agreement, Refusal> {
        let (agreed, agreement) = sdp::agree(
            self.obj().upcast_ref(),
            input,
            self.assume_qcif.load(Ordering::Relaxed),
        )?;
        gst::debug!(CAT, imp = self, "{input:?} on {agreed:?}");
        *terms = agreed;
        Ok(agreement)
    }

    /// Returns whether the receiver takes a picture of `format`.
    fn follow_size(&self, state: &mut State, format: Format) -> bool {
        let pay = self.obj();
        if state.input.format == Some(format) && !self.control.must_renegotiate() {
            return true;
        }
        // In mid-stream this is no error: a relayed picture comes from the network, and a queued
        // one may be older than the receiver's caps.
        let terms = |format: Option<Format>| {
            sdp::terms(
                pay.upcast_ref(),
                format,
                self.assume_qcif.load(Ordering::Relaxed),
            )
        };
        if state.has_sent
            && let Err(refusal) = terms(Some(format))
            && terms(None).is_ok()
        {
            self.counters
                .dropped_pictures
                .add_and_warn(1, &*pay, || refusal.to_string());
            return false;
        }
        state.input.format = Some(format);
        self.control.renegotiate();
        true
    }

    fn send_pictures<'a>(
        &self,
        state: &mut State,
        buffer: &gst::Buffer,
        pictures: impl Iterator<Item = Picture<'a>>,
    ) -> Result<(), gst::FlowError> {
        let pay = self.obj();
        for (index, picture) in pictures.enumerate() {
            let format = picture
                .header
                .ok()
                .map(|(header, _)| header.format())
                .or(state.input.format);
            if index > 0 && picture.is_bare()
                || format.is_some_and(|format| !self.follow_size(state, format))
            {
                continue;
            }
            state
                .sender
                .prepare(pay.upcast_ref(), &self.control, buffer, |_| {
                    self.agree(state.input, &mut state.terms)
                })?;
            let output = Output {
                pay: pay.upcast_ref(),
                sender: &state.sender,
                terms: state.terms,
                continuous: self.continuous.load(Ordering::Relaxed),
                counters: &self.counters,
            };
            state.has_sent = true;
            state.stream.send(&output, buffer, &picture, index == 0)?;
        }
        Ok(())
    }

    fn refuse_file(&self) -> gst::FlowError {
        Refusal(
            "The input is a stream of bytes, not pictures. Insert h261parse before the payloader."
                .into(),
        )
        .post(&*self.obj())
    }
}

#[glib::object_subclass]
impl ObjectSubclass for H261Pay {
    const NAME: &'static str = "GstRsRtpH261Pay";
    type Type = super::Pay;
    type ParentType = RTPBasePayload;
}

impl ObjectImpl for H261Pay {
    fn properties() -> &'static [glib::ParamSpec] {
        static SPECS: Lazy<Vec<glib::ParamSpec>> = Lazy::new(|| {
            vec![
                switch(
                    "continuous",
                    "Continuous",
                    "Start each picture at the bit where the last one ended, not on a byte. FFmpeg cannot receive this",
                    false,
                ),
                switch(
                    "assume-qcif",
                    "Assume QCIF",
                    "If the downstream caps name no picture size, allow only QCIF, as RFC 4587 recommends for old endpoints",
                    false,
                ),
                Counters::param_spec(),
            ]
        });
        &SPECS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        match spec.name() {
            "continuous" => self.continuous.store(checked(value), Ordering::Relaxed),
            "assume-qcif" => {
                if self.assume_qcif.swap(checked(value), Ordering::Relaxed)
                    != checked::<bool>(value)
                {
                    self.control.renegotiate();
                    self.obj()
                        .sink_pad()
                        .push_event(gst::event::Reconfigure::new());
                }
            }
            name => unreachable!("no writable property {name}"),
        }
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        match spec.name() {
            "continuous" => self.continuous.load(Ordering::Relaxed).to_value(),
            "assume-qcif" => self.assume_qcif.load(Ordering::Relaxed).to_value(),
            "counters" => self.counters.to_value(),
            name => unreachable!("no property {name}"),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        self.obj().set_pt(PAYLOAD_TYPE.cast_unsigned());
        self.control.attach(self.obj().upcast_ref());
    }
}

impl GstObjectImpl for H261Pay {}

impl ElementImpl for H261Pay {
    fn metadata() -> Option<&'static ElementMetadata> {
        static METADATA: Lazy<ElementMetadata> = Lazy::new(|| {
            ElementMetadata::new(
                "RTP H.261 payloader",
                "Codec/Payloader/Network/RTP",
                "Sends H.261 pictures in RTP packets, each of which can be decoded after a loss (RFC 4587)",
                AUTHOR,
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<Vec<gst::PadTemplate>> = Lazy::new(|| {
            let rtp = || caps::rtp().field("encoding-name", ENCODING_NAME);
            let src = [
                rtp().field("payload", PAYLOAD_TYPE).build(),
                rtp().field("payload", dynamic_payload_types()).build(),
            ];
            pad_templates(&caps::any(), &src.into())
        });
        &TEMPLATES
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        if transition == gst::StateChange::ReadyToPaused {
            self.counters.reset();
            *lock(&self.state) = State::default();
        }
        self.parent_change_state(transition)
    }
}

impl RTPBasePayloadImpl for H261Pay {
    fn caps(&self, _pad: &gst::Pad, filter: Option<&gst::Caps>) -> gst::Caps {
        filtered(
            sdp::offer(
                self.obj().upcast_ref(),
                self.assume_qcif.load(Ordering::Relaxed),
            ),
            filter,
        )
    }

    fn set_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        let pay = self.obj();
        let state = &mut *lock(&self.state);
        let last_format = state.input.format;
        state.input = Input::of(caps);
        // In mid-stream it is the pictures that change the size.
        if state.has_sent {
            state.input.format = last_format;
            self.control.renegotiate();
            return Ok(());
        }
        (state.sender)
            .negotiate(pay.upcast_ref(), &self.control, |_| {
                self.agree(state.input, &mut state.terms)
            })
            .map_err(|refusal| refusal.post_for_caps(&*pay))
    }

    fn handle_buffer(&self, buffer: gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        let state = &mut *lock(&self.state);
        if state.is_file && buffer.pts().is_none() {
            return Err(self.refuse_file());
        }
        let data = map_input(&*self.obj(), &buffer)?;
        let length = 8 * data.len();
        let mut codes = std::mem::take(&mut state.codes);
        codes.clear();
        codes.extend(start_codes::find(&data, 0..length));
        self.send_pictures(state, &buffer, Picture::all(&data, length, &codes))?;
        state.codes = codes;
        Ok(gst::FlowSuccess::Ok)
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        let pay = self.obj();
        if starts_untyped_bytes(pay.upcast_ref(), &event) {
            let _ = self.refuse_file();
            return true;
        }
        let gst::EventView::Segment(segment) = event.view() else {
            return self.parent_sink_event(event);
        };
        let mut state = lock(&self.state);
        state.is_file = segment.segment().format() == gst::Format::Bytes;
        state.stream = Stream::default();
        let event = state.sender.follow(pay.upcast_ref(), &self.control, event);
        drop(state);
        self.parent_sink_event(event)
    }

    fn src_event(&self, event: gst::Event) -> bool {
        self.control
            .take_over_reconfigure(self.obj().upcast_ref(), &event);
        self.parent_src_event(event)
    }
}
