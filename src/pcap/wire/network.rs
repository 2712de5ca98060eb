//! Finds the UDP or TCP payload of a captured packet, and reassembles IP fragments.

use std::net::{IpAddr, SocketAddr};

use etherparse::defrag::IpDefragPool;
use etherparse::{
    EtherType, IpNumber, LaxNetSlice, LaxSlicedPacket, SlicedPacket, TcpSlice, UdpSlice,
};

use super::file::Record;

/// A datagram that lacks a fragment is given up after this many other fragments, which bounds the
/// memory, or after this many nanoseconds, so that its identification can be used again.
const REASSEMBLY_FRAGMENTS: u64 = 256;
const REASSEMBLY_TIME: u64 = 2_000_000_000;

/// Why a packet gives no payload.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Skipped {
    LinkType(u16),
    /// It is neither UDP nor TCP with data, or it is malformed.
    OtherProtocol,
    /// Its datagram needs more fragments.
    Fragment,
    /// The snap length has cut it short.
    Truncated,
    Filtered,
}

/// A UDP datagram, or a TCP segment, which `pcapparse` also reads.
#[derive(Debug)]
pub struct Datagram {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub is_udp: bool,
    pub payload: Vec<u8>,
    pub is_truncated: bool,
}

#[derive(Debug, Default)]
pub struct Dissector {
    /// Each incomplete datagram has the count of fragments, and the time, at its last fragment.
    reassembly: IpDefragPool<(u64, u64)>,
    fragments: u64,
}

impl Dissector {
    pub fn dissect(&mut self, record: &Record) -> Result<Datagram, Skipped> {
        let is_cut = record.bytes.len() < record.original_size as usize;
        let unreadable = if is_cut {
            Skipped::Truncated
        } else {
            Skipped::OtherProtocol
        };
        let (ether_type, bytes) = strip_link_header(record)?.ok_or(unreadable)?;
        // The lax parser gives the headers of a packet whose end is missing.
        let packet = LaxSlicedPacket::from_ether_type(ether_type, bytes);
        let (addresses, ip): ([IpAddr; 2], _) = match &packet.net {
            Some(LaxNetSlice::Ipv4(ip)) => (
                [
                    ip.header().source().into(),
                    ip.header().destination().into(),
                ],
                ip.payload(),
            ),
            Some(LaxNetSlice::Ipv6(ip)) => (
                [
                    ip.header().source().into(),
                    ip.header().destination().into(),
                ],
                ip.payload(),
            ),
            _ if packet.stop_err.is_some() => return Err(unreadable),
            _ => return Err(Skipped::OtherProtocol),
        };
        if ![IpNumber::UDP, IpNumber::TCP].contains(&ip.ip_number) {
            return Err(Skipped::OtherProtocol);
        }
        let whole;
        let transport = if ip.fragmented {
            let fragment =
                SlicedPacket::from_ether_type(ether_type, bytes).map_err(|_| unreadable)?;
            whole = self.reassemble(&fragment, record.time.unwrap_or_default())?;
            &whole
        } else {
            ip.payload
        };
        let is_udp = ip.ip_number == IpNumber::UDP;
        let (ports, payload) = if is_udp {
            let udp = UdpSlice::from_slice_lax(transport).map_err(|_| unreadable)?;
            ([udp.source_port(), udp.destination_port()], udp.payload())
        } else {
            let tcp = TcpSlice::from_slice(transport).map_err(|_| unreadable)?;
            ([tcp.source_port(), tcp.destination_port()], tcp.payload())
        };
        if !is_udp && payload.is_empty() && !ip.incomplete {
            return Err(Skipped::OtherProtocol);
        }
        Ok(Datagram {
            source: SocketAddr::new(addresses[0], ports[0]),
            destination: SocketAddr::new(addresses[1], ports[1]),
            is_udp,
            payload: payload.to_vec(),
            is_truncated: ip.incomplete,
        })
    }

    fn reassemble(&mut self, fragment: &SlicedPacket, now: u64) -> Result<Vec<u8>, Skipped> {
        self.fragments += 1;
        self.reassembly.retain(|&(count, time)| {
            self.fragments - count <= REASSEMBLY_FRAGMENTS && now.abs_diff(time) <= REASSEMBLY_TIME
        });
        match (self.reassembly).process_sliced_packet(fragment, (self.fragments, now), ()) {
            Ok(whole) => whole.map(|whole| whole.payload).ok_or(Skipped::Fragment),
            Err(_) => Err(Skipped::OtherProtocol),
        }
    }
}

/// What follows the link-layer header and its type, unless the record ends before that. The link
/// types are those of tcpdump's list.
fn strip_link_header<'a>(record: &Record<'a>) -> Result<Option<(EtherType, &'a [u8])>, Skipped> {
    let (header_size, type_offset) = match record.link_type {
        // Ethernet, and Linux cooked v1 and v2.
        1 => (14, Some(12)),
        113 => (16, Some(14)),
        276 => (20, Some(0)),
        // BSD loopback, in the host's and in network byte order.
        0 | 108 => (4, None),
        // Raw IP, also by the numbers that systems once wrote for it, and raw IPv4 and IPv6.
        101 | 12 | 14 | 228 | 229 => (0, None),
        other => return Err(Skipped::LinkType(other)),
    };
    let split = record.bytes.split_at_checked(header_size);
    Ok(split.map(|(header, rest)| match type_offset {
        Some(at) => (
            u16::from_be_bytes([header[at], header[at + 1]]).into(),
            rest,
        ),
        None if rest.first().is_some_and(|first| first >> 4 == 6) => (EtherType::IPV6, rest),
        None => (EtherType::IPV4, rest),
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One of the two fragments of a UDP datagram of 16 bytes, captured at `seconds`.
    fn add(
        dissector: &mut Dissector,
        id: u16,
        is_first: bool,
        seconds: u64,
    ) -> Result<Vec<u8>, Skipped> {
        let (flags, data) = if is_first {
            (0x2000, [1, 2, 16, 0])
        } else {
            (1, [id; 4])
        };
        let words = [0x4500, 28, id, flags, 0x4011, 0, 1, 1, 1, 2]
            .into_iter()
            .chain(data);
        let bytes: Vec<u8> = words.flat_map(u16::to_be_bytes).collect();
        let time = Some(seconds * 1_000_000_000);
        let record = Record {
            link_type: 101,
            time,
            bytes: &bytes,
            original_size: 28,
        };
        dissector.dissect(&record).map(|datagram| datagram.payload)
    }

    #[test]
    fn an_incomplete_datagram_is_given_up_after_many_fragments_or_a_while() {
        let dissector = &mut Dissector::default();
        for id in 0..1000 {
            assert_eq!(add(dissector, id, false, 0), Err(Skipped::Fragment));
        }
        assert_eq!(add(dissector, 0x303, true, 1), Ok(vec![3; 8]));
        assert_eq!(add(dissector, 0x202, true, 1), Err(Skipped::Fragment));
        assert_eq!(add(dissector, 999, true, 9), Err(Skipped::Fragment));
    }
}
