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

    fn depay(self, percent_lost: usize) -> Option<Case> {
        let name = match percent_lost {
            0 => self.name(),
            _ => format!("{}, {percent_lost}% loss", self.name()),
        };
        Some(depay(&name, &packets_of(&self.stream()?), percent_lost))
    }
}

fn packets_of(stream: &[u8]) -> Vec<Rtp> {
    h261::payload(&h261::parse(stream), "")
}

/// The streams last one to four seconds. Each is sent ten times over, so that the start of a call
/// has no undue weight, and the losses are a fair sample.
fn depay(name: &str, packets: &[Rtp], percent_lost: usize) -> Case {
    let (mut call, mut pictures) = (Vec::new(), 0);
    for packet in packets.iter().cycle().take(10 * packets.len()) {
        call.push(Rtp {
            seq: call.len() as u16,
            timestamp: 3003 * pictures as u32,
            pts: Some(h261::picture_time(pictures)),
            ..packet.clone()
        });
        pictures += usize::from(packet.marker);
    }
    let title = format!("H.261 depay, {name}");
    Case::of_h261_packets(title, &h261::with_loss(&call, percent_lost, 0))
}

fn captured(name: &str) -> Option<Case> {
    let file = corpus_bytes(&format!("h261/{name}.rtpstream"))?;
    Some(depay(name, &unframe(&file), 0))
}

fn pvrg() -> Option<Case> {
    let stream = corpus_bytes("h261/pvrg_testsrc2_cif.h261")?;
    Some(depay("pvrg_testsrc2_cif", &packets_of(&stream), 0))
}

pub const ALL: &[fn() -> Option<Case>] = &[
    || TALKING.pay(),
    || Camera("cockatoo_cif", 256).pay(),
    || HAND_HELD.pay(),
    || Camera("bunny_cif", 768).pay(),
    || TALKING.depay(0),
    || HAND_HELD.depay(0),
    || captured("h323plus_book_cif"),
    pvrg,
    || TALKING.depay(5),
    || HAND_HELD.depay(5),
    || Camera("bunny_cif", 768).depay(5),
];
