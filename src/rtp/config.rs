//! What the receiver is told, and every threshold that it decides by.

use super::time::{MILLISECOND, SECOND, bounded};

/// Arrival times that differ by less than this prove nothing.
pub const JITTER: u64 = 20 * MILLISECOND;

// The queue

/// When this many bytes wait, everything is decided on the evidence so far.
pub const MAX_QUEUE_SIZE: usize = 64 << 20;
/// What a packet or an event is taken to cost beside its payload. A receive buffer is seldom smaller.
pub const OVERHEAD: usize = 1500;
/// Packets that were stored without times are taken to be this far apart, so that a wait ends.
pub const UNTIMED_SPACING: u64 = 10 * MILLISECOND;

// Sources

/// A source that takes over may send beside the old one for this long, and lose nothing.
pub const MAX_OVERLAP: u64 = 500 * MILLISECOND;
/// The same if the caps name the old one. A shorter overlap may be reordering at a change of SSRC.
pub const MAX_NAMED_OVERLAP: u64 = 100 * MILLISECOND;
/// After an overlap, or where packets may wait, a source has stopped when it is silent for this long.
pub const SHORT_TIMEOUT: u64 = 200 * MILLISECOND;
/// The same after a longer overlap. A shorter silence may be a pause in speech.
pub const LONG_TIMEOUT: u64 = 5 * SECOND;
/// The same for two sources that have sent side by side for longer than that, as both directions
/// of a call do.
pub const CALL_TIMEOUT: u64 = 60 * SECOND;
/// The same at the end of the stream, where no more can be learnt.
pub const FINAL_TIMEOUT: u64 = SECOND;
/// A new SSRC that comes this near to when the old one's next packet is due is the same sender.
pub const SAME_PACE: u64 = MILLISECOND / 2;
/// Fewer packets are strays, and not a source that sends (RFC 3550, appendix A.1).
pub const MIN_SEQUENTIAL: usize = 3;
/// How many other sources are kept track of.
pub const MAX_SOURCES: usize = 64;

// Sequence numbers

/// Waiting costs a capture nothing, and no network reorders by more.
const CAPTURE_REORDER_TIME: u64 = 500 * MILLISECOND;
/// Packets that look like old ones are a restart if no others come for at least this long.
pub const PROBATION_TIME: u64 = 100 * MILLISECOND;
/// No network keeps a packet for longer.
pub const MAX_PACKET_AGE: u64 = 60 * SECOND;
/// A sequence number that is this far ahead of a stream that goes on is damaged.
pub const FAR_AHEAD: i64 = 4;
/// A longer run of missing numbers is a restart, unless time is missing too (RFC 3550, appendix A.1).
pub const MAX_DROPOUT: u32 = 3000;
/// How many runs of missing numbers are remembered, to tell a late packet from a duplicate.
pub const MAX_HOLES: usize = 256;

// Payload types

/// To take over, another type needs as many packets in a row as the current one has had, but at
/// least [`MIN_SEQUENTIAL`] and at most this many.
pub const MAX_TYPE_RUN: usize = 16;
/// After this many packets of media have been skipped in a row, the user is warned.
pub const MAX_SKIPPED: usize = 50;

// Timestamps

/// Senders that keep their times in milliseconds are off by up to this much.
pub const MAX_ROUNDING: u64 = 2 * MILLISECOND;
/// RTP time that moves further than this from where arrival puts it has jumped. A smaller step back
/// is made up for by the steps forward within this much audio.
pub const MAX_STEP: u64 = SECOND;
/// Pauses make some steps in RTP time differ from the packet's length, but not this many in a row
/// in the same way.
pub const WRONG_STEPS: u8 = 12;
/// Gaps that arrival does not confirm may add up to this much, so that a sender cannot fill a disk.
pub const MAX_UNCONFIRMED: u64 = 10 * SECOND;
/// That allowance grows by one part in this many of the time that passes, which covers any skew.
pub const MAX_SKEW_PARTS: u64 = 100;
/// For silence it also grows by this many times the audio received, which covers a fast replay.
pub const SILENCE_PER_AUDIO: u64 = 20;
/// The allowance, and its growth with the audio, for packets that have no arrival times.
pub const UNTIMED_SILENCE: (u64, u64) = (600 * SECOND, 100);
/// A replay is taken to be at most this many times as fast as the original.
pub const MAX_REPLAY_SPEED: u64 = 1000;

// Skew

/// The lowest transit is sampled at this interval.
pub const SKEW_INTERVAL: u64 = 250 * MILLISECOND;
/// No crystal is off by one part in this many.
pub const CRYSTAL_PARTS: i64 = 200;
/// The drift must be this many times the samples' distance from a straight line.
pub const SKEW_SIGNIFICANCE: i64 = 12;
/// The time and the drift that show a wrong rate. A queue in the network that fills looks like a
/// slow sender for a while.
pub const WRONG_RATE: (u64, u64) = (4 * SECOND, 250 * MILLISECOND);
/// The same at the end of a stream that never kept another pace. That time also shows a right rate.
pub const WRONG_RATE_AT_END: (u64, u64) = (700 * MILLISECOND, 50 * MILLISECOND);
/// After this long, nothing more is said of the rate.
pub const MAX_SKEW_TIME: u64 = 60 * SECOND;

// Pauses

/// A shorter pause cannot be told from a change in the network's delay.
pub const MIN_PAUSE: u64 = 100 * MILLISECOND;
/// A source that has a packet waiting reads it within this time after our push has returned.
pub const READ_TIME: u64 = 2 * MILLISECOND;
/// The least default wait: three packets of speech, which show whether a backlog is draining.
const LIVE_PAUSE_WAIT: u64 = 60 * MILLISECOND;
/// Queues in real networks have been seen to stand for almost this long.
const CAPTURE_PAUSE_WAIT: u64 = 30 * SECOND;
/// A step that has stood for this long is no ordinary delay spike. So a wait of this length may
/// disregard an earlier one.
pub const LONG_PAUSE_WAIT: u64 = SECOND;
/// If transit otherwise varies by no more than this, such a wait disregards all earlier spikes.
pub const QUIET_SPREAD: u64 = 50 * MILLISECOND;
/// After a backlog has drained, transit must be steady for this long.
pub const STEADY_TIME: u64 = 500 * MILLISECOND;
/// For how many seconds the network's behaviour is remembered.
pub const HISTORY_SECONDS: usize = 30;
/// A pause is measured from the lowest transit of this many of them.
pub const RECENT_SECONDS: usize = 3;
/// After a step, transit counts as level within one part in this many of the step.
pub const LEVEL_PARTS: i64 = 4;
/// Unless the stream was steady at first, at most one packet in this many may be above that level.
pub const UNSTEADY_PARTS: usize = 3;

// Output

/// Output that is ahead of its arrival comes back by one part in this many of each packet's length.
/// That keeps up with a sender's clock that is 500 ppm fast, and is too little for a mixer to drop
/// audio.
pub const CATCH_UP_PARTS: u64 = 2000;

/// What the payload format and the caps say of the stream.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Stream {
    /// It is 0 only until there are caps, and no packet is taken before that.
    pub clock_rate: u32,
    /// The channels of audio, or 0 for video.
    pub channels: u32,
    /// The ticks in the shortest piece of audio that can be missing.
    pub frame_ticks: u32,
    pub payload_type: Option<u8>,
    /// The payload types that RFC 3551 gives to the encoding, as a set of bits.
    pub static_types: u64,
    pub ssrc: Option<u32>,
}

impl Stream {
    pub fn is_audio(&self) -> bool {
        self.channels > 0
    }

    /// How long `ticks` last, rounded towards 0.
    #[inline]
    pub fn duration_of(&self, ticks: impl Into<i64>) -> i64 {
        bounded(ticks.into().saturating_mul(SECOND.cast_signed()) / i64::from(self.clock_rate))
    }

    /// The whole ticks in `duration`, which is one of the thresholds.
    pub fn ticks_in(&self, duration: u64) -> i64 {
        (duration / MILLISECOND * u64::from(self.clock_rate) / 1000).cast_signed()
    }
}

/// What a pause in the stream becomes in the output.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Filling {
    /// Only a step in the timestamps, which live follow arrival anyway.
    #[default]
    Nothing,
    /// Gap events or repeated pictures, which cost little.
    Markers,
    /// Samples of silence.
    Silence,
}

/// The caps, the properties and the circumstances, which may change from one packet to the next. `None` is a
/// property's automatic value.
#[derive(Debug, Clone, Copy, Default)]
pub struct Config {
    pub stream: Stream,
    pub reorder_time: Option<u64>,
    /// A packet that is no more than this many numbers back is late, and not a restart.
    pub max_reorder: u16,
    pub pause_wait: Option<u64>,
    /// The only source that is heard.
    pub ssrc: Option<u32>,
    pub ssrc_timeout: Option<u64>,
    pub filling: Filling,
    /// The packets come from a capture, so nobody is waiting for them.
    pub is_capture: bool,
    /// For how long upstream says that it may hold a packet back.
    pub upstream_latency: u64,
}

impl Config {
    pub fn reorder_time(&self) -> u64 {
        let automatic = if self.is_capture {
            CAPTURE_REORDER_TIME
        } else {
            0
        };
        self.reorder_time.unwrap_or(automatic)
    }

    pub fn pause_wait(&self) -> u64 {
        let least = if self.is_capture {
            CAPTURE_PAUSE_WAIT
        } else {
            LIVE_PAUSE_WAIT
        };
        self.pause_wait.unwrap_or(least.max(self.reorder_time()))
    }

    /// A restart certainly interrupts the stream, and waiting only measures that better. So it
    /// waits only for a time that is reported as latency.
    pub fn restart_wait(&self) -> u64 {
        if self.is_capture {
            self.pause_wait()
        } else {
            self.pause_wait.unwrap_or(self.reorder_time())
        }
    }

    /// Whether packets wait to learn of a pause before them.
    pub fn waits_for_pauses(&self) -> bool {
        self.is_capture || self.filling != Filling::Nothing
    }

    /// The longest wait that the user has asked for.
    pub fn latency(&self) -> u64 {
        self.reorder_time.max(self.pause_wait).unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::testing::*;

    #[test]
    fn a_capture_waits_long_and_whatever_a_pause_becomes() {
        let waits = |config: Config| {
            let config = Config {
                filling: Filling::Nothing,
                ..config
            };
            (
                config.pause_wait() / MS,
                config.restart_wait() / MS,
                config.waits_for_pauses(),
            )
        };
        assert_eq!(
            ALL.map(waits),
            [(60, 0, false), (2000, 2000, false), (30_000, 30_000, true)]
        );
    }
}
