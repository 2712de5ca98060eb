//! Arrival and RTP time disagree in stalls, holds, steps, wrong rates and replays. Only a hold is
//! time that the recording must have.

use crate::support::call::{AUDIO, Audio, Call, ROUTES, Route, SPEECH, Slot, TICKS, media, runs};
use crate::support::capture::from_capture;
use crate::support::pipeline::Pipeline;
use crate::support::real_calls::{add_jitter, jitter, real_call, real_packets, span};
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::test_clock::TestClock;
use crate::support::*;

const L24: Audio = Audio("L24");
const AT_ONCE: u64 = 1_000_000;
const RECORDER: &str = "pause-wait=2000000000";

fn stalled_calls() -> impl Iterator<Item = Call> {
    let cases = [(1500, AT_ONCE), (3000, 2), (3000, 4), (12_000, 4), (400, 2)];
    (AUDIO
        .into_iter()
        .flat_map(move |audio| cases.map(|case| (audio, case))))
    .flat_map(|(audio, (length, speed))| {
        // Unbroken speech, a pause within the stall, and a call that ends before the backlog does.
        let calls = [
            Call::new(audio).talk(900).clone(),
            Call::new(audio)
                .talk(60)
                .pause(length as usize / 25)
                .talk(800)
                .clone(),
            Call::new(audio).talk(120).clone(),
        ];
        calls.map(|mut call| call.stall(ms(1000), ms(length), speed).clone())
    })
}

#[test]
fn a_stall_adds_no_frame_and_a_pause_within_it_keeps_its_length() {
    for call in stalled_calls() {
        for recording in call.assert_recorded() {
            assert_eq!(recording.warnings, [""; 0]);
        }
    }
}

#[test]
fn nor_does_it_with_the_jitter_of_a_real_call() {
    let Some(delays) = jitter() else { return };
    for (mut call, start) in stalled_calls().zip((0..).step_by(17)) {
        add_jitter(&mut call, &delays[start..]);
        for recording in call.assert_recorded() {
            assert_eq!(recording.warnings, [""; 0]);
        }
    }
}

#[test]
fn a_stall_in_a_capture_leaves_pictures_their_times() {
    let format = &formats::all()[0];
    let mut packets = format.packets("");
    for packet in packets
        .iter_mut()
        .filter(|packet| packet.pts >= Some(ms(120)))
    {
        packet.pts = Some(ms(2120));
    }
    let scratch = Scratch::new();
    let pictures = Pipeline::output(&format!(
        "{} ! rtph261depay",
        from_capture(&scratch, &packets, h261::RTP)
    ));
    let since_first = |picture: &gst::Buffer| {
        (picture.pts().unwrap() - pictures[0].pts().unwrap() + ms(1) / 2).mseconds()
    };
    assert!(
        pictures
            .iter()
            .map(since_first)
            .eq((0..12).map(|index| 40 * index))
    );
}

#[test]
fn short_holds_are_kept_however_close_and_however_many() {
    for audio in AUDIO {
        for (count, talk) in [
            (8, 50),
            (8, 5),
            (if audio == SPEECH { 1000 } else { 100 }, 10),
        ] {
            let mut call = Call::new(audio);
            for _ in 0..count {
                call.talk(talk).hold(20);
            }
            call.talk(talk).assert_recorded();
        }
    }
}

#[test]
fn with_real_jitter_they_are_kept_within_a_few_frames_in_all() {
    let Some(delays) = jitter() else { return };
    let mut call = Call::new(SPEECH);
    for _ in 0..8 {
        call.talk(100).hold(20);
    }
    add_jitter(call.talk(100), &delays);
    call.properties = RECORDER;
    for route in ROUTES {
        let slots = call.record(route, "", &SPEECH.caps()).slots;
        assert!(media(&slots) == call.media());
        assert!(
            slots.len().abs_diff(call.expected.len()) <= 3,
            "{:?}",
            runs(&slots)
        );
    }
}

#[test]
fn a_thousand_stalls_add_nothing() {
    let mut call = Call::new(SPEECH);
    call.talk(20_050);
    for index in 0..1000 {
        call.stall(ms(1000 + 400 * index), ms(250), AT_ONCE);
    }
    call.assert_recorded();
}

#[test]
fn small_steps_that_add_up_are_time_that_is_missing() {
    for (encoding, (frames, step, every)) in pcm::ALL_ENCODINGS
        .into_iter()
        .flat_map(|encoding| [(48, 16, 21), (48, 5, 3), (6, 24, 100)].map(|case| (encoding, case)))
    {
        let payload = pcm::payload(encoding, &pcm::small(vec![1; frames as usize]));
        let packet = |index: u32| {
            Rtp::new(
                index as u16,
                index * frames + index / every * step,
                48000,
                &payload,
            )
        };
        let packets = Vec::from_iter((0..10_000).map(packet));
        let rig = Rig::new(
            &format!("{}depay fill-gaps=true", pcm::stem(encoding)),
            &pcm::rtp_caps(encoding, 48000, 1),
        );
        rig.receive(&packets).eos().assert_quiet();
        let missing = u64::from(9999 / every * step);
        assert!(
            (missing - 120..=missing).contains(&rig.counter("inserted-frames")),
            "{encoding} {step}"
        );
    }

    let mut call = Call::new(SPEECH);
    for _ in 0..1000 {
        call.talk(2);
        call.next.timestamp = call.next.timestamp.wrapping_add(16);
        call.next.pts = call.next.pts.map(|pts| pts + ms(1));
    }
    for route in ROUTES {
        let slots = call.record(route, "", &SPEECH.caps()).slots;
        assert!(
            media(&slots) == call.expected && (2049..=2050).contains(&slots.len()),
            "{}",
            slots.len()
        );
    }
}

#[test]
fn a_steadily_wrong_rate_is_never_filled_and_is_warned_of_if_no_crystal_explains_it() {
    for audio in AUDIO {
        for (parts, warnings) in [
            (999_500, 0),
            (1_000_500, 0),
            (1_030_000, 1),
            (970_000, 1),
            (750_000, 0),
        ] {
            let mut call = Call::new(audio);
            for packet in &mut call.talk(500).pause(100).talk(500).packets {
                packet.pts = packet.pts.map(|pts| pts * parts / 1_000_000);
            }
            for recording in call.assert_recorded() {
                assert_eq!(recording.warnings.len(), warnings, "{parts}");
            }
        }
        for (name, warnings) in [("fast_start", 0), ("jitter", 0), ("slow_sender", 1)] {
            let Some(call) = real_call(name, audio, 1) else {
                return;
            };
            for recording in call.assert_recorded() {
                assert_eq!(recording.warnings.len(), warnings, "{name}");
                assert!(
                    recording
                        .warnings
                        .iter()
                        .all(|text| text.contains("sender's clock"))
                );
            }
        }
    }
}

#[test]
fn real_calls_last_as_long_as_their_rtp_time_and_get_no_warning() {
    for (audio, name) in AUDIO
        .into_iter()
        .flat_map(|audio| ["talkspurts", "comfort_noise", "new_source"].map(|name| (audio, name)))
    {
        let Some(call) = real_call(name, audio, 1) else {
            return;
        };
        for route in ROUTES {
            let recording = call.record(route, "", &audio.caps());
            assert_eq!(recording.warnings, [""; 0], "{name} {route:?}");
            // The one packet of the second source in `new_source` may stand in the first one's hole.
            let heard = media(&recording.slots);
            assert!(
                heard == call.expected
                    || name == "new_source" && heard.len() == call.expected.len() + 1
            );
            let length = (span(&call, 1001) / TICKS) as usize;
            assert!(
                recording.slots.len().abs_diff(length) <= usize::from(name == "new_source"),
                "{name} {route:?}"
            );
        }
    }
}

#[test]
fn a_fast_replay_keeps_its_pauses() {
    for audio in AUDIO {
        let mut call = Call::new(audio);
        call.talk(50).pause(150).talk(50).pause(1500).talk(50);
        for _ in 0..10 {
            call.pause(100).talk(20);
        }
        for packet in &mut call.packets {
            packet.pts = packet.pts.map(|pts| pts / 200);
        }
        for recording in call.assert_recorded() {
            assert_eq!(recording.warnings, [""; 0]);
        }
        // Even at that speed, an hour would have taken its time.
        let mut call = Call::new(audio);
        for packet in &mut call.talk(50).jump(18_000).talk(50).packets {
            packet.pts = packet.pts.map(|pts| pts / 200);
        }
        call.assert_recorded();
    }
}

#[test]
fn a_capture_whose_times_start_at_zero_is_recorded_whole() {
    for format in formats::all() {
        let (scratch, packets) = (Scratch::new(), format.packets(""));
        let source = from_capture(&scratch, &packets, &format.rtp_caps)
            .replace("pcapparse", "pcapparse ts-offset=0");
        let path = scratch.path("file");
        Pipeline::new(&format!(
            "{source} ! {}depay ! filesink location={path}",
            format.stem
        ))
        .run();
        assert!(scratch.read("file") == format.depayloader("").receive(&packets).eos().bytes());
    }
    let (scratch, call) = (
        Scratch::new(),
        Call::new(L24).talk(9).hold(50).talk(9).clone(),
    );
    let source = from_capture(&scratch, &call.packets, &L24.caps())
        .replace("pcapparse", "pcapparse ts-offset=0");
    Pipeline::new(&format!(
        "{source} ! {} ! filesink location={}",
        L24.recorder(),
        scratch.path("file")
    ))
    .run();
    let slots: Vec<Slot> = L24.slots(&scratch.read("file"));
    assert_eq!(runs(&slots), runs(&call.expected));
}

#[test]
fn a_doubt_that_never_ends_holds_no_more_than_its_limit() {
    // Every other packet is later than the last, so the lateness is never steady.
    let mut call = Call::new(L24);
    for _ in 0..1000 {
        call.talk(2).hold(9);
    }
    let rig = Rig::new(&L24.depayloader(), &L24.caps());
    let frames = rig.receive(&call.packets).bytes().len() / 3;
    assert!(frames > (220 - 31) * 16000);
    assert_eq!(
        call.record(Route::Capture, "", &L24.caps()).slots.len(),
        11_000 - 9
    );
}

#[test]
fn a_delay_that_comes_and_goes_is_no_hold_and_no_wrong_rate() {
    // The last delay outlasts a recorder's wait, and is taken for a pause once.
    for (packets, ramp, most_added) in [(50, false, 0), (125, true, 0), (200, false, 8)] {
        let mut call = Call::new(SPEECH);
        call.properties = RECORDER;
        let mut last = ms(0);
        for (packet, index) in call.talk(10_000).packets.iter_mut().zip(0..) {
            let delay = match (index + if ramp { 0 } else { 400 }) % 500 {
                within if within >= packets => 0,
                within if ramp => 150 * within / packets,
                _ => 150,
            };
            last = last.max(packet.pts.unwrap() + ms(delay));
            packet.pts = Some(last);
        }
        for route in ROUTES {
            let recording = call.record(route, "", &SPEECH.caps());
            assert!(media(&recording.slots) == call.expected && recording.warnings.is_empty());
            assert!(
                recording.slots.len() - 10_000 <= most_added,
                "{packets} {}",
                recording.slots.len()
            );
        }
    }
}

#[test]
fn a_very_slow_sender_is_not_chopped_into_holds() {
    let mut call = Call::new(L24);
    for packet in &mut call.talk(200).packets {
        packet.pts = packet.pts.map(|pts| pts * 10);
    }
    for recording in call.assert_recorded() {
        assert_eq!(recording.warnings.len(), 1);
    }
}

#[test]
fn congested_real_calls_are_recorded_exactly() {
    let Some(lengths) = corpus_bytes("timing/lengths.tsv") else {
        return;
    };
    for line in String::from_utf8(lengths).unwrap().lines().skip(1) {
        let (name, seconds) = line.split_once('\t').unwrap();
        let packets = real_packets(name).unwrap();
        let (scratch, caps) = (
            Scratch::new(),
            pcm::rtp_caps("L16", 8000, 1) + ",payload=96",
        );
        let source = from_capture(&scratch, &packets, &caps);
        let live = |properties: &str| {
            let rig = Rig::new(&format!("rsrtpL16depay fill-gaps=true {properties}"), &caps);
            TestClock::of(&rig).receive(&rig, &packets);
            rig.eos().bytes()
        };
        for audio in [
            joined(&Pipeline::output(&format!(
                "{source} ! rsrtpL16depay fill-gaps=true"
            ))),
            live(""),
            live(RECORDER),
        ] {
            let error = audio.len() as f64 / 16_000.0 - seconds.parse::<f64>().unwrap();
            assert!(error.abs() < 0.03, "{name}: {error}");
        }
    }
}

#[test]
fn a_stall_adds_no_picture_to_a_restamped_recording_and_double_speed_takes_none() {
    let format = &formats::all()[0];
    let picture = Rtp::of(&format.packets("mtu=60000")[0].buffer());
    let sent = |arrival: fn(u64) -> u64| {
        let packet = |index: u64| Rtp {
            seq: index as u16,
            timestamp: 3600 * index as u32,
            pts: Some(ms(arrival(40 * index))),
            ..picture.clone()
        };
        Vec::from_iter((0..750).map(packet))
    };
    let live = |packets: &[Rtp]| {
        let rig = format.depayloader("restamp=true");
        TestClock::of(&rig).receive(&rig, packets);
        rig.eos().bytes()
    };
    let expected = live(&sent(|time| time));
    let stalled = sent(|time| {
        if time < 2000 {
            time
        } else {
            time.max(5000 + time / 4)
        }
    });
    assert!(live(&stalled) == expected);
    for packets in [stalled, sent(|time| time / 2)] {
        let scratch = Scratch::new();
        let pictures = Pipeline::output(&format!(
            "{} ! rtph261depay restamp=true",
            from_capture(&scratch, &packets, h261::RTP)
        ));
        assert!(joined(&pictures) == expected);
        assert_eq!(
            pictures[749].pts().unwrap() - pictures[0].pts().unwrap(),
            ms(29_960)
        );
    }
}
