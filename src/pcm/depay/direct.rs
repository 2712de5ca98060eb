//! With `media-clock=direct`, a sample's time is the pipeline clock's time that its RTP time names
//! (RFC 7273, section 5.2).

use gst::ClockTime;
use gst::prelude::*;

use super::source::Source;
use crate::base::depay::{Output, Packet, time_of};
use crate::base::ticks::{duration_covering, duration_of, ticks_in};
use crate::rtp::packet::{Arrival, Succession};

/// A packet that comes further than this from the time that it names is on another clock.
const FAR: ClockTime = ClockTime::from_seconds(2);
/// Unless it is only held up. Packets that stay that late for this long are not.
const LONGEST_BACKLOG: ClockTime = ClockTime::from_seconds(10);
/// A sample cannot come before its time. One that is this much earlier than any before it, or that
/// lies before the last, has a damaged timestamp, unless so many packets in a row agree.
const ODD: (ClockTime, u8) = (ClockTime::from_mseconds(20), 3);
/// TAI, which PTP counts, has been this many seconds ahead of UTC since 2017.
const LEAP_SECONDS: f64 = 37.0;

/// Whether the source is on the pipeline's clock. That is decided at its first packet.
#[derive(Debug, Default, Clone, Copy)]
enum Standing {
    #[default]
    Unknown,
    /// If packets are far too late, they have been since this running time.
    OnClock {
        late_since: Option<ClockTime>,
    },
    OffClock,
}

#[derive(Debug, Default)]
pub struct DirectClock {
    standing: Standing,
    /// The most ticks by which a packet has named a time after its arrival.
    earliest: i32,
    odd_packets: u8,
    has_warned: bool,
}

impl DirectClock {
    pub fn is_following(&self) -> bool {
        matches!(self.standing, Standing::OnClock { .. })
    }

    /// The time to give `packet`, or `None` if it is from before the pipeline started to play.
    pub fn arrival(
        &mut self,
        output: &Output,
        source: &Source,
        packet: &Packet,
    ) -> Option<Arrival> {
        if packet.succession == Succession::NewSource {
            (self.standing, self.earliest) = (Standing::Unknown, 0);
        }
        if matches!(self.standing, Standing::OffClock) {
            return Some(packet.arrival);
        }
        let running_time = match (packet.arrival, output.segment) {
            (Arrival::Presentation(time) | Arrival::Live(time), Some(segment)) => segment
                .to_running_time(ClockTime::from_nseconds(time))
                .zip(Some(segment)),
            _ => None,
        };
        let Some((now, segment)) = running_time else {
            self.give_up(output, "the packets do not come from a live source");
            return Some(packet.arrival);
        };

        // The base time is rounded to a sample, so that all streams round their samples alike.
        let rate = source.rate;
        let base = ticks_in(output.depay.base_time().unwrap_or_default(), rate);
        let ticks = ticks_in(now, rate);
        let offset = *source.direct_offset.as_ref().unwrap_or(&0);
        let clock = (base.wrapping_add(ticks) as u32).wrapping_add(offset);
        // RTP time wraps, so it names the nearest of many times.
        let lead = packet.header.timestamp.wrapping_sub(clock).cast_signed();
        let distance = duration_of(lead.unsigned_abs().into(), rate);

        let named = (ticks.checked_add_signed(lead.into())).and_then(|ticks| {
            segment
                .position_from_running_time_full(duration_covering(ticks, rate))?
                .positive()
        });
        if let Some(end) = output.timeline.end().filter(|_| self.is_following()) {
            let is_odd = i64::from(lead) - i64::from(self.earliest)
                > ticks_in(ODD.0, rate).cast_signed()
                || named
                    .is_none_or(|named| named.saturating_add(duration_of(1, rate)) < time_of(end));
            self.odd_packets = if is_odd {
                self.odd_packets.saturating_add(1)
            } else {
                0
            };
            if (1..ODD.1).contains(&self.odd_packets) {
                return Some(Arrival::Named(end.time()));
            }
        }
        self.earliest = self.earliest.max(lead);

        self.standing = match self.standing {
            _ if distance <= FAR => Standing::OnClock { late_since: None },
            Standing::OnClock { late_since }
                if lead < 0
                    && late_since
                        .is_none_or(|since| now.saturating_sub(since) < LONGEST_BACKLOG) =>
            {
                Standing::OnClock {
                    late_since: late_since.or(Some(now)),
                }
            }
            _ => {
                self.give_up(output, &difference(distance, lead > 0));
                return Some(packet.arrival);
            }
        };
        named.map(|time| Arrival::Named(time.nseconds()))
    }

    fn give_up(&mut self, output: &Output, cause: &str) {
        self.standing = Standing::OffClock;
        if !std::mem::replace(&mut self.has_warned, true) {
            output.outbox.warn(format!(
                "media-clock is direct, but {cause}. The audio is timed by its arrival instead, and \
                 will not line up with other streams."
            ));
        }
    }
}

fn difference(distance: ClockTime, is_ahead: bool) -> String {
    let seconds = distance.seconds_f64();
    let side = if is_ahead { "ahead of" } else { "behind" };
    let cure = if (seconds - LEAP_SECONDS).abs() < 1.0 {
        "37 s is the difference between UTC and TAI, so use clockselect with clock-id=tai or ptp at both ends"
    } else {
        "Run the pipeline on the sender's clock, as with clockselect, and put the SDP's a-mediaclk in the caps"
    };
    format!("the stream is {seconds:.1} s {side} the pipeline's clock. {cure}")
}
