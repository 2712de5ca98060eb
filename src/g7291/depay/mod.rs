//! `rtpg7291depay`: G.729.1 frames, or their G.729 core, out of RTP packets (RFC 4749 and
//! RFC 5459).
//!
//! ```sh
//! gst-launch-1.0 udpsrc address=127.0.0.1 port=5004 \
//!     caps="application/x-rtp,media=audio,encoding-name=G7291,clock-rate=16000" \
//!     ! rtpjitterbuffer ! rtpg7291depay ! g7291coredec ! audioconvert ! autoaudiosink
//! ```

mod counters;
pub mod g729;
mod stream;

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use gst::glib;
use gst::subclass::ElementMetadata;
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;
use once_cell::sync::Lazy;

use super::caps;
use super::pay::Pay;
use super::wire::payload::Payload;
use super::wire::rate::{CLOCK_RATE, FRAME_TICKS, Rate};
use crate::base::depay::{Depayloader, Format, Output, Packet, ReportedGap};
use crate::base::pads::pad_templates;
use crate::base::parameters::Parameters;
use crate::base::properties::{checked, switch};
use crate::base::refusal::Refusal;
use crate::base::sync::lock;
use crate::base::{debug_category, element_type, metadata};
use crate::rtp::config::{Filling, MIN_SEQUENTIAL};
use counters::Counters;
use stream::Stream;

static CAT: Lazy<gst::DebugCategory> =
    Lazy::new(|| debug_category("rtpg7291depay", "RTP G.729.1 depayloader"));

element_type!(
    Depay,
    Depayloader<G7291>,
    RTPBaseDepayload,
    "GstRsRtpG7291Depay"
);

#[derive(Debug, Default)]
pub struct State {
    /// Downstream takes only the G.729 core.
    as_g729: bool,
    /// The SSRC and the payload type of the last packet, and how many packets that SSRC has sent.
    peer: Option<(u32, u8, usize)>,
    stream: Stream,
}

impl State {
    /// Returns whether the packets so far were not this peer's, so that their MBS no longer holds.
    /// They were another party's, or strays that passed for the stream until its true type came.
    fn follow_peer(&mut self, packet: &Packet) -> bool {
        let (ssrc, payload_type) = (packet.header.ssrc, packet.header.payload_type);
        let is_same = |(old_ssrc, old_type, packets): &(u32, u8, usize)| {
            *old_ssrc == ssrc && (*old_type == payload_type || *packets >= MIN_SEQUENTIAL)
        };
        let packets = self.peer.filter(is_same).map_or(0, |(.., packets)| packets);
        self.peer = Some((ssrc, payload_type, packets.saturating_add(1)));
        packets == 0
    }
}

#[derive(Default)]
pub struct G7291 {
    payloader_name: Mutex<Option<String>>,
    /// The element that `payloader_name` names, which is given every new `peer-mbs`.
    payloader: glib::WeakRef<Pay>,
    multicast: AtomicBool,
    /// The highest bit rate that the peer wants to receive (its MBS), or 0 if it has not said.
    peer_mbs: AtomicU32,
    counters: Counters,
}

impl G7291 {
    /// The element that the `payloader` property names. The search starts in the nearest bin, so
    /// that each of many calls can use the same name.
    fn find_payloader(&self, depay: &RTPBaseDepayload) -> Result<Option<Pay>, Refusal> {
        let Some(name) = lock(&self.payloader_name).clone() else {
            return Ok(None);
        };
        let bin = depay.parent().and_downcast::<gst::Bin>();
        let found = bin
            .and_then(|bin| bin.by_name_recurse_up(&name))
            .and_downcast::<Pay>();
        found.map(Some).ok_or_else(|| {
            Refusal(format!("payloader={name} names no rtpg7291pay in this pipeline. Give the payloader name={name}."))
        })
    }

    /// Stores `bitrate`. If it is new, returns what tells the payloader and the application.
    fn set_peer_mbs(&self, bitrate: u32) -> Option<impl FnOnce(&gst::Element) + use<>> {
        if self.peer_mbs.load(Ordering::Relaxed) == bitrate {
            return None;
        }
        self.peer_mbs.store(bitrate, Ordering::Relaxed);
        let payloader = self.payloader.upgrade();
        Some(move |depay: &gst::Element| {
            gst::debug!(CAT, obj = depay, "The peer's MBS is now {bitrate}");
            if let Some(payloader) = payloader {
                payloader.set_property("peer-mbs", bitrate);
            }
            depay.notify("peer-mbs");
        })
    }

    fn follow_peer_mbs(&self, output: &Output, bitrate: u32) {
        if let Some(notice) = self.set_peer_mbs(bitrate) {
            output.outbox.tell(notice);
        } else if let Some(payloader) = self.payloader.upgrade()
            && bitrate != 0
            && payloader.property::<u32>("peer-mbs") == 0
        {
            // A new SDP has replaced the MBS in the payloader, but this packet is newer still.
            (output.outbox)
                .tell(move |_: &gst::Element| payloader.set_property("peer-mbs", bitrate));
        }
    }
}

impl Format for G7291 {
    type State = State;
    type Counters = Counters;
    const FRAME_TICKS: u32 = FRAME_TICKS as u32;
    const SAMPLE_RATES: &[u32] = &[CLOCK_RATE];

    fn metadata() -> ElementMetadata {
        metadata(
            "RTP G.729.1 depayloader",
            "Codec/Depayloader/Network/RTP",
            "Receives G.729.1 speech from RTP packets, as it is or cut to G.729 (RFC 4749, RFC 5459)",
        )
    }

    fn pad_templates() -> Vec<gst::PadTemplate> {
        pad_templates(&caps::rtp().into(), &caps::g7291_or_g729())
    }

    fn properties() -> Vec<glib::ParamSpec> {
        vec![
            glib::ParamSpecUInt::builder("peer-mbs")
                .nick("Peer MBS")
                .blurb("The highest bit rate that the peer wants to receive, from the MBS field of its last packet (0: not stated yet)")
                .maximum(Rate::HIGHEST.bitrate())
                .read_only()
                .build(),
            glib::ParamSpecString::builder("payloader")
                .nick("Payloader")
                .blurb("The name of the rtpg7291pay that sends to the same peer. Its peer-mbs is kept equal to this one")
                .mutable_playing()
                .build(),
            switch("multicast", "Multicast", "The packets come from a multicast group, so the bit rate that they ask for (MBS) is ignored", false),
        ]
    }

    fn category() -> gst::DebugCategory {
        *CAT
    }

    fn set_property(&self, depay: &RTPBaseDepayload, name: &str, value: &glib::Value) {
        match name {
            "payloader" => {
                *lock(&self.payloader_name) =
                    checked::<Option<String>>(value).filter(|name| !name.is_empty());
                depay.src_pad().mark_reconfigure();
            }
            "multicast" => self.multicast.store(checked(value), Ordering::Relaxed),
            _ => unreachable!("no writable property {name}"),
        }
    }

    fn property(&self, name: &str) -> glib::Value {
        match name {
            "peer-mbs" => self.peer_mbs.load(Ordering::Relaxed).to_value(),
            "payloader" => lock(&self.payloader_name).to_value(),
            "multicast" => self.multicast.load(Ordering::Relaxed).to_value(),
            _ => unreachable!("no property {name}"),
        }
    }

    fn counters(&self) -> &Counters {
        &self.counters
    }

    fn set_caps(&self, _: &mut State, _: &mut Output, _: &Parameters) -> Result<u32, Refusal> {
        Ok(CLOCK_RATE)
    }

    fn negotiate(&self, state: &mut State, output: &mut Output) -> Result<(), Refusal> {
        let payloader = self.find_payloader(output.depay)?;
        let previous = self.payloader.upgrade();
        self.payloader.set(payloader.as_ref());
        let bitrate = self.peer_mbs.load(Ordering::Relaxed);
        if let Some(payloader) =
            payloader.filter(|new| Some(new) != previous.as_ref() && bitrate != 0)
        {
            (output.outbox)
                .tell(move |_: &gst::Element| payloader.set_property("peer-mbs", bitrate));
        }

        let offer = caps::g7291_or_g729();
        // The caps that were chosen before come first, so that they stay for as long as downstream
        // takes them.
        let mut choices: Vec<&gst::StructureRef> = offer.iter().collect();
        choices.sort_by_key(|caps| caps.has_name(caps::G729) != state.as_g729);
        let choices: gst::Caps = choices.into_iter().map(ToOwned::to_owned).collect();
        let chosen = (output.choose_caps(&choices)).ok_or_else(|| output.mismatch(&choices))?;
        state.as_g729 = (choices.structure(chosen)).is_some_and(|caps| caps.has_name(caps::G729));
        Ok(())
    }

    fn is_well_formed(_: &State, payload: &[u8]) -> bool {
        Payload::parse(payload)
            .is_ok_and(|payload| payload.frame_count() > 0 && !payload.has_excess)
    }

    fn length(_: &State, payload: &[u8]) -> Option<u32> {
        let frames = Payload::parse(payload).ok()?.frame_count() as u32;
        (frames > 0).then_some(frames * Self::FRAME_TICKS)
    }

    fn channels(_: &State) -> u32 {
        1
    }

    fn filling(_: &State) -> Filling {
        Filling::Markers
    }

    fn handle_packet(&self, state: &mut State, output: &mut Output, packet: &Packet) {
        let parsed = Payload::parse(packet.payload);
        // RFC 4749, section 5.2: an MBS holds until the next, and that of packets from a group MUST
        // be ignored.
        let mbs = (parsed.as_ref().ok()).and_then(|payload| {
            payload
                .mbs
                .filter(|_| !self.multicast.load(Ordering::Relaxed))
        });
        let is_new_peer = state.follow_peer(packet);
        if let Some(bitrate) = mbs.map(Rate::bitrate).or(is_new_peer.then_some(0)) {
            self.follow_peer_mbs(output, bitrate);
        }
        let Some(payload) = state.stream.accept(output, packet, parsed, &self.counters) else {
            return;
        };
        if payload.has_excess {
            gst::debug!(
                CAT,
                obj = output.depay,
                "Cut part of a frame from seqnum {}",
                packet.header.seqnum
            );
            self.counters.trimmed_packets.add(1);
        }
        (state.stream).push_g7291(output, packet, &payload, state.as_g729, &self.counters);
    }

    fn handle_gap(&self, state: &mut State, output: &mut Output, gap: ReportedGap) {
        state.stream.report(output, gap);
    }

    fn flush(&self, state: &mut State) {
        state.stream = Stream::default();
    }

    fn stop(&self, depay: &RTPBaseDepayload) {
        if let Some(notice) = self.set_peer_mbs(0) {
            notice(depay.upcast_ref());
        }
    }
}
