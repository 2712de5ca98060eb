//! What our payloaders need and `RTPBasePayload` leaves to them: knowing when to
//! negotiate again, and making packets that respect the MTU.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use gst::ClockTime;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use super::header_extensions::HeaderExtensions;
use super::limits::Limits;
use super::peer::Agreement;
use super::playback::Playback;
use crate::base::buffers::new_buffer;
use crate::base::refusal::Refusal;
use crate::base::sync::lock;

const RTP_HEADER_SIZE: usize = 12;
const CSRC_SIZE: usize = 4;
const MAX_CSRCS: usize = 15;

/// The part of a payloader that any thread may touch.
#[derive(Debug, Default)]
pub struct Control {
    renegotiate: AtomicBool,
    latency: AtomicU64,
    added_extensions: Mutex<Vec<gst_rtp::RTPHeaderExtension>>,
}

impl Control {
    /// Call when the element is constructed.
    pub(super) fn attach(self: &Arc<Self>, pay: &RTPBasePayload) {
        // Caps that the receiver cannot take must reach `set_caps`, which can say why.
        pay.sink_pad()
            .set_pad_flags(gst::PadFlags::ACCEPT_TEMPLATE | gst::PadFlags::ACCEPT_INTERSECT);

        let control = self.clone();
        pay.connect("add-extension", false, move |arguments| {
            lock(&control.added_extensions).extend(arguments[1].get().ok());
            control.renegotiate();
            None
        });
        let control = self.clone();
        pay.connect("clear-extensions", false, move |_| {
            lock(&control.added_extensions).clear();
            control.renegotiate();
            None
        });

        let control = self.clone();
        // SAFETY: the base class has no method for queries on its source pad. The element is
        // still being constructed, so no other thread is using the pad.
        unsafe {
            pay.src_pad().set_query_function(move |pad, parent, query| {
                control.src_query(pad, parent, query)
            });
        }
    }

    pub fn renegotiate(&self) {
        self.renegotiate.store(true, Ordering::Relaxed);
    }

    pub fn must_renegotiate(&self) -> bool {
        self.renegotiate.load(Ordering::Relaxed)
    }

    /// States for how long the payloader may hold media back.
    pub fn set_latency(&self, pay: &RTPBasePayload, latency: ClockTime) {
        if self.latency.swap(latency.nseconds(), Ordering::Relaxed) != latency.nseconds() {
            let _ = pay.post_message(gst::message::Latency::builder().src(pay).build());
        }
    }

    fn src_query(
        &self,
        pad: &gst::Pad,
        parent: Option<&gst::Object>,
        query: &mut gst::QueryRef,
    ) -> bool {
        let answered = gst::Pad::query_default(pad, parent, query);
        if answered && let gst::QueryViewMut::Latency(query) = query.view_mut() {
            let held = ClockTime::from_nseconds(self.latency.load(Ordering::Relaxed));
            let (live, min, max) = query.result();
            query.set(
                live,
                min.saturating_add(held),
                max.map(|max| max.saturating_add(held)),
            );
        }
        answered
    }
}

/// A payloader's streaming state that is the same for every format.
#[derive(Debug, Default)]
pub struct Sender {
    /// The limits that were last negotiated with.
    limits: Limits,
    csrcs: Vec<u32>,
    extensions: HeaderExtensions,
    playback: Playback,
    has_byte_segment: bool,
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

    /// Sets the output caps to what `agree` settles on.
    pub(super) fn negotiate(
        &mut self,
        pay: &RTPBasePayload,
        control: &Control,
        agree: impl FnOnce(&Limits) -> Result<Agreement, Refusal>,
    ) -> Result<(), Refusal> {
        control.renegotiate.store(false, Ordering::Relaxed);
        self.limits = Limits::of(pay, self.limits.overhead.max(RTP_HEADER_SIZE));
        agree(&self.limits)
            .and_then(|agreement| agreement.announce(pay))
            .inspect_err(|_| control.renegotiate())?;
        if let Some(caps) = pay.src_pad().current_caps() {
            self.extensions = HeaderExtensions::in_caps(&caps, &lock(&control.added_extensions));
        }
        Ok(())
    }

    /// Gets ready to make packets from `input`, negotiating again if anything has changed.
    /// Returns whether it did.
    pub(super) fn prepare(
        &mut self,
        pay: &RTPBasePayload,
        control: &Control,
        input: &gst::Buffer,
        mut agree: impl FnMut(&Limits) -> Result<Agreement, Refusal>,
    ) -> Result<bool, gst::FlowError> {
        self.csrcs.clear();
        if pay.is_source_info_enabled()
            && let Some(sources) = input.meta::<gst_rtp::RTPSourceMeta>()
        {
            let all = sources.csrc().iter().copied().chain(sources.ssrc());
            self.csrcs.extend(all.take(MAX_CSRCS));
        }

        // Negotiating can itself change the limits, through `maxptime` and new extensions.
        for round in 0..2 {
            let overhead = self.header_size() + self.extensions.max_size(input);
            if !control.must_renegotiate() && Limits::of(pay, overhead) == self.limits {
                return Ok(round > 0);
            }
            self.limits.overhead = overhead;
            self.negotiate(pay, control, &mut agree)
                .map_err(|refusal| refusal.post(pay))?;
        }
        Ok(true)
    }

    /// Call for each downstream event, and forward what it returns: the base class can only
    /// work in time, and a file source counts in bytes.
    pub(super) fn follow(
        &mut self,
        pay: &RTPBasePayload,
        control: &Control,
        event: gst::Event,
    ) -> gst::Event {
        let gst::EventView::Segment(segment) = event.view() else {
            return event;
        };
        // A reconfigure event that arrives during a flush marks the pad without reaching us.
        if pay.src_pad().check_reconfigure() {
            control.renegotiate();
        }
        self.has_byte_segment = segment.segment().format() == gst::Format::Bytes;
        if let Some(segment) = segment.segment().downcast_ref::<ClockTime>() {
            self.playback = Playback::new(pay, segment.clone());
            return event;
        }
        let segment = gst::FormattedSegment::<ClockTime>::new();
        self.playback = Playback::new(pay, segment.clone());
        gst::event::Segment::builder(&segment)
            .seqnum(event.seqnum())
            .build()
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

    fn header_size(&self) -> usize {
        RTP_HEADER_SIZE + CSRC_SIZE * self.csrcs.len()
    }
}
