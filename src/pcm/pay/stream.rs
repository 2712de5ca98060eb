//! Cuts raw audio into packets and sends them.

use std::borrow::Cow;
use std::ops::Range;

use gst::ClockTime;
use gst_rtp::prelude::*;

use super::drift::Slip;
use super::output::Output;
use super::timing::{Break, Timing};
use crate::base::buffers::{copy_metas, has_metas};
use crate::base::pay::format::Flow;
use crate::pcm::wire::error_codes::Concealer;

/// From this size on, sharing the input's memory costs less than copying it.
const LEAST_SHARED_SIZE: usize = 2560;

/// The input buffer in hand.
#[derive(Clone, Copy)]
struct Source<'a> {
    buffer: &'a gst::BufferRef,
    raw: &'a [u8],
    has_metas: bool,
}

impl Source<'_> {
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
    timing: Timing,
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
        self.timing.restart();
        *self = Self {
            timing: std::mem::take(&mut self.timing),
            ..Self::default()
        };
    }

    pub fn gap_until(&mut self, end: ClockTime) {
        self.timing.gap_until(end);
    }

    pub fn holds_audio(&self) -> bool {
        !self.held.is_empty()
    }

    pub fn push(&mut self, output: &Output, buffer: &gst::BufferRef, raw: &[u8]) -> Flow {
        let source = Some(Source {
            buffer,
            raw,
            has_metas: has_metas(buffer),
        });
        let frame_size = output.input.frame_size();
        if let Some(Break { pts, is_flagged }) =
            self.timing
                .follow(output, buffer, self.held.len() / frame_size)?
        {
            if is_flagged {
                self.drain(output)?;
            } else {
                // Only the timestamps jumped and the bytes go on, so part of a frame is kept for
                // the rest of it.
                self.send_held(output, None, true)?;
            }
            self.timing.resume_at(output, pts);
            // RFC 3551, section 4.1: the marker is for the first packet after a break.
            (self.marker, self.continuous) = (true, false);
        }

        let mut raw = self.timing.within_segment(raw);
        // The number of bytes that complete a frame which the last buffer began.
        let lead = self.held.len().next_multiple_of(frame_size) - self.held.len();
        let frames = raw.len().saturating_sub(lead) / frame_size;
        if let Some((slip, count)) = self.timing.slips(output, frames) {
            for index in 0..count {
                let end = frames / count * frame_size + if index == 0 { lead } else { 0 };
                let (stretch, rest) = raw.split_at(end);
                self.cut_and_slip(output, stretch, source, slip)?;
                raw = rest;
            }
        }
        self.cut(output, raw, source)?;
        self.push_list(output)
    }

    /// Cuts `raw` with its last frame left out or doubled.
    fn cut_and_slip(
        &mut self,
        output: &Output,
        raw: &[u8],
        source: Option<Source>,
        slip: Slip,
    ) -> Flow {
        let (start, last_frame) = raw.split_at(raw.len() - output.input.frame_size());
        match slip {
            Slip::DropFrame => {
                output.counters.dropped_frames.add(1);
                self.cut(output, start, source)
            }
            Slip::RepeatFrame => {
                output.counters.repeated_frames.add(1);
                self.cut(output, raw, source)?;
                self.cut(output, last_frame, source)
            }
        }
    }

    /// Sends the packets that the held audio and `raw` fill, and holds the rest.
    fn cut(&mut self, output: &Output, mut raw: &[u8], source: Option<Source>) -> Flow {
        let (input, plan) = (output.input, output.plan);

        if plan.settings.dv_error_codes {
            self.concealer.get_or_insert_with(|| {
                Concealer::new(input.encoding, input.format, input.channels)
            });
            self.held.extend_from_slice(raw);
            return self.send_held(output, source, false);
        }
        (self.concealer, self.concealed_size) = (None, 0);

        // Only what completes a packet is copied; the rest is packed from where it is.
        if !self.held.is_empty() {
            let full_size = self.held.len().next_multiple_of(output.packet_size());
            let (start, rest) = raw.split_at(raw.len().min(full_size - self.held.len()));
            self.held.extend_from_slice(start);
            self.send_held(output, source, false)?;
            raw = rest;
        }
        let sent = self.send(output, raw, source, false)?;
        self.held.extend_from_slice(&raw[sent..]);
        Ok(())
    }

    /// Sends what is held as a last packet. Part of a frame cannot be sent.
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

    /// Sends the packets that the held audio fills. If it is the `last`, a short packet goes out
    /// too.
    fn send_held(&mut self, output: &Output, source: Option<Source>, last: bool) -> Flow {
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
        let sent = self.send(output, &held[..ready], source, last)?;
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
        source: Option<Source>,
        last: bool,
    ) -> Result<usize, gst::FlowError> {
        let plan = output.plan;
        let unit = if plan.has_packet_time && !last {
            output.packet_size()
        } else {
            output.input.frame_size()
        };
        let raw = &raw[..raw.len() - raw.len() % unit];

        // The packets of a list get their RTP times from their offsets, which works only if a
        // sample is a tick.
        let makes_list =
            plan.settings.buffer_list && output.sender.playback().has_one_tick_a_sample();
        for raw in raw.chunks(output.packet_size()) {
            if self.timing.direct().is_some() {
                self.send_on_the_clock(output, raw, source)?;
            } else if makes_list {
                let packet = self.packet(output, raw, source)?;
                self.listed.push(packet);
            } else {
                output.pay.push(self.packet(output, raw, source)?)?;
            }
        }
        Ok(raw.len())
    }

    fn send_on_the_clock(&mut self, output: &Output, raw: &[u8], source: Option<Source>) -> Flow {
        // AES67 receivers take packets of one size only, so silence fills the last before a break.
        let mut raw = Cow::Borrowed(raw);
        let (missing, frames) = (output.packet_size() - raw.len(), output.plan.packet_frames);
        if missing > 0 {
            raw.to_mut().resize(output.packet_size(), 0);
            (output.counters.padded_frames).add(missing / output.input.frame_size());
        }
        if let Some(clock) = self.timing.direct()
            && clock.wait(output, frames)?
        {
            (self.marker, self.continuous) = (true, false);
        }
        let packet = self.packet(output, &raw, source)?;
        (self.timing.direct()).map_or(Ok(()), |clock| clock.push(output, packet, frames))
    }

    fn packet(
        &mut self,
        output: &Output,
        raw: &[u8],
        source: Option<Source>,
    ) -> Result<gst::Buffer, gst::FlowError> {
        let (input, codec) = (output.input, &output.plan.codec);
        let frames = raw.len() / input.frame_size();
        let marker = std::mem::take(&mut self.marker);
        let describe = |packet: &mut gst::BufferRef| {
            self.timing.stamp(packet, frames);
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
            return (output.sender).packet_sharing(source.buffer, range, marker, describe);
        }
        let size = input.encoding.payload_size(frames * input.channels);
        let pack = |payload: &mut [u8]| codec.pack(raw, payload);
        Ok(output.sender.packet(size, marker, pack, describe))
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
