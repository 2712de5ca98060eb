//! A scripted phone that sends real speech, and what the tests of the recipes for calls share.

use std::io::{BufRead, BufReader};
use std::net::UdpSocket;
use std::process::Stdio;
use std::time::{Duration, Instant};

use super::pipeline::Pipeline;
use super::rtp::Rtp;
use super::{Scratch, command, joined, ms, run};

const SPEECH: &[u8] = include_bytes!("../data/speech.g729");
const SID: [u8; 2] = [0x0a, 0x9c];
const EVENT_TYPE: u8 = 101;
/// The samples in 10 ms, which is the unit of all lengths here.
const SLOT: usize = 80;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Slot {
    /// The frame of `SPEECH` with this index.
    Speech(usize),
    Lost,
    Pause,
}

#[derive(Clone)]
pub struct Phone {
    pub packets: Vec<Rtp>,
    /// The next packet, but for its payload. Its PTS is when it is sent.
    pub next: Rtp,
    /// The coded speech, and its octets in a slot.
    speech: (Vec<u8>, usize),
    /// The payload headers of speech and of a SID, if the codec has those.
    headers: (&'static [u8], Option<&'static [u8]>),
    slot_ticks: u32,
    slots: Vec<Slot>,
    spoken: usize,
}

impl Phone {
    pub fn g729() -> Self {
        Self {
            packets: Vec::new(),
            next: Rtp {
                payload_type: 18,
                ssrc: 1,
                pts: Some(ms(0)),
                ..Rtp::new(65_500, u32::MAX - 9000, 8000, &[])
            },
            speech: (SPEECH.to_vec(), 10),
            headers: (&[], Some(&[])),
            slot_ticks: 80,
            slots: Vec::new(),
            spoken: 0,
        }
    }

    pub fn g7291() -> Self {
        let mut phone = Self::g729();
        (phone.next.payload_type, phone.slot_ticks) = (96, 160);
        phone.headers = (&[0xf0], Some(&[0xfe]));
        phone
    }

    pub fn pcma() -> Self {
        let mut phone = Self::g729();
        let coded = Pipeline::output(
            "filesrc location=tests/data/speech-8k-s16le.raw ! rawaudioparse sample-rate=8000 num-channels=1 ! alawenc",
        );
        (phone.next.payload_type, phone.speech) = (8, (joined(&coded), SLOT));
        phone.headers = (&[], None);
        phone
    }

    /// 4.4 s with a pause, a lost packet, a key press, a hold and a new SSRC.
    pub fn call(self) -> Self {
        let before_key = self
            .talk(20, 2)
            .sid()
            .pause(50)
            .talk(10, 2)
            .lose(2)
            .talk(10, 2);
        let mut phone = before_key
            .press_key()
            .talk(20, 2)
            .hold(120)
            .talk(30, 2)
            .hold(26);
        phone.next.ssrc += 100;
        phone.next.seq = phone.next.seq.wrapping_add(20_000);
        phone.next.timestamp = phone.next.timestamp.wrapping_add(987_654_321);
        phone.talk(25, 2)
    }

    /// A talkspurt of `packets` with `length` slots in each.
    pub fn talk(mut self, packets: usize, length: usize) -> Self {
        for _ in 0..packets {
            let (coded, size) = &self.speech;
            let payload = [
                self.headers.0,
                &coded[self.spoken * size..][..length * size],
            ]
            .concat();
            self.send(&payload);
            let first = self.spoken;
            (first..first + length).for_each(|frame| self.pass(Slot::Speech(frame), true));
            (self.spoken, self.next.marker) = (first + length, false);
        }
        self
    }

    /// A SID, which takes up the start of the pause that follows.
    pub fn sid(mut self) -> Self {
        if let Some(header) = self.headers.1 {
            self.send(&[header, &SID].concat());
        }
        self
    }

    pub fn pause(mut self, length: usize) -> Self {
        (0..length).for_each(|_| self.pass(Slot::Pause, true));
        self.next.marker = true;
        self
    }

    /// A pause in which RTP time stands still.
    pub fn hold(mut self, length: usize) -> Self {
        (0..length).for_each(|_| self.pass(Slot::Pause, false));
        self.next.marker = true;
        self
    }

    /// One packet of `length` slots is lost.
    pub fn lose(mut self, length: usize) -> Self {
        self.next.seq = self.next.seq.wrapping_add(1);
        (0..length).for_each(|_| self.pass(Slot::Lost, true));
        self
    }

    /// The key 5 for 100 ms, in place of speech (RFC 4733, section 2.3).
    pub fn press_key(mut self) -> Self {
        let timestamp = self.next.timestamp;
        for update in 1..=5 {
            let [high, low] = (2 * update * self.slot_ticks as u16).to_be_bytes();
            self.send(&[5, u8::from(update == 5) << 7 | 10, high, low]);
            let event = self.packets.last_mut().unwrap();
            (event.payload_type, event.marker, event.timestamp) =
                (EVENT_TYPE, update == 1, timestamp);
            self = self.pause(2);
        }
        self
    }

    pub fn starting_at(mut self, milliseconds: u64) -> Self {
        self.next.pts = Some(ms(milliseconds));
        self
    }

    pub fn samples(&self) -> usize {
        SLOT * self.slots.len()
    }

    pub fn spoken_samples(&self) -> usize {
        SLOT * self.spoken
    }

    fn send(&mut self, payload: &[u8]) {
        self.packets.push(Rtp {
            payload: payload.to_vec(),
            ..self.next.clone()
        });
        self.next.seq = self.next.seq.wrapping_add(1);
    }

    fn pass(&mut self, slot: Slot, counts: bool) {
        self.slots.push(slot);
        self.next.pts = self.next.pts.map(|pts| pts + ms(10));
        self.next.timestamp =
            (self.next.timestamp).wrapping_add(self.slot_ticks * u32::from(counts));
    }

    /// Asserts that `heard` has each talkspurt as FFmpeg decodes it, within `slack` samples of its
    /// time, and comfort noise in each pause. Returns the sample at which the first starts.
    #[track_caller]
    pub fn assert_heard(&self, heard: &[i16], slack: usize) -> usize {
        let frames = self.slots.iter().flat_map(|slot| match slot {
            Slot::Speech(frame) => &SPEECH[10 * frame..][..10],
            Slot::Lost => &[0; 10],
            Slot::Pause => &[],
        });
        let scratch = Scratch::new();
        let file = scratch.write("frames", frames.copied().collect::<Vec<u8>>());
        let decoded = run(&mut command(&format!(
            "ffmpeg -v error -f g729 -i {file} -f s16le -"
        )))
        .0;
        let mut decoded = (decoded.as_chunks().0.iter()).map(|pair| i16::from_le_bytes(*pair));

        let (mut time, mut end, mut start) = (0, 0, None);
        for part in self
            .slots
            .chunk_by(|a, b| (*a == Slot::Pause) == (*b == Slot::Pause))
        {
            let length = SLOT * part.len();
            if part[0] != Slot::Pause {
                let speech: Vec<i16> = decoded.by_ref().take(length).collect();
                let found = heard[end..]
                    .windows(length)
                    .position(|window| window == speech);
                let at = end + found.unwrap_or_else(|| panic!("no speech of sample {time}"));
                let expected = *start.get_or_insert(at) + time;
                assert!(
                    at.abs_diff(expected) <= slack,
                    "sample {expected} is at {at}"
                );
                let is_silent = |slot: &[i16]| slot.iter().all(|sample| *sample == 0);
                assert!(
                    time == 0 || !heard[end..at].chunks_exact(SLOT).any(is_silent),
                    "no noise before {at}"
                );
                end = at + length;
            }
            time += length;
        }
        start.unwrap()
    }
}

/// The packets of both phones in the order of their times, each with the index of its phone.
pub fn in_order(phones: &[Phone; 2]) -> Vec<(usize, &Rtp)> {
    let of = |index: usize| {
        phones[index]
            .packets
            .iter()
            .map(move |packet| (index, packet))
    };
    let mut packets: Vec<_> = of(0).chain(of(1)).collect();
    packets.sort_by_key(|(_, packet)| packet.pts);
    packets
}

/// Sends the packets of each phone to its port on 127.0.0.1, in real time.
pub fn send_live(phones: &[Phone; 2], ports: [u16; 2]) {
    let (socket, start) = (UdpSocket::bind("127.0.0.1:0").unwrap(), Instant::now());
    for (index, packet) in in_order(phones) {
        std::thread::sleep(Duration::from(packet.pts.unwrap()).saturating_sub(start.elapsed()));
        socket
            .send_to(&packet.bytes(), ("127.0.0.1", ports[index]))
            .unwrap();
    }
}

/// The first pipeline under a heading of a page of the docs.
pub fn recipe(page: &str, heading: &str) -> String {
    let text = std::fs::read_to_string(format!("docs/{page}.md")).unwrap();
    let (_, section) = text.split_once(&format!("# {heading}\n")).unwrap();
    let (_, line) = section.split_once("\ngst-launch-1.0 ").unwrap();
    let line = line.trim_start_matches("-e ").replace("\\\n", " ");
    line.lines().next().unwrap().to_owned()
}

/// What each phone receives through examples/gateway.py while both talk.
pub fn through_gateway(codec: &str, phones: &[Phone; 2]) -> [Vec<Rtp>; 2] {
    let sockets = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let [one, other] = sockets
        .each_ref()
        .map(|socket| socket.local_addr().unwrap());
    let scratch = Scratch::new();
    let line = format!(
        "/usr/bin/python3 examples/gateway.py {codec} 127.0.0.1:0 {one} 127.0.0.1:0 {other}"
    );
    let mut gateway = command(&line)
        .env("GST_PLUGIN_PATH_1_0", scratch.plugin_folder())
        .env("GST_REGISTRY_1_0", scratch.path("registry"))
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut greeting = String::new();
    BufReader::new(gateway.stdout.take().unwrap())
        .read_line(&mut greeting)
        .unwrap();
    let ports: Vec<u16> = (greeting
        .split_whitespace()
        .filter_map(|word| word.parse().ok()))
    .collect();

    let end = Instant::now() + Duration::from(ms(phones[0].samples() as u64 / 8 + 800));
    let receive = |socket: &UdpSocket| {
        let (mut packets, mut bytes) = (Vec::new(), [0; 1500]);
        socket
            .set_read_timeout(Some(Duration::from_millis(50)))
            .unwrap();
        while Instant::now() < end {
            packets.extend(
                socket
                    .recv(&mut bytes)
                    .map(|size| Rtp::parse(&bytes[..size])),
            );
        }
        // Speech and key presses that are due together may swap places.
        let first = packets[0].seq;
        packets.sort_by_key(|packet| packet.seq.wrapping_sub(first));
        packets
    };
    let received = std::thread::scope(|scope| {
        let receivers = (sockets.each_ref()).map(|socket| scope.spawn(|| receive(socket)));
        send_live(phones, ports.try_into().unwrap());
        receivers.map(|receiver| receiver.join().unwrap())
    });
    // SAFETY: this signals our own child, which has not been waited for.
    unsafe { libc::kill(gateway.id().cast_signed(), libc::SIGTERM) };
    assert!(gateway.wait().unwrap().success());
    received
}

/// Asserts that `packets` are one RTP stream, with the key press of [`Phone::call`] in its place.
#[track_caller]
pub fn assert_keys_relayed(packets: &[Rtp], rate: u32) {
    let follows =
        |pair: &[Rtp]| pair[1].ssrc == pair[0].ssrc && pair[1].seq == pair[0].seq.wrapping_add(1);
    assert!(packets.windows(2).all(follows));
    let events: Vec<&Rtp> = (packets
        .iter()
        .filter(|packet| packet.payload_type == EVENT_TYPE))
    .collect();
    let [high, low] = ((rate / 10) as u16).to_be_bytes();
    assert_eq!(
        (events.len(), &events[4].payload[..]),
        (5, &[5, 0x8a, high, low][..])
    );
    assert!(
        events[0].marker
            && events
                .iter()
                .all(|event| event.timestamp == events[0].timestamp)
    );
    let milliseconds = events[0].timestamp.wrapping_sub(packets[0].timestamp) / (rate / 1000);
    assert!(milliseconds.abs_diff(1320) <= 100, "{milliseconds}");
}
