//! H.261 and L24 with stock and with FFmpeg over loopback UDP, and H.261 under tshark.

use std::process::Stdio;

use crate::support::capture::capture;
use crate::support::h261::{self, Header, Style};
use crate::support::pipeline::{Pipeline, sdp_file, wait_for_listener};
use crate::support::*;
use gst::prelude::*;

const VIDEO: &str = "videotestsrc num-buffers=30 horizontal-speed=2 ! video/x-raw,width=352,height=288 ! avenc_h261";
const AUDIO: &str = "audiotestsrc num-buffers=30 samplesperbuffer=480 wave=white-noise ! audio/x-raw,format=S24BE,rate=48000,channels=2";
const UDP_IN: &str = "udpsrc name=in address=127.0.0.1 port=0 buffer-size=2000000";

fn udp_out(port: impl std::fmt::Display) -> String {
    format!("udpsink name=out host=127.0.0.1 port={port}")
}

/// A pipeline with the stock element of `type_name` between its elements `before` and `after`.
fn with_stock(description: &str, type_name: &str) -> Pipeline {
    let (pipeline, element) = (Pipeline::new(description), stock(type_name));
    pipeline.0.add(&element).unwrap();
    gst::Element::link_many([&pipeline.get("before"), &element, &pipeline.get("after")]).unwrap();
    pipeline
}

fn check_with_stock(source: &str, format: &str, caps: &str, decoder: &str) {
    let expected = joined(&Pipeline::output(&format!("{source} ! {decoder}")));
    let element = if format == "H261" {
        "rtph261"
    } else {
        "rtpL24"
    };
    for stock_sends in [true, false] {
        let sink = format!("{decoder} ! fakesink name=end");
        let receiver = if stock_sends {
            Pipeline::new(&format!(
                "{UDP_IN} caps=\"{caps}\" ! {element}depay ! {sink}"
            ))
        } else {
            with_stock(
                &format!(
                    "{UDP_IN} caps=\"{caps}\" ! identity name=before identity name=after ! {sink}"
                ),
                &format!("GstRtp{format}Depay"),
            )
        };
        let output = receiver.tap("end");
        let out = udp_out(receiver.play().port("in"));
        if stock_sends {
            with_stock(
                &format!("{source} ! identity name=before identity name=after ! {out}"),
                &format!("GstRtp{format}Pay"),
            )
            .run();
        } else {
            Pipeline::new(&format!("{source} ! {element}pay ! {out}")).run();
        }
        receiver.run_until(|| output.size() >= expected.len());
        assert!(output.bytes() == expected, "stock sends: {stock_sends}");
    }
}

#[test]
fn h261_works_both_ways_with_stock() {
    check_with_stock(
        VIDEO,
        "H261",
        &format!("{},payload=31", h261::RTP),
        "avdec_h261",
    );
}

#[test]
fn l24_works_both_ways_with_stock() {
    let scratch = Scratch::new();
    let file = scratch.write("audio", Rng(1).bytes(6 * 9600));
    let source = format!(
        "filesrc location={file} blocksize=2880 ! rawaudioparse pcm-format=s24be sample-rate=48000"
    );
    check_with_stock(&source, "L24", &pcm::rtp_caps("L24", 48000, 2), "identity");
}

/// What FFmpeg writes from the packets of `sender`, which must go on past what it is to write.
fn ffmpeg_receives(sender: &str, media: &str, output_options: &str) -> Vec<u8> {
    let scratch = Scratch::new();
    let (sdp, port) = sdp_file(&scratch, media);
    let mut ffmpeg = command(&format!(
        "ffmpeg -v error -protocol_whitelist file,udp,rtp -localaddr 127.0.0.1 -analyzeduration 1 -probesize 32 -i {sdp} {output_options} {}",
        scratch.path("output")
    ));
    let mut ffmpeg = ffmpeg.stderr(Stdio::null()).spawn().unwrap();
    wait_for_listener(port);
    Pipeline::new(&format!("{sender} ! {}", udp_out(port))).run();
    assert!(ffmpeg.wait().unwrap().success());
    scratch.read("output")
}

#[test]
fn ffmpeg_receives_every_h261_picture() {
    let expected = h261::decode_with_ffmpeg(&joined(&Pipeline::output(VIDEO)));
    let sender = format!(
        "{} ! rtph261pay mtu=576",
        VIDEO.replace("num-buffers=30", "num-buffers=60")
    );
    assert!(
        ffmpeg_receives(
            &sender,
            "video PORT RTP/AVP 31",
            &format!("-frames:v 30 {}", h261::each_frame_once())
        ) == expected
    );
}

#[test]
fn ffmpeg_receives_l24() {
    let source = AUDIO.replace("white-noise", "saw");
    let expected = joined(&Pipeline::output(&source));
    let output = ffmpeg_receives(
        &format!("{source} ! rtpL24pay"),
        "audio PORT RTP/AVP 96\na=rtpmap:96 L24/48000/2",
        "-t 0.2 -f s24be",
    );
    assert!(output == expected[..6 * 9600]);
}

fn ffmpeg_sends(input_and_options: &str, receiver: &str, expected: &[u8]) {
    let receiver = Pipeline::new(&format!("{UDP_IN} {receiver} ! fakesink name=end"));
    let output = receiver.tap("end");
    let port = receiver.play().port("in");
    run(&mut command(&format!(
        "ffmpeg -v error -re {input_and_options} -rtpflags skip_rtcp -f rtp rtp://127.0.0.1:{port}?localaddr=127.0.0.1"
    )));
    receiver.run_until(|| output.size() >= expected.len());
    assert!(output.bytes() == expected);
}

#[test]
fn ffmpeg_sends_h261() {
    let (scratch, stream) = (Scratch::new(), joined(&Pipeline::output(VIDEO)));
    let input = format!(
        "-f h261 -i {} -c copy -copyinkf -strict experimental",
        scratch.write("video.h261", &stream)
    );
    ffmpeg_sends(
        &input,
        &format!("caps=\"{}\" ! rtph261depay", h261::RTP),
        &stream,
    );
}

#[test]
fn ffmpeg_sends_l24() {
    let (scratch, audio) = (Scratch::new(), joined(&Pipeline::output(AUDIO)));
    let input = format!(
        "-f s24be -ar 48000 -ac 2 -i {} -c:a pcm_s24be",
        scratch.write("audio", &audio)
    );
    ffmpeg_sends(
        &input,
        &format!("caps=\"{}\" ! rtpL24depay", pcm::rtp_caps("L24", 48000, 2)),
        &audio,
    );
}

#[test]
fn tshark_dissects_the_h261_headers_that_we_meant() {
    let packets = h261::payload(&Style::CIF.pictures(1, 3), "mtu=200");
    let scratch = Scratch::new();
    let fields = [
        "sbit", "ebit", "i", "v", "gobn", "mbap", "quant", "hmvd", "vmvd",
    ]
    .map(|field| format!("-e h261.{field}"))
    .join(" ");
    let file = scratch.write("h261.pcap", capture(&packets));
    let text = printed(&mut command(&format!(
        "tshark -n -r {file} -d udp.port==5004,rtp -T fields {fields}"
    )));
    assert_eq!(text.lines().count(), packets.len());
    for (line, packet) in text
        .replace("True", "1")
        .replace("False", "0")
        .lines()
        .zip(&packets)
    {
        let Header {
            sbit,
            ebit,
            gobn,
            mbap,
            quant,
            mvd,
            ..
        } = Header::of(packet);
        let mut values: Vec<i32> = line
            .split('\t')
            .map(|value| value.parse().unwrap())
            .collect();
        // Wireshark 4.0 shows the whole last octet for VMVD.
        values[8] &= 31;
        assert_eq!(
            values,
            [
                sbit as i32,
                ebit as i32,
                0,
                1,
                gobn.into(),
                mbap.into(),
                quant.into(),
                mvd[0] & 31,
                mvd[1] & 31
            ]
        );
    }
}
