//! What a format is told of each packet, and of each gap that upstream reports.

use gst::ClockTime;

use crate::base::gaps::read_gap;
use crate::rtp::packet::{Arrival, RtpHeader, Succession};
use crate::rtp::timeline::Media;

/// A packet of the stream's own payload type.
pub struct Packet<'a> {
    pub buffer: &'a gst::BufferRef,
    pub header: RtpHeader,
    pub payload: &'a [u8],
    pub(super) payload_offset: usize,
    pub succession: Succession,
    pub arrival: Arrival,
    /// The source's timestamps have shown that its packets are as long as the caps make them.
    pub fits_caps: bool,
}

impl Packet<'_> {
    /// A buffer of the first `size` bytes of the payload, in the packet's own memory.
    pub fn share_payload(&self, size: usize) -> Option<gst::Buffer> {
        let range = self.payload_offset..self.payload_offset + size;
        self.buffer
            .copy_region(gst::BufferCopyFlags::MEMORY, range)
            .ok()
    }

    /// What the timeline needs to place `length` ticks of audio.
    pub fn media(&self, length: u32, shows_gap: bool) -> Media {
        Media {
            length,
            arrival: self.arrival,
            shows_gap,
        }
    }
}

/// Why upstream has no packet for a stretch of time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    /// A gap event for time in which nothing was sent.
    Silence,
    /// A gap event for data that is missing.
    Loss,
    /// A jitter buffer has given up on a packet. Its times are a guess from the packets around it.
    LostPacket,
}

/// Time for which upstream has no packet.
#[derive(Debug, Clone, Copy)]
pub struct ReportedGap {
    pub start: ClockTime,
    pub end: ClockTime,
    pub cause: Cause,
}

impl ReportedGap {
    pub fn of_gap(gap: &gst::event::Gap) -> Self {
        let (start, end, is_loss) = read_gap(gap);
        Self {
            start,
            end,
            cause: if is_loss { Cause::Loss } else { Cause::Silence },
        }
    }

    /// Reads a jitter buffer's `GstRTPPacketLost`, unless the packet may have held no media.
    pub fn of_lost_packet(event: &gst::EventRef) -> Option<Self> {
        let fields = event.structure()?;
        let time = |name: &str| fields.get::<Option<ClockTime>>(name).ok()?;
        let start = time("timestamp")?;
        (fields.get("might-have-been-fec") != Ok(true)).then_some(Self {
            start,
            end: start.saturating_add(time("duration").unwrap_or_default()),
            cause: Cause::LostPacket,
        })
    }
}
