//! Joins packets into pictures that start on a byte, and repairs those that lost some.

use std::ops::Range;
use std::sync::Arc;

use super::audit::Audit;
use super::content::{Content, Dropped, intact, repaired};
use super::history::{History, Remains};
use super::losses::LostPictures;
use super::start_code_index::StartCodeIndex;
use crate::h261::wire::header::Payload;
use crate::h261::wire::repair::conceal::Concealer;
use crate::h261::wire::repair::salvage::{PacketStart, RunEnd};
use crate::h261::wire::repair::{replacement, rewrite};
use crate::h261::wire::syntax::bits::BitString;
use crate::h261::wire::syntax::gob::GobState;
use crate::h261::wire::syntax::picture::Picture;
use crate::h261::wire::syntax::picture_header::PictureHeader;
use crate::h261::wire::{Fault, MAX_PICTURE_PACKETS, MAX_PICTURE_SIZE, PICTURE_TICKS};

/// A finished picture, ready for a decoder.
#[derive(Debug)]
pub struct Assembled {
    /// The picture's bitstream. The concealer shares it, and reads it only if the next picture is
    /// damaged.
    pub bytes: Arc<Vec<u8>>,
    pub header: PictureHeader,
    /// Its time after the RTP timestamp. Where several pictures share one, it is that of the first
    /// (RFC 4587, section 4.1). It is negative for a replacement frame, and only then.
    pub ticks: i64,
    pub is_key: bool,
    pub is_repaired: bool,
}

impl Assembled {
    pub fn is_replacement(&self) -> bool {
        self.ticks < 0
    }
}

impl AsRef<[u8]> for Assembled {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// What becomes of a picture that lost packets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Remedy {
    Drop,
    /// The lost macroblocks are skipped.
    Repair,
    /// Lost macroblocks, and lost pictures, are guessed from those around them.
    Conceal,
}

/// Whether the last packet of a picture arrived.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LastPacket {
    Arrived,
    /// Packets are missing after the last that did.
    MayBeLost,
    /// The stream ended. The picture may be cut short, but there is no sign of a loss to hide.
    Unknown,
}

impl LastPacket {
    /// For a picture that has ended with `lost` packets missing after the last that
    /// arrived.
    pub fn before_gap_of(lost: u32) -> Self {
        if lost == 0 {
            Self::Arrived
        } else {
            Self::MayBeLost
        }
    }
}

/// What became of a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Added {
    Kept,
    /// The packet took the picture past a limit, and all of it is dropped.
    TooLarge,
    /// The packet belongs to a picture that was already too large.
    Ignored,
}

/// Collects the packets of one timestamp, and makes pictures of them.
#[derive(Debug, Default)]
pub struct Assembler {
    bits: BitString,
    packets: Vec<PacketStart>,
    index: StartCodeIndex,
    /// Whether a packet other than the first follows a loss.
    has_inner_loss: bool,
    is_too_large: bool,
    /// How many bytes to reserve for the next picture, from the sizes of the last few.
    expected_size: usize,
    history: History,
    audit: Audit,
    concealer: Concealer,
}

impl Assembler {
    pub fn add(&mut self, payload: &Payload, follows_loss: bool) -> Added {
        if self.is_too_large {
            return Added::Ignored;
        }
        if self.bits.bytes().len() + payload.data.len() > MAX_PICTURE_SIZE
            || self.packets.len() == MAX_PICTURE_PACKETS
        {
            (self.bits, self.packets, self.is_too_large) = (BitString::default(), Vec::new(), true);
            self.index.clear();
            return Added::TooLarge;
        }
        if self.packets.is_empty() {
            self.bits.reserve(self.expected_size);
        } else if follows_loss {
            self.has_inner_loss = true;
            self.index.add_loss(self.bits.bytes(), self.bits.length());
        }
        self.packets.push(PacketStart {
            position: self.bits.length(),
            state: payload.state,
            follows_loss,
        });
        self.bits.append(payload.data, payload.range.clone());
        Added::Kept
    }

    /// Forgets what was learnt of the sender.
    pub fn change_source(&mut self) {
        (self.audit, self.concealer) = Default::default();
    }

    pub fn believes_headers(&self) -> bool {
        self.audit.believes_headers()
    }

    /// Whether the packets so far, with no loss among them, end before their picture's last GOB.
    pub fn lacks_last_gob(&mut self) -> bool {
        if self.has_inner_loss {
            return false;
        }
        self.index.extend(self.bits.bytes(), self.bits.length());
        self.index.lacks_last_gob()
    }

    /// Makes `pictures` of the packets so far, the first of which had `timestamp`. Replacement
    /// frames for the pictures `lost_before` them come first. Returns the state in a payload header
    /// that has proved false, once for each sender.
    pub fn finish(
        &mut self,
        timestamp: u32,
        mut lost_before: LostPictures,
        last_packet: LastPacket,
        remedy: Remedy,
        pictures: &mut Vec<Result<Assembled, Dropped>>,
    ) -> Option<GobState> {
        (self.is_too_large, self.has_inner_loss) = (false, false);
        let length = self.bits.length();
        self.index.extend(self.bits.bytes(), length);
        let data = Arc::new(std::mem::take(&mut self.bits).into_bytes());
        self.expected_size =
            (data.len() + data.len() / 2).max(self.expected_size - self.expected_size / 8);

        let mut false_state = None;
        let (mut ticks, mut previous) = (0, None::<Result<PictureHeader, Fault>>);
        for picture in Picture::all(&data, length, self.index.codes()) {
            let is_last = picture.range.end == length;
            let last_packet = if is_last {
                last_packet
            } else {
                LastPacket::Arrived
            };
            let own = indices_within(picture.range.clone(), &self.packets);
            let mut damage = damage_to(&picture, &self.packets, last_packet);
            let packets = &mut self.packets[own.clone()];
            match self.audit.check(&picture, packets, damage.is_some()) {
                Ok(0) => {}
                Ok(_losses) => damage = damage.or(Some(RunEnd::Picture)),
                Err(state) => false_state = Some(state),
            }
            let packets = &self.packets[own];
            if picture.is_bare() && damage.is_none() {
                continue;
            }
            let header = match picture.header {
                Ok((header, _)) => header,
                Err(_) => {
                    let remains = Remains {
                        picture: &picture,
                        packets,
                        has_true_states: self.audit.has_confirmed_headers(),
                        has_last_packet: last_packet == LastPacket::Arrived
                            && damage != Some(RunEnd::Loss),
                    };
                    self.history.guess_header(&remains, timestamp)
                }
            };
            let steps = previous.map_or(0, |previous| {
                previous.map_or(1, |previous| header.steps_since(previous))
            });
            ticks += i64::from(steps * PICTURE_TICKS);

            let content = match (picture.header, damage) {
                (Err(fault), _) if fault.exceeds_limit() => Err(Dropped::OverLimit(fault)),
                (_, None) => intact(&picture, &data, length),
                (_, Some(_)) if remedy == Remedy::Drop => Err(Dropped::Damaged),
                (_, Some(end)) => {
                    let concealer = (remedy == Remedy::Conceal).then_some(&self.concealer);
                    let has_reference = self.history.has_reference(header.format());
                    repaired(&picture, header, packets, end, concealer, has_reference)
                }
            };
            let lost = std::mem::take(&mut lost_before);
            if let (Ok(content), Remedy::Conceal, 1..) = (&content, remedy, lost.count) {
                pictures.extend(self.replacements(lost, header, content).into_iter().map(Ok));
            }
            if damage.is_none() {
                self.history.leaves_gobs_out = picture.gobs.len() < header.format().gobs().len();
            }
            if picture.header.is_ok() || content.is_ok() {
                previous = Some(picture.header.map(|_| header));
                self.history
                    .note(header, timestamp.wrapping_add(ticks as u32));
            }
            if let (Ok(content), Remedy::Conceal) = (&content, remedy) {
                let whole_gobs = damage.is_none().then_some(picture.gobs);
                let retired = (self.concealer).note(&content.bytes, content.is_intra, whole_gobs);
                // If downstream too is done with the picture that the concealer gave up, its memory
                // serves the next picture and saves an allocation.
                if let Some(bytes) = retired.and_then(Arc::into_inner)
                    && bytes.capacity() <= 4 * self.expected_size
                {
                    self.bits = BitString::reusing(bytes);
                }
            }
            pictures.push(content.map(|content| Assembled {
                bytes: content.bytes,
                header,
                ticks,
                is_key: content.is_intra && damage.is_none(),
                is_repaired: damage.is_some(),
            }));
        }
        self.packets.clear();
        self.index.clear();
        false_state
    }

    /// Replacement frames for the pictures that were `lost` before the one of `header` and `content`.
    /// There are none if that picture is intra, or if nothing has moved.
    #[cold]
    fn replacements(
        &self,
        lost: LostPictures,
        header: PictureHeader,
        content: &Content,
    ) -> Vec<Assembled> {
        let headers = self.history.headers_before(header, lost.count);
        if headers.is_empty() || content.is_intra {
            return Vec::new();
        }
        let before = self.concealer.last_motion(header.format());
        let macroblocks = replacement::macroblocks(&before, &content.bytes, header.format());
        if macroblocks.is_empty() {
            return Vec::new();
        }
        let steps = headers.len() as i64 + 1;
        let replacement = |(number, header)| Assembled {
            bytes: Arc::new(rewrite::write_picture(header, &macroblocks, &[])),
            header,
            ticks: i64::from(lost.ticks) * (number - steps) / steps,
            is_key: false,
            is_repaired: true,
        };
        (1..).zip(headers).map(replacement).collect()
    }
}

/// The indices of the packets that start within `range`.
fn indices_within(range: Range<usize>, packets: &[PacketStart]) -> Range<usize> {
    let index_of = |position: usize| packets.partition_point(|packet| packet.position < position);
    index_of(range.start)..index_of(range.end)
}

/// What ends the last bits of `picture`, if it is damaged.
fn damage_to(
    picture: &Picture,
    packets: &[PacketStart],
    last_packet: LastPacket,
) -> Option<RunEnd> {
    let Range { start, end } = picture.range;
    let later = &packets[indices_within(start + 1..end + 1, packets)];
    let last_loss = later.iter().rfind(|packet| packet.follows_loss);
    // A loss just before the next picture may have taken the end of this one.
    if last_packet == LastPacket::MayBeLost
        || last_loss.is_some_and(|packet| packet.position == end)
    {
        Some(RunEnd::Loss)
    } else {
        (last_packet == LastPacket::Unknown || picture.header.is_err() || last_loss.is_some())
            .then_some(RunEnd::Picture)
    }
}
