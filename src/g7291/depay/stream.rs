//! Gives each frame its time, and reports the time between frames as silence or loss.

use gst::ClockTime;
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

use super::Counters;
use crate::base::buffers::{copy_metas, new_buffer};
use crate::base::depay::gap_budget::GapBudget;
use crate::base::depay::{Packet, Sequence, Succession};
use crate::base::ticks::{PacketClock, duration_of};
use crate::g7291::wire::payload::{self, Payload};
use crate::g7291::wire::rate::{CLOCK_RATE, FRAME_TICKS};
use crate::g7291::{FRAME_DURATION, MAX_GAP, frames_in, gap_event};

/// How far the output has come.
#[derive(Debug, Clone, Copy)]
struct Position {
    timestamp: u32,
    time: ClockTime,
}

#[derive(Debug, Default)]
pub struct Stream {
    sequence: Sequence,
    clock: PacketClock,
    next: Option<Position>,
    /// Ticks since the start, gaps included: the offset of the next buffer.
    offset: u64,
    /// Packets lost or void since the last frame.
    missing_packets: u64,
    /// The ticks of those that a gap has reported already.
    reported_loss: u64,
    budget: GapBudget,
    last_packet_frames: u64,
    in_silence: bool,
    has_dtx: bool,
    after_gap: bool,
}

impl Stream {
    /// Call for every packet, before [`process`](Self::process).
    pub fn follow(&mut self, packet: &Packet, is_void: bool, counters: &Counters) {
        match self.sequence.follow(packet) {
            Succession::NewSource => (self.next, self.has_dtx) = (None, false),
            Succession::AfterLoss(packets) => {
                counters.lost_packets.add(packets.into());
                self.missing_packets += u64::from(packets);
            }
            Succession::Next => {}
        }
        self.missing_packets += u64::from(is_void);
    }

    /// Pushes the frames of a packet but for the last, which it returns.
    pub fn process(
        &mut self,
        depay: &RTPBaseDepayload,
        packet: &Packet,
        payload: &Payload,
        as_g729: bool,
        counters: &Counters,
    ) -> Option<gst::Buffer> {
        let frames = payload.frame_count() as u64;
        if frames == 0 {
            return None;
        }
        let timestamp = packet.timestamp();
        let mut time =
            self.clock
                .time_of(packet.buffer().pts(), packet.ssrc(), timestamp, CLOCK_RATE);
        self.has_dtx |= payload.sid.is_some() || packet.is_marker();
        self.account_for_time_until(depay, time, packet, payload, counters);
        // A G.729 SID lasts 10 ms, so G.729 elements must take the next frame's time anew.
        let mut flags = gst::BufferFlags::empty();
        flags.set(
            gst::BufferFlags::DISCONT,
            std::mem::take(&mut self.after_gap) || as_g729 && self.in_silence,
        );
        flags.set(gst::BufferFlags::RESYNC, packet.is_marker());

        let mut last = None;
        for frame in payload.frames() {
            // The base class keeps the flow error for upstream.
            if last
                .take()
                .is_some_and(|buffer| depay.push(buffer).is_err())
            {
                break;
            }
            let size = if as_g729 {
                payload::core_size(frame)
            } else {
                frame.len()
            };
            let fill = |bytes: &mut [u8]| {
                if as_g729 {
                    payload::write_core(frame, bytes)
                } else {
                    bytes.copy_from_slice(frame)
                }
            };
            last = Some(new_buffer(size, fill, |buffer| {
                buffer.set_pts(time);
                buffer.set_duration(FRAME_DURATION);
                buffer.set_flags(std::mem::replace(&mut flags, gst::BufferFlags::empty()));
                if !as_g729 {
                    buffer.set_offset(self.offset);
                    buffer.set_offset_end(self.offset + FRAME_TICKS);
                }
                copy_metas(packet.buffer(), buffer, "audio");
            }));
            self.offset += FRAME_TICKS;
            time = time.saturating_add(FRAME_DURATION);
        }
        self.next = Some(Position {
            timestamp: timestamp.wrapping_add((frames * FRAME_TICKS) as u32),
            time,
        });
        (self.last_packet_frames, self.in_silence) = (frames, payload.sid.is_some());
        last
    }

    /// Reports a gap that upstream knows of, in whole frames. Returns false before the first frame.
    pub fn gap_until(&mut self, depay: &RTPBaseDepayload, end: ClockTime, is_loss: bool) -> bool {
        let Some(next) = self.next else {
            return false;
        };
        let frames = frames_in(end.saturating_sub(next.time).min(MAX_GAP));
        self.push_gap(depay, frames * FRAME_TICKS, is_loss);
        true
    }

    /// A jitter buffer spreads a loss over all the time between two packets. With DTX most of that
    /// may be silence, which only the next packet can tell.
    pub fn lose_until(&mut self, depay: &RTPBaseDepayload, end: ClockTime) {
        let Some(next) = self.next.filter(|_| !self.in_silence) else {
            return;
        };
        let mut frames = frames_in(end.saturating_sub(next.time).min(MAX_GAP));
        if self.has_dtx {
            frames = frames.min(self.last_packet_frames);
        }
        self.reported_loss += frames * FRAME_TICKS;
        self.push_gap(depay, frames * FRAME_TICKS, true);
    }

    fn account_for_time_until(
        &mut self,
        depay: &RTPBaseDepayload,
        time: ClockTime,
        packet: &Packet,
        payload: &Payload,
        counters: &Counters,
    ) {
        let missing_packets = std::mem::take(&mut self.missing_packets);
        let reported_loss = std::mem::take(&mut self.reported_loss);
        let Some(next) = self.next else { return };
        let Ok(ticks @ 1..) = u64::try_from(
            packet
                .timestamp()
                .wrapping_sub(next.timestamp)
                .cast_signed(),
        ) else {
            return;
        };
        if !self
            .budget
            .take(duration_of(ticks, CLOCK_RATE), time, MAX_GAP)
        {
            counters.timestamp_jumps.add_and_warn(1, depay, || {
                format!(
                    "The RTP timestamp jumped by {:.0}, which is too far for a gap.",
                    duration_of(ticks, CLOCK_RATE)
                )
            });
            self.after_gap = true;
            return;
        }

        // With DTX, the missing packets lie next to the talkspurt that they belong to.
        let ends_in_silence =
            packet.is_marker() || payload.sid.is_some() && payload.frame_count() == 1;
        let may_hold_silence = self.in_silence || self.has_dtx && ends_in_silence;
        let lost = if missing_packets > 0 && !may_hold_silence {
            ticks
        } else {
            let estimate = missing_packets.saturating_mul(self.last_packet_frames * FRAME_TICKS);
            ticks.min(estimate.saturating_sub(reported_loss))
        };
        let mut parts = [(lost, true), (ticks - lost, false)];
        if self.in_silence {
            parts.reverse();
        }
        for (ticks, is_loss) in parts {
            self.push_gap(depay, ticks, is_loss);
        }
    }

    fn push_gap(&mut self, depay: &RTPBaseDepayload, ticks: u64, is_loss: bool) {
        let Some(next) = self.next.as_mut().filter(|_| ticks > 0) else {
            return;
        };
        let duration = duration_of(ticks, CLOCK_RATE);
        depay
            .src_pad()
            .push_event(gap_event(next.time, duration, is_loss));
        next.timestamp = next.timestamp.wrapping_add(ticks as u32);
        next.time = next.time.saturating_add(duration).min(ClockTime::MAX);
        self.offset += ticks;
        self.after_gap = true;
    }
}
