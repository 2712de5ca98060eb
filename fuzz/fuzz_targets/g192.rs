//! Any file gives a fault or frames, and a frame that is written reads back the same.

#![no_main]

#[allow(dead_code, reason = "each target uses a part")]
#[path = "../../src/g7291/wire/mod.rs"]
mod wire;

use wire::g192::{self, Header};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut rest = input;
    while let Some(Ok(header)) = rest
        .first_chunk()
        .map(|bytes| Header::parse(bytes)?.for_g7291())
        && header.size() <= rest.len()
        && let Ok(frame) = header.read_frame(rest)
    {
        let written = g192::write_frame(header.order, &frame);
        let again = Header::parse(written.first_chunk().unwrap())
            .unwrap()
            .for_g7291()
            .unwrap();
        assert_eq!(
            (again.size(), again.read_frame(&written).unwrap().len()),
            (written.len(), frame.len())
        );
        // Only a SID whose padding was counted comes back shorter.
        assert!(header.is_erased || written[4..] == rest[4..written.len()]);
        rest = &rest[header.size()..];
    }
});
