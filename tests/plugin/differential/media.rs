//! Measures what a pipeline gives, in terms that do not depend on the sample format.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};

use gst_audio::{AudioFormatFlags, AudioInfo};
use gst_video::{VideoFrameExt, VideoFrameRef, VideoInfo};

/// Counts and hashes the media that pass a pad.
#[derive(Default)]
pub struct Meter {
    /// Audio frames, pictures, or buffers of anything else.
    pub amount: u64,
    /// One for each audio channel, or one for the pictures.
    hashers: Vec<DefaultHasher>,
}

impl Meter {
    pub fn add(&mut self, caps: &gst::CapsRef, buffer: &gst::BufferRef) {
        match caps.structure(0).unwrap().name().as_str() {
            "audio/x-raw" => self.add_audio(&AudioInfo::from_caps(caps).unwrap(), buffer),
            "video/x-raw" => self.add_picture(&VideoInfo::from_caps(caps).unwrap(), buffer),
            _ => self.amount += 1,
        }
    }

    /// Hashes the upper 24 bits of each sample.
    fn add_audio(&mut self, info: &AudioInfo, buffer: &gst::BufferRef) {
        let (channels, size) = (info.channels() as usize, info.width() as usize / 8);
        self.amount += (buffer.size() / (channels * size)) as u64;
        if !info
            .format_info()
            .flags()
            .contains(AudioFormatFlags::INTEGER)
        {
            return;
        }
        self.hashers.resize_with(channels, DefaultHasher::new);
        let is_big_endian = info.is_big_endian();
        let bytes = buffer.map_readable().unwrap();
        for (index, sample) in bytes.chunks_exact(size).enumerate() {
            let mut upper = [0; 3];
            for (place, byte) in upper.iter_mut().enumerate().take(size) {
                *byte = sample[if is_big_endian {
                    place
                } else {
                    size - 1 - place
                }];
            }
            self.hashers[index % channels].write(&upper);
        }
    }

    /// Hashes the first plane, without its padding.
    fn add_picture(&mut self, info: &VideoInfo, buffer: &gst::BufferRef) {
        self.amount += 1;
        self.hashers.resize_with(1, DefaultHasher::new);
        let frame = VideoFrameRef::from_buffer_ref_readable(buffer, info).unwrap();
        let rows = (frame.plane_data(0).unwrap()).chunks(frame.plane_stride()[0] as usize);
        for row in rows.take(info.height() as usize) {
            self.hashers[0].write(&row[..info.width() as usize]);
        }
    }

    /// The order of the channels does not count, since stock's follows no convention.
    pub fn digest(&self) -> u64 {
        let mut channels: Vec<u64> = self.hashers.iter().map(Hasher::finish).collect();
        channels.sort_unstable();
        let mut all = DefaultHasher::new();
        channels.hash(&mut all);
        all.finish()
    }
}

/// What a pipeline that worked has given.
#[derive(Debug)]
pub struct Outcome {
    pub amount: u64,
    /// 0 where the media may rightly differ.
    pub digest: u64,
    /// The bytes that reached the sink that got fewest.
    pub written: u64,
}

impl Outcome {
    pub fn parse(text: &str) -> Option<Self> {
        let mut numbers = text
            .strip_prefix("gave ")?
            .split(' ')
            .filter_map(|word| word.parse().ok());
        Some(Self {
            amount: numbers.next()?,
            digest: numbers.next()?,
            written: numbers.next()?,
        })
    }

    /// An encoder's output varies with the sample format and the frame rate. Under half of it shows
    /// that the consumer has dropped pictures or channels.
    pub fn is_as_good_as(&self, other: &Self) -> bool {
        let is_same = self.amount == other.amount && self.digest == other.digest;
        (is_same || self.amount > other.amount) && 2 * self.written >= other.written
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            amount,
            digest,
            written,
        } = self;
        write!(
            out,
            "gave {amount} with digest {digest} and wrote {written} bytes"
        )
    }
}
