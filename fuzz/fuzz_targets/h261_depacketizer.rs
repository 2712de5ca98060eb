//! Any packets, with any losses. Every repaired picture must be valid H.261.

#![no_main]

#[allow(dead_code, reason = "each target uses a part")]
#[path = "../../src/h261/wire/mod.rs"]
mod wire;

use wire::assembler::Assembler;
use wire::gob::GobParser;
use wire::header::Payload;
use wire::picture::Picture;

fn assert_valid(bytes: &[u8]) {
    let codes: Vec<_> = wire::start_codes::find(bytes, 0..8 * bytes.len()).collect();
    let pictures: Vec<_> = Picture::all(bytes, 8 * bytes.len(), &codes).collect();
    let [picture] = &pictures[..] else {
        panic!("{} pictures", pictures.len())
    };
    let numbers: Vec<u8> = picture.gobs.iter().map(|code| code.gob).collect();
    assert_eq!(numbers, picture.header.unwrap().0.format().gobs());
    for index in 0..numbers.len() {
        let mut parser = GobParser::at_header(bytes, picture.gob_range(index)).unwrap();
        while parser.next().unwrap().is_some() {}
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut assembler, mut pictures, mut rest) = (Assembler::default(), Vec::new(), input);
    // Each packet is a byte of flags, a byte of size, and its payload.
    while let [flags, size, more @ ..] = rest {
        let payload;
        (payload, rest) = more.split_at(more.len().min(usize::from(*size)));
        if let Some(payload) = Payload::parse(payload) {
            assembler.add(&payload, flags & 1 != 0);
        }
        if flags & 2 != 0 || rest.len() < 2 {
            assembler.finish(u32::from(*flags) << 24, flags & 4 != 0, true, &mut pictures);
        }
    }
    for picture in pictures
        .iter()
        .flatten()
        .filter(|picture| picture.is_repaired)
    {
        assert_valid(&picture.bytes);
    }
});
