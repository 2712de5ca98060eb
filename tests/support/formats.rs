//! A little valid input for each of the six formats, for tests that hold for all of them.

use super::h261::{self, Style};
use super::rig::Rig;
use super::rtp::Rtp;
use super::{Rng, buffer, ms, pcm, speech};

#[derive(Clone)]
pub struct Format {
    /// The elements' names, less `pay` and `depay`.
    pub stem: String,
    pub media_caps: String,
    pub rtp_caps: String,
    /// Twelve buffers of 40 ms.
    pub input: Vec<gst::Buffer>,
}

pub fn all() -> Vec<Format> {
    let format = |stem: &str, media_caps: &str, rtp_caps: &str, pieces: Vec<Vec<u8>>| Format {
        stem: stem.to_owned(),
        media_caps: media_caps.to_owned(),
        rtp_caps: rtp_caps.to_owned(),
        input: pieces
            .iter()
            .zip(0..)
            .map(|(piece, index)| buffer(piece, ms(40 * index)))
            .collect(),
    };
    let noise = |size: usize| (0..12).map(|seed| Rng(seed).bytes(size)).collect();
    let pictures = [
        Style::QCIF.intra().pictures(1, 1),
        Style::QCIF.pictures(1, 11),
    ]
    .concat();
    let mut formats = vec![
        format(
            "rtph261",
            h261::RAW,
            h261::RTP,
            pictures.iter().map(h261::Picture::bytes).collect(),
        ),
        format(
            "rtpg7291",
            &format!("{},bitrate=32000", speech::G7291),
            speech::RTP,
            noise(160),
        ),
    ];
    for (encoding, size) in pcm::ALL_ENCODINGS.into_iter().zip([3, 3, 2, 2]) {
        let raw = pcm::raw_caps(pcm::first_format(encoding), 8000, 3);
        formats.push(format(
            &pcm::stem(encoding),
            &raw,
            &pcm::rtp_caps(encoding, 8000, 3),
            noise(320 * 3 * size),
        ));
    }
    formats
}

impl Format {
    pub fn payloader(&self, properties: &str) -> Rig {
        Rig::new(&format!("{}pay {properties}", self.stem), &self.media_caps)
    }

    pub fn depayloader(&self, properties: &str) -> Rig {
        Rig::new(&format!("{}depay {properties}", self.stem), &self.rtp_caps)
    }

    pub fn feed<'a>(&self, rig: &'a Rig) -> &'a Rig {
        self.input
            .iter()
            .fold(rig, |rig, buffer| rig.push(buffer.clone()))
    }

    pub fn packets(&self, properties: &str) -> Vec<Rtp> {
        self.feed(&self.payloader(properties)).eos().packets()
    }
}
