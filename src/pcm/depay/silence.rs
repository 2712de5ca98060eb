//! The buffers that `fill-gaps` puts in place of missing audio.

use once_cell::sync::Lazy;

use super::decoder::Decoder;
use super::stamp::{Reference, stamp};
use crate::base::depay::Output;
use crate::base::ticks::time_of;
use crate::pcm::wire::concealment::Filling;
use crate::rtp::config::MAX_UNCONFIRMED;
use crate::rtp::time::Position;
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

/// Pushes `filling` for the gap that begins at `start`.
///
/// Silence has the GAP flag only with `conceal`. `audioresample` adds samples at each run of buffers
/// with that flag, which would spoil the length of a recording.
pub fn push(
    output: &mut Output,
    mut start: Position,
    filling: Filling,
    decoder: &Decoder,
    reference: Option<Reference>,
) {
    let (frame_size, flags_silence) = (decoder.frame_size(), decoder.settings.conceal);
    let most = (decoder.source.rate as usize / BUFFERS_PER_SECOND)
        .min(ZEROS.len() / frame_size)
        .max(1);
    let silence = (0..filling.silent_frames).step_by(most).map(move |done| {
        let frames = (filling.silent_frames - done).min(most as u64) as usize;
        let mut buffer = gst::Buffer::from_slice(&ZEROS[..frames * frame_size]);
        if flags_silence {
            buffer.make_mut().set_flags(gst::BufferFlags::GAP);
        }
        buffer
    });
    let estimate = |audio: Vec<u8>| (!audio.is_empty()).then(|| gst::Buffer::from_mut_slice(audio));
    let buffers = (estimate(filling.start).into_iter().chain(silence)).chain(estimate(filling.end));
    output.push_all_as_flagged(buffers.map(move |mut buffer| {
        let end = start.after((buffer.size() / frame_size) as u64);
        stamp(buffer.make_mut(), (time_of(start), time_of(end)), reference);
        start = end;
        buffer
    }));
}
