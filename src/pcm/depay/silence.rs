//! The silence with which `fill-gaps` stands in for missing audio.

use once_cell::sync::Lazy;

use super::decoder::Decoder;
use crate::base::depay::{Output, stamp, time_of};
use crate::rtp::config::MAX_UNCONFIRMED;
use crate::rtp::timeline::Gap;

/// The most bytes of silence for one gap that only the sender's timestamps show.
const MAX_UNCONFIRMED_SIZE: u128 = 256 << 20;
/// Muxers cut their files only between buffers, so a long silence is many short ones.
const BUFFERS_PER_SECOND: usize = 50;
/// All buffers of silence point into this. It is larger than any frame that fits a packet.
static ZEROS: Lazy<Vec<u8>> = Lazy::new(|| vec![0; 256 << 10]);

/// Why `gap` is not to be filled, if it is not.
pub fn objection(gap: &Gap, decoder: &Decoder) -> Option<&'static str> {
    let bytes_per_second = decoder.frame_size() as u128 * u128::from(decoder.source.rate);
    let unconfirmed_size = u128::from(gap.unconfirmed) * bytes_per_second / 1_000_000_000;
    if gap.duration() > decoder.settings.max_gap {
        Some("Raise max-gap to fill such gaps.")
    } else if gap.unconfirmed > MAX_UNCONFIRMED || unconfirmed_size > MAX_UNCONFIRMED_SIZE {
        Some("Only the sender's timestamps show it, and not the packets' arrival.")
    } else {
        None
    }
}

/// Pushes silence for `gap`. The buffers do not get the GAP flag, because audioresample would add
/// samples at each one that has it.
pub fn push(output: &mut Output, gap: &Gap, decoder: &Decoder) {
    let frame_size = decoder.frame_size();
    let most = (decoder.source.rate as usize / BUFFERS_PER_SECOND)
        .min(ZEROS.len() / frame_size)
        .max(1);
    let (mut start, mut left) = (gap.start, gap.ticks);
    output.push_all_as_flagged(std::iter::from_fn(move || {
        let frames = Some(left.min(most as u64)).filter(|frames| *frames > 0)?;
        let end = start.after(frames);
        let mut buffer = gst::Buffer::from_slice(&ZEROS[..frames as usize * frame_size]);
        let writable = buffer.make_mut();
        stamp(
            writable,
            time_of(start),
            Some(time_of(end) - time_of(start)),
        );
        start = end;
        left -= frames;
        Some(buffer)
    }));
}
