//! Tells the stream's own payload type from the others that share its port, SSRC and sequence
//! numbers, such as key presses (RFC 4733) and comfort noise (RFC 3389).
//!
//! Caps often have no `payload`, or one that was typed without care. So the type is learnt from
//! the packets, until one arrives with the type that the caps name.

use super::config::{MAX_SKIPPED, MAX_TYPE_RUN, MIN_SEQUENTIAL, Stream};
use super::packet::{PacketInfo, PayloadInfo};

/// RFC 3551, section 6: types below this stand for fixed encodings. 19 was once comfort noise too.
const FIRST_UNASSIGNED: u8 = 35;
const COMFORT_NOISE: [u8; 2] = [13, 19];
/// Comfort noise is a level and usually ten coefficients, of one octet each.
const MAX_NOISE_SIZE: usize = 17;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Own,
    Foreign,
    /// The packet is foreign, and so much media has been skipped with it that the user should know.
    OnlyForeign,
    /// The packet is the stream's own if its type goes on to take over.
    Pending,
}

/// A payload type, and how many packets of it have come.
#[derive(Debug, Clone, Copy)]
struct Run {
    payload_type: u8,
    packets: usize,
}

#[derive(Debug, Default)]
pub struct PayloadTypes {
    own: Option<Run>,
    /// The SSRC and the payload size of the last packet of the stream's own type.
    own_ssrc: Option<u32>,
    own_size: usize,
    /// Packets that look like media and were skipped, since the last of the stream's own.
    skipped: usize,
    /// Packets of one other type, since the last of the stream's own.
    candidate: Option<Run>,
}

impl PayloadTypes {
    pub fn own(&self) -> Option<u8> {
        self.own.map(|own| own.payload_type)
    }

    /// Whether the packet is of the stream's own type, or that is not known yet.
    pub fn may_be_own(&self, info: &PacketInfo) -> bool {
        self.own().is_none_or(|own| own == info.header.payload_type)
    }

    /// With no more packets to decide by, a stream of one type is its own.
    pub fn conclude(&mut self) {
        self.own = self.own.or(self.candidate.take());
    }

    #[inline(always)]
    pub fn check(&mut self, info: &PacketInfo, stream: &Stream) -> Verdict {
        match self.own {
            Some(own) if own.payload_type == info.header.payload_type => self.accept(own, info),
            _ => self.check_other(info, stream),
        }
    }

    /// Whether the payload looks like a keep-alive, a telephone event or comfort noise.
    pub fn is_signalling(&self, payload: &PayloadInfo) -> bool {
        match payload.size {
            _ if payload.first_octet >= 0x80 => false,
            // A keep-alive is empty. A telephone event has four octets (RFC 4733, section 2.3), and
            // the codes of keys, faxes and modems are below 128.
            0 | 4 => true,
            // Comfort noise starts with a level whose top bit is 0 (RFC 3389, section 3.1).
            size => size <= MAX_NOISE_SIZE && (size < self.own_size || !payload.is_well_formed),
        }
    }

    fn check_other(&mut self, info: &PacketInfo, stream: &Stream) -> Verdict {
        let (payload_type, named) = (info.header.payload_type, stream.payload_type);
        let first = Run {
            payload_type,
            packets: 0,
        };
        if named == Some(payload_type) {
            return self.accept(first, info);
        }
        if COMFORT_NOISE.contains(&payload_type) {
            return Verdict::Foreign;
        }
        let candidate = self
            .candidate
            .filter(|run| run.payload_type == payload_type);
        if self.is_signalling(&info.payload) {
            // Such a packet does not count towards a takeover. It waits if its type may yet take
            // over, since it could be a short packet of media.
            let may_take_over = candidate.is_some() || self.own.is_none();
            return if may_take_over {
                Verdict::Pending
            } else {
                Verdict::Foreign
            };
        }
        let is_other_codec =
            payload_type < FIRST_UNASSIGNED && stream.static_types >> payload_type & 1 == 0;
        if self.own.is_none() && named.is_none() && !is_other_codec {
            return self.accept(first, info);
        }

        // Two kinds of packet never take over: any from a source that has been sending the type of
        // the caps, and another codec or malformed data once the current type is established.
        let own_packets = self.own.map_or(0, |own| own.packets);
        let keeps_to_caps = named == self.own() && Some(info.header.ssrc) == self.own_ssrc;
        if keeps_to_caps
            || own_packets >= MIN_SEQUENTIAL && (is_other_codec || !info.payload.is_well_formed)
        {
            self.skipped = self.skipped.saturating_add(1);
            return if self.skipped == MAX_SKIPPED {
                Verdict::OnlyForeign
            } else {
                Verdict::Foreign
            };
        }
        let mut run = candidate.unwrap_or(first);
        if run.packets + 1 >= own_packets.clamp(MIN_SEQUENTIAL, MAX_TYPE_RUN) {
            return self.accept(run, info);
        }
        run.packets += 1;
        self.candidate = Some(run);
        Verdict::Pending
    }

    #[inline(always)]
    fn accept(&mut self, mut run: Run, info: &PacketInfo) -> Verdict {
        run.packets = run.packets.saturating_add(1);
        (self.own, self.own_ssrc, self.own_size) =
            (Some(run), Some(info.header.ssrc), info.payload.size);
        (self.candidate, self.skipped) = (None, 0);
        Verdict::Own
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::notice::Notice;
    use crate::rtp::packet::{DropReason, RtpHeader, Succession};
    use crate::rtp::testing::*;

    #[test]
    fn key_presses_are_skipped_and_leave_no_hole() {
        let received = Sender::new()
            .press_key()
            .talk(100)
            .press_key()
            .press_key()
            .talk(100)
            .receive(LIVE);
        assert!(
            received
                .forwarded()
                .map(|entry| entry.packet)
                .eq((1..6).chain(8..13))
        );
        assert!(
            received
                .forwarded()
                .skip(1)
                .all(|entry| entry.succession == Succession::Next)
        );
    }

    #[test]
    fn another_type_takes_over_after_a_run_and_loses_nothing() {
        for (time, expected) in [(300, 100), (320, 116)] {
            let mut sender = Sender::new();
            sender.talk(1000).next.payload_type = 97;
            sender.talk(time).next.payload_type = 96;
            assert_eq!(sender.talk(1000).receive(LIVE).count(1), expected);
        }
    }

    #[test]
    fn a_source_that_has_used_the_type_of_the_caps_is_held_to_it() {
        let mut sender = Sender::new();
        sender.stream.payload_type = Some(96);
        sender.talk(100).next.payload_type = 97;
        let received = sender.talk(2000).receive(LIVE);
        assert_eq!(
            (received.count(1), received.notices),
            (5, vec![Notice::OnlyForeign(97)])
        );
    }

    #[test]
    fn rtcp_is_ignored_unless_the_stream_has_that_type() {
        // RFC 2032, section 5.2.2: a NACK has the type 193 and the length 2.
        let mut nack = Sender::new().other(500);
        nack.next.seqnum = 2;
        nack.mark().send(65, PayloadInfo::default());
        assert_eq!(
            Sender::new()
                .talk(1000)
                .beside(&nack)
                .receive(LIVE)
                .dropped(DropReason::Rtcp),
            1
        );

        let mut sender = Sender::new();
        (sender.next.payload_type, sender.next.seqnum) = (65, 1);
        assert_eq!(sender.talk(20).mark().talk(20).receive(LIVE).count(1), 2);
    }

    const MEDIA: PayloadInfo = PayloadInfo {
        size: 20,
        length: Some(160),
        is_well_formed: true,
        first_octet: 0,
    };
    const MALFORMED: PayloadInfo = PayloadInfo {
        is_well_formed: false,
        ..MEDIA
    };
    const KEY: PayloadInfo = PayloadInfo { size: 4, ..MEDIA };

    /// The first letter of each verdict. A packet is its SSRC, its type and its payload.
    fn verdicts(named: Option<u8>, packets: &[(u32, u8, PayloadInfo)]) -> String {
        let stream = Stream {
            payload_type: named,
            static_types: 1 << 18,
            ..AUDIO
        };
        let mut types = PayloadTypes::default();
        let check = |&(ssrc, payload_type, payload): &(u32, u8, PayloadInfo)| {
            let header = RtpHeader {
                ssrc,
                payload_type,
                ..RtpHeader::default()
            };
            format!(
                "{:?}",
                types.check(
                    &PacketInfo {
                        header,
                        payload,
                        ..PacketInfo::default()
                    },
                    &stream
                )
            )
            .remove(0)
        };
        packets.iter().map(check).collect()
    }

    #[test]
    fn the_first_packet_is_taken_unless_something_speaks_against_it() {
        for (named, payload_type, payload, expected) in [
            (None, 96, MEDIA, "OOO"),
            (None, 18, MEDIA, "OOO"),
            (Some(96), 96, KEY, "OOO"),
            (Some(97), 96, MEDIA, "PPO"),
            (None, 0, MEDIA, "PPO"),
            (None, 101, KEY, "PPP"),
            (None, 13, MEDIA, "FFF"),
        ] {
            assert_eq!(
                verdicts(named, &[(1, payload_type, payload); 3]),
                expected,
                "{payload_type}"
            );
        }
    }

    #[test]
    fn only_a_run_of_media_takes_over_from_a_type_that_works() {
        let after = |named, first: usize, others: &[(u32, u8, PayloadInfo)]| {
            verdicts(named, &[&vec![(1, 96, MEDIA); first], others].concat()).split_off(first)
        };
        assert_eq!(after(None, 3, &[(1, 0, MEDIA); 3]), "FFF");
        assert_eq!(after(None, 3, &[(1, 97, MALFORMED); 3]), "FFF");
        assert_eq!(after(None, 2, &[(1, 97, MALFORMED); 3]), "PPO");
        assert_eq!(
            after(None, 3, &[(1, 97, MEDIA), (1, 98, MEDIA), (1, 97, MEDIA)]),
            "PPP"
        );
        assert_eq!(
            after(None, 3, &[(1, 97, KEY), (1, 97, MEDIA), (1, 97, KEY)]),
            "FPP"
        );
        // Another source need not keep to the type of the caps.
        assert_eq!(after(Some(96), 3, &[(2, 97, MEDIA); 3]), "PPO");
    }

    #[test]
    fn comfort_noise_is_short_and_starts_with_a_level() {
        let types = |own_size| PayloadTypes {
            own_size,
            ..PayloadTypes::default()
        };
        let noise = PayloadInfo { size: 11, ..MEDIA };
        assert!(types(40).is_signalling(&noise) && !types(11).is_signalling(&noise));
        assert!(types(11).is_signalling(&PayloadInfo {
            size: 11,
            ..MALFORMED
        }));
        assert!(!types(40).is_signalling(&PayloadInfo {
            first_octet: 0x80,
            ..noise
        }));
        assert!(!types(40).is_signalling(&MEDIA));
    }

    #[test]
    fn packets_that_prove_no_type_do_not_wait_without_bound() {
        let mut sender = Sender::new();
        (0..100).for_each(|_| _ = sender.press_key());
        assert_eq!(sender.talk(100).receive(LIVE).left_with[0], 31);
    }

    #[test]
    fn a_key_press_does_not_wait() {
        let received = Sender::new().talk(100).press_key().talk(100).receive(LIVE);
        assert!(received.left_with.into_iter().eq(0..11));
    }
}
