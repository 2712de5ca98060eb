//! Tells the stream's own payload type from the others that share its port, SSRC and sequence,
//! such as key presses (RFC 4733) and comfort noise (RFC 3389). Nothing here knows GStreamer.
//!
//! Caps often have no `payload`, or one that was typed without care. So the type is learnt from
//! the packets, until one arrives with the type that the caps name.

/// RFC 3551, section 6: types below this stand for fixed encodings. 19 was once comfort noise too.
const FIRST_UNASSIGNED: u8 = 35;
const COMFORT_NOISE: [u8; 2] = [13, 19];
/// Comfort noise is a level and usually ten coefficients, of one octet each.
const MAX_NOISE_SIZE: usize = 17;
/// How many packets in a row another type needs to take over: as many as the type before it has
/// had, within these bounds.
const MIN_RUN: usize = 3;
pub const MAX_RUN: usize = 16;
/// After this many packets of media that were skipped in a row, the user should know.
const ALARMING_RUN: usize = 50;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Own,
    Foreign,
    /// The packet is the stream's own if its type goes on to take over.
    Undecided,
}

#[derive(Debug, Clone, Copy)]
struct Run {
    payload_type: u8,
    packets: usize,
}

#[derive(Debug, Default)]
pub struct PayloadTypes {
    /// The static types that stand for the stream's own encoding.
    native: Vec<u8>,
    declared: Option<u8>,
    own: Option<Run>,
    /// The SSRC and the payload size of the last packet of the stream's own type.
    own_ssrc: u32,
    own_size: usize,
    /// Packets since then that were refused, although they look like media.
    refused: usize,
    has_alarmed: bool,
    /// Packets of one other type, since the last of the stream's own.
    rival: Option<Run>,
}

impl PayloadTypes {
    pub fn new(native: Vec<u8>) -> Self {
        Self {
            native,
            ..Self::default()
        }
    }

    /// Takes the type that the caps name, if any.
    pub fn declare(&mut self, payload_type: Option<u8>) {
        self.declared = payload_type;
    }

    pub fn own(&self) -> Option<u8> {
        self.own.map(|own| own.payload_type)
    }

    /// `is_well_formed` says whether the payload is a flawless one of the stream's encoding.
    pub fn judge(
        &mut self,
        payload_type: u8,
        ssrc: u32,
        payload: &[u8],
        is_well_formed: impl Fn() -> bool,
    ) -> Verdict {
        let first = Run {
            payload_type,
            packets: 0,
        };
        if self.own() == Some(payload_type) {
            return self.accept(self.own.unwrap_or(first), ssrc, payload);
        }
        if self.declared == Some(payload_type) {
            return self.accept(first, ssrc, payload);
        }
        if COMFORT_NOISE.contains(&payload_type) {
            return Verdict::Foreign;
        }
        let rival = self.rival.filter(|run| run.payload_type == payload_type);
        if self.is_signalling(payload, &is_well_formed) {
            // It is no evidence for its type, but it may be a short packet of one that wins.
            let may_win = rival.is_some() || self.own.is_none();
            return if may_win {
                Verdict::Undecided
            } else {
                Verdict::Foreign
            };
        }
        let is_other_codec =
            payload_type < FIRST_UNASSIGNED && !self.native.contains(&payload_type);
        if self.own.is_none() && self.declared.is_none() && !is_other_codec {
            return self.accept(first, ssrc, payload);
        }

        // A source that has kept to the caps stays with them, and a type that works gives way to
        // no other codec.
        let own_packets = self.own.map_or(0, |own| own.packets);
        let keeps_to_caps =
            self.declared.is_some() && self.declared == self.own() && ssrc == self.own_ssrc;
        if keeps_to_caps || own_packets >= MIN_RUN && (is_other_codec || !is_well_formed()) {
            self.refused += 1;
            return Verdict::Foreign;
        }
        let mut run = rival.unwrap_or(first);
        if run.packets + 1 >= own_packets.clamp(MIN_RUN, MAX_RUN) {
            return self.accept(run, ssrc, payload);
        }
        run.packets += 1;
        self.rival = Some(run);
        Verdict::Undecided
    }

    /// True once, when media of another type has taken the place of the stream's own.
    pub fn take_alarm(&mut self) -> bool {
        self.refused >= ALARMING_RUN && !std::mem::replace(&mut self.has_alarmed, true)
    }

    /// Call when no more packets will come to decide by. A stream of one type is its own.
    pub fn conclude(&mut self) {
        self.own = self.own.or(self.rival.take());
    }

    fn accept(&mut self, mut run: Run, ssrc: u32, payload: &[u8]) -> Verdict {
        run.packets = run.packets.saturating_add(1);
        (self.own, self.own_ssrc, self.own_size) = (Some(run), ssrc, payload.len());
        (self.rival, self.refused) = (None, 0);
        Verdict::Own
    }

    /// Whether the payload looks like a keep-alive, a telephone event or comfort noise.
    fn is_signalling(&self, payload: &[u8], is_well_formed: impl FnOnce() -> bool) -> bool {
        match payload {
            // An event has four octets. Keys, and the tones of faxes and modems, have low codes.
            [] | [..0x80, _, _, _] => true,
            // RFC 3389, section 3.1: the top bit of the level is 0.
            [..0x80, ..] if payload.len() <= MAX_NOISE_SIZE => {
                payload.len() < self.own_size || !is_well_formed()
            }
            _ => false,
        }
    }
}
