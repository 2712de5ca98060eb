//! Delay spikes and sender pauses in live streams, over a real socket and under a test clock.

use std::time::Instant;

use gst::prelude::*;

use crate::support::call::{Audio, Call, SPEECH, Slot, media, runs};
use crate::support::pipeline::{Pipeline, Tap, wait_until};
use crate::support::rig::{Item, Rig};
use crate::support::rtp::Rtp;
use crate::support::test_clock::TestClock;
use crate::support::*;

const L24: Audio = Audio("L24");
const SOCKET: &str = "udpsrc name=in address=127.0.0.1 port=0 buffer-size=1000000";

/// Sends `call` at its times into `chain`, which ends in a `filesink`, and returns the file.
fn record(call: &Call, chain: &str) -> (Vec<Slot>, Vec<String>) {
    let scratch = Scratch::new();
    let (caps, path) = (call.audio.caps(), scratch.path("file"));
    let pipeline = Pipeline::new(&format!("{SOCKET} ! {caps} ! {chain} location={path}"));
    let warnings = pipeline.watch_warnings();
    send(call, &pipeline);
    drop(pipeline);
    (
        call.audio.slots(&scratch.read("file")),
        warnings.try_iter().collect(),
    )
}

fn send(call: &Call, pipeline: &Pipeline) {
    let port = pipeline.port("in") as u16;
    let received = Tap::on(&pipeline.get("in").static_pad("src").unwrap());
    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    pipeline.play();
    let start = Instant::now();
    for packet in &call.packets {
        std::thread::sleep(
            std::time::Duration::from(packet.pts.unwrap()).saturating_sub(start.elapsed()),
        );
        socket
            .send_to(&packet.bytes(), ("127.0.0.1", port))
            .unwrap();
    }
    wait_until(|| received.count() == call.packets.len());
    pipeline.0.send_event(gst::event::Eos::new());
    pipeline.run();
}

/// Runs `check` on each case in a thread of its own, since they mostly sleep.
fn side_by_side<T: Send>(cases: impl IntoIterator<Item = T>, check: impl Fn(T) + Sync) {
    init();
    std::thread::scope(|scope| {
        for case in cases {
            scope.spawn(|| check(case));
        }
    });
}

#[test]
fn a_stall_adds_no_frame_behind_a_jitter_buffer_or_without_one() {
    let fronts = [
        "rtpjitterbuffer !",
        "rtpjitterbuffer do-lost=true latency=50 !",
        "",
    ];
    let cases = [SPEECH, L24].into_iter().flat_map(|audio| {
        fronts
            .into_iter()
            .flat_map(move |front| [1000, 4, 2].map(|speed| (audio, front, speed)))
    });
    side_by_side(cases, |(audio, front, speed)| {
        let mut call = Call::new(audio);
        call.talk(70)
            .pause(25)
            .talk(155)
            .stall(ms(1000), ms(1500), speed);
        let (slots, warnings) = record(&call, &format!("{front} {} ! filesink", audio.recorder()));
        assert_eq!(
            runs(&slots),
            runs(&call.expected),
            "{audio:?} {front} {speed}"
        );
        assert_eq!(warnings, [""; 0]);
    });
}

#[test]
fn short_holds_are_in_their_places_in_a_live_recording() {
    side_by_side(["rtpjitterbuffer !", ""], |front| {
        let mut call = Call::new(SPEECH);
        for _ in 0..4 {
            call.talk(40).hold(20);
        }
        let (slots, _) = record(
            call.talk(40),
            &format!(
                "{front} {} ! filesink",
                SPEECH
                    .recorder()
                    .replace("name=depay", "pause-wait=2000000000")
            ),
        );
        let (found, expected) = (runs(&slots), runs(&call.expected));
        assert!(
            media(&slots) == call.media() && slots.len().abs_diff(280) <= 3,
            "{front} {found:?}"
        );
        assert!(
            found.iter().step_by(2).eq(expected.iter().step_by(2)),
            "{front} {found:?}"
        );
    });
}

#[test]
fn packets_that_a_jitter_buffer_keeps_back_after_losses_are_no_hold() {
    side_by_side([200, 1000], |latency| {
        let mut call = Call::new(SPEECH);
        call.talk(50);
        for _ in 0..25 {
            call.lose(1).talk(3);
        }
        let chain = format!(
            "rtpjitterbuffer latency={latency} ! {} ! filesink",
            SPEECH.recorder()
        );
        assert_eq!(runs(&record(call.talk(75), &chain).0), runs(&call.expected));
    });
}

#[test]
fn a_loss_within_the_backlog_behind_a_jitter_buffer_adds_nothing() {
    side_by_side([1, 45], |first_lost| {
        let mut call = Call::new(SPEECH);
        call.talk(50 + first_lost)
            .lose(10)
            .talk(160)
            .stall(ms(1000), ms(2000), 3);
        let (slots, _) = record(
            &call,
            &format!("rtpjitterbuffer ! {} ! filesink", SPEECH.recorder()),
        );
        assert_eq!(runs(&slots), runs(&call.expected), "{first_lost}");
    });
}

#[test]
fn a_slow_sender_is_not_chopped_where_a_jitter_buffer_moves_its_times() {
    let mut call = Call::new(SPEECH);
    for packet in &mut call.talk(100).packets {
        packet.pts = packet.pts.map(|pts| pts * 3 / 2);
    }
    let chain = format!("rtpjitterbuffer ! {} ! filesink", SPEECH.recorder());
    assert_eq!(runs(&record(&call, &chain).0), runs(&call.expected));
}

/// `decodebin` makes `udpsrc` negotiate again, which takes until the sink has played the first packet.
/// The jitter buffer then moves all later timestamps.
#[test]
fn a_source_that_waits_for_the_sink_at_the_start_has_not_paused() {
    let call = Call::new(SPEECH).talk(100).clone();
    side_by_side(["", "queue !"], |queue| {
        let pipeline = Pipeline::new(&format!(
            "{SOCKET} ! {} ! rtpjitterbuffer ! decodebin ! {queue} fakesink name=out sync=true",
            SPEECH.caps()
        ));
        let output = pipeline.tap("out");
        send(&call, &pipeline);
        assert!(pipeline.has_factory("g7291coredec"));
        assert_eq!(output.size(), 100 * 320, "{queue}");
    });
}

#[test]
fn a_mixer_gets_all_that_follows_a_pause() {
    let call = Call::new(L24).talk(50).hold(15).talk(100).clone();
    let rig = Rig::new(&L24.depayloader(), &L24.caps());
    let clock = TestClock::of(&rig);
    let mut buffers = Vec::new();
    for packet in &call.packets {
        clock.receive(&rig, [packet]);
        for buffer in rig.buffers() {
            // A live mixer with `latency=500000000` would drop what is later than that.
            assert!(clock.time() < buffer.pts().unwrap() + ms(500));
            buffers.push(buffer);
        }
    }

    // Nothing can wait on the test clock, so the mixer gets the buffers afterwards.
    let mixer = Pipeline::new(
        "appsrc name=in format=time max-bytes=0 ! audioconvert dithering=none ! audio/x-raw,format=S16LE \
         ! audiomixer ! audio/x-raw,format=S16LE,rate=16000,channels=1 ! fakesink name=out",
    );
    let (source, output) = (mixer.get("in"), mixer.tap("out"));
    source.set_property("caps", rig.sink.current_caps());
    mixer.play();
    for buffer in buffers {
        let _: gst::FlowReturn = source.emit_by_name("push-buffer", &[&buffer]);
    }
    let _: gst::FlowReturn = source.emit_by_name("end-of-stream", &[]);
    mixer.run();
    let heard = output
        .bytes()
        .into_iter()
        .step_by(2)
        .filter(|sample| *sample != 0)
        .count();
    assert_eq!(heard, 150 * 320);
}

/// The milliseconds of each run of media and of silence or gaps that has come out.
fn layout(rig: &Rig) -> Vec<u64> {
    let mut last_start = ms(0);
    let parts = Vec::from_iter(rig.eos().items().iter().filter_map(|item| {
        let (start, end) = item.span()?;
        assert!(start >= std::mem::replace(&mut last_start, start));
        let is_media =
            matches!(item, Item::Buffer(buffer) if bytes(buffer).iter().any(|byte| *byte != 0));
        Some((is_media, end - start))
    }));
    let length = |run: &[(bool, gst::ClockTime)]| {
        run.iter()
            .map(|part| part.1)
            .sum::<gst::ClockTime>()
            .mseconds()
    };
    parts.chunk_by(|a, b| a.0 == b.0).map(length).collect()
}

#[test]
fn a_pause_is_in_its_place_however_long_downstream_takes() {
    // Downstream takes no time, nearly the time of its audio, or all of it and once stops for 0.6 s.
    for (audio, (percent, stop)) in [SPEECH, L24]
        .into_iter()
        .flat_map(|audio| [(0, 0), (95, 0), (100, 600)].map(|sink| (audio, sink)))
    {
        for (pause, expected) in [(0, &[4200][..]), (100, &[1200, 2000, 3000])] {
            let rig = Rig::new(&audio.depayloader(), &audio.caps());
            let clock = TestClock::of(&rig);
            let (device, count) = (clock.clone(), std::sync::atomic::AtomicU32::new(0));
            rig.sink
                .add_probe(gst::PadProbeType::BUFFER, move |_, info| {
                    let is_stop = count.fetch_add(1, std::sync::atomic::Ordering::Relaxed) == 40;
                    let duration = info.buffer().unwrap().duration().unwrap();
                    device.advance_to(
                        device.time()
                            + duration * percent / 100
                            + ms(if is_stop { stop } else { 0 }),
                    );
                    gst::PadProbeReturn::Ok
                });
            clock.receive(
                &rig,
                &Call::new(audio).talk(60).hold(pause).talk(150).packets,
            );
            assert_eq!(layout(&rig), expected, "{audio:?} {percent}");
            assert_eq!(rig.counter("inferred-pauses"), u64::from(pause > 0));
        }
    }
}

#[test]
fn after_a_pause_packets_wait_for_60_ms_or_for_the_time_that_is_reported() {
    for (properties, latency, waiting) in [
        ("", 0, 3),
        ("pause-wait=0", 0, 0),
        ("reorder-time=100000000", 100, 5),
        ("reorder-time=20000000 pause-wait=2000000000", 2000, 100),
    ] {
        // Also within a pipeline's first half second.
        for talk in [8, 60] {
            let rig = Rig::new(&format!("rtpg7291depay {properties}"), &SPEECH.caps());
            let (clock, call) = (
                TestClock::of(&rig),
                Call::new(SPEECH).talk(talk).hold(15).talk(120).clone(),
            );
            clock.receive(&rig, &call.packets[..talk + waiting]);
            assert_eq!(
                (rig.buffers().len(), rig.latency()),
                (talk, ms(latency)),
                "{properties}"
            );
            clock.receive(&rig, [&call.packets[talk + waiting]]);
            assert_eq!(rig.buffers().len(), waiting + 1, "{properties}");
        }
    }
}

#[test]
fn nothing_waits_where_a_pause_would_add_nothing() {
    let rig = Rig::new("rtpL24depay", &L24.caps());
    let clock = TestClock::of(&rig);
    for packet in &Call::new(L24).talk(50).hold(100).talk(50).packets {
        clock.receive(&rig, [packet]);
        assert!(
            rig.buffers()
                .iter()
                .map(|buffer| buffer.pts())
                .eq([packet.pts])
        );
    }
}

#[test]
fn a_live_source_that_sets_only_a_dts_is_no_capture() {
    let rig = Rig::new(&L24.depayloader(), &L24.caps());
    let clock = TestClock::of(&rig);
    for packet in &Call::new(L24).talk(50).lose(1).talk(50).packets {
        clock.advance_to(packet.pts.unwrap());
        let mut buffer = buffer(&packet.bytes(), None);
        buffer.make_mut().set_dts(packet.pts);
        assert_eq!(rig.push(buffer).buffers().last().unwrap().pts(), packet.pts);
    }
}

#[test]
fn the_frames_of_a_late_packet_are_not_overtaken() {
    let rig = Rig::new("rtpg7291depay", &SPEECH.caps());
    let packet = |index: u32| Rtp {
        pts: Some(ms(40 * u64::from(index) + if index == 35 { 30 } else { 0 })),
        ..Rtp::new(
            index as u16,
            640 * index,
            16000,
            &[&[0xf0][..], &[1; 40]].concat(),
        )
    };
    TestClock::of(&rig).receive(&rig, &Vec::from_iter((0..40).map(packet)));
    let times = Vec::from_iter(
        rig.buffers()
            .iter()
            .map(|buffer| buffer.pts().unwrap().mseconds()),
    );
    assert_eq!(times[70..75], [1430, 1450, 1450, 1470, 1480]);
}

#[test]
fn playback_passes_to_a_new_source_at_once() {
    let rig = Rig::new("rtpg7291depay", &SPEECH.caps());
    let clock = TestClock::of(&rig);
    for packet in &Call::new(SPEECH).talk(50).restart().talk(5).packets {
        clock.receive(&rig, [packet]);
        assert_eq!(rig.buffers().len(), 1);
    }
}

#[test]
fn a_pause_is_in_its_place_in_a_muxer_and_a_relay() {
    for chain in [
        "audioconvert name=out ! matroskamux",
        "identity name=out ! rtpL24pay",
    ] {
        let rig = Rig::new(&format!("{} ! {chain}", L24.depayloader()), &L24.caps());
        let output = Tap::on(
            &rig.pipeline
                .by_name("out")
                .unwrap()
                .static_pad("sink")
                .unwrap(),
        );
        TestClock::of(&rig).receive(&rig, &Call::new(L24).talk(50).hold(75).talk(50).packets);
        let summary = |buffer: &gst::Buffer| {
            (
                buffer.pts().unwrap(),
                bytes(buffer).iter().any(|byte| *byte != 0),
            )
        };
        let expected = (0..175).map(|index| (ms(20 * index), !(50..125).contains(&index)));
        assert!(output.buffers().iter().map(summary).eq(expected), "{chain}");
    }
}
