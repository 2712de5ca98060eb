//! What the streaming code needs of the element to make packets.

use std::sync::Arc;

use gst_rtp::RTPBasePayload;

use super::counters::Counters;
use super::negotiation::{Input, Plan};
use crate::base::outbox::Outbox;
use crate::base::pay::control::Control;
use crate::base::pay::sender::Sender;
use crate::base::ticks::duration_of;

pub struct Job<'a> {
    pub pay: &'a RTPBasePayload,
    pub control: &'a Arc<Control>,
    pub sender: &'a Sender,
    pub outbox: &'a Outbox,
    pub input: &'a Input,
    pub plan: &'a Plan,
    pub counters: &'a Counters,
}

impl Job<'_> {
    pub fn packet_time(&self) -> gst::ClockTime {
        duration_of(self.plan.packet_frames as u64, self.input.rate)
    }

    /// The size of the raw audio that fills a packet.
    pub fn packet_size(&self) -> usize {
        self.plan.packet_frames * self.input.frame_size()
    }
}
