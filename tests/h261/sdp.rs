//! The receiver's CIF and QCIF steer the encoder (RFC 4587, section 6).

use crate::support::h261::*;
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::rtp::{caps_of_sdp, sdp_of_caps};
use crate::support::*;
use gst::prelude::*;

/// The width and the frame rate that an encoder ends up with.
fn encoded(properties: &str, receiver: &str) -> (i32, gst::Fraction) {
    let pipeline = Pipeline::new(&format!(
        "videotestsrc num-buffers=2 ! avenc_h261 ! rtph261pay name=pay {properties} ! capsfilter name=receiver ! fakesink"
    ));
    pipeline
        .get("receiver")
        .set_property("caps", caps(receiver));
    pipeline.run();
    let caps = pipeline
        .get("pay")
        .static_pad("sink")
        .unwrap()
        .current_caps()
        .unwrap();
    let fields = caps.structure(0).unwrap();
    (
        fields.get("width").unwrap(),
        fields.get("framerate").unwrap(),
    )
}

fn sdp(fmtp: &str) -> String {
    caps_of_sdp(&format!(
        "m=video 49170 RTP/AVP 31\na=rtpmap:31 H261/90000\na=fmtp:31 {fmtp}"
    ))
}

#[test]
fn the_encoder_makes_the_size_and_rate_that_the_receiver_prefers() {
    let cases = [
        ("CIF=2;QCIF=1;D=1", 352, 2),
        ("QCIF=2;CIF=1", 176, 2),
        ("CIF=1;QCIF=1;D", 352, 1),
        ("cif=1;qcif=1;maxbr=10880", 352, 1),
        ("CIF=1 QCIF=1", 352, 1),
        ("QCIF=3 CIF=4", 176, 3),
        ("CIF=0;QCIF=4", 176, 4),
    ];
    for (fmtp, width, interval) in cases {
        assert_eq!(
            encoded("", &sdp(fmtp)),
            (width, (30, interval).into()),
            "{fmtp}"
        );
    }
    for typed in [
        "qcif=2",
        "QCIF=2",
        "qcif=(uint)2",
        "qcif=2.0",
        "qcif=(string)2",
    ] {
        assert_eq!(
            encoded("", &format!("application/x-rtp,{typed}")),
            (176, 15.into()),
            "{typed}"
        );
    }
}

/// The width and the frame rate that are sent from a source of `video`,
/// to a peer that `receiver` describes as the downstream caps, and then as `remote-caps`.
fn converted(video: &str, converters: &str, receiver: &str) -> [(i32, gst::Fraction); 2] {
    [("receiver", "caps"), ("pay", "remote-caps")].map(|(element, property)| {
        let pipeline = Pipeline::new(&format!(
            "videotestsrc num-buffers=4 ! video/x-raw,{video} ! {converters} ! avenc_h261 \
             ! rtph261pay name=pay ! capsfilter name=receiver ! fakesink name=out"
        ));
        pipeline.get(element).set_property(property, caps(receiver));
        let (tap, warnings) = (pipeline.tap("out"), pipeline.watch_warnings());
        pipeline.run();
        assert!(
            tap.count() > 0 && warnings.try_recv().is_err(),
            "{receiver}"
        );
        let caps = pipeline.get("pay").sink_pads()[0].current_caps().unwrap();
        let fields = caps.structure(0).unwrap();
        (
            fields.get("width").unwrap(),
            fields.get("framerate").unwrap(),
        )
    })
}

#[test]
fn the_first_size_wins_behind_converters_though_it_needs_a_lower_rate() {
    for converters in [
        "videoscale ! videorate",
        "videorate ! videoscale",
        "videoconvert ! videoscale ! videorate ! queue",
    ] {
        for video in ["width=640,height=480,framerate=30/1", "framerate=30/1"] {
            for (fmtp, width) in [("CIF=2;QCIF=1", 352), ("QCIF=2;CIF=1", 176)] {
                let sent = converted(video, converters, &sdp(fmtp));
                assert_eq!(sent, [(width, 15.into()); 2], "{video} {converters} {fmtp}");
            }
        }
    }
    let scaled = converted(
        "width=640,height=480,framerate=30/1",
        "videoscale",
        &sdp("QCIF=1;CIF=1"),
    );
    assert_eq!(scaled, [(176, 30.into()); 2]);
    let fixed = converted(
        "width=176,height=144,framerate=30/1",
        "identity",
        &sdp("CIF=2;QCIF=1"),
    );
    assert_eq!(fixed, [(176, 30.into()); 2]);
}

#[test]
fn the_receivers_framerate_is_a_limit() {
    for (fmtp, framerate, source, expected) in [
        ("CIF=1", "25", "30/1", (25, 1)),
        ("CIF=1", "25", "10/1", (10, 1)),
        ("CIF=1", "29.97", "30000/1001", (30000, 1001)),
        ("CIF=1", "29.97", "60/1", (30, 1)),
        ("CIF=2", "25", "30/1", (15, 1)),
        ("D=0", "7.5", "30/1", (15, 2)),
        ("CIF=1", "0", "30/1", (30, 1)),
    ] {
        let receiver = sdp(&format!("{fmtp}\na=framerate:{framerate}"));
        let sent = converted(&format!("framerate={source}"), "videorate", &receiver);
        assert_eq!(
            sent.map(|(_, rate)| rate),
            [expected.into(); 2],
            "{receiver}"
        );
    }
    let rig = Rig::new("rtph261pay", "video/x-h261,framerate=25/2");
    assert_eq!(rig.field("a-framerate").unwrap(), "12.5");
}

#[test]
fn with_no_size_both_are_allowed_or_qcif_alone_if_assumed() {
    let allows = |properties: &str, size: &str| {
        let offer = Rig::unstarted(&format!("rtph261pay {properties}"), "ANY")
            .src
            .peer_query_caps(None);
        offer.can_intersect(&caps(&format!("video/x-h261,{size},framerate=30000/1001")))
    };
    let sizes = ["width=352,height=288", "width=176,height=144"];
    assert_eq!(sizes.map(|size| allows("", size)), [true, true]);
    assert_eq!(
        sizes.map(|size| allows("assume-qcif=true", size)),
        [false, true]
    );
    assert_eq!(
        encoded("assume-qcif=true", "application/x-rtp,cif=1").0,
        352
    );
}

#[test]
fn the_caps_state_the_size_and_interval_that_is_sent() {
    let rig = Rig::new(
        "rtph261pay",
        "video/x-h261,width=176,height=144,framerate=15000/1001",
    );
    let lines = sdp_of_caps(rig.caps());
    assert!(
        ["a=rtpmap:31 H261/90000", "a=fmtp:31 qcif=2"]
            .iter()
            .all(|line| lines.contains(&line.to_string())),
        "{lines:?}"
    );

    let rig = Rig::new("rtph261pay", RAW);
    rig.send(&Style::CIF.pictures(1, 1)[0].bytes(), ms(0));
    assert_eq!(
        (rig.field("cif"), rig.field("qcif")),
        (Some("1".into()), None)
    );
}

#[test]
fn payload_type_31_needs_no_rtpmap() {
    let receiver = caps_of_sdp("m=video 49170 RTP/AVP 31");
    let pictures = Style::QCIF.pictures(2, 1);
    let packets = Rig::between("rtph261pay", RAW, &receiver)
        .send(&pictures[0].bytes(), ms(0))
        .packets();
    let typed = "application/x-rtp,media=video,payload=31,clock-rate=90000";
    for caps in [&receiver, typed] {
        assert_eq!(
            Rig::new("rtph261depay", caps).receive(&packets).bytes(),
            pictures[0].bytes()
        );
    }
}

#[test]
fn a_size_that_the_receiver_lacks_is_refused() {
    let (cif, qcif) = (
        Style::CIF.pictures(3, 1)[0].bytes(),
        Style::QCIF.pictures(3, 1)[0].bytes(),
    );
    let rig = Rig::between("rtph261pay", RAW, &sdp("QCIF=1"));
    assert_eq!(
        rig.src.push(buffer(&cif, ms(0))),
        Err(gst::FlowError::NotNegotiated)
    );
    rig.assert_error(&["352x288", "cif=1"]);

    // In mid-stream the pictures may come from the network, which must not end the stream.
    let rig = Rig::between("rtph261pay", RAW, &sdp("QCIF=1"));
    let packets = rig
        .send(&qcif, ms(0))
        .send(&cif, ms(40))
        .send(&qcif, ms(80))
        .packets();
    assert_eq!(
        (by_picture(&packets).len(), rig.counter("dropped-pictures")),
        (2, 1)
    );
    rig.assert_one_warning("352x288");
}

#[test]
fn an_interval_out_of_range_is_refused_by_name() {
    Rig::between("rtph261pay", RAW, &sdp("CIF=9")).assert_error(&["cif=9", "1 to 4"]);
    Rig::between("rtph261pay", RAW, &sdp("QCIF=fast")).assert_error(&["qcif=fast"]);
}

#[test]
fn pictures_that_come_too_often_are_sent_with_a_warning() {
    for (step, early) in [(2, 0), (1, 3)] {
        let rig = Rig::between("rtph261pay", RAW, &sdp("QCIF=2"));
        for (index, picture) in Style::QCIF.pictures(4, 4).iter().enumerate() {
            rig.send(
                &picture.bytes(),
                gst::ClockTime::SECOND * (index as u64 * step) / 30,
            );
        }
        assert_eq!(
            (
                by_picture(&rig.packets()).len(),
                rig.counter("early-pictures")
            ),
            (4, early)
        );
    }
}

#[test]
fn pictures_that_are_older_than_the_receivers_new_caps_are_dropped() {
    let rig = Rig::between("rtph261pay", RAW, &sdp("CIF=1"));
    let cif = Style::CIF.pictures(5, 1)[0].bytes();
    rig.send(&cif, ms(0)).set_downstream(&sdp("QCIF=1"));
    rig.send(&cif, ms(40))
        .send(&Style::QCIF.pictures(5, 1)[0].bytes(), ms(80));
    assert_eq!(
        (by_picture(&rig.packets()).len(), rig.field("cif")),
        (2, None)
    );
    rig.assert_one_warning("352x288");
}
