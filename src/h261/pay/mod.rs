//! `rtph261pay`: H.261 pictures into RTP packets (RFC 4587).
//!
//! ```sh
//! gst-launch-1.0 videotestsrc num-buffers=30 ! avenc_h261 ! rsrtph261pay \
//!     ! application/x-rtp,qcif=2 ! udpsink host=127.0.0.1 port=5004
//! ```

mod counters;
mod log;
mod offer_answer;
mod sdp;
mod settings;
mod stream;

use std::sync::Mutex;

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use super::caps::{self, ENCODING_NAME, PAYLOAD_TYPE};
use super::wire::syntax::picture::Picture;
use super::wire::syntax::picture_header::Format;
use super::wire::syntax::start_codes::{self, StartCode};
use crate::base::buffers::read_input;
use crate::base::pads::pad_templates;
use crate::base::parameters::Parameters;
use crate::base::pay::element::Payloader;
use crate::base::pay::format::{self, Context, Effect, Interrupted, Negotiate};
use crate::base::pay::offer_answer::Description;
use crate::base::pay::peer::{Agreement, dynamic_payload_types};
use crate::base::pay::session::{Describe, Request};
use crate::base::refusal::Refusal;
use crate::base::sync::lock;
use crate::base::{element_type, metadata};
use counters::Counters;
use log::CAT;
use offer_answer::Abilities;
use sdp::{Input, Receiver, Terms};
use settings::Settings;
use stream::{PacketOutlet, Stream};

element_type!(Pay, Payloader<H261>, RTPBasePayload, "GstRsRtpH261Pay");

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
    settings: Mutex<Settings>,
    counters: Counters,
}

impl H261 {
    fn receiver<'a>(&self, pay: &'a RTPBasePayload, remote: Option<Parameters>) -> Receiver<'a> {
        Receiver {
            pay,
            remote,
            assume_qcif: lock(&self.settings).assume_qcif,
        }
    }

    fn own_abilities(&self) -> Result<Abilities, Refusal> {
        let fields = lock(&self.settings)
            .receive_caps
            .as_deref()
            .map(Parameters::of_caps);
        Abilities::ours(fields.as_ref())
    }

    /// Asks for a negotiation if `format` is a new size. Returns false if the picture must be
    /// dropped, because the receiver does not take that size.
    fn follow_size(&self, state: &mut State, context: &Context, format: Format) -> bool {
        let pay = context.pay;
        if state.input.format == Some(format) && !context.control.must_renegotiate() {
            return true;
        }
        // In mid-stream a refused size drops the picture, and is no error: a relayed picture comes
        // from the network, and a queued one may be older than the receiver's caps.
        let receiver = self.receiver(pay, context.control.session.remote());
        if state.has_sent
            && let Err(refusal) = receiver.terms(Some(format))
            && receiver.terms(None).is_ok()
        {
            gst::debug!(CAT, obj = pay, "Dropped a picture. {refusal}");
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
            let Settings {
                continuous,
                end_stuffing,
                ..
            } = *lock(&self.settings);
            let outlet = PacketOutlet {
                pay: context.pay,
                control: context.control,
                outbox: context.outbox,
                sender: context.sender,
                terms: state.terms,
                continuous,
                end_stuffing,
                counters: &self.counters,
            };
            state.has_sent = true;
            state.stream.send(&outlet, buffer, &picture, index == 0);
        }
        Ok(())
    }
}

impl Describe for H261 {
    fn describe(&self, request: &Request) -> Result<Description, Refusal> {
        sdp::describe(self.own_abilities()?, request)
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
        metadata(
            "RTP H.261 payloader",
            "Codec/Payloader/Network/RTP",
            "Sends H.261 pictures in RTP packets, each of which can be decoded after a loss (RFC 4587)",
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
        Settings::param_specs()
    }

    fn constructed(&self, pay: &RTPBasePayload) {
        pay.set_pt(PAYLOAD_TYPE.cast_unsigned());
    }

    fn set_property(&self, _pay: &RTPBasePayload, name: &str, value: &glib::Value) -> Effect {
        let mut settings = lock(&self.settings);
        let assumed_qcif = settings.assume_qcif;
        settings.set(name, value);
        if settings.assume_qcif == assumed_qcif {
            Effect::Nothing
        } else {
            Effect::RenegotiateInput
        }
    }

    fn property(&self, name: &str) -> glib::Value {
        lock(&self.settings).get(name)
    }

    fn counters(&self) -> &Counters {
        &self.counters
    }

    fn input_caps(
        &self,
        pay: &RTPBasePayload,
        remote: Option<&Parameters>,
        filter: Option<&gst::Caps>,
    ) -> Option<gst::Caps> {
        Some(self.receiver(pay, remote.cloned()).input_caps(filter))
    }

    fn set_caps(
        &self,
        state: &mut State,
        _context: &Context,
        caps: &gst::Caps,
    ) -> Result<Negotiate, Refusal> {
        let last_format = state.input.format;
        state.input = caps.structure(0).map(Input::of).unwrap_or_default();
        // In mid-stream the size is taken from the pictures' own headers, and not from the caps.
        if state.has_sent {
            state.input.format = last_format;
            return Ok(Negotiate::BeforeNextPacket);
        }
        Ok(Negotiate::Now)
    }

    fn agree(
        &self,
        state: &mut State,
        context: &Context,
        request: Request,
    ) -> Result<Agreement, Refusal> {
        let pay = context.pay;
        // Sending does not depend on `receive-caps`, but a wrong value must not go unnoticed.
        self.own_abilities()?;
        let (terms, agreement) = self.receiver(pay, request.remote).agree(state.input)?;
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

    /// The peer lacks the pictures that the next ones are predicted from.
    fn resume(&self, _state: &mut State, context: &Context) {
        context.outbox.tell(|pay: &RTPBasePayload| {
            let request = gst_video::UpstreamForceKeyUnitEvent::builder().all_headers(true);
            pay.sink_pad().push_event(request.build());
        });
    }

    fn flush(&self, state: &mut State) {
        state.stream = Stream::default();
    }
}
