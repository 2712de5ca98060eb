//! Writes a valid picture from the macroblocks that are left after a loss.
//!
//! RFC 4587 (section 3.2) puts the decoder's state in each payload header, but decoders read only
//! the bitstream. So a macroblock's header is coded again wherever the decoder's state will differ
//! from the encoder's. Everything else is copied.

use crate::h261::wire::syntax::bits::BitString;
use crate::h261::wire::syntax::gob::{GobState, Meaning};
use crate::h261::wire::syntax::picture_header::PictureHeader;

/// The quantizer for where no coefficient depends on it, and any value will do.
pub const ANY_QUANTIZER: u8 = 1;
/// More bytes than the headers of a picture and its GOBs take.
const HEADERS_SIZE: usize = 64;

/// Writes a picture of `macroblocks`, which are in the order of sending, and whose blocks lie in
/// `data`.
pub fn write_picture(header: PictureHeader, macroblocks: &[Meaning], data: &[u8]) -> Vec<u8> {
    let mut bits = BitString::default();
    let bodies: usize = macroblocks.iter().map(|block| block.body.len()).sum();
    bits.reserve(bodies / 8 + 3 * macroblocks.len() + HEADERS_SIZE);
    header.write(&mut bits);
    let mut rest = macroblocks;
    // H.261 wants a header for every GOB, even an empty one.
    for &gob in header.format().gobs() {
        let in_gob;
        (in_gob, rest) = rest.split_at(rest.partition_point(|block| block.after.gob == gob));
        let quantizer = (in_gob.iter().find(|block| !block.body.is_empty()))
            .map_or(ANY_QUANTIZER, |block| block.after.quantizer);
        let mut state = GobState::write_header(gob, quantizer, &mut bits);
        for mut run in in_gob.chunk_by(|_, next| next.follows_directly) {
            while let [macroblock, others @ ..] = run {
                state.write_macroblock(macroblock, data, &mut bits);
                run = others;
                if let Some(last) = others.last().filter(|_| state == macroblock.after) {
                    bits.append(data, macroblock.body.end..last.body.end);
                    (state, run) = (last.after, &[]);
                }
            }
        }
    }
    bits.into_bytes()
}
