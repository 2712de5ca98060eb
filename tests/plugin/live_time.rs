//! Stalls and holds over a real socket, into a file and into a sink that plays.

use std::time::Instant;

use gst::prelude::*;

use crate::support::call::{Audio, Call, SPEECH, Slot, media, runs};
use crate::support::pipeline::{Pipeline, Tap, wait_until};
use crate::support::rig::{Item, Rig};
use crate::support::*;

const L24: Audio = Audio("L24");

/// Sends `call` at its times into `chain`, which ends in a `filesink`, and returns the file.
fn record(call: &Call, chain: &str) -> (Vec<Slot>, Vec<String>) {
    let scratch = Scratch::new();
    let pipeline = Pipeline::new(&format!(
        "udpsrc name=in address=127.0.0.1 port=0 buffer-size=1000000 ! {} ! {chain} location={}",
        call.audio.caps(),
        scratch.path("file")
    ));
    let (port, warnings) = (pipeline.port("in") as u16, pipeline.watch_warnings());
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
    drop(pipeline);
    (
        call.audio.slots(&scratch.read("file")),
        warnings.try_iter().collect(),
    )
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
