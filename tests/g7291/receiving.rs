//! The depayloader's side of RFC 4749 and RFC 5459.

use std::sync::{Arc, Mutex};

use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::speech::Out::*;
use crate::support::speech::*;
use crate::support::*;
use gst::prelude::*;

/// A packet that starts at the given frame, with `size` octets after its header.
fn packet(seq: u16, frame_number: u32, header: u8, size: usize) -> Rtp {
    Rtp::new(
        seq,
        320 * frame_number,
        16000,
        &[vec![header], frame(size, 0)].concat(),
    )
}

fn received(packets: &[Rtp]) -> Vec<Out> {
    timeline(Rig::new("rtpg7291depay", RTP).receive(packets))
}

#[test]
fn each_frame_is_a_buffer_with_its_own_time() {
    for (frame_type, (_, size)) in RATES.into_iter().enumerate() {
        let packet = packet(0, 5, 0xf0 | frame_type as u8, 3 * size);
        assert_eq!(
            received(std::slice::from_ref(&packet)),
            [Frame(100, size), Frame(120, size), Frame(140, size)]
        );
        assert_eq!(
            Rig::new("rtpg7291depay", RTP).receive([&packet]).bytes(),
            packet.payload[1..]
        );
    }
}

#[test]
fn a_remainder_is_a_sid_if_it_has_2_3_or_6_octets_and_else_ignored() {
    for rest in 0..20 {
        let sid = |time| [2, 3, 6].contains(&rest).then_some(Frame(time, rest));
        assert_eq!(
            received(&[packet(0, 0, 0xf0, 20 + rest)]),
            [Some(Frame(0, 20)), sid(20)]
                .into_iter()
                .flatten()
                .collect::<Vec<_>>()
        );
        assert_eq!(
            received(&[packet(0, 0, 0xfe, rest)]),
            Vec::from_iter(sid(0))
        );
        assert_eq!(received(&[packet(0, 0, 0xff, rest)]), []);
    }
    assert_eq!(
        Rig::new("rtpg7291depay", RTP)
            .receive([&packet(0, 0, 0xf0, 25)])
            .counter("trimmed-packets"),
        1
    );
}

/// The value of `peer-mbs` after each header, and the values that were notified.
fn peer_mbs(properties: &str, headers: &[u8]) -> (Vec<u32>, Vec<u32>) {
    let rig = Rig::new(&format!("rtpg7291depay {properties}"), RTP);
    let notified = Arc::new(Mutex::new(Vec::new()));
    let seen = notified.clone();
    rig.element
        .connect_notify(Some("peer-mbs"), move |element, _| {
            seen.lock().unwrap().push(element.property("peer-mbs"))
        });
    let after = |(seq, header): (usize, &u8)| {
        rig.receive([&packet(seq as u16, seq as u32, *header, 20)])
            .element
            .property("peer-mbs")
    };
    let values = headers.iter().enumerate().map(after).collect();
    let notified = notified.lock().unwrap().clone();
    (values, notified)
}

#[test]
fn the_last_mbs_holds_and_no_mbs_or_a_reserved_value_leaves_it() {
    assert_eq!(
        peer_mbs("", &[0xf0, 0x30, 0x30, 0xf0, 0xc0, 0xe0, 0x1f, 0xb0]),
        (
            vec![0, 16000, 16000, 16000, 16000, 16000, 12000, 32000],
            vec![16000, 12000, 32000]
        )
    );
    assert_eq!(
        peer_mbs("", &(0..12).map(|mbs| mbs << 4).collect::<Vec<_>>()).0,
        RATES.map(|rate| 1000 * rate.0)
    );
}

#[test]
fn a_reserved_frame_type_voids_the_payload_and_its_mbs() {
    assert_eq!(peer_mbs("", &[0x30, 0x0c, 0x0d]).0, [16000; 3]);
    let rig = Rig::new("rtpg7291depay", RTP);
    rig.receive(&[
        packet(0, 0, 0xf0, 20),
        packet(1, 1, 0xfc, 20),
        Rtp::new(2, 640, 16000, &[]),
        packet(3, 3, 0xf0, 20),
    ]);
    assert_eq!(
        (timeline(&rig), rig.counter("dropped-packets")),
        (vec![Frame(0, 20), Loss(20, 40), Frame(60, 20)], 2)
    );
}

#[test]
fn an_mbs_outlasts_a_change_of_payload_type_but_not_of_the_peer() {
    let rig = Rig::new("rtpg7291depay payloader=back ! rtpg7291pay name=back", RTP);
    let size_after = |first: u16, header: u8, payload_type: u8, ssrc: u32| {
        for seq in first..first + 20 {
            rig.receive([&Rtp {
                payload_type,
                ssrc,
                ..packet(seq, seq.into(), header, 80)
            }]);
        }
        rig.packets().pop().unwrap().payload.len()
    };
    // An MBS of 12 kbit/s, and then NO_MBS twice (RFC 4749, section 5.2).
    assert_eq!(
        [
            size_after(0, 0x1b, 96, 1),
            size_after(20, 0xfb, 97, 1),
            size_after(40, 0xfb, 97, 2)
        ],
        [31, 31, 81]
    );
}

#[test]
fn an_mbs_that_the_peer_repeats_after_a_new_sdp_holds_again() {
    let rig = Rig::new("rtpg7291depay payloader=back ! rtpg7291pay name=back", RTP);
    let size_after = |seq: u16, header: u8| {
        let packets = rig
            .receive([&packet(seq, seq.into(), header, 80)])
            .packets();
        packets[0].payload.len()
    };
    assert_eq!(size_after(0, 0x1b), 31);
    let pay = rig.pipeline.by_name("back").unwrap();
    pay.set_property("remote-caps", caps("application/x-rtp,mbs=24000"));
    assert_eq!([size_after(1, 0xfb), size_after(2, 0x1b)], [61, 31]);
}

#[test]
fn multicast_ignores_the_mbs() {
    assert_eq!(peer_mbs("multicast=true", &[0x30]), (vec![0], vec![]));
}

#[test]
fn the_mbs_is_handed_to_the_named_payloader() {
    let rig = Rig::new("rtpg7291depay payloader=back ! rtpg7291pay name=back", RTP);
    let packets = rig
        .receive(&[
            packet(0, 0, 0xfb, 80),
            packet(1, 1, 0x1b, 80),
            packet(2, 2, 0x7b, 80),
        ])
        .packets();
    assert_eq!(rtp::sizes(&packets), [81, 31, 61]);
    rig.restart(RTP);
    assert_eq!(
        rig.pipeline
            .by_name("back")
            .unwrap()
            .property::<u32>("peer-mbs"),
        0,
        "the next call starts without it"
    );
    Rig::new("rtpg7291depay payloader=nobody", RTP).assert_error(&["payloader=nobody"]);
}

#[test]
fn silence_and_loss_become_gaps_that_keep_time() {
    let audio = |seq, frame_number| packet(seq, frame_number, 0xf0, 20);
    let sid = |seq, frame_number| packet(seq, frame_number, 0xfe, 2);
    assert_eq!(
        received(&[audio(0, 0), audio(3, 3)]),
        [Frame(0, 20), Loss(20, 40), Frame(60, 20)]
    );
    assert_eq!(
        received(&[sid(0, 0), packet(1, 2, 0x0f, 0), audio(2, 5).marked()]),
        [Frame(0, 2), Silence(20, 80), Frame(100, 20)]
    );
    // The end of a talkspurt is lost, and then the start of one.
    assert_eq!(
        received(&[audio(0, 0), audio(2, 9).marked()]),
        [Frame(0, 20), Loss(20, 20), Silence(40, 140), Frame(180, 20)]
    );
    assert_eq!(
        received(&[sid(0, 0), audio(2, 9)]),
        [Frame(0, 2), Silence(20, 140), Loss(160, 20), Frame(180, 20)]
    );
}

#[test]
fn a_loss_that_the_jitter_buffer_reports_is_a_gap_once() {
    let rig = Rig::new("rtpg7291depay", RTP);
    rig.receive([&packet(0, 0, 0xf0, 20)])
        .report_loss(ms(21), ms(19));
    assert_eq!(timeline(&rig), [Frame(0, 20), Loss(20, 20)]);
    assert_eq!(
        timeline(rig.receive([&packet(3, 3, 0xf0, 20)])),
        [Loss(40, 20), Frame(60, 20)]
    );
}

#[test]
fn a_wrap_or_a_new_ssrc_is_no_gap() {
    let at = |time, timestamp, packet: Rtp| Rtp {
        pts: Some(ms(time)),
        timestamp,
        ..packet
    };
    let other = Rtp {
        ssrc: 9,
        ..packet(77, 0, 0xf0, 20)
    };
    let packets = [
        at(0, u32::MAX - 319, packet(65535, 0, 0xf0, 20)),
        at(20, 0, packet(0, 0, 0xf0, 20)),
        at(40, 64000, other),
    ];
    assert_eq!(
        received(&packets),
        [Frame(0, 20), Frame(20, 20), Frame(40, 20)]
    );
}

#[test]
fn a_loss_that_the_jitter_buffer_spreads_over_a_silence_is_one_packet() {
    for duration in [20, 2000] {
        let rig = Rig::new("rtpg7291depay", RTP);
        rig.receive([&packet(0, 0, 0xf0, 20).marked()])
            .report_loss(ms(20), ms(duration));
        rig.receive([&packet(2, 101, 0xf0, 20).marked()]);
        assert_eq!(
            timeline(&rig),
            [
                Frame(0, 20),
                Loss(20, 20),
                Silence(40, 1980),
                Frame(2020, 20)
            ]
        );
    }
}
