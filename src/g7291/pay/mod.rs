//! `rtpg7291pay`: G.729.1 or G.729 frames into RTP packets (RFC 4749 and RFC 5459).
//!
//! ```sh
//! gst-launch-1.0 filesrc location=speech.g192 ! g192parse ! rtpg7291pay dtx=true \
//!     ! udpsink host=127.0.0.1 port=5004
//! ```

mod negotiation;
mod stream;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::wire::framer::{Framer, Framing};
use super::wire::rate::Rate;
use super::{FRAME_DURATION, caps, read_gap};
use crate::base::AUTHOR;
use crate::base::buffers::map_input;
use crate::base::counters::counters;
use crate::base::pads::pad_templates;
use crate::base::pay::limits::Limits;
use crate::base::pay::peer::{Agreement, dynamic_payload_types};
use crate::base::pay::sender::{Control, Sender, starts_untyped_bytes};
use crate::base::properties::{checked, switch};
use crate::base::refusal::Refusal;
use crate::base::sync::lock;
use negotiation::{Plan, Settings};
use stream::{Output, Stream};

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "rtpg7291pay",
        gst::DebugColorFlags::empty(),
        Some("RTP G.729.1 payloader"),
    )
});

counters! {
    cut_frames: "cut-frames",
    dropped_sids: "dropped-sids",
    dropped_bytes: "dropped-bytes",
}

#[derive(Debug, Default)]
struct State {
    sender: Sender,
    plan: Option<Plan>,
    framer: Framer,
    stream: Stream,
}

#[derive(Default)]
pub struct G7291Pay {
    settings: Mutex<Settings>,
    state: Mutex<State>,
    control: Arc<Control>,
    /// A thread is waiting for its turn to send a new MBS.
    is_announcing: AtomicBool,
    counters: Counters,
}

impl G7291Pay {
    fn agree(
        &self,
        plan: &mut Option<Plan>,
        framing: Framing,
        limits: &Limits,
    ) -> Result<Agreement, Refusal> {
        let (pay, settings) = (self.obj(), *lock(&self.settings));
        let (agreed, agreement) = Plan::agree(pay.upcast_ref(), &settings, limits)?;
        gst::debug!(CAT, imp = self, "{agreed:?}");
        // The first frame waits for the others, and input that is cut finer for a whole frame.
        let held_frames = agreed.packet_frames - usize::from(framing == Framing::Single);
        self.control
            .set_latency(pay.upcast_ref(), FRAME_DURATION * held_frames as u64);
        *plan = Some(agreed);
        Ok(agreement)
    }

    /// Runs `action` on the stream, if it is negotiated.
    fn with_stream(
        &self,
        state: &mut State,
        action: impl FnOnce(&mut Stream, &Output, &mut Framer) -> Result<(), gst::FlowError>,
    ) -> Result<(), gst::FlowError> {
        let Some(plan) = &state.plan else {
            return Ok(());
        };
        let (pay, settings) = (self.obj(), *lock(&self.settings));
        let output = Output {
            pay: pay.upcast_ref(),
            sender: &state.sender,
            plan,
            settings,
            counters: &self.counters,
        };
        action(&mut state.stream, &output, &mut state.framer)
            .inspect_err(|flow| gst::debug!(CAT, imp = self, "Could not send: {flow}"))
    }

    /// In silence the streaming thread may not come back for a long time.
    fn announce_mbs(&self) {
        if self.is_announcing.swap(true, Ordering::AcqRel) {
            return;
        }
        self.obj().call_async(|pay| {
            let _streaming = pay.sink_pad().stream_lock();
            let imp = pay.imp();
            imp.is_announcing.store(false, Ordering::Release);
            let _ = imp.with_stream(&mut lock(&imp.state), |stream, output, _| {
                stream.update_mbs(output)
            });
        });
    }
}

#[glib::object_subclass]
impl ObjectSubclass for G7291Pay {
    const NAME: &'static str = "GstRsRtpG7291Pay";
    type Type = super::Pay;
    type ParentType = RTPBasePayload;
}

impl ObjectImpl for G7291Pay {
    fn properties() -> &'static [glib::ParamSpec] {
        static SPECS: Lazy<Vec<glib::ParamSpec>> = Lazy::new(|| {
            let bitrate = |name: &str, nick: &str, blurb: &str, default: u32| {
                glib::ParamSpecUInt::builder(name)
                    .nick(nick)
                    .blurb(blurb)
                    .default_value(default)
                    .mutable_playing()
                    .build()
            };
            vec![
                bitrate(
                    "mbs",
                    "MBS",
                    "The highest bit rate that we ask the peer to send, 8000 to 32000 bit/s (0: no request)",
                    0,
                ),
                bitrate(
                    "peer-mbs",
                    "Peer MBS",
                    "The highest bit rate that the peer asks us to send, 8000 to 32000 bit/s \
                     (0: the mbs of the downstream caps, if any)",
                    0,
                ),
                bitrate(
                    "maxbitrate",
                    "Maximum bit rate",
                    "The session's limit, 8000 to 32000 bit/s. Frames of a higher rate are cut to it",
                    Settings::default().maxbitrate,
                ),
                switch(
                    "dtx",
                    "DTX",
                    "Send SID frames and mark talkspurts. A dtx field downstream overrides this",
                    false,
                ),
                switch(
                    "multicast",
                    "Multicast",
                    "The packets go to a group: send no MBS and obey none",
                    false,
                ),
                Counters::param_spec(),
            ]
        });
        &SPECS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        let mut settings = lock(&self.settings);
        match spec.name() {
            "mbs" => settings.mbs = checked(value),
            "peer-mbs" => settings.peer_mbs = checked(value),
            "maxbitrate" => settings.maxbitrate = checked(value),
            "dtx" => settings.dtx = checked(value),
            "multicast" => settings.multicast = checked(value),
            name => unreachable!("no writable property {name}"),
        }
        drop(settings);

        // An MBS is not in the caps, so it only takes negotiation to refuse one.
        let is_valid_mbs = matches!(spec.name(), "mbs" | "peer-mbs")
            && (checked::<u32>(value) == 0 || Rate::at_most(checked(value)).is_some());
        if !is_valid_mbs {
            self.control.renegotiate();
        } else if spec.name() == "mbs" && self.obj().src_pad().has_current_caps() {
            self.announce_mbs();
        }
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        let settings = *lock(&self.settings);
        match spec.name() {
            "mbs" => settings.mbs.to_value(),
            "peer-mbs" => settings.peer_mbs.to_value(),
            "maxbitrate" => settings.maxbitrate.to_value(),
            "dtx" => settings.dtx.to_value(),
            "multicast" => settings.multicast.to_value(),
            "counters" => self.counters.to_value(),
            name => unreachable!("no property {name}"),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        self.control.attach(self.obj().upcast_ref());
    }
}

impl GstObjectImpl for G7291Pay {}

impl ElementImpl for G7291Pay {
    fn metadata() -> Option<&'static ElementMetadata> {
        static METADATA: Lazy<ElementMetadata> = Lazy::new(|| {
            ElementMetadata::new(
                "RTP G.729.1 payloader",
                "Codec/Payloader/Network/RTP",
                "Sends G.729.1 or G.729 speech in G.729.1 RTP packets, cut to the allowed bit rate (RFC 4749, RFC 5459)",
                AUTHOR,
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<Vec<gst::PadTemplate>> = Lazy::new(|| {
            let mut rtp = caps::rtp();
            rtp.set("payload", dynamic_payload_types());
            pad_templates(&caps::g7291_or_g729(), &rtp.into())
        });
        &TEMPLATES
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        if transition == gst::StateChange::ReadyToPaused {
            self.counters.reset();
        }
        let success = self.parent_change_state(transition)?;
        if transition == gst::StateChange::PausedToReady {
            *lock(&self.state) = State::default();
        }
        Ok(success)
    }
}

impl RTPBasePayloadImpl for G7291Pay {
    fn set_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        let pay = self.obj();
        let state = &mut *lock(&self.state);
        let framing = caps::framing(caps).map_err(|refusal| refusal.post_for_caps(&*pay))?;
        if framing != state.framer.framing() {
            let _ = self.with_stream(state, Stream::drain);
            state.framer = Framer::new(framing);
        }
        (state.sender)
            .negotiate(pay.upcast_ref(), &self.control, |limits| {
                self.agree(&mut state.plan, framing, limits)
            })
            .map_err(|refusal| refusal.post_for_caps(&*pay))
    }

    fn handle_buffer(&self, buffer: gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        let pay = self.obj();
        let state = &mut *lock(&self.state);
        let framing = state.framer.framing();
        state
            .sender
            .prepare(pay.upcast_ref(), &self.control, &buffer, |limits| {
                self.agree(&mut state.plan, framing, limits)
            })?;
        let bytes = map_input(&*pay, &buffer)?;
        self.with_stream(state, |stream, output, framer| {
            stream.push(output, framer, &buffer, &bytes)
        })?;
        Ok(gst::FlowSuccess::Ok)
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        let pay = self.obj();
        if starts_untyped_bytes(pay.upcast_ref(), &event) {
            let cure = "Insert g192parse, or caps such as audio/G729 or audio/G7291,bitrate=32000.";
            let _ = Refusal(format!("The input has no caps. {cure}")).post(&*pay);
            return true;
        }
        if !event.is_serialized() {
            return self.parent_sink_event(event);
        }
        // An event has no flow return; the next buffer meets the same one.
        let mut state = lock(&self.state);
        let _ = match event.view() {
            gst::EventView::Eos(_)
            | gst::EventView::SegmentDone(_)
            | gst::EventView::Segment(_) => self.with_stream(&mut state, Stream::drain),
            gst::EventView::Gap(gap) => self.with_stream(&mut state, |stream, output, framer| {
                stream.gap(output, framer, read_gap(gap))
            }),
            _ => Ok(()),
        };
        if matches!(
            event.type_(),
            gst::EventType::FlushStop | gst::EventType::Segment
        ) {
            state.stream.restart();
            state.framer = Framer::new(state.framer.framing());
        }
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
