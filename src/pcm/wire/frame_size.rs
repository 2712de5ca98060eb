//! Measures the size of a frame from the packets, to detect caps with a wrong encoding or number of
//! channels. RTP timestamps count frames (RFC 3190, section 7), so a frame's size is a payload's size
//! divided by the timestamp step to the next packet.

use super::format::Encoding;

const ENCODINGS: [Encoding; 4] = [Encoding::L24, Encoding::L16, Encoding::L20, Encoding::Dat12];

/// The bits in a frame, if a payload of `size` bytes can hold `frames` whole ones.
pub fn bits_of(size: usize, frames: usize) -> Option<usize> {
    let bits = (8 * size).checked_div(frames)?;
    // An odd number of L20 or DAT12 samples leaves four bits unused.
    (bits > 0 && (bits * frames).div_ceil(8) == size).then_some(bits)
}

/// The encodings and channel counts whose frames have `bits`. If some of them share the `stated`
/// encoding or channel count, only those are returned, since one mistake is likelier than two.
pub fn readings(bits: usize, stated: (Encoding, usize)) -> Vec<(Encoding, usize)> {
    let all = (ENCODINGS.into_iter())
        .filter(|encoding| bits.is_multiple_of(encoding.wire_bits()))
        .map(|encoding| (encoding, bits / encoding.wire_bits()));
    let (near, far): (Vec<_>, Vec<_>) =
        all.partition(|(encoding, channels)| *encoding == stated.0 || *channels == stated.1);
    if near.is_empty() { far } else { near }
}
