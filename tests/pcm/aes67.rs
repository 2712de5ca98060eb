//! `media-clock=direct`: RTP time that is the clock's time (RFC 7273), and the SDP that says so.

use std::sync::{Arc, Mutex};

use gst::prelude::*;
use gst::{BufferFlags, ClockTime};

use crate::support::pcm::*;
use crate::support::pipeline::{Pipeline, wait_until};
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, caps_of_sdp, markers, payloads, sdp_of_caps, sizes, ticks};
use crate::support::rtsp::RtspServer;
use crate::support::*;

/// A time of PTP's size, which is no whole number of samples.
const BASE_TIME: ClockTime = ClockTime::from_nseconds(1_800_000_000_123_456_789);

fn samples_at(time: ClockTime, rate: u32) -> u32 {
    ((u128::from(time.nseconds()) * u128::from(rate) + 500_000_000) / 1_000_000_000) as u32
}

fn sender(properties: &str, input: &str, receiver: &str) -> Rig {
    let chain = format!("rtpL24pay media-clock=direct {properties}");
    let rig = Rig::between(&chain, input, receiver);
    rig.element.set_base_time(BASE_TIME);
    rig
}

fn mono(properties: &str) -> Rig {
    sender(properties, &raw_caps("S24BE", 48000, 1), "ANY")
}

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

/// A clock with the properties by which `GstPtpClock` names its grandmaster.
mod ptp_stand_in {
    use std::sync::atomic::{AtomicU32, AtomicU64};

    use gst::glib;
    use gst::prelude::*;
    use gst::subclass::prelude::*;

    #[derive(Default, glib::Properties)]
    #[properties(wrapper_type = Clock)]
    pub struct Fields {
        #[property(get, set)]
        grandmaster_clock_id: AtomicU64,
        #[property(get, set)]
        domain: AtomicU32,
    }

    #[glib::object_subclass]
    impl ObjectSubclass for Fields {
        const NAME: &'static str = "PtpStandIn";
        type Type = Clock;
        type ParentType = gst::SystemClock;
    }

    #[glib::derived_properties]
    impl ObjectImpl for Fields {}
    impl GstObjectImpl for Fields {}
    impl ClockImpl for Fields {}
    impl SystemClockImpl for Fields {}

    glib::wrapper! {
        pub struct Clock(ObjectSubclass<Fields>) @extends gst::SystemClock, gst::Clock, gst::Object;
    }
}

#[test]
fn the_first_caps_name_the_grandmaster_and_later_ones_its_successor() {
    let pipeline = Pipeline::new(
        "audiotestsrc ! audio/x-raw,rate=48000 ! rtpL24pay media-clock=direct ! fakesink name=out",
    );
    let clock: ptp_stand_in::Clock = gst::glib::Object::new();
    clock.set_grandmaster_clock_id(0x39a7_94ff_fe07_cbd0);
    clock.set_domain(37);
    pipeline.0.use_clock(Some(&clock));
    let announced = Arc::new(Mutex::new(Vec::new()));
    let seen = announced.clone();
    let pad = pipeline.get("out").static_pad("sink").unwrap();
    pad.connect_caps_notify(move |pad| {
        let caps = pad.current_caps();
        let name = caps.map(|caps| {
            caps.structure(0)
                .unwrap()
                .get::<String>("a-ts-refclk")
                .unwrap()
        });
        seen.lock().unwrap().extend(name);
    });

    // The source has time to send its caps while there is no clock.
    pipeline.0.set_state(gst::State::Paused).unwrap();
    wait_until(|| {
        pad.peer()
            .unwrap()
            .parent_element()
            .unwrap()
            .static_pad("sink")
            .unwrap()
            .has_current_caps()
    });
    pipeline.run_until(|| announced.lock().unwrap().len() == 1);
    clock.set_grandmaster_clock_id(0x0011_22ff_fe33_4455);
    pipeline.run_until(|| announced.lock().unwrap().len() == 2);
    assert_eq!(
        *announced.lock().unwrap(),
        [
            "ptp=IEEE1588-2008:39-A7-94-FF-FE-07-CB-D0:37",
            "ptp=IEEE1588-2008:00-11-22-FF-FE-33-44-55:37"
        ]
    );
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

/// Sends `seconds` of a source that is `ppm` fast, in buffers of `size` frames whose timestamps
/// are off by up to `jitter` microseconds. Returns the sender, and the most frames that lay between a
/// packet's RTP time and the time at which its first sample was taken.
fn drift(properties: &str, seconds: u64, ppm: i64, size: u64, jitter: usize) -> (Rig, u32) {
    let taken_at = move |frame: u64| {
        (i128::from(frame) * 1_000_000_000_000_000 / (48000 * i128::from(1_000_000 + ppm))) as u64
    };
    let rig = mono(properties);
    let packet_frames = (rig.field("a-ptime").unwrap().parse::<f64>().unwrap() * 48.0) as u32;

    let (mut next_timestamp, mut frame, mut worst) = (samples_at(BASE_TIME, 48000), 0, 0);
    let mut check = |packet: gst::Buffer| {
        let bytes = packet.map_readable().unwrap();
        let timestamp = u32::from_be_bytes([bytes[4], bytes[5], bytes[6], bytes[7]]);
        let is_full = bytes.len() == 12 + 3 * packet_frames as usize;
        assert!(timestamp == next_timestamp && is_full && bytes[1] == 96);
        next_timestamp = timestamp.wrapping_add(packet_frames);
        // Each sample holds the low 24 bits of its number.
        let low_bits = u32::from_be_bytes([0, bytes[12], bytes[13], bytes[14]]);
        frame += u64::from(low_bits.wrapping_sub(frame as u32) & 0xff_ffff);
        let true_time = samples_at(BASE_TIME + taken_at(frame).nseconds(), 48000);
        worst = worst.max(
            timestamp
                .wrapping_sub(true_time)
                .cast_signed()
                .unsigned_abs(),
        );
    };

    let mut rng = Rng(1);
    for first in (0..48000 * seconds).step_by(size as usize) {
        let mut audio = vec![0; 3 * size as usize];
        for (sample, frame) in audio.as_chunks_mut::<3>().0.iter_mut().zip(first..) {
            *sample = [(frame >> 16) as u8, (frame >> 8) as u8, frame as u8];
        }
        let time = match first {
            0 => 0,
            _ => taken_at(first) + 1000 * rng.below(2 * jitter + 1) as u64 - 1000 * jitter as u64,
        };
        rig.send(&audio, time.nseconds())
            .buffers()
            .into_iter()
            .for_each(&mut check);
    }
    assert!(frame + 2 * u64::from(packet_frames) >= 48000 * seconds);
    rig.assert_quiet();
    (rig, worst)
}

fn assert_an_hour_stays_within_a_packet(ppm: i64, slipped: &str, unused: &str) {
    let (rig, worst) = drift("", 3600, ppm, 4800, 0);
    println!("at most {worst} frames off");
    assert!(worst <= 48, "{worst}");
    // 100 ppm of an hour at 48 kHz.
    assert!(rig.counter(slipped).abs_diff(17_280) <= 48);
    assert_eq!(rig.counter(unused), 0);
}

#[test]
fn an_hour_of_a_source_100_ppm_fast_stays_within_a_packet() {
    assert_an_hour_stays_within_a_packet(100, "dropped-frames", "repeated-frames");
}

#[test]
fn an_hour_of_a_source_100_ppm_slow_stays_within_a_packet() {
    assert_an_hour_stays_within_a_packet(-100, "repeated-frames", "dropped-frames");
}

#[test]
fn drift_is_held_with_short_packets_any_buffer_size_and_jitter() {
    let cases = [
        ("max-ptime=125000", 48, 0, 6),
        ("max-ptime=125000", 480, 0, 6),
        ("", 48, 200, 48),
        ("", 1000, 500, 48),
        ("", 48000, 0, 48),
    ];
    for ((properties, size, jitter, bound), ppm) in cases
        .into_iter()
        .flat_map(|case| [(case, 100), (case, -100)])
    {
        let (_, worst) = drift(properties, 15, ppm, size, jitter);
        assert!(
            worst <= bound,
            "{properties} {size} {jitter} {ppm}: {worst}"
        );
    }
}

#[test]
fn jitter_alone_slips_nothing() {
    for (properties, size, jitter) in [("", 480, 2000), ("max-ptime=125000", 48, 500)] {
        let (rig, worst) = drift(properties, 10, 0, size, jitter);
        let slips = rig.counter("dropped-frames") + rig.counter("repeated-frames");
        assert_eq!((slips, worst), (0, 0), "{properties}");
    }
}

/// A packet, and the clock's time in samples when it reached the sink.
type Departures = Arc<Mutex<Vec<(Rtp, u32)>>>;

/// A sender of stereo from `source` on the system's real-time clock.
fn on_the_real_clock(source: &str) -> (Pipeline, Departures) {
    let pipeline = Pipeline::new(&format!(
        "{source} ! audio/x-raw,rate=48000,channels=2 ! rtpL24pay media-clock=direct \
         ! fakesink name=out sync=true processing-deadline=0 signal-handoffs=true"
    ));
    let clock: gst::SystemClock = gst::glib::Object::builder()
        .property("clock-type", gst::ClockType::Realtime)
        .build();
    pipeline.0.use_clock(Some(&clock));
    let departures = Departures::default();
    let seen = departures.clone();
    pipeline
        .get("out")
        .connect("handoff", false, move |arguments| {
            let packet = Rtp::of(&arguments[1].get().unwrap());
            seen.lock()
                .unwrap()
                .push((packet, samples_at(clock.time(), 48000)));
            None
        });
    (pipeline, departures)
}

fn now() -> u32 {
    let time = std::time::UNIX_EPOCH.elapsed().unwrap();
    samples_at(time.try_into().unwrap(), 48000)
}

fn is_after(later: u32, earlier: u32) -> bool {
    later.wrapping_sub(earlier).cast_signed() >= 0
}

/// A WAV file of 600 ms, and its samples as L24.
fn wav_file(scratch: &Scratch) -> (String, Vec<u8>) {
    let samples: Vec<i32> = (0..2 * 48 * 600).map(|index| index << 8).collect();
    let input = scratch.write("input.raw", raw("S24LE", &samples));
    let path = scratch.path("input.wav");
    Pipeline::new(&format!(
        "filesrc location={input} ! rawaudioparse pcm-format=s24le sample-rate=48000 ! wavenc ! filesink location={path}"
    ))
    .run();
    (path, raw("S24BE", &samples))
}

#[test]
fn a_file_and_a_live_source_keep_to_the_clock_across_a_pause() {
    let scratch = Scratch::new();
    let (path, audio) = wav_file(&scratch);
    let file = format!("filesrc location={path} ! decodebin ! audioconvert");
    for source in [
        &file,
        "audiotestsrc is-live=true samplesperbuffer=48 num-buffers=600",
    ] {
        let (pipeline, departures) = on_the_real_clock(source);
        let no_preroll = Ok(gst::StateChangeSuccess::NoPreroll);
        assert_eq!(pipeline.0.set_state(gst::State::Paused), no_preroll);
        let start = now();
        pipeline.run_until(|| departures.lock().unwrap().len() > 20);
        assert_eq!(pipeline.0.set_state(gst::State::Paused), no_preroll);
        std::thread::sleep(std::time::Duration::from_millis(200));
        pipeline.run();

        let (packets, times): (Vec<Rtp>, Vec<u32>) =
            departures.lock().unwrap().iter().cloned().unzip();
        assert!(packets.len() >= 598 && sizes(&packets).iter().all(|size| *size == 288));
        assert!(source != file || payloads(&packets) == audio);
        assert!(is_after(packets[0].timestamp, start));
        for (packet, time) in packets.iter().zip(times) {
            assert!(
                is_after(time + 1, packet.timestamp.wrapping_add(48)),
                "left early"
            );
        }
        let jumps: Vec<(u32, bool)> = (packets.windows(2))
            .map(|pair| {
                (
                    pair[1].timestamp.wrapping_sub(pair[0].timestamp),
                    pair[1].marker,
                )
            })
            .filter(|step| *step != (48, false))
            .collect();
        // A live source may itself move its timestamps after the pause.
        match jumps[..] {
            [(9600.., true)] => {}
            [(9600.., true), (48.., true)] if source != file => {}
            _ => panic!("{source}: {jumps:?}"),
        }
    }
}

#[test]
fn a_file_starts_from_the_present_whatever_the_base_time_and_after_a_seek() {
    let scratch = Scratch::new();
    let (path, audio) = wav_file(&scratch);
    for has_own_base_time in [false, true] {
        let (pipeline, departures) =
            on_the_real_clock(&format!("filesrc location={path} ! wavparse"));
        if has_own_base_time {
            pipeline.0.set_start_time(ClockTime::NONE);
            pipeline.0.set_base_time(ClockTime::ZERO);
        }
        let start = now();
        pipeline.run_until(|| !departures.lock().unwrap().is_empty());
        let seek_time = now();
        pipeline
            .0
            .seek_simple(gst::SeekFlags::FLUSH, ms(500))
            .unwrap();
        pipeline.run();

        let packets: Vec<Rtp> = departures
            .lock()
            .unwrap()
            .iter()
            .map(|(packet, _)| packet.clone())
            .collect();
        let after_seek = &packets[packets.len() - 100..];
        assert!(payloads(after_seek) == audio[288 * 500..]);
        assert!(
            is_after(packets[0].timestamp, start) && is_after(after_seek[0].timestamp, seek_time)
        );
        assert!(is_after(now(), after_seek[99].timestamp));
    }
}

#[test]
fn a_sender_that_waits_to_play_can_be_flushed_and_stopped() {
    let (pipeline, departures) = on_the_real_clock("audiotestsrc name=source");
    let source = pipeline.get("source").static_pad("src").unwrap();
    let tap = crate::support::pipeline::Tap::on(&source);
    pipeline.0.set_state(gst::State::Paused).unwrap();
    wait_until(|| tap.count() == 1);
    pipeline
        .0
        .seek_simple(gst::SeekFlags::FLUSH, ms(100))
        .unwrap();
    wait_until(|| tap.count() == 2);
    pipeline.0.set_state(gst::State::Null).unwrap();
    assert!(departures.lock().unwrap().is_empty());
}

#[test]
fn an_rtsp_server_can_serve_a_file_on_the_clock() {
    init();
    let server = RtspServer::new();
    let url = server.launch(
        "audiotestsrc ! audio/x-raw,rate=48000,channels=2 ! rsrtpL24pay media-clock=direct",
    );
    let client = Pipeline::new(&format!(
        "rtspsrc location={url} protocols=tcp latency=50 ! rtpL24depay ! fakesink name=out"
    ));
    let audio = client.tap("out");
    client.run_until(|| audio.count() > 20);
    assert!(audio.buffers().iter().all(|buffer| buffer.size() == 288));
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
