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
use h261::wire::receive::identity::Identity;
use h261::wire::receive::losses::{Losses, LostPictures};
use h261::wire::receive::restamp::Restamper;
use h261::wire::syntax::gob::GobParser;
use h261::wire::syntax::picture::Picture;
use h261::wire::syntax::start_codes;

fn assert_valid(bytes: &[u8]) {
    let codes = start_codes::find(bytes, 0..8 * bytes.len());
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
    let (mut identity, mut losses) = (Identity::default(), Losses::default());
    let mut lost_before = LostPictures::default();
    // Each packet is a byte of flags, a byte of size, and its payload.
    while let [flags, size, more @ ..] = rest {
        let payload;
        (payload, rest) = more.split_at(more.len().min(usize::from(*size)));
        let has_marker = flags & 4 != 0;
        let remedy = [Remedy::Conceal, Remedy::Repair][usize::from(flags & 8 != 0)];
        let earlier = timestamp;
        timestamp = timestamp
            .wrapping_add([0, 0, 1, 3003, 3003, 9009, 1 << 30, u32::MAX][usize::from(flags >> 5)]);
        identity.check(payload, timestamp, has_marker, flags & 3 != 0);
        let Some(payload) = Payload::parse(payload) else {
            continue;
        };
        match flags & 3 {
            1 => losses.add_reported(),
            missing => losses.add_missing(missing.into()),
        }
        let lost = losses.take(&payload, timestamp, is_picture_open);
        let packet = Packet {
            payload: &payload,
            timestamp,
            has_marker,
            lost,
            is_picture_open,
        };
        let lost = lost.max(u32::from(
            framing.shows_lost_start(packet)
                || framing.shows_lost_end(packet, || assembler.lacks_last_gob()),
        ));
        let continues =
            framing.continues_picture(Packet { lost, ..packet }, assembler.believes_headers());
        if !continues && is_picture_open {
            let last_packet = LastPacket::before_gap_of(lost);
            assembler.finish(earlier, lost_before, last_packet, remedy, &mut pictures);
        }
        if !continues || !is_picture_open {
            lost_before = losses.start_picture(timestamp, lost);
        }
        assembler.add(&payload, lost > 0);
        is_picture_open =
            !has_marker || framing.markers() == Markers::False || assembler.lacks_last_gob();
        if !is_picture_open {
            assembler.finish(
                timestamp,
                lost_before,
                LastPacket::Arrived,
                remedy,
                &mut pictures,
            );
        }
    }
    assembler.finish(
        timestamp,
        LostPictures::default(),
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
