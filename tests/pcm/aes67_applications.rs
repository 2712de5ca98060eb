//! `media-clock=direct` in a branch that a player or an application adds while the pipeline starts.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use crate::support::aes67::samples_at;
use crate::support::pcm::raw;
use crate::support::pipeline::{Pipeline, wait_until};
use crate::support::rtp::{Rtp, payloads};
use crate::support::*;

/// Each packet, and by how many samples the clock was past its RTP time when it left the sink.
type Departures = Arc<Mutex<Vec<(Rtp, i32)>>>;

const PLAYERS: [&str; 4] = [
    "playbin",
    "playbin3",
    "pad-added",
    "pad-added, with a queue",
];
/// Far more than a busy machine delays a packet, and less than any pause or seek here would.
const ON_TIME: std::ops::Range<i32> = 47..48 * 250;

/// A player of a WAV file of 1 s, and that file's samples as L24.
fn player(kind: &str, scratch: &Scratch) -> (Pipeline, Departures, Vec<u8>) {
    let samples: Vec<i32> = (0..2 * 48000).map(|index| index << 8).collect();
    let (input, path) = (
        scratch.write("raw", raw("S24LE", &samples)),
        scratch.path("input.wav"),
    );
    Pipeline::new(&format!(
        "filesrc location={input} ! rawaudioparse pcm-format=s24le sample-rate=48000 ! wavenc ! filesink location={path}"
    ))
    .run();

    let queue = if kind.ends_with("queue") {
        "! queue"
    } else {
        ""
    };
    let sender = format!(
        "audioconvert ! rsrtpL24pay media-clock=direct {queue} \
         ! fakesink name=out sync=true processing-deadline=0 signal-handoffs=true"
    );
    let sender = gst::parse::bin_from_description(&sender, true).unwrap();
    assert_served_by_us(&sender);
    let departures = Departures::default();
    let seen = departures.clone();
    let sink = sender.by_name("out").unwrap();
    sink.connect("handoff", false, move |arguments| {
        let packet = Rtp::of(&arguments[1].get().unwrap());
        let now = samples_at(gst::SystemClock::obtain().time(), 48000);
        let age = now.wrapping_sub(packet.timestamp).cast_signed();
        seen.lock().unwrap().push((packet, age));
        None
    });

    let pipeline = if kind.starts_with("playbin") {
        let pipeline = Pipeline::new(&format!("{kind} uri=file://{path}"));
        pipeline.0.set_property("audio-sink", sender);
        pipeline
    } else {
        let pipeline = Pipeline::new(&format!("filesrc location={path} ! decodebin name=decode"));
        pipeline
            .get("decode")
            .connect_pad_added(move |decode, pad| {
                let bin: gst::Bin = decode.parent().and_downcast().unwrap();
                bin.add(&sender).unwrap();
                sender.sync_state_with_parent().unwrap();
                pad.link(&sender.static_pad("sink").unwrap()).unwrap();
            });
        pipeline
    };
    (pipeline, departures, raw("S24BE", &samples))
}

fn settle(pipeline: &Pipeline, state: gst::State, kind: &str) {
    pipeline.0.set_state(state).unwrap();
    let (result, current, _) = pipeline.0.state(gst::ClockTime::from_seconds(20));
    assert_eq!(current, state, "{kind}: {result:?}");
}

#[test]
fn a_file_gives_all_its_packets_with_the_clocks_time() {
    for (kind, is_paused_first) in PLAYERS
        .into_iter()
        .flat_map(|kind| [(kind, false), (kind, true)])
    {
        let scratch = Scratch::new();
        let (pipeline, departures, audio) = player(kind, &scratch);
        if is_paused_first {
            settle(&pipeline, gst::State::Paused, kind);
            std::thread::sleep(ms(300).into());
        }
        pipeline.run();
        let (packets, ages): (Vec<Rtp>, Vec<i32>) =
            departures.lock().unwrap().iter().cloned().unzip();
        assert!(
            packets.len() == 1000 && payloads(&packets) == audio,
            "{kind} {is_paused_first}"
        );
        assert_eq!(
            rtp::ticks(&packets)[999],
            999 * 48,
            "{kind} {is_paused_first}"
        );
        let wrong = ages.iter().find(|age| !ON_TIME.contains(age));
        assert_eq!(wrong, None, "{kind} {is_paused_first}");
    }
}

#[test]
fn it_can_be_paused_and_sought_and_goes_on_with_the_clocks_time() {
    for (kind, seeks_in_pause) in PLAYERS
        .into_iter()
        .flat_map(|kind| [(kind, false), (kind, true)])
    {
        let scratch = Scratch::new();
        let (pipeline, departures, audio) = player(kind, &scratch);
        let count = || departures.lock().unwrap().len();
        let seek = || {
            let flags = gst::SeekFlags::FLUSH | gst::SeekFlags::ACCURATE;
            pipeline.0.seek_simple(flags, ms(800)).unwrap();
        };
        pipeline.run_until(|| count() > 300);
        settle(&pipeline, gst::State::Paused, kind);
        if seeks_in_pause {
            seek();
        }
        std::thread::sleep(ms(300).into());
        let before = count();
        pipeline.play();
        if !seeks_in_pause {
            wait_until(|| count() > before + 20);
            seek();
        }
        pipeline.run();

        let (packets, ages): (Vec<Rtp>, Vec<i32>) =
            departures.lock().unwrap().iter().cloned().unzip();
        let case = format!("{kind} {seeks_in_pause}");
        assert!(
            payloads(&packets[packets.len() - 200..]) == audio[288 * 800..],
            "{case}"
        );
        assert!(
            payloads(&packets[..before]) == audio[..288 * before],
            "{case}"
        );
        assert!(rtp::ticks(&packets).is_sorted(), "{case}");
        // What had passed the payloader when the pause came has the time from before it.
        let stale = (ages.iter().enumerate()).filter(|(_, age)| !ON_TIME.contains(age));
        let stale = Vec::from_iter(
            stale.filter(|(index, _)| !(before..packets.len() - 200).contains(index)),
        );
        assert_eq!(stale, [], "{case}");
        assert!(
            seeks_in_pause
                || ON_TIME.contains(&ages[packets.len() - 201])
                || kind.ends_with("queue"),
            "{case}"
        );
    }
}
