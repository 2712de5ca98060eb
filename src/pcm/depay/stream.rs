//! Unpacks packets into timed buffers, and fills the gaps between them.

use gst::ClockTime;
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

use super::Counters;
use super::negotiation::Decoder;
use crate::base::buffers::{copy_metas, new_buffer};
use crate::base::depay::gap_budget::GapBudget;
use crate::base::depay::{Packet, payload_of};
use crate::base::ticks::{PacketClock, duration_of};

/// Limits on the silence for one gap, which a single bad timestamp can ask for.
const MAX_SILENCE: ClockTime = ClockTime::from_seconds(10);
const MAX_SILENCE_SIZE: usize = 256 << 20;
/// Silence goes out in buffers of about this size, which share their memory.
const SILENCE_BUFFER_SIZE: usize = 256 << 10;

#[derive(Debug, Default)]
pub struct Stream {
    clock: PacketClock,
    /// The SSRC and RTP timestamp of a packet that would continue the output.
    expected: Option<(u32, u32)>,
    /// What was expected before the last packet stepped back, in case its timestamp was damaged.
    before_step_back: Option<u32>,
    budget: GapBudget,
}

impl Stream {
    pub fn process(
        &mut self,
        depay: &RTPBaseDepayload,
        decoder: &mut Decoder,
        counters: &Counters,
        packet: &Packet,
    ) -> Option<gst::Buffer> {
        let source = &decoder.source;
        let (rate, payload) = (source.rate, payload_of(packet));
        // Section 7: all channels of a sampling instant are in one packet.
        let frames = source.encoding.samples_in(payload.len()) / source.channels;
        let size = source.encoding.payload_size(frames * source.channels);
        if size < payload.len() || frames == 0 {
            let counter = if frames == 0 {
                &counters.dropped_packets
            } else {
                &counters.trimmed_packets
            };
            counter.add_and_warn(1, depay, || {
                format!(
                    "A payload of {} bytes does not hold whole frames of {} channels. Check the channel count in the caps.",
                    payload.len(),
                    source.channels
                )
            });
        }
        if frames == 0 {
            return None;
        }

        let (ssrc, timestamp) = (packet.ssrc(), packet.timestamp());
        let pts = self
            .clock
            .time_of(packet.buffer().pts(), ssrc, timestamp, rate);
        let mut resync = packet.is_marker();
        let next = |timestamp: u32| timestamp.wrapping_add(frames as u32);
        let before_step_back = self.before_step_back.take();
        match self.expected.replace((ssrc, next(timestamp))) {
            Some((last_ssrc, expected)) if last_ssrc == ssrc => {
                let missing_since = |expected: u32| {
                    usize::try_from(timestamp.wrapping_sub(expected).cast_signed()).ok()
                };
                match before_step_back
                    .and_then(missing_since)
                    .or(missing_since(expected))
                {
                    None => self.before_step_back = Some(next(expected)),
                    Some(missing @ 1..) if decoder.settings.fill_gaps => {
                        resync = !self.fill(depay, decoder, counters, missing, pts)
                    }
                    Some(_) => {}
                }
            }
            _ => decoder.reset(),
        }

        let raw_size = frames * decoder.frame_size();
        let decode = |raw: &mut [u8]| decoder.decode(&payload[..size], raw);
        Some(new_buffer(raw_size, decode, |buffer| {
            buffer.set_pts(pts);
            buffer.set_duration(duration_of(frames as u64, rate));
            if resync {
                buffer.set_flags(gst::BufferFlags::RESYNC);
            }
            copy_metas(packet.buffer(), buffer, "audio");
        }))
    }

    /// Pushes `frames` of silence that end at `end`, unless they are too many.
    fn fill(
        &mut self,
        depay: &RTPBaseDepayload,
        decoder: &mut Decoder,
        counters: &Counters,
        frames: usize,
        end: ClockTime,
    ) -> bool {
        decoder.reset();
        let (rate, frame_size) = (decoder.source.rate, decoder.frame_size());
        let duration = duration_of(frames as u64, rate);
        if frames > MAX_SILENCE_SIZE / frame_size || !self.budget.take(duration, end, MAX_SILENCE) {
            counters.unfilled_gaps.add_and_warn(1, depay, || {
                format!("A gap of {duration:.3} is too long to fill with silence.")
            });
            return false;
        }
        counters.inserted_frames.add(frames);

        let buffer_frames = (SILENCE_BUFFER_SIZE / frame_size).clamp(1, frames);
        let zeros = gst::Memory::from_slice(vec![0_u8; buffer_frames * frame_size]);
        let time_of = |frame: usize| end.saturating_sub(duration_of((frames - frame) as u64, rate));
        for first in (0..frames).step_by(buffer_frames) {
            let count = buffer_frames.min(frames - first);
            let mut buffer = gst::Buffer::new();
            let writable = buffer.make_mut();
            writable.append_memory(zeros.share(..count * frame_size));
            writable.set_pts(time_of(first));
            writable.set_duration(time_of(first + count) - time_of(first));
            writable.set_flags(gst::BufferFlags::GAP);
            // The base class keeps the flow error for upstream.
            if depay.push(buffer).is_err() {
                break;
            }
        }
        true
    }
}
