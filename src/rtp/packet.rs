//! What the receiver is told of a packet, and what it finds out about it.

/// The fixed header of an RTP packet (RFC 3550, section 5.1).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct RtpHeader {
    pub has_padding: bool,
    pub has_extension: bool,
    pub is_marked: bool,
    pub payload_type: u8,
    pub seqnum: u16,
    pub timestamp: u32,
    pub ssrc: u32,
}

impl RtpHeader {
    pub const SIZE: usize = 12;

    #[inline]
    pub fn parse(bytes: &[u8; Self::SIZE]) -> Self {
        let word = |at: usize| u32::from_be_bytes([0, 1, 2, 3].map(|index| bytes[at + index]));
        Self {
            has_padding: bytes[0] & 0x20 != 0,
            has_extension: bytes[0] & 0x10 != 0,
            is_marked: bytes[1] & 0x80 != 0,
            payload_type: bytes[1] & 0x7f,
            seqnum: u16::from_be_bytes([bytes[2], bytes[3]]),
            timestamp: word(4),
            ssrc: word(8),
        }
    }

    /// The header and the payload of `packet`, if it is valid RTP (RFC 3550, appendix A.1).
    #[inline]
    pub fn split(packet: &[u8]) -> Option<(Self, &[u8])> {
        let (fixed, rest) = packet.split_first_chunk()?;
        if fixed[0] >> 6 != 2 || (200..=204).contains(&fixed[1]) {
            return None;
        }
        let header = Self::parse(fixed);
        let mut rest = rest.get(4 * usize::from(fixed[0] & 0xf)..)?;
        if header.has_extension {
            let ([_, _, high, low], extension) = rest.split_first_chunk()?;
            rest = extension.get(4 * usize::from(u16::from_be_bytes([*high, *low]))..)?;
        }
        let padding = if header.has_padding {
            *packet.last()?
        } else {
            0
        };
        Some((header, &rest[..rest.len().checked_sub(padding.into())?]))
    }

    /// Whether these bytes, with a payload of `size`, also read as RTCP: its packet types are 192
    /// to 223 (RFC 5761, section 4), and its length in words stands in the sequence number's place.
    pub fn may_be_rtcp(&self, size: usize) -> bool {
        self.is_marked
            && (64..96).contains(&self.payload_type)
            && 4 * (usize::from(self.seqnum) + 1) <= Self::SIZE + size
    }
}

/// The ticks from one RTP timestamp to another, by the shorter way round.
pub fn ticks_between(from: u32, to: u32) -> i64 {
    to.wrapping_sub(from).cast_signed().into()
}

/// The time on a packet's buffer, by what it means.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Arrival {
    /// When to play a packet that comes from a file or is pushed in advance. The output follows
    /// these times, but does not let audio overlap.
    Presentation(u64),
    /// The same from a live source whose packets come as they are due. Audio that overlaps is not
    /// put off, since a sink would wait for it, and all that follows would be as much later for good.
    Live(u64),
    /// When a capture saw the packet. The output follows RTP time, which has no jitter.
    Capture(u64),
    /// The time that the packet's RTP timestamp names on the pipeline's clock (RFC 7273).
    Named(u64),
    /// The packet was stored without a time.
    #[default]
    Unknown,
}

impl Arrival {
    pub fn time(self) -> Option<u64> {
        match self {
            Self::Presentation(time)
            | Self::Live(time)
            | Self::Capture(time)
            | Self::Named(time) => Some(time),
            Self::Unknown => None,
        }
    }
}

/// What the payload format makes of a payload.
#[derive(Debug, Clone, Copy, Default)]
pub struct PayloadInfo {
    pub size: usize,
    /// The ticks of media in it, or `None` if it has no media. A picture has the length 0.
    pub length: Option<u32>,
    pub is_well_formed: bool,
    pub first_octet: u8,
}

/// All that is known of a packet when it arrives.
#[derive(Debug, Clone, Copy, Default)]
pub struct PacketInfo {
    pub header: RtpHeader,
    pub payload: PayloadInfo,
    pub arrival: Arrival,
    /// When it arrived. The receiver fills this in if the arrival is unknown.
    pub time: u64,
    /// By how much the clock was behind `time` when the packet came. A jitter buffer gives a
    /// backlog times that keep the stream's pace, so only this shows the burst.
    pub early: u64,
    /// By how much its time has moved only to catch up with packets that had long been coming late.
    pub caught_up: u64,
    /// The packet was read as soon as our own last push returned, so it may have arrived earlier.
    pub is_blocked: bool,
    /// Upstream has moved its times on purpose, so `time` cannot be compared with earlier ones.
    pub is_moved: bool,
}

/// How a packet's SSRC and sequence number relate to those of the packet before it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Succession {
    /// The first packet of the stream, or of another SSRC.
    NewSource,
    /// The sender has started its sequence numbers again.
    Renumbered,
    #[default]
    Next,
    /// This many packets are missing. Their payload type is unknown.
    AfterLoss(u32),
}

impl Succession {
    pub fn missing(self) -> u32 {
        match self {
            Self::AfterLoss(packets) => packets,
            _ => 0,
        }
    }

    /// What holds across two steps, if the packet between them is skipped.
    #[inline(always)]
    pub fn then(self, later: Self) -> Self {
        match (self, later) {
            (Self::Next, _) => later,
            (Self::NewSource, _) | (_, Self::NewSource) => Self::NewSource,
            (Self::Renumbered, _) | (_, Self::Renumbered) => Self::Renumbered,
            _ => Self::AfterLoss(self.missing().saturating_add(later.missing())),
        }
    }
}

/// Why a packet's media does not simply continue that of the packet before it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Discont {
    #[default]
    None,
    /// RTP time shows a loss or a silence.
    Gap,
    /// Arrival shows that the sender paused, and stopped its RTP clock meanwhile.
    Pause,
    /// RTP time moved by this many nanoseconds in which no such time passed.
    Jump(i64),
    /// The SSRC or the clock rate has changed, so the two RTP times have nothing to do with each other.
    Restart,
    /// The packet continues nothing, and starts at its arrival.
    Start,
}

/// The time that is missing before a packet.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Timing {
    pub discont: Discont,
    /// The ticks that RTP time shows.
    pub gap: u64,
    /// How many nanoseconds of them arrival does not confirm.
    pub unconfirmed: u64,
    /// The nanoseconds that only arrival shows.
    pub pause: u64,
    /// How many packets of media were lost in it.
    pub lost_packets: u32,
    /// The packet was held up, so its arrival says nothing of when to play it.
    pub is_delayed: bool,
}

/// Why a packet does not reach the payload format.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DropReason {
    Rtcp,
    OtherSource,
    /// Later packets have gone on without it.
    Late,
    Duplicate,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_payload_lies_after_csrcs_and_the_extension_and_before_the_padding() {
        // RFC 3550, sections 5.1 and 5.3.1.
        let packet = [
            &[0xb1, 0xe0, 1, 2, 0, 0, 0, 3, 0, 0, 0, 4][..],
            &[9; 4],
            &[0xbe, 0xde, 0, 1, 9, 9, 9, 9],
            &[7, 8],
            &[0, 2],
        ]
        .concat();
        let (header, payload) = RtpHeader::split(&packet).unwrap();
        let expected = RtpHeader {
            has_padding: true,
            has_extension: true,
            is_marked: true,
            payload_type: 96,
            seqnum: 258,
            timestamp: 3,
            ssrc: 4,
        };
        assert_eq!((header, payload), (expected, &[7, 8][..]));
        for length in 0..packet.len() - 1 {
            assert_eq!(RtpHeader::split(&packet[..length]), None, "{length}");
        }
    }

    #[test]
    fn other_versions_and_rtcp_reports_are_no_rtp() {
        for start in [[0x40, 96], [0xc0, 96], [0x80, 200], [0x80, 204]] {
            assert_eq!(RtpHeader::split(&[&start[..], &[0; 20]].concat()), None);
        }
    }

    #[test]
    fn a_packet_may_be_rtcp_only_if_it_is_as_long_as_it_says() {
        let header = |seqnum| RtpHeader {
            is_marked: true,
            payload_type: 65,
            seqnum,
            ..RtpHeader::default()
        };
        assert_eq!(
            [3, 4].map(|words| header(words).may_be_rtcp(4)),
            [true, false]
        );
    }
}
