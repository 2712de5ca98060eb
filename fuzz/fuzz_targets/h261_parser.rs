//! Any bytes, split into pictures and cut into packets. No bit of a picture may go astray.

#![no_main]

#[allow(dead_code, reason = "each target uses a part")]
#[path = "../../src/h261/wire/mod.rs"]
mod wire;

use wire::bits::BitString;
use wire::header::Payload;
use wire::packetizer::Packets;
use wire::picture::Picture;
use wire::splitter::{self, Split, Splitter};

fn split(mut stream: &[u8], step: usize) {
    let (mut splitter, mut seen) = (Splitter::default(), 0);
    while !stream.is_empty() {
        seen = stream.len().min(seen + step);
        match splitter.next(&stream[..seen], seen == stream.len()) {
            Split::NeedMore => assert!(seen < stream.len()),
            Split::Discard { size, .. } | Split::Picture { size, .. } => {
                assert!(size > 0);
                (stream, seen) = (&stream[size..], seen - size);
            }
        }
    }
}

fn cut(picture: &Picture, sbit: usize, room: usize) {
    let mut packets = Packets::default();
    packets.cut(picture, sbit, room);
    let (data, start) = match &packets.rewritten {
        Some(data) => (&data[..], 0),
        None => (picture.data, picture.range.start),
    };
    let mut joined = BitString::default();
    for fragment in &packets.fragments {
        let mut bytes = vec![0; fragment.payload_size()];
        fragment.write(data, &mut bytes);
        let payload = Payload::parse(&bytes).expect("no packet is empty");
        joined.append(payload.data, payload.range);
    }
    assert_eq!(
        joined.bytes(),
        BitString::of(data, start..start + joined.length()).bytes()
    );
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [room, step, stream @ ..] = input else {
        return;
    };
    splitter::find_first_picture(stream);
    split(stream, 1 + usize::from(*step));
    let codes: Vec<_> = wire::start_codes::find(stream, 0..8 * stream.len()).collect();
    for picture in Picture::all(stream, 8 * stream.len(), &codes) {
        cut(&picture, usize::from(step % 8), usize::from(*room));
    }
});
