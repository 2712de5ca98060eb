//! No channel moves unasked (RFC 3190, section 7; RFC 3551, section 4.1; ST 2110-30).

use crate::support::pcm::*;
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::*;
use gst_audio::AudioChannelPosition::{self, *};

type Layout = &'static [AudioChannelPosition];

const L: AudioChannelPosition = FrontLeft;
const R: AudioChannelPosition = FrontRight;
const C: AudioChannelPosition = FrontCenter;
const SEVEN_ONE: Layout = &[L, R, C, Lfe1, SideLeft, SideRight, RearLeft, RearRight];

/// Each order's positions on the wire, and whether a payloader picks it by itself.
const ORDERS: [(&str, Layout, bool); 15] = [
    ("", &[L, R], true),
    ("", &[L, R, C], true),
    ("", &[L, C, R, RearCenter], true),
    ("", &[L, R, C, RearLeft, RearRight], true),
    (
        "",
        &[L, FrontLeftOfCenter, C, R, FrontRightOfCenter, RearCenter],
        true,
    ),
    ("DV.LRLsRs", &[L, R, RearLeft, RearRight], true),
    ("DV.LRCS", &[L, R, C, RearCenter], false),
    ("DV.LRCWo", &[L, R, C, Lfe1], true),
    ("DV.LRLsRsC", &[L, R, RearLeft, RearRight, C], false),
    (
        "DV.LRLsRsCS",
        &[L, R, RearLeft, RearRight, C, RearCenter],
        true,
    ),
    ("DV.LRCWoLs1Rs1Ls2Rs2", SEVEN_ONE, false),
    (
        "DV.LRCWoLsRsLcRc",
        &[
            L,
            R,
            C,
            Lfe1,
            RearLeft,
            RearRight,
            FrontLeftOfCenter,
            FrontRightOfCenter,
        ],
        true,
    ),
    ("SMPTE2110.(ST)", &[L, R], false),
    (
        "SMPTE2110.(51)",
        &[L, R, C, Lfe1, RearLeft, RearRight],
        true,
    ),
    ("SMPTE2110.(71)", SEVEN_ONE, true),
];
const UNPOSITIONED: [(&str, usize); 6] = [
    ("DV.LmixRmixTWoQ1Q2", 6),
    ("DV.LRCWoLsRsLmixRmix", 8),
    ("SMPTE2110.(51,ST)", 8),
    ("SMPTE2110.(M,DM,LtRt,SGRP,U03)", 12),
    ("SMPTE2110.(222)", 24),
    ("SMPTE2110.(U08)", 8),
];

/// Eleven frames with a different signal for each of `channels`.
fn signal(channels: impl IntoIterator<Item = i32> + Clone) -> Vec<i32> {
    small((0..11).flat_map(|frame| {
        channels
            .clone()
            .into_iter()
            .map(move |channel| 16 * channel + frame - 500)
    }))
}

fn on_wire(layout: Layout) -> Vec<i32> {
    signal(
        layout
            .iter()
            .map(|position| position.to_mask().ilog2() as i32),
    )
}

fn mask(layout: Layout) -> u64 {
    layout.iter().map(|position| position.to_mask()).sum()
}

fn in_raw_order(layout: Layout) -> Vec<i32> {
    signal((0..64).filter(|bit| mask(layout) >> bit & 1 == 1))
}

fn positioned(encoding: &str, channels: usize, mask: u64) -> String {
    format!(
        "{},channel-mask=(bitmask){mask:#x}",
        raw_caps(first_format(encoding), 48000, channels)
    )
}

fn order_field(order: &str) -> String {
    if order.is_empty() {
        String::new()
    } else {
        format!(",channel-order=\"{order}\"")
    }
}

fn sent(rig: &Rig, encoding: &str, samples: &[i32]) -> Vec<u8> {
    rig.send(&raw(first_format(encoding), samples), ms(0))
        .packets()
        .remove(0)
        .payload
}

/// The output and its mask.
fn received(rig: &Rig, encoding: &str, samples: &[i32]) -> (Vec<u8>, u64) {
    let output = rig
        .receive([&Rtp::new(0, 0, 48000, &payload(encoding, samples))])
        .bytes();
    (
        output,
        *rig.caps().get::<gst::Bitmask>("channel-mask").unwrap(),
    )
}

#[test]
fn the_payloader_sends_each_order_that_is_named_or_fits() {
    for (encoding, (order, layout, is_default)) in ENCODINGS
        .into_iter()
        .flat_map(|encoding| ORDERS.map(|order| (encoding, order)))
    {
        let (element, input) = (
            format!("rtp{encoding}pay"),
            positioned(encoding, layout.len(), mask(layout)),
        );
        let mut rigs = vec![
            Rig::between(
                &element,
                &input,
                &format!("application/x-rtp{}", order_field(&order.to_uppercase())),
            ),
            Rig::new(
                &format!("{element} channel-order=\"{}\"", order.to_lowercase()),
                &input,
            ),
        ];
        rigs.extend(is_default.then(|| Rig::new(&element, &input)));
        for rig in rigs {
            assert_eq!(
                sent(&rig, encoding, &in_raw_order(layout)),
                payload(encoding, &on_wire(layout)),
                "{encoding} {order} {layout:?}"
            );
            assert_eq!(
                rig.field("channel-order")
                    .unwrap_or_default()
                    .to_lowercase(),
                order.to_lowercase()
            );
        }
    }
}

#[test]
fn the_depayloader_puts_each_order_in_place_in_any_letter_case() {
    for (encoding, (order, layout, _)) in ENCODINGS
        .into_iter()
        .flat_map(|encoding| ORDERS.map(|order| (encoding, order)))
    {
        for spelling in [order.to_owned(), order.to_lowercase(), order.to_uppercase()] {
            let rig = Rig::new(
                &format!("rtp{encoding}depay"),
                &(rtp_caps(encoding, 48000, layout.len()) + &order_field(&spelling)),
            );
            let expected = (
                raw(first_format(encoding), &in_raw_order(layout)),
                mask(layout),
            );
            assert_eq!(
                received(&rig, encoding, &on_wire(layout)),
                expected,
                "{encoding} {spelling} {layout:?}"
            );
            assert_eq!(rig.field("channel-order"), Option::None);
            if order.is_empty() && on_wire(layout) != in_raw_order(layout) {
                rig.assert_one_warning("implicit-order");
            } else {
                rig.assert_quiet();
            }
        }
    }
}

#[test]
fn orders_that_are_no_loudspeakers_keep_wire_order_and_can_be_relayed() {
    for (encoding, (order, channels)) in ENCODINGS
        .into_iter()
        .flat_map(|encoding| UNPOSITIONED.map(|order| (encoding, order)))
    {
        let (samples, caps) = (
            signal(0..channels as i32),
            rtp_caps(encoding, 48000, channels) + &order_field(order),
        );
        let rig = Rig::new(&format!("rtp{encoding}depay"), &caps);
        assert_eq!(
            received(&rig, encoding, &samples),
            (raw(first_format(encoding), &samples), 0),
            "{encoding} {order}"
        );
        rig.assert_quiet();

        let relay = Rig::new(&format!("rtp{encoding}pay"), &rig.caps().to_string());
        assert_eq!(
            sent(&relay, encoding, &samples),
            payload(encoding, &samples)
        );
        assert_eq!(relay.field("channel-order").unwrap(), order);
    }
}

#[test]
fn a_layout_that_no_order_fits_goes_in_input_order_as_undefined() {
    let cases = [
        (1, 0, ""),
        (2, 0, ""),
        (3, 0xb, ""),
        (4, 0, "(U04)"),
        (8, 0, "(U08)"),
        (5, 0x3b, "(U05)"),
        (70, 0, "(U64,U06)"),
    ];
    for (encoding, (channels, mask, groups)) in ENCODINGS
        .into_iter()
        .flat_map(|encoding| cases.map(|case| (encoding, case)))
    {
        let rig = Rig::new(
            &format!("rtp{encoding}pay mtu=9000"),
            &positioned(encoding, channels, mask),
        );
        let samples = signal(0..channels as i32);
        assert_eq!(sent(&rig, encoding, &samples), payload(encoding, &samples));
        assert_eq!(
            rig.field("channel-order"),
            (!groups.is_empty()).then(|| format!("SMPTE2110.{groups}"))
        );
    }
}

#[test]
fn side_channels_stand_in_where_a_layout_has_no_rear_ones() {
    let layout: Layout = &[L, R, C, Lfe1, SideLeft, SideRight];
    let rig = Rig::new("rtpL24pay", &positioned("L24", 6, mask(layout)));
    assert_eq!(
        sent(&rig, "L24", &in_raw_order(layout)),
        payload("L24", &on_wire(layout))
    );
    assert_eq!(rig.field("channel-order").unwrap(), "SMPTE2110.(51)");
}

#[test]
fn a_source_is_offered_the_layout_of_the_named_order() {
    let packets = Pipeline::output(
        "audiotestsrc num-buffers=1 samplesperbuffer=10 ! rtpL24pay channel-order=DV.LRLsRsC",
    );
    assert_eq!(Rtp::of(&packets[0]).payload.len(), 10 * 5 * 3);
}

#[test]
fn the_payloader_refuses_an_order_that_contradicts_the_input() {
    let error = Pipeline::new(
        "audiotestsrc ! audio/x-raw,channels=2 ! rtpL24pay channel-order=DV.LRCS ! fakesink",
    )
    .error();
    assert!(
        error.contains("channel-order=DV.LRCS has 4 channels"),
        "{error}"
    );
    let quad = positioned("L24", 4, 0x33);
    Rig::between(
        "rtpL24pay",
        &quad,
        "application/x-rtp,channel-order=DV.LRLsRsC",
    )
    .assert_error(&["channel-order", "5 channels"]);
    Rig::new("rtpL24pay channel-order=DV.LRCWo", &quad)
        .assert_error(&["channel-order", "channel-mask=0xf"]);
    Rig::new("rtpL24pay channel-order=DV.RLRsLs", &quad)
        .assert_error(&["channel-order", "DV.LRLsRs"]);
    Rig::between(
        "rtpL24pay channel-order=DV.LRLsRs",
        &quad,
        "application/x-rtp,channel-order=DV.LRCS",
    )
    .assert_error(&["Unset one"]);
}

#[test]
fn an_unknown_or_contradictory_order_gives_one_warning_and_wire_order() {
    for order in [
        "SVIP.(ST)",
        "DV.LRLsRsC",
        "DV.WoCRL",
        "SMPTE2110.(ST,U99)",
        "nonsense",
    ] {
        let caps = rtp_caps("L24", 48000, 4) + &order_field(order);
        let rig = Rig::new("rtpL24depay", &caps);
        rig.set_caps(&format!("{caps},ssrc=(uint)5"));
        assert_eq!(
            received(&rig, "L24", &signal(0..4)),
            (raw("S24BE", &signal(0..4)), 0)
        );
        rig.assert_one_warning(order);
    }
}

#[test]
fn without_the_parameter_the_order_is_implicit_unless_the_caps_show_aes67() {
    let cases = [
        ("auto", 4, "", 0x107),
        ("auto", 4, ",a-mediaclk=\"direct=0\"", 0),
        ("auto", 3, ",a-ts-refclk=local", 0),
        ("auto", 2, ",a-mediaclk=\"direct=0\"", 3),
        ("auto", 8, "", 0),
        ("rfc3551", 4, ",a-mediaclk=\"direct=0\"", 0x107),
        ("unpositioned", 4, "", 0),
    ];
    for (setting, channels, fields, expected) in cases {
        let rig = Rig::new(
            &format!("rtpL24depay implicit-order={setting}"),
            &(rtp_caps("L24", 48000, channels) + fields),
        );
        let samples = signal(0..channels as i32);
        let (output, mask) = received(&rig, "L24", &samples);
        assert_eq!(
            (mask, output == raw("S24BE", &samples)),
            (expected, expected != 0x107),
            "{setting} {channels} {fields}"
        );
    }
}
