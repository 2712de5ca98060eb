//! What the receiver reports of the stream, for warnings and logs.

use super::skew::Pace;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Notice {
    /// Two sources send at once.
    TwoSources {
        followed: u32,
        other: u32,
    },
    /// Another source is followed from now on. It `was_beside` if it had been dropped until now.
    Takeover {
        old: u32,
        new: u32,
        was_beside: bool,
    },
    /// Media of this payload type has taken the place of the stream's own, and is skipped.
    OnlyForeign(u8),
    WrongStep(WrongStep),
    WrongRate(Pace),
    /// A step in transit of this many nanoseconds was the network's.
    DelaySpike(u64),
    /// A step in transit of this many nanoseconds was the sender's.
    Pause(u64),
}

/// Packets of `size` bytes and `length` ticks are steadily `ticks` apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct WrongStep {
    pub size: usize,
    pub length: u32,
    pub ticks: u32,
    /// The unit that explains it, if arrival shows that no audio is missing.
    pub unit: Option<WrongUnit>,
}

/// What some senders' timestamps count, instead of sample frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WrongUnit {
    Bytes,
    /// The samples of all channels.
    Samples,
    /// The 90 kHz of video.
    VideoTicks,
}
