//! Turns payloads into the raw audio that was negotiated.

use super::negotiation::Choice;
use super::settings::Settings;
use super::source::Source;
use crate::base::ticks::ticks_in;
use crate::pcm::wire::concealment::{Filling, LossConcealer};
use crate::pcm::wire::emphasis::DeEmphasis;
use crate::pcm::wire::error_codes;
use crate::pcm::wire::packing::Codec;

#[derive(Debug)]
pub struct Decoder {
    pub source: Source,
    pub settings: Settings,
    /// How many frames to join before a buffer goes out.
    pub buffer_frames: usize,
    codec: Codec,
    de_emphasis: Option<DeEmphasis>,
    concealer: Option<LossConcealer>,
}

impl Decoder {
    /// The de-emphasis filter's memory carries over from a `previous` decoder of the same source.
    pub fn new(
        source: &Source,
        settings: Settings,
        choice: &Choice,
        previous: Option<Self>,
    ) -> Self {
        let de_emphasis = (source.emphasis && settings.de_emphasis).then(|| {
            (previous.filter(|previous| previous.source == *source))
                .and_then(|previous| previous.de_emphasis)
                .unwrap_or_else(|| DeEmphasis::new(source.encoding, source.rate, source.channels))
        });
        Self {
            source: source.clone(),
            settings,
            buffer_frames: ticks_in(settings.output_buffer_duration, source.rate) as usize,
            codec: Codec::new(source.encoding, choice.format, choice.raw_channels.clone()),
            de_emphasis,
            concealer: (settings.conceal && settings.fill_gaps).then(|| {
                LossConcealer::new(source.encoding, choice.format, source.rate, source.channels)
            }),
        }
    }

    pub fn frame_size(&self) -> usize {
        self.codec.format().size() * self.source.channels
    }

    /// Whether the raw audio is the payload, byte for byte.
    pub fn changes_nothing(&self) -> bool {
        self.codec.is_plain_copy() && self.de_emphasis.is_none() && !self.settings.dv_error_codes
    }

    pub fn decode(&mut self, payload: &[u8], raw: &mut [u8]) {
        self.codec.unpack(payload, raw);
        self.remember(raw);
        self.filter(raw);
    }

    /// Call for a payload that is put out without [`decode`](Self::decode).
    #[inline]
    pub fn remember(&mut self, raw: &[u8]) {
        if let Some(concealer) = &mut self.concealer {
            concealer.remember(raw);
        }
    }

    /// The audio for a gap of `frames`. `next` is the payload after it, or empty if that has not
    /// arrived yet.
    pub fn fill(&mut self, frames: u64, next: &[u8]) -> Filling {
        let size = self.source.frames_in(next.len()).0 * self.frame_size();
        let mut filling = Filling {
            silent_frames: frames,
            ..Filling::default()
        };
        if let Some(concealer) = &mut self.concealer {
            let mut raw = vec![0; size];
            self.codec.unpack(next, &mut raw);
            filling = concealer.conceal(frames, &raw);
        }
        self.filter(&mut filling.start);
        if filling.silent_frames > 0 {
            self.reset();
        }
        self.filter(&mut filling.end);
        filling
    }

    fn filter(&mut self, raw: &mut [u8]) {
        if let Some(filter) = &mut self.de_emphasis {
            filter.apply(self.codec.format(), raw);
        }
        if self.settings.dv_error_codes {
            error_codes::translate(self.source.encoding, self.codec.format(), raw);
        }
    }

    /// Call when the audio that follows has nothing to do with what came before.
    pub fn reset(&mut self) {
        if let Some(filter) = &mut self.de_emphasis {
            filter.reset();
        }
        if let Some(concealer) = &mut self.concealer {
            concealer.reset();
        }
    }
}
