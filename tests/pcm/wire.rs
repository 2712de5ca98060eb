//! L24, L20 and DAT12 samples on the wire (RFC 3190, sections 3 and 4).

use crate::support::pcm::*;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, payloads, sizes, ticks};
use crate::support::*;

const FORMATS: [(&str, &[&str]); 3] = [
    ("L24", &["S24BE", "S24LE", "S32LE"]),
    ("L20", &["S24BE", "S24LE", "S32LE", "S20BE", "S20LE"]),
    ("DAT12", &["S16LE", "S16BE"]),
];

fn pay(encoding: &str, format: &str, channels: usize, input: &[u8]) -> Vec<Rtp> {
    Rig::new(
        &format!("rtp{encoding}pay"),
        &raw_caps(format, 48000, channels),
    )
    .send(input, ms(0))
    .packets()
}

fn depay(encoding: &str, format: &str, channels: usize, payload: &[u8]) -> Vec<u8> {
    let chain = format!("rtp{encoding}depay implicit-order=unpositioned");
    let rig = Rig::between(
        &chain,
        &rtp_caps(encoding, 48000, channels),
        &format!("audio/x-raw,format={format}"),
    );
    rig.receive([&Rtp::new(0, 0, 48000, payload)]).bytes()
}

/// What FFmpeg and libdv make of a code.
fn expand(code: i32) -> i32 {
    if code < 0 {
        return !expand(!code);
    }
    let shift = ((code >> 8) - 1).max(0);
    (code - 256 * shift) << shift
}

#[test]
fn samples_are_packed_from_the_top_bit_and_an_odd_count_ends_in_four_zeros() {
    let input = [0x12, 0x34, 0x56, 0xfe, 0xdc, 0xba, 0xff, 0xff, 0xff];
    assert_eq!(pay("L24", "S24BE", 1, &input)[0].payload, input);
    assert_eq!(
        pay("L20", "S24BE", 1, &input)[0].payload,
        [0x12, 0x34, 0x5f, 0xed, 0xcb, 0xff, 0xff, 0xf0]
    );
    assert_eq!(
        pay("DAT12", "S16BE", 1, &[0x7f, 0xff, 0x80, 0x00, 0xfd, 0xff])[0].payload,
        [0x7f, 0xf8, 0x00, 0xdf, 0xf0]
    );
    // The unused bits may be anything.
    assert_eq!(
        depay("L20", "S24BE", 1, &[0x12, 0x34, 0x5f]),
        [0x12, 0x34, 0x50]
    );
}

#[test]
fn all_65536_dat12_inputs_follow_table_1() {
    let samples = small(-32768..=32767);
    assert!(
        payloads(&pay("DAT12", "S16LE", 2, &raw("S16LE", &samples)))
            == pack((-32768..=32767).map(dat12), 12)
    );
}

#[test]
fn every_raw_format_drops_low_bits_going_out_and_fills_them_with_zeros_coming_back() {
    let mut rng = Rng(1);
    for (encoding, formats) in FORMATS {
        assert_eq!(
            Rig::new(
                &format!("rtp{encoding}depay"),
                &rtp_caps(encoding, 48000, 2)
            )
            .field("format")
            .unwrap(),
            formats[0]
        );
        for (format, channels) in formats
            .iter()
            .flat_map(|format| [1, 2, 3, 7, 64, 101].map(|channels| (format, channels)))
        {
            let samples: Vec<i32> = (0..channels * (333 / channels))
                .map(|_| rng.word() as i32)
                .collect();
            let expected = payload(encoding, &samples);
            assert!(
                payloads(&pay(encoding, format, channels, &raw(format, &samples))) == expected,
                "{encoding} {format} {channels}"
            );

            let kept = |sample: &i32| match encoding {
                "L24" => sample & !0xff,
                "L20" => sample & !0xfff,
                _ => expand(dat12(sample >> 16)) << 16,
            };
            let kept: Vec<i32> = samples.iter().map(kept).collect();
            assert!(
                depay(encoding, format, channels, &expected) == raw(format, &kept),
                "{encoding} {format} {channels}"
            );
        }
    }
}

#[test]
fn input_cut_anywhere_gives_whole_frames_and_the_end_sends_the_remainder() {
    for seed in 0..60 {
        let mut rng = Rng(seed);
        let (encoding, channels) = (rng.pick(&ENCODINGS), rng.pick(&[1, 2, 5, 64]));
        let (format, ptime) = (first_format(encoding), rng.pick(&["", "max-ptime=125000"]));
        let samples: Vec<i32> = (0..1001 * channels).map(|_| rng.word() as i32).collect();
        let rig = Rig::new(
            &format!("rtp{encoding}pay {ptime}"),
            &raw_caps(format, 48000, channels),
        );
        let most = rng.pick(&[5, 700, 9000]);
        for piece in rng.cut(&raw(format, &samples), most) {
            rig.send(piece, None);
        }
        let packets = rig.eos().packets();
        let starts: Vec<usize> = ticks(&packets)
            .into_iter()
            .chain([1001])
            .map(|tick| tick as usize * channels)
            .collect();
        for (packet, range) in packets.iter().zip(starts.windows(2)) {
            assert!(
                packet.payload == payload(encoding, &samples[range[0]..range[1]]),
                "seed {seed}"
            );
            assert!(packet.bytes().len() <= 1400 && !packet.marker);
        }
        rig.assert_quiet();
    }
}

#[test]
fn any_channel_count_works_while_a_frame_fits_the_mtu() {
    assert_eq!(sizes(&pay("L24", "S24BE", 462, &[1; 2772])), [1386, 1386]);
    Rig::new("rtpL24pay", &raw_caps("S24BE", 48000, 463))
        .assert_error(&["channels=463", "mtu to 1401"]);
}

#[test]
fn part_of_a_frame_at_the_end_is_dropped_and_counted() {
    let rig = Rig::new("rtpL24pay", &raw_caps("S24BE", 48000, 2));
    assert_eq!(sizes(&rig.send(&[1; 16], ms(0)).eos().packets()), [12]);
    assert_eq!(rig.counter("dropped-bytes"), 4);
}

#[test]
fn a_partial_frame_in_a_packet_is_trimmed_and_the_stream_goes_on() {
    let rig = Rig::new("rtpL24depay", &rtp_caps("L24", 48000, 2));
    for (seq, size) in [16, 5, 0, 6].into_iter().enumerate() {
        rig.receive([&Rtp::new(
            seq as u16,
            2 * seq as u32,
            48000,
            &vec![seq as u8; size],
        )]);
    }
    assert_eq!(
        rig.buffers().iter().map(bytes).collect::<Vec<_>>(),
        [vec![0; 12], vec![3; 6]]
    );
    assert_eq!(
        (
            rig.counter("trimmed-packets"),
            rig.counter("dropped-packets")
        ),
        (1, 2)
    );
}

#[test]
fn caps_that_cannot_work_are_refused_by_the_name_of_the_field() {
    let rtp = "application/x-rtp,media=audio,encoding-name=L20";
    for (fields, word) in [
        ("", "clock-rate"),
        (",clock-rate=48000,channels=0", "channels=0"),
        (
            ",clock-rate=48000,encoding-params=two",
            "encoding-params=two",
        ),
        (",clock-rate=48000,channels=100000", "100000 channels"),
    ] {
        Rig::new("rtpL20depay", &format!("{rtp}{fields}")).assert_error(&[word]);
    }
    for (receiver, word) in [
        ("clock-rate=44100", "clock-rate=44100"),
        ("encoding-params=(string)6", "encoding-params=6"),
        ("ptime=nan", "ptime=NaN"),
        ("a-framecount=0", "a-framecount=0"),
    ] {
        Rig::between(
            "rtpL20pay",
            &raw_caps("S24BE", 48000, 2),
            &format!("application/x-rtp,{receiver}"),
        )
        .assert_error(&[word]);
    }
}
