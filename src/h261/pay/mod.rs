//! `rtph261pay`: H.261 pictures into RTP packets (RFC 4587).
//!
//! ```sh
//! gst-launch-1.0 videotestsrc num-buffers=30 ! avenc_h261 ! rsrtph261pay \
//!     ! application/x-rtp,qcif=2 ! udpsink host=127.0.0.1 port=5004
//! ```

mod counters;
mod sdp;
mod stream;

use std::sync::atomic::{AtomicBool, Ordering};

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::ObjectSubclass;
use once_cell::sync::Lazy;

use super::caps::{self, ENCODING_NAME, PAYLOAD_TYPE};
use super::wire::syntax::picture::Picture;
use super::wire::syntax::picture_header::Format;
use super::wire::syntax::start_codes::{self, StartCode};
use crate::base::AUTHOR;
use crate::base::buffers::read_input;
use crate::base::pads::pad_templates;
use crate::base::pay::element::Payloader;
use crate::base::pay::format::{self, Context, Effect, Interrupted, Negotiate};
use crate::base::pay::peer::{Agreement, dynamic_payload_types};
use crate::base::properties::{checked, switch};
use crate::base::refusal::Refusal;
use counters::Counters;
use sdp::{Input, Terms};
use stream::{PacketOutlet, Stream};

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "rsrtph261pay",
        gst::DebugColorFlags::empty(),
        Some("RTP H.261 payloader"),
    )
});

pub type H261Pay = Payloader<H261>;

#[glib::object_subclass]
impl ObjectSubclass for H261Pay {
    const NAME: &'static str = "GstRsRtpH261Pay";
    type Type = super::Pay;
    type ParentType = RTPBasePayload;
}

#[derive(Debug, Default)]
pub struct State {
    input: Input,
    terms: Terms,
    stream: Stream,
    /// Whether a picture has been sent, after which a size that the receiver refuses is no longer
    /// an error.
    has_sent: bool,
    /// The start codes of the buffer in hand. It is a field so that its allocation is used again.
    codes: Vec<StartCode>,
}

#[derive(Default)]
pub struct H261 {
    continuous: AtomicBool,
    end_stuffing: AtomicBool,
    assume_qcif: AtomicBool,
    counters: Counters,
}

impl H261 {
    /// Asks for a negotiation if `format` is a new size. Returns false if the picture must be
    /// dropped, because the receiver does not take that size.
    fn follow_size(&self, state: &mut State, context: &Context, format: Format) -> bool {
        let pay = context.pay;
        if state.input.format == Some(format) && !context.control.must_renegotiate() {
            return true;
        }
        // In mid-stream a refused size drops the picture, and is no error: a relayed picture comes
        // from the network, and a queued one may be older than the receiver's caps.
        let terms = |format: Option<Format>| {
            sdp::terms(pay, format, self.assume_qcif.load(Ordering::Relaxed))
        };
        if state.has_sent
            && let Err(refusal) = terms(Some(format))
            && terms(None).is_ok()
        {
            self.counters
                .dropped_pictures
                .add_and_warn(1, context.outbox, || refusal.to_string());
            return false;
        }
        state.input.format = Some(format);
        context.control.renegotiate();
        true
    }

    fn send_pictures<'a>(
        &self,
        state: &mut State,
        context: &mut Context,
        buffer: &gst::Buffer,
        pictures: impl Iterator<Item = Picture<'a>>,
    ) -> Result<(), Interrupted> {
        for (index, picture) in pictures.enumerate().skip(context.progress.parts) {
            context.progress.parts = index;
            let format = picture
                .header
                .ok()
                .map(|(header, _)| header.format())
                .or(state.input.format);
            if index > 0 && picture.is_bare()
                || format.is_some_and(|format| !self.follow_size(state, context, format))
            {
                continue;
            }
            context.prepare(self, state, buffer)?;
            let outlet = PacketOutlet {
                outbox: context.outbox,
                sender: context.sender,
                terms: state.terms,
                continuous: self.continuous.load(Ordering::Relaxed),
                end_stuffing: self.end_stuffing.load(Ordering::Relaxed),
                counters: &self.counters,
            };
            state.has_sent = true;
            state.stream.send(&outlet, buffer, &picture, index == 0);
        }
        Ok(())
    }
}

impl format::Format for H261 {
    type State = State;
    type Counters = Counters;

    const UNTYPED_INPUT: &str =
        "The input is a stream of bytes, not pictures. Insert h261parse before the payloader.";

    fn category() -> gst::DebugCategory {
        *CAT
    }

    fn metadata() -> ElementMetadata {
        ElementMetadata::new(
            "RTP H.261 payloader",
            "Codec/Payloader/Network/RTP",
            "Sends H.261 pictures in RTP packets, each of which can be decoded after a loss (RFC 4587)",
            AUTHOR,
        )
    }

    fn pad_templates() -> Vec<gst::PadTemplate> {
        let rtp = || caps::rtp().field("encoding-name", ENCODING_NAME);
        let src = [
            rtp().field("payload", PAYLOAD_TYPE).build(),
            rtp().field("payload", dynamic_payload_types()).build(),
        ];
        pad_templates(&caps::any(), &src.into())
    }

    fn properties() -> Vec<glib::ParamSpec> {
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
            switch(
                "end-stuffing",
                "End stuffing",
                "End each packet with MBA stuffing, for decoders derived from vic, which lose a short macroblock at the end of a packet",
                false,
            ),
        ]
    }

    fn constructed(&self, pay: &RTPBasePayload) {
        pay.set_pt(PAYLOAD_TYPE.cast_unsigned());
    }

    fn set_property(&self, _pay: &RTPBasePayload, name: &str, value: &glib::Value) -> Effect {
        let is_on = checked(value);
        match name {
            "continuous" => self.continuous.store(is_on, Ordering::Relaxed),
            "end-stuffing" => self.end_stuffing.store(is_on, Ordering::Relaxed),
            "assume-qcif" => {
                if self.assume_qcif.swap(is_on, Ordering::Relaxed) != is_on {
                    return Effect::RenegotiateInput;
                }
            }
            name => unreachable!("no writable property {name}"),
        }
        Effect::Nothing
    }

    fn property(&self, name: &str) -> glib::Value {
        match name {
            "continuous" => self.continuous.load(Ordering::Relaxed).to_value(),
            "assume-qcif" => self.assume_qcif.load(Ordering::Relaxed).to_value(),
            "end-stuffing" => self.end_stuffing.load(Ordering::Relaxed).to_value(),
            name => unreachable!("no property {name}"),
        }
    }

    fn counters(&self) -> &Counters {
        &self.counters
    }

    fn offer(&self, pay: &RTPBasePayload) -> Option<gst::Caps> {
        Some(sdp::offer(pay, self.assume_qcif.load(Ordering::Relaxed)))
    }

    fn set_caps(
        &self,
        state: &mut State,
        _context: &Context,
        caps: &gst::Caps,
    ) -> Result<Negotiate, Refusal> {
        let last_format = state.input.format;
        state.input = Input::of(caps);
        // In mid-stream the size is taken from the pictures' own headers, and not from the caps.
        if state.has_sent {
            state.input.format = last_format;
            return Ok(Negotiate::BeforeNextPacket);
        }
        Ok(Negotiate::Now)
    }

    fn agree(&self, state: &mut State, context: &Context) -> Result<Agreement, Refusal> {
        let pay = context.pay;
        let assume_qcif = self.assume_qcif.load(Ordering::Relaxed);
        let (terms, agreement) = sdp::agree(pay, state.input, assume_qcif)?;
        gst::debug!(CAT, obj = pay, "{:?} on {terms:?}", state.input);
        state.terms = terms;
        Ok(agreement)
    }

    fn handle_buffer(
        &self,
        state: &mut State,
        context: &mut Context,
        buffer: &gst::Buffer,
    ) -> Result<(), Interrupted> {
        if context.sender.has_byte_segment() && buffer.pts().is_none() {
            context.outbox.refuse(Refusal(Self::UNTYPED_INPUT.into()));
            return Ok(());
        }
        let Some(data) = read_input(context.outbox, buffer) else {
            return Ok(());
        };
        let length = 8 * data.len();
        let mut codes = std::mem::take(&mut state.codes);
        codes.clear();
        start_codes::append(&data, 0..length, &mut codes);
        self.send_pictures(state, context, buffer, Picture::all(&data, length, &codes))?;
        state.codes = codes;
        Ok(())
    }

    fn flush(&self, state: &mut State) {
        state.stream = Stream::default();
    }
}
