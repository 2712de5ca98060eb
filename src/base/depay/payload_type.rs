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
/// RFC 4733: the keys are events 0 to 15, and 16 was a hook flash.
const LAST_KEY: u8 = 16;

/// How many packets in a row another type needs to take over: as many as the type before it has
/// had, within these bounds.
const MIN_RUN: usize = 3;
pub const MAX_RUN: usize = 16;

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
    declared: Option<u8>,
    own: Option<Run>,
    /// The size of the last payload of the stream's own type.
    own_size: usize,
    /// Packets of one other type, since the last of the stream's own.
    rival: Option<Run>,
}

impl PayloadTypes {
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
        payload: &[u8],
        is_well_formed: impl FnOnce() -> bool,
    ) -> Verdict {
        let first = Run {
            payload_type,
            packets: 0,
        };
        if self.own() == Some(payload_type) {
            return self.accept(self.own.unwrap_or(first), payload);
        }
        if self.declared == Some(payload_type) {
            return self.accept(first, payload);
        }
        let is_settled = self.declared.is_some() && self.declared == self.own();
        if is_settled || COMFORT_NOISE.contains(&payload_type) {
            return Verdict::Foreign;
        }
        let rival = self.rival.filter(|run| run.payload_type == payload_type);
        if self.is_signalling(payload, is_well_formed) {
            // It is no evidence for its type, but it may be a short packet of one that wins.
            let may_win = rival.is_some() || self.own.is_none();
            return if may_win {
                Verdict::Undecided
            } else {
                Verdict::Foreign
            };
        }
        if self.own.is_none() && self.declared.is_none() && payload_type >= FIRST_UNASSIGNED {
            return self.accept(first, payload);
        }

        let mut run = rival.unwrap_or(first);
        let needed = (self.own.map_or(0, |own| own.packets)).clamp(MIN_RUN, MAX_RUN);
        if run.packets + 1 >= needed {
            return self.accept(run, payload);
        }
        run.packets += 1;
        self.rival = Some(run);
        Verdict::Undecided
    }

    /// Call when no more packets will come to decide by. A stream of one type is its own.
    pub fn conclude(&mut self) {
        self.own = self.own.or(self.rival.take());
    }

    fn accept(&mut self, mut run: Run, payload: &[u8]) -> Verdict {
        run.packets = run.packets.saturating_add(1);
        (self.own, self.own_size, self.rival) = (Some(run), payload.len(), None);
        Verdict::Own
    }

    /// Whether the payload looks like a keep-alive, a key press or comfort noise.
    fn is_signalling(&self, payload: &[u8], is_well_formed: impl FnOnce() -> bool) -> bool {
        match payload {
            [] | [..=LAST_KEY, _, _, _] => true,
            // RFC 3389, section 3.1: the top bit of the level is 0.
            [..0x80, ..] if payload.len() <= MAX_NOISE_SIZE => {
                payload.len() < self.own_size || !is_well_formed()
            }
            _ => false,
        }
    }
}
