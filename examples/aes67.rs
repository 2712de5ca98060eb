//! An AES67 sender whose RTP time is the time of a PTP clock. It prints its session description.
//!
//! `cargo run --example aes67 -- HOST PORT SECONDS [PTP-DOMAIN]`. Without a domain, the system's
//! real-time clock stands in for PTP.

use std::error::Error;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use gst::prelude::*;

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

/// The SDP for a payloader's `caps`.
fn describe(caps: &gst::Caps, host: &str, port: u16) -> Result<String, Box<dyn Error>> {
    let address = host.parse::<IpAddr>().ok();
    let family = if address.is_some_and(|address| address.is_ipv6()) {
        "IP6"
    } else {
        "IP4"
    };
    // SDP states the time to live of an IPv4 group. udpsink's is 1.
    let ttl = u32::from(matches!(address, Some(IpAddr::V4(address)) if address.is_multicast()));

    let mut media = gst_sdp::SDPMedia::new();
    media.set_media_from_caps(caps)?;
    media.set_port_info(port.into(), 1);
    media.set_proto("RTP/AVP");
    media.add_connection("IN", family, host, ttl, 1);
    let mut session = gst_sdp::SDPMessage::new();
    session.set_version("0");
    session.set_origin("-", "1", "1", "IN", "IP4", "127.0.0.1");
    session.set_session_name("Test tone");
    session.add_media(media);
    Ok(session.as_text()?)
}

fn run_for(pipeline: &gst::Pipeline, duration: Duration) -> Result<(), Box<dyn Error>> {
    let (bus, start) = (pipeline.bus().ok_or("no bus")?, Instant::now());
    while let Some(left) = duration.checked_sub(start.elapsed()) {
        let message = bus.timed_pop(gst::ClockTime::try_from(left)?);
        match message.as_ref().map(|message| message.view()) {
            Some(gst::MessageView::Error(error)) => return Err(error.error().into()),
            // The payloader's latency depends on how the input is cut.
            Some(gst::MessageView::Latency(_)) => _ = pipeline.recalculate_latency(),
            _ => {}
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [host, port, seconds, domain @ ..] = &arguments[..] else {
        return Err("usage: aes67 HOST PORT SECONDS [PTP-DOMAIN]".into());
    };
    let duration = Duration::from_secs(seconds.parse()?);
    let port: u16 = port.parse()?;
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

    // The caps come with the first packet, and again if the grandmaster changes.
    let sink = pipeline
        .by_name("sink")
        .and_then(|sink| sink.static_pad("sink"));
    let host = host.clone();
    sink.ok_or("no sink")?.connect_caps_notify(move |pad| {
        match pad.current_caps().map(|caps| describe(&caps, &host, port)) {
            Some(Ok(sdp)) => print!("{sdp}"),
            Some(Err(error)) => eprintln!("no session description: {error}"),
            None => {}
        }
    });

    // If it cannot start, the bus has the reason.
    let _ = pipeline.set_state(gst::State::Playing);
    let result = run_for(&pipeline, duration);
    pipeline.set_state(gst::State::Null)?;
    result
}
