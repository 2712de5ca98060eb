//! How long after the time of its last sample an AES67 packet arrives on loopback:
//! `cargo bench --bench departure`.

#[path = "../tests/support/mod.rs"]
mod support;

use std::net::UdpSocket;
use std::time::{Duration, UNIX_EPOCH};

use gst::prelude::*;
use support::pipeline::Pipeline;
use support::rtp::Rtp;
use support::{Scratch, made_by, stock};

const RATE: u32 = 48_000;
const SECONDS: u32 = 5;
const AUDIO: &str = "audio/x-raw,format=S24BE,rate=48000,channels=2";

struct Case {
    title: &'static str,
    source: String,
    packet_frames: u32,
    is_stock: bool,
    sink_properties: &'static str,
}

fn main() {
    support::init();
    let scratch = Scratch::new();
    let wav = scratch.path("tone.wav");
    Pipeline::new(&format!(
        "audiotestsrc samplesperbuffer={RATE} num-buffers={} ! audio/x-raw,rate={RATE},channels=2 \
         ! wavenc ! filesink location={wav}",
        SECONDS + 1
    ))
    .run();
    let live = |frames: u32| format!("audiotestsrc is-live=true samplesperbuffer={frames}");
    let file = || format!("filesrc location={wav} ! wavparse ! audioconvert");
    let case = |title: &'static str, source: String, packet_frames: u32| Case {
        title,
        source,
        packet_frames,
        is_stock: false,
        sink_properties: "processing-deadline=0",
    };
    let cases = [
        case("Live source, 1 ms", live(48), 48),
        case("File, 1 ms", file(), 48),
        case("Live source, 125 µs", live(6), 6),
        case("File, 125 µs", file(), 6),
        case("Live source in buffers of 10 ms, 1 ms", live(480), 48),
        Case {
            sink_properties: "",
            ..case(
                "Live source, 1 ms, default `processing-deadline`",
                live(48),
                48,
            )
        },
        Case {
            is_stock: true,
            ..case(
                "Stock with a base time of 0, live source, 1 ms",
                live(48),
                48,
            )
        },
    ];

    println!("| Sender and packet time | Median | 99th percentile |\n|---|--:|--:|");
    for case in cases {
        let mut delays = measure(&case);
        delays.sort_by(f64::total_cmp);
        let percentile = |percent: usize| delays[delays.len() * percent / 100];
        println!(
            "| {} | {:.2} ms | {:.2} ms |",
            case.title,
            percentile(50),
            percentile(99)
        );
    }
}

/// The delay of each packet in milliseconds. It includes the receiving thread's time to wake.
fn measure(case: &Case) -> Vec<f64> {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(10)))
        .unwrap();
    let pipeline = sender(case, socket.local_addr().unwrap().port());
    pipeline.play();

    let mut bytes = [0; 1500];
    let delay_of_next = |_| {
        let size = socket.recv(&mut bytes).unwrap();
        let now = UNIX_EPOCH.elapsed().unwrap().as_nanos() * u128::from(RATE);
        let packet = Rtp::parse(&bytes[..size]);
        assert_eq!(packet.payload.len(), 6 * case.packet_frames as usize);
        let end = packet.timestamp.wrapping_add(case.packet_frames);
        let samples = ((now / 1_000_000_000) as u32)
            .wrapping_sub(end)
            .cast_signed();
        let fraction = (now % 1_000_000_000) as f64 / 1e9;
        (f64::from(samples) + fraction) * 1e3 / f64::from(RATE)
    };
    (0..SECONDS * RATE / case.packet_frames)
        .map(delay_of_next)
        .collect()
}

fn sender(case: &Case, port: u16) -> Pipeline {
    let pipeline = Pipeline::new(&format!(
        "{} ! capsfilter name=audio caps={AUDIO} udpsink name=sink host=127.0.0.1 port={port} {}",
        case.source, case.sink_properties
    ));
    let clock: gst::SystemClock = gst::glib::Object::builder()
        .property("clock-type", gst::ClockType::Realtime)
        .build();
    pipeline.0.use_clock(Some(&clock));

    let payloader = if case.is_stock {
        // Running time is then the clock's time.
        pipeline.0.set_start_time(gst::ClockTime::NONE);
        pipeline.0.set_base_time(gst::ClockTime::ZERO);
        stock("GstRtpL24Pay")
    } else {
        let ours = made_by("rtpformats", "rsrtpL24pay");
        ours.set_property_from_str("media-clock", "direct");
        ours
    };
    let packet_time = i64::from(case.packet_frames) * 1_000_000_000 / i64::from(RATE);
    payloader.set_property("min-ptime", packet_time);
    payloader.set_property("max-ptime", packet_time);
    payloader.set_property("timestamp-offset", 0_u32);
    pipeline.0.add(&payloader).unwrap();
    gst::Element::link_many([&pipeline.get("audio"), &payloader, &pipeline.get("sink")]).unwrap();
    pipeline
}
