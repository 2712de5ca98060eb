//! An AES67 sender whose RTP time is the time of a PTP clock. It prints its session description.
//!
//! `cargo run --example aes67 -- [--sap[=ADDRESS:PORT]] HOST PORT SECONDS [PTP-DOMAIN]`. Without a
//! domain, the system's real-time clock stands in for PTP. With `--sap` it announces the description
//! until it ends, by default to the group where AES67 devices listen.

#[path = "aes67/sap.rs"]
mod sap;
#[path = "shared/signals.rs"]
mod signals;

use std::error::Error;
use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use gst::prelude::*;

use sap::Announcer;

const USAGE: &str = "usage: aes67 [--sap[=ADDRESS:PORT]] HOST PORT SECONDS [PTP-DOMAIN]";

fn ptp_clock(domain: u32) -> Result<gst::Clock, Box<dyn Error>> {
    gst_net::PtpClock::init(None, &[])?;
    let clock = gst_net::PtpClock::new(None, domain)?;
    clock.wait_for_sync(gst::ClockTime::from_seconds(30))?;
    Ok(clock.upcast())
}

fn local_clock() -> gst::Clock {
    gst::glib::Object::builder::<gst::SystemClock>()
        .property("clock-type", gst::ClockType::Realtime)
        .build()
        .upcast()
}

struct Session {
    host: String,
    port: u16,
    /// With `id`, it tells this session from every other.
    origin: IpAddr,
    id: u32,
    version: u32,
}

impl Session {
    /// The next version of the SDP, for a payloader's `caps`.
    fn describe(&mut self, caps: &gst::Caps) -> Result<String, Box<dyn Error>> {
        let family = |address: Option<IpAddr>| match address {
            Some(IpAddr::V6(_)) => "IP6",
            _ => "IP4",
        };
        let address = self.host.parse::<IpAddr>().ok();
        // SDP states the time to live of an IPv4 group. udpsink's is 1.
        let ttl = u32::from(matches!(address, Some(IpAddr::V4(address)) if address.is_multicast()));
        self.version += 1;

        let mut media = gst_sdp::SDPMedia::new();
        media.set_media_from_caps(caps)?;
        media.set_port_info(self.port.into(), 1);
        media.set_proto("RTP/AVP");
        media.add_connection("IN", family(address), &self.host, ttl, 1);
        let mut message = gst_sdp::SDPMessage::new();
        message.set_version("0");
        message.set_origin(
            "-",
            &self.id.to_string(),
            &self.version.to_string(),
            "IN",
            family(Some(self.origin)),
            &self.origin.to_string(),
        );
        message.set_session_name("Test tone");
        message.add_media(media);
        Ok(message.as_text()?)
    }
}

fn run_for(
    pipeline: &gst::Pipeline,
    duration: Duration,
    mut session: Session,
    mut announcer: Option<Announcer>,
) -> Result<(), Box<dyn Error>> {
    let bus = pipeline.bus().ok_or("no bus")?;
    let sink = pipeline.by_name("sink").ok_or("no sink")?;
    let pad = sink.static_pad("sink").ok_or("no pad")?;
    let (start, mut described) = (Instant::now(), None);
    while start.elapsed() < duration && !signals::is_interrupted() {
        let message = bus.timed_pop(gst::ClockTime::from_mseconds(20));
        match message.as_ref().map(|message| message.view()) {
            Some(gst::MessageView::Error(error)) => return Err(error.error().into()),
            // The payloader's latency depends on how the input is cut.
            Some(gst::MessageView::Latency(_)) => _ = pipeline.recalculate_latency(),
            _ => {}
        }
        // The caps come with the first packet, and change if the grandmaster does.
        if let Some(caps) = (pad.current_caps()).filter(|caps| described.as_ref() != Some(caps)) {
            let sdp = session.describe(&caps)?;
            print!("{sdp}");
            if let Some(announcer) = &mut announcer {
                announcer.announce(sdp);
            }
            described = Some(caps);
        }
        if let Some(announcer) = &mut announcer {
            announcer.repeat_if_due();
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let (options, arguments): (Vec<String>, Vec<String>) =
        (std::env::args().skip(1)).partition(|argument| argument.starts_with("--"));
    let [host, port, seconds, domain @ ..] = &arguments[..] else {
        return Err(USAGE.into());
    };
    let duration = Duration::from_secs(seconds.parse()?);
    let announcer = match &options[..] {
        [] => None,
        [option] if option == "--sap" => Some(Announcer::new(sap::LOCAL_SCOPE.parse()?)?),
        [option] => {
            let destination = option.strip_prefix("--sap=").ok_or(USAGE)?;
            Some(Announcer::new(destination.parse()?)?)
        }
        _ => return Err(USAGE.into()),
    };
    let session = Session {
        host: host.clone(),
        port: port.parse()?,
        origin: (announcer.as_ref()).map_or(Ipv4Addr::LOCALHOST.into(), Announcer::source),
        id: gst::glib::random_int(),
        version: 0,
    };
    gst::init()?;
    gstrtpformats::plugin_register_static()?;
    let clock = match domain.first() {
        Some(domain) => ptp_clock(domain.parse()?)?,
        None => local_clock(),
    };

    // Unless told otherwise, udpsink holds every packet for 20 ms, and receivers discard it as late.
    let pipeline = gst::parse::launch(&format!(
        "audiotestsrc is-live=true samplesperbuffer=48 ! audio/x-raw,rate=48000,channels=2 \
         ! rsrtpL24pay media-clock=direct ! udpsink name=sink processing-deadline=0 host={host} port={port}"
    ))?;
    let pipeline = pipeline
        .downcast::<gst::Pipeline>()
        .map_err(|_| "not a pipeline")?;
    pipeline.use_clock(Some(&clock));

    signals::catch();
    // If it cannot start, the bus has the reason.
    let _ = pipeline.set_state(gst::State::Playing);
    let result = run_for(&pipeline, duration, session, announcer);
    pipeline.set_state(gst::State::Null)?;
    result
}
