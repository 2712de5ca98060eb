//! The streaming state that is the same for every format. It notices when the element must
//! negotiate again, and builds packets with room for their CSRCs.

use std::ops::Range;

use gst::ClockTime;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use super::control::Control;
use super::header_extensions;
use super::limits::{Limits, RTP_HEADER_SIZE};
use super::playback::Playback;
use crate::base::buffers::new_buffer;
use crate::base::once::Once;

const CSRC_SIZE: usize = 4;
const MAX_CSRCS: usize = 15;

#[derive(Debug, Default)]
pub struct Sender {
    /// The limits that were last negotiated with.
    limits: Limits,
    /// The contributing sources of the input buffer in hand.
    csrcs: Vec<u32>,
    /// The header extensions that the base class writes.
    extensions: Vec<gst_rtp::RTPHeaderExtension>,
    /// A negotiation may change the extensions, and through `maxptime` the limits too.
    has_negotiated: bool,
    playback: Playback,
    has_byte_segment: bool,
    pub(super) unit_warning: Once,
}

impl Sender {
    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    pub fn playback(&self) -> &Playback {
        &self.playback
    }

    /// Where a stream without timestamps starts.
    pub fn segment_start(&self) -> ClockTime {
        self.playback.start()
    }

    /// Whether the input is counted in bytes, as that of a file source is.
    pub fn has_byte_segment(&self) -> bool {
        self.has_byte_segment
    }

    /// Reads the limits anew, for a negotiation.
    pub(super) fn renew_limits(&mut self, pay: &RTPBasePayload) {
        self.limits = Limits::of(pay, self.limits.overhead);
        self.has_negotiated = true;
    }

    /// Gets ready to make packets from `input`. Returns whether what was negotiated still holds.
    pub(super) fn prepare(
        &mut self,
        pay: &RTPBasePayload,
        control: &Control,
        input: &gst::Buffer,
    ) -> bool {
        let has_negotiated = std::mem::take(&mut self.has_negotiated);
        if has_negotiated {
            self.extensions = control.extensions.list();
        }
        self.csrcs.clear();
        if pay.is_source_info_enabled()
            && let Some(sources) = input.meta::<gst_rtp::RTPSourceMeta>()
        {
            let all = sources.csrc().iter().copied().chain(sources.ssrc());
            self.csrcs.extend(all.take(MAX_CSRCS));
        }

        let overhead = self.header_size() + header_extensions::max_size(&self.extensions, input);
        let is_unchanged = if control.take_limits_set() || has_negotiated {
            Limits::of(pay, overhead) == self.limits
        } else {
            overhead == self.limits.overhead
        };
        self.limits.overhead = overhead;
        is_unchanged && !control.must_renegotiate()
    }

    /// Takes a segment event, and returns the one to forward.
    pub(super) fn follow_segment(
        &mut self,
        pay: &RTPBasePayload,
        event: &gst::event::Segment,
        is_live: bool,
    ) -> gst::Event {
        self.has_byte_segment = event.segment().format() == gst::Format::Bytes;
        // The base class can only work in time.
        let mut segment =
            (event.segment().downcast_ref::<ClockTime>().cloned()).unwrap_or_default();
        if is_live && segment.rate() == 1.0 {
            // A file that starts late also ends late, and a sink would cut its end off.
            segment.set_stop(ClockTime::NONE);
        }
        let is_unchanged = segment.upcast_ref() == event.segment();
        let forwarded = if is_unchanged {
            event.to_owned().into()
        } else {
            gst::event::Segment::builder(&segment)
                .seqnum(event.seqnum())
                .build()
        };
        self.playback = Playback::new(pay, segment);
        forwarded
    }

    /// A packet in one block of memory. The base class fills in the rest of the RTP header.
    pub fn packet(
        &self,
        payload_size: usize,
        marker: bool,
        fill: impl FnOnce(&mut [u8]),
        describe: impl FnOnce(&mut gst::BufferRef),
    ) -> gst::Buffer {
        const VERSION_2: u8 = 0x80;
        let header_size = self.header_size();
        let fill = |bytes: &mut [u8]| {
            bytes[0] = VERSION_2 | self.csrcs.len() as u8;
            bytes[1] = u8::from(marker) << 7;
            let (slots, _) = bytes[RTP_HEADER_SIZE..].as_chunks_mut::<CSRC_SIZE>();
            for (csrc, slot) in self.csrcs.iter().zip(slots) {
                *slot = csrc.to_be_bytes();
            }
            fill(&mut bytes[header_size..]);
        };
        new_buffer(header_size + payload_size, fill, |packet| {
            if marker {
                packet.set_flags(gst::BufferFlags::MARKER);
            }
            describe(packet);
            if self.playback.is_mirrored() {
                let duration = packet.duration().unwrap_or_default();
                packet.set_pts(packet.pts().map(|pts| self.playback.mirror(pts, duration)));
            }
        })
    }

    /// A packet whose payload is `range` of `input`, without a copy.
    pub fn packet_sharing(
        &self,
        input: &gst::BufferRef,
        range: Range<usize>,
        marker: bool,
        describe: impl FnOnce(&mut gst::BufferRef),
    ) -> gst::Buffer {
        let describe = |packet: &mut gst::BufferRef| {
            (input.copy_into(packet, gst::BufferCopyFlags::MEMORY, range))
                .expect("the range lies within the input, which has been mapped");
            describe(packet);
        };
        self.packet(0, marker, |_| {}, describe)
    }

    fn header_size(&self) -> usize {
        RTP_HEADER_SIZE + CSRC_SIZE * self.csrcs.len()
    }
}
