//! Pushes finished pictures, with their caps, time and flags.

use gst::{BufferFlags, ClockTime};
use gst_rtp::prelude::*;

use super::extensions::Extensions;
use super::key_frames::KeyFrames;
use super::outlet::{CAT, PictureOutlet};
use crate::base::buffers::copy_metas;
use crate::base::depay::{self, Cause, Packet, ReportedGap, stamp};
use crate::base::gaps::gap_event;
use crate::base::ticks::duration_covering;
use crate::h261::flags::ENTRY_POINT;
use crate::h261::wire::CLOCK_RATE;
use crate::h261::wire::receive::assembler::{Assembled, Remedy};
use crate::h261::wire::receive::content::Dropped;
use crate::h261::wire::receive::losses::LostPictures;
use crate::h261::wire::receive::restamp::Restamper;
use crate::h261::wire::syntax::picture_header::Format;

/// What a picture takes from its packets.
#[derive(Debug)]
pub struct Origin {
    pub timestamp: u32,
    pub time: ClockTime,
    /// The ticks since the first picture, by the sender's clock.
    ticks: u64,
    /// The first packet that has metas, to copy them from.
    pub metas: Option<gst::Buffer>,
    pub extensions: Extensions,
    /// The pictures that are lost just before it, and where the output ended then.
    pub lost_before: LostPictures,
    since: ClockTime,
}

impl Origin {
    /// The origin of the picture that starts with `packet`.
    pub fn new(output: &mut depay::Output, packet: &Packet, lost_before: LostPictures) -> Self {
        let since = output.timeline.end().map_or(0, |end| end.time());
        let instant = output.timeline.place_instant(packet.arrival);
        Self {
            timestamp: packet.header.timestamp,
            time: ClockTime::from_nseconds(instant.time),
            ticks: instant.ticks,
            metas: None,
            extensions: Extensions::default(),
            lost_before,
            since: ClockTime::from_nseconds(since),
        }
    }

    fn time_of(&self, picture: &Assembled) -> ClockTime {
        let ticks = picture.ticks.unsigned_abs();
        if !picture.is_replacement() {
            return self
                .time
                .saturating_add(duration_covering(ticks, CLOCK_RATE));
        }
        // Arrival times have jitter, so a replacement frame takes its share of the time that really
        // passed.
        let passed = self.time.saturating_sub(self.since);
        let early = passed.mul_div_floor(ticks, self.lost_before.ticks.into());
        self.time.saturating_sub(early.unwrap_or_default())
    }
}

#[derive(Debug, Default)]
pub struct Pictures {
    key_frames: KeyFrames,
    /// The time of the last picture, if one has ended since `request_key_frame` last ran.
    newest: Option<ClockTime>,
    /// The time of the last picture that went out.
    latest: ClockTime,
    /// The format that the output caps are for.
    format: Option<Format>,
    /// Whether the last picture was dropped, which makes the next a discontinuity.
    dropped_last: bool,
    /// Lost time that is not passed on yet, since replacement frames may cover it.
    held_gap: Option<ReportedGap>,
    restamper: Restamper,
    /// The ticks and the time of the last picture that was restamped.
    restamped: Option<(u64, ClockTime)>,
}

impl Pictures {
    pub fn renew_caps(&mut self) {
        self.format = None;
    }

    pub fn note_loss(&mut self) {
        self.key_frames.lose();
    }

    /// Passes on a gap between pictures. That of a lost packet waits for the next picture, if it ends
    /// within the `reach` of replacement frames. A jitter buffer has that picture at hand.
    pub fn pass_gap(&mut self, outlet: &mut PictureOutlet, mut gap: ReportedGap, reach: ClockTime) {
        let end = (outlet.base.timeline.end()).map_or(0, |end| end.time());
        if gap.cause == Cause::LostPacket
            && outlet.settings.remedy() == Remedy::Conceal
            && gap.end.nseconds().saturating_sub(end) < reach.nseconds()
        {
            gap.start = self
                .held_gap
                .map_or(gap.start, |held| held.start.min(gap.start));
            self.held_gap = Some(gap);
        } else {
            self.release_gap(outlet);
            outlet.base.forward_gap(gap);
        }
    }

    /// Passes on a gap that has waited for a picture in vain.
    pub fn release_gap(&mut self, outlet: &mut PictureOutlet) {
        if let Some(gap) = self.held_gap.take() {
            outlet.base.forward_gap(gap);
        }
    }

    /// Pushes a finished picture, or counts it as dropped.
    pub fn put_out(
        &mut self,
        outlet: &mut PictureOutlet,
        picture: Result<Assembled, Dropped>,
        origin: &mut Origin,
    ) {
        self.newest = Some(origin.time);
        if origin.since.is_zero() {
            // The timeline has started anew, perhaps at an earlier time.
            self.latest = ClockTime::ZERO;
        }
        let is_replacement = picture.as_ref().is_ok_and(Assembled::is_replacement);
        if let Some(gap) = self.held_gap.take().filter(|_| !is_replacement) {
            let (start, end) = (gap.start.max(origin.since), gap.end.min(origin.time));
            if start < end {
                outlet.base.push_gap(gap_event(start, end - start, true));
            }
        }
        let mut picture = match picture {
            Ok(picture) => picture,
            Err(cause) => return self.count_dropped(outlet, cause),
        };
        if picture.is_key {
            self.key_frames.receive();
        } else if picture.is_repaired {
            self.key_frames.lose();
        }
        if outlet.settings.wait_for_keyframe && !self.key_frames.is_intact() {
            gst::debug!(
                CAT,
                obj = outlet.base.depay,
                "Dropped the picture at {} to wait for a key frame",
                origin.time
            );
            outlet
                .counters
                .dropped_pictures
                .add((!is_replacement).into());
            self.dropped_last = true;
            return;
        }
        if picture.is_repaired {
            gst::debug!(
                CAT,
                obj = outlet.base.depay,
                "Repaired the picture at {}",
                origin.time
            );
            outlet.counters.repaired_pictures.add(1);
        }

        // Pictures that share a timestamp are spread out, and may reach past the next one's arrival.
        let time = origin.time_of(&picture).max(self.latest);
        self.latest = time;
        if outlet.settings.restamp {
            let ticks = origin.ticks.saturating_add_signed(picture.ticks);
            self.restamp(outlet, &mut picture, ticks, time);
        } else if self.restamped.take().is_some() {
            self.restamper = Restamper::default();
        }

        let has_new_caps = self.follow_format(outlet, picture.header.format());
        let mut flags = BufferFlags::empty();
        flags.set(BufferFlags::DELTA_UNIT, !picture.is_key);
        flags.set(ENTRY_POINT, has_new_caps && !picture.is_key);
        flags.set(BufferFlags::CORRUPTED, picture.is_repaired);
        flags.set(BufferFlags::DISCONT, std::mem::take(&mut self.dropped_last));
        let mut buffer = new_buffer(picture, time, flags);
        if is_replacement {
            return Extensions::default().push(outlet.base, buffer);
        }
        if let Some(packet) = &origin.metas {
            copy_metas(packet, buffer.make_mut(), "video");
        }
        std::mem::take(&mut origin.extensions).push(outlet.base, buffer);
    }

    pub fn count_dropped(&mut self, outlet: &PictureOutlet, cause: Dropped) {
        gst::debug!(CAT, obj = outlet.base.depay, "Dropped a picture: {cause:?}");
        self.key_frames.lose();
        self.dropped_last = true;
        outlet.counters.dropped_pictures.add(1);
        if let Dropped::OverLimit(fault) = cause {
            (outlet.counters.oversized_pictures).add_and_warn(1, outlet.base.outbox, || {
                format!("Dropped a picture that {fault}.")
            });
        }
    }

    /// Asks for a key frame if a picture has just ended, and one is due.
    pub fn request_key_frame(&mut self, outlet: &PictureOutlet) {
        let settings = outlet.settings;
        if let Some(now) = self.newest.take()
            && settings.request_keyframe
            && self
                .key_frames
                .take_request(now, settings.wait_for_keyframe)
        {
            outlet.counters.keyframe_requests.add(1);
            let request =
                gst_video::UpstreamForceKeyUnitEvent::builder().all_headers(!outlet.sender.has_pli);
            let request = request.build();
            outlet
                .base
                .outbox
                .tell(|depay: &gst_rtp::RTPBaseDepayload| {
                    depay.sink_pad().push_event(request);
                });
        }
    }

    /// Returns whether the caps were set anew.
    fn follow_format(&mut self, outlet: &mut PictureOutlet, format: Format) -> bool {
        let is_new = self.format.replace(format) != Some(format);
        if is_new {
            let caps = outlet.sender.caps(format, outlet.base.depay.src_pad());
            outlet.base.set_caps(&caps);
        }
        is_new
    }

    /// Writes the picture's time into its TR, and pushes the empty pictures that a long pause needs
    /// first.
    fn restamp(
        &mut self,
        outlet: &mut PictureOutlet,
        picture: &mut Assembled,
        ticks: u64,
        time: ClockTime,
    ) {
        /// A longer pause is cut to this, which bounds the pictures that one packet can cause.
        const MAX_PAUSE: u64 = 600 * CLOCK_RATE as u64;
        let (last_ticks, last_time) = self
            .restamped
            .replace((ticks, time))
            .unwrap_or((ticks, time));
        for filler in
            (self.restamper).restamp(picture, ticks.saturating_sub(last_ticks).min(MAX_PAUSE))
        {
            let due = time.saturating_sub(duration_covering(filler.ticks_ahead, CLOCK_RATE));
            let buffer = new_buffer(filler.bytes, due.max(last_time), BufferFlags::DELTA_UNIT);
            Extensions::default().push(outlet.base, buffer);
        }
    }
}

fn new_buffer(
    bytes: impl AsRef<[u8]> + Send + 'static,
    time: ClockTime,
    flags: BufferFlags,
) -> gst::Buffer {
    let mut buffer = gst::Buffer::new();
    let writable = buffer.make_mut();
    writable.append_memory(gst::Memory::from_slice(bytes));
    stamp(writable, time, None);
    writable.set_flags(flags);
    buffer
}
