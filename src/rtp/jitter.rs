//! The interarrival jitter of RFC 3550, section 6.4.1, in nanoseconds.

use super::config::Stream;
use super::packet::{PacketInfo, ticks_between};

#[derive(Debug, Default)]
pub struct Jitter {
    /// The SSRC, the timestamp and the arrival of the last packet.
    last: Option<(u32, u32, u64)>,
    /// Sixteen times the estimate, as in appendix A.8.
    scaled: u64,
}

impl Jitter {
    pub fn get(&self) -> u64 {
        self.scaled >> 4
    }

    /// Call in the order of arrival.
    #[inline(always)]
    pub fn update(&mut self, info: &PacketInfo, stream: &Stream) {
        let (header, Some(now)) = (&info.header, info.arrival.time()) else {
            return;
        };
        let last = self.last.replace((header.ssrc, header.timestamp, now));
        if let Some((ssrc, timestamp, time)) = last
            && ssrc == header.ssrc
        {
            let sent = stream.duration_of(ticks_between(timestamp, header.timestamp));
            let difference = now.wrapping_sub(time).cast_signed().abs_diff(sent);
            self.scaled = (self.scaled - self.get()).saturating_add(difference);
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::rtp::testing::*;

    #[test]
    fn jitter_follows_the_formula_of_the_rfc() {
        let mut sender = Sender::new();
        sender.talk(100).packets[2].time += 16 * MS;
        // J += (|D| - J) / 16, where |D| is 0, 16, 16 and 0 ms.
        assert_eq!(sender.receive(LIVE).jitter / 1000, 1816);
        assert_eq!(
            Sender::new()
                .talk(100)
                .silence(500)
                .talk(100)
                .restart()
                .talk(100)
                .receive(LIVE)
                .jitter,
            0
        );
    }
}
