//! An AES67 sender whose RTP time is the time of a PTP clock, as `a=mediaclk:direct=0` promises.
//!
//! `cargo run --example aes67 -- HOST PORT SECONDS [PTP-DOMAIN]`. Without a domain, the system's
//! real-time clock stands in for PTP.

use std::error::Error;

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

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [host, port, seconds, domain @ ..] = &arguments[..] else {
        return Err("usage: aes67 HOST PORT SECONDS [PTP-DOMAIN]".into());
    };
    let duration = gst::ClockTime::from_seconds(seconds.parse()?);
    gst::init()?;
    gstrtpformats::plugin_register_static()?;
    let clock = match domain.first() {
        Some(domain) => ptp_clock(domain.parse()?)?,
        None => local_clock(),
    };

    // RTP time is timestamp-offset plus the running time in samples.
    let pipeline = gst::parse::launch(&format!(
        "audiotestsrc is-live=true samplesperbuffer=48 ! audio/x-raw,rate=48000,channels=2 \
         ! rtpL24pay timestamp-offset=0 max-ptime=1000000 ! udpsink host={host} port={port}"
    ))?;
    let pipeline = pipeline
        .downcast::<gst::Pipeline>()
        .map_err(|_| "not a pipeline")?;
    // With a base time of zero, running time is the clock's own time.
    pipeline.use_clock(Some(&clock));
    pipeline.set_start_time(gst::ClockTime::NONE);
    pipeline.set_base_time(gst::ClockTime::ZERO);

    // If it cannot start, the bus has the reason.
    let _ = pipeline.set_state(gst::State::Playing);
    let failure = pipeline
        .bus()
        .and_then(|bus| bus.timed_pop_filtered(duration, &[gst::MessageType::Error]));
    pipeline.set_state(gst::State::Null)?;
    match failure.as_ref().map(|message| message.view()) {
        Some(gst::MessageView::Error(error)) => Err(error.error().into()),
        _ => Ok(()),
    }
}
