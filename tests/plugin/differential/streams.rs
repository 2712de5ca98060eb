//! The RTP streams and media files that the cases read.

use gst::prelude::*;

use crate::support::capture::capture;
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, framed, unframe};
use crate::support::*;

/// Streams of other implementations, from the corpus.
const OUTSIDE_H261: [&str; 3] = [
    "h323plus_book_cif",
    "vichw_book_qcif",
    "ffmpeg51_testsrc2_cif",
];

/// An RTP stream, which is stored as `NAME.pcap` and, framed by RFC 4571, as `NAME.rtp`.
#[derive(Clone)]
pub struct Stream {
    pub name: String,
    /// The lines of its `m=` section after the first.
    attributes: String,
    /// The same as fields of caps.
    pub fields: String,
    /// The rate and channels of audio.
    audio: Option<(u64, usize)>,
    damage: Damage,
}

#[derive(Clone, Copy, PartialEq)]
enum Damage {
    None,
    /// The first packets are missing, as for a receiver that comes late.
    LateStart,
    Loss,
    /// Packets come twice.
    Doubles,
    /// The sender starts again midway, with another SSRC.
    Restart,
    /// Sequence numbers and timestamps wrap around.
    Wrap,
}

impl Stream {
    pub fn is_audio(&self) -> bool {
        self.audio.is_some()
    }

    /// Whether any correct receiver gives the same samples or pictures.
    pub fn is_exact(&self) -> bool {
        self.is_audio() || self.name == "qcif" || self.name == "cif"
    }

    pub fn sdp_media(&self) -> String {
        let (kind, payload_type) = if self.is_audio() {
            ("audio", 96)
        } else {
            ("video", 31)
        };
        format!("{kind} PORT RTP/AVP {payload_type}\n{}", self.attributes)
    }

    fn audio(name: &str, rate: u64, channels: usize, order: Option<&str>) -> Self {
        let mut stream = Self {
            name: name.into(),
            attributes: format!("a=rtpmap:96 L24/{rate}/{channels}"),
            fields: format!(
                "media=audio,encoding-name=L24,payload=96,clock-rate={rate},encoding-params=(string){channels}"
            ),
            audio: Some((rate, channels)),
            damage: Damage::None,
        };
        if let Some(order) = order {
            stream.attributes += &format!("\na=fmtp:96 channel-order={order}");
            stream.fields += &format!(",channel-order=(string)\\\"{order}\\\"");
        }
        stream
    }

    fn video(name: &str) -> Self {
        Self {
            name: name.into(),
            attributes: "a=rtpmap:31 H261/90000".into(),
            fields: "media=video,encoding-name=H261,payload=31,clock-rate=90000".into(),
            audio: None,
            damage: Damage::None,
        }
    }

    fn with(mut self, attribute: &str, field: &str) -> Self {
        self.attributes += &format!("\n{attribute}");
        self.fields += &format!(",{field}");
        self
    }

    fn damaged(self, damage: Damage) -> Self {
        Self { damage, ..self }
    }

    fn packets(&self) -> Vec<Rtp> {
        let mut packets = match self.audio {
            Some((rate, channels)) => tones(rate, channels),
            None => pictures(&self.name),
        };
        let half = packets.len() / 2;
        match self.damage {
            Damage::None => {}
            Damage::LateStart => drop(packets.drain(..half / 3)),
            Damage::Loss => packets.retain(|packet| packet.seq % 13 != 9),
            Damage::Doubles => {
                packets = packets
                    .into_iter()
                    .flat_map(|packet| [packet.clone(), packet])
                    .collect()
            }
            Damage::Restart => packets[half..].iter_mut().for_each(|packet| {
                packet.ssrc ^= 1;
                packet.seq = packet.seq.wrapping_add(20_000);
                packet.timestamp = packet.timestamp.wrapping_sub(1 << 28);
            }),
            Damage::Wrap => {
                let (seq, timestamp) = (packets[half].seq, packets[half].timestamp);
                for packet in &mut packets {
                    packet.seq = packet.seq.wrapping_sub(seq);
                    packet.timestamp = packet.timestamp.wrapping_sub(timestamp);
                }
            }
        }
        packets
    }
}

/// 200 ms of L24, with another tone in each channel.
fn tones(rate: u64, channels: usize) -> Vec<Rtp> {
    let frames = (rate as usize / 500).min(480 / channels);
    let sample = |frame: usize, channel: usize| {
        let phase = (frame * (3 + channel)) as f64 * 0.01;
        let [_, bytes @ ..] = ((phase.sin() * 1e6) as i32).to_be_bytes();
        bytes
    };
    let packet = |(first, seq): (usize, u16)| {
        let samples = (first..first + frames)
            .flat_map(|frame| (0..channels).flat_map(move |channel| sample(frame, channel)));
        Rtp::new(seq, first as u32, rate, &samples.collect::<Vec<u8>>())
    };
    (0..rate as usize / 5)
        .step_by(frames)
        .zip(0..)
        .map(packet)
        .collect()
}

/// H.261 as stock sends it, or as the corpus has it.
fn pictures(name: &str) -> Vec<Rtp> {
    let mut packets = if let Some(outside) =
        OUTSIDE_H261.iter().find(|file| name.starts_with(**file))
    {
        let mut packets = unframe(&corpus_bytes(&format!("h261/{outside}.rtpstream")).unwrap());
        let ends = packets
            .iter()
            .enumerate()
            .filter(|(_, packet)| packet.marker);
        packets.truncate(ends.take(24).last().unwrap().0 + 1);
        packets
    } else {
        let size = if name == "cif" {
            "352,height=288"
        } else {
            "176,height=144"
        };
        let rate = if name == "slow" { "15/2" } else { "30000/1001" };
        let encoded = Pipeline::output(&format!(
            "videotestsrc num-buffers=16 pattern=ball ! video/x-raw,width={size},framerate={rate} \
             ! avenc_h261 gop-size=6"
        ));
        let payloader = stock("GstRtpH261Pay");
        payloader.set_properties(&[
            ("mtu", &200_u32),
            ("seqnum-offset", &0_i32),
            ("timestamp-offset", &0_u32),
        ]);
        let rig = Rig::around(payloader, "ANY").started("video/x-h261");
        encoded.into_iter().fold(&rig, Rig::push).eos().packets()
    };
    let first = packets[0].timestamp;
    for packet in &mut packets {
        let ticks = u64::from(packet.timestamp.wrapping_sub(first));
        packet.pts = Some(gst::ClockTime::SECOND * ticks / 90_000);
    }
    packets
}

pub fn all() -> Vec<Stream> {
    let aes67 = |name: &str, channels: usize| {
        Stream::audio(name, 48000, channels, None)
            .with("a=mediaclk:direct=0", "a-mediaclk=(string)\\\"direct=0\\\"")
    };
    let ordered = |name: &str, channels: usize, order: &str| {
        Stream::audio(name, 48000, channels, Some(order))
    };
    let stereo = |name: &str| Stream::audio(name, 48000, 2, None);
    let mut streams = vec![
        Stream::audio("mono", 8000, 1, None),
        Stream::audio("stereo", 44100, 2, None),
        Stream::audio("three", 96000, 3, None),
        Stream::audio("four", 48000, 4, None),
        Stream::audio("five", 32000, 5, None),
        Stream::audio("six", 48000, 6, None),
        Stream::audio("seven", 48000, 7, None),
        Stream::audio("eight", 48000, 8, None),
        Stream::audio("sixteen", 48000, 16, None),
        aes67("aes67-2", 2).with("a=ptime:1", "a-ptime=(string)1"),
        aes67("aes67-4", 4),
        aes67("aes67-6", 6),
        ordered("undefined", 2, "SMPTE2110.(U02)"),
        ordered("matrix", 2, "SMPTE2110.(LtRt)"),
        ordered("dual", 2, "SMPTE2110.(DM)"),
        ordered("surround", 6, "SMPTE2110.(51)"),
        ordered("groups", 8, "SMPTE2110.(51,ST)"),
        ordered("unknown", 2, "SVIP.(ST)"),
        ordered("miscounted", 4, "SMPTE2110.(ST)"),
        ordered("dv", 4, "DV.LRLsRs"),
        ordered("dv-woofer", 6, "DV.LRLsRsCS"),
        ordered("order-wo", 4, "DV.LRCWo"),
        ordered("order-cs", 4, "DV.LRCS"),
        ordered("order-5", 5, "DV.LRLsRsC"),
        ordered("order-mix6", 6, "DV.LmixRmixTWoQ1Q2"),
        ordered("order-mix8", 8, "DV.LRCWoLsRsLmixRmix"),
        ordered("order-sides", 8, "DV.LRCWoLs1Rs1Ls2Rs2"),
        ordered("order-front", 8, "DV.LRCWoLsRsLcRc"),
        ordered("order-71", 8, "SMPTE2110.(71)"),
        stereo("emphasis").with("a=fmtp:96 emphasis=50-15", "emphasis=(string)50-15"),
        stereo("odd-emphasis").with("a=fmtp:96 emphasis=J17", "emphasis=(string)J17"),
        stereo("odd-ptime").with("a=ptime:fast", "a-ptime=(string)fast"),
        stereo("audio-loss").damaged(Damage::Loss),
        stereo("audio-doubles").damaged(Damage::Doubles),
        stereo("audio-restart").damaged(Damage::Restart),
        stereo("audio-wrap").damaged(Damage::Wrap),
        Stream::video("qcif"),
        Stream::video("cif").with("a=fmtp:31 CIF=1;QCIF=1", "cif=(string)1,qcif=(string)1"),
        Stream::video("slow").with("a=framerate:7.5", "a-framerate=(string)7.5"),
        Stream::video("wrong-size").with("a=fmtp:31 CIF=4", "cif=(string)4"),
        Stream::video("video-late").damaged(Damage::LateStart),
        Stream::video("video-loss").damaged(Damage::Loss),
        Stream::video("video-doubles").damaged(Damage::Doubles),
        Stream::video("video-restart").damaged(Damage::Restart),
        Stream::video("video-wrap").damaged(Damage::Wrap),
    ];
    if corpus("h261").is_some() {
        streams.extend(OUTSIDE_H261.map(Stream::video));
        streams.push(Stream::video("h323plus_book_cif-late").damaged(Damage::LateStart));
    }
    streams
}

/// Files of one second, with how FFmpeg makes each. Our type finders see them all.
pub const AUDIO_FILES: [(&str, &str); 6] = [
    ("s16.wav", "-c pcm_s16le"),
    ("s24.wav", "-c pcm_s24le -ac 2"),
    ("s24.mov", "-c pcm_s24be -ac 6"),
    ("audio.flac", ""),
    ("audio.ogg", "-c libvorbis"),
    ("audio.mp2", ""),
];
pub const VIDEO_FILES: [(&str, &str); 5] = [
    ("mpeg4.mp4", "-c mpeg4"),
    ("video.h263", ""),
    ("video.m2v", ""),
    ("video.ts", ""),
    ("mjpeg.avi", "-c mjpeg"),
];

pub fn write_files(files: &Scratch) {
    init();
    for stream in all() {
        let packets = stream.packets();
        files.write(&format!("{}.rtp", stream.name), framed(&packets));
        files.write(&format!("{}.pcap", stream.name), capture(&packets));
    }
    for (source, outputs) in [
        ("sine=r=48000", &AUDIO_FILES[..]),
        ("testsrc=size=176x144", &VIDEO_FILES),
    ] {
        let outputs: Vec<String> = (outputs.iter())
            .map(|(name, options)| format!("-t 1 {options} {}", files.path(name)))
            .collect();
        run(&mut command(&format!(
            "ffmpeg -v error -f lavfi -i {source} {}",
            outputs.join(" ")
        )));
    }
}
