//! How much audio goes in a packet, from the inherited properties and the receiver's SDP.

use gst::ClockTime;

use super::limits::Limits;
use crate::base::parameters::Parameters;
use crate::base::refusal::Refusal;
use crate::base::ticks::{duration_of, ticks_in};

/// The packet times that the properties and the receiver ask for, in frames.
#[derive(Debug, Clone, Copy, Default)]
pub struct PacketTime {
    /// The receiver's `ptime`.
    pub wanted: Option<usize>,
    /// Whether the user has set `max-ptime`. That asks for a packet time, whereas the receiver's
    /// `maxptime` may be only a limit.
    pub has_own_max: bool,
    pub min: Option<usize>,
    pub max: Option<usize>,
    pub multiple: Option<usize>,
}

impl PacketTime {
    /// Combines the properties in `limits` with the downstream caps of the `receiver`, and with the
    /// peer's SDP in `remote`, whose packet times are those that it wants to receive (RFC 3264,
    /// section 6.1). `frames_in` counts the frames in a duration.
    pub fn read(
        limits: &Limits,
        receiver: &Parameters,
        remote: Option<&Parameters>,
        frames_in: impl Fn(ClockTime) -> u64,
    ) -> Result<Self, Refusal> {
        let frames = |time: ClockTime| frames_in(time).clamp(1, u64::from(u32::MAX)) as usize;
        let frames_in_ms = |time: f64| {
            frames(ClockTime::from_nseconds(
                (time * 1e6).round().min(1e18) as u64
            ))
        };
        let milliseconds = |key: &str| Ok::<_, Refusal>(receiver.positive(key)?.map(frames_in_ms));
        // A packet time that makes no sense is no reason to reject a call.
        let in_sdp = |key: &str| remote?.positive(key).ok()?.map(frames_in_ms);
        // The base class copies `maxptime` from the caps to the `max-ptime` property, so a property
        // of the same value is not the user's.
        let (own_max, copied_max) = (limits.max_ptime.map(frames), milliseconds("maxptime")?);
        let receiver_max = [
            copied_max,
            milliseconds("a-maxptime")?,
            in_sdp("maxptime"),
            in_sdp("a-maxptime"),
        ]
        .into_iter()
        .flatten()
        .min();
        Ok(Self {
            wanted: (milliseconds("ptime")?.or(milliseconds("a-ptime")?))
                .or(in_sdp("ptime").or(in_sdp("a-ptime"))),
            has_own_max: own_max.is_some() && own_max != copied_max,
            min: limits.min_ptime.map(frames),
            max: own_max.into_iter().chain(receiver_max).min(),
            multiple: limits.ptime_multiple.map(frames),
        })
    }

    /// Whether anything but the receiver's maximum asks for a packet time.
    pub fn is_asked_for(&self) -> bool {
        self.has_own_max || self.wanted.or(self.min).or(self.multiple).is_some()
    }

    /// The frames in every packet, or `None` if nothing asks for a packet time. The receiver's
    /// maximum asks for one only if it lies within the `fitting` frames that the MTU allows.
    pub fn frames(&self, fitting: usize) -> Option<usize> {
        let reachable_max = self.max.filter(|max| *max <= fitting);
        let wanted = self
            .wanted
            .or(reachable_max)
            .or(self.min)
            .or(self.multiple)
            .or(self.max.filter(|_| self.has_own_max))?;
        let (min, max) = (self.min.unwrap_or(1), self.max.unwrap_or(usize::MAX));
        let frames = self.round_to_multiple(wanted.max(min).min(max));
        let next = frames.saturating_add(self.multiple.unwrap_or(0));
        Some(if frames < min && next <= max {
            next
        } else {
            frames
        })
    }

    /// Rounds down, unless that leaves nothing.
    pub fn round_to_multiple(&self, frames: usize) -> usize {
        match self.multiple {
            Some(multiple) if frames >= multiple => frames - frames % multiple,
            _ => frames,
        }
    }
}

/// The value of `a=ptime`: milliseconds with three decimals, or as many as it takes for a
/// receiver to work out `frames` from it.
pub fn sdp_text(frames: usize, rate: u32) -> String {
    let exact = duration_of(frames as u64, rate).nseconds();
    let nanoseconds = [1000, 100, 10]
        .into_iter()
        .map(|unit| (exact + unit / 2) / unit * unit)
        .find(|time| ticks_in(ClockTime::from_nseconds(*time), rate) == frames as u64)
        .unwrap_or(exact);
    (nanoseconds as f64 / 1e6).to_string()
}
