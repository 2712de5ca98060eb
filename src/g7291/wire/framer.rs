//! Finds the frames in input that comes a frame at a time or cut anywhere.

use super::rate::{FRAME_SIZES, Rate, SID_SIZES};

const G729_FRAME_SIZE: usize = 10;
const G729_SID_SIZE: usize = 2;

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

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Frame<'a> {
    Audio(Rate, &'a [u8]),
    Sid(&'a [u8]),
    Untransmitted,
    /// A G.729 frame that a SID follows, and that so has no partner.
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
    /// Two odd octets are then no SID.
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

    /// The ticks held in part of a frame, if the next piece starts at a point in time.
    pub fn held_ticks(&self) -> Option<u64> {
        match (self.framing, self.partial.len()) {
            (_, 0) => Some(0),
            (Framing::G729, G729_FRAME_SIZE) => Some(super::rate::FRAME_TICKS / 2),
            _ => None,
        }
    }

    /// The octets held, if the last piece may have been a packet of its own, as `next` may be.
    pub fn doubtful_size(&self, next: &[u8]) -> Option<usize> {
        (self.cut == Cut::InDoubt && matches!(next.len() % G729_FRAME_SIZE, 0 | G729_SID_SIZE))
            .then_some(self.partial.len())
    }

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
    pub fn split<E>(
        &mut self,
        piece: &[u8],
        may_end_in_sid: bool,
        mut emit: impl FnMut(Frame) -> Result<(), E>,
    ) -> Result<(), E> {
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
                self.split_at_rate(audio, Rate::CORE, &mut emit)?;
                if self.discard() > 0 {
                    emit(Frame::Unpaired)?;
                }
                emit(Frame::Sid(sid))
            }
        }
    }

    fn split_at_rate<E>(
        &mut self,
        mut piece: &[u8],
        rate: Rate,
        emit: &mut impl FnMut(Frame) -> Result<(), E>,
    ) -> Result<(), E> {
        let size = rate.frame_size();
        if !self.partial.is_empty() {
            let (start, rest) = piece.split_at(piece.len().min(size - self.partial.len()));
            self.partial.extend_from_slice(start);
            if self.partial.len() < size {
                return Ok(());
            }
            let result = emit(Frame::Audio(rate, &self.partial));
            self.partial.clear();
            result?;
            piece = rest;
        }
        let mut frames = piece.chunks_exact(size);
        self.partial.extend_from_slice(frames.remainder());
        frames.try_for_each(|frame| emit(Frame::Audio(rate, frame)))
    }
}
