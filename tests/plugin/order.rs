//! `reorder-time`: packets are put in order without a jitter buffer.

use gst::prelude::*;

use crate::support::call::{AUDIO, Audio, Call, Route, SPEECH, Slot};
use crate::support::capture::from_capture;
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::*;

const L24: Audio = Audio("L24");

#[test]
fn late_packets_take_their_places_also_around_a_new_source() {
    for (audio, seed) in AUDIO.into_iter().zip(0..) {
        let (mut call, mut rng) = (Call::new(audio), Rng(seed));
        call.talk(300).restart().talk(300);
        for index in (0..590).step_by(3).filter(|_| rng.percent(9)) {
            call.delay(index, 2);
        }
        call.delay(0, 2).delay(298 + seed as usize % 3, 2);
        assert!(call.record(Route::Capture, "", &audio.caps()).slots == call.expected);
        call.properties = "reorder-time=100000000";
        for recording in call.assert_recorded() {
            assert_eq!(recording.warnings, [""; 0]);
        }
    }
}

#[test]
fn pictures_of_a_capture_need_no_repair_for_late_packets() {
    let format = &formats::all()[0];
    let packets = format.packets("mtu=200");
    let mut shuffled = packets.clone();
    shuffled
        .chunks_exact_mut(5)
        .for_each(|five| five[..3].rotate_left(1));
    let scratch = Scratch::new();
    let pictures = Pipeline::output(&format!(
        "{} ! rtph261depay",
        from_capture(&scratch, &shuffled, h261::RTP)
    ));
    assert!(joined(&pictures) == format.depayloader("").receive(&packets).bytes());
}

#[test]
fn with_no_reorder_time_a_late_packet_is_lost_as_it_always_was() {
    let mut call = Call::new(SPEECH);
    call.talk(20).delay(10, 2).expected[10] = Slot::Erased;
    assert_eq!(
        call.record(Route::Live, "", &SPEECH.caps()).slots,
        call.expected
    );
    call.properties = "reorder-time=0";
    call.assert_recorded();
}

#[test]
fn packets_wait_only_behind_a_missing_one_and_for_the_time_that_is_reported() {
    for audio in [SPEECH, L24] {
        let rig = Rig::new(
            &(audio.depayloader() + " reorder-time=50000000"),
            &audio.caps(),
        );
        assert_eq!(rig.latency(), ms(50));
        let call = Call::new(audio).talk(12).clone();
        rig.receive(&call.packets[..5]).items();
        let counts =
            [5, 7, 8, 9, 10, 6, 11].map(|index| rig.receive([&call.packets[index]]).bytes().len());
        let (frame, silence) = (counts[0], if audio == SPEECH { 0 } else { counts[0] });
        assert_eq!(counts, [frame, 0, 0, 0, 4 * frame + silence, 0, frame]);
        assert_eq!(
            Rig::new(&audio.depayloader(), &audio.caps()).latency(),
            ms(0)
        );
    }
}

#[test]
fn two_legs_of_short_packets_merge_although_one_is_hundreds_of_packets_behind() {
    let packet = |index: u32, delay: u64| {
        let packet = Rtp::new(
            index as u16,
            6 * index,
            48000,
            &pcm::payload("L24", &[(index as i32) << 8; 6]),
        );
        Rtp {
            pts: packet.pts.map(|pts| pts + ms(delay)),
            ..packet
        }
    };
    let early = (0..4000)
        .filter(|index| index % 50 != 7)
        .map(|index| packet(index, 0));
    let mut both = Vec::from_iter(early.chain((0..4000).map(|index| packet(index, 30))));
    both.sort_by_key(|packet| packet.pts);
    let rig = Rig::new(
        "rtpL24depay reorder-time=40000000",
        &pcm::rtp_caps("L24", 48000, 1),
    );
    assert!(
        rig.receive(&both).eos().bytes()
            == rtp::payloads(&Vec::from_iter((0..4000).map(|index| packet(index, 0))))
    );
}

#[test]
fn what_waits_is_drained_by_new_caps_and_the_end_and_dropped_by_a_flush() {
    let call = Call::new(L24).talk(3).clone();
    let waiting = || {
        let rig = Rig::new("rtpL24depay reorder-time=1000000000", &L24.caps());
        assert_eq!(rig.receive(&call.packets).buffers().len(), 0);
        rig
    };
    assert_eq!(waiting().eos().buffers().len(), 3);
    let rig = waiting();
    rig.set_caps(&pcm::rtp_caps("L24", 16000, 2));
    assert!(
        rig.buffers()
            .iter()
            .map(|buffer| buffer.duration())
            .eq([Some(ms(20)); 3])
    );
    let rig = waiting();
    rig.flush();
    assert_eq!(rig.eos().buffers().len(), 0);
    let rig = waiting();
    rig.element.set_property("reorder-time", 0_i64);
    assert_eq!(
        rig.receive(&Call::new(L24).talk(4).packets[3..])
            .buffers()
            .len(),
        4
    );
}

#[test]
fn packets_whose_time_stands_still_do_not_wait_without_bound() {
    let rig = Rig::new("rtpL24depay reorder-time=1000000000", &L24.caps());
    for index in 0..1200 {
        rig.receive([&Rtp::new(2 * index, 0, 16000, &[0; 60_000])]);
    }
    assert!(rig.buffers().len() > 1000);
}

#[test]
fn a_restart_with_the_same_numbers_loses_nothing_and_a_damaged_number_only_its_packet() {
    let mut call = Call::new(SPEECH);
    let start = call.next.clone();
    call.talk(150).hold(10).next = Rtp {
        pts: Some(ms(3200)),
        ..start
    };
    assert!(
        call.talk(150)
            .record(Route::Capture, "", &SPEECH.caps())
            .slots
            == call.expected
    );

    for damage in [2000, 40_000] {
        let mut call = Call::new(SPEECH);
        call.talk(200).expected[100] = Slot::Erased;
        call.packets[100].seq += damage;
        assert!(
            call.record(Route::Capture, "", &SPEECH.caps()).slots == call.expected,
            "{damage}"
        );
    }
}

#[test]
fn an_event_waits_in_its_place_behind_a_loss_and_outlives_a_flush() {
    init();
    let custom = || gst::event::CustomDownstream::new(gst::Structure::new_empty("mark"));
    let call = Call::new(L24).talk(99).lose(1).talk(40).clone();
    let waiting = |event: &gst::Event| {
        let rig = Rig::new("rtpL24depay reorder-time=500000000", &L24.caps());
        rig.receive(&call.packets[..109]).event(event.clone());
        assert_eq!(rig.buffers().len(), 99);
        rig
    };
    for event in [custom(), gst::event::StreamStart::new("second")] {
        let items = waiting(&event).receive(&call.packets[109..]).items();
        let place = items.iter().position(
            |item| matches!(item, rig::Item::Event(other) if other.type_() == event.type_()),
        );
        assert_eq!((place, items.len()), (Some(10), 41));
    }
    let rig = waiting(&gst::event::StreamStart::new("second"));
    rig.flush();
    assert_eq!(
        rig.receive(&call.packets[..1])
            .eos()
            .sink
            .stream_id()
            .unwrap(),
        "second"
    );
}

#[test]
fn a_perfect_stream_of_short_packets_survives_a_long_reorder_time() {
    let packets =
        Vec::from_iter((0..60_000).map(|index| Rtp::new(index as u16, 6 * index, 48000, &[1; 18])));
    let rig = Rig::new(
        "rtpL24depay reorder-time=5000000000 output-buffer-duration=100000000",
        &pcm::rtp_caps("L24", 48000, 1),
    );
    assert_eq!(rig.receive(&packets).eos().bytes().len(), 60_000 * 18);
}

#[test]
fn a_sender_that_starts_again_with_the_same_numbers_after_a_silence_is_kept() {
    let mut call = Call::new(SPEECH);
    let start = call.next.clone();
    call.talk(80).hold(400).next = Rtp {
        pts: Some(ms(9600)),
        ..start
    };
    call.talk(200).assert_recorded();
}
