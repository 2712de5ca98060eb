//! The twelve bit rates and the sizes of frames (RFC 4749, section 5.3; RFC 5459, section 4).

/// The RTP clock rate, whatever rate the codec samples at (RFC 4749, section 4).
pub const CLOCK_RATE: u32 = 16000;
/// The rate at which the core layer, G.729, samples.
pub const CORE_SAMPLE_RATE: u32 = 8000;
/// The RTP ticks in a frame of 20 ms.
pub const FRAME_TICKS: u64 = 320;
/// A G.729 frame lasts 10 ms, and two of them are the core layer of a frame (RFC 3551,
/// section 4.5.6).
pub const G729_FRAME_SAMPLES: usize = 80;
pub const G729_FRAME_SIZE: usize = 10;
pub const G729_SID_SIZE: usize = 2;
pub const SID_SIZES: [usize; 3] = [2, 3, 6];
pub const FRAME_SIZES: [usize; 12] = [20, 30, 35, 40, 45, 50, 55, 60, 65, 70, 75, 80];

/// The bit/s that each octet of a frame adds, at 50 frames a second.
const BITRATE_PER_OCTET: u32 = 400;

/// One of the twelve bit rates, by its code in a payload header. Frames are layered: the start of a
/// frame is a frame of each lower rate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rate(u8);

impl Rate {
    /// The layer that is two G.729 frames.
    pub const CORE: Self = Self(0);
    pub const HIGHEST: Self = Self(11);

    /// The rate of an MBS or FT value.
    pub fn of_code(code: u8) -> Option<Self> {
        (code <= Self::HIGHEST.0).then_some(Self(code))
    }

    pub fn of_frame_size(size: usize) -> Option<Self> {
        Self::fitting(size).filter(|rate| rate.frame_size() == size)
    }

    /// The highest rate whose frames fit in `size` octets.
    pub fn fitting(size: usize) -> Option<Self> {
        let code = FRAME_SIZES
            .iter()
            .rposition(|frame_size| *frame_size <= size)?;
        Some(Self(code as u8))
    }

    /// The highest rate up to `bitrate`. A value between the steps is read as the next lower one
    /// (RFC 4749, section 6.2.1).
    pub fn at_most(bitrate: u32) -> Option<Self> {
        Self::fitting((bitrate / BITRATE_PER_OCTET) as usize)
    }

    pub fn code(self) -> u8 {
        self.0
    }

    pub fn frame_size(self) -> usize {
        FRAME_SIZES[usize::from(self.0)]
    }

    pub fn bitrate(self) -> u32 {
        self.frame_size() as u32 * BITRATE_PER_OCTET
    }
}
