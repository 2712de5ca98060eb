//! Raw .h261 files.

use crate::support::h261::*;
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::*;
use gst::prelude::*;

fn parser() -> Rig {
    let rig = Rig::unstarted("h261parse", "ANY");
    rig.start(Some(RAW), gst::Format::Bytes);
    rig
}

#[test]
fn pictures_at_any_bit_come_out_whole_however_the_input_is_cut() {
    for seed in 0..40 {
        let mut rng = Rng(seed);
        let pictures: Vec<Picture> = (0..5)
            .map(|tr| Style::random(&mut rng).picture(&mut rng, tr))
            .collect();
        let rig = parser();
        let most = rng.pick(&[3, 100, 5000, 100_000]);
        for piece in rng.cut(&stream(&pictures), most) {
            rig.send(piece, None);
        }
        let output = rig.eos().buffers();
        assert_eq!(output.len(), 5, "seed {seed}");
        for (buffer, picture) in output.iter().zip(&pictures) {
            assert_eq!(parse_buffer(buffer).bits, picture.bits, "seed {seed}");
            let is_key = picture
                .macroblocks
                .iter()
                .filter(|block| block.meaning.is_intra)
                .count()
                == 33 * picture.gobs.len();
            assert_eq!(
                buffer.flags().contains(gst::BufferFlags::DELTA_UNIT),
                !is_key
            );
        }
        assert_eq!(
            rig.caps().get::<i32>("width"),
            Ok(if pictures[4].gobs.len() == 12 {
                352
            } else {
                176
            })
        );
        rig.assert_quiet();
    }
}

#[test]
fn timestamps_follow_tr_and_go_on_where_it_stands_still() {
    let mut rng = Rng(1);
    let pictures = [28, 30, 1, 1, 1, 2].map(|tr| Style::QCIF.picture(&mut rng, tr));
    let output = parser().send(&stream(&pictures), None).eos().buffers();
    let times: Vec<u64> = output
        .iter()
        .map(|buffer| buffer.pts().unwrap().useconds())
        .collect();
    assert_eq!(
        times,
        [0, 2, 5, 6, 7, 8].map(|steps| picture_time(steps).useconds())
    );
}

#[test]
fn a_header_of_zeros_with_spare_bytes_is_no_start_code() {
    let picture = Style::QCIF.pictures(2, 1).remove(0);
    let bits = format!(
        "{START}0000{}1{}0{}",
        "0".repeat(11),
        "0".repeat(8),
        &picture.bits[32..]
    );
    let rig = parser();
    for byte in to_bytes(&bits.repeat(3)) {
        rig.send(&[byte], None);
    }
    let output = rig.eos().buffers();
    assert_eq!(
        output
            .iter()
            .map(|buffer| parse_buffer(buffer).bits)
            .collect::<Vec<_>>(),
        [&bits[..]; 3]
    );
}

#[test]
fn data_before_the_first_picture_is_dropped_with_a_warning() {
    let pictures = Style::QCIF.pictures(3, 3);
    let rig = parser();
    assert_eq!(
        rig.send(&stream(&pictures)[100..], None)
            .eos()
            .buffers()
            .len(),
        2
    );
    rig.assert_one_warning("no picture header");
}

#[test]
fn playbin_plays_a_file_by_its_content() {
    let scratch = Scratch::new();
    let encoded = joined(&Pipeline::output(
        "videotestsrc num-buffers=20 ! avenc_h261",
    ));
    assert_eq!(
        played("playbin", &scratch.write("video", &encoded)).len(),
        20
    );
}

#[test]
fn a_file_without_a_key_frame_plays_from_its_first_picture() {
    let scratch = Scratch::new();
    let encoded = Pipeline::output("videotestsrc num-buffers=20 ! avenc_h261 gop-size=100");
    let path = scratch.write("video", joined(&encoded[5..]));
    for player in ["playbin", "playbin3"] {
        assert_eq!(played(player, &path).len(), 15, "{player}");
    }
}

#[test]
fn the_duration_is_right_from_the_start() {
    // Large pictures first, which would mislead an estimate from the bit rate.
    let mut rng = Rng(9);
    let sparse = Style {
        coded_percent: 3,
        ..Style::QCIF
    };
    let pictures: Vec<Picture> = (0..=400)
        .map(|index| [Style::CIF, sparse][usize::from(index > 60)].picture(&mut rng, index * 5 / 2))
        .collect();
    let scratch = Scratch::new();
    let path = scratch.write("video.h261", stream(&pictures));
    for player in ["playbin", "playbin3"] {
        let (pipeline, _) = new_player(&format!("{player} uri=file://{path}"));
        pipeline.preroll();
        assert_eq!(
            pipeline.0.query_duration(),
            Some(picture_time(1001)),
            "{player}"
        );
    }
}

#[test]
fn a_seek_backwards_is_refused_and_playing_goes_on() {
    let scratch = Scratch::new();
    let path = scratch.write("video.h261", stream(&Style::QCIF.pictures(10, 30)));
    let pipeline = Pipeline::new(&format!(
        "filesrc location={path} ! h261parse ! fakesink name=out"
    ));
    let tap = pipeline.tap("out");
    pipeline.preroll();
    assert!(seek_backwards(&pipeline, ms(900)).is_err());
    pipeline.run();
    assert_eq!(tap.count(), 30);
}

#[test]
fn timed_buffers_of_whole_pictures_pass_at_once() {
    let rig = Rig::new("h261parse", RAW);
    for (index, picture) in (0..).zip(Style::QCIF.pictures(11, 4)) {
        let input = buffer(&picture.bytes(), ms(133 * index));
        let [output] = (rig
            .push(flagged(input, gst::BufferFlags::CORRUPTED))
            .buffers())
        .try_into()
        .unwrap();
        assert_eq!(
            (bytes(&output), output.pts()),
            (picture.bytes(), Some(ms(133 * index)))
        );
        assert!(output.flags().contains(gst::BufferFlags::CORRUPTED));
    }
}

#[test]
fn where_pictures_wait_for_the_next_the_latency_says_how_long() {
    let rig = Rig::new("h261parse", RAW);
    let pictures = Style::QCIF.pictures(12, 4);
    for (index, picture) in pictures.iter().enumerate() {
        for piece in picture.bytes().chunks(300) {
            rig.send(piece, picture_time(4 * index));
        }
    }
    assert_eq!(rig.latency().useconds(), picture_time(4).useconds());
    assert_eq!(
        rig.eos().bytes(),
        pictures.iter().flat_map(Picture::bytes).collect::<Vec<_>>()
    );
}

#[test]
fn a_buffer_that_only_looked_like_a_whole_picture_misleads_once() {
    let rig = Rig::new("h261parse", RAW);
    let ends_on_a_byte = |picture: &Picture| {
        let (_, within) = picture.macroblocks.split_last()?;
        let cut = within
            .iter()
            .find(|block| block.meaning.gob == 5 && block.end % 8 == 0);
        cut.map(|block| (picture.bytes(), block.end / 8))
    };
    let pictures: Vec<_> = Style::QCIF
        .pictures(13, 6)
        .iter()
        .filter_map(ends_on_a_byte)
        .collect();
    assert!(pictures.len() > 3);
    for (index, (picture, cut)) in pictures.iter().enumerate() {
        rig.send(&picture[..*cut], picture_time(index));
        rig.send(&picture[*cut..], picture_time(index));
    }
    let output = rig.eos().buffers();
    assert!(
        (output[1..].iter().map(bytes)).eq(pictures[1..].iter().map(|picture| picture.0.clone()))
    );
}

#[test]
fn a_seek_lands_on_the_picture_of_that_time() {
    let scratch = Scratch::new();
    let pictures = Style::QCIF
        .intra()
        .pictures(5, 1)
        .into_iter()
        .chain(Style::QCIF.pictures(5, 400).into_iter().skip(1))
        .collect::<Vec<_>>();
    let output = Pipeline::output_from(
        &format!(
            "filesrc location={} ! h261parse",
            scratch.write("video.h261", stream(&pictures))
        ),
        ms(12_000),
    );
    assert_eq!(
        parse_buffer(output.last().unwrap()).bits,
        pictures[399].bits
    );
    for buffer in output {
        assert_eq!(
            parse_buffer(&buffer).bits,
            pictures[(buffer.pts().unwrap() / picture_time(1)) as usize].bits
        );
    }
}

#[test]
fn a_payloader_fed_from_a_file_says_to_insert_the_parser() {
    let scratch = Scratch::new();
    let file = scratch.write("video.h261", stream(&Style::QCIF.pictures(6, 3)));
    for between in ["", "video/x-h261 !"] {
        let error = Pipeline::new(&format!(
            "filesrc location={file} ! {between} rtph261pay ! fakesink"
        ))
        .error();
        assert!(error.contains("Insert h261parse"), "{error}");
    }
}

#[test]
fn after_a_seek_the_payloader_starts_at_the_last_key_frame_with_distinct_timestamps() {
    let mut rng = Rng(7);
    let style = |index: usize| {
        if index.is_multiple_of(30) {
            Style::QCIF.intra()
        } else {
            Style::QCIF
        }
    };
    let pictures: Vec<Picture> = (0..330)
        .map(|index| style(index).picture(&mut rng, index))
        .collect();
    let scratch = Scratch::new();
    let file = scratch.write("video.h261", stream(&pictures));
    let output = Pipeline::output_from(
        &format!("filesrc location={file} ! h261parse ! rtph261pay mtu=60000"),
        ms(10_500),
    );
    let packets: Vec<rtp::Rtp> = output.iter().map(rtp::Rtp::of).collect();
    assert!(
        packets
            .iter()
            .map(packet_bits)
            .eq(pictures[300..].iter().map(|picture| picture.bits.clone()))
    );
    assert!(rtp::ticks(&packets).is_sorted_by(|earlier, later| earlier < later));
    assert!(
        output[1..]
            .iter()
            .all(|packet| !packet.flags().contains(gst::BufferFlags::DISCONT))
    );
}

#[test]
fn a_bare_header_keeps_its_time_in_a_file_and_in_an_untimed_stream() {
    let mut pictures = Style::QCIF.pictures(8, 6);
    pictures
        .iter_mut()
        .skip(1)
        .step_by(2)
        .for_each(|picture| picture.bits.truncate(32));
    for rig in [parser(), Rig::new("h261parse", RAW)] {
        let output = rig.send(&stream(&pictures), None).eos().buffers();
        let times: Vec<u64> = output
            .iter()
            .map(|buffer| buffer.pts().unwrap().useconds())
            .collect();
        assert_eq!(times, [0, 2, 4].map(|steps| picture_time(steps).useconds()));
    }
}
