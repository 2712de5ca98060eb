//! Groups packets into pictures, and keeps track of the losses between them.

use std::sync::atomic::Ordering;

use gst::ClockTime;

use super::mismatch;
use super::outlet::{CAT, PictureOutlet};
use super::pictures::{Origin, Pictures};
use crate::base::buffers::has_metas;
use crate::base::depay::{Cause, Packet, ReportedGap};
use crate::base::latency::announce_change;
use crate::base::ticks::duration_covering;
use crate::h261::time::raised_latency;
use crate::h261::wire::header::{self, Payload};
use crate::h261::wire::receive::assembler::{Added, Assembled, Assembler, LastPacket};
use crate::h261::wire::receive::content::Dropped;
use crate::h261::wire::receive::framing::{self, Framing, Markers};
use crate::h261::wire::receive::identity::Identity;
use crate::h261::wire::receive::losses::Losses;
use crate::h261::wire::syntax::gob::GobState;
use crate::h261::wire::{CLOCK_RATE, Fault};
use crate::rtp::packet::Succession;

#[derive(Debug, Default)]
pub struct Stream {
    identity: Identity,
    pub losses: Losses,
    framing: Framing,
    assembler: Assembler,
    pub pictures: Pictures,
    /// The origin of the picture whose packets are coming in.
    pending: Option<Origin>,
    /// A state in a payload header that has proved false. The user is told once the stream has
    /// proved to be H.261 at all.
    false_state: Option<GobState>,
    /// Empty between packets. It is a field so that its allocation is used again.
    finished: Vec<Result<Assembled, Dropped>>,
}

impl Stream {
    pub fn process(&mut self, outlet: &mut PictureOutlet, packet: &Packet) {
        match packet.succession {
            Succession::Next => {
                if packet.buffer.flags().contains(gst::BufferFlags::DISCONT) {
                    self.losses.add_discontinuity();
                }
            }
            Succession::AfterLoss(count) => self.losses.add_missing(count),
            Succession::Renumbered | Succession::NewSource => {
                self.finish_unmarked(outlet);
                self.losses.restart();
                if packet.succession == Succession::NewSource {
                    (self.identity, self.framing, self.false_state) = Default::default();
                    self.assembler.change_source();
                }
            }
        }
        let (header, follows_loss) = (packet.header, self.losses.so_far() > 0);
        if let Some(found) = (self.identity).check(
            packet.payload,
            header.timestamp,
            header.is_marked,
            follows_loss,
        ) {
            mismatch::warn_once(outlet, found);
        }
        match Payload::parse(packet.payload) {
            Some(payload) => self.process_data(outlet, packet, &payload),
            None => self.process_empty(outlet, packet),
        }
        self.pictures.request_key_frame(outlet);
    }

    fn process_data(&mut self, outlet: &mut PictureOutlet, packet: &Packet, payload: &Payload) {
        let (timestamp, has_marker) = (packet.header.timestamp, packet.header.is_marked);
        let is_picture_open = self.pending.is_some();
        let mut framed = framing::Packet {
            payload,
            timestamp,
            has_marker,
            lost: self.losses.take(payload, timestamp, is_picture_open),
            is_picture_open,
        };
        if framed.lost == 0
            && (self.framing.shows_lost_start(framed)
                || self
                    .framing
                    .shows_lost_end(framed, || self.assembler.lacks_last_gob()))
        {
            framed.lost = 1;
        }
        let lost = framed.lost;
        let was_held_at_marker = self.framing.is_after_marker();
        let mut waited_since = None;
        if !(self.framing).continues_picture(framed, self.assembler.believes_headers()) {
            // A wait raises the latency only if it will recur: the sender sets no markers, or false
            // ones. A wait after a loss, or to test a marker, does not.
            let is_habit =
                lost == 0 && (!was_held_at_marker || self.framing.markers() == Markers::False);
            waited_since = (self.pending.as_ref())
                .filter(|_| is_habit)
                .map(|origin| origin.time);
            self.finish(outlet, LastPacket::before_gap_of(lost));
        }
        if lost > 0 {
            self.pictures.note_loss();
        }

        let origin = self.pending.get_or_insert_with(|| {
            let lacks_end = is_picture_open && !was_held_at_marker;
            let lacks_start = lost > 0 && !framing::has_picture_start(payload);
            let spare = lost.saturating_sub(u32::from(lacks_end) + u32::from(lacks_start));
            let lost_before = self.losses.start_picture(timestamp, spare);
            Origin::new(outlet.base, packet, lost_before)
        });
        if let Some(since) = waited_since {
            cover_wait(outlet, origin.time.saturating_sub(since));
        }
        if origin.metas.is_none() && has_metas(packet.buffer) {
            origin.metas = Some(packet.buffer.to_owned());
        }
        match self.assembler.add(payload, lost > 0) {
            Added::Kept => origin.extensions.collect(outlet.base.depay, packet),
            Added::TooLarge => {
                (self.pictures).count_dropped(outlet, Dropped::OverLimit(Fault::TooLarge))
            }
            Added::Ignored => {}
        }
        if has_marker {
            self.process_marker(outlet);
        }
    }

    /// Handles a packet without H.261 data. Padding or a lone marker takes nothing from the stream,
    /// but any other such packet counts as lost.
    fn process_empty(&mut self, outlet: &mut PictureOutlet, packet: &Packet) {
        let (rtp, payload) = (packet.header, packet.payload);
        if !(header::is_blank(payload) || payload.is_empty() && rtp.has_padding) {
            gst::debug!(
                CAT,
                obj = outlet.base.depay,
                "Dropped seqnum {}, which holds no H.261 data",
                rtp.seqnum
            );
            if self.identity.is_doubted() {
                outlet.counters.dropped_packets.add(1);
            } else {
                (outlet.counters.dropped_packets).add_and_warn(1, outlet.base.outbox, || {
                    "Dropped a packet that holds no H.261 data.".into()
                });
            }
            self.losses.add_missing(1);
        }
        if rtp.is_marked && self.framing.add_marker(rtp.timestamp) {
            self.process_marker(outlet);
        }
    }

    fn process_marker(&mut self, outlet: &mut PictureOutlet) {
        let ends_picture = match self.framing.markers() {
            Markers::Honest => true,
            Markers::False => false,
            // A marker before the last GOB may be false. The next packet will tell, so the picture
            // is held rather than torn in two.
            Markers::Untested => !self.assembler.lacks_last_gob(),
        };
        if ends_picture {
            self.finish(outlet, LastPacket::before_gap_of(self.losses.so_far()));
        } else {
            gst::log!(CAT, obj = outlet.base.depay, "Passing over a marker");
        }
    }

    /// Passes on a gap that upstream reports, unless pictures may yet cover its time.
    pub fn process_gap(&mut self, outlet: &mut PictureOutlet, gap: ReportedGap) {
        if gap.cause == Cause::Loss {
            self.losses.add_reported();
        }
        // A gap must not overtake the picture in hand, which will cover that time itself.
        if self.pending.is_some() {
            return;
        }
        let reach = duration_covering(self.losses.reach_of_replacements().into(), CLOCK_RATE);
        self.pictures.pass_gap(outlet, gap, reach);
    }

    /// Ends a picture that no more packets will follow.
    pub fn finish_unmarked(&mut self, outlet: &mut PictureOutlet) {
        let last_packet = if self.losses.so_far() > 0 {
            LastPacket::MayBeLost
        } else if self.framing.is_after_marker() && !self.assembler.lacks_last_gob() {
            LastPacket::Arrived
        } else {
            LastPacket::Unknown
        };
        self.finish(outlet, last_packet);
        self.pictures.release_gap(outlet);
    }

    fn finish(&mut self, outlet: &mut PictureOutlet, last_packet: LastPacket) {
        let Some(mut origin) = self.pending.take() else {
            return;
        };
        let remedy = outlet.settings.remedy();
        let false_state = (self.assembler).finish(
            origin.timestamp,
            origin.lost_before,
            last_packet,
            remedy,
            &mut self.finished,
        );
        self.false_state = self.false_state.or(false_state);
        if let Some(state) = self.false_state.take_if(|_| self.identity.is_proved()) {
            (outlet.counters.distrusted_senders).add_and_warn(1, outlet.base.outbox, || {
                format!(
                    "The sender's payload headers contradict its bitstream, as one with GOBN {}, MBAP {} and QUANT {} does. \
                     After a loss, its pictures will go on only at start codes.",
                    state.gob,
                    state.address - 1,
                    state.quantizer
                )
            });
        }
        for picture in self.finished.drain(..) {
            self.pictures.put_out(outlet, picture, &mut origin);
        }
    }
}

/// Raises the latency to cover `wait`. Without markers to trust, a picture leaves only when the
/// next one starts.
fn cover_wait(outlet: &PictureOutlet, wait: ClockTime) {
    let latency = ClockTime::from_nseconds(outlet.latency.load(Ordering::Relaxed));
    if let Some(raised) = raised_latency(wait, latency) {
        outlet.latency.store(raised.nseconds(), Ordering::Relaxed);
        outlet.base.outbox.tell(announce_change);
    }
}
