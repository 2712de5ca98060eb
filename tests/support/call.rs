//! A scripted sender of audio in packets of 20 ms, and the recording that a receiver should make.

use super::capture::from_capture;
use super::pipeline::Pipeline;
use super::rig::Rig;
use super::rtp::Rtp;
use super::{Scratch, counter, ms, pcm, speech};

/// What a recording holds for 20 ms.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Slot {
    /// The packet with this number, from 1 to 250 and round again.
    Media(u8),
    Silence,
    /// Only a G.192 file tells this from silence.
    Erased,
}

/// An audio format, by its encoding name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Audio(pub &'static str);

pub const SPEECH: Audio = Audio("G7291");
pub const AUDIO: [Audio; 5] = [
    SPEECH,
    Audio("L24"),
    Audio("L20"),
    Audio("L16"),
    Audio("DAT12"),
];
/// RTP ticks in 20 ms, at the 16 kHz of all formats here.
pub const TICKS: u32 = 320;

impl Audio {
    pub fn caps(self) -> String {
        if self == SPEECH {
            speech::RTP.to_owned()
        } else {
            pcm::rtp_caps(self.0, 16000, 1)
        }
    }

    pub fn depayloader(self) -> String {
        if self == SPEECH {
            "rtpg7291depay name=depay".to_owned()
        } else {
            format!("{}depay name=depay fill-gaps=true", pcm::stem(self.0))
        }
    }

    /// From packets to a file's bytes.
    pub fn recorder(self) -> String {
        let writer = if self == SPEECH {
            "g192enc"
        } else {
            "audioconvert dithering=none ! audio/x-raw,format=S16LE ! wavenc"
        };
        format!("{} ! {writer}", self.depayloader())
    }

    pub fn payload(self, number: u8) -> Vec<u8> {
        if self == SPEECH {
            return [vec![0xf0], vec![number; 20]].concat();
        }
        // Two samples fill whole bytes in every encoding.
        pcm::payload(self.0, &pcm::small([number.into(); 2])).repeat(TICKS as usize / 2)
    }

    pub fn slots(self, file: &[u8]) -> Vec<Slot> {
        let words = |bytes: &[u8]| -> Vec<u16> {
            let pairs = bytes.as_chunks().0.iter();
            pairs.map(|pair| u16::from_le_bytes(*pair)).collect()
        };
        if self == SPEECH {
            return g192_slots(&words(file));
        }
        let data = file.windows(4).position(|name| name == b"data").unwrap() + 8;
        let size = u32::from_le_bytes(file[data - 4..data].try_into().unwrap());
        let samples = words(&file[data..][..size as usize]);
        assert_eq!(
            samples.len() % TICKS as usize,
            0,
            "samples were added or lost"
        );
        let slot = |samples: &[u16]| {
            assert!(
                samples.iter().all(|sample| *sample == samples[0]),
                "{samples:?}"
            );
            if samples[0] == 0 {
                Slot::Silence
            } else {
                Slot::Media(samples[0] as u8)
            }
        };
        samples.chunks(TICKS as usize).map(slot).collect()
    }
}

fn g192_slots(mut words: &[u16]) -> Vec<Slot> {
    let mut slots = Vec::new();
    while let [sync, length, rest @ ..] = words {
        let (bits, rest) = rest.split_at((*length).into());
        slots.push(match (sync, length) {
            (0x6b20, _) => Slot::Erased,
            (_, 0) => Slot::Silence,
            _ => Slot::Media(
                bits[..8]
                    .iter()
                    .fold(0, |octet, bit| octet << 1 | u8::from(*bit == 0x81)),
            ),
        });
        words = rest;
    }
    slots
}

/// How packets reach the depayloader.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Route {
    /// With the PTS that `udpsrc` or a jitter buffer would give them.
    Live,
    Capture,
}

pub const ROUTES: [Route; 2] = [Route::Live, Route::Capture];

pub struct Recording {
    pub slots: Vec<Slot>,
    pub warnings: Vec<String>,
    depay: gst::Element,
}

impl Recording {
    pub fn counter(&self, name: &str) -> u64 {
        counter(&self.depay, name)
    }
}

/// All lengths are in packets.
#[derive(Clone)]
pub struct Call {
    pub audio: Audio,
    pub packets: Vec<Rtp>,
    pub expected: Vec<Slot>,
    /// The next packet, but for its payload.
    pub next: Rtp,
    /// More properties for the depayloader.
    pub properties: &'static str,
    sent: usize,
}

impl Call {
    /// Both of RTP's counts wrap within the first second.
    pub fn new(audio: Audio) -> Self {
        let next = Rtp {
            ssrc: 1,
            pts: Some(ms(0)),
            ..Rtp::new(u16::MAX - 20, u32::MAX - 30 * TICKS, 16000, &[])
        };
        Self {
            audio,
            packets: Vec::new(),
            expected: Vec::new(),
            next,
            properties: "",
            sent: 0,
        }
    }

    pub fn talk(&mut self, length: usize) -> &mut Self {
        for _ in 0..length {
            let number = (self.sent % 250) as u8 + 1;
            self.sent += 1;
            self.send(self.next.payload_type, &self.audio.payload(number));
            self.pass(1, Slot::Media(number)).jump(1);
        }
        self
    }

    /// A packet that takes a sequence number and no time.
    pub fn send(&mut self, payload_type: u8, payload: &[u8]) -> &mut Self {
        self.packets.push(Rtp {
            payload_type,
            payload: payload.to_vec(),
            ..self.next.clone()
        });
        self.skip_numbers(1)
    }

    /// RFC 4733: the key 0, which G.729.1 would read as a SID with an MBS of 8 kbit/s.
    pub fn press_key(&mut self) -> &mut Self {
        self.send(101, &[0, 10, 1, 64])
    }

    pub fn skip_numbers(&mut self, count: usize) -> &mut Self {
        self.next.seq = self.next.seq.wrapping_add(count as u16);
        self
    }

    pub fn lose(&mut self, length: usize) -> &mut Self {
        let slot = if self.audio == SPEECH {
            Slot::Erased
        } else {
            Slot::Silence
        };
        self.skip_numbers(length)
            .pass(length, slot)
            .jump(length as i32)
    }

    /// Nothing is sent, and RTP time goes on.
    pub fn pause(&mut self, length: usize) -> &mut Self {
        self.hold(length).jump(length as i32)
    }

    /// Nothing is sent, and RTP time stands still.
    pub fn hold(&mut self, length: usize) -> &mut Self {
        self.pass(length, Slot::Silence)
    }

    /// RTP time moves, and nothing else.
    pub fn jump(&mut self, length: i32) -> &mut Self {
        self.next.timestamp = (self.next.timestamp).wrapping_add_signed(length * TICKS as i32);
        self
    }

    pub fn restart(&mut self) -> &mut Self {
        self.next.ssrc += 1;
        self.skip_numbers(40_000).jump(-123_456)
    }

    /// Packets that were to arrive in the `length` from the time `from` are held up until its end.
    /// The backlog then comes `speed` times as fast as it was sent.
    pub fn stall(&mut self, from: gst::ClockTime, length: gst::ClockTime, speed: u64) -> &mut Self {
        for pts in self
            .packets
            .iter_mut()
            .filter_map(|packet| packet.pts.as_mut())
        {
            if *pts >= from {
                *pts = (*pts).max(from + length + (*pts - from) / speed);
            }
        }
        self
    }

    /// The packet at `index` comes after the `places` that follow it.
    pub fn delay(&mut self, index: usize, places: usize) -> &mut Self {
        let overtaken = &mut self.packets[index..=index + places];
        overtaken.rotate_left(1);
        overtaken[places].pts = overtaken[places - 1].pts;
        self
    }

    pub fn media(&self) -> Vec<Slot> {
        media(&self.expected)
    }

    fn pass(&mut self, length: usize, slot: Slot) -> &mut Self {
        self.expected.extend(vec![slot; length]);
        self.next.pts = self.next.pts.map(|pts| pts + ms(20 * length as u64));
        self
    }

    /// Records the packets to a file, through the elements of `before`, such as `"queue !"`.
    pub fn record(&self, route: Route, before: &str, caps: &str) -> Recording {
        use gst::prelude::*;
        let scratch = Scratch::new();
        let chain = format!(
            "{before} {} ! filesink async=false location={}",
            self.audio
                .recorder()
                .replace("name=depay", &format!("name=depay {}", self.properties)),
            scratch.path("file")
        );
        let (depay, warnings) = if route == Route::Capture {
            let source = from_capture(&scratch, &self.packets, caps);
            let pipeline = Pipeline::new(&format!("{source} ! {chain}"));
            let warnings = pipeline.watch_warnings();
            pipeline.run();
            (pipeline.get("depay"), warnings)
        } else {
            let pipeline = Pipeline::new(&format!(
                "appsrc name=in format=time max-bytes=0 ! {caps} ! {chain}"
            ));
            let warnings = pipeline.watch_warnings();
            let source = pipeline.play().get("in");
            for packet in &self.packets {
                source
                    .emit_by_name::<gst::FlowReturn>("push-buffer", &[&packet.buffer()])
                    .into_result()
                    .unwrap();
            }
            source
                .emit_by_name::<gst::FlowReturn>("end-of-stream", &[])
                .into_result()
                .unwrap();
            pipeline.run();
            (pipeline.get("depay"), warnings)
        };
        Recording {
            slots: self.audio.slots(&scratch.read("file")),
            warnings: warnings.try_iter().collect(),
            depay,
        }
    }

    /// Asserts that both routes record what was sent, and returns the recordings.
    #[track_caller]
    pub fn assert_recorded(&self) -> [Recording; 2] {
        ROUTES.map(|route| {
            let recording = self.record(route, "", &self.audio.caps());
            assert_eq!(
                runs(&recording.slots),
                runs(&self.expected),
                "{:?} {route:?}",
                self.audio
            );
            assert!(
                recording.slots == self.expected,
                "{:?} {route:?}",
                self.audio
            );
            recording
        })
    }

    /// The depayloader by itself, after it has had all packets.
    pub fn received(&self) -> Rig {
        let rig = Rig::new(&self.audio.depayloader(), &self.audio.caps());
        rig.receive(&self.packets).eos();
        rig
    }
}

/// The first slot and the length of each run of one kind, which is short enough to read.
pub fn runs(slots: &[Slot]) -> Vec<(Slot, usize)> {
    let same_kind = |a: &Slot, b: &Slot| std::mem::discriminant(a) == std::mem::discriminant(b);
    slots
        .chunk_by(same_kind)
        .map(|run| (run[0], run.len()))
        .collect()
}

pub fn media(slots: &[Slot]) -> Vec<Slot> {
    let is_media = |slot: &Slot| matches!(slot, Slot::Media(_));
    slots.iter().copied().filter(is_media).collect()
}
