//! Tells the user, once, if the payloads do not hold the frames that the caps describe.

use super::CAT;
use super::counters::Counters;
use super::source::Source;
use crate::base::depay::{Output, Packet};
use crate::pcm::wire::format::Encoding;
use crate::pcm::wire::frame_size;
use crate::rtp::notice::WrongStep;

/// If the timestamps have explained nothing in this many packets, they will not.
const MOST_PACKETS: u8 = 200;

#[derive(Debug, Default)]
pub struct Misfit {
    /// The size of a payload that did not hold whole frames, and how many packets ago it came.
    ragged: Option<(usize, u8)>,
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
        if size < packet.payload.len() || frames == 0 {
            self.count(output, counters, packet, frames);
        }
        // Part of a frame is a symptom of wrong caps, so its warning waits for a better one.
        if let Some((_, age)) = &mut self.ragged {
            *age += 1;
            if packet.fits_caps || *age >= MOST_PACKETS {
                self.conclude(output, source);
            }
        }
    }

    /// Warns of a part of a frame, unless a better warning has explained it.
    pub fn conclude(&mut self, output: &mut Output, source: &Source) {
        if let Some((size, _)) = self.ragged.take() {
            output.diagnose(format!(
                "A payload of {size} bytes does not hold whole frames of {} channels. Check the channel \
                 count in the caps. The counters property counts further cases.",
                source.channels
            ));
        }
    }

    #[cold]
    fn count(&mut self, output: &Output, counters: &Counters, packet: &Packet, frames: usize) {
        let (size, seqnum) = (packet.payload.len(), packet.header.seqnum);
        gst::debug!(
            CAT,
            obj = output.depay,
            "Seqnum {seqnum} has {size} bytes, of which {frames} whole frames are kept"
        );
        if size == 0 {
            let text = || "Dropped an empty payload, which may be a keep-alive.".into();
            return (counters.dropped_packets).add_and_warn(1, output.outbox, text);
        }
        let counter = if frames == 0 {
            &counters.dropped_packets
        } else {
            &counters.trimmed_packets
        };
        counter.add(1);
        self.ragged.get_or_insert((size, 0));
    }
}

/// What the stream may be, if `step` fits frames of another size than those of `source`.
pub fn explain(source: &Source, step: WrongStep) -> Option<String> {
    let bits = frame_size::bits_of(step.size, step.ticks as usize)?;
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
    Some(match bits {
        8 => "8-bit mono, such as PCMU".into(),
        _ if readings.is_empty() => {
            "no linear audio (check the encoding in the sender's SDP)".into()
        }
        _ => readings.join(", or "),
    })
}
