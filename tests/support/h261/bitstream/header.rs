//! The payload header of RFC 4587.

use super::parser::Reader;
use super::{to_bits, to_bytes};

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
    pub fn parse(payload: &[u8]) -> Self {
        let bits = to_bits(&payload[..4]);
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

    /// The header of `payload`, and the bits between its SBIT and EBIT.
    pub fn split(payload: &[u8]) -> (Self, String) {
        let (header, bits) = (Self::parse(payload), to_bits(&payload[4..]));
        (
            header,
            bits[header.sbit..bits.len() - header.ebit].to_owned(),
        )
    }
}
