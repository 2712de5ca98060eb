//! Splits an elementary stream into pictures that start on a byte.

use std::ops::ControlFlow;

use crate::h261::wire::syntax::bits::{BitString, are_zeros};
use crate::h261::wire::syntax::codes::START_CODE_BITS;
use crate::h261::wire::syntax::picture::Picture;
use crate::h261::wire::syntax::picture_header::{Format, PictureHeader};
use crate::h261::wire::syntax::start_codes::{self, StartCode};
use crate::h261::wire::{Fault, MAX_PICTURE_SIZE};

/// How many bytes at the end of the data may hold the beginning of a start code, and so must wait
/// for more.
const UNDECIDED_BYTES: usize = START_CODE_BITS.div_ceil(8);

#[derive(Debug)]
pub struct SplitPicture {
    pub bytes: Vec<u8>,
    pub format: Format,
    pub is_key: bool,
}

/// What to do with the first `size` bytes. A byte that two pictures share is left to the second.
/// `steps` is the time that they take, in steps of TR.
#[derive(Debug)]
pub enum Split {
    NeedMore,
    /// Without a fault, the bytes are padding or a bare header.
    Discard {
        size: usize,
        fault: Option<Fault>,
        steps: u32,
    },
    Picture {
        size: usize,
        steps: u32,
        picture: SplitPicture,
    },
}

impl Split {
    fn discard(size: usize, fault: Option<Fault>, steps: u32) -> Self {
        Self::Discard { size, fault, steps }
    }
}

/// Remembers how far it has searched. So until a call takes bytes, each must be given the bytes of
/// the one before and perhaps more.
#[derive(Debug, Default)]
pub struct Splitter {
    codes: Vec<StartCode>,
    /// Where the search for start codes goes on.
    searched: usize,
}

impl Splitter {
    pub fn next(&mut self, data: &[u8], is_end: bool) -> Split {
        let split = self.split(data, is_end);
        if !matches!(split, Split::NeedMore) {
            self.codes.clear();
            self.searched = 0;
        }
        split
    }

    fn split(&mut self, data: &[u8], is_end: bool) -> Split {
        let length = 8 * data.len();
        let next = self.search(data, is_end);
        let undecided = if is_end { 0 } else { UNDECIDED_BYTES };
        if self.codes.is_empty() {
            let size = next.map_or(data.len().saturating_sub(undecided), |code| {
                code.position / 8
            });
            let fault = (!are_zeros(data, 0..8 * size)).then_some(Fault::NoHeader);
            return if size == 0 {
                Split::NeedMore
            } else {
                Split::discard(size, fault, 0)
            };
        }

        let end = next.map_or(length, |code| code.position);
        if end / 8 > MAX_PICTURE_SIZE {
            let size = next.map_or(data.len() - undecided, |_| end / 8);
            return Split::discard(size, Some(Fault::TooLarge), 0);
        }
        let next_header = next.map(|code| PictureHeader::parse(data, code.position..length));
        if !is_end && matches!(next_header, None | Some(Err(Fault::Syntax))) {
            return Split::NeedMore;
        }

        let size = end / 8;
        let Some(picture) = Picture::all(data, end, &self.codes).next() else {
            return Split::discard(size, None, 0);
        };
        let (header, _) = match picture.header {
            Ok(header) => header,
            Err(fault) => return Split::discard(size, Some(fault), 0),
        };
        let steps = next_header
            .and_then(Result::ok)
            .map_or(1, |(next, _)| next.steps_since(header));
        match picture.is_key() {
            Err(fault) => Split::discard(size, Some(fault), steps),
            Ok(_) if picture.is_bare() => Split::discard(size, None, steps),
            Ok(is_key) => Split::Picture {
                size,
                steps,
                picture: SplitPicture {
                    bytes: BitString::of(data, picture.range).into_bytes(),
                    format: header.format(),
                    is_key,
                },
            },
        }
    }

    /// Collects the start codes of a picture that begins in the first byte, and returns the start
    /// code of the picture after it.
    fn search(&mut self, data: &[u8], is_end: bool) -> Option<StartCode> {
        let length = 8 * data.len();
        let next = start_codes::visit(data, self.searched.min(length)..length, |code| {
            if code.starts_picture() && code.position >= 8 {
                self.searched = code.position;
                return ControlFlow::Break(());
            }
            if code.starts_picture() {
                // What is in a header is no start code, so the search needs all of the header.
                match PictureHeader::parse(data, code.position..length) {
                    Ok((_, end)) => self.searched = end,
                    Err(Fault::Syntax) if !is_end => return ControlFlow::Break(()),
                    Err(_) => {}
                }
            }
            if code.starts_picture() || !self.codes.is_empty() {
                self.codes.push(code);
            }
            ControlFlow::Continue(())
        });
        if next.is_none() {
            self.searched = (self.searched).max(length.saturating_sub(START_CODE_BITS - 1));
        }
        next
    }
}

/// Whether `data` ends as a picture does: after a macroblock of its last GOB, or that GOB's header.
pub fn ends_with_picture(data: &[u8]) -> bool {
    let length = 8 * data.len();
    let codes = start_codes::find(data, 0..length);
    let last = Picture::all(data, length, &codes).last();
    last.filter(Picture::has_all_gobs).is_some_and(|picture| {
        picture
            .parse_gob(picture.gobs.len() - 1)
            .is_ok_and(|mut parser| {
                parser.pass_to_end().is_ok() && are_zeros(data, parser.position..length)
            })
    })
}
