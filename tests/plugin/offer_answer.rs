//! `remote-caps` and `local-caps`: the SDP that we write, and the packets that we then send.

use gst::prelude::*;

use crate::support::h261::{self, Style};
use crate::support::pcm::{raw, raw_caps, small};
use crate::support::pipeline::{Pipeline, wait_until};
use crate::support::rig::{Item, Rig};
use crate::support::rtp::{Rtp, caps_of_sdp, markers, payloads, sizes, ticks};
use crate::support::*;

const G7291: &str = "m=audio 51258 RTP/AVP 99\na=rtpmap:99 G7291/16000";
const H261: &str = "m=video 49170 RTP/AVP 31\na=rtpmap:31 H261/90000";
const ANY_AUDIO: &str = "audiotestsrc ! audioconvert";

fn set_remote(pay: &gst::Element, sdp: &str) {
    pay.set_property("remote-caps", caps(&caps_of_sdp(sdp)));
}

/// The attribute lines of our SDP, joined by ` | `.
fn local_sdp(pay: &gst::Element) -> String {
    let local: gst::Caps = pay.property("local-caps");
    if local.is_empty() {
        return "rejected".into();
    }
    let mut media = gst_sdp::SDPMedia::new();
    media.set_media_from_caps(&local).unwrap();
    let text = media.as_text().unwrap();
    Vec::from_iter(text.lines().filter_map(|line| line.strip_prefix("a="))).join(" | ")
}

/// The answer of the payloader that ends `chain`, before any media flows. No `offer` gives ours.
fn answer(chain: &str, offer: &str) -> String {
    let pipeline = Pipeline::new(&format!("{chain} name=pay ! fakesink"));
    if !offer.is_empty() {
        set_remote(&pipeline.get("pay"), offer);
    }
    local_sdp(&pipeline.get("pay"))
}

fn payloader(chain: &str, offer: &str, input: &str) -> Rig {
    let rig = Rig::unstarted(chain, "ANY");
    set_remote(&rig.element, offer);
    rig.started(input)
}

/// The packets for `count` frames of 32 kbit/s from frame number `first` on.
fn speak(rig: &Rig, first: u64, count: u64) -> Vec<Rtp> {
    for index in first..first + count {
        rig.send(&[0; 80], ms(20 * index));
    }
    rig.packets()
}

#[test]
fn the_g7291_examples_of_rfc_4749_and_rfc_5459_are_answered() {
    let gateway = format!("{G7291}\na=fmtp:99 maxbitrate=12000; mbs=8000; foo=bar\na=ptime:40");
    let dtx = format!("{G7291}\na=fmtp:99 maxbitrate=20000; dtx=1\na=ptime:40");
    let with_g729 = "m=audio 55954 RTP/AVP 98 18\na=rtpmap:98 G7291/16000\na=rtpmap:18 G729/8000";
    let listener = format!("{G7291}\na=recvonly");
    for (properties, offer, expected) in [
        ("", "", "96 G7291/16000 | fmtp:96 maxbitrate=32000"),
        (
            "pt=98 maxbitrate=20000 mbs=14000 dtx=true max-ptime=60000000",
            "",
            "98 G7291/16000 | ptime:60 | fmtp:98 maxbitrate=20000;mbs=14000;dtx=1",
        ),
        ("", with_g729, "98 G7291/16000 | fmtp:98 maxbitrate=32000"),
        ("", &gateway, "99 G7291/16000 | fmtp:99 maxbitrate=12000"),
        (
            "mbs=16000 dtx=true",
            &gateway,
            "99 G7291/16000 | fmtp:99 maxbitrate=12000;mbs=12000",
        ),
        (
            "maxbitrate=16000",
            &dtx,
            "99 G7291/16000 | fmtp:99 maxbitrate=16000",
        ),
        (
            "dtx=true",
            &dtx,
            "99 G7291/16000 | fmtp:99 maxbitrate=20000;dtx=1",
        ),
        (
            "mbs=8000",
            &listener,
            "99 G7291/16000 | sendonly | fmtp:99 maxbitrate=32000",
        ),
        (
            "multicast=true maxbitrate=8000 mbs=8000",
            &format!("{dtx}\na=sendonly"),
            "99 G7291/16000 | ptime:40 | sendonly | fmtp:99 maxbitrate=20000;dtx=1",
        ),
    ] {
        let answer = answer(&format!("rtpg7291pay {properties}"), offer);
        assert_eq!(answer, format!("rtpmap:{expected}"), "{properties} {offer}");
    }
}

#[test]
fn the_h261_example_of_rfc_4587_is_answered() {
    let example = format!("{H261}\na=fmtp:31 CIF=2;QCIF=1;D=1");
    let listener = format!("{example}\na=recvonly");
    let (ours, qcif) = (
        "rtph261pay receive-caps=application/x-rtp,QCIF=1,CIF=3,D=1",
        "fakesrc ! video/x-h261,width=176,height=144,framerate=10/1 ! rtph261pay",
    );
    for (chain, offer, expected) in [
        ("rtph261pay", "", "fmtp:31 cif=1;qcif=1"),
        ("rtph261pay", &example, "fmtp:31 cif=1;qcif=1"),
        (
            "rtph261pay",
            "m=video 49170 RTP/AVP 31",
            "fmtp:31 cif=1;qcif=1",
        ),
        (ours, &example, "fmtp:31 qcif=1;cif=3;d=1"),
        (ours, &listener, "sendonly | fmtp:31 cif=2;qcif=1;d=1"),
        (qcif, &listener, "sendonly | fmtp:31 qcif=3"),
        (
            qcif,
            &format!("{example}\na=sendonly"),
            "recvonly | fmtp:31 cif=1;qcif=1",
        ),
    ] {
        let expected = format!("rtpmap:31 H261/90000 | {expected}");
        assert_eq!(answer(chain, offer), expected, "{chain} {offer}");
    }
    let only_cif = format!("{H261}\na=fmtp:31 CIF=1\na=recvonly");
    assert_eq!(answer(qcif, &only_cif), "rejected");
}

#[test]
fn the_pcm_examples_of_rfc_3190_are_answered() {
    let l20 = "m=audio 49230 RTP/AVP 99\na=rtpmap:99 L20/48000/2\na=fmtp:99 emphasis=50-15";
    let l24 = "m=audio 49230 RTP/AVP 100\na=rtpmap:100 L24/48000\na=ptime:4";
    let l16 = "m=audio 49170 RTP/AVP 112\na=rtpmap:112 L16/48000/2";
    let dat12 = "m=audio 49170 RTP/AVP 113\na=rtpmap:113 DAT12/32000/4\n\
        a=fmtp:113 emphasis=50-15; channel-order=DV.LRCWO";
    let quad = "audio/x-raw,rate=32000,channels=4,channel-mask=(bitmask)0x33";
    for (chain, offer, expected) in [
        ("rtpL20pay", l20, "99 L20/48000/2"),
        (
            "rtpL20pay emphasis=50-15",
            l20,
            "99 L20/48000/2 | fmtp:99 emphasis=50-15",
        ),
        ("rtpL24pay", l24, "100 L24/48000/1"),
        (
            "rtpL24pay max-ptime=1000000",
            l24,
            "100 L24/48000/1 | ptime:1",
        ),
        ("rsrtpL16pay", l16, "112 L16/48000/2"),
        ("rsrtpL16pay", "m=audio 9 RTP/AVP 10", "10 L16/44100/2"),
        (
            "rtpDAT12pay",
            dat12,
            "113 DAT12/32000/4 | fmtp:113 channel-order=DV.LRCWO",
        ),
        (
            "rtpDAT12pay channel-order=DV.LRCS",
            dat12,
            "113 DAT12/32000/4 | fmtp:113 channel-order=DV.LRCS",
        ),
        (
            &format!("{quad} ! rtpDAT12pay"),
            dat12,
            "113 DAT12/32000/4 | fmtp:113 channel-order=DV.LRLsRs",
        ),
        ("rtpL24pay", "", "96 L24/48000/2"),
        (
            &format!("{quad},emphasis=(string)50-15 ! rtpDAT12pay"),
            "",
            "96 DAT12/32000/4 | fmtp:96 emphasis=50-15;channel-order=DV.LRLsRs",
        ),
    ] {
        let answer = answer(&format!("{ANY_AUDIO} ! {chain}"), offer);
        assert_eq!(answer, format!("rtpmap:{expected}"), "{chain} {offer}");
    }
}

#[test]
fn the_descriptions_of_devices_are_answered_and_followed() {
    // The file, its rtpmap, our direction, and the frames in a packet where it asks for a number.
    for (name, rtpmap, direction, frames) in [
        ("blackmagic_2110", "97 L24/48000/16", "", Some(6)),
        ("dante_avio", "97 L24/48000/2", " | sendonly", Some(48)),
        ("demo_stagebox_96k", "97 L24/96000/32", "", Some(6)),
        ("ebu_single_audio", "97 L24/48000/16", "", Some(48)),
        (
            "mast_dante-aes67-1",
            "97 L24/48000/2",
            " | sendonly",
            Some(48),
        ),
        ("mast_livewire-stl", "96 L24/48000/2", "", Some(261)),
        ("mast_xnode-l24-48000-2", "96 L24/48000/2", "", None),
        (
            "sdpoker_aes67-mcast",
            "96 L24/48000/8",
            " | sendonly",
            Some(48),
        ),
        ("sdpoker_st2110-30", "102 L24/48000/2", "", Some(48)),
    ] {
        let Some(sdp) = corpus_bytes(&format!("l24/{name}.sdp")) else {
            return;
        };
        let pipeline = Pipeline::new(
            "audiotestsrc num-buffers=2 ! rtpL24pay name=pay mtu=9000 ! fakesink name=out",
        );
        let pay = pipeline.get("pay");
        set_remote(&pay, &String::from_utf8(sdp).unwrap());
        let payload_type = rtpmap.split(' ').next().unwrap();
        let channels: usize = rtpmap.rsplit('/').next().unwrap().parse().unwrap();
        let fmtp = match channels {
            2 => String::new(),
            _ => format!(" | fmtp:{payload_type} channel-order=SMPTE2110.(U{channels:02})"),
        };
        assert_eq!(
            local_sdp(&pay),
            format!("rtpmap:{rtpmap}{direction}{fmtp}"),
            "{name}"
        );

        let (tap, warnings) = (pipeline.tap("out"), pipeline.watch_warnings());
        pipeline.run();
        let packet = Rtp::of(&tap.buffers()[0]);
        assert_eq!(packet.payload_type.to_string(), payload_type);
        assert_eq!(
            packet.payload.len(),
            frames.unwrap_or(1024) * 3 * channels,
            "{name}"
        );
        assert_eq!(warnings.try_recv().ok(), None, "{name}");
    }
}

#[test]
fn a_direct_stream_is_described_with_our_own_clock_and_the_packet_time_that_is_sent() {
    let offer = "m=audio 5004 RTP/AVP 97\na=rtpmap:97 L24/48000/2\na=ptime:0.25\na=recvonly\n\
        a=ts-refclk:localmac=02-00-5E-00-53-01\na=mediaclk:direct=99";
    assert_eq!(
        answer("rtpL24pay media-clock=direct", offer),
        "rtpmap:97 L24/48000/2 | ptime:0.25 | ts-refclk:local | mediaclk:direct=0 | sendonly \
         | fmtp:97 channel-order=SMPTE2110.(ST)"
    );
}

#[test]
fn what_cannot_be_agreed_on_is_rejected_with_its_reason() {
    let audio = |rtpmap: &str| format!("m=audio 9 RTP/AVP 99\na=rtpmap:99 {rtpmap}");
    let stereo = raw_caps("S24BE", 48000, 2);
    for (pay, input, offer, reason) in [
        (
            "rtpg7291pay",
            speech::G7291,
            audio("G7291/8000"),
            "clock-rate=8000",
        ),
        (
            "rtpg7291pay",
            speech::G7291,
            audio("G7291/16000/2"),
            "2 channels",
        ),
        (
            "rtpg7291pay",
            speech::G7291,
            audio("G722/16000"),
            "encoding-name=G722",
        ),
        (
            "rtpg7291pay",
            speech::G7291,
            "m=audio 9 RTP/AVP 6".into(),
            "payload=6",
        ),
        (
            "rtpg7291pay",
            speech::G7291,
            format!("{G7291}\na=fmtp:99 mbs=7000"),
            "mbs=7000",
        ),
        (
            "rtph261pay",
            h261::RAW,
            "m=video 9 RTP/AVP 34".into(),
            "payload=34",
        ),
        (
            "rtph261pay",
            h261::RAW,
            format!("{H261}\na=fmtp:31 CIF=9"),
            "cif=9",
        ),
        (
            "rtpL24pay",
            &stereo,
            audio("L16/48000/2"),
            "encoding-name=L16",
        ),
        (
            "rtpL24pay",
            &stereo,
            audio("L24/48000/0"),
            "encoding-params=0",
        ),
    ] {
        let rig = payloader(pay, &offer, input);
        assert_eq!(local_sdp(&rig.element), "rejected", "{offer}");
        assert!(rig.warnings()[0].contains(reason), "{:?}", rig.warnings());
        rig.assert_error(&["remote-caps", reason]);
    }
    let fixed = format!("fakesrc ! {stereo} ! rtpL24pay");
    for rtpmap in ["L24/44100/2", "L24/48000"] {
        assert_eq!(answer(&fixed, &audio(rtpmap)), "rejected");
    }
    let rig = Rig::new("rtph261pay receive-caps=application/x-rtp,cif=7", h261::RAW);
    rig.assert_error(&["receive-caps", "cif=7"]);
}

#[test]
fn a_rejected_offer_leaves_the_call_as_it_was() {
    let offer = format!("{G7291}\na=fmtp:99 maxbitrate=12000");
    let rig = payloader("rtpg7291pay", &offer, speech::G7291);
    let before = speak(&rig, 0, 1);
    set_remote(
        &rig.element,
        &format!("{G7291}\na=fmtp:99 maxbitrate=1\na=inactive"),
    );
    assert_eq!(local_sdp(&rig.element), "rejected");
    assert_eq!(sizes(&[before, speak(&rig, 1, 1)].concat()), [31, 31]);
    rig.assert_one_warning("maxbitrate=1 ");

    rig.element.set_property("remote-caps", None::<gst::Caps>);
    assert_eq!(sizes(&speak(&rig, 2, 1)), [81]);
}

#[test]
fn g7291_is_sent_as_agreed() {
    let offer = format!("{G7291}\na=fmtp:99 maxbitrate=16000; mbs=12000\na=ptime:40");
    let rig = payloader("rtpg7291pay dtx=true mbs=32000", &offer, speech::G7291);
    let packets = speak(&rig, 0, 2);
    // MBS 3 is 16 kbit/s, and FT 1 is 12 kbit/s. Without DTX there is no marker, and no SID.
    let header = |packet: &Rtp| (packet.payload_type, packet.marker, packet.payload[0]);
    assert_eq!(
        (header(&packets[0]), sizes(&packets)),
        ((99, false, 0x31), vec![61])
    );
    assert_eq!(rig.send(&[0; 2], ms(40)).packets(), []);

    let offer = "m=audio 9 RTP/AVP 101\na=rtpmap:101 G7291/16000\na=fmtp:101 dtx=1\na=ptime:60\na=maxptime:20";
    set_remote(&rig.element, offer);
    let next = speak(&rig, 3, 1);
    assert_eq!(
        (header(&next[0]), sizes(&next)),
        ((101, true, 0xbb), vec![81])
    );
    assert_eq!(ticks(&[packets, next].concat()), [0, 960]);
    assert_eq!(sizes(&rig.send(&[0; 2], ms(80)).packets()), [3]);
    rig.assert_quiet();
}

#[test]
fn a_new_mbs_in_the_sdp_replaces_an_older_one_from_the_packets() {
    let rig = payloader("rtpg7291pay", G7291, speech::G7291);
    rig.element.set_property("peer-mbs", 8000_u32);
    set_remote(&rig.element, G7291);
    assert_eq!(sizes(&speak(&rig, 0, 1)), [21]);
    set_remote(&rig.element, &format!("{G7291}\na=fmtp:99 mbs=24000"));
    assert_eq!(sizes(&speak(&rig, 1, 1)), [61]);
    rig.element.set_property("peer-mbs", 32000_u32);
    assert_eq!(sizes(&speak(&rig, 2, 1)), [81]);
}

#[test]
fn downstream_caps_can_only_narrow_what_was_agreed() {
    for (fmtp, downstream, size, has_dtx) in [
        ("maxbitrate=12000;dtx=1", "maxbitrate=24000", 31, true),
        ("maxbitrate=24000;dtx=1", "mbs=12000,dtx=0", 31, false),
        ("mbs=8000", "mbs=12000,dtx=1", 21, false),
    ] {
        let rig = Rig::unstarted(
            "rtpg7291pay dtx=true",
            &format!("application/x-rtp,{downstream}"),
        );
        set_remote(&rig.element, &format!("{G7291}\na=fmtp:99 {fmtp}"));
        let packets = speak(&rig.started(speech::G7291), 0, 1);
        assert_eq!(
            (sizes(&packets), markers(&packets)),
            (vec![size], vec![has_dtx])
        );
    }
}

#[test]
fn an_h261_peer_without_a_size_gets_qcif_and_a_new_offer_changes_the_size() {
    let pipeline = Pipeline::new(
        "videotestsrc pattern=black ! video/x-raw,width=64,height=48 ! videoscale ! videorate \
         ! avenc_h261 ! queue ! rtph261pay name=pay ! rtph261depay ! fakesink name=out",
    );
    let (pay, out) = (
        pipeline.get("pay"),
        pipeline.get("out").sink_pads().remove(0),
    );
    let width = || out.current_caps()?.structure(0)?.get::<i32>("width").ok();
    for (fmtp, expected) in [("D=1", 176), ("CIF=2", 352), ("QCIF=1", 176)] {
        set_remote(&pay, &format!("{H261}\na=fmtp:31 {fmtp}"));
        pipeline.run_until(|| width() == Some(expected));
    }
    let rig = payloader("rtph261pay", H261, h261::RAW);
    let cif = Style::CIF.pictures(1, 1)[0].bytes();
    assert!(rig.src.push(buffer(&cif, ms(0))).is_err());
    rig.assert_error(&["352x288"]);
}

#[test]
fn pcm_without_a_channel_count_is_sent_in_mono_and_follows_a_new_offer() {
    let pipeline = Pipeline::new(
        "audiotestsrc ! audio/x-raw,rate=44100,channels=2 ! audioconvert ! audioresample ! queue \
         ! rtpL24pay name=pay ! fakesink name=out",
    );
    let (pay, tap) = (pipeline.get("pay"), pipeline.tap("out"));
    let warnings = pipeline.watch_warnings();
    set_remote(
        &pay,
        "m=audio 9 RTP/AVP 100\na=rtpmap:100 L24/48000\na=ptime:1",
    );
    assert_eq!(local_sdp(&pay), "rtpmap:100 L24/48000/1");
    pipeline.run_until(|| tap.count() > 100);
    set_remote(
        &pay,
        "m=audio 9 RTP/AVP 101\na=rtpmap:101 L24/32000/2\na=ptime:1",
    );
    assert_eq!(local_sdp(&pay), "rtpmap:101 L24/32000/2");
    wait_until(|| pipeline.has_ended() || pay.property::<u32>("pt") == 101);
    let count = tap.count();
    pipeline.run_until(|| tap.count() > count + 1);
    drop(pipeline);

    // The queue's audio of the old format must not leave under the new payload type.
    let packets = Vec::from_iter(tap.buffers().iter().map(Rtp::of));
    let (old, new) = packets.split_at(packets.partition_point(|packet| packet.payload_type == 100));
    assert!(
        sizes(&old[..old.len() - 1])
            .iter()
            .all(|size| *size == 48 * 3)
    );
    assert!(!new.is_empty() && sizes(new).iter().all(|size| *size == 32 * 6));
    // audioresample warns if the change comes while a buffer is between the two converters.
    assert_eq!(
        warnings.try_iter().find(|text| text != "not negotiated"),
        None
    );
}

#[test]
fn the_peers_channel_order_is_sent_if_the_answer_states_it() {
    let offer = "m=audio 9 RTP/AVP 97\na=rtpmap:97 L24/48000/5\na=fmtp:97 channel-order=DV.LRLsRsC";
    let input = raw_caps("S24BE", 48000, 5) + ",channel-mask=(bitmask)0x37";
    let rig = payloader("rtpL24pay", offer, &input);
    assert!(local_sdp(&rig.element).ends_with("channel-order=DV.LRLsRsC"));
    let packets = rig.send(&raw("S24BE", &small(1..=5)), ms(0)).packets();
    assert_eq!(payloads(&packets), raw("S24BE", &small([1, 2, 4, 5, 3])));
    rig.assert_quiet();
}

#[test]
fn input_that_is_not_what_our_sdp_said_is_reported() {
    let rig = Rig::unstarted("rtpL24pay", "ANY");
    assert_eq!(local_sdp(&rig.element), "rtpmap:96 L24/48000/2");
    let (sender, changes) = std::sync::mpsc::channel();
    (rig.element).connect_notify(Some("local-caps"), move |pay, _| {
        sender.send(local_sdp(pay)).unwrap()
    });
    let rig = rig.started(&raw_caps("S24LE", 48000, 2));
    rig.assert_quiet();
    rig.set_caps(&(raw_caps("S24LE", 48000, 2) + ",emphasis=(string)50-15"));
    rig.assert_one_warning("new offer");
    let expected = "rtpmap:96 L24/48000/2 | fmtp:96 emphasis=50-15";
    assert_eq!(Vec::from_iter(changes.try_iter()), [expected]);
}

#[test]
fn on_hold_nothing_is_sent_and_time_goes_on() {
    for (format, attribute) in formats::all()
        .iter()
        .zip(["sendonly", "inactive"].iter().cycle())
    {
        let is_video = format.media_caps == h261::RAW;
        let remote =
            |attribute: &str| caps(&format!("{},a-{attribute}=(string)\"\"", format.rtp_caps));
        let properties = "timestamp-offset=0 seqnum-offset=0 max-ptime=40000000 mtu=9000";
        let unbroken = format.packets(properties);
        assert_eq!(unbroken.len(), 12);

        // The call starts on hold, and is put on hold once more.
        let rig = Rig::unstarted(&format!("{}pay {properties}", format.stem), "ANY");
        rig.element.set_property("remote-caps", remote(attribute));
        let rig = rig.started(&format.media_caps);
        for (buffers, attribute) in format
            .input
            .chunks(3)
            .zip([attribute, "sendrecv"].repeat(2))
        {
            rig.element.set_property("remote-caps", remote(attribute));
            buffers
                .iter()
                .for_each(|buffer| _ = rig.push(buffer.clone()));
        }
        let (mut packets, mut gaps) = (Vec::new(), Vec::new());
        for item in rig.items() {
            match item {
                Item::Buffer(buffer) => packets.push(Rtp::of(&buffer)),
                Item::Event(event) => {
                    if let gst::EventView::Gap(gap) = event.view() {
                        gaps.push(gap.get().0.mseconds());
                    }
                }
            }
        }
        let is_pcm = format.media_caps.starts_with("audio/x-raw");
        let expected = [3, 4, 5, 9, 10, 11]
            .into_iter()
            .zip(0..)
            .map(|(index, seq)| Rtp {
                seq,
                marker: is_video || is_pcm && index % 3 == 0,
                ssrc: packets[0].ssrc,
                ..unbroken[index].clone()
            });
        assert_eq!(packets, Vec::from_iter(expected), "{}", format.stem);
        assert_eq!(gaps, [0, 40, 80, 240, 280, 320]);
        assert_eq!(rig.counter("on-hold-packets"), 6);
        let events = rig.upstream_events();
        let requests = events
            .iter()
            .filter(|event| event.has_name("GstForceKeyUnit"));
        assert_eq!(requests.count(), if is_video { 2 } else { 0 });
        rig.assert_quiet();
    }
}

#[test]
fn a_pipeline_that_starts_on_hold_plays_to_its_end() {
    for properties in ["", "buffer-list=true", "media-clock=direct"] {
        let pipeline = Pipeline::new(&format!(
            "audiotestsrc num-buffers=5 samplesperbuffer=480 ! rtpL24pay name=pay {properties} \
             ! fakesink name=out sync=true"
        ));
        let (pay, tap) = (pipeline.get("pay"), pipeline.tap("out"));
        set_remote(
            &pay,
            "m=audio 9 RTP/AVP 97\na=rtpmap:97 L24/48000\na=ptime:1\na=inactive",
        );
        pipeline.run();
        assert_eq!((tap.count(), counter(&pay, "on-hold-packets")), (0, 50));
    }
}

#[test]
fn no_sdp_makes_a_payloader_panic_or_ends_a_running_stream() {
    let keys = "payload clock-rate encoding-params channels channel-order emphasis a-ptime a-maxptime \
        a-framecount a-framerate cif qcif d mbs maxbitrate dtx a-recvonly a-inactive";
    let keys = Vec::from_iter(keys.split_whitespace());
    let values = [
        "",
        "0",
        "1",
        "3",
        "-1",
        "97",
        "1e-300",
        "1e300",
        "nan",
        "8000",
        "2147483647",
        "4294967295",
        "DV.LRCS",
    ];
    for (format, seed) in formats::all().iter().cycle().zip(0..120) {
        let (rig, mut rng) = (format.payloader(""), Rng(seed));
        for buffer in &format.input {
            let mut remote = caps(&format.rtp_caps);
            for _ in 0..2 {
                remote.make_mut().set(rng.pick(&keys), rng.pick(&values));
            }
            rig.push(buffer.clone());
            rig.element.set_property("remote-caps", remote);
            local_sdp(&rig.element);
            assert!(!rig.src.peer_query_caps(None).is_empty());
        }
    }
}
