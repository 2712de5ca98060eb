//! Writes each picture's time into its temporal reference (TR), so that a raw recording plays at the
//! right speed.
//!
//! vic and H323Plus always send TR 0 and rely on RTP timestamps, which a raw file does not have.

use std::sync::Arc;

use super::assembler::Assembled;
use crate::h261::wire::PICTURE_TICKS;
use crate::h261::wire::repair::rewrite;
use crate::h261::wire::syntax::picture_header::PictureHeader;

/// A picture with no macroblocks, which repeats the one before it.
#[derive(Debug)]
pub struct Filler {
    pub bytes: Vec<u8>,
    /// How long before the next real picture it is due.
    pub ticks_ahead: u64,
}

#[derive(Debug, Default)]
pub struct Restamper {
    last: Option<PictureHeader>,
    /// How many ticks TR lags behind the true time. It is negative if pictures come faster than TR
    /// counts.
    lag: i64,
    /// Whether the sender has set HI_RES, and so means an Annex D still where it is clear.
    has_sent_motion_video: bool,
}

impl Restamper {
    /// Sets the TR of a picture that is `ticks` after the last. Returns the pictures that must go
    /// before it, if that is more than one step of TR can tell.
    pub fn restamp(&mut self, picture: &mut Assembled, ticks: u64) -> Vec<Filler> {
        /// How far TR may run ahead through a burst of pictures, for later steps to make up: one
        /// second.
        const MAX_LEAD: i64 = 30 * PICTURE_TICKS as i64;
        let header = picture.header;
        self.has_sent_motion_video |= !header.has_still_flag();
        let Some(mut last) = self.last.replace(header) else {
            return Vec::new();
        };
        let step = i64::from(PICTURE_TICKS);
        self.lag += ticks.cast_signed();
        // The TR of a still numbers its sub-images. It and the picture after it take one step.
        let is_clock =
            !self.has_sent_motion_video || !header.has_still_flag() && !last.has_still_flag();
        let mut steps = if is_clock {
            ((self.lag + step / 2) / step).max(1)
        } else {
            1
        };
        self.lag = (self.lag - steps * step).max(-MAX_LEAD);
        if !is_clock {
            return Vec::new();
        }

        let mut fillers = Vec::new();
        let longest = header.longest_step();
        while steps > i64::from(longest) {
            steps -= i64::from(longest);
            last = PictureHeader::guess(last.format(), Some(last), longest);
            fillers.push(Filler {
                bytes: rewrite::write_picture(last, &[], &[]),
                ticks_ahead: (steps * step).cast_unsigned(),
            });
        }
        picture.header = header.after(last, steps as u32);
        picture
            .header
            .write_tr(Arc::<Vec<u8>>::make_mut(&mut picture.bytes));
        self.last = Some(picture.header);
        fillers
    }
}
