//! Writes a valid picture of the macroblocks that are left after a loss.
//!
//! RFC 4587 (section 3.2) puts the decoder's state in each packet, but decoders take only a
//! bitstream. So every macroblock header is coded again, against the state that a decoder really
//! has there. The blocks are copied.

use super::salvage::PacketStart;
use crate::h261::wire::syntax::bits::BitString;
use crate::h261::wire::syntax::gob::{GobState, Meaning};
use crate::h261::wire::syntax::picture::Picture;
use crate::h261::wire::syntax::picture_header::{Format, PictureHeader};

/// The quantizer for the header of a GOB that has no coefficients, where any value will do.
const ANY_QUANTIZER: u8 = 1;

/// Writes a picture of `macroblocks`, which are in the order of sending, and whose blocks lie in
/// `data`.
pub fn write_picture(header: PictureHeader, macroblocks: &[Meaning], data: &[u8]) -> Vec<u8> {
    let mut bits = BitString::default();
    header.write(&mut bits);
    let mut rest = macroblocks;
    // H.261 wants a header for every GOB, even an empty one.
    for &gob in header.format().gobs() {
        let in_gob;
        (in_gob, rest) = rest.split_at(rest.partition_point(|block| block.after.gob == gob));
        let quantizer = (in_gob.iter().find(|block| !block.body.is_empty()))
            .map_or(ANY_QUANTIZER, |block| block.after.quantizer);
        let mut state = GobState::write_header(gob, quantizer, &mut bits);
        for macroblock in in_gob {
            state.write_macroblock(macroblock, data, &mut bits);
        }
    }
    bits.into_bytes()
}

/// The format of a picture without a header: the last known one, unless its GOBs rule that out.
pub fn guess_format(picture: &Picture, packets: &[PacketStart], last: Option<Format>) -> Format {
    let only_in_cif =
        |gob: u8| Format::Cif.gobs().contains(&gob) && !Format::Qcif.gobs().contains(&gob);
    let mut stated = packets.iter().filter_map(|packet| packet.state);
    if picture.gobs.iter().any(|code| only_in_cif(code.gob))
        || last.is_none() && stated.any(|state| only_in_cif(state.gob))
    {
        return Format::Cif;
    }
    last.unwrap_or(Format::Qcif)
}
