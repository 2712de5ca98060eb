//! Any packets, with any losses, markers and timestamps. Every repaired picture must be valid H.261.
//!
//! With `H261_REPAIRED` set to a path, the repaired pictures are added to two files that start
//! with it, one for each size, for a decoder to judge.

#![no_main]

#[allow(dead_code, reason = "each target uses a part")]
#[path = "../../src/h261"]
mod h261 {
    pub mod wire;
}

use std::io::Write;

use h261::wire::header::Payload;
use h261::wire::receive::assembler::{Assembled, Assembler, LastPacket, Remedy};
use h261::wire::receive::framing::{Framing, Markers, Packet};
use h261::wire::receive::restamp::Restamper;
use h261::wire::syntax::gob::GobParser;
use h261::wire::syntax::picture::Picture;
use h261::wire::syntax::start_codes;

fn assert_valid(bytes: &[u8]) {
    let codes: Vec<_> = start_codes::find(bytes, 0..8 * bytes.len()).collect();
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

fn save(picture: &Assembled) {
    if let Ok(stem) = std::env::var("H261_REPAIRED") {
        let path = format!("{stem}-{:?}.h261", picture.header.format());
        let file = std::fs::File::options()
            .create(true)
            .append(true)
            .open(path);
        file.unwrap().write_all(&picture.bytes).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut assembler, mut framing) = (Assembler::default(), Framing::default());
    let (mut pictures, mut rest) = (Vec::new(), input);
    let (mut timestamp, mut is_picture_open) = (0_u32, false);
    // Each packet is a byte of flags, a byte of size, and its payload.
    while let [flags, size, more @ ..] = rest {
        let payload;
        (payload, rest) = more.split_at(more.len().min(usize::from(*size)));
        let Some(payload) = Payload::parse(payload) else {
            continue;
        };
        let (lost, has_marker) = (u32::from(flags & 3), flags & 4 != 0);
        let remedy = [Remedy::Conceal, Remedy::Repair][usize::from(flags & 8 != 0)];
        let earlier = timestamp;
        timestamp = timestamp.wrapping_add(u32::from(flags >> 4).pow(8));
        let packet = Packet {
            payload: &payload,
            timestamp,
            has_marker,
            lost,
            is_picture_open,
        };
        if !framing.continues_picture(packet, assembler.believes_headers()) && is_picture_open {
            assembler.finish(
                earlier,
                LastPacket::before_gap_of(lost),
                remedy,
                &mut pictures,
            );
        }
        assembler.add(&payload, lost > 0);
        is_picture_open =
            !has_marker || framing.markers() == Markers::False || assembler.lacks_last_gob();
        if !is_picture_open {
            assembler.finish(timestamp, LastPacket::Arrived, remedy, &mut pictures);
        }
    }
    assembler.finish(
        timestamp,
        LastPacket::Unknown,
        Remedy::Conceal,
        &mut pictures,
    );

    let mut restamper = Restamper::default();
    for (index, picture) in (0..).zip(pictures.iter_mut().flatten()) {
        for filler in restamper.restamp(picture, index % 7 * 30_000) {
            assert_valid(&filler.bytes);
        }
        if picture.is_repaired {
            assert_valid(&picture.bytes);
            save(picture);
        }
    }
});
