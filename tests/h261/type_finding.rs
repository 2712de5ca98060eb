//! Raw streams are recognised by their content, and nothing else is taken for one.

use crate::support::h261::*;
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::rtp::{framed, unframe};
use crate::support::*;

fn is_h261(data: &[u8]) -> bool {
    init();
    let (_, found) = gst::SliceTypeFind::type_find(data);
    found.is_some_and(|found| found.can_intersect(&caps(RAW)))
}

#[test]
fn a_stream_is_found_whatever_it_starts_with() {
    let video = stream(&Style::QCIF.pictures(1, 6));
    let scratch = Scratch::new();
    for (name, file, count) in [
        ("one picture", stream(&Style::QCIF.pictures(1, 1)), 1),
        ("half a picture", video[500..].to_vec(), 5),
        ("junk", [&Rng(1).bytes(5000), &video[..]].concat(), 6),
        ("zeros", [&[0; 64 << 10], &video[..]].concat(), 6),
    ] {
        assert!(is_h261(&file), "{name}");
        // A queue takes away the length and the means to seek.
        for between in ["", "queue !"] {
            let path = scratch.write("video", &file);
            let frames =
                Pipeline::output(&format!("filesrc location={path} ! {between} decodebin"));
            assert_eq!(frames.len(), count, "{name} {between}");
        }
    }
}

#[test]
fn a_stream_is_found_whose_first_picture_is_longer_than_the_probe() {
    let (video, _) = run(&mut command(
        "ffmpeg -v error -f lavfi -i color=gray:size=cif,noise=alls=100 -frames:v 2 -q:v 1 -qmin 1 -g 1 -f h261 -",
    ));
    assert!(video.len() > 2 * (128 << 10));
    assert!(is_h261(&video));
}

#[test]
fn other_encoders_streams_are_found_and_their_captures_are_not() {
    let Some(folder) = corpus("h261") else { return };
    for path in folder
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        let file = std::fs::read(&path).unwrap();
        let extension = path.extension().unwrap().to_str().unwrap();
        assert_eq!(
            is_h261(&file),
            ["h261", "p64"].contains(&extension),
            "{path:?}"
        );
        if extension == "rtpstream" {
            let packets = unframe(&file);
            let rig = Rig::new("rtph261depay", RTP);
            let recording = rig.receive(&packets[packets.len() / 2..]).bytes();
            assert!(is_h261(&recording), "{path:?}");
        }
    }
}

#[test]
fn packets_in_a_file_are_no_raw_stream() {
    for seed in 0..60 {
        let mut rng = Rng(seed);
        let pictures = Style::random(&mut rng).pictures(seed, 2 + rng.below(4));
        let packets = payload(&pictures, &format!("mtu={}", rng.pick(&[200, 1400, 60000])));
        assert!(!is_h261(&framed(&packets)), "seed {seed}");
    }
}

#[test]
fn other_media_and_noise_are_no_stream() {
    for other in [
        "videotestsrc num-buffers=5 ! avenc_h263",
        "audiotestsrc num-buffers=50 volume=0.0001",
        "videotestsrc num-buffers=1",
        "videotestsrc num-buffers=5 ! avenc_h261 ! multipartmux",
    ] {
        assert!(!is_h261(&joined(&Pipeline::output(other))), "{other}");
    }
    assert!((0..200).all(|seed| !is_h261(&[&[0, 1, 0], &Rng(seed).bytes(4000)[..]].concat())));
}
