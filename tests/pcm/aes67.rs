//! `media-clock=direct`: RTP time that is the clock's time (RFC 7273), and the SDP that says so.

use gst::prelude::*;
use gst::{BufferFlags, ClockTime};

use crate::support::aes67::*;
use crate::support::pcm::*;
use crate::support::rig::Rig;
use crate::support::rtp::{caps_of_sdp, markers, payloads, sdp_of_caps, sizes, ticks};
use crate::support::*;

fn frames(count: usize) -> Vec<u8> {
    vec![1; 3 * count]
}

#[test]
fn rtp_time_is_the_clocks_time_plus_the_offset() {
    let cases = [
        ("", "", 0),
        ("timestamp-offset=4294967000", "", 4_294_967_000),
        ("perfect-rtptime=false", "", 0),
        ("buffer-list=true", "", 0),
        ("scale-rtptime=false", "", 0),
        (
            "",
            ",a-mediaclk=\"direct=963214424 rate=48000/1\"",
            963_214_424,
        ),
        ("", ",timestamp-offset=(uint)7", 7),
        ("", ",ssrc-5-mediaclk=\"direct=55\"", 55),
        (
            "ssrc=6",
            ",ssrc-5-mediaclk=\"direct=55\",ssrc-6-mediaclk=\"direct=66\"",
            66,
        ),
    ];
    for ((properties, receiver, offset), rate) in cases
        .into_iter()
        .flat_map(|case| [(case, 44100), (case, 48000)])
    {
        let receiver = format!("application/x-rtp{receiver}");
        let rig = sender(properties, &raw_caps("S24BE", rate, 1), &receiver);
        let mut segment = gst::FormattedSegment::<ClockTime>::new();
        segment.set_start(ms(500));
        segment.set_base(ms(2000));
        rig.event(gst::event::Segment::new(&segment));
        let packets = rig.send(&frames(48 * 200), ms(507)).packets();

        let first = samples_at(BASE_TIME + ms(2007), rate).wrapping_add(offset);
        assert_eq!(packets[0].timestamp, first, "{properties} {receiver}");
        assert_eq!(
            ticks(&packets),
            Vec::from_iter((0..200).map(|index| 48 * index))
        );
        assert_eq!(
            rig.element.property::<u32>("timestamp"),
            packets[199].timestamp
        );
        assert!(
            rig.field("a-mediaclk")
                .unwrap()
                .starts_with(&format!("direct={offset}"))
        );
        rig.assert_quiet();
    }
}

#[test]
fn every_encoding_can_follow_the_clock() {
    for encoding in ALL_ENCODINGS {
        let input = raw_caps(first_format(encoding), 48000, 2);
        let rig = Rig::new(&format!("{}pay media-clock=direct", stem(encoding)), &input);
        rig.element.set_base_time(BASE_TIME);
        let audio = raw(first_format(encoding), &small(0..96));
        let packets = rig.send(&audio, ms(0)).packets();
        assert_eq!(payloads(&packets), payload(encoding, &small(0..96)));
        assert_eq!(packets[0].timestamp, samples_at(BASE_TIME, 48000));
    }
}

#[test]
fn the_caps_make_a_complete_description() {
    let layouts = [
        (1, 0, "M"),
        (2, 0x3, "ST"),
        (2, 0, "U02"),
        (4, 0x107, "U04"),
        (5, 0x37, "U05"),
        (6, 0x3f, "51"),
        (8, 0xc3f, "71"),
    ];
    for (channels, mask, order) in layouts {
        let input =
            raw_caps("S24BE", 48000, channels) + &format!(",channel-mask=(bitmask){mask:#x}");
        let lines = sdp_of_caps(sender("", &input, "ANY").caps());
        let expected = [
            &format!("a=rtpmap:96 L24/48000/{channels}"),
            "a=ptime:1",
            "a=ts-refclk:local",
            "a=mediaclk:direct=0",
            &format!("a=fmtp:96 channel-order=SMPTE2110.({order})"),
        ];
        assert_eq!(lines, expected);
    }
    let named = mono("ts-refclk=localmac=CA-FE-01-02-03-04").field("a-ts-refclk");
    assert_eq!(named.unwrap(), "localmac=CA-FE-01-02-03-04");
}

#[test]
fn the_packet_time_is_the_longest_of_aes67_that_fits() {
    let cases = [
        ("", "", 48000, 8, "1"),
        ("", "", 44100, 2, "1.088"),
        ("", "", 96000, 4, "1"),
        ("", "", 96000, 8, "0.333"),
        ("", "", 48000, 10, "0.333"),
        ("mtu=1452", "", 48000, 10, "1"),
        ("", "", 48000, 32, "0.25"),
        ("", "", 48000, 64, "0.125"),
        ("", ",a-maxptime=(string)4", 48000, 2, "1"),
        ("", ",a-maxptime=(string)0.3", 48000, 2, "0.25"),
        ("max-ptime=4000000", "", 48000, 2, "4"),
    ];
    for (properties, receiver, rate, channels, ptime) in cases {
        let receiver = format!("application/x-rtp{receiver}");
        let rig = sender(properties, &raw_caps("S24BE", rate, channels), &receiver);
        assert_eq!(rig.field("a-ptime").unwrap(), ptime, "{rate} {channels}");
        rig.assert_quiet();
    }
    sender("", &raw_caps("S24BE", 48000, 80), "ANY").assert_one_warning("mtu=1452");
}

#[test]
fn a_devices_description_gives_the_offset_and_keeps_its_clock() {
    let Some(sdp) = corpus_bytes("l24/dante_avio.sdp") else {
        return;
    };
    let sdp = String::from_utf8(sdp).unwrap();
    let value = |key: &str| sdp.lines().find_map(|line| line.strip_prefix(key)).unwrap();
    let offset: u32 = value("a=mediaclk:direct=").parse().unwrap();
    let rig = sender("", &raw_caps("S24BE", 48000, 2), &caps_of_sdp(&sdp));
    let packets = rig.send(&frames(96), ms(0)).packets();
    assert_eq!(
        packets[0].timestamp,
        samples_at(BASE_TIME, 48000).wrapping_add(offset)
    );
    assert_eq!(rig.field("a-ts-refclk").unwrap(), value("a=ts-refclk:"));
}

#[test]
fn what_contradicts_the_direct_clock_is_an_error() {
    let input = raw_caps("S24BE", 48000, 1);
    sender("", &input, "application/x-rtp,a-mediaclk=sender")
        .assert_error(&["a-mediaclk=sender", "media-clock=sender"]);
    sender(
        "timestamp-offset=1",
        &input,
        "application/x-rtp,a-mediaclk=\"direct=2\"",
    )
    .assert_error(&["offset 2", "timestamp-offset is 1"]);

    let rig = mono("");
    let mut segment = gst::FormattedSegment::<ClockTime>::new();
    segment.set_rate(2.0);
    rig.event(gst::event::Segment::new(&segment));
    assert!(rig.src.push(buffer(&frames(48), ms(0))).is_err());
    rig.assert_error(&["rate 2", "media-clock=sender"]);
}

#[test]
fn a_break_or_the_end_fills_the_last_packet_and_a_mere_flag_is_no_break() {
    let rig = mono("");
    let discont =
        |count: usize, time: ClockTime| flagged(buffer(&frames(count), time), BufferFlags::DISCONT);
    rig.send(&frames(60), ms(0))
        .push(discont(60, ms(5) / 4))
        .push(discont(50, ms(100)));
    let packets = rig.eos().packets();
    assert_eq!(ticks(&packets), [0, 48, 96, 4800, 4848]);
    assert_eq!(markers(&packets), [false, false, false, true, false]);
    let expected = [frames(120), vec![0; 3 * 24], frames(50), vec![0; 3 * 46]];
    assert_eq!(payloads(&packets), expected.concat());
    assert_eq!(rig.counter("padded-frames"), 70);
}

#[test]
fn a_file_that_loops_has_no_seam() {
    let rig = mono("");
    for lap in 0..4 {
        let mut segment = gst::FormattedSegment::<ClockTime>::new();
        segment.set_stop(ms(5) / 4);
        segment.set_base(ms(5) / 4 * lap);
        rig.event(gst::event::Segment::new(&segment))
            .push(flagged(buffer(&frames(60), ms(0)), BufferFlags::DISCONT))
            .event(gst::event::SegmentDone::new(ms(5) / 4));
    }
    let packets = rig.packets();
    assert_eq!(
        (payloads(&packets), ticks(&packets)),
        (frames(240), vec![0, 48, 96, 144, 192])
    );
}

#[test]
fn the_media_clock_can_change_while_playing() {
    let rig = mono("media-clock=sender max-ptime=1000000");
    rig.send(&frames(72), ms(0)).items();
    rig.element.set_property_from_str("media-clock", "direct");
    let direct = rig.send(&frames(96), ms(3) / 2).packets();
    assert_eq!(direct[0].timestamp, samples_at(BASE_TIME + ms(1), 48000));
    assert_eq!(rig.field("a-mediaclk").unwrap(), "direct=0");

    rig.element.set_property_from_str("media-clock", "sender");
    let all = [direct, rig.send(&frames(72), ms(7) / 2).packets()].concat();
    assert_eq!(
        (sizes(&all), ticks(&all)),
        (vec![144; 4], vec![0, 48, 96, 144])
    );
    assert_eq!(rig.field("a-mediaclk"), None);
}

#[test]
fn input_in_whole_packets_adds_no_latency_in_either_mode() {
    for mode in ["sender", "direct"] {
        let rig = mono(&format!("media-clock={mode} max-ptime=1000000"));
        assert_eq!(rig.latency(), ms(1));
        assert_eq!(rig.send(&frames(48), ms(0)).latency(), ms(0));
        assert_eq!(rig.send(&frames(480), None).latency(), ms(0));
        assert_eq!(rig.send(&frames(50), None).latency(), ms(1));
        assert_eq!(
            rig.send(&frames(46), None)
                .send(&frames(48), None)
                .latency(),
            ms(1)
        );
    }
}

#[test]
fn large_packets_hold_the_input_however_it_is_cut() {
    let audio = Rng(1).bytes(3 * 80 * 48 * 20);
    let rig = Rig::new(
        "rtpL24pay mtu=16000 max-ptime=1000000",
        &raw_caps("S24BE", 48000, 80),
    );
    for piece in Rng(2).cut(&audio, 50_000) {
        rig.send(piece, None);
    }
    let packets = rig.packets();
    assert!(payloads(&packets) == audio && sizes(&packets) == [11_520; 20]);
}

#[test]
fn odd_sizes_and_timestamps_give_only_full_packets() {
    for seed in 0..40 {
        let mut rng = Rng(seed);
        let rig = sender("discont-wait=0", &raw_caps("S24BE", 48000, 2), "ANY");
        let mut time = ms(0);
        for _ in 0..60 {
            let step = (rng.below(20_000) as u64).useconds();
            time = rng.pick(&[
                time.saturating_add(step),
                time.saturating_add(step),
                time.saturating_sub(step),
            ]);
            let pts = rng.pick(&[
                Some(time),
                Some(time),
                Some(time),
                None,
                Some(ClockTime::MAX),
            ]);
            let flags = rng.pick(&[BufferFlags::empty(), BufferFlags::DISCONT]);
            rig.push(flagged(buffer(&vec![1; rng.below(7000)], pts), flags));
            if rng.percent(5) {
                rig.gap(time, step);
            }
        }
        let sizes = sizes(&rig.eos().packets());
        assert!(
            sizes.len() > 400 && sizes.iter().all(|size| *size == 288),
            "seed {seed}"
        );
        assert_eq!(rig.errors(), [""; 0]);
    }
}
