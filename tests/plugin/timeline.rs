//! Random calls, with all that a sender and a network can do to time, keep the same promises.

use crate::support::call::{AUDIO, Audio, Call, Route, Slot};
use crate::support::rig::{Item, Rig};
use crate::support::*;
use gst::ClockTime;

fn random_call(audio: Audio, rng: &mut Rng) -> Call {
    let mut call = Call::new(audio);
    call.talk(20);
    for _ in 0..25 {
        let (short, long) = (1 + rng.below(40), 60 + rng.below(200));
        let far = rng.pick(&[-1, 1]) * (400 + rng.below(1_000_000) as i32);
        match rng.below(10) {
            0 => call.lose(rng.pick(&[1, short, long])),
            1 => call.pause(rng.pick(&[1, short, long])),
            2 => call.jump(far),
            3 => call.jump(-(short as i32)),
            4 => call.hold(long),
            5 => call.hold(long).jump(far),
            6 => call.hold(rng.pick(&[0, short, long])).restart(),
            7 => call.press_key().pause(short).press_key().send(13, &[70]),
            8 => call.press_key().talk(1).press_key(),
            _ => call.send(120, &[]),
        };
        call.talk(2 + rng.below(20));
    }
    call
}

/// The audio that was sent, and the time from the start to the end, in what a depayloader put out.
fn check(rig: &Rig, seed: u64) -> (Vec<u8>, ClockTime) {
    let (mut media, mut length) = (Vec::new(), ClockTime::ZERO);
    let (mut last_end, mut was_media) = (ClockTime::ZERO, false);
    for item in rig.items() {
        let Some((start, end)) = item.span() else {
            continue;
        };
        let is_media =
            matches!(&item, Item::Buffer(buffer) if bytes(buffer).iter().any(|byte| *byte != 0));
        // To follow a fast clock, audio may start a fraction of a sample before the last has ended.
        let leeway = ClockTime::from_useconds(if is_media && was_media { 10 } else { 0 });
        assert!(
            start + leeway >= last_end && end > start,
            "seed {seed}: {start} after {last_end}"
        );
        if let (true, Item::Buffer(buffer)) = (is_media, &item) {
            media.extend(bytes(buffer));
        }
        (last_end, was_media, length) = (end, is_media, length + (end - start));
    }
    (media, length)
}

#[test]
fn every_sample_comes_out_once_in_order_and_the_length_is_the_time_that_passed() {
    for seed in 0..200 {
        let (rng, audio) = (&mut Rng(seed), AUDIO[seed as usize % AUDIO.len()]);
        let mut call = random_call(audio, rng);
        let sent = call
            .expected
            .iter()
            .filter(|slot| matches!(slot, Slot::Media(_)))
            .count();
        let expected = Call::new(audio).talk(sent).received().bytes();
        let passed = ms(20 * call.expected.len() as u64);
        assert!(
            check(&call.received(), seed) == (expected.clone(), passed),
            "seed {seed}"
        );
        if seed < 12 {
            let recording = call.record(Route::Capture, "", &audio.caps());
            assert!(recording.slots == call.expected, "seed {seed}");
        }

        for packet in &mut call.packets {
            packet.timestamp = packet.timestamp.wrapping_add(rng.below(9) as u32);
            packet.pts = packet
                .pts
                .map(|pts| pts + ClockTime::from_useconds(rng.below(8000) as u64));
        }
        let (media, length) = check(&call.received(), seed);
        assert!(media == expected, "seed {seed}");
        // Each of the dozen times that arrival decides, it can be off by the jitter.
        let slack = ms(12 * 8);
        assert!(
            length.absdiff(passed) <= slack,
            "seed {seed}: {length} for {passed}"
        );
    }
}
