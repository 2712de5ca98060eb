//! H.261 in AVI, MOV, Matroska and ASF files, which the demuxers do not know by name.

use crate::support::h261::*;
use crate::support::pipeline::Pipeline;
use crate::support::rtp::{Rtp, ticks};
use crate::support::*;
use gst::prelude::*;

const CONTAINERS: [(&str, &str); 3] = [
    ("avi", "avidemux"),
    ("mov", "qtdemux"),
    ("mkv", "matroskademux"),
];

/// Three seconds at 8 frames a second, a rate that TR cannot tell, with a key frame each second.
fn file(scratch: &Scratch, extension: &str) -> String {
    let path = scratch.path(&format!("video.{extension}"));
    run(&mut command(&format!(
        "ffmpeg -v error -f lavfi -i testsrc2=size=qcif:rate=8 -frames:v 24 -g 8 -c:v h261 {path}"
    )));
    path
}

fn milliseconds(buffers: &[gst::Buffer]) -> Vec<u64> {
    let time = |buffer: &gst::Buffer| buffer.pts().unwrap().mseconds();
    buffers.iter().map(time).collect()
}

fn every_frame() -> Vec<u64> {
    (0..24).map(|index| 125 * index).collect()
}

#[test]
fn players_show_every_frame_at_the_containers_time() {
    let scratch = Scratch::new();
    for (extension, _) in CONTAINERS {
        let path = file(&scratch, extension);
        for player in ["playbin", "playbin3"] {
            let frames = played(player, &path);
            assert_eq!(milliseconds(&frames), every_frame(), "{player} {extension}");
        }
    }
}

#[test]
fn a_tag_in_lower_case_plays_and_so_does_asf() {
    let scratch = Scratch::new();
    for extension in ["avi", "mov", "mkv", "asf"] {
        let mut bytes = std::fs::read(file(&scratch, extension)).unwrap();
        let mut paths = vec![scratch.write(&format!("upper.{extension}"), &bytes)];
        let tags: Vec<usize> = (0..bytes.len())
            .filter(|at| bytes[*at..].starts_with(b"H261"))
            .collect();
        assert!(!tags.is_empty());
        tags.into_iter().for_each(|at| bytes[at] = b'h');
        paths.push(scratch.write(&format!("lower.{extension}"), &bytes));
        for path in paths {
            let decoded = Pipeline::output(&format!("filesrc location={path} ! decodebin"));
            assert_eq!(milliseconds(&decoded), every_frame(), "{path}");
            assert_eq!(
                milliseconds(&played("playbin3", &path)),
                every_frame(),
                "{path}"
            );
        }
    }
}

#[test]
fn pictures_keep_their_duration_and_the_rate_is_stated() {
    let scratch = Scratch::new();
    for (extension, demuxer) in CONTAINERS {
        let path = file(&scratch, extension);
        let pipeline = Pipeline::new(&format!(
            "filesrc location={path} ! {demuxer} ! h261parse ! video/x-h261,framerate=8/1,width=176 ! fakesink name=out"
        ));
        let tap = pipeline.tap("out");
        pipeline.run();
        assert_eq!(pipeline.0.query_duration(), Some(ms(3000)), "{extension}");
        assert_eq!(tap.count(), 24);
        for (index, picture) in tap.buffers().iter().enumerate() {
            assert_eq!(picture.duration(), Some(ms(125)), "{extension}");
            let is_delta = picture.flags().contains(gst::BufferFlags::DELTA_UNIT);
            assert_eq!(is_delta, index % 8 != 0, "{extension}");
        }
    }
}

#[test]
fn the_payloader_sends_them() {
    let scratch = Scratch::new();
    for (extension, _) in CONTAINERS {
        let path = file(&scratch, extension);
        let output = Pipeline::output(&format!(
            "filesrc location={path} ! parsebin ! rtph261pay mtu=60000"
        ));
        let packets: Vec<Rtp> = output.iter().map(Rtp::of).collect();
        assert!(
            ticks(&packets)
                .into_iter()
                .eq((0..24).map(|index| 11250 * index))
        );
        let copy = format!("ffmpeg -v error -i {path} -c copy -copyinkf -f h261 -");
        let expected = parse(&run(&mut command(&copy)).0);
        assert!(
            (packets.iter().map(packet_bits)).eq(expected.into_iter().map(|picture| picture.bits))
        );
    }
}

#[test]
fn the_demuxer_seeks_forwards_and_backwards() {
    let scratch = Scratch::new();
    for (extension, demuxer) in CONTAINERS {
        let path = file(&scratch, extension);
        let decoding = format!("filesrc location={path} ! {demuxer} ! h261parse ! avdec_h261");
        let frames = Pipeline::output_from(&decoding, ms(1500));
        assert_eq!(milliseconds(&frames), every_frame()[12..], "{extension}");

        let pipeline = Pipeline::new(&format!("{decoding} ! fakesink name=out"));
        pipeline.preroll();
        let tap = pipeline.tap("out");
        seek_backwards(&pipeline, ms(3000)).unwrap();
        pipeline.run();
        let mut times = milliseconds(&tap.buffers());
        times.reverse();
        assert_eq!(times, every_frame(), "{extension}");
    }
}

#[test]
fn other_unknown_codecs_are_left_alone() {
    init();
    let factory = made_by("rtpformats", "h261parse").factory().unwrap();
    for other in [
        "video/x-avi-unknown,fourcc=842412616",
        "video/x-gst-fourcc-H262",
        "video/x-unknown,fourcc=H262",
        "video/x-asf-unknown,fourcc=(uint)842412616",
    ] {
        assert!(!factory.can_sink_any_caps(&caps(other)), "{other}");
    }
}
