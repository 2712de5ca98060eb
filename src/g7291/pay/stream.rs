//! Bundles frames into packets, and keeps time through silence.

use gst::ClockTime;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use super::counters::Counters;
use super::negotiation::{Plan, Settings};
use crate::base::buffers::{copy_metas, has_metas};
use crate::base::pay::format::{Flow, Gap};
use crate::base::pay::sample_clock::SampleClock;
use crate::base::pay::sender::Sender;
use crate::g7291::time::FRAME_DURATION;
use crate::g7291::wire::framer::{Frame, Framer};
use crate::g7291::wire::payload::Bundle;
use crate::g7291::wire::rate::{CLOCK_RATE, FRAME_TICKS, Rate, SID_SIZES};

/// How long an octet of G.729 speech lasts. This does not hold for a SID, whose two octets last 10
/// ms.
const G729_OCTET: ClockTime = ClockTime::MSECOND;
/// Between two G.729 frames that would make one G.729.1 frame, a jump in time counts as a gap from
/// this size on.
const GAP_WITHIN_FRAME: ClockTime = ClockTime::from_mseconds(40);

/// What the stream needs of the element to make and send packets.
pub struct Output<'a> {
    pub pay: &'a RTPBasePayload,
    pub sender: &'a Sender,
    pub plan: &'a Plan,
    pub settings: Settings,
    pub counters: &'a Counters,
}

#[derive(Debug, Default)]
pub struct Stream {
    bundle: Bundle,
    /// The input buffers of the bundle that have metas.
    metas: Vec<gst::Buffer>,
    clock: SampleClock,
    /// Whether audio was sent since the start or the last silence.
    in_talkspurt: bool,
    /// Whether a packet has gone out since the start or a flush. The first is flagged as a
    /// discontinuity.
    continuous: bool,
    /// The MBS in the last packet.
    sent_mbs: Option<Rate>,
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

    pub fn push(
        &mut self,
        output: &Output,
        framer: &mut Framer,
        buffer: &gst::Buffer,
        bytes: &[u8],
    ) -> Flow {
        self.follow_time(output, framer, buffer)?;
        // The last G.729 buffer ended within a frame. If this one's time follows on from those
        // octets, it continues them. If not, each was a packet of its own, and the leftover octets
        // are dropped.
        if let Some((pts, held)) = buffer.pts().zip(framer.doubtful_size(bytes))
            && pts.absdiff(
                self.time_after_bundle(0)
                    .saturating_add(G729_OCTET * held as u64),
            ) >= G729_OCTET / 2
        {
            self.drain(output, framer)?;
            self.clock
                .move_to(output.sender.playback(), pts.max(self.clock.time_after(0)));
        }
        // Two odd octets at the end of G.729 input are a SID or the start of a frame. The buffer's
        // duration tells which. Failing that, and if SIDs are not sent anyway, the next buffer may
        // tell.
        let may_end_in_sid = buffer.pts().is_some()
            && match buffer.duration() {
                Some(duration) => duration != G729_OCTET * bytes.len() as u64,
                None => output.plan.dtx || bytes.len() < Rate::CORE.frame_size() / 2,
            };
        let metas = Some(buffer).filter(|buffer| has_metas(buffer));
        framer.split(bytes, may_end_in_sid, |frame| match frame {
            Frame::Audio(rate, frame) => self.add_audio(output, rate, frame, metas),
            Frame::Sid(sid) if output.plan.dtx => self.add_sid(output, sid, metas),
            // RFC 5459, section 5.1: without DTX a payload MUST NOT contain a SID.
            Frame::Sid(_) => {
                output.counters.dropped_sids.add(1);
                self.skip(output, FRAME_TICKS)
            }
            Frame::Untransmitted => self.skip(output, FRAME_TICKS),
            Frame::Unpaired => {
                output
                    .counters
                    .dropped_bytes
                    .add(Rate::CORE.frame_size() / 2);
                self.skip(output, FRAME_TICKS / 2)
            }
            Frame::Invalid(size) => {
                gst::element_error!(output.pay, gst::StreamError::Format, ("{size}"));
                Err(gst::FlowError::Error)
            }
        })
    }

    /// Sends what is held. Part of a frame cannot be sent.
    pub fn drain(&mut self, output: &Output, framer: &mut Framer) -> Flow {
        if framer.may_hold_sid() {
            output.counters.dropped_sids.add(1);
            output
                .counters
                .dropped_bytes
                .add(framer.discard() - SID_SIZES[0]);
        }
        output.counters.dropped_bytes.add_and_warn(framer.discard(), output.pay, || {
            "The input ended or jumped within a 20 ms frame, and that part of a frame was dropped.".into()
        });
        self.flush(output)
    }

    pub fn gap(
        &mut self,
        output: &Output,
        framer: &mut Framer,
        Gap {
            start,
            end,
            is_loss,
        }: Gap,
    ) -> Flow {
        self.drain(output, framer)?;
        if !self.clock.is_started() {
            self.start(output, start);
        }
        self.in_talkspurt &= is_loss;
        self.update_mbs(output)?;
        if end >= self.clock.time_after(FRAME_TICKS / 2) {
            self.clock.move_to(output.sender.playback(), end);
        }
        Ok(())
    }

    /// Sends a changed MBS during silence. No audio will carry it then, so a NO_DATA packet does
    /// (RFC 4749, section 5.3).
    pub fn update_mbs(&mut self, output: &Output) -> Flow {
        let mbs = output.plan.own_mbs(&output.settings);
        let is_silent = self.clock.is_started() && !self.in_talkspurt && self.bundle.frames() == 0;
        if is_silent && mbs.is_some() && mbs != self.sent_mbs {
            self.send(output, &[])?;
        }
        Ok(())
    }

    fn start(&mut self, output: &Output, time: ClockTime) {
        self.clock.set_rate(CLOCK_RATE);
        self.clock.move_to(
            output.sender.playback(),
            time.max(output.sender.segment_start()),
        );
    }

    fn time_after_bundle(&self, ticks: u64) -> ClockTime {
        self.clock
            .time_after(self.bundle.frames() as u64 * FRAME_TICKS + ticks)
    }

    /// Starts the clock, or moves it if the time of `buffer` shows a gap.
    fn follow_time(
        &mut self,
        output: &Output,
        framer: &mut Framer,
        buffer: &gst::BufferRef,
    ) -> Flow {
        if !self.clock.is_started() {
            self.start(
                output,
                buffer.pts().unwrap_or(output.sender.segment_start()),
            );
        }
        let is_discont = buffer.flags().contains(gst::BufferFlags::DISCONT);
        let held_ticks = framer.held_ticks().or(is_discont.then_some(0));
        let (Some(pts), Some(held_ticks)) = (buffer.pts(), held_ticks) else {
            return Ok(());
        };
        // Less than half a frame is jitter. Only a discontinuity turns time back.
        let expected = self.time_after_bundle(held_ticks);
        let jitter = if held_ticks == 0 || is_discont {
            FRAME_DURATION / 2
        } else {
            GAP_WITHIN_FRAME
        };
        if pts.absdiff(expected) >= jitter && (pts > expected || is_discont) {
            self.drain(output, framer)?;
            self.clock.move_to(output.sender.playback(), pts);
            self.in_talkspurt = false;
        }
        Ok(())
    }

    fn add_audio(
        &mut self,
        output: &Output,
        rate: Rate,
        frame: &[u8],
        metas: Option<&gst::Buffer>,
    ) -> Flow {
        let limit = output.plan.limit(&output.settings);
        output
            .counters
            .cut_frames
            .add(self.bundle.cut_to(limit) + usize::from(rate > limit));
        let rate = rate.min(limit);
        let has_room =
            |bundle: &Bundle| bundle.size() + rate.frame_size() <= output.sender.limits().room();
        // RFC 4749, section 5.4: the frames of a payload have one rate.
        if self.bundle.rate() != Some(rate) || !has_room(&self.bundle) {
            self.flush(output)?;
        }
        self.bundle.add(frame, rate);
        self.keep_metas(metas);
        if self.bundle.frames() >= output.plan.packet_frames || !has_room(&self.bundle) {
            self.flush(output)?;
        }
        Ok(())
    }

    fn add_sid(&mut self, output: &Output, sid: &[u8], metas: Option<&gst::Buffer>) -> Flow {
        if self.bundle.size() + sid.len() > output.sender.limits().room() {
            self.flush(output)?;
        }
        self.keep_metas(metas);
        self.send(output, sid)?;
        self.in_talkspurt = false;
        Ok(())
    }

    fn keep_metas(&mut self, buffer: Option<&gst::Buffer>) {
        let is_new = |buffer: &&gst::Buffer| {
            self.metas
                .last()
                .is_none_or(|last| last.as_ptr() != buffer.as_ptr())
        };
        let new = buffer.filter(is_new).cloned();
        self.metas.extend(new);
    }

    /// Lets `ticks` pass without audio.
    fn skip(&mut self, output: &Output, ticks: u64) -> Flow {
        self.flush(output)?;
        self.in_talkspurt = false;
        self.update_mbs(output)?;
        self.clock.advance(ticks);
        Ok(())
    }

    fn flush(&mut self, output: &Output) -> Flow {
        if self.bundle.frames() == 0 {
            Ok(())
        } else {
            self.send(output, &[])
        }
    }

    fn send(&mut self, output: &Output, sid: &[u8]) -> Flow {
        output
            .counters
            .cut_frames
            .add(self.bundle.cut_to(output.plan.limit(&output.settings)));
        let frames = self.bundle.frames();
        // RFC 5459, section 3: the marker is for the first packet of a talkspurt, and only with DTX.
        let marker =
            frames > 0 && !std::mem::replace(&mut self.in_talkspurt, true) && output.plan.dtx;
        self.sent_mbs = output.plan.own_mbs(&output.settings);
        let size = self.bundle.size() + sid.len();
        let fill = |payload: &mut [u8]| self.bundle.take(self.sent_mbs, sid, payload);
        let packet = output.sender.packet(size, marker, fill, |packet| {
            self.clock.stamp(
                packet,
                (frames + usize::from(!sid.is_empty())) as u64 * FRAME_TICKS,
            );
            if !std::mem::replace(&mut self.continuous, true) {
                packet.set_flags(gst::BufferFlags::DISCONT);
            }
            for input in self.metas.drain(..) {
                copy_metas(&input, packet, "audio");
            }
        });
        output.pay.push(packet).map(drop)
    }
}
