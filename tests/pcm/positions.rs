//! Channels without positions still play, and the output format holds still.

use crate::support::capture::from_capture;
use crate::support::pcm::*;
use crate::support::pipeline::{Pipeline, Tap, hangs_at_times};
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::rtsp::RtspServer;
use crate::support::*;
use gst::prelude::*;

const UNPOSITIONED: [(usize, &str); 9] = [
    (8, ""),
    (7, ""),
    (4, ",a-mediaclk=(string)\"direct\\=0\""),
    (6, ",a-mediaclk=(string)\"direct\\=0\""),
    (2, ",channel-order=(string)\"SMPTE2110.\\(U02\\)\""),
    (2, ",channel-order=(string)\"SMPTE2110.\\(LtRt\\)\""),
    (2, ",channel-order=(string)\"SMPTE2110.\\(DM\\)\""),
    (2, ",channel-order=(string)\"SMPTE2110.\\(M\\,M\\)\""),
    (4, ",channel-order=DV.Nonsense"),
];

/// A second in which channel n holds the value n, counting from 1.
pub fn packets(encoding: &str, channels: usize) -> Vec<Rtp> {
    let payload = payload(encoding, &small(1..=channels as i32).repeat(2)).repeat(24);
    (0..1000)
        .map(|seq| Rtp::new(seq, 48 * u32::from(seq), 48000, &payload))
        .collect()
}

pub fn source(scratch: &Scratch, encoding: &str, channels: usize, fields: &str) -> String {
    let caps = rtp_caps(encoding, 48000, channels) + fields;
    from_capture(scratch, &packets(encoding, channels), &caps)
}

#[test]
fn unpositioned_channels_reach_stereo_sinks_and_encoders() {
    const AAC: &str = "avenc_aac ! avdec_aac";
    let scratch = Scratch::new();
    for (index, (channels, fields)) in UNPOSITIONED.into_iter().enumerate() {
        let encoding = ENCODINGS[index % ENCODINGS.len()];
        let source = source(&scratch, encoding, channels, fields);
        for plug in [
            &format!("rtp{encoding}depay"),
            "decodebin",
            "decodebin3",
            "parsebin",
        ] {
            for consumer in [
                "identity",
                "flacenc ! flacparse ! flacdec",
                AAC,
                "audiomixer ! audio/x-raw,channels=2",
            ] {
                if channels == 7 && plug == "parsebin" || hangs_at_times(plug) {
                    continue;
                }
                let stereo = "audioconvert ! audio/x-raw,format=S16LE,layout=interleaved,channels=2,channel-mask=(bitmask)3";
                println!("{channels}{fields} {plug} {consumer}");
                // In GStreamer 1.28 the decoder gives seven channels no positions to mix them by.
                let last = if consumer == AAC { "identity" } else { stereo };
                let audio = Pipeline::output(&format!(
                    "{source} ! {plug} ! queue ! audioconvert ! {consumer} ! {last}"
                ));
                let frames = match consumer {
                    AAC => 1024 * audio.len(),
                    _ => joined(&audio).len() / 4,
                };
                assert!((48000..50200).contains(&frames), "{frames}");
            }
        }
    }
}

#[test]
fn default_positions_keep_wire_order_and_are_told_once() {
    let rig = Rig::between(
        "rtpL24depay",
        &rtp_caps("L24", 48000, 8),
        "audio/x-raw,channel-mask=(bitmask)0xc3f",
    );
    let packets = packets("L24", 8);
    rig.receive(&packets[..1]).set_downstream("ANY");
    assert!(rig.receive(&packets[1..2]).bytes() == packets[0].payload.repeat(2));
    assert_eq!(
        *rig.caps().get::<gst::Bitmask>("channel-mask").unwrap(),
        0xc3f
    );
    rig.assert_one_warning("default positions");
}

#[test]
fn past_eight_channels_the_error_is_short_and_its_cures_work() {
    let scratch = Scratch::new();
    let received = format!("{} ! rtpL24depay", source(&scratch, "L24", 10, ""));
    let stereo = "audio/x-raw,format=S16LE,channels=2";
    let error = Pipeline::new(&format!("{received} ! audioconvert ! {stereo} ! fakesink")).error();
    assert!(
        error.len() < 200 && error.contains("mix-matrix") && error.contains("deinterleave"),
        "{error}"
    );

    let row = |picked: usize| {
        Vec::from_iter((1..=10).map(|channel| format!("(float){}", u8::from(channel == picked))))
            .join(",")
    };
    let mixed = Pipeline::output(&format!(
        "{received} ! audioconvert dithering=none mix-matrix=\"<<{}>,<{}>>\" ! {stereo}",
        row(3),
        row(10)
    ));
    assert!(joined(&mixed) == [3, 0, 10, 0].repeat(48000));
    let picked = Pipeline::output(&format!(
        "{received} ! deinterleave name=split split.src_9 ! audioconvert dithering=none ! audio/x-raw,format=S16LE"
    ));
    assert!(joined(&picked) == [10, 0].repeat(48000));
}

#[test]
fn only_a_guess_that_moves_samples_is_warned_of() {
    for (channels, properties, warnings) in [
        (4, "", 1),
        (6, "", 1),
        (2, "", 0),
        (5, "", 0),
        (6, "implicit-order=rfc3551", 0),
        (6, "implicit-order=unpositioned", 0),
    ] {
        let rig = Rig::new(
            &format!("rtpL24depay {properties}"),
            &rtp_caps("L24", 48000, channels),
        );
        let packets = packets("L24", channels);
        rig.receive(&packets[..1])
            .set_downstream("audio/x-raw,format=S32LE");
        let all = rig.receive(&packets[1..2]).warnings();
        assert!(
            all.len() == warnings && all.iter().all(|text| text.contains("implicit-order")),
            "{all:?}"
        );
    }
}

#[test]
fn the_format_stays_when_a_tee_loses_a_branch() {
    let rig = Rig::unstarted(
        "rtpL24depay ! tee name=tee ! audioconvert ! audio/x-raw,format=S32LE ! wavenc ! fakesink async=false \
         tee. ! wavenc ! fakesink async=false tee. ! capsfilter name=leaving caps=audio/x-raw,format=S24LE",
        "ANY",
    )
    .started(&rtp_caps("L24", 48000, 2));
    let (packets, output) = (packets("L24", 2), rig.element.static_pad("src").unwrap());
    let before = rig.receive(&packets[..5]).caps();
    let branch = rig
        .pipeline
        .by_name("leaving")
        .unwrap()
        .static_pad("sink")
        .unwrap()
        .peer()
        .unwrap();
    rig.pipeline
        .by_name("tee")
        .unwrap()
        .release_request_pad(&branch);
    output.mark_reconfigure();
    rig.receive(&packets[5..10]).assert_quiet();
    assert_eq!(
        output.current_caps().unwrap().structure(0).unwrap(),
        &before
    );

    let rig = Rig::between(
        "rtpL24depay",
        &rtp_caps("L24", 48000, 2),
        "audio/x-raw,format=S24LE",
    );
    rig.receive(&packets[..1]).set_downstream("ANY");
    rig.receive(&packets[1..2])
        .set_caps(&rtp_caps("L24", 96000, 2));
    assert_eq!(rig.field("format").unwrap(), "S24LE");
}

#[test]
fn playbin_plays_eight_unpositioned_channels_on_a_stereo_sink() {
    init();
    let server = RtspServer::new();
    for player in ["playbin", "playbin3"] {
        let url = server.launch(
            "audiotestsrc is-live=true ! audio/x-raw,rate=48000,channels=8,channel-mask=(bitmask)0 ! rsrtpL24pay",
        );
        let receiver = Pipeline::new(&format!("{player} uri={url}"));
        let stereo = "capsfilter caps=audio/x-raw,channels=2,channel-mask=(bitmask)3 ! fakesink";
        let sink = gst::parse::bin_from_description(stereo, true).unwrap();
        let tap = Tap::on(&sink.static_pad("sink").unwrap());
        receiver.0.set_property("audio-sink", sink);
        receiver.run_until(|| tap.count() > 20);
        assert!(receiver.has_factory("rsrtpL24depay") || receiver.has_factory("rtpL24depay"));
    }
}

#[test]
fn behind_decodebin_channels_stay_unpositioned_where_downstream_takes_them() {
    let scratch = Scratch::new();
    let source = source(&scratch, "L24", 8, "");
    let pipeline = Pipeline::new(&format!(
        "{source} ! decodebin ! queue ! audioconvert ! wavenc name=wav ! fakesink"
    ));
    pipeline.run();
    let caps = pipeline
        .get("wav")
        .static_pad("sink")
        .unwrap()
        .current_caps()
        .unwrap();
    assert_eq!(
        *caps
            .structure(0)
            .unwrap()
            .get::<gst::Bitmask>("channel-mask")
            .unwrap(),
        0
    );
}

#[test]
fn an_encoder_that_lacks_the_order_still_gets_every_channel() {
    for (channels, fields, encoder, expected) in [
        (6, "", "avenc_aac", 6),
        (6, ",channel-order=DV.LRLsRsCS", "avenc_ac3", 6),
        (8, ",channel-order=DV.LRCWoLsRsLcRc", "flacenc", 8),
        (
            8,
            ",channel-order=DV.LRCWoLsRsLcRc",
            "audio/x-raw,channels=2 ! flacenc",
            2,
        ),
    ] {
        for plug in ["rtpL24depay", "decodebin"] {
            let scratch = Scratch::new();
            let source = source(&scratch, "L24", channels, fields);
            let pipeline = Pipeline::new(&format!(
                "{source} ! {plug} ! audioconvert name=convert ! {encoder} name=encoder ! fakesink"
            ));
            pipeline.run();
            let input = |name: &str| {
                pipeline
                    .get(name)
                    .static_pad("sink")
                    .unwrap()
                    .current_caps()
                    .unwrap()
                    .structure(0)
                    .unwrap()
                    .to_owned()
            };
            assert_eq!(
                input("encoder").get("channels"),
                Ok(expected),
                "{plug} {encoder}"
            );
            // A mix that was asked for is made from the true positions.
            let mask = *input("convert")
                .get::<gst::Bitmask>("channel-mask")
                .unwrap();
            assert_eq!(mask == 0xff, expected == 2);
        }
    }
}

fn mask(rig: &Rig) -> u64 {
    *rig.caps().get::<gst::Bitmask>("channel-mask").unwrap()
}

#[test]
fn a_branch_that_is_added_in_mid_recording_does_not_change_the_positions() {
    for (properties, expected, errors) in [
        ("", 0x1c7, true),
        ("implicit-order=unpositioned", 0, true),
        ("channel-positions=default", 0x3f, false),
    ] {
        let chain = format!("rtpL24depay {properties} ! tee name=tee ! identity");
        let (rig, packets) = (
            Rig::new(&chain, &rtp_caps("L24", 48000, 6)),
            packets("L24", 6),
        );
        let first = rig.receive(&packets[..10]).bytes();
        let branch = "queue ! audioconvert ! avenc_aac ! fakesink name=aac async=false";
        let branch = gst::parse::bin_from_description(branch, true).unwrap();
        let encoded = Tap::on(&branch.by_name("aac").unwrap().static_pad("sink").unwrap());
        rig.pipeline.add(&branch).unwrap();
        branch.sync_state_with_parent().unwrap();
        rig.pipeline.by_name("tee").unwrap().link(&branch).unwrap();

        assert!(rig.receive(&packets[10..11]).bytes() == first[..first.len() / 10]);
        assert_eq!(mask(&rig), expected);
        if errors {
            rig.assert_error(&["channel-positions=default"]);
        } else {
            rig.receive(&packets[11..]).assert_quiet();
            pipeline::wait_until(|| encoded.count() > 30);
        }
    }
}

#[test]
fn a_downmix_that_is_added_while_playing_works_and_no_recording_is_remixed() {
    for recorder in [
        "identity",
        "audioconvert dithering=none ! audio/x-raw,format=S24LE ! wavenc",
    ] {
        let chain = format!("rtpL24depay ! tee name=tee ! {recorder}");
        let (input, packets) = (rtp_caps("L24", 48000, 8), packets("L24", 8));
        let (rig, alone) = (Rig::new(&chain, &input), Rig::new(&chain, &input));
        rig.receive(&packets[..10]);
        let branch = "audioconvert ! audio/x-raw,channels=2 ! fakesink name=stereo async=false";
        let branch = gst::parse::bin_from_description(branch, true).unwrap();
        let stereo = Tap::on(
            &branch
                .by_name("stereo")
                .unwrap()
                .static_pad("sink")
                .unwrap(),
        );
        rig.pipeline.add(&branch).unwrap();
        branch.sync_state_with_parent().unwrap();
        rig.pipeline.by_name("tee").unwrap().link(&branch).unwrap();

        // A WAV file has begun with no positions, and cannot take any.
        let taken = packets[10..20]
            .iter()
            .take_while(|packet| rig.src.push(packet.buffer()).is_ok())
            .count();
        assert!(
            rig.bytes() == alone.receive(&packets[..10 + taken]).bytes(),
            "{recorder}"
        );
        let expected = if recorder == "identity" {
            (10, 0)
        } else {
            (0, 1)
        };
        assert_eq!((stereo.count(), rig.errors().len()), expected, "{recorder}");
    }
}

#[test]
fn a_consumer_that_refuses_the_positions_gets_an_error_that_names_the_property() {
    let (input, packets) = (rtp_caps("L24", 48000, 8), packets("L24", 8));
    let positioned = "audio/x-raw,channel-mask=(bitmask)0xc3f";
    let rig = Rig::new("rtpL24depay", &input);
    rig.element
        .set_property_from_str("channel-positions", "stream");
    rig.receive(&packets[..1]).set_downstream(positioned);
    assert_eq!(
        rig.src.push(packets[1].buffer()),
        Err(gst::FlowError::NotNegotiated)
    );
    rig.assert_error(&["channel-positions=default"]);
    // What the user states holds, even in mid-stream.
    rig.element
        .set_property_from_str("channel-positions", "default");
    assert_eq!(mask(rig.receive(&packets[2..3])), 0xc3f);

    Rig::between("rtpL24depay channel-positions=stream", &input, positioned)
        .assert_error(&["channel-positions=default"]);
    let unpositioned = "audio/x-raw,channel-mask=(bitmask)0";
    Rig::between(
        "rtpL24depay channel-positions=default",
        &input,
        unpositioned,
    )
    .assert_error(&["channel-positions=stream"]);
}

#[test]
fn default_positions_that_the_user_states_move_no_sample_and_get_no_warning() {
    for (encoding, (channels, fields, expected)) in ALL_ENCODINGS.into_iter().cycle().zip([
        (2, "", 3),
        (4, "", 0x33),
        (6, ",channel-order=DV.LRLsRsCS", 0x3f),
        (8, ",channel-order=DV.LRCWoLs1Rs1Ls2Rs2", 0xc3f),
        (10, "", 0),
    ]) {
        let chain = format!("{}depay channel-positions=default", stem(encoding));
        let rig = Rig::new(&chain, &(rtp_caps(encoding, 48000, channels) + fields));
        let frame = raw(first_format(encoding), &small(1..=channels as i32));
        assert!(rig.receive(&packets(encoding, channels)[..1]).bytes() == frame.repeat(48));
        assert_eq!(mask(&rig), expected);
        rig.assert_quiet();
    }
}
