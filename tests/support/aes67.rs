//! Senders on the direct media clock, and checks of what is recorded of them.

use gst::ClockTime;
use gst::prelude::*;

use super::pcm::raw_caps;
use super::rig::Rig;
use super::rtp::Rtp;

/// A time of PTP's size, which is no whole number of samples.
pub const BASE_TIME: ClockTime = ClockTime::from_nseconds(1_800_000_000_123_456_789);

pub fn samples_at(time: ClockTime, rate: u32) -> u32 {
    ((u128::from(time.nseconds()) * u128::from(rate) + 500_000_000) / 1_000_000_000) as u32
}

pub fn sender(properties: &str, input: &str, receiver: &str) -> Rig {
    let chain = format!("rtpL24pay media-clock=direct {properties}");
    let rig = Rig::between(&chain, input, receiver);
    rig.element.set_base_time(BASE_TIME);
    rig
}

pub fn mono(properties: &str) -> Rig {
    sender(properties, &raw_caps("S24BE", 48000, 1), "ANY")
}

/// A sample that holds its own time on the media clock, in frames, and its channel. It is never 0.
pub fn sample(time: u64, channel: usize) -> i32 {
    (time % 131_071 + 1) as i32 * 64 + channel as i32
}

/// A sender of L24 on the media clock, whose samples are those of [`sample`].
#[derive(Debug, Clone)]
pub struct Device {
    pub ssrc: u32,
    pub seq: u16,
    /// The offset in `a=mediaclk`.
    pub offset: u32,
    pub channels: std::ops::Range<usize>,
    /// The frames in a packet.
    pub frames: u64,
}

impl Device {
    pub fn stereo(frames: u64) -> Self {
        Self {
            ssrc: 1,
            seq: 0,
            offset: 0,
            channels: 0..2,
            frames,
        }
    }

    /// The next packet, whose first frame has `time`.
    pub fn packet(&mut self, time: u64) -> Rtp {
        let mut payload = Vec::with_capacity(3 * self.frames as usize * self.channels.len());
        for time in time..time + self.frames {
            for channel in self.channels.clone() {
                payload.extend_from_slice(&sample(time, channel).to_be_bytes()[1..]);
            }
        }
        self.seq = self.seq.wrapping_add(1);
        let timestamp = (time as u32).wrapping_add(self.offset);
        Rtp {
            payload_type: 96,
            seq: self.seq,
            timestamp,
            ssrc: self.ssrc,
            payload,
            ..Rtp::default()
        }
    }
}

/// A stretch of a recording, with its length in frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Run {
    /// Every sample is that of its time and channel.
    InPlace(u64),
    Silent(u64),
    Other(u64),
}

/// Compares a recording of S24LE with [`sample`].
#[derive(Debug)]
pub struct Checker {
    /// The time of the next frame.
    pub time: u64,
    channels: std::ops::Range<usize>,
    pub runs: Vec<Run>,
}

impl Checker {
    pub fn new(time: u64, channels: std::ops::Range<usize>) -> Self {
        Self {
            time,
            channels,
            runs: Vec::new(),
        }
    }

    pub fn add(&mut self, audio: &[u8]) -> &[Run] {
        assert_eq!(audio.len() % (3 * self.channels.len()), 0);
        for frame in audio.chunks(3 * self.channels.len()) {
            let is_right = |(bytes, channel): (&[u8], usize)| {
                bytes == &sample(self.time, channel).to_le_bytes()[..3]
            };
            let run = if frame.chunks(3).zip(self.channels.clone()).all(is_right) {
                Run::InPlace(1)
            } else if frame.iter().all(|byte| *byte == 0) {
                Run::Silent(1)
            } else {
                Run::Other(1)
            };
            match (self.runs.last_mut(), run) {
                (Some(Run::InPlace(frames)), Run::InPlace(_))
                | (Some(Run::Silent(frames)), Run::Silent(_))
                | (Some(Run::Other(frames)), Run::Other(_)) => *frames += 1,
                _ => self.runs.push(run),
            }
            self.time += 1;
        }
        &self.runs
    }
}

/// The samples of a finished WAV file.
pub fn wav_data(file: &[u8]) -> &[u8] {
    let start = file.windows(4).position(|name| name == b"data").unwrap() + 8;
    &file[start..][..u32::from_le_bytes(file[start - 4..start].try_into().unwrap()) as usize]
}

/// The time of `clock`, in frames at 48 kHz.
pub fn frames_now(clock: &gst::Clock) -> u64 {
    clock
        .time()
        .nseconds()
        .mul_div_floor(48000, 1_000_000_000)
        .unwrap()
}

/// Sends each packet to its port on 127.0.0.1 when `clock` reaches its time, in frames at 48 kHz.
pub fn send_in_time(clock: &gst::Clock, mut packets: Vec<(u64, u16, Rtp)>) {
    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    packets.sort_by_key(|(time, ..)| *time);
    for (time, port, packet) in packets {
        let early = time.saturating_sub(frames_now(clock));
        std::thread::sleep(std::time::Duration::from_micros(early * 1000 / 48));
        socket
            .send_to(&packet.bytes(), ("127.0.0.1", port))
            .unwrap();
    }
}
