//! Any file gives a fault or valid frames, and a frame that is written reads back the same.

#![no_main]

#[allow(dead_code, reason = "each target uses a part")]
#[path = "../../src/g7291/wire/mod.rs"]
mod wire;

use wire::g192::{self, ByteOrder};
use wire::g192_reader::{Content, Reader};
use wire::rate::{FRAME_SIZES, SID_SIZES};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    g192::recognize(input);
    let reader = Reader::for_file(input, true).unwrap();
    let mut rest = input;
    loop {
        let frame = match reader.read(rest) {
            Ok(Some(frame)) => frame,
            Ok(None) => break,
            Err(fault) => return assert!(fault.offset < rest.len()),
        };
        rest = &rest[frame.size..];
        let (octets, sizes) = match frame.content {
            Content::Speech(octets) => (octets, &FRAME_SIZES[..]),
            Content::Sid(octets) => (octets, &SID_SIZES[..]),
            Content::Untransmitted | Content::Erased => continue,
        };
        assert!(sizes.contains(&octets.len()));

        let written = g192::write_frame(ByteOrder::Big, &octets);
        let again = Reader::for_file(&written, true).unwrap().read(&written);
        let again = again.unwrap().unwrap();
        assert_eq!(again.size, written.len());
        match again.content {
            Content::Speech(again) => assert_eq!(again, octets),
            // The padding of a SID is not written.
            Content::Sid(again) => assert!(octets.starts_with(&again[..octets.len() - 1])),
            other => panic!("{other:?}"),
        }
    }
});
