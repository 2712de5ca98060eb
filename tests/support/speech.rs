//! G.729.1 frames of filler, and G.192 files.

use super::rig::{Item, Rig};

pub const G7291: &str = "audio/G7291,rate=16000,channels=1";
pub const G729: &str = "audio/G729,rate=8000,channels=1";
pub const RTP: &str = "application/x-rtp,media=audio,encoding-name=G7291,clock-rate=16000";
pub const G729_RTP: &str = "application/x-rtp,media=audio,payload=18,clock-rate=8000";

/// RFC 4749, section 5.3: kbit/s and octets for FT 0 to 11.
pub const RATES: [(u32, usize); 12] = [
    (8, 20),
    (12, 30),
    (14, 35),
    (16, 40),
    (18, 45),
    (20, 50),
    (22, 55),
    (24, 60),
    (26, 65),
    (28, 70),
    (30, 75),
    (32, 80),
];

pub fn frame(size: usize, tag: u8) -> Vec<u8> {
    (0..size as u8)
        .map(|index| tag.wrapping_mul(31).wrapping_add(index))
        .collect()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Out {
    /// The time in milliseconds and the size.
    Frame(u64, usize),
    /// The time and the duration.
    Silence(u64, u64),
    Loss(u64, u64),
}

/// What came out, with gaps that adjoin as one.
pub fn timeline(rig: &Rig) -> Vec<Out> {
    let mut timeline = Vec::new();
    for item in rig.items() {
        match item {
            Item::Buffer(buffer) => {
                assert_eq!(buffer.duration(), Some(super::ms(20)));
                timeline.push(Out::Frame(buffer.pts().unwrap().mseconds(), buffer.size()));
            }
            Item::Event(event) => {
                let gst::EventView::Gap(gap) = event.view() else {
                    continue;
                };
                let (time, duration) = (gap.get().0.mseconds(), gap.get().1.unwrap().mseconds());
                match (
                    timeline.last_mut(),
                    gap.gap_flags().contains(gst::GapFlags::DATA),
                ) {
                    (Some(Out::Loss(start, length)), true)
                    | (Some(Out::Silence(start, length)), false)
                        if *start + *length == time =>
                    {
                        *length += duration;
                    }
                    (_, true) => timeline.push(Out::Loss(time, duration)),
                    (_, false) => timeline.push(Out::Silence(time, duration)),
                }
            }
        }
    }
    timeline
}

/// The words of a good G.192 frame: the first `bits` of `octets`.
pub fn g192(octets: &[u8], bits: usize) -> Vec<u16> {
    let words = super::h261::to_bits(octets)
        .into_bytes()
        .into_iter()
        .map(|bit| if bit == b'1' { 0x81 } else { 0x7f });
    [0x6b21, bits as u16]
        .into_iter()
        .chain(words.take(bits))
        .collect()
}

pub fn little_endian(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}
