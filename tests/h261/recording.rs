//! Recordings last as long as the stream did.

use crate::support::h261::*;
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, unframe};
use crate::support::*;
use gst::prelude::*;

/// A picture at each of these milliseconds, all with TR 0 and the given HI_RES.
fn like_vic(times: &[u64], hi_res: u8) -> Vec<Rtp> {
    let mut rng = Rng(1);
    let packet = |(seq, time): (u16, &u64)| {
        let mut bits = Style::QCIF.picture(&mut rng, 0).bits;
        bits.replace_range(29..30, &hi_res.to_string());
        Rtp::new(
            seq,
            90 * *time as u32,
            90000,
            &Header::default().payload(&bits),
        )
        .marked()
    };
    (0..).zip(times).map(packet).collect()
}

fn record(packets: &[Rtp]) -> Vec<u8> {
    Rig::new("rtph261depay restamp=true", RTP)
        .receive(packets)
        .eos()
        .bytes()
}

/// When `h261parse` plays the pictures that have macroblocks.
fn played_times(recording: &[u8]) -> Vec<u64> {
    let output = Rig::for_file("h261parse")
        .send(recording, None)
        .eos()
        .buffers();
    let real = output
        .iter()
        .filter(|buffer| !parse_buffer(buffer).macroblocks.is_empty());
    real.map(|buffer| buffer.pts().unwrap().mseconds())
        .collect()
}

#[track_caller]
fn assert_within_half_a_step(times: &[u64], expected: &[u64]) {
    assert_eq!(times.len(), expected.len());
    let is_near = |(time, expected): (&u64, &u64)| time.abs_diff(*expected) <= 18;
    assert!(times.iter().zip(expected).all(is_near), "{times:?}");
}

#[test]
fn restamp_keeps_the_speed_at_any_rate_and_through_pauses() {
    let steady = |interval: u64| (0..100).map(|index| index * interval).collect::<Vec<_>>();
    let with_pauses = vec![0, 100, 1100, 1200, 6200, 6250, 70_000, 71_010];
    for times in [
        steady(100),
        steady(40),
        steady(85),
        steady(1000),
        with_pauses,
    ] {
        for hi_res in [0, 1] {
            let recording = record(&like_vic(&times, hi_res));
            assert_within_half_a_step(&played_times(&recording), &times);
        }
    }
}

#[test]
fn restamp_changes_only_tr_and_fills_pauses_with_valid_pictures() {
    let packets = like_vic(&[0, 100, 3000], 1);
    let recording = record(&packets);
    let pictures = parse(&recording);
    assert!(
        pictures
            .iter()
            .map(|picture| picture.tr)
            .eq([0, 3, 2, 1, 26])
    );
    for (packet, index) in packets.iter().zip([0, 1, 4]) {
        assert_eq!(pictures[index].bits[25..], packet_bits(packet)[25..]);
    }
    assert_eq!(decode_with_ffmpeg(&recording).len(), 5 * 176 * 144 * 3 / 2);
}

#[test]
fn restamp_follows_the_clock_where_rtp_time_jumps() {
    let times = [0, 100, 200, 300, 400];
    let mut packets = like_vic(&times, 1);
    packets[2..]
        .iter_mut()
        .for_each(|packet| packet.timestamp += 1 << 30);
    assert_within_half_a_step(&played_times(&record(&packets)), &times);
}

#[test]
fn restamp_leaves_the_sub_images_of_a_still_their_numbers() {
    let mut packets = like_vic(&[0, 500, 1000], 1);
    let mut still = packet_bits(&packets[1]);
    // TR 1, and HI_RES 0.
    still.replace_range(20..30, "0000100000");
    packets[1].payload = Header::default().payload(&still);
    let recording = record(&packets);
    assert_eq!(parse(&recording)[1].bits, still);
}

#[test]
fn a_recording_of_h323plus_lasts_as_long_as_its_rtp_time() {
    let Some(file) = corpus_bytes("h261/h323plus_book_cif.rtpstream") else {
        return;
    };
    let packets = unframe(&file);
    let ticks = rtp::ticks(&packets);
    let times = played_times(&record(&packets));
    assert_within_half_a_step(
        &times[times.len() - 1..],
        &[u64::from(ticks[ticks.len() - 1]) / 90],
    );
}

/// The commands under "Recordings" in the manual, with their files in `scratch`.
fn documented_commands(scratch: &Scratch) -> Vec<String> {
    let page = include_str!("../../docs/h261.md").replace("\\\n", " ");
    let (_, section) = page.split_once("\n## Recordings").unwrap();
    let lines = section.lines().take_while(|line| !line.starts_with("## "));
    (lines.filter(|line| line.starts_with("ffmpeg ") || line.starts_with("gst-launch-1.0 filesrc")))
        .map(|line| line.replace("video.", &scratch.path("video.")))
        .collect()
}

#[test]
fn the_documented_conversions_keep_the_length() {
    let scratch = Scratch::new();
    let mut rng = Rng(2);
    let pictures: Vec<Picture> = (0..=120)
        .map(|index| Style::QCIF.picture(&mut rng, index * 5 / 2))
        .collect();
    scratch.write("video.h261", stream(&pictures));
    let commands = documented_commands(&scratch);
    assert_eq!(commands.len(), 3);
    for line in commands {
        match line.strip_prefix("gst-launch-1.0 ") {
            Some(description) => Pipeline::new(description).run(),
            None => drop(run(&mut command(&line))),
        }
    }
    for name in ["video.webm", "video.mov"] {
        let pipeline = Pipeline::new(&format!(
            "playbin uri=file://{} video-sink=fakesink",
            scratch.path(name)
        ));
        pipeline.preroll();
        let length: gst::ClockTime = pipeline.0.query_duration().unwrap();
        assert!(
            length.absdiff(picture_time(301)) < ms(100),
            "{name}: {length}"
        );
    }
    let copied = played("playbin", &scratch.path("video.mov"));
    let times: Vec<u64> = copied
        .iter()
        .map(|frame| frame.pts().unwrap().mseconds())
        .collect();
    let expected: Vec<u64> = (0..=120)
        .map(|index| picture_time(index * 5 / 2).mseconds())
        .collect();
    assert_within_half_a_step(&times, &expected);
}
