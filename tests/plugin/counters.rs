//! Every depayloader counts and logs what becomes of each packet.

use gst::prelude::*;

use crate::support::call::{AUDIO, Audio, Call, Route};
use crate::support::capture::capture;
use crate::support::real_calls::add_jitter;
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::*;

/// 400 packets, of which 3 are lost, one comes twice and one comes after the next two.
fn troubled(audio: Audio) -> Call {
    let mut call = Call::new(audio);
    call.talk(100).lose(3).talk(297).delay(50, 2);
    call.packets.insert(200, call.packets[199].clone());
    call
}

const NAMES: [&str; 7] = [
    "received-packets",
    "lost-packets",
    "late-packets",
    "duplicate-packets",
    "reordered-packets",
    "restarts",
    "inferred-pauses",
];

#[test]
fn the_counters_tell_each_kind_of_trouble_whatever_the_properties() {
    for audio in AUDIO {
        let mut call = troubled(audio);
        call.press_key()
            .talk(10)
            .hold(50)
            .talk(150)
            .restart()
            .talk(20)
            .jump(-9000)
            .talk(20);
        let plain = audio.depayloader().replace("fill-gaps=true", "");
        for (chain, expected) in [
            (plain.clone(), [599, 4, 1, 1, 0, 2, 1]),
            (audio.depayloader(), [599, 4, 1, 1, 0, 2, 1]),
            (plain + " reorder-time=100000000", [599, 3, 0, 1, 1, 2, 1]),
        ] {
            let rig = Rig::new(&chain, &audio.caps());
            rig.receive(&call.packets).eos();
            assert_eq!(NAMES.map(|name| rig.counter(name)), expected, "{chain}");
        }
    }
    let format = &formats::all()[0];
    let mut packets = format.packets("mtu=200");
    packets.remove(5);
    packets.insert(9, packets[8].clone());
    let rig = format.depayloader("");
    rig.receive(&packets);
    assert_eq!(
        NAMES.map(|name| rig.counter(name)),
        [packets.len() as u64, 1, 0, 1, 0, 0, 0]
    );
}

/// At 125 µs a packet, the sequence numbers seem to go back after 4.1 s, and come round after 8.2 s.
#[test]
fn an_outage_in_which_the_sequence_numbers_wrap_is_a_loss_and_no_restart() {
    for lost in [40_000, 65_530, 70_000] {
        let packet = |index: u32| Rtp::new(index as u16, 6 * index, 48000, &[1; 36]);
        let packets = Vec::from_iter((0..100).chain(100 + lost..200 + lost).map(packet));
        let rig = Rig::new("rtpL24depay", &pcm::rtp_caps("L24", 48000, 2));
        rig.receive(&packets).eos();
        assert_eq!(
            NAMES.map(|name| rig.counter(name)),
            [200, lost.into(), 0, 0, 0, 0, 0]
        );
    }
}

#[test]
fn packets_loss_and_jitter_are_what_tshark_finds() {
    // tshark knows the clock rate of the static type 6, which is 16 kHz.
    let mut call = Call::new(Audio("L16"));
    call.next.payload_type = 6;
    call.talk(100).lose(3).talk(297);
    // The jitter grows, so that its last value is tshark's highest.
    add_jitter(
        &mut call,
        &Vec::from_iter((0..397).map(|index| ms(index % 2 * index) / 25)),
    );
    let scratch = Scratch::new();
    let file = scratch.write("call.pcap", capture(&call.packets));
    let report = printed(&mut command(&format!(
        "tshark -r {file} -d udp.port==5004,rtp -q -z rtp,streams"
    )));
    let row = report
        .lines()
        .find(|line| line.contains("0x00000001"))
        .unwrap();
    let words = Vec::from_iter(row.split_whitespace());
    let share = words.iter().position(|word| word.ends_with("%)")).unwrap();
    let [packets, lost, jitter] =
        [share - 2, share - 1, share + 6].map(|index| words[index].parse::<f64>().unwrap());

    let recording = call.record(Route::Capture, "", &(call.audio.caps() + ",payload=6"));
    assert_eq!(
        ["received-packets", "lost-packets"].map(|name| recording.counter(name) as f64),
        [packets, lost]
    );
    assert!(
        (recording.counter("jitter") as f64 / 1e6 - jitter).abs() < 0.01 && jitter > 10.0,
        "{row}"
    );
}

#[test]
fn the_debug_log_names_each_decision_with_its_numbers() {
    if !is_child() {
        let log = run_again(
            this_test()
                .env("GST_DEBUG", "rtppcmdepay:5")
                .env("GST_DEBUG_FILE", "/dev/stdout"),
        );
        for line in [
            "seqnum 29, timestamp 6399: dropped a packet of type 96, since it is late",
            "seqnum 82, timestamp 23359: 3 packets are missing, 3 of them lost",
            "seqnum 82, timestamp 23359: gap of 960 ticks",
            "seqnum 181, timestamp 55039: dropped a packet of type 96, since it is a duplicate",
            "seqnum 379, timestamp 118399: sender pause of 0:00:01.000000000",
            "SSRC 2 takes over from 1",
            "restart after 0:00:00.100000000",
        ] {
            assert!(log.contains(line), "no {line:?} in {log}");
        }
        return;
    }
    troubled(Audio("L24"))
        .hold(50)
        .talk(20)
        .hold(5)
        .restart()
        .talk(5)
        .received();
}

#[test]
fn rfc_2032_nacks_among_pictures_are_ignored() {
    let format = &formats::all()[0];
    let packets = format.packets("mtu=200");
    let rig = format.depayloader("wait-for-keyframe=true");
    for packet in &packets {
        // RFC 2032, section 5.2.2: the type 193, the length 2, the SSRC, and the lost packets.
        let nack = [
            &[0x80, 193, 0, 2][..],
            &packet.ssrc.to_be_bytes(),
            &[0, 9, 0, 0],
        ]
        .concat();
        rig.receive([packet]).send(&nack, packet.pts);
    }
    assert!(rig.bytes() == format.depayloader("").receive(&packets).bytes());
    let counts =
        ["foreign-packets", "lost-packets", "keyframe-requests"].map(|name| rig.counter(name));
    assert_eq!(counts, [packets.len() as u64, 0, 0]);
    rig.assert_quiet();
}

#[test]
fn a_packet_whose_number_goes_back_a_little_is_not_dropped_unseen_by_the_base_class() {
    let mut call = Call::new(Audio("L24"));
    call.talk(200).packets[100].seq += 64;
    let rig = Rig::new("rtpL24depay", &call.audio.caps());
    let sent = Vec::from_iter(
        call.packets
            .iter()
            .flat_map(|packet: &Rtp| packet.payload.clone()),
    );
    assert!(rig.receive(&call.packets).bytes() == sent);
    assert_eq!(rig.element.property::<i32>("max-reorder"), 100);
}
