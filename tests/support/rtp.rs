//! RTP packets by RFC 3550 (section 5.1), and SDP by GStreamer's library.

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Rtp {
    pub payload_type: u8,
    pub marker: bool,
    pub seq: u16,
    pub timestamp: u32,
    pub ssrc: u32,
    pub csrcs: Vec<u32>,
    /// The header extension with its four-byte header.
    pub extension: Vec<u8>,
    pub payload: Vec<u8>,
    pub padding: u8,
    pub pts: Option<gst::ClockTime>,
}

impl Rtp {
    /// A packet whose PTS is its timestamp at `rate`.
    pub fn new(seq: u16, timestamp: u32, rate: u64, payload: &[u8]) -> Self {
        let pts = Some(gst::ClockTime::SECOND * u64::from(timestamp) / rate);
        Self {
            payload_type: 96,
            seq,
            timestamp,
            payload: payload.to_vec(),
            pts,
            ..Self::default()
        }
    }

    pub fn marked(self) -> Self {
        Self {
            marker: true,
            ..self
        }
    }

    pub fn of(buffer: &gst::Buffer) -> Self {
        Self {
            pts: buffer.pts(),
            ..Self::parse(&super::bytes(buffer))
        }
    }

    pub fn parse(bytes: &[u8]) -> Self {
        assert_eq!(bytes[0] >> 6, 2);
        let word = |at: usize| u32::from_be_bytes(bytes[at..at + 4].try_into().unwrap());
        let extension_at = 12 + 4 * usize::from(bytes[0] & 15);
        let extension_size = if bytes[0] & 0x10 == 0 {
            0
        } else {
            4 + 4 * (word(extension_at) & 0xffff) as usize
        };
        let padding = if bytes[0] & 0x20 == 0 {
            0
        } else {
            bytes[bytes.len() - 1]
        };
        Self {
            payload_type: bytes[1] & 0x7f,
            marker: bytes[1] >= 0x80,
            seq: word(0) as u16,
            timestamp: word(4),
            ssrc: word(8),
            csrcs: (12..extension_at).step_by(4).map(word).collect(),
            extension: bytes[extension_at..][..extension_size].to_vec(),
            payload: bytes[extension_at + extension_size..bytes.len() - usize::from(padding)]
                .to_vec(),
            padding,
            pts: None,
        }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let flags = u8::from(self.padding > 0) << 5 | u8::from(!self.extension.is_empty()) << 4;
        let mut bytes = vec![
            0x80 | flags | self.csrcs.len() as u8,
            u8::from(self.marker) << 7 | self.payload_type,
        ];
        bytes.extend(self.seq.to_be_bytes());
        bytes.extend(
            [self.timestamp, self.ssrc]
                .iter()
                .chain(&self.csrcs)
                .flat_map(|word| word.to_be_bytes()),
        );
        bytes.extend(self.extension.iter().chain(&self.payload));
        bytes.extend(vec![self.padding; self.padding.into()]);
        bytes
    }

    pub fn buffer(&self) -> gst::Buffer {
        super::buffer(&self.bytes(), self.pts)
    }
}

/// Each packet's timestamp after the first one's.
pub fn ticks(packets: &[Rtp]) -> Vec<u32> {
    packets
        .iter()
        .map(|packet| packet.timestamp.wrapping_sub(packets[0].timestamp))
        .collect()
}

pub fn sizes(packets: &[Rtp]) -> Vec<usize> {
    packets.iter().map(|packet| packet.payload.len()).collect()
}

pub fn markers(packets: &[Rtp]) -> Vec<bool> {
    packets.iter().map(|packet| packet.marker).collect()
}

pub fn payloads(packets: &[Rtp]) -> Vec<u8> {
    packets
        .iter()
        .flat_map(|packet| packet.payload.clone())
        .collect()
}

/// A file of `packets` in RFC 4571's framing.
pub fn framed(packets: &[Rtp]) -> Vec<u8> {
    let frame = |bytes: Vec<u8>| [&(bytes.len() as u16).to_be_bytes(), &bytes[..]].concat();
    packets.iter().map(Rtp::bytes).flat_map(frame).collect()
}

/// The packets of a file in RFC 4571's framing.
pub fn unframe(mut file: &[u8]) -> Vec<Rtp> {
    let mut packets = Vec::new();
    while let Some((length, rest)) = file.split_first_chunk() {
        let (packet, rest) = rest.split_at(u16::from_be_bytes(*length).into());
        packets.push(Rtp::parse(packet));
        file = rest;
    }
    packets
}

/// The caps of the first format of a session description, as sdpdemux makes them.
pub fn caps_of_sdp(sdp: &str) -> String {
    super::init();
    let session = if sdp.starts_with("v=") { "" } else { "v=0\n" };
    let message =
        gst_sdp::SDPMessage::parse_buffer(format!("{session}{sdp}\n").as_bytes()).unwrap();
    let media = message.media(0).unwrap();
    let mut caps = media
        .caps_from_media(media.format(0).unwrap().parse().unwrap())
        .unwrap();
    message.attributes_to_caps(caps.make_mut()).unwrap();
    media.attributes_to_caps(caps.make_mut()).unwrap();
    caps.make_mut()
        .structure_mut(0)
        .unwrap()
        .set_name("application/x-rtp");
    caps.to_string()
}

/// The attribute lines that describe `caps`.
pub fn sdp_of_caps(caps: gst::Structure) -> Vec<String> {
    let mut media = gst_sdp::SDPMedia::new();
    media.set_media_from_caps(&gst::Caps::from(caps)).unwrap();
    media
        .attributes()
        .map(|line| format!("a={}:{}", line.key(), line.value().unwrap_or_default()))
        .collect()
}
