//! Joins the packets of one RTP timestamp into pictures that start on a byte.

use std::ops::Range;

use super::bits::BitString;
use super::header::Payload;
use super::picture::Picture;
use super::picture_header::PictureHeader;
use super::repair::{self, PacketStart};
use super::start_codes::{self, StartCode};
use super::{Fault, MAX_PICTURE_PACKETS, MAX_PICTURE_SIZE, PICTURE_TICKS};

#[derive(Debug)]
pub struct Assembled {
    pub bytes: Vec<u8>,
    pub header: PictureHeader,
    /// Its time after the RTP timestamp, which is that of the first picture (section 4.1).
    pub ticks: u64,
    pub is_key: bool,
    pub is_repaired: bool,
}

/// Why a picture is not put out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dropped {
    Damaged,
    OverLimit(Fault),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Added {
    Kept,
    /// The packet took the picture past a limit, and all of it is dropped.
    TooLarge,
    /// The rest of such a picture.
    Ignored,
}

#[derive(Debug, Default)]
pub struct Assembler {
    bits: BitString,
    packets: Vec<PacketStart>,
    codes: Vec<StartCode>,
    is_too_large: bool,
    /// The room to start the next picture with.
    expected_size: usize,
    /// The last picture's header and RTP time.
    last: Option<(PictureHeader, u32)>,
    /// vic and H323Plus always send TR 0. A guess that moved on would read as a leap back to it.
    tr_stands_still: bool,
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
            return Added::TooLarge;
        }
        if self.packets.is_empty() {
            self.bits = BitString::with_capacity(self.expected_size);
        }
        self.packets.push(PacketStart {
            position: self.bits.length(),
            state: payload.state,
            follows_loss,
        });
        self.bits.append(payload.data, payload.range.clone());
        Added::Kept
    }

    /// Ends the packets of `timestamp`. `is_whole` says that the last of them arrived.
    pub fn finish(
        &mut self,
        timestamp: u32,
        is_whole: bool,
        may_repair: bool,
        pictures: &mut Vec<Result<Assembled, Dropped>>,
    ) {
        self.is_too_large = false;
        let bits = std::mem::take(&mut self.bits);
        let (data, length) = (bits.bytes(), bits.length());
        self.expected_size =
            (data.len() + data.len() / 2).max(self.expected_size - self.expected_size / 8);
        self.find_start_codes(&bits);
        let first = pictures.len();

        let (mut ticks, mut previous) = (0, None::<Result<PictureHeader, Fault>>);
        for picture in Picture::all(data, length, &self.codes) {
            let (packets, is_damaged) =
                self.packets_of(&picture, is_whole || picture.range.end < length);
            if picture.is_bare() && !is_damaged {
                continue;
            }
            let header = self.header_of(&picture, packets, timestamp);
            let steps = previous.map_or(0, |previous| {
                previous.map_or(1, |previous| header.steps_since(previous))
            });
            ticks += u64::from(steps * PICTURE_TICKS);

            let content = match picture.header {
                Err(fault) if fault.exceeds_limit() => Err(Dropped::OverLimit(fault)),
                _ if !is_damaged => intact(&picture, length),
                _ if may_repair => repaired(&picture, header, packets),
                _ => Err(Dropped::Damaged),
            };
            if picture.header.is_ok() || content.is_ok() {
                previous = Some(picture.header.map(|_| header));
                self.tr_stands_still = self.last.is_some_and(|(last, _)| header.has_tr_of(last));
                self.last = Some((header, timestamp.wrapping_add(ticks as u32)));
            }
            pictures.push(content.map(|(bytes, is_key)| Assembled {
                bytes,
                header,
                ticks,
                is_key,
                is_repaired: is_damaged,
            }));
        }
        if let [Ok(only)] = &mut pictures[first..]
            && only.bytes.is_empty()
        {
            only.bytes = bits.into_bytes();
        }
        self.packets.clear();
    }

    /// The packets that start within `picture`, and whether any part of it was lost.
    fn packets_of(&self, picture: &Picture, may_have_its_end: bool) -> (&[PacketStart], bool) {
        let index_of = |position: usize| {
            self.packets
                .partition_point(|packet| packet.position < position)
        };
        let Range { start, end } = picture.range;
        // A loss just before the next picture may have taken the end of this one.
        let has_loss = self.packets[index_of(start + 1)..index_of(end + 1)]
            .iter()
            .any(|packet| packet.follows_loss);
        (
            &self.packets[index_of(start)..index_of(end)],
            has_loss || !may_have_its_end || picture.header.is_err(),
        )
    }

    /// The bits on the two sides of a loss must not join into a start code or a header.
    fn find_start_codes(&mut self, bits: &BitString) {
        self.codes.clear();
        let losses = self.packets.iter().filter(|packet| packet.follows_loss);
        let mut start = 0;
        for end in losses.map(|packet| packet.position).chain([bits.length()]) {
            let is_whole = |code: &StartCode| {
                !code.starts_picture()
                    || PictureHeader::parse(bits.bytes(), code.position..end) != Err(Fault::Syntax)
            };
            self.codes
                .extend(start_codes::find(bits.bytes(), start..end).filter(is_whole));
            start = end;
        }
    }

    fn header_of(
        &self,
        picture: &Picture,
        packets: &[PacketStart],
        timestamp: u32,
    ) -> PictureHeader {
        picture
            .header
            .map(|(header, _)| header)
            .unwrap_or_else(|_| {
                let last = self.last.map(|(header, _)| header);
                let elapsed = self
                    .last
                    .map_or(0, |(_, then)| timestamp.wrapping_sub(then));
                let format =
                    repair::guess_format(picture, packets, last.map(PictureHeader::format));
                let steps = (elapsed.saturating_add(PICTURE_TICKS / 2) / PICTURE_TICKS).max(1);
                PictureHeader::guess(format, last, if self.tr_stands_still { 0 } else { steps })
            })
    }
}

/// A picture's bytes, and whether it is a key frame.
type Content = Result<(Vec<u8>, bool), Dropped>;

/// A picture that is all `length` bits is not copied: its bytes are left empty, to be moved in.
fn intact(picture: &Picture, length: usize) -> Content {
    let is_key = picture.is_key().map_err(Dropped::OverLimit)?;
    let range = if picture.range == (0..length) {
        0..0
    } else {
        picture.range.clone()
    };
    Ok((BitString::of(picture.data, range).into_bytes(), is_key))
}

fn repaired(picture: &Picture, header: PictureHeader, packets: &[PacketStart]) -> Content {
    let bits = repair::repair(picture, header, packets).map_err(Dropped::OverLimit)?;
    Ok((bits.ok_or(Dropped::Damaged)?.into_bytes(), false))
}
