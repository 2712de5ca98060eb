//! Cuts raw audio into packets and keeps their time.

use gst::ClockTime;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use super::Counters;
use super::negotiation::{Input, Plan};
use crate::base::buffers::{copy_metas, has_metas};
use crate::base::pay::format::Flow;
use crate::base::pay::sample_clock::SampleClock;
use crate::base::pay::sender::Sender;
use crate::base::ticks::{duration_of, ticks_in};
use crate::pcm::wire::error_codes::Concealer;

/// The negotiated state that a packet is made with.
pub struct Output<'a> {
    pub pay: &'a RTPBasePayload,
    pub sender: &'a Sender,
    pub input: &'a Input,
    pub plan: &'a Plan,
    pub counters: &'a Counters,
}

#[derive(Debug, Default)]
pub struct Stream {
    /// Raw audio that is not enough for a packet, or that waits for concealment.
    held: Vec<u8>,
    concealer: Option<Concealer>,
    /// How much of `held` the concealer is done with.
    concealed_size: usize,
    clock: SampleClock,
    /// The bytes still to come that lie before the segment.
    early_size: usize,
    /// Since when input timestamps have been beyond the alignment threshold.
    astray_since: Option<ClockTime>,
    /// A gap event came, and ends at this time.
    gap_end: Option<ClockTime>,
    marker: bool,
    continuous: bool,
    /// With `buffer-list`, the packets of the input buffer in hand.
    listed: Vec<gst::Buffer>,
}

impl Stream {
    /// Forgets what is held and where the stream was.
    pub fn restart(&mut self) {
        self.clock.stop();
        *self = Self {
            clock: std::mem::take(&mut self.clock),
            ..Self::default()
        };
    }

    pub fn gap_until(&mut self, end: ClockTime) {
        self.gap_end = Some(end);
    }

    pub fn push(&mut self, output: &Output, buffer: &gst::BufferRef, raw: &[u8]) -> Flow {
        self.follow_time(output, buffer)?;
        let (early, raw) = raw.split_at(raw.len().min(self.early_size));
        self.early_size -= early.len();
        self.cut(output, raw, Some(buffer).filter(|buffer| has_metas(buffer)))?;
        self.push_list(output)
    }

    fn cut(&mut self, output: &Output, mut raw: &[u8], metas: Option<&gst::BufferRef>) -> Flow {
        let (input, plan) = (output.input, output.plan);

        if plan.settings.dv_error_codes {
            self.concealer.get_or_insert_with(|| {
                Concealer::new(input.encoding, input.format, input.channels)
            });
            self.held.extend_from_slice(raw);
            return self.send_held(output, metas, false);
        }
        (self.concealer, self.concealed_size) = (None, 0);

        // Only what completes a packet is copied; the rest is packed from where it is.
        if !self.held.is_empty() {
            let full_size = self
                .held
                .len()
                .next_multiple_of(plan.packet_frames * input.frame_size());
            let (start, rest) = raw.split_at(raw.len().min(full_size - self.held.len()));
            self.held.extend_from_slice(start);
            self.send_held(output, metas, false)?;
            raw = rest;
        }
        let sent = self.send(output, raw, metas, false)?;
        self.held.extend_from_slice(&raw[sent..]);
        Ok(())
    }

    /// Sends what is held as a short packet. Part of a frame cannot be sent.
    pub fn drain(&mut self, output: &Output) -> Flow {
        let result = self.send_held(output, None, true);
        output
            .counters
            .dropped_bytes
            .add_and_warn(self.held.len(), output.pay, || {
                "The input ended or jumped within a frame, and that part of a frame was dropped."
                    .into()
            });
        self.held.clear();
        self.concealer = None;
        result.and(self.push_list(output))
    }

    fn push_list(&mut self, output: &Output) -> Flow {
        if !self.listed.is_empty() {
            output.pay.push_list(self.listed.drain(..).collect())?;
        }
        Ok(())
    }

    fn follow_time(&mut self, output: &Output, buffer: &gst::BufferRef) -> Flow {
        self.clock.set_rate(output.input.rate);
        let gap_end = self.gap_end.take();
        let pts = buffer.pts().or(gap_end);
        if !self.clock.is_started() || self.early_size > 0 && pts.is_some() {
            // Audio before the segment has no running time, and so no RTP time.
            let start = output.sender.segment_start();
            let early_frames = ticks_in(
                start.saturating_sub(pts.unwrap_or(start)),
                output.input.rate,
            );
            self.early_size = (early_frames as usize).saturating_mul(output.input.frame_size());
            self.clock
                .move_to(output.sender.playback(), pts.unwrap_or(start).max(start));
            return Ok(());
        }

        if gap_end.is_some()
            || buffer
                .flags()
                .intersects(gst::BufferFlags::DISCONT | gst::BufferFlags::RESYNC)
        {
            self.drain(output)?;
        } else if pts.is_some_and(|pts| self.has_strayed(output, pts)) {
            // The bytes go on without a break, so part of a frame stays.
            self.send_held(output, None, true)?;
        } else {
            return Ok(());
        }
        if let Some(pts) = pts {
            self.clock.move_to(output.sender.playback(), pts);
        }
        // RFC 3551, section 4.1: the marker is for the first packet after a break.
        (self.marker, self.continuous, self.astray_since) = (true, false, None);
        Ok(())
    }

    /// Tells a gap from jitter, with the meaning that audio sinks give the two properties.
    fn has_strayed(&mut self, output: &Output, pts: ClockTime) -> bool {
        let settings = &output.plan.settings;
        let held_frames = self.held.len() / output.input.frame_size();
        let expected = self.clock.time_after(held_frames as u64);
        let threshold = settings
            .alignment_threshold
            .max(duration_of(1, output.input.rate));
        if pts.absdiff(expected) < threshold {
            self.astray_since = None;
            return false;
        }
        pts.absdiff(*self.astray_since.get_or_insert(expected)) >= settings.discont_wait
    }

    fn send_held(&mut self, output: &Output, metas: Option<&gst::BufferRef>, last: bool) -> Flow {
        let mut held = std::mem::take(&mut self.held);
        let mut ready = held.len();
        if let Some(concealer) = &mut self.concealer {
            let progress = concealer.conceal(&mut held[self.concealed_size..], last);
            output
                .counters
                .concealed_samples
                .add(progress.concealed_samples);
            ready = self.concealed_size + progress.frames * output.input.frame_size();
        }
        self.concealed_size = 0;
        let sent = self.send(output, &held[..ready], metas, last)?;
        if self.concealer.is_some() {
            self.concealed_size = ready - sent;
        }
        held.drain(..sent);
        self.held = held;
        Ok(())
    }

    /// Sends the packets that `raw` fills, and returns how many bytes they took.
    fn send(
        &mut self,
        output: &Output,
        raw: &[u8],
        metas: Option<&gst::BufferRef>,
        last: bool,
    ) -> Result<usize, gst::FlowError> {
        let (plan, frame_size) = (output.plan, output.input.frame_size());
        let packet_size = plan.packet_frames * frame_size;
        let unit = if plan.has_packet_time && !last {
            packet_size
        } else {
            frame_size
        };
        let raw = &raw[..raw.len() - raw.len() % unit];

        for raw in raw.chunks(packet_size) {
            let packet = self.packet(output, raw, metas);
            // Only a count of samples can time the packets of a list.
            if plan.settings.buffer_list && output.sender.playback().has_one_tick_a_sample() {
                self.listed.push(packet);
            } else {
                output.pay.push(packet)?;
            }
        }
        Ok(raw.len())
    }

    fn packet(
        &mut self,
        output: &Output,
        raw: &[u8],
        metas: Option<&gst::BufferRef>,
    ) -> gst::Buffer {
        let input = output.input;
        let frames = raw.len() / input.frame_size();
        let size = input.encoding.payload_size(frames * input.channels);
        let marker = std::mem::take(&mut self.marker);
        let pack = |payload: &mut [u8]| output.plan.codec.pack(raw, payload);
        output.sender.packet(size, marker, pack, |packet| {
            self.clock.stamp(packet, frames as u64);
            if !std::mem::replace(&mut self.continuous, true) {
                packet.set_flags(gst::BufferFlags::DISCONT);
            }
            if let Some(input) = metas {
                copy_metas(input, packet, "audio");
            }
        })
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
