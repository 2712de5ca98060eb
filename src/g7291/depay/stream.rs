//! Pushes each frame with its time, and reports the time between frames as silence or loss.

use gst::ClockTime;

use super::CAT;
use super::counters::Counters;
use crate::base::buffers::{advance_reference_timestamps, copy_metas, new_buffer};
use crate::base::depay::{Cause, Output, Packet, ReportedGap, stamp};
use crate::base::gaps::gap_event;
use crate::base::ticks::time_of;
use crate::g7291::time::{FRAME_DURATION, G729_FRAME_DURATION, MAX_GAP};
use crate::g7291::wire::payload::{self, Malformed, Payload};
use crate::g7291::wire::rate::{FRAME_TICKS, G729_FRAME_SAMPLES};
use crate::rtp::packet::Succession;
use crate::rtp::time::Position;
use crate::rtp::timeline::{Gap, Placement};

/// What has happened since the last frame.
#[derive(Debug, Default)]
struct Interval {
    /// Packets that are missing or malformed.
    lost_packets: u64,
    /// Packets with no payload, which may be keep-alives.
    empty_packets: u64,
    /// The ticks that have been reported as lost.
    reported_loss: u64,
    /// The next frame does not continue the last.
    is_broken: bool,
}

#[derive(Debug, Default)]
pub struct Stream {
    /// Ticks since the start, gaps included: the offset of the next buffer.
    offset: u64,
    interval: Interval,
    /// The ticks in this source's longest packet: the most that a missing one could have held.
    longest_packet: u64,
    /// The last frame was a SID (silence insertion descriptor), which starts or continues a pause.
    in_silence: bool,
    /// This source has shown that it pauses in silence (DTX, RFC 5459).
    has_dtx: bool,
}

impl Stream {
    /// Call for every packet. Returns its parsed payload, or counts it as dropped.
    pub fn accept<P>(
        &mut self,
        output: &Output,
        packet: &Packet,
        parsed: Result<P, Malformed>,
        counters: &Counters,
    ) -> Option<P> {
        if packet.succession == Succession::NewSource {
            (self.has_dtx, self.longest_packet) = (false, 0);
            (self.interval.is_broken, self.interval.lost_packets) = (true, 0);
        }
        self.interval.lost_packets += u64::from(packet.succession.missing());
        let drop = |fault: &Malformed| {
            match fault {
                Malformed::Empty => self.interval.empty_packets += 1,
                _ => self.interval.lost_packets += 1,
            }
            let seqnum = packet.header.seqnum;
            gst::debug!(
                CAT,
                obj = output.depay,
                "Dropped seqnum {seqnum}, which {fault}"
            );
            let text = || format!("Dropped a payload that {fault}.");
            (counters.dropped_packets).add_and_warn(1, output.outbox, text);
        };
        parsed.inspect_err(drop).ok()
    }

    /// Pushes each frame of a G.729.1 payload as a buffer, or only its core layer if `as_g729`.
    pub fn push_g7291(
        &mut self,
        output: &mut Output,
        packet: &Packet,
        payload: &Payload,
        as_g729: bool,
        counters: &Counters,
    ) {
        let (frames, follows_sid) = (payload.frame_count(), self.in_silence);
        if frames == 0 {
            return;
        }
        let (start, mut flags) = self.place(
            output,
            packet,
            (frames, FRAME_TICKS),
            payload.sid.is_some(),
            counters,
        );
        // A G.729 SID lasts only 10 ms, so after one a G.729 element needs a discontinuity to take
        // the next frame's time anew.
        if as_g729 && follows_sid {
            flags |= gst::BufferFlags::DISCONT;
        }
        let mut time = start;
        for frame in payload.frames() {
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
            output.push_as_flagged(new_buffer(size, fill, |buffer| {
                stamp(buffer, time, Some(FRAME_DURATION));
                buffer.set_flags(std::mem::replace(&mut flags, gst::BufferFlags::empty()));
                if !as_g729 {
                    buffer.set_offset(self.offset);
                    buffer.set_offset_end(self.offset + FRAME_TICKS);
                }
                copy_metas(packet.buffer, buffer, "audio");
                advance_reference_timestamps(buffer, time - start);
            }));
            self.offset += FRAME_TICKS;
            time = time.saturating_add(FRAME_DURATION);
        }
    }

    /// Pushes a G.729 payload as one buffer, as gst-plugins-good does.
    pub fn push_g729(
        &mut self,
        output: &mut Output,
        packet: &Packet,
        frames: usize,
        has_sid: bool,
        counters: &Counters,
    ) {
        let ticks = G729_FRAME_SAMPLES as u64;
        let (start, flags) = self.place(output, packet, (frames, ticks), has_sid, counters);
        let fill = |bytes: &mut [u8]| bytes.copy_from_slice(packet.payload);
        output.push_as_flagged(new_buffer(packet.payload.len(), fill, |buffer| {
            stamp(buffer, start, Some(G729_FRAME_DURATION * frames as u64));
            buffer.set_flags(flags);
            buffer.set_offset(self.offset);
            self.offset += ticks * frames as u64;
            buffer.set_offset_end(self.offset);
            copy_metas(packet.buffer, buffer, "audio");
        }));
    }

    /// Reports the time before a packet, and returns the time and the flags of its first frame.
    fn place(
        &mut self,
        output: &mut Output,
        packet: &Packet,
        (frames, frame_ticks): (usize, u64),
        has_sid: bool,
        counters: &Counters,
    ) -> (ClockTime, gst::BufferFlags) {
        let (length, is_marked) = (frames as u64 * frame_ticks, packet.header.is_marked);
        self.has_dtx |= has_sid || is_marked;
        self.longest_packet = self.longest_packet.max(length);
        let placement = output.timeline.place(packet.media(length as u32, true));
        let ends_silence = is_marked || has_sid && frames == 1;
        self.report_missing_time(output, &placement, ends_silence, counters);

        let is_broken = std::mem::take(&mut self.interval).is_broken || placement.is_fresh;
        let mut flags = gst::BufferFlags::empty();
        flags.set(gst::BufferFlags::DISCONT, is_broken);
        flags.set(gst::BufferFlags::RESYNC, is_marked);
        self.in_silence = has_sid;
        (time_of(placement.start), flags)
    }

    /// Passes on a gap that upstream knows of, in whole frames.
    pub fn report(&mut self, output: &mut Output, reported: ReportedGap) {
        let Some(start) = output.timeline.end() else {
            return;
        };
        let limit = match reported.cause {
            // A jitter buffer spreads a loss over all the time between two packets. Most of that
            // may be silence, which only the next packet can tell.
            Cause::LostPacket if self.in_silence => return,
            Cause::LostPacket => time_of(start.after(self.longest_packet)),
            Cause::Silence | Cause::Loss => time_of(start).saturating_add(MAX_GAP),
        };
        if let Some(gap) = output.timeline.bridge(reported.end.min(limit).nseconds()) {
            self.push_gap(
                output,
                gap.start,
                gap.ticks,
                reported.cause != Cause::Silence,
            );
        }
    }

    /// Counts what is missing before a packet, and pushes gap events for it. `ends_silence` says
    /// that the packet starts a talkspurt, or is a SID within a pause.
    fn report_missing_time(
        &mut self,
        output: &mut Output,
        placement: &Placement,
        ends_silence: bool,
        counters: &Counters,
    ) {
        let outbox = output.outbox;
        if let Some(jump) = placement.jump.map(ClockTime::from_nseconds) {
            counters.timestamp_jumps.add_and_warn(1, outbox, || {
                format!(
                    "RTP time jumped {jump:.3} ahead of the packets' arrival, which counts instead."
                )
            });
        }
        let Some(gap) = placement.gap else { return };
        let duration = ClockTime::from_nseconds(gap.duration());
        if duration > MAX_GAP {
            self.interval.is_broken = true;
            return counters.timestamp_jumps.add_and_warn(1, outbox, || {
                format!("A gap of {duration:.0} is too long to report, and was left out.")
            });
        }

        // A gap may be part loss and part silence. The loss lies next to the talkspurt that it
        // belongs to: first after speech, and last after a SID.
        let lost = self.lost_ticks(&gap, ends_silence);
        let mut parts = [(lost, true), (gap.ticks - lost, false)];
        if self.in_silence {
            parts.reverse();
        }
        let mut start = gap.start;
        for (ticks, is_loss) in parts.into_iter().filter(|(ticks, _)| *ticks > 0) {
            self.push_gap(output, start, ticks, is_loss);
            start = start.after(ticks);
        }
    }

    /// How much of a gap is loss: no more than the missing packets could have held, since their
    /// numbers may have gone to key presses that a demuxer took out.
    fn lost_ticks(&self, gap: &Gap, ends_silence: bool) -> u64 {
        let interval = &self.interval;
        let held_by = |packets: u64| {
            (packets.saturating_mul(self.longest_packet)).saturating_sub(interval.reported_loss)
        };
        let packets = interval.lost_packets;
        // Empty packets stand for frames only if they take up the time of frames within speech.
        let is_pause = self.in_silence || self.has_dtx && ends_silence;
        if !is_pause && gap.ticks <= held_by(packets + interval.empty_packets) {
            return gap.ticks;
        }
        gap.ticks.min(held_by(packets))
    }

    fn push_gap(&mut self, output: &mut Output, start: Position, ticks: u64, is_loss: bool) {
        let duration = time_of(start.after(ticks)) - time_of(start);
        output.push_gap(gap_event(time_of(start), duration, is_loss));
        self.offset += ticks;
        self.interval.is_broken = true;
        if is_loss {
            self.interval.reported_loss += ticks;
        }
    }
}
