//! A sender says, once, when it is about to do what its user cannot have meant.

use gst::prelude::*;

use crate::support::pcm::*;
use crate::support::rig::Rig;
use crate::support::*;

/// Sends a little, and has the payloader negotiate again in between.
fn exercised(rig: Rig) -> Rig {
    for index in 0..3 {
        rig.send(&[0; 1152], ms(index));
        rig.sink.push_event(gst::event::Reconfigure::new());
    }
    rig
}

#[test]
fn a_packet_time_in_milliseconds_is_told_its_unit() {
    for format in &formats::all()[1..] {
        for (name, value) in [("max-ptime", 1), ("max-ptime", 20), ("min-ptime", 4)] {
            let rig = format.payloader(&format!("{name}={value}"));
            format.feed(&rig).assert_one_warning("nanoseconds");
            rig.assert_one_warning(&format!("{name}={value}000000"));
        }
        format
            .feed(&format.payloader("max-ptime=125000"))
            .assert_quiet();
    }
    let video = &formats::all()[0];
    video.feed(&video.payloader("max-ptime=1")).assert_quiet();
}

#[test]
fn tracks_that_move_for_an_order_that_nobody_named_are_named() {
    let input =
        |mask: u64| raw_caps("S24BE", 48000, 8) + &format!(",channel-mask=(bitmask){mask:#x}");
    for properties in ["", "media-clock=direct"] {
        let rig = exercised(Rig::new(&format!("rtpL24pay {properties}"), &input(0xc3f)));
        rig.assert_one_warning("tracks 5, 6, 7 and 8 leave in the places 7, 8, 5 and 6");
        rig.assert_one_warning("channel-order=SMPTE2110.(U08)");
    }
    let cured = Rig::new("rtpL24pay channel-order=\"SMPTE2110.(U08)\"", &input(0xc3f));
    let frame = raw("S24BE", &small(1..=8));
    assert_eq!(cured.send(&frame, ms(0)).packets()[0].payload, frame);

    let peer = "application/x-rtp,channel-order=\"SMPTE2110.(71)\"";
    for rig in [
        cured,
        Rig::new("rtpL24pay channel-order=\"SMPTE2110.(71)\"", &input(0xc3f)),
        Rig::between("rtpL24pay", &input(0xc3f), peer),
        Rig::new("rtpL24pay", &input(0)),
        Rig::new("rtpL24pay", &input(0xff)),
    ] {
        exercised(rig).assert_quiet();
    }
}

#[test]
fn a_media_clock_that_the_stream_will_not_have_is_warned_of() {
    let direct = "media-clock=direct";
    for (properties, field, warning) in [
        ("", "a-mediaclk=\"direct=0\"", Some(direct)),
        ("", "ssrc-7-mediaclk=\"direct=0\"", Some(direct)),
        (
            direct,
            "a-mediaclk=\"direct=0 rate=1000/1001\"",
            Some("rate=1000/1001"),
        ),
        (direct, "a-mediaclk=\"direct=0 rate=1/1\"", None),
        ("", "a-mediaclk=sender", None),
        ("timestamp-offset=0", "a-mediaclk=\"direct=0\"", None),
    ] {
        let rig = exercised(Rig::between(
            &format!("rtpL24pay {properties}"),
            &raw_caps("S24BE", 48000, 2),
            &format!("application/x-rtp,{field}"),
        ));
        match warning {
            Some(words) => rig.assert_one_warning(words),
            None => rig.assert_quiet(),
        }
    }
}

#[test]
fn a_promise_of_ptp_on_a_clock_that_cannot_keep_it_is_warned_of() {
    use gst::ClockType::{Monotonic, Realtime, Tai};
    const PTP: &str = "ptp=IEEE1588-2008:traceable";
    let (direct, named) = ("media-clock=direct", format!("ts-refclk={PTP}"));
    let peer = format!("application/x-rtp,a-ts-refclk=\"{PTP}\"");
    for (properties, receiver, clock_type, warns) in [
        (format!("{direct} {named}"), "ANY", Monotonic, true),
        (direct.to_owned(), &peer, Monotonic, true),
        (format!("{direct} {named}"), "ANY", Tai, false),
        (format!("{direct} {named}"), "ANY", Realtime, false),
        (
            format!("{direct} ts-refclk=localmac=CA-FE-01-02-03-04"),
            "ANY",
            Monotonic,
            false,
        ),
        (direct.to_owned(), "ANY", Monotonic, false),
        (named.clone(), "ANY", Monotonic, false),
    ] {
        let rig = Rig::unstarted(&format!("rtpL24pay {properties}"), receiver);
        let clock: gst::SystemClock = gst::glib::Object::builder()
            .property("clock-type", clock_type)
            .build();
        rig.element.set_clock(Some(&clock)).unwrap();
        let rig = exercised(rig.started(&raw_caps("S24BE", 48000, 2)));
        if warns {
            rig.assert_one_warning("clockselect");
        } else {
            rig.assert_quiet();
        }
    }
}
