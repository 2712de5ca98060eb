//! Groups packets into pictures, and keeps track of the losses between them.

use std::sync::atomic::Ordering;

use gst::ClockTime;

use super::extensions::Extensions;
use super::output::{CAT, Output};
use super::pictures::{Origin, Pictures};
use crate::base::buffers::has_metas;
use crate::base::depay::{Packet, Succession};
use crate::base::latency::announce_change;
use crate::h261::time::raised_latency;
use crate::h261::wire::Fault;
use crate::h261::wire::header::{self, Payload};
use crate::h261::wire::receive::assembler::{Added, Assembled, Assembler, Dropped, LastPacket};
use crate::h261::wire::receive::framing::{self, Framing, Markers};

#[derive(Debug, Default)]
pub struct Stream {
    framing: Framing,
    assembler: Assembler,
    pub pictures: Pictures,
    /// The origin of the picture whose packets are coming in.
    pending: Option<Origin>,
    /// The packets that are missing or useless since the last good one.
    lost: u32,
    /// Empty between packets. It is a field so that its allocation is used again.
    finished: Vec<Result<Assembled, Dropped>>,
}

impl Stream {
    pub fn process(&mut self, output: &mut Output, packet: &Packet) {
        match packet.succession {
            Succession::Next => {}
            Succession::AfterLoss(count) => {
                output.counters.lost_packets.add(count as usize);
                self.lost = self.lost.saturating_add(count);
            }
            Succession::Renumbered | Succession::NewSource => {
                self.finish_unmarked(output);
                // Nothing tells how much came before this packet.
                self.lost = u32::MAX;
                if packet.succession == Succession::NewSource {
                    self.framing = Framing::default();
                    self.assembler.change_source();
                }
            }
        }
        match Payload::parse(packet.payload) {
            Some(payload) => self.process_data(output, packet, &payload),
            None => self.process_empty(output, packet),
        }
        self.pictures.request_key_frame(output);
    }

    fn process_data(&mut self, output: &mut Output, packet: &Packet, payload: &Payload) {
        let (timestamp, has_marker) = (packet.header.timestamp, packet.header.is_marked);
        let lost = std::mem::take(&mut self.lost);
        let framed = framing::Packet {
            payload,
            timestamp,
            has_marker,
            lost,
            is_picture_open: self.pending.is_some(),
        };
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
            self.finish(output, LastPacket::before_gap_of(lost));
        }
        if lost > 0 {
            self.pictures.note_loss();
        }

        let origin = self.pending.get_or_insert_with(|| Origin {
            timestamp,
            time: ClockTime::from_nseconds(
                (output.base.timeline).place_instant(timestamp, packet.arrival),
            ),
            metas: None,
            extensions: Extensions::default(),
        });
        if let Some(since) = waited_since {
            cover_wait(output, origin.time.saturating_sub(since));
        }
        if origin.metas.is_none() && has_metas(packet.rtp.buffer()) {
            origin.metas = Some(packet.rtp.buffer().to_owned());
        }
        match self.assembler.add(payload, lost > 0) {
            Added::Kept => origin.extensions.collect(output.base.depay, packet),
            Added::TooLarge => {
                (self.pictures).count_dropped(output, Dropped::OverLimit(Fault::TooLarge))
            }
            Added::Ignored => {}
        }
        if has_marker {
            self.process_marker(output);
        }
    }

    /// Handles a packet without H.261 data. Padding or a lone marker takes nothing from the stream,
    /// but any other such packet counts as lost.
    fn process_empty(&mut self, output: &mut Output, packet: &Packet) {
        let (rtp, payload) = (packet.header, packet.payload);
        if !(header::is_blank(payload) || payload.is_empty() && rtp.has_padding) {
            (output.counters.dropped_packets).add_and_warn(1, output.base.outbox, || {
                "Dropped a packet that holds no H.261 data.".into()
            });
            self.lost = self.lost.saturating_add(1);
        }
        if rtp.is_marked && self.framing.add_marker(rtp.timestamp) {
            self.process_marker(output);
        }
    }

    fn process_marker(&mut self, output: &mut Output) {
        let ends_picture = match self.framing.markers() {
            Markers::Honest => true,
            Markers::False => false,
            // A marker before the last GOB may be false. The next packet will tell, so the picture
            // is held rather than torn in two.
            Markers::Untested => !self.assembler.lacks_last_gob(),
        };
        if ends_picture {
            self.finish(output, LastPacket::before_gap_of(self.lost));
        } else {
            gst::log!(CAT, obj = output.base.depay, "Passing over a marker");
        }
    }

    pub fn is_within_picture(&self) -> bool {
        self.pending.is_some()
    }

    /// Ends a picture that no more packets will follow.
    pub fn finish_unmarked(&mut self, output: &mut Output) {
        let last_packet = if self.lost > 0 {
            LastPacket::MayBeLost
        } else if self.framing.is_after_marker() && !self.assembler.lacks_last_gob() {
            LastPacket::Arrived
        } else {
            LastPacket::Unknown
        };
        self.finish(output, last_packet);
    }

    fn finish(&mut self, output: &mut Output, last_packet: LastPacket) {
        let Some(mut origin) = self.pending.take() else {
            return;
        };
        let remedy = output.settings.remedy;
        let false_state =
            (self.assembler).finish(origin.timestamp, last_packet, remedy, &mut self.finished);
        if let Some(state) = false_state {
            (output.counters.distrusted_senders).add_and_warn(1, output.base.outbox, || {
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
            self.pictures.put_out(output, picture, &mut origin);
        }
    }
}

/// Raises the latency to cover `wait`. Without markers to trust, a picture leaves only when the
/// next one starts.
fn cover_wait(output: &Output, wait: ClockTime) {
    let latency = ClockTime::from_nseconds(output.latency.load(Ordering::Relaxed));
    if let Some(raised) = raised_latency(wait, latency) {
        output.latency.store(raised.nseconds(), Ordering::Relaxed);
        output.base.outbox.tell(announce_change);
    }
}
