//! What the receiver reports of the stream, for warnings and logs.

use super::skew::Pace;
use super::timestamps::WrongStep;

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
