//! Keeps DV's error code out of the audio. To DV equipment, a sample of negative full scale means
//! that there is no valid sample (RFC 3190, section 6). A payloader interpolates such samples, and a
//! depayloader replaces them with the nearest valid value.

use super::dat12;
use super::format::{Encoding, RawFormat};

/// How many frames the concealer looks ahead for a valid sample, and so may hold back.
pub const LOOK_AHEAD: usize = 64;

/// Replaces received samples that DV would take for errors, as RFC 3190 (section 6) lists them:
/// 800h by 801h, 8000h by 8001h, and 80000h-8000Fh by 80010h.
pub fn translate(encoding: Encoding, format: RawFormat, raw: &mut [u8]) {
    let lowest_valid = match encoding {
        Encoding::Dat12 => i32::from(dat12::expand(-0x7ff)) << 16,
        Encoding::L16 => i32::MIN + (1 << 16),
        Encoding::L20 => i32::MIN + (0x10 << 12),
        Encoding::L24 => return,
    };
    for bytes in raw.chunks_exact_mut(format.size()) {
        if format.read(bytes) < lowest_valid {
            format.write(lowest_valid, bytes);
        }
    }
}

/// Replaces error codes with a line between the valid samples around them. Until the end of a
/// run is within [`LOOK_AHEAD`], the last value is held. How the input is cut makes no difference.
#[derive(Debug)]
pub struct Concealer {
    format: RawFormat,
    /// Everything up to this would be sent as the error code.
    highest_error: i32,
    /// The last sample of each channel.
    previous: Vec<Option<i32>>,
}

/// What one call of [`Concealer::conceal`] has done.
#[derive(Debug, Default)]
pub struct Progress {
    /// The frames at the start that are now free of errors.
    pub frames: usize,
    pub concealed_samples: usize,
}

impl Concealer {
    pub fn new(encoding: Encoding, format: RawFormat, channels: usize) -> Self {
        let highest_error = match encoding {
            Encoding::Dat12 => i32::from(dat12::expand(-0x800)) << 16,
            linear => i32::MIN + (u32::MAX >> linear.wire_bits()).cast_signed(),
        };
        Self {
            format,
            highest_error,
            previous: vec![None; channels],
        }
    }

    /// Conceals in place, up to the first frame whose errors depend on samples still to come.
    /// After the `last` frames nothing comes, so all are done.
    pub fn conceal(&mut self, raw: &mut [u8], last: bool) -> Progress {
        let size = self.format.size();
        let frame_size = size * self.previous.len();
        let frames = raw.len() / frame_size;
        let mut progress = Progress::default();
        for frame in 0..frames {
            let later_frames = frames - frame - 1;
            let rest = &mut raw[frame * frame_size..frames * frame_size];
            let undecided = |channel: usize| {
                let samples = &rest[channel * size..];
                self.format.read(samples) <= self.highest_error
                    && self.next_valid(samples).is_none()
            };
            if !last && later_frames < LOOK_AHEAD && (0..self.previous.len()).any(undecided) {
                break;
            }
            for channel in 0..self.previous.len() {
                let samples = &mut rest[channel * size..];
                if self.format.read(samples) <= self.highest_error {
                    self.format.write(self.estimate(channel, samples), samples);
                    progress.concealed_samples += 1;
                }
                self.previous[channel] = Some(self.format.read(samples));
            }
            progress.frames += 1;
        }
        if last {
            self.reset();
        }
        progress
    }

    pub fn reset(&mut self) {
        self.previous.fill(None);
    }

    fn estimate(&self, channel: usize, samples: &[u8]) -> i32 {
        match (self.previous[channel], self.next_valid(samples)) {
            (Some(previous), Some((distance, next))) => {
                let step = (i64::from(next) - i64::from(previous)) / (distance as i64 + 1);
                (i64::from(previous) + step) as i32
            }
            (Some(only), None) | (None, Some((_, only))) => only,
            (None, None) => 0,
        }
    }

    /// The distance in frames to this channel's next valid sample, and its value.
    fn next_valid(&self, samples: &[u8]) -> Option<(usize, i32)> {
        (samples.chunks(self.format.size() * self.previous.len()))
            .map(|bytes| self.format.read(bytes))
            .enumerate()
            .take(LOOK_AHEAD + 1)
            .find(|(_, sample)| *sample > self.highest_error)
    }
}
