//! Joins packets into pictures that start on a byte, and repairs those that lost some.

use std::ops::Range;
use std::sync::Arc;

use super::audit::Audit;
use crate::h261::wire::header::Payload;
use crate::h261::wire::repair::conceal::Concealer;
use crate::h261::wire::repair::rewrite;
use crate::h261::wire::repair::salvage::{PacketStart, RunEnd, Salvage};
use crate::h261::wire::syntax::bits::BitString;
use crate::h261::wire::syntax::gob::GobState;
use crate::h261::wire::syntax::picture::Picture;
use crate::h261::wire::syntax::picture_header::PictureHeader;
use crate::h261::wire::syntax::start_codes::{self, StartCode};
use crate::h261::wire::{Fault, MAX_PICTURE_PACKETS, MAX_PICTURE_SIZE, PICTURE_TICKS};

/// A finished picture, ready for a decoder.
#[derive(Debug)]
pub struct Assembled {
    /// The picture's bitstream. The concealer shares it, and reads it only if the next picture is
    /// damaged.
    pub bytes: Arc<Vec<u8>>,
    pub header: PictureHeader,
    /// Its time after the RTP timestamp. Where several pictures share one, it is that of the first
    /// (RFC 4587, section 4.1).
    pub ticks: u64,
    pub is_key: bool,
    pub is_repaired: bool,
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
    /// The lost macroblocks follow the motion around them.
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
    /// The verdict on a picture that has ended, with `lost` packets missing after the last that
    /// arrived.
    pub fn before_gap_of(lost: u32) -> Self {
        if lost == 0 {
            Self::Arrived
        } else {
            Self::MayBeLost
        }
    }
}

/// Why a picture is not put out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dropped {
    Damaged,
    OverLimit(Fault),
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
    codes: Vec<StartCode>,
    /// Whether `codes` are those of all `bits`.
    has_codes: bool,
    is_too_large: bool,
    /// How many bytes to reserve for the next picture, from the sizes of the last few.
    expected_size: usize,
    headers: Headers,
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
            self.has_codes = false;
            return Added::TooLarge;
        }
        if self.packets.is_empty() {
            self.bits.reserve(self.expected_size);
        }
        self.packets.push(PacketStart {
            position: self.bits.length(),
            state: payload.state,
            follows_loss,
        });
        self.has_codes = false;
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
        if (self.packets.iter().skip(1)).any(|packet| packet.follows_loss) {
            return false;
        }
        self.find_start_codes();
        let last = Picture::all(self.bits.bytes(), self.bits.length(), &self.codes).last();
        last.is_some_and(|picture| {
            let gob = picture.gobs.last().map_or(0, |code| code.gob);
            (picture.header).is_ok_and(|(header, _)| !header.format().may_end_with(gob))
        })
    }

    /// Makes `pictures` of the packets so far, the first of which had `timestamp`. Returns the
    /// state in a payload header that has proved false, once for each sender.
    pub fn finish(
        &mut self,
        timestamp: u32,
        last_packet: LastPacket,
        remedy: Remedy,
        pictures: &mut Vec<Result<Assembled, Dropped>>,
    ) -> Option<GobState> {
        self.find_start_codes();
        (self.is_too_large, self.has_codes) = (false, false);
        let length = self.bits.length();
        let data = Arc::new(std::mem::take(&mut self.bits).into_bytes());
        self.expected_size =
            (data.len() + data.len() / 2).max(self.expected_size - self.expected_size / 8);
        let false_state = self.audit_headers(&data, last_packet);

        let (mut ticks, mut previous) = (0, None::<Result<PictureHeader, Fault>>);
        for picture in Picture::all(&data, length, &self.codes) {
            let is_last = picture.range.end == length;
            let last_packet = if is_last {
                last_packet
            } else {
                LastPacket::Arrived
            };
            let (packets, damage) = packets_of(&picture, &self.packets, last_packet);
            if picture.is_bare() && damage.is_none() {
                continue;
            }
            let header = self.headers.of(&picture, packets, timestamp);
            let steps = previous.map_or(0, |previous| {
                previous.map_or(1, |previous| header.steps_since(previous))
            });
            ticks += u64::from(steps * PICTURE_TICKS);

            let content = match (picture.header, damage) {
                (Err(fault), _) if fault.exceeds_limit() => Err(Dropped::OverLimit(fault)),
                (_, None) => intact(&picture, &data, length),
                (_, Some(_)) if remedy == Remedy::Drop => Err(Dropped::Damaged),
                (_, Some(end)) => {
                    let concealer = (remedy == Remedy::Conceal).then_some(&self.concealer);
                    repaired(&picture, header, packets, end, concealer)
                }
            };
            if picture.header.is_ok() || content.is_ok() {
                previous = Some(picture.header.map(|_| header));
                self.headers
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
        false_state
    }

    /// Fills `codes`. Each unbroken stretch is searched by itself, since the bits on the two sides
    /// of a loss must not join into a start code or a header.
    fn find_start_codes(&mut self) {
        if std::mem::replace(&mut self.has_codes, true) {
            return;
        }
        self.codes.clear();
        let data = self.bits.bytes();
        let losses = self.packets.iter().filter(|packet| packet.follows_loss);
        let mut start = 0;
        for end in losses
            .map(|packet| packet.position)
            .chain([self.bits.length()])
        {
            let is_whole = |code: &StartCode| {
                !code.starts_picture()
                    || PictureHeader::parse(data, code.position..end) != Err(Fault::Syntax)
            };
            self.codes
                .extend(start_codes::find(data, start..end).filter(is_whole));
            start = end;
        }
    }

    /// Checks the decoder states in the payload headers, and removes them from the packets if the
    /// sender is not believed. Returns a state that has just proved false.
    fn audit_headers(&mut self, data: &[u8], last_packet: LastPacket) -> Option<GobState> {
        let needs_repair = last_packet != LastPacket::Arrived
            || self.packets.iter().any(|packet| packet.follows_loss);
        let false_state = (self.audit).check(data, &self.codes, &self.packets, needs_repair);
        if !self.audit.believes_headers() {
            self.packets
                .iter_mut()
                .for_each(|packet| packet.state = None);
        }
        false_state
    }
}

/// The last picture header, from which a lost one is made.
#[derive(Debug, Default)]
struct Headers {
    /// The header and its RTP time.
    last: Option<(PictureHeader, u32)>,
    /// Whether the last two pictures had the same TR. vic and H323Plus always send TR 0. A guess
    /// that moved on would read as a leap back to it.
    tr_stands_still: bool,
}

impl Headers {
    fn note(&mut self, header: PictureHeader, timestamp: u32) {
        self.tr_stands_still = self.last.is_some_and(|(last, _)| header.has_tr_of(last));
        self.last = Some((header, timestamp));
    }

    /// The header of `picture`, or a guess at it if it was lost.
    fn of(&self, picture: &Picture, packets: &[PacketStart], timestamp: u32) -> PictureHeader {
        if let Ok((header, _)) = picture.header {
            return header;
        }
        let last = self.last.map(|(header, _)| header);
        let elapsed = (self.last).map_or(0, |(_, then)| timestamp.wrapping_sub(then));
        let format = rewrite::guess_format(picture, packets, last.map(PictureHeader::format));
        let steps = (elapsed.saturating_add(PICTURE_TICKS / 2) / PICTURE_TICKS).max(1);
        PictureHeader::guess(format, last, if self.tr_stands_still { 0 } else { steps })
    }
}

/// The packets that start within `picture`. If it is damaged, also what ends its last bits.
fn packets_of<'a>(
    picture: &Picture,
    packets: &'a [PacketStart],
    last_packet: LastPacket,
) -> (&'a [PacketStart], Option<RunEnd>) {
    let index_of = |position: usize| packets.partition_point(|packet| packet.position < position);
    let has_loss = |range: Range<usize>| {
        let within = &packets[index_of(range.start)..index_of(range.end)];
        within.iter().any(|packet| packet.follows_loss)
    };
    let Range { start, end } = picture.range;
    // A loss just before the next picture may have taken the end of this one.
    let damage = if last_packet == LastPacket::MayBeLost || has_loss(end..end + 1) {
        Some(RunEnd::Loss)
    } else {
        (last_packet == LastPacket::Unknown || picture.header.is_err() || has_loss(start + 1..end))
            .then_some(RunEnd::Picture)
    };
    (&packets[index_of(start)..index_of(end)], damage)
}

/// The bitstream of a picture that is put out.
struct Content {
    bytes: Arc<Vec<u8>>,
    /// Whether all of its macroblocks were sent intra, as far as is known.
    is_intra: bool,
}

/// The content of an undamaged picture in `data`, which holds `length` bits. A picture that is all
/// of them, as most are, is not copied.
fn intact(picture: &Picture, data: &Arc<Vec<u8>>, length: usize) -> Result<Content, Dropped> {
    Ok(Content {
        is_intra: picture.is_key().map_err(Dropped::OverLimit)?,
        bytes: if picture.range == (0..length) {
            Arc::clone(data)
        } else {
            Arc::new(BitString::of(data, picture.range.clone()).into_bytes())
        },
    })
}

/// The content of a damaged picture: the macroblocks that arrived, and with a `concealer` stand-ins
/// for the others.
fn repaired(
    picture: &Picture,
    header: PictureHeader,
    packets: &[PacketStart],
    end: RunEnd,
    concealer: Option<&Concealer>,
) -> Result<Content, Dropped> {
    let salvage =
        Salvage::of(picture, header.format(), packets, end).map_err(Dropped::OverLimit)?;
    if picture.header.is_err() && salvage.macroblocks.is_empty() {
        return Err(Dropped::Damaged);
    }
    let is_intra = salvage.may_be_intra();
    let stand_ins = concealer.map(|concealer| concealer.stand_ins(&salvage));
    let mut macroblocks = salvage.macroblocks;
    macroblocks.extend(stand_ins.unwrap_or_default());
    macroblocks.sort_by_key(|block| (block.after.gob, block.after.address));
    Ok(Content {
        bytes: Arc::new(rewrite::write_picture(header, &macroblocks, picture.data)),
        is_intra,
    })
}
