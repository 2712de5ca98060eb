//! Joins the audio of packets that follow each other into one buffer, for `output-buffer-duration`.

use super::decoder::Decoder;
use super::stamp::{Reference, stamp};
use crate::base::buffers::{copy_metas, has_metas};
use crate::base::ticks::time_of;
use crate::rtp::time::Position;

/// A buffer goes out at this size, however short it is.
const MAX_SIZE: usize = 16 << 20;

/// A buffer that is being filled.
#[derive(Debug)]
pub struct Joined {
    audio: Vec<u8>,
    frames: usize,
    start: Position,
    end: Position,
    flags: gst::BufferFlags,
    reference: Option<Reference>,
    /// The first packet that has metas, to copy them from.
    metas: Option<gst::Buffer>,
}

impl Joined {
    pub fn new(
        decoder: &Decoder,
        start: Position,
        flags: gst::BufferFlags,
        reference: Option<Reference>,
        packet_frames: usize,
    ) -> Self {
        let frames = decoder.buffer_frames.next_multiple_of(packet_frames);
        Self {
            audio: Vec::with_capacity(frames.saturating_mul(decoder.frame_size()).min(MAX_SIZE)),
            frames: 0,
            start,
            end: start,
            flags,
            reference,
            metas: None,
        }
    }

    /// Unpacks `payload`, which is the `frames` whole frames of `packet`.
    #[inline]
    pub fn add(
        &mut self,
        decoder: &mut Decoder,
        packet: Option<&gst::BufferRef>,
        (payload, frames): (&[u8], usize),
        end: Position,
    ) {
        if decoder.changes_nothing() {
            decoder.remember(payload);
            self.audio.extend_from_slice(payload);
        } else {
            let filled = self.audio.len();
            self.audio.resize(filled + frames * decoder.frame_size(), 0);
            decoder.decode(payload, &mut self.audio[filled..]);
        }
        self.frames += frames;
        self.end = end;
        if self.metas.is_none() {
            self.metas = packet
                .filter(|packet| has_metas(packet))
                .map(ToOwned::to_owned);
        }
    }

    pub fn is_full(&self, decoder: &Decoder) -> bool {
        self.frames >= decoder.buffer_frames || self.audio.len() >= MAX_SIZE
    }

    pub fn into_buffer(self) -> gst::Buffer {
        let mut buffer = gst::Buffer::from_mut_slice(self.audio);
        let writable = buffer.make_mut();
        // The packets' own times may lie a little closer together than their lengths.
        let end = time_of(self.start.after(self.frames as u64)).min(time_of(self.end));
        stamp(writable, (time_of(self.start), end), self.reference);
        writable.set_flags(self.flags);
        if let Some(packet) = &self.metas {
            copy_metas(packet, writable, "audio");
        }
        buffer
    }
}
