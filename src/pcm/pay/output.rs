//! What the streaming code needs of the element to make and send packets.

use gst_rtp::RTPBasePayload;

use super::counters::Counters;
use super::negotiation::{Input, Plan};
use crate::base::pay::control::Control;
use crate::base::pay::sender::Sender;
use crate::base::ticks::duration_of;

pub struct Output<'a> {
    pub pay: &'a RTPBasePayload,
    pub control: &'a Control,
    pub sender: &'a Sender,
    pub input: &'a Input,
    pub plan: &'a Plan,
    pub counters: &'a Counters,
}

impl Output<'_> {
    pub fn packet_time(&self) -> gst::ClockTime {
        duration_of(self.plan.packet_frames as u64, self.input.rate)
    }

    /// The size of the raw audio that fills a packet.
    pub fn packet_size(&self) -> usize {
        self.plan.packet_frames * self.input.frame_size()
    }
}
