//! The work that is timed, and what must come out of it.

use gst::prelude::*;

use crate::driver::Contender;
use crate::floor;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, payloads};
use crate::support::{
    Rng, buffer, bytes, command, h261, joined, made_by, ms, pcm, run, speech, stock,
};

#[derive(Clone)]
pub struct Case {
    pub title: String,
    pub unit: &'static str,
    pub units: usize,
    /// Our element, and the properties that it and stock get.
    element: String,
    properties: Vec<(&'static str, String)>,
    /// Properties that only our element has.
    own_properties: Vec<(&'static str, &'static str)>,
    /// Peers take only S24BE.
    needs_converter: bool,
    /// What makes the floor's packets as many as ours.
    floor_payload_size: usize,
    pub input_caps: String,
    pub output_caps: String,
    pub input: Vec<gst::Buffer>,
    /// The payloads or the media, joined. An H.261 depayloader is judged by its input instead.
    expected: Vec<u8>,
}

impl Case {
    /// Payloading a raw stream.
    pub fn of_h261_stream(title: String, stream: Vec<u8>) -> Self {
        let parser = Rig::for_file("h261parse");
        let input = parser.send(&stream, None).eos().buffers();
        Self {
            title,
            unit: "picture",
            units: input.len(),
            element: "rtph261pay".into(),
            properties: Vec::new(),
            own_properties: Vec::new(),
            needs_converter: false,
            floor_payload_size: 1388,
            input_caps: h261::RAW.into(),
            output_caps: "application/x-rtp".into(),
            input,
            expected: stream,
        }
    }

    /// Depayloading `packets`, of which some may be missing.
    pub fn of_h261_packets(title: String, packets: &[Rtp]) -> Self {
        Self {
            title,
            unit: "packet",
            units: packets.len(),
            element: "rtph261depay".into(),
            properties: Vec::new(),
            own_properties: Vec::new(),
            needs_converter: false,
            floor_payload_size: 0,
            input_caps: format!("{},payload={}", h261::RTP, packets[0].payload_type),
            output_caps: format!("{};application/octet-stream", h261::RAW),
            input: packets.iter().map(Rtp::buffer).collect(),
            expected: Vec::new(),
        }
    }

    fn is_depayloader(&self) -> bool {
        self.element.ends_with("depay")
    }

    pub fn elements(&self, contender: Contender) -> Option<Vec<gst::Element>> {
        let name = self.element.as_str();
        let element = match (contender, name) {
            (Contender::Ours, _) => made_by("rtpformats", name),
            (Contender::Stock, "rtph261pay") => stock("GstRtpH261Pay"),
            (Contender::Stock, "rtph261depay") => stock("GstRtpH261Depay"),
            (Contender::Stock, "rtpL24pay") => stock("GstRtpL24Pay"),
            (Contender::Stock, "rtpL24depay") => stock("GstRtpL24Depay"),
            (Contender::PluginsRs, "rtpL24pay" | "rtpL24depay")
                if cfg!(feature = "bench-peers") =>
            {
                made_by("rsrtp", &format!("{name}2"))
            }
            (Contender::Floor, _) if self.is_depayloader() => {
                return Some(vec![floor::depayloader()]);
            }
            (Contender::Floor, _) => return Some(vec![floor::payloader(self.floor_payload_size)]),
            _ => return None,
        };
        for (name, value) in &self.properties {
            element.set_property_from_str(name, value);
        }
        for (name, value) in self
            .own_properties
            .iter()
            .filter(|_| contender == Contender::Ours)
        {
            element.set_property_from_str(name, value);
        }
        let mut elements = vec![element];
        if self.needs_converter && contender != Contender::Ours {
            let converter = made_by("audioconvert", "audioconvert");
            converter.set_property_from_str("dithering", "none");
            elements.insert(usize::from(self.is_depayloader()), converter);
        }
        Some(elements)
    }

    pub fn check(&self, contender: Contender, output: &[gst::Buffer]) {
        let packets = |buffers: &[gst::Buffer]| buffers.iter().map(Rtp::of).collect::<Vec<_>>();
        let macroblocks = |pictures: Vec<h261::Picture>| {
            pictures
                .iter()
                .flat_map(h261::Picture::meanings)
                .collect::<Vec<_>>()
        };
        let is_right = match (contender, self.element.as_str()) {
            (Contender::Floor, _) if self.is_depayloader() => {
                joined(output) == payloads(&packets(&self.input))
            }
            (Contender::Floor, _) => payloads(&packets(output)) == joined(&self.input),
            (_, "rtph261pay") => {
                let bits: String = packets(output).iter().map(h261::packet_bits).collect();
                macroblocks(h261::parse_bits(&bits)) == macroblocks(h261::parse(&self.expected))
            }
            (_, "rtph261depay") => has_the_pictures_of(&packets(&self.input), output, contender),
            _ if self.is_depayloader() => joined(output) == self.expected,
            _ => payloads(&packets(output)) == self.expected && output.len() == self.units,
        };
        assert!(
            is_right,
            "{contender:?} gave the wrong output for {}",
            self.title
        );
    }

    /// Our depayloader joins its output into buffers of 10 ms.
    pub fn joined(self) -> Self {
        Self {
            title: format!("{}, joined to 10 ms", self.title),
            own_properties: vec![("output-buffer-duration", "10000000")],
            ..self
        }
    }

    /// Our depayloader would wait for a packet that is out of order.
    pub fn reordering(self) -> Self {
        Self {
            title: format!("{}, with a `reorder-time`", self.title),
            own_properties: vec![("reorder-time", "20000000")],
            ..self
        }
    }

    /// The opposite direction: this case's packets in, its input out.
    fn reversed(&self, title: String, rtp_caps: &str, expected: Vec<u8>) -> Self {
        let properties: Vec<String> = self
            .properties
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect();
        let rig = Rig::new(
            &format!("{} {}", self.element, properties.join(" ")),
            &self.input_caps,
        );
        let input = self
            .input
            .iter()
            .fold(&rig, |rig, buffer| rig.push(buffer.clone()))
            .buffers();
        Self {
            title,
            unit: "packet",
            units: input.len(),
            element: self.element.replace("pay", "depay"),
            properties: Vec::new(),
            input_caps: format!("{rtp_caps},payload=96"),
            output_caps: format!("{};application/octet-stream", self.input_caps),
            input,
            expected,
            ..self.clone()
        }
    }
}

/// Whether each picture that lost no packet is in `output` as it was sent. Ours must also have one
/// for each that did, unless hardly a packet is left of it.
fn has_the_pictures_of(packets: &[Rtp], output: &[gst::Buffer], contender: Contender) -> bool {
    let output: Vec<Vec<u8>> = output.iter().map(bytes).collect();
    let pictures: Vec<_> = packets
        .chunk_by(|a, b| a.timestamp == b.timestamp)
        .collect();
    let is_whole = |packets: &&&[Rtp]| {
        h261::packet_bits(&packets[0]).starts_with(&format!("{}0000", h261::START))
            && packets.is_sorted_by(|a, b| b.seq == a.seq.wrapping_add(1))
            && packets[packets.len() - 1].marker
    };
    let is_there = |packets: &&[Rtp]| {
        let bits: String = packets.iter().map(h261::packet_bits).collect();
        output.contains(&h261::to_bytes(&bits))
    };
    pictures.iter().filter(is_whole).all(is_there)
        && (contender == Contender::Stock || output.len() >= pictures.len() * 99 / 100)
}

/// FFmpeg's moving test pattern, with a key frame every `key_interval` pictures.
pub fn video(quantizer: u32, key_interval: u32) -> Case {
    let (stream, _) = run(&mut command(&format!(
        "ffmpeg -v error -f lavfi -i testsrc2=size=cif:rate=30000/1001 -frames:v 300 -q:v {quantizer} -qmin 1 -g {key_interval} -f h261 -"
    )));
    let size = stream.len() as f64 / 300e3;
    Case::of_h261_stream(format!("H.261 pay, CIF, {size:.0} kB pictures"), stream)
}

fn video_depay(key_interval: u32) -> Case {
    let pay = video(SMALL_PICTURES, key_interval);
    pay.reversed(
        format!("H.261 depay, 1 key frame in {key_interval}"),
        h261::RTP,
        Vec::new(),
    )
}

#[derive(Clone, Copy)]
pub struct Audio {
    pub encoding: &'static str,
    pub format: &'static str,
    pub channels: usize,
    pub packet_us: usize,
    pub buffer_ms: usize,
    pub length_ms: usize,
}

impl Audio {
    pub const fn new(encoding: &'static str, format: &'static str, channels: usize) -> Self {
        Self {
            encoding,
            format,
            channels,
            packet_us: 1000,
            buffer_ms: 10,
            length_ms: 2000,
        }
    }

    /// Noise that every encoding carries exactly.
    fn samples(self) -> Vec<i32> {
        let mut rng = Rng(1);
        let exact = |sample: i32| match self.encoding {
            "L24" => sample & !0xff,
            "L20" => sample & !0xfff,
            _ => sample >> 22 << 16,
        };
        (0..48 * self.length_ms * self.channels)
            .map(|_| exact(rng.word() as i32))
            .collect()
    }

    pub fn pay(self, remark: &str) -> Case {
        let raw = pcm::raw(self.format, &self.samples());
        let packets = self.length_ms * 1000 / self.packet_us;
        let packet_time = (self.packet_us * 1000).to_string();
        let mask = if self.channels == 2 { 3 } else { 0 };
        Case {
            title: format!(
                "{} pay, {} channels from {}{remark}",
                self.encoding, self.channels, self.format
            ),
            unit: "packet",
            units: packets,
            element: format!("rtp{}pay", self.encoding),
            properties: vec![
                ("min-ptime", packet_time.clone()),
                ("max-ptime", packet_time),
                ("mtu", "16000".into()),
            ],
            own_properties: Vec::new(),
            needs_converter: self.format == "S32LE",
            floor_payload_size: raw.len() / packets,
            input_caps: format!(
                "{},channel-mask=(bitmask){mask}",
                pcm::raw_caps(self.format, 48000, self.channels)
            ),
            output_caps: "application/x-rtp".into(),
            input: (raw
                .chunks(raw.len() / self.length_ms * self.buffer_ms)
                .zip((0..).step_by(self.buffer_ms)))
            .map(|(bytes, time)| buffer(bytes, ms(time)))
            .collect(),
            expected: pcm::payload(self.encoding, &self.samples()),
        }
    }

    pub fn depay(self, remark: &str) -> Case {
        let title = format!(
            "{} depay, {} channels to {}{remark}",
            self.encoding, self.channels, self.format
        );
        self.pay("").reversed(
            title,
            &pcm::rtp_caps(self.encoding, 48000, self.channels),
            pcm::raw(self.format, &self.samples()),
        )
    }
}

pub fn speech() -> Case {
    let frames = Rng(1).bytes(80 * 2000);
    Case {
        title: "G.729.1 pay, 32 kbit/s".into(),
        unit: "packet",
        units: 2000,
        element: "rtpg7291pay".into(),
        properties: Vec::new(),
        own_properties: Vec::new(),
        needs_converter: false,
        floor_payload_size: 80,
        input_caps: speech::G7291.into(),
        output_caps: "application/x-rtp".into(),
        input: frames
            .chunks(80)
            .zip(0..)
            .map(|(frame, index)| buffer(frame, ms(20 * index)))
            .collect(),
        expected: frames
            .chunks(80)
            .flat_map(|frame| [&[0xfb], frame].concat())
            .collect(),
    }
}

pub const SMALL_PICTURES: u32 = 5;
const LARGE_PICTURES: u32 = 1;

const STEREO: Audio = Audio::new("L24", "S24BE", 2);
pub const EIGHT: Audio = Audio::new("L24", "S24BE", 8);
const WIDE: Audio = Audio {
    channels: 64,
    length_ms: 250,
    ..EIGHT
};

pub const ALL: &[fn() -> Case] = &[
    || video(SMALL_PICTURES, 12),
    || video(LARGE_PICTURES, 12),
    || video_depay(300),
    || video_depay(12),
    || EIGHT.pay(""),
    || Audio::new("L24", "S32LE", 8).pay(""),
    || STEREO.depay(""),
    || Audio::new("L24", "S32LE", 2).depay(""),
    || Audio::new("L20", "S24BE", 8).pay(""),
    || Audio::new("L20", "S24BE", 2).depay(""),
    || Audio::new("DAT12", "S16LE", 8).pay(""),
    || Audio::new("DAT12", "S16LE", 2).depay(""),
    speech,
    || {
        speech().reversed(
            "G.729.1 depay, 32 kbit/s".into(),
            speech::RTP,
            joined(&speech().input),
        )
    },
    || {
        Audio {
            buffer_ms: 100,
            ..EIGHT
        }
        .pay(", 10 × the buffer size")
    },
    || {
        Audio {
            length_ms: 20_000,
            ..EIGHT
        }
        .pay(", 10 × the length")
    },
    || {
        Audio {
            channels: 80,
            ..EIGHT
        }
        .pay("")
    },
    || {
        Audio {
            channels: 80,
            buffer_ms: 1,
            length_ms: 500,
            ..EIGHT
        }
        .pay(", a packet a buffer")
    },
    || {
        Audio {
            packet_us: 125,
            ..WIDE
        }
        .pay(", 125 µs")
    },
    || {
        Audio {
            packet_us: 125,
            ..WIDE
        }
        .depay(", 125 µs")
    },
    || {
        Audio {
            packet_us: 5000,
            ..STEREO
        }
        .pay(", 5 ms")
    },
    || {
        Audio {
            packet_us: 5000,
            ..STEREO
        }
        .depay(", 5 ms")
    },
    || {
        Audio {
            packet_us: 125,
            ..STEREO
        }
        .depay(", 125 µs")
        .joined()
    },
    || STEREO.depay("").joined(),
    || STEREO.depay("").reordering(),
    || video_depay(12).reordering(),
];
