//! Any bytes, split into pictures and cut into packets. No bit of a picture may go astray.

#![no_main]

#[allow(dead_code, reason = "each target uses a part")]
#[path = "../../src/h261"]
mod h261 {
    pub mod wire;
}

use h261::wire::file::probe;
use h261::wire::file::splitter::{self, Split, Splitter};
use h261::wire::header::Payload;
use h261::wire::send::packetizer::{Layout, Packets};
use h261::wire::syntax::bits::BitString;
use h261::wire::syntax::picture::Picture;
use h261::wire::syntax::start_codes;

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

fn count_macroblocks(picture: &Picture) -> Option<usize> {
    let count = |index| picture.parse_gob(index).ok()?.pass_to_end().ok();
    (0..picture.gobs.len()).map(count).sum()
}

fn cut(picture: &Picture, layout: Layout) {
    let mut packets = Packets::default();
    packets.cut(picture, layout);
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
    if !layout.end_stuffing {
        let sent = BitString::of(data, start..start + joined.length());
        assert_eq!(joined.bytes(), sent.bytes());
    } else if packets.fault.is_none() && count_macroblocks(picture).is_some() {
        let codes = start_codes::find(joined.bytes(), 0..joined.length());
        let sent = Picture::all(joined.bytes(), joined.length(), &codes).next();
        assert_eq!(
            count_macroblocks(&sent.unwrap()),
            count_macroblocks(picture)
        );
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [room, step, stream @ ..] = input else {
        return;
    };
    probe::find_stream(stream);
    splitter::ends_with_picture(stream);
    split(stream, 1 + usize::from(*step));
    let codes = start_codes::find(stream, 0..8 * stream.len());
    for picture in Picture::all(stream, 8 * stream.len(), &codes) {
        let layout = Layout {
            room: usize::from(*room),
            first_sbit: usize::from(step % 8),
            end_stuffing: step & 8 != 0,
        };
        cut(&picture, layout);
    }
});
