//! Measures the size of a frame from the packets, to detect caps with a wrong encoding or number of
//! channels. RTP timestamps count frames (RFC 3190, section 7), so a frame's size is a payload's size
//! divided by the timestamp step to the next packet.

use super::format::Encoding;

/// Pauses and imprecise timestamps make some steps wrong, but not this many in a row in the same way.
const MIN_WRONG_STEPS: usize = 12;
/// With wrong caps, no step is right.
const MIN_RIGHT_STEPS: usize = 3;
/// A stream whose timestamps show nothing in this many packets is left alone.
const MOST_PACKETS: usize = 200;
const ENCODINGS: [Encoding; 4] = [Encoding::L24, Encoding::L16, Encoding::L20, Encoding::Dat12];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Finding {
    /// The frames have the size that the caps state, or nothing can be told.
    AsStated,
    /// A frame has this many bits, as a payload of `size` bytes that lasts `ticks` shows.
    Other {
        bits: usize,
        size: usize,
        ticks: usize,
    },
}

#[derive(Debug, Default)]
pub struct FrameSize {
    /// The timestamp and the size of the last payload.
    last: Option<(u32, usize)>,
    packets: usize,
    right_steps: usize,
    /// The last wrong finding, and how often in a row a step has shown its number of bits.
    candidate: Option<(Finding, usize)>,
}

impl FrameSize {
    /// Takes a payload of `size` bytes. `follows` says that no packet is missing before it. Returns
    /// a finding as soon as there is one, after which there is no need to call again.
    pub fn follow(
        &mut self,
        stated_bits: usize,
        timestamp: u32,
        size: usize,
        follows: bool,
    ) -> Option<Finding> {
        self.packets += 1;
        let last = self.last.replace((timestamp, size)).filter(|_| follows);
        if let Some((last_timestamp, size)) = last
            && let ticks @ 1.. = timestamp.wrapping_sub(last_timestamp) as usize
        {
            let bits = 8 * size / ticks;
            // An odd number of L20 or DAT12 samples leaves four bits unused.
            let fits = |bits: usize| bits > 0 && (bits * ticks).div_ceil(8) == size;
            if fits(stated_bits) {
                (self.right_steps, self.candidate) = (self.right_steps + 1, None);
            } else {
                let before = match self.candidate {
                    Some((Finding::Other { bits: known, .. }, count)) if known == bits => count,
                    _ => 0,
                };
                self.candidate =
                    fits(bits).then_some((Finding::Other { bits, size, ticks }, before + 1));
            }
        }
        match self.candidate {
            Some((finding, MIN_WRONG_STEPS..)) => Some(finding),
            _ => (self.right_steps >= MIN_RIGHT_STEPS || self.packets >= MOST_PACKETS)
                .then_some(Finding::AsStated),
        }
    }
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
