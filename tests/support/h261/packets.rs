//! The packets of RFC 4587.

use super::parser::Reader;
use super::{Picture, RAW, START, to_bits, to_bytes};
use crate::support::Rng;
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;

/// The fields of RFC 4587, section 4.1.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Header {
    pub sbit: usize,
    pub ebit: usize,
    pub i: u8,
    pub v: u8,
    pub gobn: u8,
    pub mbap: u8,
    pub quant: u8,
    pub mvd: [i32; 2],
}

impl Header {
    pub fn of(packet: &Rtp) -> Self {
        let bits = to_bits(&packet.payload[..4]);
        let mut reader = Reader { bits: &bits, at: 0 };
        let [sbit, ebit, i, v, gobn, mbap, quant, hmvd, vmvd] =
            [3, 3, 1, 1, 4, 5, 5, 5, 5].map(|width| reader.number(width));
        let mvd = [hmvd, vmvd].map(|field| (i32::from(field) + 16) % 32 - 16);
        Self {
            sbit: sbit.into(),
            ebit: ebit.into(),
            i,
            v,
            gobn,
            mbap,
            quant,
            mvd,
        }
    }

    /// A payload of `bits`, with this header but for EBIT. The unused bits are ones.
    pub fn payload(self, bits: &str) -> Vec<u8> {
        let Self {
            sbit,
            i,
            v,
            gobn,
            mbap,
            quant,
            mvd,
            ..
        } = self;
        let ebit = (8 - (sbit + bits.len()) % 8) % 8;
        let header = format!(
            "{sbit:03b}{ebit:03b}{i}{v}{gobn:04b}{mbap:05b}{quant:05b}{:05b}{:05b}",
            mvd[0] & 31,
            mvd[1] & 31
        );
        to_bytes(&format!(
            "{header}{}{bits}{}",
            "1".repeat(sbit),
            "1".repeat(ebit)
        ))
    }
}

pub fn packet_bits(packet: &Rtp) -> String {
    let (header, bits) = (Header::of(packet), to_bits(&packet.payload[4..]));
    bits[header.sbit..bits.len() - header.ebit].to_owned()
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
