//! What every payloader and depayloader inherits, and must not break.

use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, payloads, ticks};
use crate::support::*;
use gst::prelude::*;
use gst_rtp::prelude::*;

const NTP_EXTENSION: &str = "urn:ietf:params:rtp-hdrext:ntp-64";
const MID_EXTENSION: &str = "urn:ietf:params:rtp-hdrext:sdes:mid";
const CONGESTION_EXTENSION: &str =
    "http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01";

/// GStreamer has the NTP and MID extensions since 1.22.
fn lacks_extensions() -> bool {
    init();
    gst::version() < (1, 22, 0, 0)
}

fn with_reference_time(buffer: &gst::Buffer, kind: &str) -> gst::Buffer {
    let mut buffer = buffer.clone();
    gst::ReferenceTimestampMeta::add(
        buffer.make_mut(),
        &caps(kind),
        ms(5000),
        gst::ClockTime::NONE,
    );
    buffer
}

fn has_reference_time(buffer: &gst::Buffer) -> bool {
    buffer
        .meta::<gst::ReferenceTimestampMeta>()
        .is_some_and(|meta| meta.timestamp().absdiff(ms(5000)) < ms(1))
}

#[test]
fn a_flow_error_from_downstream_reaches_upstream() {
    for format in formats::all() {
        let pay = format.payloader("");
        pay.refuse(gst::FlowError::Eos);
        assert_eq!(
            pay.src.push(format.input[0].clone()),
            Err(gst::FlowError::Eos),
            "{}",
            format.stem
        );
        assert_eq!(pay.buffers().len(), 1);

        let depay = format.depayloader("");
        depay.refuse(gst::FlowError::Eos);
        let flow = format
            .packets("max-ptime=40000000 mtu=9000")
            .iter()
            .try_for_each(|packet| depay.src.push(packet.buffer()).map(drop));
        assert_eq!(
            (flow, depay.buffers().len()),
            (Err(gst::FlowError::Eos), 1),
            "{}",
            format.stem
        );
    }
}

#[test]
fn metas_pass_in_both_directions() {
    for format in formats::all() {
        let rig = Rig::new(
            &format!("{0}pay mtu=9000 ! {0}depay", format.stem),
            &format.media_caps,
        );
        let output = rig
            .push(with_reference_time(&format.input[0], "timestamp/x-test"))
            .buffers();
        assert!(
            !output.is_empty() && output.iter().all(has_reference_time),
            "{}",
            format.stem
        );
    }
}

#[test]
fn csrcs_and_header_extensions_count_against_the_mtu() {
    if lacks_extensions() {
        return eprintln!("skipped: needs GStreamer 1.22");
    }
    for (format, mtu) in formats::all()
        .into_iter()
        .flat_map(|format| (150..200).map(move |mtu| (format.clone(), mtu)))
    {
        let chain = format!(
            "{}pay mtu={mtu} source-info=true max-ptime=40000000",
            format.stem
        );
        let rig = Rig::unstarted(&chain, "ANY");
        let extension = gst_rtp::RTPHeaderExtension::create_from_uri(MID_EXTENSION).unwrap();
        extension.set_id(3);
        extension.set_property("mid", "mediaSection001");
        rig.element
            .emit_by_name::<()>("add-extension", &[&extension]);
        let mut input = format.input[1].clone();
        gst_rtp::RTPSourceMeta::add(input.make_mut(), Some(9), &[7, 8]);
        let packets = rig.started(&format.media_caps).push(input).packets();
        assert!(!packets.is_empty());
        for packet in packets {
            assert_eq!(
                (&packet.csrcs[..], &packet.extension[5..20]),
                (&[7, 8, 9][..], &b"mediaSection001"[..])
            );
            assert!(
                packet.bytes().len() <= mtu,
                "{} at {mtu}: {}",
                format.stem,
                packet.bytes().len()
            );
        }
    }
}

#[test]
fn an_extension_that_the_receiver_asks_for_is_sent_within_the_mtu_and_read() {
    let uri = if lacks_extensions() {
        CONGESTION_EXTENSION
    } else {
        NTP_EXTENSION
    };
    for format in formats::all() {
        let extmap = format!("extmap-1=\"{uri}\"");
        let pay = Rig::between(
            &format!("{}pay mtu=200", format.stem),
            &format.media_caps,
            &format!("application/x-rtp,{extmap}"),
        );
        let mut packets = pay
            .push(with_reference_time(&format.input[1], "timestamp/x-ntp"))
            .packets();
        assert!(
            packets.iter().all(|packet| packet.bytes().len() <= 200),
            "{}",
            format.stem
        );
        if uri != NTP_EXTENSION {
            continue;
        }

        // Five seconds as an NTP time. Only GStreamer 1.24 lets a picture have it on any packet.
        let carrier = if format.stem == "rtph261" && !cfg!(feature = "v1_24") {
            packets.len() - 1
        } else {
            0
        };
        packets
            .iter_mut()
            .for_each(|packet| packet.extension.clear());
        packets[carrier].extension = vec![0xbe, 0xde, 0, 3, 0x17, 0, 0, 0, 5, 0, 0, 0, 0, 0, 0, 0];
        let depay = Rig::new(
            &format!("{}depay", format.stem),
            &format!("{},{extmap}", format.rtp_caps),
        );
        assert!(
            has_reference_time(&depay.receive(&packets).buffers()[0]),
            "{}",
            format.stem
        );
    }
}

#[test]
fn source_info_names_the_sources_of_each_buffer() {
    for format in formats::all() {
        let packets: Vec<Rtp> = format
            .packets("ssrc=5")
            .into_iter()
            .map(|packet| Rtp {
                csrcs: vec![6],
                ..packet
            })
            .collect();
        for buffer in format
            .depayloader("source-info=true")
            .receive(&packets)
            .buffers()
        {
            let sources = buffer.meta::<gst_rtp::RTPSourceMeta>().unwrap();
            assert_eq!((sources.ssrc(), sources.csrc()), (Some(5), &[6][..]));
        }
    }
}

#[test]
fn a_flush_or_a_restart_leaves_no_stale_state() {
    let resets: [fn(&Rig, &str); 2] = [|rig, _| rig.flush(), Rig::restart];
    for (format, reset) in formats::all()
        .into_iter()
        .flat_map(|format| resets.map(|reset| (format.clone(), reset)))
    {
        let properties = "mtu=300 min-ptime=60000000 timestamp-offset=0";
        let (expected, pay) = (format.packets(properties), format.payloader(properties));
        pay.send(&bytes(&format.input[3])[..101], ms(9000)).items();
        reset(&pay, &format.media_caps);
        let packets = format.feed(&pay).eos().packets();
        assert!(payloads(&packets) == payloads(&expected), "{}", format.stem);
        assert_eq!(
            (packets[0].timestamp, ticks(&packets), packets[0].pts),
            (0, ticks(&expected), Some(ms(0)))
        );

        let summary = |rig: &Rig| {
            rig.receive(&expected)
                .buffers()
                .iter()
                .map(|buffer| (buffer.pts(), bytes(buffer)))
                .collect::<Vec<_>>()
        };
        let depay = format.depayloader("");
        depay.receive([&expected[2]]).items();
        reset(&depay, &format.rtp_caps);
        assert!(
            summary(&depay) == summary(&format.depayloader("")),
            "{}",
            format.stem
        );
        assert!(depay.sink.has_current_caps());
    }
}

#[test]
fn a_caps_change_sends_what_is_held_in_the_old_format() {
    let rig = Rig::new(
        "rtpL24pay max-ptime=1000000",
        &pcm::raw_caps("S24BE", 48000, 1),
    );
    rig.send(&[1; 3 * 72], ms(0))
        .set_caps(&pcm::raw_caps("S32LE", 96000, 2));
    let packets = rig.send(&[2; 8 * 96], None).packets();
    assert_eq!(
        payloads(&packets),
        [vec![1; 3 * 72], vec![2; 6 * 96]].concat()
    );
    assert_eq!(
        (ticks(&packets), packets[2].pts),
        (vec![0, 48, 72], Some(ms(3) / 2))
    );
    assert_eq!(
        (rig.caps().get("clock-rate"), rig.field("encoding-params")),
        (Ok(96000), Some("2".into()))
    );

    let rig = Rig::new("rtpL24depay", &pcm::rtp_caps("L24", 48000, 1));
    rig.receive(&packets[..2])
        .set_caps(&pcm::rtp_caps("L24", 96000, 2));
    assert_eq!(
        rig.receive(&packets[2..]).buffers()[2].duration(),
        Some(ms(1))
    );

    let rig = Rig::new("rtpg7291pay max-ptime=40000000", speech::G7291);
    rig.send(&[1; 30], ms(0)).set_caps(speech::G729);
    assert_eq!(
        payloads(&rig.send(&[2; 40], ms(20)).packets()),
        [&[0xf1], &[1; 30][..], &[0xf0], &[2; 40]].concat()
    );
}

#[test]
fn a_depayloader_follows_downstream_to_another_format() {
    let rig = Rig::new("rtpL24depay", &pcm::rtp_caps("L24", 48000, 1));
    rig.receive([&Rtp::new(0, 0, 48000, &[1, 2, 3])])
        .set_downstream("audio/x-raw,format=S32LE");
    assert_eq!(
        rig.receive([&Rtp::new(1, 1, 48000, &[1, 2, 3])]).bytes(),
        [1, 2, 3, 0, 3, 2, 1]
    );
}

#[test]
fn the_first_timestamp_is_random() {
    for format in formats::all() {
        let [one, two, three] = [(); 3].map(|()| format.packets("")[0].timestamp);
        assert!(one != two || two != three, "{}", format.stem);
    }
}

#[test]
fn a_gap_never_leaves_a_depayloader_before_its_segment() {
    for format in formats::all() {
        let rig = format.depayloader("");
        let has_gap = rig.gap(ms(0), ms(20)).items().iter().any(
            |item| matches!(item, rig::Item::Event(event) if event.type_() == gst::EventType::Gap),
        );
        assert_eq!(
            rig.sink.sticky_event::<gst::event::Segment>(0).is_some(),
            has_gap,
            "{}",
            format.stem
        );
        assert_eq!(has_gap, format.stem != "rtph261");
    }
}

#[test]
fn the_static_type_of_another_format_gives_way_to_the_usual_one() {
    for format in formats::all() {
        let usual = if format.stem == "rtph261" { 31 } else { 96 };
        for (asked, expected) in [(11, usual), (0, usual), (35, 35), (111, 111)] {
            let rig = format.payloader(&format!("pt={asked}"));
            assert_eq!(
                format.feed(&rig).packets()[0].payload_type,
                expected,
                "{}",
                format.stem
            );
            assert_eq!(rig.caps().get("payload"), Ok(i32::from(expected)));
        }
    }
}

#[test]
fn only_extensions_that_are_written_take_room() {
    let unknown =
        String::from_iter((1..=7).map(|id| format!(",extmap-{id}=urn:x-nmos:rtp-hdrext:{id}")));
    let receiver = format!("application/x-rtp,a-ptime=1{unknown}");
    let input = pcm::raw_caps("S24BE", 48000, 8);
    let rig = Rig::between("rtpL24pay", &input, &receiver);
    let packets = rig.send(&[1; 11520], ms(0)).packets();
    assert_eq!(
        Vec::from_iter(packets.iter().map(|packet| packet.bytes().len())),
        [12 + 1152; 10]
    );
    rig.assert_quiet();

    for format in formats::all() {
        let chain = format!("{}pay mtu=200", format.stem);
        let rig = Rig::between(
            &chain,
            &format.media_caps,
            &format!("application/x-rtp{unknown}"),
        );
        let sizes = |packets: Vec<Rtp>| rtp::sizes(&packets);
        assert_eq!(
            sizes(format.feed(&rig).eos().packets()),
            sizes(format.packets("mtu=200"))
        );
    }
}

#[test]
fn an_extension_that_the_application_supplies_is_asked_for_once_and_takes_its_own_size() {
    if lacks_extensions() {
        return eprintln!("skipped: needs GStreamer 1.22");
    }
    let receiver = format!("application/x-rtp,extmap-3=\"{MID_EXTENSION}\"");
    let rig = Rig::unstarted("rtpL24pay mtu=332 auto-header-extension=false", &receiver);
    let (requests, seen) = std::sync::mpsc::channel();
    rig.element.connect("request-extension", false, move |_| {
        let extension = gst_rtp::RTPHeaderExtension::create_from_uri(MID_EXTENSION).unwrap();
        extension.set_id(3);
        extension.set_property("mid", "mediaSection001");
        requests.send(()).unwrap();
        Some(extension.to_value())
    });
    let rig = rig.started(&pcm::raw_caps("S24BE", 48000, 1));
    let packet = &rig.send(&[1; 3000], ms(0)).packets()[0];
    assert_eq!(&packet.extension[5..20], b"mediaSection001");
    // The extension states 16 bytes as its most, which its two headers and padding make 24.
    assert!((294..=300).contains(&packet.payload.len()) && packet.bytes().len() <= 332);
    assert_eq!(seen.try_iter().count(), 1);
}

#[test]
fn the_first_packet_after_a_stall_keeps_its_source_meta() {
    let mut call = call::Call::new(call::Audio("L24"));
    call.talk(100).stall(ms(1000), ms(400), 1000);
    call.packets
        .iter_mut()
        .for_each(|packet| packet.csrcs = vec![packet.seq.into()]);
    let rig = Rig::new(
        "rtpL24depay fill-gaps=true source-info=true",
        &call.audio.caps(),
    );
    let buffers = rig.receive(&call.packets).buffers();
    let sources = buffers.iter().map(|buffer| {
        buffer
            .meta::<gst_rtp::RTPSourceMeta>()
            .unwrap()
            .csrc()
            .to_vec()
    });
    assert!(sources.eq(call.packets.iter().map(|packet| packet.csrcs.clone())));
}

#[test]
fn each_frame_of_a_packet_has_its_own_reference_timestamp() {
    let packet = Rtp::new(0, 0, 16000, &[&[0xf0][..], &[1; 60]].concat());
    let rig = Rig::new("rtpg7291depay", speech::RTP);
    let frames = rig
        .push(with_reference_time(&packet.buffer(), "timestamp/x-ntp"))
        .buffers();
    let times = frames.iter().map(|frame| {
        frame
            .meta::<gst::ReferenceTimestampMeta>()
            .unwrap()
            .timestamp()
    });
    assert_eq!(Vec::from_iter(times), [5000, 5020, 5040].map(ms));
}

#[test]
fn a_play_speed_that_is_no_rate_is_ignored() {
    for (format, field) in formats::all().iter().zip(
        [
            "play-speed=(double)nan",
            "play-speed=(double)0",
            "play-scale=(double)inf",
        ]
        .iter()
        .cycle(),
    ) {
        let rig = Rig::new(
            &format!("{}depay", format.stem),
            &format!("{},{field}", format.rtp_caps),
        );
        assert!(!rig.receive(&format.packets("")).buffers().is_empty());
        let segment = rig.sink.sticky_event::<gst::event::Segment>(0).unwrap();
        assert_eq!(
            (segment.segment().rate(), segment.segment().applied_rate()),
            (1.0, 1.0)
        );
    }
}
