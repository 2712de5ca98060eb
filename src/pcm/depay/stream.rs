//! Unpacks packets into timed buffers, and fills or flags the gaps between them.

use gst::{BufferFlags, ClockTime};

use super::counters::Counters;
use super::decoder::Decoder;
use super::direct::DirectClock;
use super::joiner::Joined;
use super::misfit::Misfit;
use super::silence;
use crate::base::buffers::{copy_metas, new_buffer};
use crate::base::depay::{Cause, Output, Packet, ReportedGap, stamp, time_of};
use crate::pcm::mediaclk::MediaClock;
use crate::rtp::packet::Succession;
use crate::rtp::timeline::{Gap, Placement};

/// From this size on, a payload's memory is shared. A smaller one costs little to copy, and would
/// keep the whole of a receive buffer alive.
const MIN_SHARED_SIZE: usize = 512;

#[derive(Debug, Default)]
pub struct Stream {
    /// With `output-buffer-duration`, the buffer that is being filled.
    joined: Option<Joined>,
    /// The next buffer does not continue the last.
    is_broken: bool,
    pub misfit: Misfit,
    direct: DirectClock,
}

impl Stream {
    pub fn process(
        &mut self,
        output: &mut Output,
        decoder: &mut Decoder,
        counters: &Counters,
        packet: &Packet,
    ) {
        let (frames, size) = decoder.source.frames_in(packet.payload.len());
        self.misfit
            .follow(output, &decoder.source, counters, packet, (frames, size));
        if packet.succession == Succession::NewSource {
            decoder.reset();
            self.is_broken |= !decoder.settings.fill_gaps;
        }
        if frames == 0 {
            return;
        }

        let mut media = packet.media(frames as u32, decoder.settings.fill_gaps);
        if decoder.settings.media_clock == MediaClock::Direct {
            let Some(arrival) = self.direct.arrival(output, &decoder.source, packet) else {
                counters.dropped_packets.add(1);
                return;
            };
            media.arrival = arrival;
        } else {
            self.direct = DirectClock::default();
        }
        let placement = output.timeline.place(media);
        let flags = self.lead_up_to(output, decoder, counters, packet, &placement);
        let payload = &packet.payload[..size];
        if decoder.buffer_frames > 0 {
            let joined = (self.joined)
                .get_or_insert_with(|| Joined::new(decoder, placement.start, flags, frames));
            joined.add(decoder, packet, (payload, frames), &placement);
            if joined.is_full(decoder) {
                self.drain(output);
            }
            return;
        }

        let describe = |buffer: &mut gst::BufferRef| {
            let start = time_of(placement.start);
            stamp(buffer, start, Some(time_of(placement.end) - start));
            buffer.set_flags(flags);
            copy_metas(packet.rtp.buffer(), buffer, "audio");
        };
        let shared = (size >= MIN_SHARED_SIZE && decoder.changes_nothing())
            .then(|| packet.share_payload(size))
            .flatten();
        output.push_as_flagged(match shared {
            Some(mut buffer) => {
                describe(buffer.make_mut());
                buffer
            }
            None => {
                let raw_size = frames * decoder.frame_size();
                new_buffer(raw_size, |raw| decoder.decode(payload, raw), describe)
            }
        });
    }

    /// Deals with what lies before a packet, and returns the flags of its audio.
    #[inline(always)]
    fn lead_up_to(
        &mut self,
        output: &mut Output,
        decoder: &mut Decoder,
        counters: &Counters,
        packet: &Packet,
        placement: &Placement,
    ) -> BufferFlags {
        let fills = decoder.settings.fill_gaps;
        if let Some(jump) = placement
            .jump
            .filter(|_| fills)
            .map(ClockTime::from_nseconds)
        {
            counters.unfilled_gaps.add_and_warn(1, output.outbox, || {
                format!("RTP time jumped {jump:.3} ahead of the packets' arrival. That is too long to believe, and was not filled.")
            });
        }
        match placement.gap {
            Some(gap) if fills => self.fill(output, decoder, counters, &gap),
            Some(_) => self.is_broken = true,
            None => {}
        }

        let is_broken = std::mem::take(&mut self.is_broken) || placement.is_fresh;
        if is_broken {
            self.drain(output);
        }
        // The marker bit becomes RESYNC, which asks downstream to take the time anew. That is
        // needless after a gap that silence has filled.
        let resyncs = if fills && placement.gap.is_some() {
            is_broken
        } else {
            packet.header.is_marked
        };
        let mut flags = BufferFlags::empty();
        flags.set(BufferFlags::DISCONT, is_broken);
        flags.set(BufferFlags::RESYNC, resyncs);
        flags
    }

    /// Acts on a gap that upstream knows of.
    pub fn report(
        &mut self,
        output: &mut Output,
        decoder: &mut Decoder,
        counters: &Counters,
        reported: ReportedGap,
    ) {
        // Upstream's times are those of arrival, and the next packet will name the true one.
        if self.follows_clock() {
            return;
        }
        self.drain(output);
        if !decoder.settings.fill_gaps {
            self.is_broken |= output.forward_gap(reported);
            return;
        }
        // A jitter buffer only guesses at a lost packet's time. The next packet will tell it exactly.
        if reported.cause != Cause::LostPacket
            && let Some(gap) = output.timeline.bridge(reported.end.nseconds())
        {
            self.fill(output, decoder, counters, &gap);
        }
    }

    /// Whether RTP time names the clock's time, so that arrival does not matter.
    pub fn follows_clock(&self) -> bool {
        self.direct.is_following()
    }

    pub fn drain(&mut self, output: &mut Output) {
        if let Some(joined) = self.joined.take() {
            output.push_as_flagged(joined.into_buffer());
        }
    }

    fn fill(&mut self, output: &mut Output, decoder: &mut Decoder, counters: &Counters, gap: &Gap) {
        self.drain(output);
        decoder.reset();
        if let Some(objection) = silence::objection(gap, decoder) {
            self.is_broken = true;
            let duration = ClockTime::from_nseconds(gap.duration());
            return counters.unfilled_gaps.add_and_warn(1, output.outbox, || {
                format!("A gap of {duration:.3} is too long to fill with silence. {objection}")
            });
        }
        counters.inserted_frames.add(gap.ticks as usize);
        silence::push(output, gap, decoder);
    }
}
