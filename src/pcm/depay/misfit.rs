//! Tells the user, once, if the payloads do not hold the frames that the caps describe.

use super::counters::Counters;
use super::source::Source;
use crate::base::depay::{Output, Packet, Succession};
use crate::pcm::wire::format::Encoding;
use crate::pcm::wire::frame_size::{self, Finding, FrameSize};

#[derive(Debug)]
pub struct Misfit {
    /// `None` once it has found what it can.
    frame_size: Option<FrameSize>,
    /// The size of a payload that did not hold whole frames, until that is explained or warned of.
    ragged_size: Option<usize>,
    has_warned: bool,
}

impl Default for Misfit {
    fn default() -> Self {
        Self {
            frame_size: Some(FrameSize::default()),
            ragged_size: None,
            has_warned: false,
        }
    }
}

impl Misfit {
    /// Takes a packet whose payload starts with `frames` whole frames of `size` bytes in all.
    #[inline]
    pub fn follow(
        &mut self,
        output: &mut Output,
        source: &Source,
        counters: &Counters,
        packet: &Packet,
        (frames, size): (usize, usize),
    ) {
        if self.frame_size.is_some() || size < packet.payload.len() || frames == 0 {
            self.examine(output, source, counters, packet, (frames, size));
        }
    }

    fn examine(
        &mut self,
        output: &mut Output,
        source: &Source,
        counters: &Counters,
        packet: &Packet,
        (frames, size): (usize, usize),
    ) {
        let payload_size = packet.payload.len();
        if payload_size == 0 {
            let text = || "Dropped an empty payload, which may be a keep-alive.".into();
            return counters
                .dropped_packets
                .add_and_warn(1, output.outbox, text);
        }
        if size < payload_size {
            let counter = if frames == 0 {
                &counters.dropped_packets
            } else {
                &counters.trimmed_packets
            };
            counter.add(1);
            self.ragged_size.get_or_insert(payload_size);
        }
        // Part of a frame is a symptom of wrong caps, so its warning waits for a better one.
        if let Some(frame_size) = &mut self.frame_size {
            let stated_bits = source.frame_bits as usize;
            let follows = packet.succession == Succession::Next;
            match frame_size.follow(stated_bits, packet.header.timestamp, payload_size, follows) {
                None => return,
                Some(Finding::AsStated) => {}
                Some(Finding::Other { bits, size, ticks }) => {
                    self.has_warned = true;
                    output.diagnose(explanation(source, bits, size, ticks));
                }
            }
            self.frame_size = None;
        }
        self.conclude(output, source);
    }

    /// Warns of a part of a frame that nothing has explained.
    pub fn conclude(&mut self, output: &Output, source: &Source) {
        if let Some(size) = self.ragged_size.take()
            && !std::mem::replace(&mut self.has_warned, true)
        {
            output.outbox.warn(format!(
                "A payload of {size} bytes does not hold whole frames of {} channels. Check the channel \
                 count in the caps. The counters property counts further cases.",
                source.channels
            ));
        }
    }
}

fn explanation(source: &Source, bits: usize, size: usize, ticks: usize) -> String {
    let seen = format!(
        "Payloads of {size} bytes are {ticks} apart in RTP time, which does not fit the caps."
    );
    if size == ticks {
        return format!(
            "{seen} The sender's RTP time counts bytes and not frames. That is the sender's fault, and \
             the audio is taken as unbroken. If it sounds like noise, the stream is 8-bit mono, such as PCMU."
        );
    }
    let describe = |(encoding, channels): (Encoding, usize)| {
        let (name, plural) = (encoding.name(), if channels == 1 { "" } else { "s" });
        let cure = if encoding == source.encoding {
            format!("set channels={channels}, or encoding-params if the caps have that")
        } else {
            format!("set encoding-name={name},channels={channels} and use rsrtp{name}depay")
        };
        format!("{name} with {channels} channel{plural} ({cure})")
    };
    let readings = frame_size::readings(bits, (source.encoding, source.channels));
    let readings: Vec<String> = readings.into_iter().map(describe).collect();
    if readings.is_empty() {
        return format!("{seen} It fits no linear audio. Check the encoding in the sender's SDP.");
    }
    format!("{seen} The stream is probably {}.", readings.join(", or "))
}
