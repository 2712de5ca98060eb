//! Packet time, RTP time and gaps of L24, L20 and DAT12.

use crate::support::pcm::*;
use crate::support::rig::{Item, Rig};
use crate::support::rtp::{Rtp, markers, sizes, ticks};
use crate::support::*;
use gst::prelude::*;
use gst::{BufferFlags, ClockTime};

fn mono(properties: &str, rate: u32, receiver: &str) -> Rig {
    Rig::between(
        &format!("rtpL24pay {properties}"),
        &raw_caps("S24BE", rate, 1),
        &format!("application/x-rtp{receiver}"),
    )
}

fn frames(count: usize) -> Vec<u8> {
    vec![1; 3 * count]
}

#[test]
fn the_packet_time_comes_from_properties_and_from_every_downstream_field() {
    let cases = [
        ("max-ptime=333333", "", 48000, 16),
        ("min-ptime=333334 max-ptime=333334", "", 48000, 16),
        ("min-ptime=1000000", "", 48000, 48),
        ("ptime-multiple=250000 max-ptime=1100000", "", 48000, 48),
        ("ptime-multiple=250000 min-ptime=300000", "", 48000, 24),
        ("", ",ptime=(uint)1", 48000, 48),
        ("", ",ptime=4", 48000, 192),
        ("", ",PTIME=0.25", 48000, 12),
        ("", ",a-ptime=(string)0.12", 48000, 6),
        ("", ",a-ptime=(string)0.125", 96000, 12),
        ("", ",a-ptime=(string)1.09", 44100, 48),
        ("", ",maxptime=(uint)2", 48000, 96),
        ("", ",a-ptime=(string)4,a-maxptime=(string)0.333", 48000, 16),
        (
            "",
            ",a-ptime=(string)0.125,a-framecount=(string)6",
            96000,
            6,
        ),
        ("max-ptime=1000000", ",a-ptime=(string)4", 48000, 48),
    ];
    for (properties, receiver, rate, count) in cases {
        let rig = mono(properties, rate, receiver);
        let packets = rig
            .send(&frames(101), ms(0))
            .send(&frames(900), None)
            .eos()
            .packets();
        let expected: Vec<usize> = frames(1001).chunks(3 * count).map(<[u8]>::len).collect();
        assert_eq!(sizes(&packets), expected, "{properties} {receiver}");
        for (index, (packet, tick)) in packets.iter().zip(ticks(&packets)).enumerate() {
            assert_eq!(tick as usize, index * count);
            assert_eq!(
                packet.pts,
                Some(ClockTime::SECOND * u64::from(tick) / u64::from(rate))
            );
        }
        assert_eq!(
            rig.latency(),
            ClockTime::SECOND * count as u64 / u64::from(rate)
        );
        rig.assert_quiet();
    }
}

#[test]
fn the_caps_announce_the_packet_time() {
    for (nanoseconds, rate, text) in [
        (1_000_000, 48000, "1"),
        (125_000, 48000, "0.125"),
        (333_333, 48000, "0.333"),
        (1_088_435, 44100, "1.088"),
    ] {
        assert_eq!(
            mono(&format!("max-ptime={nanoseconds}"), rate, "")
                .field("a-ptime")
                .unwrap(),
            text
        );
    }
}

#[test]
fn with_no_packet_time_what_is_there_goes_at_once() {
    let rig = mono("", 48000, "");
    assert_eq!(
        sizes(
            &rig.send(&frames(5), ms(0))
                .send(&frames(500), None)
                .packets()
        ),
        [15, 1386, 114]
    );
    assert_eq!((rig.field("a-ptime"), rig.latency()), (None, ms(0)));
}

#[test]
fn a_packet_time_beyond_the_mtu_warns_once_and_sends_the_most_that_fits() {
    let rig = Rig::between(
        "rtpL24pay",
        &raw_caps("S24BE", 48000, 10),
        "application/x-rtp,a-ptime=(string)1",
    );
    rig.send(&frames(480), ms(0))
        .element
        .set_property("discont-wait", 5_u64);
    assert_eq!(sizes(&rig.send(&frames(480), None).packets()), [1380, 1380]);
    rig.assert_one_warning("mtu=1452");
}

#[test]
fn the_packet_time_can_change_while_playing() {
    let rig = mono("", 48000, ",a-ptime=(string)1");
    rig.send(&frames(90), ms(0))
        .set_downstream("application/x-rtp,a-ptime=(string)0.25");
    let packets = rig.send(&frames(10), None).packets();
    assert_eq!(
        (sizes(&packets), ticks(&packets)),
        (vec![144, 36, 36, 36, 36], vec![0, 48, 60, 72, 84])
    );
}

#[test]
fn a_buffer_list_has_a_timestamp_for_each_packet() {
    let rig = mono("buffer-list=true max-ptime=1000000", 48000, "");
    let lists = std::sync::Arc::new(std::sync::atomic::AtomicU32::new(0));
    let seen = lists.clone();
    rig.element.static_pad("src").unwrap().add_probe(
        gst::PadProbeType::BUFFER_LIST,
        move |_, _| {
            seen.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
            gst::PadProbeReturn::Ok
        },
    );
    assert_eq!(
        ticks(
            &rig.send(&frames(150), ms(0))
                .send(&frames(100), None)
                .packets()
        ),
        [0, 48, 96, 144, 192]
    );
    assert_eq!(lists.load(std::sync::atomic::Ordering::Relaxed), 2);
}

#[test]
fn jitter_does_not_disturb_rtp_time() {
    let (rig, mut rng) = (mono("max-ptime=5000000", 48000, ""), Rng(1));
    rig.push(flagged(buffer(&frames(480), ms(100)), BufferFlags::DISCONT));
    for index in 1..300 {
        // Now and then beyond the threshold, but not for long.
        let jitter = if index % 50 == 0 {
            200
        } else {
            rng.below(70) as u64
        };
        rig.send(&frames(480), ms(65 + 10 * index + jitter));
    }
    let packets = rig.packets();
    assert_eq!(
        ticks(&packets),
        (0..600).map(|index| 240 * index).collect::<Vec<_>>()
    );
    assert_eq!(markers(&packets), [false; 600]);
}

#[test]
fn a_real_gap_moves_rtp_time_and_sets_the_marker() {
    type Gap = fn(&Rig) -> &Rig;
    let gaps: [(&str, Gap); 4] = [
        ("", |rig| {
            rig.push(flagged(buffer(&frames(96), ms(100)), BufferFlags::DISCONT))
        }),
        ("", |rig| rig.gap(ms(2), ms(98)).send(&frames(96), ms(100))),
        ("", |rig| rig.gap(ms(2), ms(98)).send(&frames(96), None)),
        ("discont-wait=0", |rig| rig.send(&frames(96), ms(100))),
    ];
    for (properties, gap) in gaps {
        let rig = mono(&format!("max-ptime=1000000 {properties}"), 48000, "");
        let packets = gap(rig.send(&frames(60), ms(0))).packets();
        assert_eq!(
            (sizes(&packets), ticks(&packets)),
            (vec![144, 36, 144, 144], vec![0, 48, 4800, 4848])
        );
        assert_eq!(markers(&packets), [false, false, true, false]);
    }
}

#[test]
fn timestamps_that_stay_astray_are_followed_after_discont_wait() {
    let rig = mono(
        "mtu=2000 alignment-threshold=20000000 discont-wait=100000000",
        48000,
        "",
    );
    rig.send(&frames(480), ms(0));
    for index in 1..12 {
        rig.send(&frames(480), ms(30 + 10 * index));
    }
    let packets = rig.packets();
    assert_eq!(
        ticks(&packets),
        (0..12)
            .map(|index| 480 * index + if index < 8 { 0 } else { 1440 })
            .collect::<Vec<_>>()
    );
    assert_eq!(
        markers(&packets),
        (0..12).map(|index| index == 8).collect::<Vec<_>>()
    );
}

#[test]
fn a_day_of_timestamps_has_no_drift() {
    for (rate, channels, count, properties) in [
        (48000, 64, 6, ""),
        (44100, 2, 48, ""),
        (44100, 2, 48, "perfect-rtptime=false"),
    ] {
        let chain =
            format!("rtpL24pay timestamp-offset=4294967000 seqnum-offset=65500 {properties}");
        let rig = Rig::between(
            &chain,
            &raw_caps("S24BE", rate as u32, channels),
            &format!("application/x-rtp,a-framecount={count}"),
        );
        // A burst of 200 packets about every minute, each at a whole number of samples.
        for burst in 0..1500_u64 {
            let first = burst * (58 * rate + 1);
            let pts = ClockTime::SECOND.mul_div_ceil(first, rate);
            let packets = rig
                .push(flagged(
                    buffer(&frames(200 * count * channels), pts),
                    BufferFlags::DISCONT,
                ))
                .buffers();
            for index in [0, 1, 199] {
                let sample = first + (index * count) as u64;
                let packet = Rtp::of(&packets[index]);
                assert_eq!(
                    packet.timestamp,
                    (4_294_967_000 + sample) as u32,
                    "burst {burst} {properties}"
                );
                assert!(
                    packet
                        .pts
                        .unwrap()
                        .absdiff(ClockTime::SECOND.mul_div_round(sample, rate).unwrap())
                        .nseconds()
                        <= 2
                );
            }
        }
    }
}

#[test]
fn a_day_without_a_gap_has_no_drift() {
    // A low rate, so that every sample of the day can be pushed. No packet lasts whole nanoseconds.
    let rig = mono("timestamp-offset=4294967000", 147, ",a-framecount=320");
    for _ in 0..24 {
        rig.send(&frames(3600 * 147), None);
    }
    let last = rig.eos().packets().pop().unwrap();
    assert_eq!(
        last.timestamp,
        (4_294_967_000_u64 + 86400 * 147 - 320) as u32
    );
    assert_eq!(
        last.pts,
        ClockTime::SECOND.mul_div_floor(86400 * 147 - 320, 147)
    );
}

fn receiver(properties: &str) -> Rig {
    Rig::new(
        &format!("rtpL24depay {properties}"),
        &rtp_caps("L24", 48000, 1),
    )
}

fn packet(seq: u16, timestamp: u32, time: u64) -> Rtp {
    Rtp {
        pts: Some(ms(time)),
        ..Rtp::new(seq, timestamp, 48000, &frames(48))
    }
}

#[test]
fn buffers_have_durations_across_wraps_and_a_new_ssrc() {
    let rig = receiver("fill-gaps=true");
    let other = Rtp {
        ssrc: 7,
        ..packet(9, 100_000, 2)
    };
    let output = rig
        .receive(&[packet(65535, u32::MAX - 47, 0), packet(0, 0, 1), other])
        .buffers();
    let times: Vec<_> = output
        .iter()
        .map(|buffer| (buffer.pts().unwrap(), buffer.duration().unwrap()))
        .collect();
    assert_eq!(times, [(ms(0), ms(1)), (ms(1), ms(1)), (ms(2), ms(1))]);
    rig.assert_quiet();
}

#[test]
fn fill_gaps_inserts_exactly_the_missing_samples() {
    let packets = [
        packet(0, u32::MAX - 99, 0),
        packet(4, 92, 4),
        packet(5, 140 + 480_000, 10_005),
    ];
    let rig = receiver("fill-gaps=true");
    let output = rig.receive(&packets).buffers();
    assert!(
        joined(&output)
            == [
                frames(48),
                vec![0; 3 * 144],
                frames(48),
                vec![0; 3 * 480_000],
                frames(48)
            ]
            .concat()
    );
    assert!(
        output
            .windows(2)
            .all(|pair| pair[0].pts().unwrap() + pair[0].duration().unwrap()
                == pair[1].pts().unwrap())
    );
    assert_eq!(rig.counter("inserted-frames"), 480_144);
    assert_eq!(receiver("").receive(&packets).bytes(), frames(144));
}

#[test]
fn a_lost_packet_event_becomes_a_gap_unless_silence_fills_it() {
    for (properties, gaps) in [("", 1), ("fill-gaps=true", 0)] {
        let rig = receiver(properties);
        let items = rig
            .receive([&packet(0, 0, 0)])
            .report_loss(ms(1), ms(1))
            .items();
        assert_eq!(items.iter().filter(|item| matches!(item, Item::Event(event) if event.type_() == gst::EventType::Gap)).count(), gaps);
    }
}

#[test]
fn a_maximum_beyond_the_mtu_is_a_packet_time_only_as_a_property() {
    mono("max-ptime=20000000", 48000, "").assert_one_warning("mtu=2892");
    for receiver in [",a-maxptime=(string)20", ",maxptime=(uint)20"] {
        let rig = mono("", 48000, receiver);
        assert_eq!(sizes(&rig.send(&frames(500), ms(0)).packets()), [1386, 114]);
        rig.assert_quiet();
    }
}

#[test]
fn audio_before_the_segment_is_left_out() {
    let rig = mono("max-ptime=1000000 timestamp-offset=0", 48000, "");
    let mut segment = gst::FormattedSegment::<ClockTime>::new();
    segment.set_start(ms(10));
    rig.event(gst::event::Segment::new(&segment))
        .send(&[0; 3 * 96], ms(7));
    let packets = rig
        .send(&[vec![0; 3 * 48], frames(96)].concat(), ms(9))
        .packets();
    assert_eq!(
        (
            rtp::payloads(&packets),
            packets[0].timestamp,
            ticks(&packets)
        ),
        (frames(96), 0, vec![0, 48])
    );
}

#[test]
fn one_timestamp_that_steps_back_opens_no_gap() {
    let rig = receiver("fill-gaps=true");
    rig.receive(&[
        packet(0, 300_000, 0),
        packet(1, 48, 1),
        packet(2, 300_096, 2),
        packet(3, 0, 3),
        packet(5, 96, 5),
    ]);
    assert_eq!(rig.counter("inserted-frames"), 48);
}

#[test]
fn the_mtu_and_the_packet_times_apply_from_the_next_buffer() {
    let rig = Rig::new("rtpL24pay", &raw_caps("S24BE", 8000, 1));
    for (name, value, frames) in [
        ("mtu", "1400", 240),
        ("mtu", "372", 120),
        ("ptime-multiple", "1000000", 8),
        ("min-ptime", "2000000", 16),
        ("max-ptime", "5000000", 40),
    ] {
        rig.element.set_property_from_str(name, value);
        let packets = rig.send(&[0; 3 * 240], None).packets();
        assert_eq!(sizes(&packets), vec![3 * frames; 240 / frames], "{name}");
    }
}
