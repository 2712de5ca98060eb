//! A scripted sender, and a receiver that keeps all that comes out, for the tests beside the stages.

use super::config::{Config, Filling, Stream};
use super::notice::Notice;
use super::packet::{Arrival, DropReason, PacketInfo, PayloadInfo, RtpHeader, Timing};
use super::queue::{Entry, Fate, Item};
use super::receiver::Receiver;
use super::time::MILLISECOND;

pub const MS: u64 = MILLISECOND;
/// Stereo of 16 bits at 8 kHz, so that a millisecond has 8 ticks.
pub const AUDIO: Stream = Stream {
    clock_rate: 8000,
    channels: 2,
    frame_ticks: 1,
    payload_type: None,
    static_types: 0,
    ssrc: None,
};
pub const VIDEO: Stream = Stream {
    channels: 0,
    ..AUDIO
};

pub const LIVE: Config = Config {
    stream: AUDIO,
    reorder_time: None,
    max_reorder: 100,
    pause_wait: None,
    ssrc: None,
    ssrc_timeout: None,
    filling: Filling::Silence,
    is_capture: false,
    upstream_latency: 0,
};
pub const RECORDER: Config = Config {
    reorder_time: Some(100 * MS),
    pause_wait: Some(2000 * MS),
    ..LIVE
};
pub const CAPTURE: Config = Config {
    is_capture: true,
    ..LIVE
};
pub const ALL: [Config; 3] = [LIVE, RECORDER, CAPTURE];

/// All times are in milliseconds.
#[derive(Debug, Clone)]
pub struct Sender {
    pub stream: Stream,
    pub packets: Vec<PacketInfo>,
    pub next: RtpHeader,
    pub now: u64,
    pub ptime: u64,
}

impl Sender {
    /// Both of RTP's counts wrap within the first second.
    pub fn new() -> Self {
        let next = RtpHeader {
            payload_type: 96,
            seqnum: 65_520,
            timestamp: u32::MAX - 4000,
            ssrc: 1,
            ..RtpHeader::default()
        };
        Self {
            stream: AUDIO,
            packets: Vec::new(),
            next,
            now: 1000,
            ptime: 20,
        }
    }

    pub fn every(ptime: u64) -> Self {
        Self {
            ptime,
            ..Self::new()
        }
    }

    pub fn video() -> Self {
        Self {
            stream: VIDEO,
            ..Self::every(40)
        }
    }

    /// Another SSRC, which starts `time` after this one started.
    pub fn other(&self, time: u64) -> Self {
        let mut other = Self {
            stream: self.stream,
            now: 1000 + time,
            ..Self::every(self.ptime)
        };
        other.restart();
        other
    }

    pub fn talk(&mut self, time: u64) -> &mut Self {
        for _ in 0..time / self.ptime {
            let length = 8 * self.ptime as u32;
            let payload = PayloadInfo {
                size: 4 * length as usize,
                length: Some(if self.stream.is_audio() { length } else { 0 }),
                is_well_formed: true,
                first_octet: 0xff,
            };
            self.send(self.next.payload_type, payload);
            self.silence(self.ptime);
        }
        self
    }

    /// A packet that takes a sequence number and no time.
    pub fn send(&mut self, payload_type: u8, payload: PayloadInfo) -> &mut Self {
        let header = RtpHeader {
            payload_type,
            ..self.next
        };
        self.packets.push(PacketInfo {
            header,
            payload,
            time: self.now * MS,
            ..PacketInfo::default()
        });
        self.next.is_marked = false;
        self.renumber(1)
    }

    pub fn press_key(&mut self) -> &mut Self {
        self.send(
            101,
            PayloadInfo {
                size: 4,
                length: Some(1),
                ..PayloadInfo::default()
            },
        )
    }

    pub fn mark(&mut self) -> &mut Self {
        self.next.is_marked = true;
        self
    }

    pub fn renumber(&mut self, step: i32) -> &mut Self {
        self.next.seqnum = self.next.seqnum.wrapping_add(step as u16);
        self
    }

    pub fn lose(&mut self, time: u64) -> &mut Self {
        self.renumber((time / self.ptime) as i32).silence(time)
    }

    /// Nothing is sent, and RTP time goes on.
    pub fn silence(&mut self, time: u64) -> &mut Self {
        self.pause(time).jump(time as i32)
    }

    /// Nothing is sent, and RTP time stands still.
    pub fn pause(&mut self, time: u64) -> &mut Self {
        self.now += time;
        self
    }

    /// RTP time moves, and nothing else.
    pub fn jump(&mut self, time: i32) -> &mut Self {
        self.next.timestamp = self.next.timestamp.wrapping_add_signed(8 * time);
        self
    }

    pub fn restart(&mut self) -> &mut Self {
        self.next.ssrc += 1;
        self.renumber(40_000).jump(-7_000_000)
    }

    /// Delays each packet by what `delay` makes of its time since the start, and keeps their order.
    pub fn delay(&mut self, mut delay: impl FnMut(u64) -> u64) -> &mut Self {
        let mut last = 0;
        for packet in &mut self.packets {
            last = (packet.time + delay(packet.time / MS - 1000) * MS).max(last);
            packet.time = last;
        }
        self
    }

    /// Nothing gets through for `length`, and the backlog then comes at `speed` times the pace.
    pub fn spike(&mut self, start: u64, length: u64, speed: u64) -> &mut Self {
        self.delay(|time| {
            time.checked_sub(start)
                .map_or(0, |since| (length + since / speed).saturating_sub(since))
        })
    }

    /// The packet at `index` comes after the `places` that follow it.
    pub fn reorder(&mut self, index: usize, places: usize) -> &mut Self {
        let overtaken = &mut self.packets[index..=index + places];
        overtaken.rotate_left(1);
        overtaken[places].time = overtaken[places - 1].time;
        self
    }

    /// A copy of the packet at `index` comes after the `places` that follow it.
    pub fn duplicate(&mut self, index: usize, places: usize) -> &mut Self {
        let copy = PacketInfo {
            time: self.packets[index + places].time,
            ..self.packets[index]
        };
        self.packets.insert(index + places + 1, copy);
        self
    }

    pub fn beside(&mut self, other: &Self) -> &mut Self {
        self.packets.extend(&other.packets);
        self.packets.sort_by_key(|packet| packet.time);
        self
    }

    pub fn receive(&self, config: Config) -> Received {
        self.receive_as(
            if config.is_capture {
                Arrival::Capture
            } else {
                Arrival::Live
            },
            config,
        )
    }

    pub fn receive_as(&self, arrival: fn(u64) -> Arrival, config: Config) -> Received {
        let (mut receiver, mut received) = (Receiver::<usize, ()>::default(), Received::default());
        receiver.config = config;
        receiver.set_stream(self.stream);
        for (index, info) in self.packets.iter().enumerate() {
            let info = PacketInfo {
                arrival: arrival(info.time),
                ..*info
            };
            let mut entry = Entry::new(index, info);
            if receiver.push(&mut entry) {
                received.entries.push(entry);
                received.left_with.push(index);
            }
            received.take(&mut receiver, index);
        }
        receiver.drain();
        received.take(&mut receiver, self.packets.len());
        received.jitter = receiver.jitter();
        assert!(receiver.is_empty());
        received
    }

    /// The time that is added live, in a recorder and in a capture.
    pub fn added(&self) -> [u64; 3] {
        ALL.map(|config| self.receive(config).added())
    }
}

#[derive(Debug, Default)]
pub struct Received {
    /// Each packet is its index among those that came.
    pub entries: Vec<Entry<usize>>,
    /// For each entry, the index of the packet with whose arrival it left.
    pub left_with: Vec<usize>,
    pub notices: Vec<Notice>,
    pub jitter: u64,
}

impl Received {
    fn take(&mut self, receiver: &mut Receiver<usize, ()>, index: usize) {
        self.notices.append(&mut receiver.notices);
        while let Some(Item::Packet(entry)) = receiver.poll() {
            self.entries.push(entry);
            self.left_with.push(index);
        }
    }

    pub fn forwarded(&self) -> impl Iterator<Item = &Entry<usize>> {
        self.entries
            .iter()
            .filter(|entry| entry.fate == Fate::Forward)
    }

    pub fn count(&self, ssrc: u32) -> usize {
        self.forwarded()
            .filter(|entry| entry.info.header.ssrc == ssrc)
            .count()
    }

    pub fn dropped(&self, reason: DropReason) -> usize {
        self.entries
            .iter()
            .filter(|entry| entry.fate == Fate::Dropped(reason))
            .count()
    }

    pub fn timings(&self) -> impl Iterator<Item = Timing> {
        self.forwarded().filter_map(|entry| entry.timing)
    }

    /// The milliseconds between the packets.
    pub fn added(&self) -> u64 {
        self.timings()
            .map(|timing| timing.gap * MS / 8 + timing.pause)
            .sum::<u64>()
            / MS
    }

    pub fn lost(&self) -> u32 {
        self.timings().map(|timing| timing.lost_packets).sum()
    }

    /// For each packet that was forwarded, how many came while it waited.
    pub fn waits(&self) -> Vec<usize> {
        let left = self.entries.iter().zip(&self.left_with);
        let forwarded = left.filter(|(entry, _)| entry.fate == Fate::Forward);
        forwarded.map(|(entry, left)| left - entry.packet).collect()
    }

    pub fn longest_wait(&self) -> usize {
        self.waits().into_iter().max().unwrap_or(0)
    }
}

/// Delays of up to `most` milliseconds that are the same in every run.
pub fn jitter(most: u64) -> impl FnMut(u64) -> u64 {
    let mut state: u64 = most;
    move |_| {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        (state >> 33) % (most + 1)
    }
}
