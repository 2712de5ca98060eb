//! Bundles frames into packets, and keeps time through silence.

use gst::ClockTime;
use gst_rtp::RTPBasePayload;

use super::counters::Counters;
use super::log::CAT;
use super::negotiation::Plan;
use super::settings::Settings;
use crate::base::buffers::{copy_metas, has_metas};
use crate::base::outbox::Outbox;
use crate::base::pay::format::InputGap;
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

/// What the stream needs of the element to make packets.
pub struct Call<'a> {
    pub pay: &'a RTPBasePayload,
    pub outbox: &'a Outbox,
    pub sender: &'a Sender,
    pub plan: &'a Plan,
    pub settings: Settings,
    pub counters: &'a Counters,
}

impl Call<'_> {
    fn count_cut(&self, frames: usize, limit: Rate) {
        if frames > 0 {
            gst::debug!(
                CAT,
                obj = self.pay,
                "Cut {frames} frames to {} bit/s",
                limit.bitrate()
            );
            self.counters.cut_frames.add(frames);
        }
    }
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

    /// After a hold, the next audio starts a talkspurt, and the peer has not heard our MBS.
    pub fn resume(&mut self) {
        (self.in_talkspurt, self.sent_mbs) = (false, None);
    }

    pub fn push(&mut self, call: &Call, framer: &mut Framer, buffer: &gst::Buffer, bytes: &[u8]) {
        self.follow_time(call, framer, buffer);
        // The last G.729 buffer ended within a frame. If this one's time follows on from those
        // octets, it continues them. If not, each was a packet of its own, and the leftover octets
        // are dropped.
        if let Some((pts, held)) = buffer.pts().zip(framer.doubtful_size(bytes))
            && pts.absdiff(
                self.time_after_bundle(0)
                    .saturating_add(G729_OCTET * held as u64),
            ) >= G729_OCTET / 2
        {
            self.drain(call, framer);
            self.clock
                .move_to(call.sender.playback(), pts.max(self.clock.time_after(0)));
        }
        // Two odd octets at the end of G.729 input are a SID or the start of a frame. The buffer's
        // duration tells which. Failing that, and if SIDs are not sent anyway, the next buffer may
        // tell.
        let may_end_in_sid = buffer.pts().is_some()
            && match buffer.duration() {
                Some(duration) => duration != G729_OCTET * bytes.len() as u64,
                None => call.plan.terms.dtx || bytes.len() < Rate::CORE.frame_size() / 2,
            };
        let metas = Some(buffer).filter(|buffer| has_metas(buffer));
        framer.split(bytes, may_end_in_sid, |frame| {
            match frame {
                Frame::Audio(rate, frame) => self.add_audio(call, rate, frame, metas),
                Frame::Sid(sid) if call.plan.terms.dtx => self.add_sid(call, sid, metas),
                // RFC 5459, section 5.1: without DTX a payload MUST NOT contain a SID.
                Frame::Sid(_) => {
                    let time = self.time_after_bundle(0);
                    gst::debug!(CAT, obj = call.pay, "Dropped the SID at {time}: DTX is off");
                    call.counters.dropped_sids.add(1);
                    self.skip(call, FRAME_TICKS)
                }
                Frame::Untransmitted => self.skip(call, FRAME_TICKS),
                Frame::Unpaired => {
                    let time = self.time_after_bundle(0);
                    gst::debug!(
                        CAT,
                        obj = call.pay,
                        "Dropped the lone G.729 frame at {time}"
                    );
                    call.counters.dropped_bytes.add(Rate::CORE.frame_size() / 2);
                    self.skip(call, FRAME_TICKS / 2)
                }
                Frame::Invalid(size) => call.outbox.fail(size.to_string()),
            }
        });
    }

    /// Sends what is held. Part of a frame cannot be sent.
    pub fn drain(&mut self, call: &Call, framer: &mut Framer) {
        let (is_sid, size) = (framer.may_hold_sid(), framer.discard());
        if size > 0 {
            let time = self.time_after_bundle(0);
            gst::debug!(
                CAT,
                obj = call.pay,
                "Dropped {size} bytes at {time}: not a whole frame"
            );
        }
        if is_sid {
            call.counters.dropped_sids.add(1);
            call.counters.dropped_bytes.add(size - SID_SIZES[0]);
            return self.flush(call);
        }
        call.counters.dropped_bytes.add_and_warn(size, call.outbox, || {
            "The input ended or jumped within a 20 ms frame, and that part of a frame was dropped.".into()
        });
        self.flush(call)
    }

    pub fn gap(
        &mut self,
        call: &Call,
        framer: &mut Framer,
        InputGap {
            start,
            end,
            is_loss,
        }: InputGap,
    ) {
        self.drain(call, framer);
        if !self.clock.is_started() {
            self.start(call, start);
        }
        self.in_talkspurt &= is_loss;
        self.update_mbs(call);
        if end >= self.clock.time_after(FRAME_TICKS / 2) {
            self.clock.move_to(call.sender.playback(), end);
        }
    }

    /// Sends a changed MBS during silence. No audio will carry it then, so a NO_DATA packet does
    /// (RFC 4749, section 5.3).
    pub fn update_mbs(&mut self, call: &Call) {
        let mbs = call.plan.terms.own_mbs(&call.settings);
        let is_silent = self.clock.is_started() && !self.in_talkspurt && self.bundle.frames() == 0;
        if is_silent && mbs.is_some() && mbs != self.sent_mbs {
            self.send(call, &[]);
        }
    }

    fn start(&mut self, call: &Call, time: ClockTime) {
        gst::debug!(CAT, obj = call.pay, "Starting at {time}");
        self.clock.set_rate(CLOCK_RATE);
        self.clock.move_to(
            call.sender.playback(),
            time.max(call.sender.segment_start()),
        );
    }

    fn time_after_bundle(&self, ticks: u64) -> ClockTime {
        self.clock
            .time_after(self.bundle.frames() as u64 * FRAME_TICKS + ticks)
    }

    /// Starts the clock, or moves it if the time of `buffer` shows a gap.
    fn follow_time(&mut self, call: &Call, framer: &mut Framer, buffer: &gst::BufferRef) {
        if !self.clock.is_started() {
            self.start(call, buffer.pts().unwrap_or(call.sender.segment_start()));
        }
        let is_discont = buffer.flags().contains(gst::BufferFlags::DISCONT);
        let held_ticks = framer.held_ticks().or(is_discont.then_some(0));
        let (Some(pts), Some(held_ticks)) = (buffer.pts(), held_ticks) else {
            return;
        };
        // Less than half a frame is jitter. Only a discontinuity turns time back.
        let expected = self.time_after_bundle(held_ticks);
        let jitter = if held_ticks == 0 || is_discont {
            FRAME_DURATION / 2
        } else {
            GAP_WITHIN_FRAME
        };
        if pts.absdiff(expected) >= jitter && (pts > expected || is_discont) {
            gst::debug!(
                CAT,
                obj = call.pay,
                "Gap: the input is at {pts}, not at {expected}"
            );
            self.drain(call, framer);
            self.clock.move_to(call.sender.playback(), pts);
            self.in_talkspurt = false;
        }
    }

    fn add_audio(&mut self, call: &Call, rate: Rate, frame: &[u8], metas: Option<&gst::Buffer>) {
        let limit = call.plan.limit(&call.settings);
        call.count_cut(self.bundle.cut_to(limit) + usize::from(rate > limit), limit);
        let rate = rate.min(limit);
        let has_room =
            |bundle: &Bundle| bundle.size() + rate.frame_size() <= call.sender.limits().room();
        // RFC 4749, section 5.4: the frames of a payload have one rate.
        if self.bundle.rate() != Some(rate) || !has_room(&self.bundle) {
            self.flush(call);
        }
        self.bundle.add(frame, rate);
        self.keep_metas(metas);
        if self.bundle.frames() >= call.plan.packet_frames || !has_room(&self.bundle) {
            self.flush(call);
        }
    }

    fn add_sid(&mut self, call: &Call, sid: &[u8], metas: Option<&gst::Buffer>) {
        if self.bundle.size() + sid.len() > call.sender.limits().room() {
            self.flush(call);
        }
        self.keep_metas(metas);
        self.send(call, sid);
        self.in_talkspurt = false;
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
    fn skip(&mut self, call: &Call, ticks: u64) {
        self.flush(call);
        self.in_talkspurt = false;
        self.update_mbs(call);
        self.clock.advance(ticks);
    }

    fn flush(&mut self, call: &Call) {
        if self.bundle.frames() > 0 {
            self.send(call, &[]);
        }
    }

    fn send(&mut self, call: &Call, sid: &[u8]) {
        let limit = call.plan.limit(&call.settings);
        call.count_cut(self.bundle.cut_to(limit), limit);
        let frames = self.bundle.frames();
        // RFC 5459, section 3: the marker is for the first packet of a talkspurt, and only with DTX.
        let marker =
            frames > 0 && !std::mem::replace(&mut self.in_talkspurt, true) && call.plan.terms.dtx;
        self.sent_mbs = call.plan.terms.own_mbs(&call.settings);
        let size = self.bundle.size() + sid.len();
        let fill = |payload: &mut [u8]| self.bundle.take(self.sent_mbs, sid, payload);
        let packet = call.sender.packet(size, marker, fill, |packet| {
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
        call.outbox.push(packet);
    }
}
