//! G.192 bitstream files.

use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::speech::Out::*;
use crate::support::speech::*;
use crate::support::*;
use gst::prelude::*;

/// Silence first and last, every rate, and the three SIDs.
fn words() -> Vec<u16> {
    let mut rng = Rng(1);
    let talk = RATES.map(|rate| 8 * rate.1);
    let bits = [
        &[0, 0],
        &talk[..],
        &[43, 0, 0, 0, 24, 15, 0, 640, 640, 640, 160, 15, 0],
    ]
    .concat();
    bits.into_iter()
        .flat_map(|bits| g192(&rng.bytes(80), bits))
        .collect()
}

fn big_endian(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// The byte-oriented form.
fn low_bytes(words: &[u16]) -> Vec<u8> {
    words.iter().map(|word| *word as u8).collect()
}

fn in_every_form(words: &[u16]) -> [Vec<u8>; 3] {
    [little_endian(words), big_endian(words), low_bytes(words)]
}

fn parsed(file: &[u8]) -> Rig {
    let rig = Rig::for_file("g192parse");
    let _ = Rng(2)
        .cut(file, 300)
        .into_iter()
        .try_for_each(|piece| rig.src.push(buffer(piece, None)).map(drop));
    rig.eos();
    rig
}

#[test]
fn frames_sids_and_gaps_are_read_in_every_form() {
    let erased = [&[0x6b20, 160], &[0; 160][..]].concat();
    let words = [
        g192(&frame(30, 1), 240),
        g192(&[0xff; 6], 43),
        g192(&[], 0),
        erased,
        vec![0x6b20, 0],
        g192(&[0xff; 2], 15),
    ]
    .concat();
    for file in in_every_form(&words) {
        assert_eq!(
            timeline(&parsed(&file)),
            [
                Frame(0, 30),
                Frame(20, 6),
                Silence(40, 20),
                Loss(60, 40),
                Frame(100, 2)
            ]
        );
        assert_eq!(
            parsed(&file).bytes(),
            [
                frame(30, 1),
                vec![0xff, 0xff, 0xff, 0xff, 0xff, 0xe0, 0xff, 0xfe]
            ]
            .concat()
        );
    }
}

#[test]
fn a_file_with_rate_changes_and_silence_comes_back_identical_through_rtp() {
    let scratch = Scratch::new();
    for (file, endianness) in [
        (little_endian(&words()), 1234),
        (big_endian(&words()), 4321),
    ] {
        for ptime in [20, 60] {
            let path = scratch.write("speech", &file);
            let output = Pipeline::output(&format!(
                "filesrc location={path} ! g192parse ! rtpg7291pay dtx=true max-ptime={ptime}000000 ! rtpg7291depay \
                 ! g192enc ! audio/x-g192,endianness={endianness}"
            ));
            assert!(joined(&output) == file, "{endianness} {ptime}");
        }
    }
}

#[test]
fn packets_alone_keep_the_silence_between_frames_whenever_they_arrive() {
    let (file, scratch) = (little_endian(&words()), Scratch::new());
    let packets = Pipeline::output(&format!(
        "filesrc location={} ! g192parse ! rtpg7291pay dtx=true",
        scratch.write("speech", &file)
    ));
    let mut rng = Rng(3);
    let late = |packet: Rtp| Rtp {
        pts: packet.pts.map(|pts| pts + ms(rng.below(70) as u64)),
        ..packet
    };
    let packets: Vec<Rtp> = packets.iter().map(Rtp::of).map(late).collect();
    assert!(
        Rig::new("rtpg7291depay ! g192enc", RTP)
            .receive(&packets)
            .bytes()
            == file[8..file.len() - 4]
    );
}

#[test]
fn losses_are_written_as_erased_frames() {
    let packet = |seq: u16| {
        Rtp::new(
            seq,
            320 * u32::from(seq),
            16000,
            &[vec![0xf1], frame(30, 1)].concat(),
        )
    };
    let (good, erased) = (
        g192(&frame(30, 1), 240),
        [&[0x6b20, 240], &[0; 240][..]].concat(),
    );
    let file = Rig::new("rtpg7291depay ! g192enc", RTP)
        .receive(&[packet(0), packet(3)])
        .bytes();
    assert!(file == little_endian(&[&good[..], &erased, &erased, &good].concat()));
}

#[test]
fn a_hole_in_the_timestamps_is_written_as_untransmitted_frames() {
    let file = Rig::new("g192enc", G7291)
        .send(&frame(20, 1), ms(0))
        .send(&frame(20, 1), ms(63))
        .send(&frame(20, 1), ms(78))
        .bytes();
    let good = g192(&frame(20, 1), 160);
    assert!(file == little_endian(&[&good[..], &[0x6b21, 0, 0x6b21, 0], &good, &good].concat()));
}

#[test]
fn a_bad_file_gets_an_error_with_the_offset_and_the_cause() {
    let good = little_endian(&g192(&frame(20, 1), 160));
    parsed(b"RIFF and so on").assert_error(&["offset 0", "sync word"]);
    parsed(&[&good[..], &little_endian(&g192(&frame(10, 1), 80))].concat()).assert_error(&[
        "offset 326",
        "80 bits",
        "frames of 20 ms",
    ]);
    let other = |bits: usize| parsed(&little_endian(&g192(&frame(80, 1), bits)));
    other(118).assert_error(&["offset 2", "118 bits", "Annex E"]);
    other(253).assert_error(&["offset 2", "253 bits", "not G.729.1"]);
    parsed(&good[4..]).assert_error(&["offset 0", "without headers"]);
    parsed(&little_endian(&[0x6b21, 0x6b20, 0x6b21])).assert_error(&["offset 2", "error pattern"]);
    let mut in_bytes = low_bytes(&g192(&frame(20, 1), 160)).repeat(2);
    in_bytes[170] = 0x55;
    parsed(&in_bytes).assert_error(&["offset 170", "0x0055"]);
    let mut damaged = good.repeat(2);
    damaged[400] = 0x55;
    parsed(&damaged).assert_error(&["offset 400", "0x0055"]);

    let writer = Rig::new("g192enc", G7291);
    assert_eq!(
        writer.src.push(buffer(&[0; 10], ms(0))),
        Err(gst::FlowError::Error)
    );
    writer.assert_error(&["10 bytes"]);
}

#[test]
fn a_cut_off_last_frame_gets_a_warning_and_the_rest_is_kept() {
    let file = little_endian(&g192(&frame(20, 1), 160)).repeat(3);
    for size in [649, 700, file.len() - 1] {
        let rig = parsed(&file[..size]);
        assert_eq!(rig.buffers().len(), 2);
        rig.assert_one_warning("offset 648");
        let scratch = Scratch::new();
        assert_eq!(
            Pipeline::output(&format!(
                "filesrc location={} ! g192parse",
                scratch.write("speech", &file[..size])
            ))
            .len(),
            2
        );
    }
}

#[test]
fn the_type_finder_knows_both_byte_orders() {
    init();
    for (file, endianness) in [
        (little_endian(&words()), 1234),
        (big_endian(&words()), 4321),
    ] {
        assert_eq!(
            gst::SliceTypeFind::type_find(file).1,
            Some(caps(&format!("audio/x-g192,endianness={endianness}")))
        );
    }
    let (_, found) = gst::SliceTypeFind::type_find(
        b"!k is how this text starts, and it is no bitstream".repeat(99),
    );
    assert_ne!(
        found.map(|caps| caps.to_string().contains("g192")),
        Some(true)
    );
}

#[test]
fn a_seek_lands_on_the_frame_of_that_time() {
    let words: Vec<u16> = (0..1500)
        .flat_map(|index| g192(&frame(80, (index / 50) as u8), 8 * RATES[index % 12].1))
        .collect();
    let scratch = Scratch::new();
    let output = Pipeline::output_from(
        &format!(
            "filesrc location={} ! g192parse",
            scratch.write("speech", little_endian(&words))
        ),
        ms(25_000),
    );
    let first = output
        .iter()
        .position(|buffer| buffer.pts() == Some(ms(25_000)))
        .unwrap();
    assert_eq!(
        (bytes(&output[first]), output.len() - first),
        (frame(RATES[1250 % 12].1, 25), 250)
    );
}

#[test]
fn frames_of_10_ms_are_paired() {
    let speech = include_bytes!("../data/speech.g729");
    let words: Vec<u16> = speech.chunks(10).flat_map(|half| g192(half, 80)).collect();
    let expected: Vec<Out> = (0..200).map(|index| Frame(20 * index, 20)).collect();
    for file in in_every_form(&words) {
        assert_eq!(timeline(&parsed(&file)), expected);
        let rig = parsed(&file);
        rig.assert_quiet();
        assert!(rig.bytes() == speech);
    }
}

#[test]
fn a_g729_file_from_ffmpeg_is_found_read_and_sought() {
    let (scratch, speech) = (Scratch::new(), include_bytes!("../data/speech.g729"));
    let file = scratch.path("speech.bit");
    run(&mut command(&format!(
        "ffmpeg -v error -f g729 -i tests/data/speech.g729 -c copy -f bit {file}"
    )));
    let found = Pipeline::output(&format!("filesrc location={file} ! parsebin"));
    assert!(joined(&found) == speech);
    let source = format!("filesrc location={file} ! g192parse");
    assert!(joined(&Pipeline::output_from(&source, ms(3010))) == speech[3000..]);
}

#[test]
fn silence_and_loss_last_10_ms_in_g729_mode_even_before_the_first_speech() {
    let (talk, sid, none) = (g192(&frame(10, 1), 80), g192(&[0xaa; 2], 16), g192(&[], 0));
    let erased = [&[0x6b20, 80], &[0; 80][..]].concat();
    let pairs = [
        [&sid, &none],
        [&none, &none],
        [&talk, &talk],
        [&erased, &erased],
        [&talk, &erased],
        [&talk, &sid],
        [&none, &talk],
        [&talk, &talk],
    ];
    let words: Vec<u16> = pairs.into_iter().flatten().flatten().copied().collect();
    for file in in_every_form(&words) {
        let rig = parsed(&file);
        assert_eq!(
            timeline(&rig),
            [
                Frame(0, 2),
                Silence(20, 20),
                Frame(40, 20),
                Loss(60, 40),
                Frame(100, 2),
                Silence(120, 20),
                Frame(140, 20)
            ]
        );
        rig.assert_one_warning("10 ms of speech");
    }
}

#[test]
fn a_long_silence_at_the_start_may_come_a_frame_a_buffer() {
    let rig = Rig::for_file("g192parse");
    for _ in 0..16_000 {
        rig.send(&little_endian(&g192(&[], 0)), None);
    }
    rig.send(&little_endian(&g192(&frame(20, 1), 160)), None)
        .eos();
    assert_eq!(timeline(&rig), [Silence(0, 320_000), Frame(320_000, 20)]);
}

#[test]
fn pauses_that_are_no_whole_frames_do_not_add_up() {
    // G.729 has frames of 10 ms, so its pauses can last 110 ms. The call lasts 100 * 210 + 100 ms.
    let talk = |rig: &Rig| {
        for start in (0..=100).map(|spurt| 210 * spurt) {
            (0..5).for_each(|index| _ = rig.send(&frame(20, 1), ms(start + 20 * index)));
        }
        rig.eos().buffers()
    };
    for before in ["", "rtpg7291pay dtx=true ! rtpg7291depay !"] {
        let written = talk(&Rig::new(&format!("{before} g192enc"), G7291));
        assert_eq!(written.len(), 21_100 / 20, "{before}");
        let played = talk(&Rig::new(&format!("{before} g7291coredec"), G7291));
        assert_eq!(joined(&played).len(), 21_100 * 16, "{before}");
    }
}

#[test]
fn the_type_finder_knows_the_byte_form_but_takes_no_text_for_it() {
    init();
    let words = [g192(&[], 0), g192(&frame(30, 1), 240).repeat(30)].concat();
    let type_of = |file: Vec<u8>| gst::SliceTypeFind::type_find(file).1;
    assert_eq!(type_of(low_bytes(&words)), Some(caps("audio/x-g192")));
    for text in [b" \0".repeat(3000), b"!\0".repeat(3000), b" ".repeat(3000)] {
        assert!(type_of(text).is_none_or(|found| !found.to_string().contains("g192")));
    }
}
