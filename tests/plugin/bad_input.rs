//! Seeded property tests: nothing that arrives may panic, end a stream or flood the bus.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::formats::Format;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, payloads};
use crate::support::*;
use gst::prelude::*;

/// One for each kind of fault that an element knows.
const MOST_WARNINGS: usize = 5;

fn assert_survived(rig: &Rig, context: &str) {
    assert_eq!(rig.errors(), [""; 0], "{context}");
    assert!(
        rig.warnings().len() <= MOST_WARNINGS,
        "{context}: {:?}",
        rig.warnings()
    );
}

/// The same bytes in several read-only memories.
fn scattered(
    rng: &mut Rng,
    bytes: &[u8],
    least_first: usize,
    pts: Option<gst::ClockTime>,
) -> gst::Buffer {
    let (first, rest) = bytes.split_at(bytes.len().min(least_first + rng.below(8)));
    let mut buffer = gst::Buffer::new();
    for piece in [first]
        .into_iter()
        .chain(rng.cut(rest, 1 + rest.len() / 2))
        .filter(|piece| !piece.is_empty())
    {
        buffer
            .make_mut()
            .append_memory(gst::Memory::from_slice(piece.to_vec()));
    }
    buffer.make_mut().set_pts(pts);
    buffer
}

fn damage(rng: &mut Rng, bytes: &mut Vec<u8>) {
    let at = rng.below(bytes.len().max(1));
    match rng.below(6) {
        0 => bytes.truncate(at),
        1 => bytes.truncate(rng.below(18)),
        2 => bytes
            .iter_mut()
            .skip(at)
            .take(1 + rng.below(9))
            .for_each(|byte| *byte = 0),
        3 => bytes
            .iter_mut()
            .skip(rng.below(16))
            .take(1)
            .for_each(|byte| *byte = rng.word() as u8),
        4 => bytes
            .iter_mut()
            .skip(at)
            .step_by(1 + rng.below(99))
            .for_each(|byte| *byte ^= 1 << rng.below(8)),
        _ => drop(bytes.splice(at..at, [0, 1, rng.word() as u8])),
    }
}

/// Gives each of the element's own writable properties a valid value.
fn shuffle_properties(rng: &mut Rng, element: &gst::Element) {
    for property in element
        .list_properties()
        .iter()
        .filter(|property| property.flags().contains(gst::PARAM_FLAG_MUTABLE_PLAYING))
    {
        let choices: &[&str] = match property.name() {
            // Damage can make a first picture CIF, which is then rightly an error.
            "assume-qcif" => continue,
            _ if property.value_type() == bool::static_type() => &["true", "false"],
            "mbs" | "peer-mbs" | "maxbitrate" => &["8000", "17000", "32000"],
            "alignment-threshold" | "discont-wait" => &["0", "1000000", "18446744073709551614"],
            "channel-order" => &["", "SMPTE2110.(M,ST)"],
            "emphasis" => &["auto", "50-15"],
            "implicit-order" => &["auto", "unpositioned"],
            _ => continue,
        };
        element.set_property_from_str(property.name(), rng.pick(choices));
    }
}

fn odd_time(rng: &mut Rng, usual: Option<gst::ClockTime>) -> Option<gst::ClockTime> {
    let any = gst::ClockTime::from_nseconds(rng.word() >> 1);
    if rng.percent(80) {
        usual
    } else {
        rng.pick(&[
            None,
            None,
            Some(ms(0)),
            Some(any),
            Some(gst::ClockTime::MAX),
        ])
    }
}

fn cases(seeds: u64) -> impl Iterator<Item = (Format, Rng, String)> {
    formats::all().into_iter().flat_map(move |format| {
        (0..seeds).map(move |seed| {
            (
                format.clone(),
                Rng(seed),
                format!("{} seed {seed}", format.stem),
            )
        })
    })
}

#[test]
fn depayloaders_survive_cut_damaged_empty_duplicated_and_reordered_packets() {
    for (format, mut rng, context) in cases(120) {
        let mut packets = format.packets(&format!(
            "mtu={} seqnum-offset=65520 timestamp-offset=4294966000 ssrc=1",
            rng.pick(&[60, 200, 1400])
        ));
        for _ in 0..packets.len() / 8 {
            let (from, to) = (rng.below(packets.len()), rng.below(packets.len()));
            match rng.below(3) {
                0 => packets.swap(from, to),
                1 => packets.insert(to, packets[from].clone()),
                _ => drop(packets.remove(from)),
            }
        }
        let recorder = if format.stem == "rtpg7291" && rng.percent(30) {
            "! g192enc"
        } else {
            ""
        };
        let rig = Rig::new(
            &format!(
                "{}depay max-reorder={} {recorder}",
                format.stem,
                rng.pick(&[0, 100])
            ),
            &format!("{},emphasis=(string)50-15", format.rtp_caps),
        );
        shuffle_properties(&mut rng, &rig.element);
        for packet in packets {
            let mut bytes = packet.bytes();
            if rng.percent(30) {
                damage(&mut rng, &mut bytes);
            }
            let pts = odd_time(&mut rng, packet.pts);
            rig.push(scattered(&mut rng, &bytes, 12, pts));
        }
        let output = rig.eos().buffers();
        assert_survived(&rig, &context);
        for buffer in output.iter().filter(|_| recorder.is_empty()) {
            let is_valid = match format.stem.as_str() {
                "rtph261" => h261::to_bits(&bytes(buffer)[..3]).starts_with("00000000000000010000"),
                "rtpg7291" => {
                    [2, 3, 6].contains(&buffer.size())
                        || speech::RATES.iter().any(|rate| rate.1 == buffer.size())
                }
                _ => buffer.size().is_multiple_of(format.input[0].size() / 320),
            };
            assert!(
                is_valid && buffer.size() > 0 && buffer.pts().is_some(),
                "{context}"
            );
            if buffer.flags().contains(gst::BufferFlags::CORRUPTED) {
                assert!(
                    [3, 12].contains(&h261::parse_buffer(buffer).gobs.len()),
                    "{context}"
                );
            }
        }
    }
}

#[test]
fn padding_csrcs_extensions_wraps_and_missing_timestamps_change_nothing() {
    for (format, mut rng, context) in cases(10) {
        let expected = format
            .depayloader("")
            .receive(&format.packets("mtu=300"))
            .buffers();
        let rig = format.depayloader("");
        for packet in format.packets("mtu=300 seqnum-offset=65533 timestamp-offset=4294967000") {
            let words = rng.below(4);
            let packet = Rtp {
                padding: rng.pick(&[0, 1, 4, 255]),
                csrcs: vec![7; rng.below(16)],
                extension: if rng.percent(50) {
                    [vec![0x12, 0x34, 0, words as u8], rng.bytes(4 * words)].concat()
                } else {
                    Vec::new()
                },
                ..packet
            };
            // GStreamer wants the header, and the padding, each within one memory.
            let least_first = if packet.padding > 0 {
                usize::MAX / 2
            } else {
                packet.bytes().len() - packet.payload.len()
            };
            let buffer = scattered(&mut rng, &packet.bytes(), least_first, None);
            let _shared = buffer.clone();
            rig.push(buffer);
        }
        let output = rig.buffers();
        assert!(joined(&output) == joined(&expected), "{context}");
        assert!(
            output
                .iter()
                .zip(&expected)
                .all(|(one, other)| one.pts() == other.pts()),
            "{context}"
        );
        rig.assert_quiet();
    }
}

#[test]
fn payloaders_survive_damaged_input_odd_times_and_any_mtu() {
    for (format, mut rng, context) in cases(80) {
        let mtu = rng.pick(&[33, 34, 100, 1400, 65535, u32::MAX]);
        let rig = format.payloader(&format!(
            "mtu={mtu} max-ptime={}",
            rng.pick(&[-1, 0, 1, 30_000_000, i64::MAX])
        ));
        shuffle_properties(&mut rng, &rig.element);
        for input in &format.input {
            let mut bytes = bytes(input);
            if rng.percent(50) {
                damage(&mut rng, &mut bytes);
            }
            let pts = odd_time(&mut rng, input.pts());
            let flags = rng.pick(&[
                gst::BufferFlags::empty(),
                gst::BufferFlags::empty(),
                gst::BufferFlags::DISCONT,
            ]);
            rig.push(flagged(scattered(&mut rng, &bytes, 0, pts), flags));
            if let Some(start) = odd_time(&mut rng, None) {
                rig.gap(start, ms(rng.below(100) as u64));
            }
        }
        let oversized = rig
            .eos()
            .buffers()
            .iter()
            .filter(|packet| packet.size() > mtu.min(65535) as usize)
            .count();
        assert_eq!(
            oversized as u64,
            if format.stem == "rtph261" {
                rig.counter("oversized-packets")
            } else {
                0
            },
            "{context}"
        );
        assert_survived(&rig, &context);
    }
}

#[test]
fn input_in_several_memories_and_the_extreme_mtus_give_the_same_media() {
    for (format, mut rng, context) in cases(2) {
        let media = |packets: &[Rtp]| format.depayloader("").receive(packets).bytes();
        // At the very smallest MTU no G.729.1 frame fits, and below 93 they are cut.
        for mtu in [if format.stem == "rtpg7291" { 93 } else { 28 }, u32::MAX] {
            let rig = format.payloader(&format!("mtu={mtu}"));
            for input in &format.input {
                rig.push(scattered(&mut rng, &bytes(input), 0, None));
            }
            assert!(
                media(&rig.packets()) == media(&format.packets("")),
                "{context} {mtu}"
            );
        }
    }
}

#[test]
fn parsers_survive_damaged_files() {
    let video = joined(&formats::all()[0].input);
    let speech = speech::little_endian(
        &(0..20)
            .flat_map(|tag| speech::g192(&speech::frame(30, tag), 240))
            .collect::<Vec<_>>(),
    );
    for seed in 0..200 {
        let mut rng = Rng(seed);
        let (parser, mut file) =
            rng.pick(&[("h261parse", video.clone()), ("g192parse", speech.clone())]);
        (0..rng.below(4)).for_each(|_| damage(&mut rng, &mut file));
        let rig = Rig::for_file(parser);
        let flow = rng
            .cut(&file, 3000)
            .into_iter()
            .try_for_each(|piece| rig.src.push(buffer(piece, None)).map(drop));
        assert!(
            joined(&rig.eos().buffers()).len() <= file.len() + 99,
            "seed {seed}"
        );
        assert!(
            flow.is_ok() || parser == "g192parse" && rig.errors()[0].contains("offset"),
            "seed {seed}"
        );
        assert!(
            !rig.errors().concat().contains("Panicked") && rig.warnings().len() <= 1,
            "seed {seed}"
        );
    }
}

#[test]
fn odd_caps_work_or_are_refused_by_name() {
    let keys = [
        "clock-rate",
        "encoding-params",
        "channels",
        "ptime",
        "maxptime",
        "a-ptime",
        "a-maxptime",
        "a-framecount",
        "channel-order",
        "emphasis",
        "cif",
        "qcif",
        "d",
        "mbs",
        "maxbitrate",
        "dtx",
    ];
    let values = [
        "0",
        "-1",
        "1",
        "100000",
        "2147483647",
        "(uint)4294967295",
        "(string)nan",
        "inf",
        "1e300",
        "1e-300",
        "(string)\"\"",
        "(string)\"1 2\"",
        "true",
        "(fraction)1/3",
        "\"SMPTE2110.(\"",
        "(int){1,2}",
    ];
    for (format, (key, value)) in formats::all().into_iter().flat_map(|format| {
        keys.into_iter()
            .flat_map(move |key| values.map(|value| (key, value)))
            .map(move |field| (format.clone(), field))
    }) {
        let context = format!("{} {key}={value}", format.stem);
        let pay = Rig::between(
            &format!("{}pay", format.stem),
            &format.media_caps,
            &format!("application/x-rtp,{key}={value}"),
        );
        let flow = pay.src.push(format.input[0].clone());
        let is_explained = |rig: &Rig| {
            rig.errors()
                .first()
                .is_some_and(|error| error.contains(key) && !error.contains("Panicked"))
        };
        assert!(
            flow.is_ok() || is_explained(&pay),
            "{context}: {:?}",
            pay.errors()
        );

        let odd = caps(&format!("{},{key}={value}", format.rtp_caps));
        let depay = Rig::unstarted(&format!("{}depay", format.stem), "ANY");
        if odd.is_fixed() && depay.src.peer_query_accept_caps(&odd) {
            let depay = depay.started(&odd.to_string());
            let flow = depay
                .src
                .push(Rtp::new(0, 0, 1, &[0x10; 90]).marked().buffer());
            assert!(
                flow.is_ok() || is_explained(&depay),
                "{context}: {:?}",
                depay.errors()
            );
        }
    }
}

#[test]
fn a_huge_rate_or_channel_count_on_the_input_is_handled() {
    let rig = Rig::new(
        "rtpL24pay max-ptime=1000000 ! rtpL24depay fill-gaps=true",
        &pcm::raw_caps("S24BE", i32::MAX as u32, 1),
    );
    assert_eq!(rig.send(&[1; 3000], ms(0)).eos().bytes(), [1; 3000]);
    Rig::new(
        "rtpL24pay mtu=4294967295",
        &pcm::raw_caps("S24BE", 48000, 100_000),
    )
    .assert_error(&["channels=100000"]);
}

#[test]
fn properties_may_change_from_another_thread_while_playing() {
    for format in formats::all() {
        let rig = Rig::new(
            &format!("{0}pay name=pay ! {0}depay name=depay", format.stem),
            &format.media_caps,
        );
        let is_done = AtomicBool::new(false);
        let flow = std::thread::scope(|scope| {
            scope.spawn(|| {
                let mut rng = Rng(1);
                while !is_done.load(Ordering::Relaxed) {
                    rig.element.set_property("mtu", rng.pick(&[200_u32, 1400]));
                    for name in ["pay", "depay"] {
                        let element = rig.pipeline.by_name(name).unwrap();
                        shuffle_properties(&mut rng, &element);
                        element.property::<gst::Structure>("counters");
                    }
                }
            });
            let flow = format
                .input
                .iter()
                .cycle()
                .take(600)
                .try_for_each(|input| rig.src.push(buffer(&bytes(input), None)).map(drop));
            is_done.store(true, Ordering::Relaxed);
            flow
        });
        assert_eq!(
            (flow, rig.errors()),
            (Ok(()), Vec::new()),
            "{}",
            format.stem
        );
        let output = rig.eos().buffers();
        match format.stem.as_str() {
            "rtph261" => assert!(output.len() >= 50),
            "rtpg7291" => assert_eq!(output.len(), 1200),
            _ => assert_eq!(joined(&output).len(), 600 * format.input[0].size()),
        }
    }
}

#[test]
fn a_flood_of_bad_packets_does_not_flood_the_bus() {
    for format in formats::all() {
        let rig = format.depayloader("");
        for seq in 0..5000 {
            rig.send(b"not RTP", None)
                .receive([&Rtp::new(seq, 0, 1, &[0xfc])]);
        }
        assert_eq!(
            (
                rig.warnings().len(),
                rig.counter("invalid-packets"),
                rig.counter("dropped-packets")
            ),
            (2, 5000, 5000)
        );
        assert_eq!(payloads(&rig.packets()), []);
    }
}
