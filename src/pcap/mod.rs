//! `rtppcapparse`: the packets of a pcap or pcapng capture, each with its capture time as its DTS.
//!
//! ```sh
//! gst-launch-1.0 filesrc location=call.pcap ! rtppcapparse dst-port=5004 \
//!     ! application/x-rtp,media=audio,encoding-name=G7291,clock-rate=16000 \
//!     ! rtpg7291depay ! g7291coredec ! wavenc ! filesink location=call.wav
//! ```

mod wire;

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::prelude::*;
use gst::subclass::ElementMetadata;
use gst::subclass::prelude::*;
use gst::{ClockTime, glib};
use once_cell::sync::Lazy;

use crate::base::buffers::map_input;
use crate::base::outbox::{Flow, Outbox, Streaming};
use crate::base::pads::{add_pads, chain_pads, pad_templates};
use crate::base::refusal::Refusal;
use crate::base::{debug_category, metadata};
use wire::{Capture, Endpoint, FileError, Filter};

static CAT: Lazy<gst::DebugCategory> =
    Lazy::new(|| debug_category("rtppcapparse", "Capture parser"));

glib::wrapper! {
    pub struct Parse(ObjectSubclass<PcapParse>) @extends gst::Element, gst::Object;
}

#[derive(Debug, Default)]
struct State {
    capture: Capture,
    sent_caps: Option<gst::Caps>,
    /// Where the segment that was sent starts.
    sent_start: Option<ClockTime>,
}

/// The properties have the names, types and defaults of `pcapparse`'s.
#[derive(glib::Properties)]
#[properties(wrapper_type = Parse)]
pub struct PcapParse {
    #[property(
        get,
        set,
        construct,
        mutable_playing,
        default = "",
        nick = "Source IP",
        blurb = "Read only packets from this IPv4 or IPv6 address (empty: any)"
    )]
    src_ip: Mutex<Option<String>>,
    #[property(
        get,
        set,
        construct,
        mutable_playing,
        default = "",
        nick = "Destination IP",
        blurb = "Read only packets to this IPv4 or IPv6 address (empty: any)"
    )]
    dst_ip: Mutex<Option<String>>,
    #[property(get, set, construct, mutable_playing, minimum = -1, maximum = 65535, default = -1,
        nick = "Source port", blurb = "Read only packets from this port (-1: any)")]
    src_port: Mutex<i32>,
    #[property(get, set, construct, mutable_playing, minimum = -1, maximum = 65535, default = -1,
        nick = "Destination port", blurb = "Read only packets to this port (-1: any)")]
    dst_port: Mutex<i32>,
    #[property(
        get,
        set,
        mutable_playing,
        nick = "Caps",
        blurb = "The caps of the output"
    )]
    caps: Mutex<Option<gst::Caps>>,
    #[property(get, set, construct, mutable_playing, minimum = -1, default = -1, nick = "Offset",
        blurb = "The timestamp of the file's first packet, in ns (-1: its time since 1970, \
                 at running time 0)")]
    ts_offset: Mutex<i64>,
    sink_pad: gst::Pad,
    src_pad: gst::Pad,
    state: Streaming<State>,
    /// An error or downstream has stopped the stream, so its EOS is not the end of the file.
    is_stopped: AtomicBool,
}

impl PcapParse {
    /// Lets `work` read the capture, and then sends what it has queued.
    fn run(&self, work: impl FnOnce(&mut State, &Outbox, Filter) -> Result<(), FileError>) -> Flow {
        let push = |packet| self.src_pad.push(packet).map(drop);
        let work = |state: &mut State, outbox: &Outbox| match self.filter() {
            Ok(filter) => {
                work(state, outbox, filter).unwrap_or_else(|error| outbox.fail(describe(&error)))
            }
            Err(refusal) => outbox.refuse(refusal),
        };
        let (_, flow) = self.state.run(self.obj().upcast_ref(), push, work);
        self.is_stopped.store(flow.is_err(), Ordering::Relaxed);
        flow
    }

    fn reset(&self) {
        self.state.reset();
        self.is_stopped.store(false, Ordering::Relaxed);
    }

    fn filter(&self) -> Result<Filter, Refusal> {
        let endpoint = |name: &str, ip: Option<String>, port: i32| {
            let text = ip.unwrap_or_default();
            let ip = (!text.is_empty()).then(|| text.parse()).transpose();
            let refusal = |_| Refusal(format!("{name}={text} must be an IPv4 or IPv6 address."));
            Ok(Endpoint {
                ip: ip.map_err(refusal)?,
                port: port.try_into().ok(),
            })
        };
        let parse = self.obj();
        Ok(Filter {
            source: endpoint("src-ip", parse.src_ip(), parse.src_port())?,
            destination: endpoint("dst-ip", parse.dst_ip(), parse.dst_port())?,
        })
    }

    fn chain(&self, input: gst::Buffer) -> Flow {
        let bytes = map_input(&*self.obj(), &input)?;
        self.run(|state, outbox, filter| {
            state.capture.push(&bytes);
            while let Some(packet) = state.capture.read(filter)? {
                let number = state.capture.packets;
                let log = |reason: &_| {
                    gst::debug!(CAT, imp = self, "Skipped packet {number}: {reason:?}")
                };
                let Ok((time, payload)) = packet.inspect_err(log) else {
                    continue;
                };
                let mut buffer = gst::Buffer::from_mut_slice(payload);
                if state.sent_start.is_none() {
                    buffer.make_mut().set_flags(gst::BufferFlags::DISCONT);
                }
                let zero = self.send_caps_and_segment(state, outbox);
                let time = time.map(ClockTime::from_nseconds);
                buffer.make_mut().set_dts(time.opt_saturating_add(zero));
                outbox.push(buffer);
            }
            Ok(())
        })
    }

    /// Queues the caps and the segment if they are new, and returns the DTS of the file's first
    /// packet. The filter does not change that, so several parsers of one file are in step.
    fn send_caps_and_segment(&self, state: &mut State, outbox: &Outbox) -> ClockTime {
        match (self.obj().caps())
            .filter(|caps| state.sent_caps.replace(caps.clone()).as_ref() != Some(caps))
        {
            Some(caps) if caps.is_fixed() => {
                outbox.push_event(&self.src_pad, gst::event::Caps::new(&caps))
            }
            Some(caps) => outbox.refuse(Refusal(format!("caps={caps} must be fixed caps."))),
            None => {}
        }
        let offset = u64::try_from(self.obj().ts_offset()).ok();
        let start = state.capture.start_time.filter(|_| offset.is_none());
        let start = ClockTime::from_nseconds(start.unwrap_or_default());
        if state.sent_start.replace(start) != Some(start) {
            let mut segment = gst::FormattedSegment::<ClockTime>::new();
            segment.set_start(start);
            segment.set_position(start);
            outbox.push_event(&self.src_pad, gst::event::Segment::new(&segment));
        }
        offset.map_or(start, ClockTime::from_nseconds)
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        let is_stopped =
            self.is_stopped.load(Ordering::Relaxed) || self.state.is_cut_short_by(&event);
        match event.type_() {
            // These describe the file, and not the packets.
            gst::EventType::Caps | gst::EventType::Segment => return true,
            gst::EventType::FlushStop => self.reset(),
            gst::EventType::Eos if !is_stopped => {
                let _ = self.run(|state, outbox, filter| {
                    state
                        .capture
                        .finish(filter, |warning| outbox.warn(warning))?;
                    self.send_caps_and_segment(state, outbox);
                    Ok(())
                });
            }
            _ => {}
        }
        gst::Pad::event_default(&self.sink_pad, Some(&*self.obj()), event)
    }
}

/// The text of `error`, with what GStreamer's type finders make of a file that is no capture.
fn describe(error: &FileError) -> String {
    let FileError::NoCapture(start) = error else {
        return error.to_string();
    };
    let kind = match gst::SliceTypeFind::type_find(start) {
        (_, Some(caps)) => format!("is {caps}"),
        _ => format!(
            "starts with \"{}\"",
            start[..start.len().min(16)].escape_ascii()
        ),
    };
    format!("{error} It {kind}. Unpack it, or save it as pcapng with Wireshark.")
}

#[glib::object_subclass]
impl ObjectSubclass for PcapParse {
    const NAME: &'static str = "GstRsRtpPcapParse";
    type Type = Parse;
    type ParentType = gst::Element;

    fn with_class(class: &Self::Class) -> Self {
        let (sink_pad, src_pad) = chain_pads(class, Self::chain, Self::sink_event);
        Self {
            src_ip: Mutex::default(),
            dst_ip: Mutex::default(),
            src_port: Mutex::default(),
            dst_port: Mutex::default(),
            caps: Mutex::default(),
            ts_offset: Mutex::default(),
            sink_pad,
            src_pad,
            state: Streaming::default(),
            is_stopped: AtomicBool::default(),
        }
    }
}

#[glib::derived_properties]
impl ObjectImpl for PcapParse {
    fn constructed(&self) {
        self.parent_constructed();
        add_pads(&*self.obj(), [&self.sink_pad, &self.src_pad]);
    }
}

impl GstObjectImpl for PcapParse {}

impl ElementImpl for PcapParse {
    fn metadata() -> Option<&'static ElementMetadata> {
        let description = "Reads the packets of a pcap or pcapng capture, over IPv4 or IPv6";
        let metadata = metadata("Capture parser", "Codec/Parser", description);
        Some(Box::leak(Box::new(metadata)))
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        let capture = gst::Caps::new_empty_simple("raw/x-pcap");
        pad_templates(&capture, &gst::Caps::new_any()).leak()
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        if transition == gst::StateChange::ReadyToPaused {
            self.reset();
        }
        self.parent_change_state(transition)
    }
}
