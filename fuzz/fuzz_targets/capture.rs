//! Any file gives packets or an error, and the same ones wherever the input is cut.

#![no_main]

#[allow(dead_code, reason = "each target uses a part")]
#[path = "../../src/pcap/wire/mod.rs"]
mod wire;

use wire::{Capture, Filter, Packet};

/// The packets, and the warnings unless there was an error.
fn read(file: &[u8], piece_size: usize) -> (Vec<Packet>, Option<Vec<String>>) {
    let (mut capture, mut packets, mut warnings) = (Capture::default(), Vec::new(), Vec::new());
    for piece in file.chunks(piece_size) {
        capture.push(piece);
        loop {
            match capture.read(Filter::default()) {
                Ok(Some(packet)) => packets.push(packet),
                Ok(None) => break,
                Err(_) => return (packets, None),
            }
        }
    }
    let result = capture.finish(Filter::default(), |warning| warnings.push(warning));
    (packets, result.ok().and(Some(warnings)))
}

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let whole = read(file, usize::MAX);
    assert_eq!(whole, read(file, 1 + file.len() % 61));
    let payloads = whole.0.iter().flatten().map(|(_, payload)| payload.len());
    assert!(payloads.sum::<usize>() <= file.len());
});
