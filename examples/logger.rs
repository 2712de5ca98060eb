//! Records an AES67 stream around the clock, in WAV files of equal length. Each file starts on a
//! whole second of the stream's media clock, and has that time as its name.
//!
//! `cargo run --example logger -- SDP-FILE FOLDER SECONDS-PER-FILE [PTP-DOMAIN]`. Without a domain
//! it uses the system's TAI clock, which must then follow PTP. If the SDP has `a=group:DUP`, both
//! legs are received (SMPTE ST 2022-7). Ctrl-C or `kill` finishes the last file.

#[allow(dead_code, reason = "other examples use the rest")]
#[path = "shared/sdp_caps.rs"]
mod sdp_caps;
#[path = "shared/signals.rs"]
mod signals;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use gst::prelude::*;
use gst::{ClockTime, glib};
use gst_sdp::{SDPMediaRef, SDPMessage};

use sdp_caps::Result;

const USAGE: &str = "usage: logger SDP-FILE FOLDER SECONDS-PER-FILE [PTP-DOMAIN]";

/// The first audio stream of `session`, followed by its duplicates (RFC 7104).
fn legs(session: &SDPMessage) -> Result<Vec<&SDPMediaRef>> {
    let first = (session
        .medias()
        .find(|media| media.media() == Some("audio")))
    .ok_or("the SDP has no audio")?;
    let group = (session.attributes().filter(|line| line.key() == "group"))
        .filter_map(|line| line.value()?.strip_prefix("DUP "))
        .find(|ids| is_among(first, ids));
    Ok(match group {
        Some(ids) => session
            .medias()
            .filter(|media| is_among(media, ids))
            .collect(),
        None => vec![first],
    })
}

fn is_among(media: &SDPMediaRef, ids: &str) -> bool {
    (ids.split_whitespace()).any(|id| media.attribute_val("mid") == Some(id))
}

fn clock(domain: Option<&String>) -> Result<gst::Clock> {
    let Some(domain) = domain else {
        let builder = glib::Object::builder::<gst::SystemClock>();
        return Ok(builder
            .property("clock-type", gst::ClockType::Tai)
            .build()
            .upcast());
    };
    gst_net::PtpClock::init(None, &[])?;
    let clock = gst_net::PtpClock::new(None, domain.parse()?)?;
    clock.wait_for_sync(ClockTime::from_seconds(30))?;
    Ok(clock.upcast())
}

fn build(session: &SDPMessage, folder: PathBuf, length: ClockTime) -> Result<gst::Pipeline> {
    let legs = legs(session)?;
    let caps = (sdp_caps::formats(session, legs[0]).into_iter().next())
        .ok_or("the SDP has no a=rtpmap")?;
    let encoding = sdp_caps::encoding_name(&caps);
    check_size(&caps, length)?;
    // The queue keeps the sockets drained while a long outage is written to disk. With its high
    // threshold, audiobuffersplit cuts by counting samples even if a stream is not on the clock.
    let mut description = format!(
        "funnel name=legs forward-sticky-events=false ! capsfilter name=format \
         ! queue max-size-buffers=0 max-size-time=0 max-size-bytes=500000000 \
         ! rsrtp{encoding}depay name=depay media-clock=direct implicit-order=unpositioned reorder-time=50000000 \
           fill-gaps=true max-gap=-1 output-buffer-duration=10000000 \
         ! audiobuffersplit output-buffer-duration=1/10 alignment-threshold=3600000000000 \
         ! splitmuxsink name=files muxer=wavenc max-size-time={}",
        length.nseconds()
    );
    for leg in legs {
        let (address, port) = (sdp_caps::address(session, leg)?, leg.port());
        description += &format!(
            " udpsrc name=\"{address}:{port}\" address=\"{address}\" port={port} buffer-size=4000000 timeout=1000000000 ! legs."
        );
    }
    let pipeline = (gst::parse::launch(&description)?.downcast::<gst::Pipeline>())
        .map_err(|_| "not a pipeline")?;
    let element = |name: &str| pipeline.by_name(name).ok_or("an element is missing");
    element("format")?.set_property("caps", &caps);
    start_on_a_second(&element("depay")?.static_pad("src").ok_or("no pad")?);
    element("files")?.connect_closure(
        "format-location-full",
        false,
        glib::closure!(move |_: &gst::Element, _: u32, first: &gst::Sample| {
            let path = folder.join(file_name(first).unwrap_or_else(|| "unknown.wav".into()));
            println!("{}", path.display());
            path.to_string_lossy().into_owned()
        }),
    );
    Ok(pipeline)
}

/// Refuses files that would exceed WAV's limit of 4 GiB.
fn check_size(caps: &gst::Caps, length: ClockTime) -> Result<()> {
    let fields = caps.structure(0).ok_or("no caps")?;
    let channels: u64 = fields.get("encoding-params").unwrap_or("1").parse()?;
    let rate = u64::try_from(fields.get::<i32>("clock-rate")?)?;
    let longest = u64::from(u32::MAX - 1024) / (3 * channels * rate).max(1);
    if !(1..=longest).contains(&length.seconds()) {
        return Err(
            format!("a WAV file of this stream can last from 1 to {longest} seconds").into(),
        );
    }
    Ok(())
}

/// Drops the audio before the first whole second.
fn start_on_a_second(pad: &gst::Pad) {
    let start = OnceLock::new();
    pad.add_probe(gst::PadProbeType::BUFFER, move |pad, info| {
        let mut cut = || {
            let audio = gst_audio::AudioInfo::from_caps(pad.current_caps()?.as_ref()).ok()?;
            let buffer = info.buffer_mut()?;
            let pts = buffer.pts()?;
            let start = *start.get_or_init(|| ClockTime::from_seconds(pts.seconds() + 1));
            let early = start.saturating_sub(pts).nseconds();
            let frames = early.mul_div_round(audio.rate().into(), ClockTime::SECOND.nseconds())?;
            let size = usize::try_from(frames * u64::from(audio.bpf()))
                .ok()
                .filter(|size| *size < buffer.size())?;
            *buffer = buffer
                .copy_region(gst::BufferCopyFlags::MEMORY, size..)
                .ok()?;
            buffer.make_mut().set_pts(start);
            Some(())
        };
        cut().map_or(gst::PadProbeReturn::Drop, |()| gst::PadProbeReturn::Remove)
    });
}

/// The clock's time of the `first` sample of a file, as a date.
fn file_name(first: &gst::Sample) -> Option<String> {
    let seconds = (first.buffer()?.pts()? + ClockTime::MSECOND).seconds();
    let date = glib::DateTime::from_unix_utc(seconds.try_into().ok()?).ok()?;
    Some(date.format("%Y-%m-%dT%H-%M-%S.wav").ok()?.into())
}

/// Prints warnings and dead legs until the pipeline ends.
fn watch(pipeline: &gst::Pipeline) -> Result<()> {
    let bus = pipeline.bus().ok_or("no bus")?;
    let mut last_timeouts = HashMap::new();
    let mut is_ending = false;
    loop {
        if signals::is_interrupted() && !std::mem::replace(&mut is_ending, true) {
            pipeline.send_event(gst::event::Eos::new());
        }
        let Some(message) = bus.timed_pop(ClockTime::from_mseconds(100)) else {
            continue;
        };
        match (message.view(), message.src()) {
            (gst::MessageView::Eos(_), _) => return Ok(()),
            (gst::MessageView::Error(error), _) => return Err(error.error().into()),
            (gst::MessageView::Warning(warning), _) => eprintln!("{}", warning.error()),
            (gst::MessageView::Element(_), Some(leg)) if message.has_name("GstUDPSrcTimeout") => {
                // udpsrc repeats the message every second for as long as its leg is dead.
                let last = last_timeouts.insert(leg.name(), Instant::now());
                if last.is_none_or(|last| last.elapsed() > Duration::from_secs(2)) {
                    eprintln!("No packets on {}.", leg.name());
                }
            }
            _ => {}
        }
    }
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [sdp, folder, seconds, domain @ ..] = &arguments[..] else {
        return Err(USAGE.into());
    };
    gst::init()?;
    gstrtpformats::plugin_register_static()?;
    let session = SDPMessage::parse_buffer(&std::fs::read(sdp)?)?;
    let length = ClockTime::from_seconds(seconds.parse::<u32>()?.into());
    std::fs::create_dir_all(folder)?;
    let pipeline = build(&session, folder.into(), length)?;

    // With a base time of 0, a buffer's timestamp is the clock's time.
    pipeline.use_clock(Some(&clock(domain.first())?));
    pipeline.set_start_time(ClockTime::NONE);
    pipeline.set_base_time(ClockTime::ZERO);

    signals::catch();
    // If it cannot start, the bus has the reason.
    let _ = pipeline.set_state(gst::State::Playing);
    let result = watch(&pipeline);
    pipeline.set_state(gst::State::Null)?;
    result
}
