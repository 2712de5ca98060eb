//! Works out how many packets are missing before each packet, and how many whole pictures they held.
//!
//! Sequence numbers do not always show a loss, because `rtpulpfecdec` and relays renumber packets.
//! Upstream may then still report it with an event or a flag. Otherwise it shows in the SBIT of the
//! packet after it, which does not continue the EBIT of the packet before it.

use crate::h261::wire::PICTURE_TICKS;
use crate::h261::wire::header::Payload;

/// The most replacement frames for one loss. Motion says little about pictures that are further off.
const MAX_REPLACEMENTS: u32 = 3;
/// After this many packets have started at the bit where the last one ended, the next is expected to.
const MIN_SHARED_BYTES: u8 = 3;

/// Whole pictures that are missing between two that arrived.
#[derive(Debug, Clone, Copy, Default)]
pub struct LostPictures {
    /// How many replacement frames they call for.
    pub count: u32,
    /// The RTP time between the two.
    pub ticks: u32,
}

#[derive(Debug, Default)]
pub struct Losses {
    /// Since the last good packet: those that are missing by their numbers or useless, and those
    /// that upstream has reported. The two may well be the same ones.
    missing: u32,
    reported: u32,
    /// How many bits of its last byte the last packet used.
    last_bits: usize,
    /// How many packets in a row have gone on within the last one's last byte.
    shared_bytes: u8,
    /// The RTP timestamp of the last picture.
    last_picture: Option<u32>,
    /// The latest and the shortest step in RTP time between two pictures with none lost between them.
    usual_step: Option<u32>,
    shortest_step: Option<u32>,
}

impl Losses {
    /// Call before a packet whose sequence number is unrelated to the last one, so that any number
    /// of packets may be missing.
    pub fn restart(&mut self) {
        *self = Self {
            missing: u32::MAX,
            ..Self::default()
        };
    }

    pub fn add_missing(&mut self, packets: u32) {
        self.missing = self.missing.saturating_add(packets);
    }

    /// Notes that upstream has given up on a packet.
    pub fn add_reported(&mut self) {
        self.reported = self.reported.saturating_add(1);
    }

    /// Notes a break that upstream has flagged. It may be the one that it has just reported.
    pub fn add_discontinuity(&mut self) {
        self.reported = self.reported.max(1);
    }

    /// The packets that are known to be lost since the last good one.
    pub fn so_far(&self) -> u32 {
        if self.missing > 0 {
            self.missing
        } else {
            self.reported
        }
    }

    /// How many packets are lost before this one.
    pub fn take(&mut self, payload: &Payload, timestamp: u32, is_picture_open: bool) -> u32 {
        let lost = self.so_far();
        let is_only_reported = self.missing == 0;
        (self.missing, self.reported) = (0, 0);
        let last_bits = std::mem::replace(&mut self.last_bits, payload.range.end % 8);
        if payload.begins_picture() {
            // Between two pictures with no time for a third, what was lost was no video. It may have
            // been a packet of forward error correction.
            let has_no_room = || self.room_before(timestamp, self.shortest_step) == Some(0);
            return if lost > 0 && is_only_reported && !is_picture_open && has_no_room() {
                0
            } else {
                lost
            };
        }
        if lost > 0 || !is_picture_open {
            return lost;
        }
        // RFC 4587 does not demand that SBIT match the last EBIT, but most senders just cut their
        // bitstream. Some start each GOB on a byte.
        let first_bits = payload.range.start;
        if first_bits == last_bits || first_bits == 0 && payload.state.is_none() {
            self.shared_bytes = self.shared_bytes.saturating_add((first_bits > 0).into());
            return 0;
        }
        (std::mem::take(&mut self.shared_bytes) >= MIN_SHARED_BYTES).into()
    }

    /// Notes the start of a picture. Of the packets lost before it, `spare` belong neither to it nor
    /// to the last one.
    pub fn start_picture(&mut self, timestamp: u32, spare: u32) -> LostPictures {
        let room = (spare > 0)
            .then(|| self.room_before(timestamp, self.usual_step))
            .flatten();
        let ticks = self.step_to(timestamp);
        self.last_picture = Some(timestamp);
        // A sender may skip pictures at any time, so a long step alone is no loss.
        if spare == 0 || room == Some(0) {
            self.usual_step = ticks.or(self.usual_step);
            self.shortest_step = self.shortest_step.min(self.usual_step).or(self.usual_step);
        }
        LostPictures {
            count: room.unwrap_or(0).min(spare).min(MAX_REPLACEMENTS),
            ticks: ticks.unwrap_or(0),
        }
    }

    /// How much time after the last picture replacement frames can cover, in ticks.
    pub fn reach_of_replacements(&self) -> u32 {
        (self.usual_step).map_or(0, |step| step.saturating_mul(MAX_REPLACEMENTS + 2))
    }

    fn step_to(&self, timestamp: u32) -> Option<u32> {
        let step = timestamp.wrapping_sub(self.last_picture?);
        (step.cast_signed() > 0).then_some(step)
    }

    /// How many pictures, one in each `step`, fit between the last one and `timestamp`.
    fn room_before(&self, timestamp: u32, step: Option<u32>) -> Option<u32> {
        // A shorter step is jitter in the sender's timestamps: H.261 has no faster rate.
        let step = step?.max(PICTURE_TICKS);
        Some(((self.step_to(timestamp)? + step / 2) / step).saturating_sub(1))
    }
}
