//! Tells whether data of unknown type is a raw H.261 stream.
//!
//! Start codes alone prove nothing, because any table of small numbers is full of them. So whole
//! pictures must parse.

use crate::h261::wire::syntax::picture::Picture;
use crate::h261::wire::syntax::start_codes::{self, StartCode};

/// Fewer macroblocks than these might parse by chance.
const MIN_MACROBLOCKS: usize = 16;
/// The most that H.261 allows a picture (its section 5.2). Encoders exceed it, so a picture that
/// parses this far counts without its end.
const LONG_PICTURE_BITS: usize = 256 << 10;

/// The byte in which the first whole picture starts, if `data` is the beginning of a stream.
///
/// Most of the pictures must be whole. In a container or a packet capture few are, since other
/// headers stand between them.
pub fn find_stream(data: &[u8]) -> Option<usize> {
    let length = 8 * data.len();
    let codes = start_codes::find(data, 0..length);
    let (mut start, mut whole, mut broken, mut macroblocks) = (None, 0, 0, 0);
    for picture in Picture::all(data, length, &codes).filter(looks_like_a_picture) {
        let may_be_cut_off = picture.range.end == length;
        let count = count_macroblocks(&picture, picture.gobs.len())
            .filter(|_| picture.has_all_gobs())
            .or_else(|| count_in_long_beginning(&picture).filter(|_| may_be_cut_off));
        match count {
            Some(count) => {
                start.get_or_insert(picture.range.start / 8);
                whole += 1;
                macroblocks += count;
            }
            None => broken += usize::from(!may_be_cut_off),
        }
    }
    start.filter(|_| whole > broken && macroblocks >= MIN_MACROBLOCKS)
}

/// Whether it has a header with the first GOB right after it. All else is junk, and counts
/// neither for nor against.
fn looks_like_a_picture(picture: &Picture) -> bool {
    let first_gob = |(_, position)| StartCode { position, gob: 1 };
    (picture.header).is_ok_and(|header| picture.gobs.first() == Some(&first_gob(header)))
}

/// The macroblocks in the finished GOBs of a picture that is cut off, if it is long enough to count
/// without its end.
fn count_in_long_beginning(picture: &Picture) -> Option<usize> {
    let (last, finished) = picture.gobs.split_last()?;
    if last.position - picture.range.start < LONG_PICTURE_BITS || picture.check_outline().is_err() {
        return None;
    }
    count_macroblocks(picture, finished.len())
}

/// The macroblocks in the first `gobs` GOBs, if they all parse.
fn count_macroblocks(picture: &Picture, gobs: usize) -> Option<usize> {
    (0..gobs)
        .map(|index| picture.parse_gob(index).ok()?.pass_to_end().ok())
        .sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::Rng;
    use crate::support::h261::{Style, stream};

    #[test]
    fn a_stream_is_found_where_its_first_picture_starts() {
        let video = stream(&Style::QCIF.pictures(1, 3));
        assert_eq!(find_stream(&video), Some(0));
        assert_eq!(find_stream(&[&[0x55; 700], &video[..]].concat()), Some(700));
    }

    /// Fonts, message catalogues and type libraries are full of these.
    #[test]
    fn tables_of_small_numbers_are_no_stream() {
        for seed in 0..300 {
            let mut rng = Rng(seed);
            let (width, most) = (rng.pick(&[2, 4]), rng.pick(&[4, 40, 300]));
            let table: Vec<u8> = (0..4000)
                .flat_map(|_| (rng.below(most) as u32).to_be_bytes()[4 - width..].to_vec())
                .collect();
            assert_eq!(find_stream(&table), None, "seed {seed}");
        }
        let headers_alone = Style {
            coded_percent: 0,
            ..Style::QCIF
        };
        assert_eq!(find_stream(&stream(&headers_alone.pictures(1, 3))), None);
    }
}
