//! What the steps that turn a packet into buffers pass to each other.

use super::counters::Counters;
use super::decoder::Decoder;
use crate::base::depay::{Output, Packet};
use crate::rtp::packet::{Arrival, RtpHeader};

pub struct Job<'a, 'b> {
    pub output: &'a mut Output<'b>,
    pub decoder: &'a mut Decoder,
    pub counters: &'a Counters,
}

/// The whole frames of a packet.
#[derive(Clone, Copy)]
pub struct Audio<'a> {
    pub payload: &'a [u8],
    pub frames: usize,
    pub header: RtpHeader,
    pub arrival: Arrival,
    /// The packet, if `payload` is still the start of its payload.
    pub packet: Option<&'a Packet<'a>>,
}
