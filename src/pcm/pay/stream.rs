//! Cuts raw audio into packets.

use std::borrow::Cow;
use std::ops::Range;

use gst::ClockTime;
use gst::prelude::*;

use super::breaks::{Break, Breaks};
use super::drift::Slip;
use super::job::Job;
use super::log::CAT;
use crate::base::buffers::{copy_metas, has_metas};
use crate::base::pay::departure::Slot;
use crate::pcm::wire::error_codes::Concealer;

/// From this size on, sharing the input's memory costs less than copying it.
const LEAST_SHARED_SIZE: usize = 2560;

/// The input buffer in hand.
#[derive(Clone, Copy)]
struct InputBuffer<'a> {
    buffer: &'a gst::BufferRef,
    raw: &'a [u8],
    has_metas: bool,
}

impl InputBuffer<'_> {
    /// Where `part` lies in the buffer, if it is not a copy.
    fn range_of(&self, part: &[u8]) -> Option<Range<usize>> {
        let start = part.as_ptr().addr().checked_sub(self.raw.as_ptr().addr())?;
        (start + part.len() <= self.raw.len()).then_some(start..start + part.len())
    }
}

#[derive(Debug, Default)]
pub struct Stream {
    /// Raw audio that is not enough for a packet, or that waits for concealment.
    held: Vec<u8>,
    concealer: Option<Concealer>,
    /// How much of `held` the concealer is done with.
    concealed_size: usize,
    breaks: Breaks,
    /// Whether the next packet gets the marker bit.
    marker: bool,
    /// Whether the next packet continues the last. If not, it is flagged as a discontinuity.
    continuous: bool,
    /// With `buffer-list`, the packets of the input buffer in hand.
    listed: Vec<gst::Buffer>,
}

impl Stream {
    /// Forgets what is held and where the stream was.
    pub fn restart(&mut self) {
        self.breaks.restart();
        *self = Self {
            breaks: std::mem::take(&mut self.breaks),
            ..Self::default()
        };
    }

    pub fn gap_until(&mut self, end: ClockTime) {
        self.breaks.gap_until(end);
    }

    /// RFC 3551, section 4.1: the marker is for the first packet after a break.
    pub fn mark_break(&mut self) {
        (self.marker, self.continuous) = (true, false);
    }

    pub fn holds_audio(&self) -> bool {
        !self.held.is_empty()
    }

    pub fn push(&mut self, job: &Job, buffer: &gst::BufferRef, raw: &[u8]) {
        let source = Some(InputBuffer {
            buffer,
            raw,
            has_metas: has_metas(buffer),
        });
        let frame_size = job.input.frame_size();
        if let Some(Break { pts, is_flagged }) =
            self.breaks
                .follow(job, buffer, self.held.len() / frame_size)
        {
            if is_flagged {
                self.drain(job);
            } else {
                // Only the timestamps jumped and the bytes go on, so part of a frame is kept for
                // the rest of it.
                self.send_held(job, None, true);
            }
            self.breaks.resume_at(job, pts);
            self.mark_break();
        }

        let mut raw = self.breaks.within_segment(raw);
        // The number of bytes that complete a frame which the last buffer began.
        let lead = self.held.len().next_multiple_of(frame_size) - self.held.len();
        let frames = raw.len().saturating_sub(lead) / frame_size;
        if let Some((slip, count)) = self.breaks.slips(job, frames) {
            for index in 0..count {
                let end = frames / count * frame_size + if index == 0 { lead } else { 0 };
                let (stretch, rest) = raw.split_at(end);
                self.cut_and_slip(job, stretch, source, slip);
                raw = rest;
            }
        }
        self.cut(job, raw, source);
        self.push_list(job)
    }

    /// Cuts `raw` with its last frame left out or doubled.
    fn cut_and_slip(&mut self, job: &Job, raw: &[u8], source: Option<InputBuffer>, slip: Slip) {
        let (start, last_frame) = raw.split_at(raw.len() - job.input.frame_size());
        gst::debug!(
            CAT,
            obj = job.pay,
            "{slip:?} at {}, to follow the clock",
            self.breaks.time()
        );
        match slip {
            Slip::DropFrame => {
                job.counters.dropped_frames.add(1);
                self.cut(job, start, source)
            }
            Slip::RepeatFrame => {
                job.counters.repeated_frames.add(1);
                self.cut(job, raw, source);
                self.cut(job, last_frame, source)
            }
        }
    }

    /// Sends the packets that the held audio and `raw` fill, and holds the rest.
    fn cut(&mut self, job: &Job, mut raw: &[u8], source: Option<InputBuffer>) {
        let (input, plan) = (job.input, job.plan);

        if plan.settings.dv_error_codes {
            self.concealer.get_or_insert_with(|| {
                Concealer::new(input.encoding, input.format, input.channels)
            });
            self.held.extend_from_slice(raw);
            return self.send_held(job, source, false);
        }
        (self.concealer, self.concealed_size) = (None, 0);

        // Only what completes a packet is copied; the rest is packed from where it is.
        if !self.held.is_empty() {
            let full_size = self.held.len().next_multiple_of(job.packet_size());
            let (start, rest) = raw.split_at(raw.len().min(full_size - self.held.len()));
            self.held.extend_from_slice(start);
            self.send_held(job, source, false);
            raw = rest;
        }
        let sent = self.send(job, raw, source, false);
        self.held.extend_from_slice(&raw[sent..]);
    }

    /// Sends what is held as a last packet. Part of a frame cannot be sent.
    pub fn drain(&mut self, job: &Job) {
        self.send_held(job, None, true);
        if !self.held.is_empty() {
            let (size, time) = (self.held.len(), self.breaks.time());
            gst::debug!(
                CAT,
                obj = job.pay,
                "Dropped {size} bytes at {time}: not a whole frame"
            );
        }
        job.counters
            .dropped_bytes
            .add_and_warn(self.held.len(), job.outbox, || {
                "The input ended or jumped within a frame, and that part of a frame was dropped."
                    .into()
            });
        self.held.clear();
        self.concealer = None;
        self.push_list(job);
    }

    fn push_list(&mut self, job: &Job) {
        if !self.listed.is_empty() {
            let (list, control) = (self.listed.drain(..).collect(), job.control.clone());
            (job.outbox).then(move |pay| control.hold.push_list(pay, list));
        }
    }

    /// Sends the packets that the held audio fills. If it is the `last`, a short packet goes out
    /// too.
    fn send_held(&mut self, job: &Job, source: Option<InputBuffer>, last: bool) {
        let mut held = std::mem::take(&mut self.held);
        let mut ready = held.len();
        if let Some(concealer) = &mut self.concealer {
            let progress = concealer.conceal(&mut held[self.concealed_size..], last);
            job.counters
                .concealed_samples
                .add(progress.concealed_samples);
            ready = self.concealed_size + progress.frames * job.input.frame_size();
        }
        self.concealed_size = 0;
        let sent = self.send(job, &held[..ready], source, last);
        if self.concealer.is_some() {
            self.concealed_size = ready - sent;
        }
        held.drain(..sent);
        self.held = held;
    }

    /// Sends the packets that `raw` fills, and returns how many bytes they took.
    fn send(&mut self, job: &Job, raw: &[u8], source: Option<InputBuffer>, last: bool) -> usize {
        let plan = job.plan;
        let unit = if plan.has_packet_time && !last {
            job.packet_size()
        } else {
            job.input.frame_size()
        };
        let raw = &raw[..raw.len() - raw.len() % unit];

        // The packets of a list get their RTP times from their offsets, which works only if a
        // sample is a tick.
        let makes_list = plan.settings.buffer_list && job.sender.playback().has_one_tick_a_sample();
        for raw in raw.chunks(job.packet_size()) {
            if let Some(slot) = self.breaks.slot(job) {
                self.send_on_the_clock(job, raw, source, slot);
            } else if makes_list {
                let packet = self.packet(job, raw, source);
                self.listed.push(packet);
            } else {
                job.outbox.push(self.packet(job, raw, source));
            }
        }
        raw.len()
    }

    fn send_on_the_clock(
        &mut self,
        job: &Job,
        raw: &[u8],
        source: Option<InputBuffer>,
        slot: Slot,
    ) {
        // AES67 receivers take packets of one size only, so silence fills the last before a break.
        let mut raw = Cow::Borrowed(raw);
        let missing = job.packet_size() - raw.len();
        if missing > 0 {
            raw.to_mut().resize(job.packet_size(), 0);
            let frames = missing / job.input.frame_size();
            gst::debug!(
                CAT,
                obj = job.pay,
                "Filled a packet with {frames} frames of silence"
            );
            job.counters.padded_frames.add(frames);
        }
        let (packet, control) = (self.packet(job, &raw, source), job.control.clone());
        (job.outbox).then(move |pay| control.departure.send(pay, &control.hold, packet, &slot));
    }

    fn packet(&mut self, job: &Job, raw: &[u8], source: Option<InputBuffer>) -> gst::Buffer {
        let (input, codec) = (job.input, &job.plan.codec);
        let frames = raw.len() / input.frame_size();
        let marker = std::mem::take(&mut self.marker);
        let describe = |packet: &mut gst::BufferRef| {
            self.breaks.stamp(packet, frames);
            if !std::mem::replace(&mut self.continuous, true) {
                packet.set_flags(gst::BufferFlags::DISCONT);
            }
            if let Some(source) = source.filter(|source| source.has_metas) {
                copy_metas(source.buffer, packet, "audio");
            }
        };
        if raw.len() >= LEAST_SHARED_SIZE
            && codec.is_plain_copy()
            && let Some(source) = source
            && let Some(range) = source.range_of(raw)
        {
            return (job.sender).packet_sharing(source.buffer, range, marker, describe);
        }
        let size = input.encoding.payload_size(frames * input.channels);
        let pack = |payload: &mut [u8]| codec.pack(raw, payload);
        job.sender.packet(size, marker, pack, describe)
    }
}

/// The base class gives all packets of a list the first one's RTP timestamp. This probe corrects
/// the others from their offsets.
pub fn time_packets_of_lists(pad: &gst::Pad) {
    pad.add_probe(gst::PadProbeType::BUFFER_LIST, |_, info| {
        let Some(list) = info.buffer_list_mut().map(|list| list.make_mut()) else {
            return gst::PadProbeReturn::Ok;
        };
        let first_offset = list.get(0).map_or(0, |first| first.offset());
        for index in 1..list.len() {
            let Some(buffer) = list.get_mut(index) else {
                continue;
            };
            let ticks = buffer.offset().wrapping_sub(first_offset) as u32;
            if let Ok(mut packet) = gst_rtp::RTPBuffer::from_buffer_writable(buffer) {
                packet.set_timestamp(packet.timestamp().wrapping_add(ticks));
            }
        }
        gst::PadProbeReturn::Ok
    });
}
