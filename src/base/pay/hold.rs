//! Sends packets, unless the peer has put us on hold: its SDP says `sendonly` or `inactive`
//! (RFC 3264, section 8.4).
//!
//! On hold, a format makes packets as usual, so RTP time goes on. A gap event takes the place of
//! each, which lets the sink preroll and pace the source. The base class never sees those packets,
//! so the sequence numbers have no hole afterwards.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use super::log::CAT;
use super::playback::Playback;
use crate::base::counters::Counter;
use crate::base::outbox::Flow;
use crate::base::sync::lock;

#[derive(Debug, Default)]
pub struct Hold {
    is_on: AtomicBool,
    pub(super) packets: Counter,
    playback: Mutex<Playback>,
}

impl Hold {
    /// The field of the `counters` property for the packets that were not sent.
    pub(super) const COUNTER: &str = "on-hold-packets";

    /// Returns whether this ends a hold.
    pub(super) fn set(&self, is_on: bool) -> bool {
        self.is_on.swap(is_on, Ordering::Relaxed) && !is_on
    }

    pub(super) fn set_playback(&self, playback: &Playback) {
        *lock(&self.playback) = playback.clone();
    }

    #[inline]
    pub fn push(&self, pay: &RTPBasePayload, packet: gst::Buffer) -> Flow {
        if self.is_on.load(Ordering::Relaxed) {
            return self.skip(pay, &packet);
        }
        pay.push(packet).map(drop)
    }

    pub fn push_list(&self, pay: &RTPBasePayload, list: gst::BufferList) -> Flow {
        if self.is_on.load(Ordering::Relaxed) {
            return list.iter().try_for_each(|packet| self.skip(pay, packet));
        }
        pay.push_list(list).map(drop)
    }

    #[cold]
    fn skip(&self, pay: &RTPBasePayload, packet: &gst::BufferRef) -> Flow {
        let time = packet.pts().unwrap_or_default();
        gst::debug!(CAT, obj = pay, "On hold: dropped the packet at {time}");
        self.packets.add(1);
        let playback = lock(&self.playback).clone();
        playback.push_gap(pay, time, packet.duration());
        Ok(())
    }
}
