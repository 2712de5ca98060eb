//! H.261 as calls have it: camera video, other senders' streams, and loss. The streams come from
//! the folder that `RTP_FORMATS_CORPUS` names, and without it there is no case.

use crate::cases::Case;
use crate::support::rtp::{Rtp, unframe};
use crate::support::{command, corpus, corpus_bytes, h261, run};

/// A clip of the corpus, and the kbit/s to code it with.
#[derive(Clone, Copy)]
struct Camera(&'static str, u32);

const TALKING: Camera = Camera("carphone_qcif", 256);
const HAND_HELD: Camera = Camera("cockatoo_cif", 768);

impl Camera {
    fn name(self) -> String {
        format!("{} at {} kbit/s", self.0, self.1)
    }

    fn stream(self) -> Option<Vec<u8>> {
        let Self(clip, rate) = self;
        let path = corpus(&format!("video/{clip}.mp4"))?;
        let (stream, _) = run(&mut command(&format!(
            "ffmpeg -v error -r 30000/1001 -i {} -b:v {rate}k -g 60 -f h261 -",
            path.display()
        )));
        Some(stream)
    }

    fn pay(self) -> Option<Case> {
        let title = format!("H.261 pay, {}", self.name());
        Some(Case::of_h261_stream(title, self.stream()?))
    }

    fn depay(self) -> Option<Case> {
        Some(depay(&self.name(), &packets_of(&self.stream()?)))
    }

    /// The clip is sent ten times, so that the losses are a fair sample.
    fn depay_with_loss(self) -> Option<Case> {
        let pictures = h261::parse(&self.stream()?);
        let packets = h261::payload(&vec![pictures; 10].concat(), "");
        let name = format!("{}, 5% loss", self.name());
        Some(depay(&name, &h261::with_loss(&packets, 5, 0)))
    }
}

fn packets_of(stream: &[u8]) -> Vec<Rtp> {
    h261::payload(&h261::parse(stream), "")
}

fn depay(name: &str, packets: &[Rtp]) -> Case {
    Case::of_h261_packets(format!("H.261 depay, {name}"), packets)
}

fn captured(name: &str) -> Option<Case> {
    let mut packets = unframe(&corpus_bytes(&format!("h261/{name}.rtpstream"))?);
    let mut pictures = 0;
    for packet in &mut packets {
        packet.pts = Some(h261::picture_time(pictures));
        pictures += usize::from(packet.marker);
    }
    Some(depay(name, &packets))
}

fn pvrg() -> Option<Case> {
    let stream = corpus_bytes("h261/pvrg_testsrc2_cif.h261")?;
    Some(depay("pvrg_testsrc2_cif", &packets_of(&stream)))
}

pub const ALL: &[fn() -> Option<Case>] = &[
    || TALKING.pay(),
    || Camera("cockatoo_cif", 256).pay(),
    || HAND_HELD.pay(),
    || Camera("bunny_cif", 768).pay(),
    || TALKING.depay(),
    || HAND_HELD.depay(),
    || captured("h323plus_book_cif"),
    pvrg,
    || TALKING.depay_with_loss(),
    || HAND_HELD.depay_with_loss(),
    || Camera("bunny_cif", 768).depay_with_loss(),
];
