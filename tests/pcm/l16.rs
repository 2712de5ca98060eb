//! L16 (RFC 3551) with the parameters of RFC 3190, by itself and with stock and FFmpeg.

use std::process::Stdio;

use gst::prelude::*;

use crate::support::pcm::*;
use crate::support::pipeline::{Pipeline, sdp_file, wait_for_listener};
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, caps_of_sdp, payloads, sdp_of_caps, ticks};
use crate::support::*;

/// Payload type, rate and channels: the two static types, and AES67's.
const STREAMS: [(u8, u32, usize); 3] = [(10, 44100, 2), (11, 44100, 1), (96, 48000, 2)];

/// The least that describes a stream.
fn least_caps(payload_type: u8, rate: u32, channels: usize) -> String {
    match payload_type {
        96 => rtp_caps("L16", rate, channels),
        _ => format!("application/x-rtp,payload={payload_type}"),
    }
}

fn rate_and_channels(rig: &Rig) -> (u32, usize) {
    let field = |name: &str| rig.caps().get::<i32>(name).unwrap();
    (field("rate") as u32, field("channels") as usize)
}

#[test]
fn every_value_goes_out_big_endian_and_comes_back() {
    let samples = small(-0x8000..0x8000);
    for format in ["S16BE", "S16LE"] {
        let (input, audio) = (raw_caps(format, 48000, 2), raw(format, &samples));
        let packets = Rig::new("rsrtpL16pay", &input)
            .send(&audio, ms(0))
            .packets();
        assert!(payloads(&packets) == payload("L16", &samples));
        let depay = Rig::between("rsrtpL16depay", &rtp_caps("L16", 48000, 2), &input);
        assert!(depay.receive(&packets).bytes() == audio);
    }
}

#[test]
fn a_static_type_alone_gives_rate_and_channels() {
    for (payload_type, rate, channels) in STREAMS {
        let least = least_caps(payload_type, rate, channels);
        let receiver = format!("{least},payload={payload_type}");
        let sent = Pipeline::output(&format!(
            "audiotestsrc num-buffers=1 ! rsrtpL16pay ! {receiver}"
        ));
        let packets: Vec<Rtp> = sent.iter().map(Rtp::of).collect();
        assert_eq!(
            (packets[0].payload_type, payloads(&packets).len()),
            (payload_type, 2048 * channels)
        );

        let depay = Rig::new("rsrtpL16depay", &least);
        assert!(depay.receive(&packets).bytes() == payloads(&packets));
        assert_eq!(rate_and_channels(&depay), (rate, channels));
        depay.assert_quiet();
    }
    let described = Rig::new("rsrtpL16depay", &caps_of_sdp("m=audio 5004 RTP/AVP 10"));
    assert_eq!(rate_and_channels(&described), (44100, 2));
}

#[test]
fn a_static_type_is_sent_only_for_the_stream_that_it_stands_for() {
    let cases = [
        ("pt=10", 44100, 2, 10),
        ("pt=11", 44100, 1, 11),
        ("", 44100, 2, 96),
        ("pt=11", 44100, 2, 96),
        ("pt=10", 48000, 2, 96),
    ];
    for (property, rate, channels, expected) in cases {
        let rig = Rig::new(
            &format!("rsrtpL16pay {property}"),
            &raw_caps("S16BE", rate, channels),
        );
        assert_eq!(rig.send(&[0; 8], ms(0)).packets()[0].payload_type, expected);
    }
    Rig::between(
        "rsrtpL16pay",
        &raw_caps("S16BE", 48000, 2),
        "application/x-rtp,payload=10",
    )
    .assert_error(&["payload=10", "rate=44100", "from 96"]);
}

#[test]
fn emphasis_and_channel_order_travel_both_ways() {
    // In raw order: left, right, centre, rear left and rear right.
    let input = raw_caps("S16LE", 32000, 5) + ",channel-mask=(bitmask)0x37";
    let audio = raw("S16LE", &small([1, 2, 3, 4, 5].repeat(20)));
    let pay = Rig::new(
        "rsrtpL16pay emphasis=50-15 channel-order=DV.LRLsRsC",
        &input,
    );
    let packets = pay.send(&audio, ms(0)).packets();
    assert_eq!(
        payloads(&packets),
        payload("L16", &small([1, 2, 4, 5, 3].repeat(20)))
    );
    let lines = sdp_of_caps(pay.caps());
    assert_eq!(
        lines,
        [
            "a=rtpmap:96 L16/32000/5",
            "a=fmtp:96 emphasis=50-15;channel-order=DV.LRLsRsC"
        ]
    );

    let described = caps_of_sdp(&format!("m=audio 5004 RTP/AVP 96\n{}", lines.join("\n")));
    let depay = Rig::between("rsrtpL16depay", &described, &input);
    assert_eq!(depay.receive(&packets).bytes(), audio);
    assert_eq!(depay.field("emphasis").unwrap(), "50-15");
}

#[test]
fn de_emphasis_gives_what_it_gives_for_the_same_samples_in_dat12() {
    let samples = small((0..400).map(|index| index * 37 % 500 - 250));
    let [l16, dat12] = ["L16", "DAT12"].map(|encoding| {
        let caps = rtp_caps(encoding, 48000, 1) + ",emphasis=(string)50-15";
        let chain = format!("{}depay de-emphasis=true", stem(encoding));
        Rig::between(&chain, &caps, "audio/x-raw,format=S16BE")
            .receive([&Rtp::new(0, 0, 48000, &payload(encoding, &samples))])
            .bytes()
    });
    assert!(l16 == dat12 && l16 != raw("S16BE", &samples));
}

#[test]
fn the_dv_error_code_is_concealed_or_translated_only_on_request() {
    let with_error = raw("S16BE", &small([100, -0x8000, 300, -0x7fff]));
    for (is_dv, sent, received) in [(true, 200, -0x7fff), (false, -0x8000, -0x8000)] {
        let expected = |second: i32| raw("S16BE", &small([100, second, 300, -0x7fff]));
        let pay = Rig::new(
            &format!("rsrtpL16pay dv-error-codes={is_dv}"),
            &raw_caps("S16BE", 48000, 1),
        );
        assert_eq!(
            payloads(&pay.send(&with_error, ms(0)).eos().packets()),
            expected(sent)
        );
        let depay = Rig::new(
            &format!("rsrtpL16depay dv-error-codes={is_dv}"),
            &rtp_caps("L16", 48000, 1),
        );
        assert_eq!(
            depay.receive([&Rtp::new(0, 0, 48000, &with_error)]).bytes(),
            expected(received)
        );
    }
}

#[test]
fn the_plain_names_and_autoplugging_stay_with_stock() {
    init();
    // The payloader's rank is below that of every stock payloader, and serves rtspclientsink only.
    for (name, rank) in [
        ("rtpL16pay", gst::Rank::NONE + 1),
        ("rtpL16depay", gst::Rank::NONE),
    ] {
        made_by("rtp", name);
        let ours = made_by("rtpformats", &format!("rs{name}"));
        assert_eq!(ours.factory().unwrap().rank(), rank);
    }
    let pipeline = Pipeline::new("audiotestsrc num-buffers=5 ! rsrtpL16pay ! decodebin ! fakesink");
    pipeline.run();
    assert!(pipeline.has_factory("rtpL16depay") && !pipeline.has_factory("rsrtpL16depay"));
}

#[test]
fn it_works_both_ways_with_stock() {
    let layouts = [
        (10, 44100, 2, 0x3),
        (11, 44100, 1, 0),
        (96, 48000, 2, 0x3),
        (96, 32000, 3, 0x7),
        (96, 48000, 4, 0xc03),
    ];
    for (payload_type, rate, channels, mask) in layouts {
        let input =
            raw_caps("S16BE", rate, channels) + &format!(",channel-mask=(bitmask){mask:#x}");
        let audio = Rng(1).bytes(2 * channels * 2000);
        let mut all_packets = Vec::new();
        for (payloader, depayloader) in [
            ("rtpL16pay", "rsrtpL16depay"),
            ("rsrtpL16pay", "rtpL16depay"),
        ] {
            let pay = Rig::new(&format!("{payloader} pt={payload_type}"), &input);
            let packets = pay.send(&audio, ms(0)).eos().packets();
            let depay = Rig::new(depayloader, &pay.caps().to_string());
            assert!(
                depay.receive(&packets).bytes() == audio,
                "{payloader} {channels}"
            );
            assert_eq!(rate_and_channels(&depay), (rate, channels));
            all_packets.push((packets[0].payload_type, ticks(&packets), payloads(&packets)));
        }
        assert!(all_packets[0] == all_packets[1], "{channels}");
    }
}

#[test]
fn ffmpeg_receives_it() {
    for (payload_type, rate, channels) in STREAMS {
        let scratch = Scratch::new();
        let rtpmap = if payload_type == 96 {
            "\na=rtpmap:96 L16/48000/2"
        } else {
            ""
        };
        let (sdp, port) = sdp_file(
            &scratch,
            &format!("audio PORT RTP/AVP {payload_type}{rtpmap}"),
        );
        let mut ffmpeg = command(&format!(
            "ffmpeg -v error -protocol_whitelist file,udp,rtp -localaddr 127.0.0.1 -analyzeduration 1 -probesize 32 -i {sdp} -t 0.2 -f s16le {}",
            scratch.path("output")
        ));
        let mut ffmpeg = ffmpeg.stderr(Stdio::null()).spawn().unwrap();
        wait_for_listener(port);
        let source = format!(
            "audiotestsrc num-buffers=20 wave=saw ! {}",
            raw_caps("S16LE", rate, channels)
        );
        Pipeline::new(&format!(
            "{source} ! rsrtpL16pay pt={payload_type} ! udpsink host=127.0.0.1 port={port}"
        ))
        .run();
        assert!(ffmpeg.wait().unwrap().success());
        let expected = joined(&Pipeline::output(&source));
        assert!(scratch.read("output") == expected[..2 * channels * rate as usize / 5]);
    }
}

#[test]
fn ffmpeg_sends_it() {
    for (payload_type, rate, channels) in STREAMS {
        let (scratch, audio) = (Scratch::new(), Rng(1).bytes(2 * channels * 9600));
        let receiver = Pipeline::new(&format!(
            "udpsrc name=in address=127.0.0.1 port=0 caps=\"{}\" ! rsrtpL16depay name=depay ! fakesink name=end",
            least_caps(payload_type, rate, channels)
        ));
        let (packets, output) = (receiver.tap("depay"), receiver.tap("end"));
        let port = receiver.play().port("in");
        run(&mut command(&format!(
            "ffmpeg -v error -re -f s16be -ar {rate} -ac {channels} -i {} -c:a pcm_s16be -rtpflags skip_rtcp -f rtp rtp://127.0.0.1:{port}?localaddr=127.0.0.1",
            scratch.write("audio", &audio)
        )));
        receiver.run_until(|| output.size() >= audio.len());
        assert!(output.bytes() == audio);
        // FFmpeg picks the static types by itself.
        assert_eq!(
            Rtp::of(&packets.buffers()[0]).payload_type.min(96),
            payload_type
        );
    }
}
