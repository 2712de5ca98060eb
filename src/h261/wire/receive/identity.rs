//! Detects a stream that is not H.261, although its caps say so.
//!
//! One valid picture header proves that the stream is H.261, and ends all checking. Until then,
//! the packets that should start a picture and do not are counted. Their first bytes often show
//! which other codec is being sent.

use crate::h261::wire::PICTURE_TICKS;
use crate::h261::wire::header::Payload;
use crate::h261::wire::syntax::bits::are_zeros;
use crate::h261::wire::syntax::picture_header::PictureHeader;
use crate::h261::wire::syntax::start_codes;

/// How many pictures must start as those of one other codec do, or else in any wrong way. The
/// second is many, since some senders of H.261 make each packet look like a picture's first.
const ALIKE_STARTS: u32 = 4;
const WRONG_STARTS: u32 = 50;
/// A smaller step of the timestamp is not one to a new picture.
const MIN_STEP: u32 = PICTURE_TICKS / 4;
/// A payload header, a picture header and a GOB's start code need no more bytes.
const ENOUGH_TO_TELL: usize = 12;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Codec {
    /// RFC 2190.
    H263,
    /// RFC 4629.
    H263Plus,
    /// RFC 6184.
    H264,
    /// RFC 7741.
    Vp8,
}

impl Codec {
    /// The codec whose pictures start as `payload` does.
    fn starting(payload: &[u8]) -> Option<Self> {
        match *payload {
            // A header of mode A, and a picture start code.
            [..0x80, _, _, _, 0, 0, 0x80..0x84, ..] => Some(Self::H263),
            // The P bit, which stands for the two zero bytes of that code, and the rest of it.
            [0x04, 0, 0x80..0x84, ..] => Some(Self::H263Plus),
            // The start of partition 0, with any X and N.
            [first, ..] if first & 0x5f == 0x10 => Some(Self::Vp8),
            // A slice, SEI, SPS, delimiter, STAP-A or FU-A.
            [first @ ..0x80, ..] if matches!(first & 0x1f, 1 | 5 | 6 | 7 | 9 | 24 | 28) => {
                Some(Self::H264)
            }
            _ => None,
        }
    }
}

/// The finding that a stream is not H.261.
#[derive(Debug, Clone, Copy)]
pub struct Mismatch {
    /// How many pictures have started without H.261's start code.
    pub pictures: u32,
    pub likely: Option<Codec>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Verdict {
    #[default]
    Open,
    H261,
    Other,
}

/// Follows the packets of one sender.
#[derive(Debug, Default)]
pub struct Identity {
    verdict: Verdict,
    /// The timestamp of the last packet, if it had the marker.
    ended: Option<u32>,
    wrong_starts: u32,
    /// Whether any packet has looked wrong.
    has_seen_sign: bool,
    /// The codec that the last wrong starts look like, and how many in a row do.
    alike: (Option<Codec>, u32),
}

impl Identity {
    pub fn is_proved(&self) -> bool {
        self.verdict == Verdict::H261
    }

    /// Whether the stream looks like another codec's, so that its faults as H.261 mean nothing.
    pub fn is_doubted(&self) -> bool {
        !self.is_proved() && self.has_seen_sign
    }

    /// Takes the next packet. Returns a mismatch once, when it is certain.
    #[inline]
    pub fn check(
        &mut self,
        payload: &[u8],
        timestamp: u32,
        has_marker: bool,
        follows_loss: bool,
    ) -> Option<Mismatch> {
        if self.verdict != Verdict::Open {
            return None;
        }
        let first_gob = Payload::parse(payload).and_then(|payload| first_gob_of_picture(&payload));
        if first_gob == Some(1) {
            self.verdict = Verdict::H261;
            return None;
        }
        let ended = std::mem::replace(&mut self.ended, has_marker.then_some(timestamp));
        // H.264 may start a picture with a delimiter of two bytes.
        let is_too_short = payload.len() < ENOUGH_TO_TELL && !matches!(payload, [9, _]);
        // A picture without its first GOB proves nothing: MPEG-4's headers look like one.
        if is_too_short || first_gob.is_some() {
            return None;
        }
        let codec = Codec::starting(payload);
        let is_start = ended.is_some_and(|ended| timestamp.wrapping_sub(ended) >= MIN_STEP);
        self.has_seen_sign |= codec.is_some() || is_start && !follows_loss;
        if !is_start || follows_loss {
            return None;
        }
        self.wrong_starts += 1;
        self.alike = (
            codec,
            if codec == self.alike.0 {
                self.alike.1 + 1
            } else {
                1
            },
        );
        let likely = codec.filter(|_| self.alike.1 >= ALIKE_STARTS);
        (likely.is_some() || self.wrong_starts >= WRONG_STARTS).then(|| {
            self.verdict = Verdict::Other;
            Mismatch {
                pictures: self.wrong_starts,
                likely,
            }
        })
    }
}

/// The number of the GOB that comes right after a picture header in the payload. A header alone, as
/// FFmpeg sends it, counts for GOB 1. A start code by itself is nothing: H.263's holds that of H.261.
fn first_gob_of_picture(Payload { data, range, .. }: &Payload) -> Option<u8> {
    let codes = start_codes::find(data, range.clone());
    codes.iter().enumerate().find_map(|(index, code)| {
        let (next, gob) = match codes.get(index + 1) {
            Some(next) => (next.position, next.gob),
            None => (range.end, (code.position == range.start).into()),
        };
        let (_, end) = PictureHeader::parse(data, code.position..range.end).ok()?;
        (code.starts_picture() && gob > 0 && are_zeros(data, end..next)).then_some(gob)
    })
}
