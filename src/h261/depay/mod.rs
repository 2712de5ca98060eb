//! `rtph261depay`: H.261 pictures out of RTP packets, repaired after a loss (RFC 4587).
//!
//! ```sh
//! gst-launch-1.0 udpsrc address=127.0.0.1 port=5004 \
//!     caps="application/x-rtp,media=video,payload=31,clock-rate=90000" \
//!     ! rtpjitterbuffer ! rsrtph261depay ! avdec_h261 ! videoconvert ! autovideosink
//! ```

mod extensions;
mod key_frames;
mod stream;

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::caps::{self, ENCODING_NAME, PAYLOAD_TYPE};
use super::wire::CLOCK_RATE;
use crate::base::AUTHOR;
use crate::base::counters::counters;
use crate::base::depay::{self as depayloading, Packet, passes_flood_guard};
use crate::base::pads::pad_templates;
use crate::base::parameters::Parameters;
use crate::base::properties::{checked, switch};
use crate::base::refusal::Refusal;
use crate::base::sync::lock;
use stream::{Output, Stream};

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "rsrtph261depay",
        gst::DebugColorFlags::empty(),
        Some("RTP H.261 depayloader"),
    )
});

counters! {
    invalid_packets: "invalid-packets",
    dropped_packets: "dropped-packets",
    lost_packets: "lost-packets",
    repaired_pictures: "repaired-pictures",
    dropped_pictures: "dropped-pictures",
    oversized_pictures: "oversized-pictures",
    keyframe_requests: "keyframe-requests",
}

#[derive(Debug, Clone, Copy)]
struct Settings {
    repair: bool,
    request_keyframe: bool,
    wait_for_keyframe: bool,
}

pub struct H261Depay {
    repair: AtomicBool,
    request_keyframe: AtomicBool,
    wait_for_keyframe: AtomicBool,
    has_pli: AtomicBool,
    stream: Mutex<Stream>,
    counters: Counters,
}

impl H261Depay {
    fn switch(&self, name: &str) -> &AtomicBool {
        match name {
            "repair" => &self.repair,
            "request-keyframe" => &self.request_keyframe,
            "wait-for-keyframe" => &self.wait_for_keyframe,
            _ => unreachable!("no switch {name}"),
        }
    }

    fn with_stream(&self, action: impl FnOnce(&mut Stream, &Output)) {
        let depay = self.obj();
        let output = Output {
            depay: depay.upcast_ref(),
            settings: Settings {
                repair: self.repair.load(Ordering::Relaxed),
                request_keyframe: self.request_keyframe.load(Ordering::Relaxed),
                wait_for_keyframe: self.wait_for_keyframe.load(Ordering::Relaxed),
            },
            counters: &self.counters,
            has_pli: self.has_pli.load(Ordering::Relaxed),
        };
        action(&mut lock(&self.stream), &output);
    }
}

#[glib::object_subclass]
impl ObjectSubclass for H261Depay {
    const NAME: &'static str = "GstRsRtpH261Depay";
    type Type = super::Depay;
    type ParentType = RTPBaseDepayload;

    fn new() -> Self {
        Self {
            repair: true.into(),
            request_keyframe: true.into(),
            wait_for_keyframe: false.into(),
            has_pli: false.into(),
            stream: Mutex::default(),
            counters: Counters::default(),
        }
    }
}

impl ObjectImpl for H261Depay {
    fn properties() -> &'static [glib::ParamSpec] {
        static SPECS: Lazy<Vec<glib::ParamSpec>> = Lazy::new(|| {
            vec![
                switch(
                    "repair",
                    "Repair",
                    "Make a valid picture of the macroblocks that arrived. If off, a picture that lost a packet is dropped",
                    true,
                ),
                switch(
                    "request-keyframe",
                    "Request keyframe",
                    "Ask upstream for a key frame after a loss, at most twice a second",
                    true,
                ),
                switch(
                    "wait-for-keyframe",
                    "Wait for keyframe",
                    "At the start and after a loss, drop pictures until a whole key frame arrives",
                    false,
                ),
                Counters::param_spec(),
            ]
        });
        &SPECS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        self.switch(spec.name())
            .store(checked(value), Ordering::Relaxed);
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        match spec.name() {
            "counters" => self.counters.to_value(),
            name => self.switch(name).load(Ordering::Relaxed).to_value(),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        depayloading::accept_incomplete_caps(self.obj().upcast_ref());
        extensions::tell(self.obj().upcast_ref(), extensions::Step::Enable);
    }
}

impl GstObjectImpl for H261Depay {}

impl ElementImpl for H261Depay {
    fn metadata() -> Option<&'static ElementMetadata> {
        static METADATA: Lazy<ElementMetadata> = Lazy::new(|| {
            ElementMetadata::new(
                "RTP H.261 depayloader",
                "Codec/Depayloader/Network/RTP",
                "Receives H.261 pictures from RTP packets, and keeps every macroblock that arrives (RFC 4587)",
                AUTHOR,
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<Vec<gst::PadTemplate>> = Lazy::new(|| {
            // An SDP needs no rtpmap for the static payload type, and its caps then have no name.
            let sink = [
                caps::rtp().field("encoding-name", ENCODING_NAME).build(),
                caps::rtp().field("payload", PAYLOAD_TYPE).build(),
            ];
            pad_templates(&sink.into(), &caps::pictures_template())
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
            *lock(&self.stream) = Stream::default();
        }
        Ok(success)
    }

    fn post_message(&self, message: gst::Message) -> bool {
        !passes_flood_guard(&message, &self.counters.invalid_packets)
            || self.parent_post_message(message)
    }
}

impl RTPBaseDepayloadImpl for H261Depay {
    fn set_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        gst::debug!(CAT, imp = self, "Receiving {caps}");
        let fields = Parameters::of_caps(caps);
        if let Some(name) = fields
            .text("encoding-name")
            .filter(|name| !name.eq_ignore_ascii_case(ENCODING_NAME))
        {
            let refusal = Refusal(format!(
                "The caps have encoding-name={name}. Use that format's depayloader."
            ));
            return Err(refusal.post_for_caps(&*self.obj()));
        }
        depayloading::set_clock_rate(self.obj().upcast_ref(), CLOCK_RATE);
        self.has_pli.store(
            fields.keys().any(|key| key == "rtcp-fb-nack-pli"),
            Ordering::Relaxed,
        );
        Ok(())
    }

    fn process_rtp_packet(&self, packet: &Packet) -> Option<gst::Buffer> {
        self.with_stream(|stream, output| stream.process(output, packet));
        None
    }

    /// A gap must not overtake the picture in hand, which will cover that time itself.
    fn packet_lost(&self, event: &gst::EventRef) -> bool {
        lock(&self.stream).is_within_picture() || self.parent_packet_lost(event)
    }

    fn handle_event(&self, event: gst::Event) -> bool {
        match event.type_() {
            gst::EventType::FlushStop => *lock(&self.stream) = Stream::default(),
            gst::EventType::Eos | gst::EventType::SegmentDone => self.with_stream(Stream::drain),
            // Only a picture tells the caps, and a gap must not come before them.
            gst::EventType::Gap if !self.obj().src_pad().has_current_caps() => return true,
            gst::EventType::Gap => depayloading::prepare_for_gap(self.obj().upcast_ref()),
            _ => {}
        }
        self.parent_handle_event(event)
    }
}
