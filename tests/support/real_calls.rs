//! The sequence numbers, timestamps and arrival times of real calls, with payloads of our own.

use gst::ClockTime;

use super::call::{Audio, Call, Slot};
use super::corpus_bytes;
use super::rtp::Rtp;

fn rows(name: &str) -> Option<Vec<[u64; 7]>> {
    let text = String::from_utf8(corpus_bytes(&format!("timing/{name}.tsv"))?).unwrap();
    let row = |line: &str| {
        Vec::from_iter(line.split('\t').map(|field| field.parse().unwrap()))
            .try_into()
            .unwrap()
    };
    Some(text.lines().skip(1).map(row).collect())
}

/// The packets in `timing/{name}.tsv`, with their speech as L16 at 8 kHz and of their own lengths.
pub fn real_packets(name: &str) -> Option<Vec<Rtp>> {
    let packet = |[arrival, ssrc, seq, timestamp, payload_type, marker, octets]: [u64; 7]| {
        let (payload_type, size) = if [0, 8].contains(&payload_type) {
            (96, 2 * octets)
        } else {
            (payload_type as u8, octets)
        };
        Rtp {
            payload_type,
            marker: marker == 1,
            ssrc: ssrc as u32,
            pts: Some(ClockTime::from_useconds(arrival)),
            ..Rtp::new(seq as u16, timestamp as u32, 8000, &vec![1; size as usize])
        }
    };
    Some(rows(name)?.into_iter().map(packet).collect())
}

/// The call in `timing/{name}.tsv`. What it `expected` is the speech of `source` alone, without pauses.
pub fn real_call(name: &str, audio: Audio, source: u32) -> Option<Call> {
    let (mut call, mut counts) = (Call::new(audio), [0, 100]);
    for [arrival, ssrc, seq, timestamp, payload_type, marker, octets] in rows(name)? {
        let (payload_type, payload) = match (payload_type, octets) {
            // Half a frame has no counterpart.
            (0 | 8, 80) => (13, vec![70]),
            (0 | 8, _) => {
                let count = &mut counts[ssrc as usize - 1];
                let number = (*count % 250) as u8 + 1;
                *count += 1;
                call.expected
                    .extend((ssrc == u64::from(source)).then_some(Slot::Media(number)));
                (96, audio.payload(number))
            }
            (13, _) => (13, vec![70]),
            _ => (101, vec![0, 10, 1, 64]),
        };
        call.packets.push(Rtp {
            payload_type,
            marker: marker == 1,
            ssrc: 1000 + ssrc as u32,
            pts: Some(ClockTime::from_useconds(arrival)),
            ..Rtp::new(seq as u16, (2 * timestamp) as u32, 16000, &payload)
        });
    }
    Some(call)
}

/// How long the speech of `ssrc` lasts by RTP time, in ticks.
pub fn span(call: &Call, ssrc: u32) -> u32 {
    let mut speech =
        (call.packets.iter()).filter(|packet| (packet.ssrc, packet.payload_type) == (ssrc, 96));
    let first = speech.next().unwrap().timestamp;
    speech.next_back().unwrap().timestamp.wrapping_sub(first) + super::call::TICKS
}

/// By how much each packet of `jitter.tsv` came later than the earliest did.
pub fn jitter() -> Option<Vec<ClockTime>> {
    let packets = real_call("jitter", super::call::SPEECH, 1)?.packets;
    let late =
        |(packet, index): (&Rtp, u64)| packet.pts.unwrap() + super::ms(100) - super::ms(20 * index);
    let delays = Vec::from_iter(packets.iter().zip(0..).map(late));
    let least = *delays.iter().min().unwrap();
    Some(delays.into_iter().map(|delay| delay - least).collect())
}

/// Delays each packet by the next of `delays`, and keeps their order.
pub fn add_jitter(call: &mut Call, delays: &[ClockTime]) {
    let mut last = ClockTime::ZERO;
    for (packet, delay) in call.packets.iter_mut().zip(delays.iter().cycle()) {
        last = last.max(packet.pts.unwrap() + *delay);
        packet.pts = Some(last);
    }
}
