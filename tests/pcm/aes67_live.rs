//! With `media-clock=direct`, a payloader is a live element: whole pipelines on a running clock.

use std::sync::{Arc, Mutex};

use gst::ClockTime;
use gst::prelude::*;

use crate::support::aes67::samples_at;
use crate::support::pcm::raw;
use crate::support::pipeline::{Pipeline, Tap, wait_until};
use crate::support::rtp::{Rtp, payloads, sizes};
use crate::support::rtsp::RtspServer;
use crate::support::*;

/// A packet, and the clock's time in samples when it reached the sink.
type Departures = Arc<Mutex<Vec<(Rtp, u32)>>>;

/// A sender of stereo from `source` on the system's real-time clock.
fn on_the_real_clock(source: &str) -> (Pipeline, Departures) {
    let pipeline = Pipeline::new(&format!(
        "{source} ! audio/x-raw,rate=48000,channels=2 ! rtpL24pay media-clock=direct \
         ! fakesink name=out sync=true processing-deadline=0 signal-handoffs=true"
    ));
    let clock: gst::SystemClock = gst::glib::Object::builder()
        .property("clock-type", gst::ClockType::Realtime)
        .build();
    pipeline.0.use_clock(Some(&clock));
    let departures = Departures::default();
    let seen = departures.clone();
    pipeline
        .get("out")
        .connect("handoff", false, move |arguments| {
            let packet = Rtp::of(&arguments[1].get().unwrap());
            seen.lock()
                .unwrap()
                .push((packet, samples_at(clock.time(), 48000)));
            None
        });
    (pipeline, departures)
}

fn now() -> u32 {
    let time = std::time::UNIX_EPOCH.elapsed().unwrap();
    samples_at(time.try_into().unwrap(), 48000)
}

fn is_after(later: u32, earlier: u32) -> bool {
    later.wrapping_sub(earlier).cast_signed() >= 0
}

/// A WAV file of 600 ms, and its samples as L24.
fn wav_file(scratch: &Scratch) -> (String, Vec<u8>) {
    let samples: Vec<i32> = (0..2 * 48 * 600).map(|index| index << 8).collect();
    let input = scratch.write("input.raw", raw("S24LE", &samples));
    let path = scratch.path("input.wav");
    Pipeline::new(&format!(
        "filesrc location={input} ! rawaudioparse pcm-format=s24le sample-rate=48000 ! wavenc ! filesink location={path}"
    ))
    .run();
    (path, raw("S24BE", &samples))
}

#[test]
fn a_file_and_a_live_source_keep_to_the_clock_across_a_pause() {
    let scratch = Scratch::new();
    let (path, audio) = wav_file(&scratch);
    let file = format!("filesrc location={path} ! decodebin ! audioconvert");
    for source in [
        &file,
        "audiotestsrc is-live=true samplesperbuffer=48 num-buffers=600",
    ] {
        let (pipeline, departures) = on_the_real_clock(source);
        let no_preroll = Ok(gst::StateChangeSuccess::NoPreroll);
        assert_eq!(pipeline.0.set_state(gst::State::Paused), no_preroll);
        let start = now();
        pipeline.run_until(|| departures.lock().unwrap().len() > 20);
        assert_eq!(pipeline.0.set_state(gst::State::Paused), no_preroll);
        std::thread::sleep(std::time::Duration::from_millis(200));
        pipeline.run();

        let (packets, times): (Vec<Rtp>, Vec<u32>) =
            departures.lock().unwrap().iter().cloned().unzip();
        assert!(packets.len() >= 598 && sizes(&packets).iter().all(|size| *size == 288));
        assert!(source != file || payloads(&packets) == audio);
        assert!(is_after(packets[0].timestamp, start));
        for (packet, time) in packets.iter().zip(times) {
            assert!(
                is_after(time + 1, packet.timestamp.wrapping_add(48)),
                "left early"
            );
        }
        let jumps: Vec<(u32, bool)> = (packets.windows(2))
            .map(|pair| {
                (
                    pair[1].timestamp.wrapping_sub(pair[0].timestamp),
                    pair[1].marker,
                )
            })
            .filter(|step| *step != (48, false))
            .collect();
        // A live source may itself move its timestamps after the pause.
        match jumps[..] {
            [(9600.., true)] => {}
            [(9600.., true), (48.., true)] if source != file => {}
            _ => panic!("{source}: {jumps:?}"),
        }
    }
}

#[test]
fn a_file_starts_from_the_present_whatever_the_base_time_and_after_a_seek() {
    let scratch = Scratch::new();
    let (path, audio) = wav_file(&scratch);
    for has_own_base_time in [false, true] {
        let (pipeline, departures) =
            on_the_real_clock(&format!("filesrc location={path} ! wavparse"));
        if has_own_base_time {
            pipeline.0.set_start_time(ClockTime::NONE);
            pipeline.0.set_base_time(ClockTime::ZERO);
        }
        let start = now();
        pipeline.run_until(|| !departures.lock().unwrap().is_empty());
        let seek_time = now();
        pipeline
            .0
            .seek_simple(gst::SeekFlags::FLUSH, ms(500))
            .unwrap();
        pipeline.run();

        let packets: Vec<Rtp> = departures
            .lock()
            .unwrap()
            .iter()
            .map(|(packet, _)| packet.clone())
            .collect();
        let after_seek = &packets[packets.len() - 100..];
        assert!(payloads(after_seek) == audio[288 * 500..]);
        assert!(
            is_after(packets[0].timestamp, start) && is_after(after_seek[0].timestamp, seek_time)
        );
        assert!(is_after(now(), after_seek[99].timestamp));
    }
}

#[test]
fn a_sender_that_waits_to_play_can_be_flushed_and_stopped() {
    let (pipeline, departures) = on_the_real_clock("audiotestsrc name=source");
    let source = pipeline.get("source").static_pad("src").unwrap();
    let tap = Tap::on(&source);
    pipeline.0.set_state(gst::State::Paused).unwrap();
    wait_until(|| tap.count() == 1);
    pipeline
        .0
        .seek_simple(gst::SeekFlags::FLUSH, ms(100))
        .unwrap();
    wait_until(|| tap.count() == 2);
    pipeline.0.set_state(gst::State::Null).unwrap();
    assert!(departures.lock().unwrap().is_empty());
}

#[test]
fn an_rtsp_server_can_serve_a_file_on_the_clock() {
    init();
    let server = RtspServer::new();
    let url = server.launch(
        "audiotestsrc ! audio/x-raw,rate=48000,channels=2 ! rsrtpL24pay media-clock=direct",
    );
    let client = Pipeline::new(&format!(
        "rtspsrc location={url} protocols=tcp latency=50 ! rtpL24depay ! fakesink name=out"
    ));
    let audio = client.tap("out");
    client.run_until(|| audio.count() > 20);
    assert!(audio.buffers().iter().all(|buffer| buffer.size() == 288));
}

/// A clock with the properties by which `GstPtpClock` names its grandmaster.
mod ptp_stand_in {
    use std::sync::atomic::{AtomicU32, AtomicU64};

    use gst::glib;
    use gst::prelude::*;
    use gst::subclass::prelude::*;

    #[derive(Default, glib::Properties)]
    #[properties(wrapper_type = Clock)]
    pub struct Fields {
        #[property(get, set)]
        grandmaster_clock_id: AtomicU64,
        #[property(get, set)]
        domain: AtomicU32,
    }

    #[glib::object_subclass]
    impl ObjectSubclass for Fields {
        const NAME: &'static str = "PtpStandIn";
        type Type = Clock;
        type ParentType = gst::SystemClock;
    }

    #[glib::derived_properties]
    impl ObjectImpl for Fields {}
    impl GstObjectImpl for Fields {}
    impl ClockImpl for Fields {}
    impl SystemClockImpl for Fields {}

    glib::wrapper! {
        pub struct Clock(ObjectSubclass<Fields>) @extends gst::SystemClock, gst::Clock, gst::Object;
    }
}

#[test]
fn the_first_caps_name_the_grandmaster_and_later_ones_its_successor() {
    let pipeline = Pipeline::new(
        "audiotestsrc ! audio/x-raw,rate=48000 ! rtpL24pay media-clock=direct ! fakesink name=out",
    );
    let clock: ptp_stand_in::Clock = gst::glib::Object::new();
    clock.set_grandmaster_clock_id(0x39a7_94ff_fe07_cbd0);
    clock.set_domain(37);
    pipeline.0.use_clock(Some(&clock));
    let announced = Arc::new(Mutex::new(Vec::new()));
    let seen = announced.clone();
    let pad = pipeline.get("out").static_pad("sink").unwrap();
    pad.connect_caps_notify(move |pad| {
        let caps = pad.current_caps();
        let name = caps.map(|caps| {
            caps.structure(0)
                .unwrap()
                .get::<String>("a-ts-refclk")
                .unwrap()
        });
        seen.lock().unwrap().extend(name);
    });

    // The source has time to send its caps while there is no clock.
    pipeline.0.set_state(gst::State::Paused).unwrap();
    wait_until(|| {
        pad.peer()
            .unwrap()
            .parent_element()
            .unwrap()
            .static_pad("sink")
            .unwrap()
            .has_current_caps()
    });
    pipeline.run_until(|| announced.lock().unwrap().len() == 1);
    clock.set_grandmaster_clock_id(0x0011_22ff_fe33_4455);
    pipeline.run_until(|| announced.lock().unwrap().len() == 2);
    assert_eq!(
        *announced.lock().unwrap(),
        [
            "ptp=IEEE1588-2008:39-A7-94-FF-FE-07-CB-D0:37",
            "ptp=IEEE1588-2008:00-11-22-FF-FE-33-44-55:37"
        ]
    );
}
