//! Lists the RTP streams of a capture, so that the user can pick one.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::SocketAddr;

use super::network::Datagram;

const MAX_STREAMS: usize = 1024;
const MAX_LISTED: usize = 20;

/// The source, the destination and the SSRC.
type Key = (SocketAddr, SocketAddr, u32);

#[derive(Debug, Default)]
struct Stream {
    packets: u64,
    payload_types: BTreeSet<u8>,
    last_seqnum: Option<u16>,
    /// Two packets had consecutive sequence numbers. That tells RTP from other traffic, such as
    /// DNS, that happens to start like it (RFC 3550, section A.1).
    is_valid: bool,
}

#[derive(Debug, Default)]
pub struct Streams(BTreeMap<Key, Stream>);

impl Streams {
    pub fn count(&mut self, datagram: &Datagram) {
        let Some(&[first, second, high, low, _, _, _, _, ssrc @ ..]) =
            datagram.payload.first_chunk::<12>()
        else {
            return;
        };
        // RTCP reads as the payload types 64 to 95 (RFC 5761, section 4).
        let (payload_type, seqnum) = (second & 0x7f, u16::from_be_bytes([high, low]));
        if !datagram.is_udp || first >> 6 != 2 || (64..=95).contains(&payload_type) {
            return;
        }
        let key = (
            datagram.source,
            datagram.destination,
            u32::from_be_bytes(ssrc),
        );
        if self.0.len() >= MAX_STREAMS && !self.0.contains_key(&key) {
            self.0.retain(|_, stream| stream.is_valid);
            if self.0.len() >= MAX_STREAMS {
                return;
            }
        }
        let stream = self.0.entry(key).or_default();
        stream.packets += 1;
        stream.payload_types.insert(payload_type);
        stream.is_valid |= stream.last_seqnum.replace(seqnum) == Some(seqnum.wrapping_sub(1));
    }

    pub fn has_several(&self) -> bool {
        self.valid().nth(1).is_some()
    }

    fn valid(&self) -> impl Iterator<Item = (&Key, &Stream)> {
        self.0.iter().filter(|(_, stream)| stream.is_valid)
    }
}

impl fmt::Display for Streams {
    fn fmt(&self, text: &mut fmt::Formatter) -> fmt::Result {
        let mut streams: Vec<_> = self.valid().collect();
        streams.sort_by_key(|(_, stream)| Reverse(stream.packets));
        match streams.len() {
            0 => write!(text, "It holds no RTP stream."),
            1..=MAX_LISTED => write!(text, "The capture holds these RTP streams:"),
            _ => write!(
                text,
                "These are the {MAX_LISTED} longest of its RTP streams:"
            ),
        }?;
        for ((source, destination, ssrc), stream) in streams.into_iter().take(MAX_LISTED) {
            let types: Vec<String> = stream.payload_types.iter().map(u8::to_string).collect();
            let (types, packets) = (types.join(" and "), stream.packets);
            write!(text, "\n  {source} to {destination}, SSRC {ssrc:#010x}, ")?;
            write!(text, "payload type {types}, {packets} packets")?;
        }
        Ok(())
    }
}
