//! The recipes of docs/aes67-receiving.md, read from that page, put every sample in its place.

use gst::prelude::*;
use gst::{ClockTime, glib};

use crate::support::aes67::Run::{InPlace, Silent};
use crate::support::aes67::{Checker, Device, frames_now, send_in_time, wav_data};
use crate::support::pcm::rtp_caps;
use crate::support::pipeline::{Pipeline, wait_until};
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::*;

/// The first pipeline under `heading`, after some `changes` to its text.
fn recipe(heading: &str, scratch: &Scratch, changes: &[(&str, &str)]) -> Pipeline {
    init();
    let page = include_str!("../../docs/aes67-receiving.md").replace("\\\n", " ");
    let section = page.split_once(&format!("\n## {heading}\n")).unwrap().1;
    let line = section
        .lines()
        .find_map(|line| line.strip_prefix("gst-launch-1.0 "));
    let mut line = line
        .unwrap()
        .replace("location=", &format!("location={}", scratch.path("")));
    for (old, new) in changes {
        assert!(line.contains(old), "{old}");
        line = line.replace(old, new);
    }
    let words = glib::shell_parse_argv(line).unwrap();
    let words = words.iter().map(|word| word.to_str().unwrap());
    let words = Vec::from_iter(words.skip_while(|word| word.starts_with('-')));
    let parsed = gst::parse::launchv_full(&words, None, gst::ParseFlags::FATAL_ERRORS).unwrap();
    let pipeline = Pipeline(parsed.downcast().unwrap());
    assert_served_by_us(pipeline.0.upcast_ref());
    pipeline
}

/// Starts a recipe whose sources get free ports. Returns those, and the clock's time in 100 ms.
fn listen(heading: &str, scratch: &Scratch, changes: &[(&str, &str)]) -> (Pipeline, Vec<u16>, u64) {
    let pipeline = recipe(heading, scratch, changes);
    let mut sources = Vec::from_iter(
        pipeline
            .0
            .iterate_all_by_element_factory_name("udpsrc")
            .into_iter()
            .flatten(),
    );
    sources.sort_by_key(|source| source.property::<i32>("port"));
    let bind = |source: &gst::Element| {
        source.set_properties(&[("port", &0), ("buffer-size", &4_000_000)]);
        pipeline.port(&source.name()) as u16
    };
    let ports = sources.iter().map(bind).collect();
    wait_until(|| pipeline.play().0.clock().is_some());
    let start = frames_now(&pipeline.0.clock().unwrap()) + 4800;
    (pipeline, ports, start)
}

fn depayloaders(pipeline: &Pipeline) -> Vec<gst::Element> {
    pipeline
        .0
        .iterate_all_by_element_factory_name("rsrtpL24depay")
        .into_iter()
        .flatten()
        .collect()
}

/// Sends `packets`, and ends the pipeline once its depayloaders have them all.
fn feed(pipeline: &Pipeline, packets: Vec<(u64, u16, Rtp)>) {
    let count = packets.len() as u64;
    send_in_time(&pipeline.0.clock().unwrap(), packets);
    let received = |depay: &gst::Element| counter(depay, "received-packets");
    pipeline.run_until(|| depayloaders(pipeline).iter().map(received).sum::<u64>() == count);
    pipeline.0.send_event(gst::event::Eos::new());
    pipeline.run();
}

/// The packets of `device` for some `times`, each due `delay` frames after its end.
fn packets(
    mut device: Device,
    times: std::ops::Range<u64>,
    port: u16,
    delay: u64,
) -> Vec<(u64, u16, Rtp)> {
    let frames = device.frames;
    (times.step_by(frames as usize))
        .map(|time| (time + frames + delay, port, device.packet(time)))
        .collect()
}

#[test]
fn several_streams_keep_their_tracks_and_their_time_whichever_starts_late() {
    for late in [0, 1] {
        let scratch = Scratch::new();
        // A busy machine must not make a packet miss the mixer.
        let patient = [("latency=200000000", "latency=5000000000")];
        let (pipeline, ports, start) = listen("Several streams in one file", &scratch, &patient);
        let mut sent = Vec::new();
        for (index, (frames, offset)) in [(48, 0), (192, 1000)].into_iter().enumerate() {
            let device = Device {
                offset,
                channels: 2 * index..2 * index + 2,
                ..Device::stereo(frames)
            };
            let first = if index == late { start + 14_400 } else { start };
            sent.extend(packets(device, first..start + 28_800, ports[index], 50));
        }
        feed(&pipeline, sent);

        let file = scratch.read("desk.wav");
        for index in [0, 1] {
            let pair = wav_data(&file)
                .chunks(12)
                .flat_map(|frame| &frame[6 * index..][..6]);
            let mut checker = Checker::new(start, 2 * index..2 * index + 2);
            let expected: &[_] = if index == late {
                &[Silent(14_400), InPlace(14_400)]
            } else {
                &[InPlace(28_800)]
            };
            assert_eq!(
                checker.add(&Vec::from_iter(pair.copied())),
                expected,
                "{late} {index}"
            );
        }
    }
}

#[test]
fn the_loggers_files_have_one_length_through_losses_a_restart_and_an_hours_outage() {
    // The rate is low and arrival is simulated, so that this takes seconds.
    const RATE: u64 = 1000;
    let scratch = Scratch::new();
    let source = (
        "udpsrc address=127.0.0.1 port=5004",
        "appsrc name=in is-live=true format=time max-bytes=0",
    );
    let pipeline = recipe("A logger", &scratch, &[source, ("48000", "1000")]);
    pipeline.0.set_start_time(ClockTime::NONE);
    pipeline.0.set_base_time(ClockTime::ZERO);
    let warnings = pipeline.watch_warnings();
    let (source, mut device) = (pipeline.play().get("in"), Device::stereo(230));
    let start = 1_800_000_000 * RATE + 123;
    let mut time = start;
    let mut expected = Vec::new();
    for (count, missing, restarts) in [
        (3000, 230, false),
        (100, 7777, true),
        (100, 3600 * RATE, false),
        (3000, 0, false),
    ] {
        for _ in 0..count {
            let packet = device.packet(time);
            time += 230;
            let buffer = Rtp {
                pts: Some(ms(time + 2)),
                ..packet
            }
            .buffer();
            let _: gst::FlowReturn = source.emit_by_name("push-buffer", &[&buffer]);
        }
        time += missing;
        device.seq += (missing / 230) as u16;
        device.ssrc += u32::from(restarts);
        expected.extend([InPlace(230 * count), Silent(missing)]);
    }
    expected.pop();
    let _: gst::FlowReturn = source.emit_by_name("end-of-stream", &[]);
    pipeline.run();

    let mut checker = Checker::new(start, 0..2);
    for index in 0..(time - start).div_ceil(600 * RATE) {
        assert_eq!(checker.time, start + index * 600 * RATE);
        checker.add(wav_data(&scratch.read(&format!("log{index:05}.wav"))));
    }
    assert_eq!(checker.runs, expected);
    assert_eq!(warnings.try_iter().next(), None);
}

/// Two legs of 125 µs packets, 20 ms apart, each of which loses packets that the other has.
fn legs(start: u64, count: u64, ports: [u16; 2]) -> Vec<(u64, u16, Rtp)> {
    let leg = |index: usize| {
        let all = packets(
            Device::stereo(6),
            start..start + 6 * count,
            ports[index],
            960 * index as u64,
        );
        all.into_iter()
            .filter(move |(.., packet)| usize::from(packet.seq) % 50 != 20 + index)
    };
    let mut both = Vec::from_iter(leg(0).chain(leg(1)));
    both.sort_by_key(|(time, ..)| *time);
    both
}

#[test]
fn two_legs_make_one_whole_stream_and_a_dead_leg_is_reported() {
    let scratch = Scratch::new();
    // Two threads receive the legs, and a busy machine may hold either up.
    let changes = [
        ("reorder-time=50000000", "reorder-time=2000000000"),
        ("timeout=1000000000", "timeout=100000000"),
    ];
    let (pipeline, ports, start) = listen("Two legs of ST 2022-7", &scratch, &changes);
    let (bus, (sender, dead_legs)) = (pipeline.0.bus().unwrap(), std::sync::mpsc::channel());
    let warnings = pipeline.watch_warnings();
    bus.connect_sync_message(Some("element"), move |_, message| {
        if message.has_name("GstUDPSrcTimeout") {
            let _ = sender.send(message.src().unwrap().name());
        }
    });
    let mut sent = legs(start, 2000, [ports[0], ports[1]]);
    // From here on the red leg is dead.
    let blue = Device {
        seq: 2000,
        ..Device::stereo(48)
    };
    sent.extend(packets(blue, start + 12_000..start + 36_000, ports[1], 960));
    feed(&pipeline, sent);
    let mut checker = Checker::new(start, 0..2);
    assert_eq!(
        checker.add(wav_data(&scratch.read("merged.wav"))),
        [InPlace(36_000)]
    );
    assert!(dead_legs.try_iter().filter(|leg| leg == "red").count() >= 2);
    assert_eq!(warnings.try_iter().next(), None);
}

#[test]
fn the_recipes_reorder_time_covers_20_ms_between_the_legs_and_without_it_a_warning_names_the_cure()
{
    let recipe = recipe("Two legs of ST 2022-7", &Scratch::new(), &[]);
    let documented: i64 = depayloaders(&recipe)[0].property("reorder-time");
    for (clock, reorder_time) in [("direct", documented), ("direct", 0), ("sender", 0)] {
        let chain =
            format!("rtpL24depay media-clock={clock} fill-gaps=true reorder-time={reorder_time}");
        let rig = Rig::between(
            &chain,
            &rtp_caps("L24", 48000, 2),
            "audio/x-raw,format=S24LE",
        );
        rig.element.set_base_time(ClockTime::ZERO);
        for (time, _, packet) in legs(4800, 8000, [0, 0]) {
            rig.receive([&Rtp {
                pts: Some(ClockTime::SECOND * time / 48000),
                ..packet
            }]);
        }
        let mut checker = Checker::new(4800, 0..2);
        let runs = checker.add(&rig.eos().bytes());
        if reorder_time > 0 {
            assert_eq!(runs, [InPlace(48_000)]);
            rig.assert_quiet();
        } else {
            // What the faster leg lost is silence, and nothing is out of place.
            assert_eq!(
                runs[1..runs.len() - 2],
                [Silent(6), InPlace(294)].repeat(159),
                "{clock}"
            );
            rig.assert_one_warning("reorder-time");
        }
    }
}

#[test]
fn the_monitor_plays_its_two_channels_with_2_ms_of_latency() {
    let sink = "fakesink name=out sync=true processing-deadline=0";
    let (pipeline, ports, start) = listen(
        "A monitor",
        &Scratch::new(),
        &[
            ("autoaudiosink", sink),
            ("audio/x-raw,", "audio/x-raw,format=S24LE,"),
        ],
    );
    let (played, warnings) = (pipeline.tap("out"), pipeline.watch_warnings());
    let device = Device {
        channels: 0..8,
        ..Device::stereo(48)
    };
    feed(
        &pipeline,
        packets(device, start..start + 14_400, ports[0], 0),
    );
    assert_eq!(
        Checker::new(start, 2..4).add(&played.bytes()),
        [InPlace(14_400)]
    );
    let mut query = gst::query::Latency::new();
    assert!(pipeline.0.query(&mut query));
    assert_eq!(query.result().1, ms(2));
    assert_eq!(warnings.try_iter().next(), None);
}
