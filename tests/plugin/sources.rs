//! One SSRC is followed while it sends, and another takes over when it stops.

use crate::support::call::{AUDIO, Audio, Call, ROUTES, Route, SPEECH, Slot, media};
use crate::support::capture::from_capture;
use crate::support::pipeline::Pipeline;
use crate::support::real_calls::real_call;
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::*;

/// `call` with a second source beside it, whose packets hold 251.
fn with_other(call: &Call, start: u64, length: usize) -> Call {
    let mut other = Call::new(call.audio);
    other.restart().next.pts = Some(ms(start));
    let mut both = call.clone();
    for packet in &other.talk(length).packets {
        let payload = call.audio.payload(251);
        both.packets.push(Rtp {
            payload,
            ..packet.clone()
        });
    }
    both.packets.sort_by_key(|packet| packet.pts);
    both
}

#[test]
fn of_both_directions_of_a_real_call_one_is_followed_and_the_caps_can_pick_it() {
    for route in ROUTES {
        let Some(call) = real_call("both_directions", SPEECH, 1) else {
            return;
        };
        let recording = call.record(route, "", &SPEECH.caps());
        assert!(media(&recording.slots) == call.expected, "{route:?}");
        assert_eq!(recording.counter("other-source-packets"), 289);
        let [warning] = &recording.warnings[..] else {
            panic!("{:?}", recording.warnings)
        };
        assert!(
            ["SSRC 1001", "SSRC 1002", "ssrc=(uint)1002"]
                .iter()
                .all(|words| warning.contains(words))
        );
    }
    for audio in AUDIO {
        let Some(call) = real_call("both_directions", audio, 2) else {
            return;
        };
        let recording = call.record(Route::Capture, "", &(audio.caps() + ",ssrc=(uint)1002"));
        assert!(recording.slots == call.expected);
    }
}

#[test]
fn the_other_talker_does_not_get_in_through_pauses() {
    for audio in AUDIO {
        let mut call = Call::new(audio);
        for _ in 0..20 {
            call.talk(60).pause(40);
        }
        for recording in with_other(call.talk(50), 70, 2047).assert_recorded() {
            assert_eq!(
                (
                    recording.counter("other-source-packets"),
                    recording.warnings.len()
                ),
                (2047, 1)
            );
        }
    }
}

#[test]
fn a_source_that_takes_over_loses_nothing_in_a_short_overlap() {
    for (audio, overlap) in AUDIO
        .into_iter()
        .flat_map(|audio| [0, 10, 110, 410].map(|time| (audio, time)))
    {
        let mut call = with_other(Call::new(audio).talk(50), 1000 - overlap, 50);
        call.expected.extend([Slot::Media(251); 50]);
        for recording in call.assert_recorded() {
            assert_eq!(
                (
                    recording.counter("other-source-packets"),
                    recording.warnings.len()
                ),
                (0, 0)
            );
        }
    }
}

#[test]
fn after_a_long_overlap_all_that_follows_the_old_source_is_kept() {
    for route in ROUTES {
        let call = with_other(Call::new(SPEECH).talk(150), 1010, 500);
        let slots = call.record(route, "", &SPEECH.caps()).slots;
        assert!(
            slots == [call.expected, vec![Slot::Media(251); 401]].concat(),
            "{}",
            slots.len()
        );
    }
}

#[test]
fn a_thousand_restarts_lose_nothing() {
    let mut call = Call::new(SPEECH);
    for index in 0..1000 {
        call.talk(1 + index % 7).hold(index % 3).restart();
    }
    call.talk(1).assert_recorded();
}

#[test]
fn an_ssrc_in_the_caps_that_never_comes_costs_nothing() {
    let call = Call::new(Audio("L24")).talk(50).clone();
    for route in ROUTES {
        assert!(
            call.record(route, "", &(call.audio.caps() + ",ssrc=(uint)77"))
                .slots
                == call.expected
        );
    }
}

#[test]
fn of_two_cameras_one_is_followed() {
    let format = &formats::all()[0];
    let [one, other] =
        ["ssrc=1 mtu=300", "ssrc=2 mtu=200"].map(|properties| format.packets(properties));
    let mut both = [one.clone(), other].concat();
    both.sort_by_key(|packet| packet.pts);
    let scratch = Scratch::new();
    let pictures = Pipeline::output(&format!(
        "{} ! rtph261depay",
        from_capture(&scratch, &both, h261::RTP)
    ));
    // The other has the last word, and so may be taken to have taken over.
    assert!(joined(&pictures).starts_with(&format.depayloader("").receive(&one).bytes()));
}

#[test]
fn ever_new_sources_beside_the_stream_neither_take_it_nor_pile_up() {
    let call = Call::new(SPEECH).talk(2000).clone();
    let rig = Rig::new("rtpg7291depay", speech::RTP);
    for (packet, ssrc) in call.packets.iter().zip(2..) {
        rig.receive([
            packet,
            &Rtp {
                ssrc,
                ..packet.clone()
            },
        ]);
    }
    assert_eq!(rig.buffers().len(), 2000);
    assert!(rig.counter("other-source-packets") > 1970);
}

#[test]
fn a_talker_with_long_pauses_is_kept_to() {
    let mut call = Call::new(SPEECH);
    call.talk(100).pause(150).talk(100).pause(500).talk(100);
    let both = with_other(&call, 70, 1200);
    for recording in both.assert_recorded() {
        assert_eq!(recording.warnings.len(), 1);
    }
    // The one that the caps name need not be first, and may pause as long as it likes.
    let mut call = Call::new(SPEECH);
    call.next.pts = Some(ms(1000));
    call.talk(50).pause(4000).talk(50);
    let recording =
        with_other(&call, 10, 4200).record(Route::Capture, "", &(SPEECH.caps() + ",ssrc=(uint)1"));
    assert!(recording.slots == call.expected);
}

#[test]
fn an_announcement_from_another_source_is_kept() {
    for (audio, length) in AUDIO.into_iter().zip([1, 8, 15, 40, 100]) {
        let mut call = with_other(
            Call::new(audio).talk(50).pause(length).talk(50),
            1000,
            length,
        );
        call.expected[50..50 + length].fill(Slot::Media(251));
        for recording in call.assert_recorded() {
            assert_eq!(recording.warnings, [""; 0]);
        }
    }
}

#[test]
fn key_presses_on_an_ssrc_of_their_own_are_no_second_talker() {
    let mut call = Call::new(SPEECH);
    for index in 0..50 {
        call.talk(2);
        let last = call.packets.last().unwrap().clone();
        call.packets.push(Rtp {
            ssrc: 9,
            seq: index,
            payload_type: 101,
            payload: vec![0, 10, 1, 64],
            ..last
        });
    }
    for recording in call.assert_recorded() {
        assert_eq!(recording.warnings, [""; 0]);
    }
}

#[test]
fn live_a_second_camera_does_not_displace_the_first() {
    let format = &formats::all()[0];
    let [one, mut other] =
        ["ssrc=1 mtu=300", "ssrc=2 mtu=200"].map(|properties| format.packets(properties));
    other.retain(|packet| (ms(100)..ms(300)).contains(&packet.pts.unwrap()));
    let mut both = [one.clone(), other].concat();
    both.sort_by_key(|packet| packet.pts);
    assert!(
        format.depayloader("").receive(&both).eos().bytes()
            == format.depayloader("").receive(&one).bytes()
    );
}

#[test]
fn the_properties_pick_a_source_and_state_its_timeout() {
    let mut call = with_other(Call::new(SPEECH).talk(100), 1010, 100);
    call.properties = "ssrc=2";
    for route in ROUTES {
        let recording = call.record(route, "", &SPEECH.caps());
        assert_eq!(
            (recording.slots, recording.warnings),
            (vec![Slot::Media(251); 100], Vec::new())
        );
    }
    for (properties, frames) in [("", 100), ("ssrc-timeout=100000000", 151)] {
        let rig = Rig::new(&format!("rtpg7291depay {properties}"), &SPEECH.caps());
        assert_eq!(rig.receive(&call.packets).buffers().len(), frames);
    }
}

#[test]
fn a_stray_long_before_the_stream_adds_no_silence() {
    for audio in AUDIO {
        let mut call = Call::new(audio);
        call.talk(1).hold(15_000).restart().talk(50);
        call.expected = call.media();
        call.assert_recorded();
    }
}
