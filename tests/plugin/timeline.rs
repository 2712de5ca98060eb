//! Random calls, with all that a sender and a network can do to time, are recorded as they were sent.

use gst::ClockTime;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::support::call::{AUDIO, Audio, Call, ROUTES, runs};
use crate::support::rig::{Item, Rig};
use crate::support::*;

/// What a sender does between two stretches of speech. Lengths are in packets.
#[derive(Debug, Clone)]
enum Deed {
    Lose(usize),
    Pause(usize),
    /// RTP time stands still, and may then step.
    Hold(usize, i32),
    Step(i32),
    Restart(usize),
    Signal(usize),
}

/// What the network does within a stretch of speech.
#[derive(Debug, Clone)]
enum Mishap {
    None,
    /// The packet at this index comes so many places late.
    Delay(usize, usize),
    Duplicate(usize, usize),
    /// From this packet on, for so many packets' time, and with a backlog at this speed.
    Stall(usize, u64, u64),
}

fn deed() -> impl Strategy<Value = Deed> {
    let length = || prop_oneof![Just(1), 2..40_usize, 60..260_usize];
    let far = || prop_oneof![-1_000_000..-400, 400..1_000_000];
    prop_oneof![
        length().prop_map(Deed::Lose),
        length().prop_map(Deed::Pause),
        (6..260_usize, prop_oneof![Just(0), -40..0, far()])
            .prop_map(|(length, step)| Deed::Hold(length, step)),
        prop_oneof![-40..0, far()].prop_map(Deed::Step),
        prop_oneof![Just(0), length()].prop_map(Deed::Restart),
        (0..40_usize).prop_map(Deed::Signal),
    ]
}

fn mishap() -> impl Strategy<Value = Mishap> {
    prop_oneof![
        Just(Mishap::None),
        (0..8_usize, 1..4_usize).prop_map(|(index, places)| Mishap::Delay(index, places)),
        (0..8_usize, 0..4_usize).prop_map(|(index, places)| Mishap::Duplicate(index, places)),
        // A stall that meets the packets of a hold cannot be told from part of it.
        (
            30..40_usize,
            6..150_u64,
            prop_oneof![Just(2), Just(4), Just(1_000_000)]
        )
            .prop_map(|(index, length, speed)| Mishap::Stall(index, length, speed)),
    ]
}

type Script = Vec<(Deed, Mishap, usize)>;

fn script() -> impl Strategy<Value = Script> {
    prop::collection::vec((deed(), mishap(), 12..60_usize), 1..16)
}

/// The call, and its sender's own record of it.
fn perform(audio: Audio, script: &Script) -> Call {
    let mut call = Call::new(audio);
    call.properties = "reorder-time=100000000 pause-wait=2000000000";
    call.talk(20);
    for (deed, mishap, talk) in script {
        match *deed {
            Deed::Lose(length) => call.lose(length),
            Deed::Pause(length) => call.pause(length),
            Deed::Hold(length, step) => call.hold(length).jump(step),
            Deed::Step(step) => call.jump(step),
            Deed::Restart(length) => call.hold(length).restart(),
            Deed::Signal(length) => call
                .press_key()
                .pause(length)
                .press_key()
                .send(13, &[70])
                .send(120, &[]),
        };
        // A step back in RTP time pays for the gaps of the next second.
        if let Deed::Hold(_, -40..0) | Deed::Step(-40..0) = deed {
            call.talk(50);
        }
        let first = call.packets.len();
        call.talk(*talk);
        match *mishap {
            Mishap::None => {}
            Mishap::Delay(index, places) => _ = call.delay(first + index, places),
            Mishap::Duplicate(index, places) => {
                let mut copy = call.packets[first + index].clone();
                copy.pts = call.packets[first + index + places].pts;
                call.packets.insert(first + index + places + 1, copy);
            }
            Mishap::Stall(index, length, speed) => {
                let from = call.talk(index + 2 * length as usize).packets[first + index]
                    .pts
                    .unwrap();
                call.stall(from, ms(20 * length), speed);
            }
        }
    }
    call
}

/// The audio that was sent, and the time from the start to the end, in what a depayloader put out.
fn sum_up(call: &Call) -> (Vec<u8>, ClockTime) {
    let rig = Rig::new(
        &format!("{} {}", call.audio.depayloader(), call.properties),
        &call.audio.caps(),
    );
    let (mut media, mut length) = (Vec::new(), ClockTime::ZERO);
    let (mut last_end, mut was_media) = (ClockTime::ZERO, false);
    // With a base time in the future, no packet is ever due, however slowly the test runs.
    gst::prelude::ElementExt::set_base_time(&rig.element, aes67::BASE_TIME);
    for item in rig.receive(&call.packets).eos().items() {
        let Some((start, end)) = item.span() else {
            continue;
        };
        let is_media =
            matches!(&item, Item::Buffer(buffer) if bytes(buffer).iter().any(|byte| *byte != 0));
        // To follow a fast clock, audio may start a fraction of a sample before the last has ended.
        let leeway = ClockTime::from_useconds(if is_media && was_media { 10 } else { 0 });
        assert!(
            start + leeway >= last_end && end > start,
            "{start} after {last_end}"
        );
        if let (true, Item::Buffer(buffer)) = (is_media, &item) {
            media.extend(bytes(buffer));
        }
        (last_end, was_media, length) = (end, is_media, length + (end - start));
    }
    (media, length)
}

fn config(cases: u32) -> Config {
    let seed = std::env::var("RTP_FORMATS_SEED").map_or(0, |seed| seed.parse().unwrap());
    Config {
        cases,
        rng_seed: RngSeed::Fixed(seed),
        failure_persistence: None,
        max_shrink_time: 20_000,
        ..Config::default()
    }
}

proptest! {
    #![proptest_config(config(150))]

    #[test]
    fn a_recording_is_the_senders_own_record(
        audio in prop::sample::select(&AUDIO[..]),
        route in prop::sample::select(&ROUTES[..]),
        script in script(),
    ) {
        let call = perform(audio, &script);
        let slots = call.record(route, "", &audio.caps()).slots;
        prop_assert_eq!(runs(&slots), runs(&call.expected));
        prop_assert!(slots == call.expected);
    }

    #[test]
    fn with_wobble_and_jitter_every_sample_still_comes_out_once_and_in_order(
        audio in prop::sample::select(&AUDIO[..]),
        script in script(),
        seed: u64,
    ) {
        let (mut call, mut rng) = (perform(audio, &script), Rng(seed));
        let expected = Call::new(audio).talk(call.media().len()).received().bytes();
        for packet in &mut call.packets {
            packet.timestamp = packet.timestamp.wrapping_add(rng.below(9) as u32);
            packet.pts = packet.pts.map(|pts| pts + ClockTime::from_useconds(rng.below(8000) as u64));
        }
        let (media, length) = sum_up(&call);
        prop_assert!(media == expected);
        // Each time that arrival decides, it can be off by the jitter, and by a frame's rounding.
        let slack = ms(8 * script.len() as u64 + 20);
        prop_assert!(length.absdiff(ms(20 * call.expected.len() as u64)) <= slack, "{}", length);
    }
}
