//! Follows packets through pictures and losses, and pushes the pictures.

use gst::ClockTime;
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

use super::extensions::{self, Step};
use super::key_frames::KeyFrames;
use super::{Counters, Settings};
use crate::base::buffers::{copy_metas, has_metas};
use crate::base::depay::{self, Packet, Succession};
use crate::base::ticks::duration_covering;
use crate::h261::caps;
use crate::h261::wire::assembler::{Added, Assembled, Assembler, Dropped};
use crate::h261::wire::header::{self, Payload};
use crate::h261::wire::picture_header::Format;
use crate::h261::wire::{CLOCK_RATE, Fault};

pub struct Output<'a, 'b> {
    pub base: &'a mut depay::Output<'b>,
    pub depay: &'a RTPBaseDepayload,
    pub settings: Settings,
    pub counters: &'a Counters,
    /// Whether the sender takes a PLI. A FIR is otherwise the only request that rtpbin sends.
    pub has_pli: bool,
}

/// The picture whose packets are coming in.
#[derive(Debug)]
struct Pending {
    timestamp: u32,
    time: ClockTime,
    /// The first packet that has metas.
    metas: Option<gst::Buffer>,
}

/// What ends a picture.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum End {
    Marker {
        is_whole: bool,
    },
    /// A packet of another picture, which follows directly or after a loss.
    NextPicture {
        is_whole: bool,
        is_only_packet: bool,
    },
    Stream,
}

#[derive(Debug, Default)]
pub struct Stream {
    assembler: Assembler,
    pending: Option<Pending>,
    /// Something was lost since the last usable packet.
    has_loss: bool,
    key_frames: KeyFrames,
    format: Option<Format>,
    dropped_last: bool,
    finished: Vec<Result<Assembled, Dropped>>,
}

impl Stream {
    pub fn process(&mut self, output: &mut Output, packet: &Packet) {
        let counters = output.counters;
        let succession = packet.succession;
        if let Succession::AfterLoss(packets) = succession {
            counters.lost_packets.add(packets as usize);
        }
        self.has_loss |= succession != Succession::Next;
        let payload = Payload::parse(packet.payload);
        let (timestamp, is_last) = (packet.rtp.timestamp(), packet.rtp.is_marker());
        if matches!(succession, Succession::NewSource | Succession::Renumbered)
            || payload.is_some()
                && self
                    .pending
                    .as_ref()
                    .is_some_and(|pending| pending.timestamp != timestamp)
        {
            self.finish(
                output,
                End::NextPicture {
                    is_whole: !self.has_loss,
                    is_only_packet: is_last || payload.is_none(),
                },
            );
        }
        let Some(payload) = payload else {
            return self.process_empty(output, packet);
        };

        let follows_loss = std::mem::take(&mut self.has_loss);
        if follows_loss {
            self.key_frames.lose();
        }
        let pending = self.pending.get_or_insert_with(|| Pending {
            timestamp,
            time: ClockTime::from_nseconds(
                output
                    .base
                    .timeline
                    .place_instant(timestamp, packet.arrival()),
            ),
            metas: None,
        });
        if pending.metas.is_none() && has_metas(packet.rtp.buffer()) {
            pending.metas = Some(packet.rtp.buffer().to_owned());
        }
        let added = self.assembler.add(&payload, follows_loss);
        if added != Added::Kept {
            extensions::tell(output.depay, Step::DropPicture);
            if added == Added::TooLarge {
                self.count_dropped(output, Dropped::OverLimit(Fault::TooLarge));
            }
        }
        if is_last {
            self.finish(output, End::Marker { is_whole: true });
        }
    }

    /// A packet of padding, or one that is only a marker, takes nothing from the stream.
    fn process_empty(&mut self, output: &mut Output, packet: &Packet) {
        let payload = packet.payload;
        if !(header::is_blank(payload) || payload.is_empty() && packet.rtp.has_padding()) {
            output
                .counters
                .dropped_packets
                .add_and_warn(1, output.depay, || {
                    "Dropped a packet that holds no H.261 data.".into()
                });
            self.has_loss = true;
        }
        if packet.rtp.is_marker()
            && self
                .pending
                .as_ref()
                .is_some_and(|pending| pending.timestamp == packet.rtp.timestamp())
        {
            self.finish(
                output,
                End::Marker {
                    is_whole: !self.has_loss,
                },
            );
        } else {
            extensions::tell(output.depay, Step::DropPacket);
        }
    }

    pub fn is_within_picture(&self) -> bool {
        self.pending.is_some()
    }

    pub fn drain(&mut self, output: &mut Output) {
        self.finish(output, End::Stream);
    }

    fn finish(&mut self, output: &mut Output, end: End) {
        let Some(pending) = self.pending.take() else {
            return;
        };
        let mut finished = std::mem::take(&mut self.finished);
        let is_whole = matches!(
            end,
            End::Marker { is_whole: true } | End::NextPicture { is_whole: true, .. }
        );
        self.assembler.finish(
            pending.timestamp,
            is_whole,
            output.settings.repair,
            &mut finished,
        );

        let mut has_pushed = false;
        for picture in finished.drain(..) {
            let Some(picture) = self.admit(output, picture) else {
                continue;
            };
            if !std::mem::replace(&mut has_pushed, true)
                && matches!(
                    end,
                    End::NextPicture {
                        is_only_packet: false,
                        ..
                    }
                )
            {
                extensions::tell(output.depay, Step::HoldBackPacket);
            }
            let buffer = self.buffer(output, picture, &pending);
            output.base.push(buffer);
        }
        self.finished = finished;
        if !has_pushed && end != End::Stream {
            extensions::tell(
                output.depay,
                if matches!(end, End::Marker { .. }) {
                    Step::DropPicture
                } else {
                    Step::DropPreviousPicture
                },
            );
        }

        let settings = output.settings;
        if settings.request_keyframe
            && end != End::Stream
            && self
                .key_frames
                .take_request(pending.time, settings.wait_for_keyframe)
        {
            output.counters.keyframe_requests.add(1);
            let request =
                gst_video::UpstreamForceKeyUnitEvent::builder().all_headers(!output.has_pli);
            output.depay.sink_pad().push_event(request.build());
        }
    }

    fn admit(
        &mut self,
        output: &mut Output,
        picture: Result<Assembled, Dropped>,
    ) -> Option<Assembled> {
        let picture = picture
            .map_err(|cause| self.count_dropped(output, cause))
            .ok()?;
        if picture.is_key {
            self.key_frames.receive();
        } else if picture.is_repaired {
            self.key_frames.lose();
        }
        if output.settings.wait_for_keyframe && !self.key_frames.is_intact() {
            output.counters.dropped_pictures.add(1);
            self.dropped_last = true;
            return None;
        }
        output
            .counters
            .repaired_pictures
            .add(picture.is_repaired.into());
        Some(picture)
    }

    fn count_dropped(&mut self, output: &mut Output, cause: Dropped) {
        self.key_frames.lose();
        self.dropped_last = true;
        output.counters.dropped_pictures.add(1);
        if let Dropped::OverLimit(fault) = cause {
            output
                .counters
                .oversized_pictures
                .add_and_warn(1, output.depay, || {
                    format!("Dropped a picture that {fault}.")
                });
        }
    }

    fn buffer(
        &mut self,
        output: &mut Output,
        picture: Assembled,
        pending: &Pending,
    ) -> gst::Buffer {
        let format = picture.header.format();
        if self.format.replace(format) != Some(format) {
            output
                .base
                .set_caps(&caps::pictures(format, gst::Fraction::new(0, 1)).into());
        }

        let mut buffer = gst::Buffer::from_mut_slice(picture.bytes);
        let writable = buffer.make_mut();
        let time = pending
            .time
            .saturating_add(duration_covering(picture.ticks, CLOCK_RATE));
        writable.set_pts(time);
        let mut flags = gst::BufferFlags::empty();
        flags.set(gst::BufferFlags::DELTA_UNIT, !picture.is_key);
        flags.set(gst::BufferFlags::CORRUPTED, picture.is_repaired);
        flags.set(
            gst::BufferFlags::DISCONT,
            std::mem::take(&mut self.dropped_last),
        );
        writable.set_flags(flags);
        if let Some(packet) = &pending.metas {
            copy_metas(packet, writable, "video");
        }
        buffer
    }
}
