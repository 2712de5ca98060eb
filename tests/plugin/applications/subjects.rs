//! Every element, with a short stream for it and the amount of media that must come out.

use std::fmt;
use std::sync::LazyLock;

use gst::prelude::*;

use crate::support::formats::Format;
use crate::support::pipeline::Pipeline;
use crate::support::rtp::Rtp;
use crate::support::*;

/// A stream has this many pieces of [`PIECE`] each, and can be joined at any of them.
pub const PIECES: usize = 12;
pub const PIECE: gst::ClockTime = gst::ClockTime::from_mseconds(40);

/// How the media in an output buffer are counted.
#[derive(Clone, Copy)]
enum Unit {
    Bytes,
    Buffers,
    /// Bytes after an RTP header and a payload header of this size.
    PayloadBytes(usize),
    Markers,
}

#[derive(Clone)]
pub struct Subject {
    /// A factory of ours and its properties, or the type of an element of stock.
    description: String,
    pub caps: String,
    pub pieces: Vec<Vec<gst::Buffer>>,
    /// Bad input after the last piece, which gets a warning.
    pub rubbish: Vec<gst::Buffer>,
    /// Whether it posts a latency message as it starts.
    pub has_latency: bool,
    /// Whether it turns a gap event into media.
    pub fills_gaps: bool,
    unit: Unit,
    /// The units that come out for a piece.
    pub per_piece: usize,
}

impl Subject {
    pub fn is_stock(&self) -> bool {
        self.description.starts_with("Gst")
    }

    pub fn is_depayloader(&self) -> bool {
        self.caps.starts_with("application/x-rtp")
    }

    pub fn is_parser(&self) -> bool {
        self.description.ends_with("parse")
    }

    pub fn make(&self) -> gst::Element {
        if self.is_stock() {
            return stock(&self.description);
        }
        let element = gst::parse::launch(&self.description).unwrap();
        let plugin = element.factory().unwrap().plugin_name().unwrap();
        assert_eq!(plugin, "rtpformats");
        element
    }

    pub fn amount(&self, buffer: &gst::Buffer) -> usize {
        match self.unit {
            Unit::Bytes => buffer.size(),
            Unit::Buffers => 1,
            Unit::PayloadBytes(header) => Rtp::of(buffer).payload.len() - header,
            Unit::Markers => Rtp::of(buffer).marker.into(),
        }
    }

    /// What `buffer` carries, without the RTP header, which differs from run to run.
    pub fn content(&self, buffer: &gst::Buffer) -> Vec<u8> {
        match self.unit {
            Unit::Bytes | Unit::Buffers => bytes(buffer),
            Unit::PayloadBytes(header) => Rtp::of(buffer).payload.split_off(header),
            Unit::Markers => Rtp::of(buffer).payload,
        }
    }

    fn new(name: &str, caps: &str, input: &[gst::Buffer], unit: Unit, per_piece: usize) -> Self {
        let mut pieces = vec![Vec::new(); PIECES];
        for buffer in input {
            let index = buffer.pts().unwrap().nseconds() / PIECE.nseconds();
            pieces[index as usize].push(buffer.clone());
        }
        Self {
            description: name.to_owned(),
            caps: caps.to_owned(),
            pieces,
            rubbish: Vec::new(),
            has_latency: false,
            fills_gaps: false,
            unit,
            per_piece,
        }
    }

    fn with_rubbish(mut self, rubbish: &[&[u8]]) -> Self {
        let end = PIECE * PIECES as u64;
        self.rubbish = rubbish.iter().map(|bytes| buffer(bytes, end)).collect();
        self
    }

    fn with_latency(mut self) -> Self {
        self.has_latency = true;
        self
    }

    fn filling_gaps(mut self) -> Self {
        self.fills_gaps = true;
        self
    }

    fn with(&self, properties: &str) -> Self {
        let mut subject = self.clone();
        subject.description += &format!(" {properties}");
        subject
    }

    fn of_stock(&self, type_name: &str) -> Self {
        let mut subject = self.clone();
        subject.description = type_name.to_owned();
        subject.has_latency = false;
        // Only the base class of its depayloaders warns.
        subject.rubbish.truncate(self.is_depayloader().into());
        subject
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.description)
    }
}

fn timed(pieces: impl IntoIterator<Item = Vec<u8>>) -> Vec<gst::Buffer> {
    let time = |(bytes, index): (Vec<u8>, u64)| {
        let mut piece = buffer(&bytes, PIECE * index);
        piece.make_mut().set_duration(PIECE);
        piece
    };
    pieces.into_iter().zip(0..).map(time).collect()
}

fn noise(size: usize) -> Vec<gst::Buffer> {
    timed((0..PIECES as u64).map(|seed| Rng(seed).bytes(size)))
}

fn payloader(format: &Format, unit: Unit, per_piece: usize) -> Subject {
    let name = format!("{}pay", format.stem);
    Subject::new(&name, &format.media_caps, &format.input, unit, per_piece).with_rubbish(&[&[1]])
}

fn depayloader(format: &Format, unit: Unit, per_piece: usize) -> Subject {
    let packets = format.packets("max-ptime=20000000");
    let last = packets.last().unwrap();
    let empty = Rtp {
        seq: last.seq.wrapping_add(1),
        payload: Vec::new(),
        ..last.clone()
    };
    let input: Vec<gst::Buffer> = packets.iter().map(Rtp::buffer).collect();
    let name = format!("{}depay", format.stem);
    Subject::new(&name, &format.rtp_caps, &input, unit, per_piece)
        .with_rubbish(&[b"no RTP packet", &empty.bytes()])
}

fn pcm_subjects() -> Vec<Subject> {
    /// Those of a piece, in stereo at 8 kHz.
    const SAMPLES: usize = 2 * 320;
    let mut subjects = Vec::new();
    for (encoding, wire_bits, size) in [
        ("L24", 24, 3),
        ("L20", 20, 3),
        ("L16", 16, 2),
        ("DAT12", 12, 2),
    ] {
        let format = Format {
            stem: pcm::stem(encoding),
            media_caps: pcm::raw_caps(pcm::first_format(encoding), 8000, 2),
            rtp_caps: pcm::rtp_caps(encoding, 8000, 2),
            input: noise(SAMPLES * size),
        };
        let pay = payloader(&format, Unit::PayloadBytes(0), SAMPLES * wire_bits / 8);
        let depay = depayloader(&format, Unit::Bytes, SAMPLES * size);
        if ["L24", "L16"].contains(&encoding) {
            subjects.push(pay.of_stock(&format!("GstRtp{encoding}Pay")));
            subjects.push(depay.of_stock(&format!("GstRtp{encoding}Depay")));
        }
        if encoding == "L24" {
            // These hold media back from one piece to the next.
            let lists = "min-ptime=15000000 max-ptime=15000000 buffer-list=true";
            subjects.push(pay.with(lists).with_latency());
            let joining = "fill-gaps=true output-buffer-duration=50000000";
            subjects.push(depay.with(joining).filling_gaps());
        }
        subjects.extend([pay, depay]);
    }
    subjects
}

fn h261_subjects() -> Vec<Subject> {
    let pictures = Pipeline::output(&format!(
        "videotestsrc num-buffers={PIECES} horizontal-speed=3 \
         ! video/x-raw,width=176,height=144,framerate=25/1 ! avenc_h261 gop-size=1"
    ));
    let format = Format {
        stem: "rtph261".into(),
        media_caps: h261::RAW.into(),
        rtp_caps: format!("{},payload=31", h261::RTP),
        input: timed(pictures.iter().map(bytes)),
    };
    let pay = payloader(&format, Unit::Markers, 1);
    let depay = depayloader(&format, Unit::Buffers, 1);
    vec![
        pay.of_stock("GstRtpH261Pay"),
        depay.of_stock("GstRtpH261Depay"),
        pay,
        depay,
        Subject::new("h261parse", h261::RAW, &format.input, Unit::Buffers, 1),
    ]
}

fn speech_subjects() -> Vec<Subject> {
    // A piece is two frames of 80 octets. In G.192 each is two words and a word for each bit.
    let format = Format {
        stem: "rtpg7291".into(),
        media_caps: format!("{},bitrate=32000", speech::G7291),
        rtp_caps: speech::RTP.into(),
        input: noise(160),
    };
    let file = timed(format.input.iter().map(|piece| {
        let words = |frame| speech::little_endian(&speech::g192(frame, 640));
        bytes(piece).chunks(80).flat_map(words).collect()
    }));
    let of_frames = |name, per_piece| {
        Subject::new(
            name,
            &format.media_caps,
            &format.input,
            Unit::Bytes,
            per_piece,
        )
    };
    let pay = payloader(&format, Unit::PayloadBytes(1), 160);
    let g729 = (0..2 * PIECES as u16).map(|seq| Rtp {
        payload_type: 18,
        ..Rtp::new(
            seq,
            160 * u32::from(seq),
            8000,
            &speech::frame(20, seq as u8),
        )
    });
    let g729: Vec<gst::Buffer> = g729.map(|packet| packet.buffer()).collect();
    vec![
        Subject::new("rsrtpg729depay", speech::G729_RTP, &g729, Unit::Bytes, 40)
            .with_rubbish(&[b"no RTP packet"]),
        pay.with("min-ptime=60000000").with_latency(),
        pay,
        depayloader(&format, Unit::Bytes, 160),
        Subject::new("g192parse", "audio/x-g192", &file, Unit::Bytes, 160)
            .with_rubbish(&[&bytes(&file[0])[..100]]),
        of_frames("g192enc", 2 * 2 * (2 + 640))
            .with_rubbish(&[&[1]])
            .filling_gaps(),
        of_frames("g7291coredec", 2 * 320).filling_gaps(),
    ]
}

pub fn all() -> &'static [Subject] {
    static ALL: LazyLock<Vec<Subject>> =
        LazyLock::new(|| [pcm_subjects(), h261_subjects(), speech_subjects()].concat());
    &ALL
}

#[test]
fn every_element_is_a_subject() {
    // A capture cannot be joined in the middle, and has its own times. `captures.rs` acts on it.
    for name in ELEMENTS.into_iter().filter(|name| *name != "rtppcapparse") {
        let plain = |name: &str| name.trim_start_matches("rs").to_owned();
        let is_it = |subject: &Subject| plain(&subject.description) == plain(name);
        assert!(all().iter().any(is_it), "{name}");
    }
}
