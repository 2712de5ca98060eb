//! Unpacks packets into timed buffers, and fills or flags the gaps between them.

use gst::{BufferFlags, ClockTime};

use super::CAT;
use super::direct::DirectClock;
use super::job::{Audio, Job};
use super::joiner::Joined;
use super::misfit::Misfit;
use super::silence;
use super::stamp::stamp;
use crate::base::buffers::{copy_metas, new_buffer};
use crate::base::depay::{Cause, Output, Packet, ReportedGap};
use crate::base::ticks::time_of;
use crate::pcm::mediaclk::MediaClock;
use crate::rtp::packet::{Arrival, RtpHeader, Succession};
use crate::rtp::timeline::{Gap, Media, Placement};

/// From this size on, a payload's memory is shared. A smaller one costs little to copy, and would
/// keep the whole of a receive buffer alive.
const MIN_SHARED_SIZE: usize = 128;
/// Unexpected timestamps are believed once more than this many come in a row.
const MAX_HELD: usize = 2;

#[derive(Debug, Default)]
pub struct Stream {
    /// With `output-buffer-duration`, the buffer that is being filled.
    joined: Option<Joined>,
    /// The next buffer does not continue the last.
    is_broken: bool,
    pub misfit: Misfit,
    pub direct: DirectClock,
    /// With the direct media clock, the packets whose timestamps may be damaged, and their payloads.
    held: Vec<(RtpHeader, Arrival, Vec<u8>)>,
}

impl Stream {
    pub fn process(&mut self, job: &mut Job, packet: &Packet) {
        let (source, settings) = (&job.decoder.source, &job.decoder.settings);
        let (fills, conceals) = (settings.fill_gaps, settings.conceal);
        let is_direct = settings.media_clock == MediaClock::Direct;
        let (frames, size) = source.frames_in(packet.payload.len());
        (self.misfit).follow(job.output, source, job.counters, packet, (frames, size));
        if packet.succession == Succession::NewSource {
            self.release(job, false);
            self.direct.forget_timestamps();
            // With `conceal`, the old source's audio is still needed to fade it out.
            if !(conceals && fills) {
                job.decoder.reset();
            }
            self.is_broken |= !fills;
        }
        if frames == 0 {
            return;
        }
        let audio = Audio {
            payload: &packet.payload[..size],
            frames,
            header: packet.header,
            arrival: packet.arrival,
            packet: Some(packet),
        };
        if !is_direct {
            return self.push(job, audio, None);
        }
        self.hold_or_push(job, audio);
    }

    /// With the direct media clock, holds a packet whose timestamp may be damaged.
    #[inline(never)]
    fn hold_or_push(&mut self, job: &mut Job, audio: Audio) {
        let is_unexpected = self.direct.is_unexpected(job, &audio);
        if is_unexpected && self.held.len() < MAX_HELD {
            let header = audio.header;
            gst::debug!(CAT, obj = job.output.depay, "Holding {header:?}");
            return (self.held).push((header, audio.arrival, audio.payload.to_vec()));
        }
        // After a step back by less than a packet, the next timestamp is no longer unexpected.
        let continues_held = self.held.last().is_some_and(|(last, _, payload)| {
            let (frames, _) = job.decoder.source.frames_in(payload.len());
            last.timestamp.wrapping_add(frames as u32) == audio.header.timestamp
        });
        self.release(job, is_unexpected || continues_held);
        self.push_on_clock(job, audio);
    }

    /// Pushes the packets that are held. If their timestamps are not `confirmed` by the packet after
    /// them, they are taken for damaged, and the packets continue the stream.
    fn release(&mut self, job: &mut Job, confirmed: bool) {
        if confirmed {
            self.direct.forget_timestamps();
        }
        for (mut header, arrival, payload) in std::mem::take(&mut self.held) {
            if let Some(timestamp) = self.direct.next_timestamp.filter(|_| !confirmed) {
                header.timestamp = timestamp;
            }
            let (frames, _) = job.decoder.source.frames_in(payload.len());
            self.push_on_clock(
                job,
                Audio {
                    payload: &payload,
                    frames,
                    header,
                    arrival,
                    packet: None,
                },
            );
        }
    }

    /// Pushes `audio` at the time that its timestamp names, less what would repeat a time.
    fn push_on_clock(&mut self, job: &mut Job, mut audio: Audio) {
        let Some(location) = self.direct.locate(job, &audio) else {
            return self.push(job, audio, None);
        };
        audio.arrival = Arrival::Named(location.time.nseconds());
        if location.dropped == 0 {
            return self.push(job, audio, Some(location.missing));
        }
        let (dropped, seqnum) = (location.dropped, audio.header.seqnum);
        gst::debug!(
            CAT,
            obj = job.output.depay,
            "Dropping {dropped} frames of seqnum {seqnum}, which lie before {}",
            location.time
        );
        if dropped == audio.frames {
            job.counters.dropped_packets.add(1);
            return;
        }
        job.counters.trimmed_packets.add(1);
        let (encoding, channels) = (job.decoder.source.encoding, job.decoder.source.channels);
        let payload = &encoding.slice(audio.payload, dropped * channels..audio.frames * channels);
        (audio.frames, audio.packet) = (audio.frames - dropped, None);
        self.push(job, Audio { payload, ..audio }, Some(0));
    }

    /// Pushes `audio`, after what is missing before it. The direct media clock states how many
    /// frames are `missing`, and otherwise the timeline does.
    #[inline(always)]
    fn push(&mut self, job: &mut Job, audio: Audio, missing: Option<u64>) {
        let (payload, frames, packet) = (audio.payload, audio.frames, audio.packet);
        let last_end = job.output.timeline.end();
        let mut placement = job.output.timeline.place(Media {
            length: frames as u32,
            arrival: audio.arrival,
            shows_gap: job.decoder.settings.fill_gaps,
        });
        if let Some(ticks) = missing {
            placement.gap = last_end.filter(|_| ticks > 0).map(|start| Gap {
                start,
                ticks,
                unconfirmed: 0,
            });
        }
        let gap_frames = placement.gap.map_or(0, |gap| gap.ticks);
        (self.direct).advance(gap_frames.saturating_add(frames as u64));
        let flags = self.lead_up_to(job, audio, placement);

        let (output, decoder) = (&mut *job.output, &mut *job.decoder);
        let metas = packet.map(|packet| packet.buffer);
        let reference = self.direct.reference;
        if decoder.buffer_frames > 0 {
            let joined = (self.joined).get_or_insert_with(|| {
                Joined::new(decoder, placement.start, flags, reference, frames)
            });
            joined.add(decoder, metas, (payload, frames), placement.end);
            if joined.is_full(decoder) {
                self.push_joined(output);
            }
            return;
        }

        let (size, times) = (
            payload.len(),
            (time_of(placement.start), time_of(placement.end)),
        );
        let mut shared = None;
        if let Some(packet) =
            packet.filter(|_| size >= MIN_SHARED_SIZE && decoder.changes_nothing())
        {
            decoder.remember(payload);
            if reference.is_none() && output.push_in_place(packet, size, times, flags) {
                return;
            }
            shared = packet.share_payload(size);
        }
        let raw_size = frames * decoder.frame_size();
        let decode = |raw: &mut [u8]| decoder.decode(payload, raw);
        let mut buffer = shared.unwrap_or_else(|| new_buffer(raw_size, decode, |_| {}));
        let writable = buffer.make_mut();
        stamp(writable, times, reference);
        writable.set_flags(flags);
        if let Some(packet) = metas {
            copy_metas(packet, writable, "audio");
        }
        output.push_as_flagged(buffer);
    }

    /// Deals with what lies before a packet, and returns the flags of its audio.
    #[inline(always)]
    fn lead_up_to(&mut self, job: &mut Job, audio: Audio, placement: Placement) -> BufferFlags {
        let fills = job.decoder.settings.fill_gaps;
        if let Some(jump) = placement
            .jump
            .filter(|_| fills)
            .map(ClockTime::from_nseconds)
        {
            job.counters.unfilled_gaps.add_and_warn(1, job.output.outbox, || {
                format!("RTP time jumped {jump:.3} ahead of the packets' arrival. That is too long to believe, and was not filled.")
            });
        }
        match placement.gap {
            Some(gap) if fills => self.fill(job, gap, audio.payload),
            Some(_) => self.is_broken = true,
            None => {}
        }

        let is_broken = std::mem::take(&mut self.is_broken) || placement.is_fresh;
        if is_broken {
            self.push_joined(job.output);
        }
        // The marker bit becomes RESYNC, which asks downstream to take the time anew. That is
        // needless after a gap that silence has filled.
        let resyncs = if fills && placement.gap.is_some() {
            is_broken
        } else {
            audio.header.is_marked
        };
        let mut flags = BufferFlags::empty();
        flags.set(BufferFlags::DISCONT, is_broken);
        flags.set(BufferFlags::RESYNC, resyncs);
        flags
    }

    /// Acts on a gap that upstream knows of.
    pub fn report(&mut self, job: &mut Job, reported: ReportedGap) {
        // Upstream's times are those of arrival, and the next packet will name the true one.
        if self.direct.is_following() {
            return;
        }
        self.push_joined(job.output);
        if !job.decoder.settings.fill_gaps {
            self.is_broken |= job.output.forward_gap(reported);
            return;
        }
        // A jitter buffer only guesses at a lost packet's time. The next packet will tell it exactly.
        if reported.cause != Cause::LostPacket
            && let Some(gap) = job.output.timeline.bridge(reported.end.nseconds())
        {
            self.direct.advance(gap.ticks);
            self.fill(job, gap, &[]);
        }
    }

    pub fn drain(&mut self, job: &mut Job) {
        self.release(job, false);
        self.push_joined(job.output);
    }

    fn push_joined(&mut self, output: &mut Output) {
        if let Some(joined) = self.joined.take() {
            output.push_as_flagged(joined.into_buffer());
        }
    }

    /// Fills `gap`. `next` is the payload after it, or empty if that has not arrived yet.
    #[cold]
    fn fill(&mut self, job: &mut Job, gap: Gap, next: &[u8]) {
        self.push_joined(job.output);
        if let Some(objection) = silence::objection(&gap, job.decoder) {
            job.decoder.reset();
            self.is_broken = true;
            let duration = ClockTime::from_nseconds(gap.duration());
            return job
                .counters
                .unfilled_gaps
                .add_and_warn(1, job.output.outbox, || {
                    format!("A gap of {duration:.3} is too long to fill with silence. {objection}")
                });
        }
        job.counters.inserted_frames.add(gap.ticks as usize);
        let filling = job.decoder.fill(gap.ticks, next);
        silence::push(
            job.output,
            gap.start,
            filling,
            job.decoder,
            self.direct.reference,
        );
    }
}
