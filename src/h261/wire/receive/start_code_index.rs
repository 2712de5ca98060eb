//! Lists the start codes of a picture while its packets arrive.
//!
//! The list may be needed after every packet, so each search resumes where the last one stopped.
//! That keeps the work linear in the size of the picture.

use std::ops::ControlFlow;

use crate::h261::wire::Fault;
use crate::h261::wire::syntax::codes::START_CODE_BITS;
use crate::h261::wire::syntax::picture_header::{Format, PictureHeader};
use crate::h261::wire::syntax::start_codes::{self, StartCode};

#[derive(Debug, Default)]
pub struct StartCodeIndex {
    codes: Vec<StartCode>,
    /// The first position at which another start code can begin.
    resume_at: usize,
    /// How many bits the last search was given.
    length: usize,
    /// The format in the last picture header, if there is one and it is valid.
    format: Option<Format>,
}

impl StartCodeIndex {
    pub fn codes(&self) -> &[StartCode] {
        &self.codes
    }

    pub fn clear(&mut self) {
        self.codes.clear();
        (self.resume_at, self.length, self.format) = (0, 0, None);
    }

    /// Searches the first `length` bits of `data`, which continue those of the last call. A picture
    /// start code is listed only once all of its header is there.
    pub fn extend(&mut self, data: &[u8], length: usize) {
        if std::mem::replace(&mut self.length, length) == length {
            return;
        }
        let unfinished = start_codes::visit(data, self.resume_at..length, |code| {
            self.resume_at = code.position + START_CODE_BITS;
            if code.starts_picture() {
                match PictureHeader::parse(data, code.position..length) {
                    Ok((header, end)) => {
                        (self.format, self.resume_at) = (Some(header.format()), end)
                    }
                    Err(Fault::Syntax) => return ControlFlow::Break(()),
                    Err(_) => self.format = None,
                }
            }
            self.codes.push(code);
            ControlFlow::Continue(())
        });
        self.resume_at = match unfinished {
            Some(code) => code.position,
            None => (self.resume_at).max(length.saturating_sub(START_CODE_BITS - 1)),
        };
    }

    /// Notes a loss after the first `length` bits of `data`. The bits on its two sides must not
    /// join into a start code or a header.
    pub fn add_loss(&mut self, data: &[u8], length: usize) {
        self.extend(data, length);
        self.resume_at = length;
    }

    /// Whether the last picture has a header, and has not reached its last GOB.
    pub fn lacks_last_gob(&self) -> bool {
        (self.format.zip(self.codes.last()))
            .is_some_and(|(format, code)| !format.may_end_with(code.gob))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::Rng;
    use crate::support::h261::{START, Style, to_bytes};

    #[test]
    fn the_codes_are_found_wherever_packets_end_and_no_search_goes_far_back() {
        for seed in 0..40 {
            let mut rng = Rng(seed);
            let (mut bits, mut expected) = (String::new(), Vec::new());
            for picture in Style::QCIF.pictures(seed, 2) {
                let codes = [(0, 0)].into_iter().chain(picture.gobs);
                expected.extend(codes.map(|(gob, offset)| StartCode {
                    position: bits.len() + offset,
                    gob,
                }));
                bits += &picture.bits;
            }
            let (data, mut index, mut length) = (to_bytes(&bits), StartCodeIndex::default(), 0);
            while length < bits.len() {
                length = bits.len().min(length + 1 + rng.below(24));
                index.extend(&data, length);
                // A picture header has 32 bits.
                assert!(length - index.resume_at < 32, "seed {seed}");
                let lacks_gob_5 = index.codes().last().is_some_and(|code| code.gob != 5);
                assert_eq!(index.lacks_last_gob(), lacks_gob_5, "seed {seed}");
            }
            assert_eq!(index.codes(), expected, "seed {seed}");
        }
    }

    #[test]
    fn neither_a_start_code_nor_a_picture_header_spans_a_loss() {
        let bits = format!("11{START}000000001000011011");
        let data = to_bytes(&bits);
        for loss in 0..bits.len() {
            let mut index = StartCodeIndex::default();
            index.add_loss(&data, loss);
            index.extend(&data, bits.len());
            assert_eq!(index.codes().is_empty(), (3..34).contains(&loss), "{loss}");
        }
    }
}
