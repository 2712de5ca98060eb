//! `rtpg7291depay`: G.729.1 frames, or their G.729 core, out of RTP packets (RFC 4749 and
//! RFC 5459).
//!
//! ```sh
//! gst-launch-1.0 udpsrc address=127.0.0.1 port=5004 \
//!     caps="application/x-rtp,media=audio,encoding-name=G7291,clock-rate=16000" \
//!     ! rtpjitterbuffer ! rtpg7291depay ! avdec_g729 ! audioconvert ! autoaudiosink
//! ```

mod stream;

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use gst::subclass::ElementMetadata;
use gst::{ClockTime, glib};
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::wire::payload::Payload;
use super::wire::rate::{CLOCK_RATE, Rate};
use super::{Pay, caps, read_gap};
use crate::base::AUTHOR;
use crate::base::counters::counters;
use crate::base::depay::{self as depayloading, Packet, choose_output, passes_flood_guard};
use crate::base::pads::pad_templates;
use crate::base::properties::{checked, switch};
use crate::base::refusal::Refusal;
use crate::base::sync::lock;
use stream::Stream;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "rtpg7291depay",
        gst::DebugColorFlags::empty(),
        Some("RTP G.729.1 depayloader"),
    )
});

counters! {
    invalid_packets: "invalid-packets",
    dropped_packets: "dropped-packets",
    trimmed_packets: "trimmed-packets",
    lost_packets: "lost-packets",
    timestamp_jumps: "timestamp-jumps",
}

#[derive(Debug, Default)]
struct State {
    /// `None` until the output is negotiated.
    as_g729: Option<bool>,
    stream: Stream,
}

#[derive(Default)]
pub struct G7291Depay {
    payloader_name: Mutex<Option<String>>,
    /// The payloader that holds our `peer-mbs`.
    payloader: glib::WeakRef<Pay>,
    multicast: AtomicBool,
    peer_mbs: AtomicU32,
    state: Mutex<State>,
    counters: Counters,
}

impl G7291Depay {
    fn negotiate(&self, state: &mut State) -> Result<(), Refusal> {
        let depay = self.obj();
        // The mark also stands for a new `payloader`.
        depay.src_pad().check_reconfigure();
        state.as_g729 = None;
        let payloader = self
            .find_payloader()
            .inspect_err(|_| depay.src_pad().mark_reconfigure())?;
        let previous = self.payloader.upgrade();
        self.payloader.set(payloader.as_ref());
        if payloader != previous && self.peer_mbs.load(Ordering::Relaxed) != 0 {
            self.hand_over_mbs();
        }

        let choices = caps::g7291_or_g729();
        let chosen = choices.structure(choose_output(depay.upcast_ref(), &choices)?);
        state.as_g729 = chosen.map(|caps| caps.has_name(caps::G729));
        Ok(())
    }

    /// Looks in the nearest bin first, so that each of many calls can use the same name.
    fn find_payloader(&self) -> Result<Option<Pay>, Refusal> {
        let Some(name) = lock(&self.payloader_name).clone() else {
            return Ok(None);
        };
        let bin = self.obj().parent().and_downcast::<gst::Bin>();
        let found = bin
            .and_then(|bin| bin.by_name_recurse_up(&name))
            .and_downcast::<Pay>();
        found.map(Some).ok_or_else(|| {
            Refusal(format!("payloader={name} names no rtpg7291pay in this pipeline. Give the payloader name={name}."))
        })
    }

    fn set_peer_mbs(&self, bitrate: u32) {
        if self.peer_mbs.load(Ordering::Relaxed) != bitrate {
            self.peer_mbs.store(bitrate, Ordering::Relaxed);
            gst::debug!(CAT, imp = self, "The peer's MBS is now {bitrate}");
            self.hand_over_mbs();
            self.obj().notify("peer-mbs");
        }
    }

    fn hand_over_mbs(&self) {
        if let Some(payloader) = self.payloader.upgrade() {
            payloader.set_property("peer-mbs", self.peer_mbs.load(Ordering::Relaxed));
        }
    }
}

#[glib::object_subclass]
impl ObjectSubclass for G7291Depay {
    const NAME: &'static str = "GstRsRtpG7291Depay";
    type Type = super::Depay;
    type ParentType = RTPBaseDepayload;
}

impl ObjectImpl for G7291Depay {
    fn properties() -> &'static [glib::ParamSpec] {
        static SPECS: Lazy<Vec<glib::ParamSpec>> = Lazy::new(|| {
            vec![
                glib::ParamSpecUInt::builder("peer-mbs")
                    .nick("Peer MBS")
                    .blurb("The last MBS received: the highest bit rate that the peer wants from us (0: none yet)")
                    .maximum(Rate::HIGHEST.bitrate())
                    .read_only()
                    .build(),
                glib::ParamSpecString::builder("payloader")
                    .nick("Payloader")
                    .blurb("The name of the rtpg7291pay that sends to the same peer, and is to obey peer-mbs")
                    .mutable_playing()
                    .build(),
                switch("multicast", "Multicast", "The packets come from a group: ignore their MBS", false),
                Counters::param_spec(),
            ]
        });
        &SPECS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        match spec.name() {
            "payloader" => {
                *lock(&self.payloader_name) =
                    checked::<Option<String>>(value).filter(|name| !name.is_empty());
                self.obj().src_pad().mark_reconfigure();
            }
            "multicast" => self.multicast.store(checked(value), Ordering::Relaxed),
            name => unreachable!("no writable property {name}"),
        }
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        match spec.name() {
            "peer-mbs" => self.peer_mbs.load(Ordering::Relaxed).to_value(),
            "payloader" => lock(&self.payloader_name).to_value(),
            "multicast" => self.multicast.load(Ordering::Relaxed).to_value(),
            "counters" => self.counters.to_value(),
            name => unreachable!("no property {name}"),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        depayloading::accept_incomplete_caps(self.obj().upcast_ref());
    }
}

impl GstObjectImpl for G7291Depay {}

impl ElementImpl for G7291Depay {
    fn metadata() -> Option<&'static ElementMetadata> {
        static METADATA: Lazy<ElementMetadata> = Lazy::new(|| {
            ElementMetadata::new(
                "RTP G.729.1 depayloader",
                "Codec/Depayloader/Network/RTP",
                "Receives G.729.1 speech from RTP packets, as it is or cut to G.729 (RFC 4749, RFC 5459)",
                AUTHOR,
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<Vec<gst::PadTemplate>> =
            Lazy::new(|| pad_templates(&caps::rtp().into(), &caps::g7291_or_g729()));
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
            self.set_peer_mbs(0);
        }
        Ok(success)
    }

    fn post_message(&self, message: gst::Message) -> bool {
        !passes_flood_guard(&message, &self.counters.invalid_packets)
            || self.parent_post_message(message)
    }
}

impl RTPBaseDepayloadImpl for G7291Depay {
    fn set_caps(&self, _caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        let depay = self.obj();
        depayloading::set_clock_rate(depay.upcast_ref(), CLOCK_RATE);
        self.negotiate(&mut lock(&self.state))
            .map_err(|refusal| refusal.post_for_caps(&*depay))
    }

    fn process_rtp_packet(&self, packet: &Packet) -> Option<gst::Buffer> {
        let depay = self.obj();
        let state = &mut *lock(&self.state);
        if depayloading::needs_reconfigure(depay.upcast_ref()) {
            let had_output = state.as_g729.is_some();
            if let Err(refusal) = self.negotiate(state)
                && had_output
            {
                let _ = refusal.post(&*depay);
            }
        }

        let parsed = Payload::parse(depayloading::payload_of(packet));
        state.stream.follow(packet, parsed.is_err(), &self.counters);
        let payload = parsed
            .inspect_err(|fault| {
                self.counters
                    .dropped_packets
                    .add_and_warn(1, &*depay, || format!("Dropped a payload that {fault}."));
            })
            .ok()?;
        self.counters.trimmed_packets.add(payload.has_excess.into());
        // RFC 4749, section 5.2: the MBS of packets from a group MUST be ignored.
        if let Some(mbs) = payload
            .mbs
            .filter(|_| !self.multicast.load(Ordering::Relaxed))
        {
            self.set_peer_mbs(mbs.bitrate());
        }
        state.stream.process(
            depay.upcast_ref(),
            packet,
            &payload,
            state.as_g729?,
            &self.counters,
        )
    }

    fn packet_lost(&self, event: &gst::EventRef) -> bool {
        let time = |field: &str| event.structure()?.get::<Option<ClockTime>>(field).ok()?;
        let may_be_no_media = event
            .structure()
            .is_some_and(|lost| lost.get("might-have-been-fec") == Ok(true));
        if let (Some(start), Some(duration), false) =
            (time("timestamp"), time("duration"), may_be_no_media)
        {
            lock(&self.state)
                .stream
                .lose_until(self.obj().upcast_ref(), start.saturating_add(duration));
        }
        true
    }

    fn handle_event(&self, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::FlushStop(_) => lock(&self.state).stream = Stream::default(),
            gst::EventView::Gap(gap) => {
                let (_, end, is_loss) = read_gap(gap);
                if lock(&self.state)
                    .stream
                    .gap_until(self.obj().upcast_ref(), end, is_loss)
                {
                    return true;
                }
                depayloading::prepare_for_gap(self.obj().upcast_ref());
            }
            _ => {}
        }
        self.parent_handle_event(event)
    }
}
