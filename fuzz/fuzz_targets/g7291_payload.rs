//! Any payload gives only frames of valid sizes, and these make the same payload again.

#![no_main]

#[allow(dead_code, reason = "each target uses a part")]
#[path = "../../src/g7291/wire/mod.rs"]
mod wire;

use wire::framer::{Frame, Framer, Framing};
use wire::payload::{Bundle, Payload};
use wire::rate::Rate;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut framer = Framer::new(Framing::G729);
    for piece in input.split(|byte| *byte == 0) {
        let is_valid = |frame: Frame| {
            matches!(
                frame,
                Frame::Audio(Rate::CORE, _) | Frame::Sid([_, _]) | Frame::Unpaired
            )
        };
        framer.split(piece, true, |frame| assert!(is_valid(frame)));
    }

    let Ok(payload) = Payload::parse(input) else {
        return;
    };
    let mut bundle = Bundle::default();
    for frame in payload
        .frames()
        .take(payload.frame_count() - usize::from(payload.sid.is_some()))
    {
        bundle.add(frame, Rate::of_frame_size(frame.len()).unwrap());
    }
    let sid = payload.sid.unwrap_or_default();
    let mut again = vec![0; bundle.size() + sid.len()];
    bundle.take(payload.mbs, sid, &mut again);
    assert!(
        input[1..].starts_with(&again[1..]) && (payload.has_excess || again.len() == input.len())
    );
    assert_eq!(Payload::parse(&again).unwrap().mbs, payload.mbs);
});
