//! Splits input into frames. Each piece of input is one frame, or the pieces are cut anywhere, as
//! when a plain file is read.

use super::rate::{FRAME_SIZES, G729_FRAME_SIZE, G729_SID_SIZE, Rate, SID_SIZES};

/// How the pieces of input relate to frames.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Framing {
    /// Each piece is a frame, and its size gives its rate.
    #[default]
    Single,
    /// Any cut of frames at one rate.
    Constant(Rate),
    /// Any cut of G.729 frames, of which two make one frame of the core rate.
    G729,
}

/// What the [`Framer`] finds in its input.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Frame<'a> {
    Audio(Rate, &'a [u8]),
    /// A silence insertion descriptor, which describes the background noise of a pause.
    Sid(&'a [u8]),
    /// 20 ms of a pause for which the encoder sent nothing.
    Untransmitted,
    /// A G.729 frame that is followed by a SID, and so has no second frame to make 20 ms with.
    Unpaired,
    Invalid(InvalidSize),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error(
    "A buffer of {0} bytes is no G.729.1 frame. A frame has one of {FRAME_SIZES:?} bytes, and a SID \
     one of {SID_SIZES:?}. Send one frame a buffer, or put bitrate in the caps."
)]
pub struct InvalidSize(usize);

#[derive(Debug, Default)]
pub struct Framer {
    framing: Framing,
    /// The start of a frame that the next piece must complete.
    partial: Vec<u8>,
    cut: Cut,
}

/// How G.729 input is cut.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Cut {
    /// At frames, as the payloads of packets are.
    #[default]
    AtFrames,
    /// The last piece was the first to end within a frame. It may have been a bad packet.
    InDoubt,
    /// At any octet, as a file is read. Two octets after the last whole frame are then no SID.
    Anywhere,
}

impl Framer {
    pub fn new(framing: Framing) -> Self {
        Self {
            framing,
            ..Self::default()
        }
    }

    pub fn framing(&self) -> Framing {
        self.framing
    }

    /// The RTP ticks of the partial frame that is held. `None` if the next piece starts within a
    /// G.729 frame, where its timestamp means nothing.
    pub fn held_ticks(&self) -> Option<u64> {
        match (self.framing, self.partial.len()) {
            (_, 0) => Some(0),
            (Framing::G729, G729_FRAME_SIZE) => Some(super::rate::FRAME_TICKS / 2),
            _ => None,
        }
    }

    /// How many octets are held, if `next` may or may not continue them. That is so when the last
    /// piece was the first to end within a frame, and `next` has the size of a whole packet.
    pub fn doubtful_size(&self, next: &[u8]) -> Option<usize> {
        (self.cut == Cut::InDoubt && matches!(next.len() % G729_FRAME_SIZE, 0 | G729_SID_SIZE))
            .then_some(self.partial.len())
    }

    /// Whether the octets that are held may end in a SID, and not in the start of a frame.
    pub fn may_hold_sid(&self) -> bool {
        self.cut == Cut::InDoubt && self.partial.len() % G729_FRAME_SIZE == G729_SID_SIZE
    }

    /// Drops part of a frame, and returns its size.
    pub fn discard(&mut self) -> usize {
        if self.cut == Cut::InDoubt {
            self.cut = Cut::AtFrames;
        }
        std::mem::take(&mut self.partial).len()
    }

    /// Calls `emit` for each frame that `piece` completes. `may_end_in_sid` says whether it can be
    /// the payload of a G.729 packet, where only the size shows a SID (RFC 3551, section 4.5.6).
    pub fn split(&mut self, piece: &[u8], may_end_in_sid: bool, mut emit: impl FnMut(Frame)) {
        match self.framing {
            Framing::Single => emit(match Rate::of_frame_size(piece.len()) {
                Some(rate) => Frame::Audio(rate, piece),
                None if SID_SIZES.contains(&piece.len()) => Frame::Sid(piece),
                None if piece.is_empty() => Frame::Untransmitted,
                None => Frame::Invalid(InvalidSize(piece.len())),
            }),
            Framing::Constant(rate) => self.split_at_rate(piece, rate, &mut emit),
            Framing::G729 => {
                let odd = piece.len() % G729_FRAME_SIZE;
                self.cut = match self.cut {
                    Cut::AtFrames if odd == 0 || odd == G729_SID_SIZE && may_end_in_sid => {
                        Cut::AtFrames
                    }
                    Cut::AtFrames => Cut::InDoubt,
                    Cut::InDoubt | Cut::Anywhere => Cut::Anywhere,
                };
                if odd == 0 || self.cut != Cut::AtFrames {
                    return self.split_at_rate(piece, Rate::CORE, &mut emit);
                }
                let (audio, sid) = piece.split_at(piece.len() - odd);
                self.split_at_rate(audio, Rate::CORE, &mut emit);
                if self.discard() > 0 {
                    emit(Frame::Unpaired);
                }
                emit(Frame::Sid(sid))
            }
        }
    }

    fn split_at_rate(&mut self, mut piece: &[u8], rate: Rate, emit: &mut impl FnMut(Frame)) {
        let size = rate.frame_size();
        if !self.partial.is_empty() {
            let (start, rest) = piece.split_at(piece.len().min(size - self.partial.len()));
            self.partial.extend_from_slice(start);
            if self.partial.len() < size {
                return;
            }
            emit(Frame::Audio(rate, &self.partial));
            self.partial.clear();
            piece = rest;
        }
        let frames = piece.chunks_exact(size);
        self.partial.extend_from_slice(frames.remainder());
        frames.for_each(|frame| emit(Frame::Audio(rate, frame)));
    }
}
