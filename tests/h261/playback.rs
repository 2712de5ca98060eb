//! Received H.261 in autopluggers, encoders and muxers.

use crate::support::h261::*;
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, unframe};
use crate::support::*;
use gst::BufferFlags;
use gst::prelude::*;

const SENDER: &str =
    "videotestsrc num-buffers=20 ! video/x-raw,width=176,height=144 ! avenc_h261 ! rtph261pay";

fn is_delta(picture: &gst::Buffer) -> bool {
    picture.flags().contains(BufferFlags::DELTA_UNIT)
}

#[test]
fn the_parser_passes_depayloaded_pictures_at_once_with_their_flags_and_metas() {
    let packets = payload(&Style::QCIF.pictures(1, 4), "mtu=300");
    let rig = Rig::new("rtph261depay source-info=true ! h261parse", RTP);
    for (index, packets) in by_picture(&packets).into_iter().enumerate() {
        let [picture] = rig
            .receive(&packets[index % 2..])
            .buffers()
            .try_into()
            .unwrap();
        assert_eq!(picture.pts(), Some(picture_time(index)));
        assert_eq!(
            picture.flags().contains(BufferFlags::CORRUPTED),
            index % 2 == 1
        );
        let is_source_meta =
            |meta: gst::MetaRef<gst::Meta>| meta.api().name() == "GstRTPSourceMetaAPI";
        assert!(picture.iter_meta::<gst::Meta>().any(is_source_meta));
    }
    assert_eq!(rig.latency(), ms(0));
}

#[test]
fn decodebin_shows_each_picture_of_a_slow_stream_before_the_next_is_sent() {
    let packets = Pipeline::output(&SENDER.replace("height=144", "height=144,framerate=15/2"));
    let pipeline = Pipeline::new(&format!(
        "appsrc name=in is-live=true format=time caps={RTP},payload=31 ! decodebin ! fakesink name=out"
    ));
    let (source, frames) = (pipeline.get("in"), pipeline.tap("out"));
    pipeline.play();
    let mut sent = 0;
    for packet in packets {
        let _: gst::FlowReturn = source.emit_by_name("push-buffer", &[&packet]);
        sent += usize::from(Rtp::of(&packet).marker);
        pipeline.run_until(|| frames.count() == sent);
    }
    assert!(sent == 20 && pipeline.has_factory("h261parse"));
}

#[test]
fn the_rate_is_the_sdps_or_else_that_of_h261() {
    let packets = payload(&Style::QCIF.pictures(2, 1), "");
    for (attribute, rate) in [
        ("", (30000, 1001)),
        ("a=framerate:15", (15, 1)),
        ("a=framerate:7.5", (15, 2)),
        ("a=framerate:29.97", (30000, 1001)),
        ("a=framerate:0", (30000, 1001)),
        ("a=framerate:fast", (30000, 1001)),
        ("a=fmtp:31 CIF=4;QCIF=2", (15000, 1001)),
        ("a=fmtp:31 CIF=4 QCIF=3", (10000, 1001)),
        ("a=fmtp:31 QCIF=9", (30000, 1001)),
        ("a=fmtp:31 QCIF=1\na=framerate:10", (10, 1)),
    ] {
        let caps = rtp::caps_of_sdp(&format!("m=video 9 RTP/AVP 31\n{attribute}"));
        let rig = Rig::new("rtph261depay", &caps);
        assert_eq!(
            rig.receive(&packets).caps().get("framerate"),
            Ok(gst::Fraction::from(rate)),
            "{attribute}"
        );
    }
    for rate in [0, 25] {
        let rig = Rig::between(
            "rtph261depay",
            &format!("{RTP},payload=31"),
            &format!("{RAW},framerate={rate}/1"),
        );
        assert_eq!(
            rig.receive(&packets).caps().get("framerate"),
            Ok(gst::Fraction::from(rate))
        );
    }
}

#[test]
fn encoders_and_muxers_that_need_a_rate_get_every_frame() {
    let scratch = Scratch::new();
    let path = scratch.path("video");
    for recorder in ["theoraenc ! oggmux", "jpegenc ! avimux"] {
        Pipeline::new(&format!(
            "{SENDER} ! rtph261depay ! avdec_h261 ! {recorder} ! filesink location={path}"
        ))
        .run();
        let frames = Pipeline::output(&format!("filesrc location={path} ! decodebin"));
        assert_eq!(frames.len(), 20, "{recorder}");
    }
}

fn feed(source: &gst::Element, packets: &[Rtp]) {
    source.set_property("caps", caps(&format!("{RTP},payload=31")));
    source.set_property("format", gst::Format::Time);
    for packet in packets {
        let _: gst::FlowReturn = source.emit_by_name("push-buffer", &[&packet.buffer()]);
    }
    let _: gst::FlowReturn = source.emit_by_name("end-of-stream", &[]);
}

/// Checks how many frames `decodebin3` and `playbin3` show of these packets.
fn assert_shown(packets: &[Rtp], count: usize) {
    let decoder = Pipeline::new("appsrc name=in ! decodebin3 ! fakesink name=out");
    feed(&decoder.get("in"), packets);
    let decoded = decoder.tap("out");

    let (player, shown) = new_player("playbin3 uri=appsrc://");
    let packets = packets.to_vec();
    player.0.connect("source-setup", false, move |values| {
        feed(&values[1].get().unwrap(), &packets);
        None
    });
    for (pipeline, frames) in [(decoder, decoded), (player, shown)] {
        pipeline.run();
        assert_eq!(frames.count(), count);
    }
}

#[test]
fn joining_a_stream_that_has_no_key_frames_shows_pictures_from_the_start() {
    let packets = payload(&Style::QCIF.pictures(3, 10), "mtu=300");
    assert_shown(&packets[1..], 10);
    let output = Rig::new("rtph261depay", RTP).receive(&packets).buffers();
    assert!(output.iter().all(is_delta));
    let waiting = Rig::new("rtph261depay wait-for-keyframe=true", RTP);
    assert_eq!(waiting.receive(&packets).buffers().len(), 0);
}

#[test]
fn joining_h323plus_midway_shows_pictures_from_the_start() {
    let Some(file) = corpus_bytes("h261/h323plus_book_cif.rtpstream") else {
        return;
    };
    let packets = unframe(&file);
    let pictures = &by_picture(&packets)[20..];
    assert_shown(&pictures.concat(), pictures.len());
    let scratch = Scratch::new();
    let recording = Rig::new("rtph261depay", RTP)
        .receive(&pictures.concat())
        .bytes();
    assert_eq!(
        played("playbin3", &scratch.write("video", recording)).len(),
        pictures.len()
    );
}

#[test]
fn freeze_release_makes_a_key_frame_only_where_every_gob_starts_intra() {
    let released = |picture: &Picture, end: usize| {
        let mut bits = picture.bits[..end].to_owned();
        bits.replace_range(27..28, "1");
        let packet = Rtp::new(0, 0, 90000, &Header::default().payload(&bits)).marked();
        !is_delta(
            &Rig::new("rtph261depay", RTP)
                .receive([&packet])
                .eos()
                .buffers()[0],
        )
    };
    let (intra, inter) = (
        Style::QCIF.intra().pictures(4, 1).remove(0),
        Style::QCIF.pictures(4, 1).remove(0),
    );
    assert!(released(&intra, intra.bits.len()));
    assert!(!released(&intra, intra.gobs[2].1));
    assert!(!released(&inter, inter.bits.len()));
}

#[test]
fn other_encoders_key_frames_are_just_their_whole_intra_pictures() {
    let Some(folder) = corpus("h261") else { return };
    for path in folder
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        let file = std::fs::read(&path).unwrap();
        let output = match path.extension().unwrap().to_str().unwrap() {
            "rtpstream" => Rig::new("rtph261depay", RTP)
                .receive(&unframe(&file))
                .buffers(),
            "h261" | "p64" => Rig::for_file("h261parse").send(&file, None).eos().buffers(),
            _ => continue,
        };
        for buffer in output {
            let Some(picture) = try_parse_buffer(&buffer) else {
                continue;
            };
            let intra = picture
                .macroblocks
                .iter()
                .filter(|block| block.meaning.is_intra);
            assert_eq!(
                is_delta(&buffer),
                intra.count() < 33 * picture.gobs.len(),
                "{path:?}"
            );
        }
    }
}
