//! Divides a bitstream into pictures and GOBs by their start codes (H.261, section 4.2.1), and tells
//! which pictures are key frames.

use std::ops::Range;

use super::bits::are_zeros;
use super::gob::{GobParser, MACROBLOCKS};
use super::intra_gobs::are_all_intra;
use super::picture_header::PictureHeader;
use super::start_codes::StartCode;
use crate::h261::wire::Fault;

/// One picture in `data`, known only by its start codes.
#[derive(Debug, Clone)]
pub struct Picture<'a> {
    pub data: &'a [u8],
    pub range: Range<usize>,
    /// The header, and where it ends.
    pub header: Result<(PictureHeader, usize), Fault>,
    pub gobs: &'a [StartCode],
}

impl<'a> Picture<'a> {
    /// The pictures in the first `length` bits. Anything but padding before the first picture
    /// start code counts as a picture without a header.
    pub fn all(
        data: &'a [u8],
        length: usize,
        codes: &'a [StartCode],
    ) -> impl Iterator<Item = Self> {
        let (leading, mut rest) = codes.split_at(
            codes
                .iter()
                .take_while(|code| !code.starts_picture())
                .count(),
        );
        let start = rest.first().map_or(length, |code| code.position);
        let is_padding = start == 0 || !rest.is_empty() && (start < 8 || are_zeros(data, 0..start));
        let headless = (!is_padding).then_some(Self {
            data,
            range: 0..start,
            header: Err(Fault::NoHeader),
            gobs: leading,
        });
        headless.into_iter().chain(std::iter::from_fn(move || {
            let (first, others) = rest.split_first()?;
            let gobs;
            (gobs, rest) = others.split_at(
                others
                    .iter()
                    .take_while(|code| !code.starts_picture())
                    .count(),
            );
            let range = first.position..rest.first().map_or(length, |code| code.position);
            Some(Self {
                data,
                header: PictureHeader::parse(data, range.clone()),
                range,
                gobs,
            })
        }))
    }

    /// Whether it is a header and no more, as some encoders write at the end of a stream.
    pub fn is_bare(&self) -> bool {
        /// The PVRG encoder pads such a header with up to this many 1 bits.
        const PADDING_BITS: usize = 32;
        self.gobs.is_empty()
            && self
                .header
                .is_ok_and(|(_, end)| self.range.end - end <= PADDING_BITS)
    }

    /// From the start code of the GOB at `index` to the next.
    pub fn gob_range(&self, index: usize) -> Range<usize> {
        self.gobs[index].position
            ..self
                .gobs
                .get(index + 1)
                .map_or(self.range.end, |next| next.position)
    }

    pub fn parse_gob(&self, index: usize) -> Result<GobParser<'a>, Fault> {
        GobParser::at_header(self.data, self.gob_range(index))
    }

    pub fn has_all_gobs(&self) -> bool {
        let (Ok((header, _)), Some(last)) = (self.header, self.gobs.last()) else {
            return false;
        };
        let expected = header.format().gobs().iter().take(self.gobs.len());
        header.format().may_end_with(last.gob)
            && self.gobs.iter().map(|code| &code.gob).eq(expected)
    }

    /// Checks what can be told without parsing a macroblock: the header, and the order of the GOBs.
    pub fn check_outline(&self) -> Result<(), Fault> {
        let (header, end) = self.header?;
        if !are_zeros(
            self.data,
            end..self.gobs.first().map_or(self.range.end, |gob| gob.position),
        ) && !self.is_bare()
        {
            return Err(Fault::Syntax);
        }
        let mut expected = header.format().gobs().iter();
        let in_order = self
            .gobs
            .iter()
            .all(|code| expected.any(|gob| *gob == code.gob));
        if in_order {
            Ok(())
        } else {
            Err(Fault::GobOrder)
        }
    }

    /// Whether it is a key frame. A picture that does not parse is not one. It is an error only if
    /// the picture exceeds one of our limits.
    pub fn is_key(&self) -> Result<bool, Fault> {
        // The first macroblock of each GOB rules out most pictures. If all of those are intra and
        // the encoder announces the picture as intra, the rest is not parsed. That saves time on the
        // largest pictures of a stream.
        let mut starts_intra = true;
        for index in 0..self.gobs.len() {
            match self.parse_gob(index).map(|gob| gob.is_before_intra()) {
                Err(fault) if fault.exceeds_limit() => return Err(fault),
                Ok(Some(false)) | Err(_) => return Ok(false),
                Ok(Some(true)) => {}
                // Stuffing comes first, and may be past the limit.
                Ok(None) => {
                    starts_intra = false;
                    break;
                }
            }
        }
        let is_announced = self
            .header
            .is_ok_and(|(header, _)| header.releases_freeze());
        let gobs = (0..self.gobs.len()).filter_map(|index| self.parse_gob(index).ok());
        if starts_intra && self.has_all_gobs() && (is_announced || are_all_intra(self.data, gobs)) {
            return Ok(true);
        }
        match self.is_all_intra() {
            Err(fault) if !fault.exceeds_limit() => Ok(false),
            verdict => verdict,
        }
    }

    /// Whether every macroblock is there and intra. Parses only up to the first that is not.
    fn is_all_intra(&self) -> Result<bool, Fault> {
        self.header?;
        for index in 0..self.gobs.len() {
            let mut parser = self.parse_gob(index)?;
            for _ in 0..MACROBLOCKS {
                if parser.is_before_intra() == Some(false)
                    || !parser
                        .next()?
                        .is_some_and(|macroblock| macroblock.kind.is_intra())
                {
                    return Ok(false);
                }
            }
        }
        Ok(self.has_all_gobs())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::h261::wire::syntax::start_codes;
    use crate::support::Rng;
    use crate::support::h261::{Style, to_bytes};

    #[test]
    fn one_macroblock_that_is_skipped_or_not_intra_makes_no_key_frame() {
        let is_key = |bits: &str| {
            let data = to_bytes(bits);
            let codes = start_codes::find(&data, 0..bits.len());
            let picture = Picture::all(&data, bits.len(), &codes).next().unwrap();
            picture.is_key().unwrap()
        };
        for seed in 0..40 {
            let mut rng = Rng(seed);
            let picture = Style::random(&mut rng).intra().picture(&mut rng, 0);
            assert!(is_key(&picture.bits), "seed {seed}");
            let block = rng.pick(&picture.macroblocks);
            // Nothing, and a macroblock with a vector of zeros and no coefficients.
            for other in ["", "100111"] {
                let bits = [
                    &picture.bits[..block.start],
                    other,
                    &picture.bits[block.end..],
                ]
                .concat();
                assert!(!is_key(&bits), "seed {seed}");
            }
        }
    }
}
