//! The packets of RFC 4587.

use super::{Header, Picture, RAW, START};
use crate::support::Rng;
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;

impl Header {
    pub fn of(packet: &Rtp) -> Self {
        Self::parse(&packet.payload)
    }
}

pub fn packet_bits(packet: &Rtp) -> String {
    Header::split(&packet.payload).1
}

pub fn by_picture(packets: &[Rtp]) -> Vec<&[Rtp]> {
    packets.split_inclusive(|packet| packet.marker).collect()
}

pub fn picture_time(index: usize) -> gst::ClockTime {
    gst::ClockTime::from_nseconds((index as u64 * 100_100_000).div_ceil(3))
}

pub fn payload(pictures: &[Picture], properties: &str) -> Vec<Rtp> {
    let rig = Rig::new(&format!("rtph261pay {properties}"), RAW);
    for (index, picture) in pictures.iter().enumerate() {
        rig.send(&picture.bytes(), picture_time(index));
    }
    rig.packets()
}

/// The packets that are left when each is lost by chance. The first picture arrives whole.
pub fn with_loss(packets: &[Rtp], percent: usize, seed: u64) -> Vec<Rtp> {
    let is_start = |packet: &Rtp| packet_bits(packet).starts_with(&format!("{START}0000"));
    let first = 1 + packets[1..]
        .iter()
        .take_while(|packet| !is_start(packet))
        .count();
    let mut rng = Rng(seed);
    let later = packets[first..].iter().filter(|_| !rng.percent(percent));
    packets[..first].iter().chain(later).cloned().collect()
}

/// The packets without those at the `lost` indices.
pub fn without(packets: &[Rtp], lost: &[usize]) -> Vec<Rtp> {
    let kept = (0..packets.len()).filter(|index| !lost.contains(index));
    kept.map(|index| packets[index].clone()).collect()
}
