//! Makes the output bitstream of one picture. A whole picture passes unchanged, and a damaged one
//! is repaired.

use std::sync::Arc;

use crate::h261::wire::Fault;
use crate::h261::wire::repair::conceal::Concealer;
use crate::h261::wire::repair::salvage::{PacketStart, RunEnd, Salvage};
use crate::h261::wire::repair::{fill, rewrite};
use crate::h261::wire::syntax::bits::BitString;
use crate::h261::wire::syntax::picture::Picture;
use crate::h261::wire::syntax::picture_header::PictureHeader;

/// Why a picture is not put out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dropped {
    Damaged,
    OverLimit(Fault),
}

/// The bitstream of a picture that is put out.
pub struct Content {
    pub bytes: Arc<Vec<u8>>,
    /// Whether all of its macroblocks were sent intra, as far as is known.
    pub is_intra: bool,
}

/// The content of an undamaged picture in `data`, which holds `length` bits. A picture that is all
/// of them, as most are, is not copied.
pub fn intact(picture: &Picture, data: &Arc<Vec<u8>>, length: usize) -> Result<Content, Dropped> {
    Ok(Content {
        is_intra: picture.is_key().map_err(Dropped::OverLimit)?,
        bytes: if picture.range == (0..length) {
            Arc::clone(data)
        } else {
            Arc::new(BitString::of(data, picture.range.clone()).into_bytes())
        },
    })
}

/// The content of a damaged picture: the macroblocks that arrived, and with a `concealer` guesses
/// at the others.
pub fn repaired(
    picture: &Picture,
    header: PictureHeader,
    packets: &[PacketStart],
    end: RunEnd,
    concealer: Option<&Concealer>,
    has_reference: bool,
) -> Result<Content, Dropped> {
    let salvage =
        Salvage::of(picture, header.format(), packets, end).map_err(Dropped::OverLimit)?;
    if picture.header.is_err() && salvage.macroblocks.is_empty() {
        return Err(Dropped::Damaged);
    }
    let is_intra = salvage.may_be_intra();
    let mut extended = None;
    let guesses = match concealer {
        None => Vec::new(),
        Some(_) if is_intra && !has_reference => {
            let data = extended.insert(BitString::of(picture.data, 0..picture.range.end));
            fill::macroblocks(&salvage, data)
        }
        Some(concealer) => concealer.moved_copies(&salvage),
    };
    let data = extended.as_ref().map_or(picture.data, BitString::bytes);
    let mut macroblocks = salvage.macroblocks;
    macroblocks.extend(guesses);
    macroblocks.sort_by_key(|block| (block.after.gob, block.after.address));
    Ok(Content {
        bytes: Arc::new(rewrite::write_picture(header, &macroblocks, data)),
        is_intra,
    })
}
