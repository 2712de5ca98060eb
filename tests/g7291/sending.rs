//! The payloader's side of RFC 4749 and RFC 5459.

use crate::support::pipeline::wait_until;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, caps_of_sdp, markers, sdp_of_caps, sizes, ticks};
use crate::support::speech::*;
use crate::support::*;
use gst::prelude::*;

fn payloader(properties: &str, receiver: &str) -> Rig {
    Rig::between(
        &format!("rtpg7291pay {properties}"),
        G7291,
        &format!("application/x-rtp{receiver}"),
    )
}

/// Sends a frame of each size, 20 ms apart. A size of 0 is left out.
fn talk(rig: &Rig, frame_sizes: &[usize]) -> Vec<Rtp> {
    for (index, size) in frame_sizes
        .iter()
        .enumerate()
        .filter(|(_, size)| **size > 0)
    {
        rig.send(&frame(*size, index as u8), ms(20 * index as u64));
    }
    rig.eos().packets()
}

fn headers(packets: &[Rtp]) -> Vec<u8> {
    packets.iter().map(|packet| packet.payload[0]).collect()
}

#[test]
fn each_of_the_twelve_rates_has_its_frame_type_and_320_ticks_at_16_khz() {
    let rig = payloader("", "");
    let packets = talk(&rig, &RATES.map(|rate| rate.1));
    for (index, packet) in packets.iter().enumerate() {
        assert_eq!(
            packet.payload,
            [vec![0xf0 | index as u8], frame(RATES[index].1, index as u8)].concat()
        );
    }
    assert_eq!(
        ticks(&packets),
        (0..12).map(|index| 320 * index).collect::<Vec<_>>()
    );
    assert_eq!(rig.caps().get("clock-rate"), Ok(16000));
}

#[test]
fn frames_are_bundled_by_ptime_maxptime_and_mtu_oldest_first() {
    let cases = [
        ("", "", 1),
        ("", ",a-ptime=(string)60", 3),
        ("", ",ptime=(uint)50", 2),
        ("", ",a-ptime=(string)120,a-maxptime=(string)40", 2),
        ("", ",maxptime=(uint)120", 1),
        ("max-ptime=60000000", "", 3),
        ("min-ptime=30000000", "", 2),
        ("mtu=252", ",a-ptime=(string)120", 2),
        ("mtu=253", ",a-ptime=(string)120", 3),
    ];
    for (properties, receiver, count) in cases {
        let packets = talk(&payloader(properties, receiver), &[80; 6]);
        assert_eq!(
            sizes(&packets),
            vec![1 + 80 * count; 6 / count],
            "{properties} {receiver}"
        );
        assert_eq!(ticks(&packets)[1], 320 * count as u32);
        assert_eq!(
            packets[0].payload[1..],
            (0..count as u8)
                .flat_map(|tag| frame(80, tag))
                .collect::<Vec<_>>()
        );
    }
    assert_eq!(payloader("", ",a-ptime=(string)60").latency(), ms(40));
}

#[test]
fn a_change_of_rate_starts_a_new_packet() {
    let packets = talk(&payloader("", ",ptime=60"), &[40, 40, 20, 20, 20, 20, 35]);
    assert_eq!(
        (headers(&packets), sizes(&packets)),
        (vec![0xf3, 0xf0, 0xf0, 0xf2], vec![81, 61, 21, 36])
    );
    assert_eq!(ticks(&packets), [0, 640, 1600, 1920]);
}

#[test]
fn frames_are_cut_to_the_lowest_limit_rounded_down() {
    let cases = [
        ("maxbitrate=16000", "", 3),
        ("maxbitrate=11999", "", 0),
        ("maxbitrate=16000", ",maxbitrate=(string)13000", 1),
        ("maxbitrate=16000", ",MAXBITRATE=24000", 3),
        ("", ",mbs=(uint)15000", 2),
        ("", ",mbs=64000", 11),
        ("peer-mbs=20000", ",mbs=8000", 5),
        ("peer-mbs=20000 maxbitrate=12000", "", 1),
        ("mtu=60", "", 4),
    ];
    for (properties, receiver, frame_type) in cases {
        let rig = payloader(properties, receiver);
        let packets = talk(&rig, &[80, 20]);
        assert_eq!(
            packets[0].payload,
            [
                vec![0xf0 | frame_type],
                frame(RATES[usize::from(frame_type)].1, 0)
            ]
            .concat(),
            "{properties} {receiver}"
        );
        assert_eq!(
            (packets[1].payload.len(), rig.counter("cut-frames")),
            (21, u64::from(frame_type < 11))
        );
    }
}

#[test]
fn peer_mbs_may_change_while_playing_and_cuts_frames_that_wait() {
    let rig = payloader("", ",mbs=16000,ptime=40");
    for (index, peer_mbs) in [0_u32, 0, 0, 12000, 32000, 32000].into_iter().enumerate() {
        rig.element.set_property("peer-mbs", peer_mbs);
        rig.send(&frame(80, index as u8), None);
    }
    let packets = rig.packets();
    assert_eq!(sizes(&packets), [81, 61, 161]);
    assert_eq!(
        packets[1].payload[1..],
        [frame(30, 2), frame(30, 3)].concat()
    );
}

#[test]
fn values_that_must_reject_a_session_fail_negotiation_with_a_message() {
    for (properties, receiver, word) in [
        ("", ",maxbitrate=7999", "maxbitrate=7999"),
        ("", ",maxbitrate=(string)32001", "maxbitrate=32001"),
        ("", ",mbs=7999", "mbs=7999"),
        ("maxbitrate=64000", "", "maxbitrate=64000"),
        ("mbs=4000", "", "mbs=4000"),
        ("peer-mbs=1", "", "peer-mbs=1"),
        ("", ",dtx=maybe", "dtx=maybe"),
        (
            "",
            ",clock-rate=8000",
            "clock-rate=8000, but the stream has 16000",
        ),
        ("mtu=32", "", "mtu to at least 33"),
    ] {
        let rig = payloader(properties, receiver);
        rig.assert_error(&[word]);
        assert_eq!(
            rig.src.push(buffer(&[0; 20], None)),
            Err(gst::FlowError::NotNegotiated)
        );
    }
}

#[test]
fn the_caps_state_maxbitrate_and_dtx_but_never_our_mbs() {
    let lines = sdp_of_caps(
        payloader(
            "pt=97 maxbitrate=21000 dtx=true mbs=8000 max-ptime=40000000",
            "",
        )
        .caps(),
    );
    assert_eq!(
        lines,
        [
            "a=rtpmap:97 G7291/16000",
            "a=ptime:40",
            "a=fmtp:97 maxbitrate=20000;dtx=1"
        ]
    );
    assert_eq!(
        sdp_of_caps(payloader("", "").caps()),
        ["a=rtpmap:96 G7291/16000", "a=fmtp:96 maxbitrate=32000"]
    );
}

#[test]
fn our_mbs_is_in_every_header_and_never_above_maxbitrate() {
    assert_eq!(
        headers(&talk(&payloader("mbs=15000 dtx=true", ""), &[80, 2, 20])),
        [0x2b, 0x2e, 0x20]
    );
    assert_eq!(
        headers(&talk(&payloader("mbs=32000", ",maxbitrate=12000"), &[80])),
        [0x11]
    );
}

#[test]
fn multicast_sends_no_mbs_and_obeys_none() {
    assert_eq!(
        headers(&talk(
            &payloader(
                "multicast=true mbs=8000 peer-mbs=8000",
                ",mbs=8000,maxbitrate=24000"
            ),
            &[80]
        )),
        [0xf7]
    );
}

#[test]
fn a_change_of_mbs_in_silence_goes_out_as_no_data() {
    let rig = payloader("mbs=32000 dtx=true", "");
    rig.send(&frame(20, 0), ms(0))
        .element
        .set_property("mbs", 24000_u32);
    rig.send(&frame(2, 1), ms(20))
        .element
        .set_property("mbs", 12000_u32);
    let mut packets = Vec::new();
    wait_until(|| {
        packets.extend(rig.packets());
        packets.len() == 3
    });
    packets.extend(
        rig.gap(ms(40), ms(60))
            .send(&frame(20, 2), ms(100))
            .packets(),
    );
    assert_eq!(
        (headers(&packets), sizes(&packets)),
        (vec![0xb0, 0x7e, 0x1f, 0x10], vec![21, 3, 1, 21])
    );
    assert_eq!(
        (ticks(&packets), markers(&packets)),
        (vec![0, 320, 640, 1600], vec![true, false, false, true])
    );
}

#[test]
fn dtx_is_on_if_either_side_says_so_unless_downstream_says_no() {
    for (property, field, is_on) in [
        (false, "", false),
        (true, "", true),
        (false, ",dtx=(string)1", true),
        (false, ",dtx=(string)yes", true),
        (false, ",dtx=yes", true),
        (true, ",dtx=0", false),
        (true, ",DTX=(string)no", false),
    ] {
        assert_eq!(
            talk(&payloader(&format!("dtx={property}"), field), &[20, 2]).len(),
            1 + usize::from(is_on),
            "{property} {field}"
        );
    }
}

#[test]
fn a_sid_goes_alone_as_type_14_or_after_audio_and_talkspurts_are_marked() {
    let packets = talk(
        &payloader("dtx=true", ",ptime=40"),
        &[30, 30, 30, 6, 0, 0, 3, 2, 30, 30, 30, 30, 0, 30],
    );
    assert_eq!(
        headers(&packets),
        [0xf1, 0xf1, 0xfe, 0xfe, 0xf1, 0xf1, 0xf1]
    );
    assert_eq!(sizes(&packets), [61, 37, 4, 3, 61, 61, 31]);
    assert_eq!(packets[1].payload[31..], frame(6, 3));
    assert_eq!(
        ticks(&packets),
        [0, 2, 6, 7, 8, 10, 13].map(|frames| 320 * frames)
    );
    assert_eq!(
        markers(&packets),
        [true, false, false, false, true, false, true]
    );
}

#[test]
fn without_dtx_there_is_no_sid_and_no_marker_but_time_is_kept() {
    let rig = payloader("", ",ptime=40");
    let packets = talk(&rig, &[20, 2, 0, 6, 20, 20]);
    assert_eq!(
        (sizes(&packets), ticks(&packets), markers(&packets)),
        (vec![21, 41], vec![0, 1280], vec![false, false])
    );
    assert_eq!(rig.counter("dropped-sids"), 2);
}

#[test]
fn jitter_in_the_input_is_no_silence() {
    let (rig, mut rng) = (payloader("dtx=true", ""), Rng(1));
    for index in 0..100 {
        rig.send(&frame(20, 0), ms(20 * index + rng.below(10) as u64));
    }
    let packets = rig.packets();
    assert_eq!(
        (ticks(&packets)[99], markers(&packets[1..])),
        (99 * 320, vec![false; 99])
    );
}

#[test]
fn the_sdp_examples_of_both_rfcs_configure_the_elements() {
    let examples = [
        (
            "98\na=rtpmap:98 G7291/16000",
            98,
            vec![0xbb; 3],
            vec![81; 3],
        ),
        (
            "99\na=rtpmap:99 G7291/16000\na=fmtp:99 maxbitrate=12000; mbs=8000\na=ptime:40",
            99,
            vec![0x10; 2],
            vec![41, 21],
        ),
        (
            "97\na=rtpmap:97 G7291/16000\na=fmtp:97 maxbitrate=20000; dtx=1; unknown=5\na=ptime:40",
            97,
            vec![0x55; 2],
            vec![101, 53],
        ),
    ];
    for (lines, payload_type, expected_headers, expected_sizes) in examples {
        let caps = caps_of_sdp(&format!("m=audio 53146 RTP/AVP {lines}"));
        let packets = talk(
            &Rig::between("rtpg7291pay mbs=32000", G7291, &caps),
            &[80, 80, 80, 2],
        );
        assert_eq!(
            (packets[0].payload_type, headers(&packets), sizes(&packets)),
            (payload_type, expected_headers, expected_sizes)
        );
        assert_eq!(
            Rig::new("rtpg7291depay", &caps)
                .receive(&packets)
                .buffers()
                .len(),
            3 + usize::from(lines.contains("dtx"))
        );
    }
}

#[test]
fn with_a_bitrate_in_the_caps_the_input_may_be_cut_anywhere() {
    let file = Rng(2).bytes(35 * 50 + 9);
    let rig = Rig::unstarted("rtpg7291pay", "ANY");
    rig.start(Some(&format!("{G7291},bitrate=14000")), gst::Format::Bytes);
    for piece in Rng(3).cut(&file, 200) {
        rig.send(piece, None);
    }
    let packets = rig.eos().packets();
    assert_eq!(
        packets
            .iter()
            .map(|packet| packet.payload.clone())
            .collect::<Vec<_>>(),
        file.as_chunks::<35>()
            .0
            .iter()
            .map(|frame| [&[0xf2], &frame[..]].concat())
            .collect::<Vec<_>>()
    );
    assert_eq!(
        (
            ticks(&packets)[49],
            packets[49].pts,
            rig.counter("dropped-bytes")
        ),
        (49 * 320, Some(ms(980)), 9)
    );
    Rig::new("rtpg7291pay", &format!("{G7291},bitrate=10000")).assert_error(&["bitrate=10000"]);
}

#[test]
fn a_buffer_of_no_valid_size_is_an_error_that_names_the_sizes() {
    let rig = payloader("", "");
    assert_eq!(
        rig.src.push(buffer(&[0; 25], ms(0))),
        Err(gst::FlowError::Error)
    );
    rig.assert_error(&[
        "25 bytes",
        "20, 30, 35, 40, 45, 50, 55, 60, 65, 70, 75, 80",
        "2, 3, 6",
    ]);
    assert_eq!(rig.eos().packets(), []);
}
