//! Stalls and holds over a real socket, into a file and into a sink that plays.

use std::time::Instant;

use gst::prelude::*;

use crate::support::call::{Audio, Call, SPEECH, Slot, media, runs};
use crate::support::pipeline::{Pipeline, Tap, wait_until};
use crate::support::rig::{Item, Rig};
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
            &format!("{front} {} ! filesink", SPEECH.recorder()),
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

/// Sends `call` at its times into `chain`, and returns what went into its element `out`.
fn relay(call: &Call, chain: &str) -> Vec<gst::Buffer> {
    let pipeline = Pipeline::new(&format!(
        "{SOCKET} ! {} ! {} ! {chain}",
        call.audio.caps(),
        call.audio.depayloader()
    ));
    let output = pipeline.tap("out");
    send(call, &pipeline);
    output.buffers()
}

#[test]
fn a_hold_is_in_its_place_in_a_muxer_and_a_relay() {
    let scratch = Scratch::new();
    let call = Call::new(L24).talk(50).hold(75).talk(50).clone();
    let muxer = format!(
        "audioconvert name=out ! matroskamux ! filesink location={}",
        scratch.path("file")
    );
    side_by_side([&muxer[..], "rtpL24pay ! fakesink name=out"], |chain| {
        let buffers = relay(&call, chain);
        if chain == muxer {
            let is_speech = |buffer: &gst::Buffer| bytes(buffer).iter().any(|byte| *byte != 0);
            assert!(
                buffers[..50]
                    .iter()
                    .chain(&buffers[buffers.len() - 50..])
                    .all(is_speech)
            );
            assert!((170..180).contains(&buffers.len()));
        } else {
            let ticks = rtp::ticks(&Vec::from_iter(buffers.iter().map(rtp::Rtp::of)));
            assert!(
                ticks.len() == 100 && ticks.is_sorted() && ticks[50] > 120 * 320,
                "{ticks:?}"
            );
        }
    });
}

#[test]
fn a_sink_that_takes_its_time_over_silence_causes_no_more_of_it() {
    let call = Call::new(L24).talk(40).hold(30).talk(120).clone();
    let buffers = relay(&call, "identity sleep-time=19000 ! fakesink name=out");
    assert!((188..194).contains(&buffers.len()), "{}", buffers.len());
}

/// A depayloader for which every packet is already due, as in playback.
fn playing(chain: &str, audio: Audio) -> Rig {
    let rig = Rig::new(chain, &audio.caps());
    let now = rig.element.clock().unwrap().time();
    rig.element.set_base_time(now - ms(60_000));
    rig
}

#[test]
fn playback_goes_on_after_a_hold_and_the_length_is_put_right_afterwards() {
    for (audio, decoder) in [
        (SPEECH, ""),
        (SPEECH, "! g192enc"),
        (SPEECH, "! g7291coredec"),
        (L24, ""),
    ] {
        let rig = playing(&format!("{} {decoder}", audio.depayloader()), audio);
        let mut call = Call::new(audio);
        call.talk(50).hold(100).talk(50).hold(20).talk(5);
        let mut length = ms(0);
        for packet in &call.packets {
            let spans = Vec::from_iter(rig.receive([packet]).items().iter().filter_map(Item::span));
            length += spans.iter().map(|span| span.1 - span.0).sum();
            // Each packet goes out at once, and no sink has to wait for what was added.
            let (due, last) = (
                packet.pts.unwrap(),
                spans.iter().map(|span| span.0).max().unwrap(),
            );
            assert!(
                last >= due && (last <= due + ms(20) || decoder == "! g192enc"),
                "{audio:?} {decoder} {due} {last}"
            );
        }
        length += rig
            .eos()
            .items()
            .iter()
            .filter_map(Item::span)
            .map(|span| span.1 - span.0)
            .sum();
        assert_eq!(length, ms(20 * 225), "{audio:?} {decoder}");
    }
}

#[test]
fn playback_passes_to_a_new_source_at_once() {
    let rig = playing("rtpg7291depay", SPEECH);
    for packet in &Call::new(SPEECH).talk(5).restart().talk(5).packets {
        assert_eq!(rig.receive([packet]).buffers().len(), 1);
    }
}
