//! Tells the stream's own payload type from the others that share its port, SSRC and sequence,
//! such as key presses (RFC 4733) and comfort noise (RFC 3389).
//!
//! Caps often have no `payload`, or one that was typed without care. So the type is learnt from
//! the packets, until one arrives with the type that the caps name.

use super::{Entry, Facts, Waiting};

/// RFC 3551, section 6: types below this stand for fixed encodings. 19 was once comfort noise too.
const FIRST_UNASSIGNED: u8 = 35;
const COMFORT_NOISE: [u8; 2] = [13, 19];
/// Comfort noise is a level and usually ten coefficients, of one octet each.
const MAX_NOISE_SIZE: usize = 17;
/// To take over, another type needs as many packets in a row as the current one has had, but at
/// least `MIN_RUN` and at most `MAX_RUN`.
const MIN_RUN: usize = 3;
const MAX_RUN: usize = 16;
/// After this many packets of media have been skipped in a row, the user is warned.
const ALARMING_RUN: usize = 50;

/// What the intake is told of a payload.
#[derive(Debug, Clone, Copy)]
pub struct Contents {
    pub size: usize,
    /// The ticks of media in it, or `None` if it has no media.
    pub length: Option<u32>,
    /// Whether it is a flawless one of the stream's encoding.
    is_well_formed: bool,
    has_top_bit: bool,
}

impl Contents {
    pub fn of(payload: &[u8], length: Option<u32>, is_well_formed: bool) -> Self {
        Self {
            size: payload.len(),
            length,
            is_well_formed,
            has_top_bit: payload.first().is_some_and(|first| *first >= 0x80),
        }
    }
}

/// Whether a packet belongs to the stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Verdict {
    Own,
    Foreign,
    /// The packet is the stream's own if its type goes on to take over.
    Undecided,
}

/// A payload type, and how many packets of it have come.
#[derive(Debug, Clone, Copy)]
struct Run {
    payload_type: u8,
    packets: usize,
}

/// Learns the stream's payload type, and judges each packet by it.
#[derive(Debug)]
pub struct PayloadTypes<T> {
    /// The static types that stand for the stream's own encoding.
    native: Vec<u8>,
    /// The type that the caps name.
    declared: Option<u8>,
    /// The type that is taken for the stream's own.
    own: Option<Run>,
    /// The SSRC and the payload size of the last packet of the stream's own type.
    own_ssrc: u32,
    own_size: usize,
    /// Packets that look like media and were refused, since the last of the stream's own.
    refused: usize,
    refused_type: u8,
    has_alarmed: bool,
    /// Packets of one other type, since the last of the stream's own.
    rival: Option<Run>,
    /// Packets whose type may turn out to be the stream's, and those that came among them.
    undecided: Waiting<Entry<T>>,
}

impl<T> PayloadTypes<T> {
    pub fn new(native: Vec<u8>) -> Self {
        Self {
            native,
            declared: None,
            own: None,
            own_ssrc: 0,
            own_size: 0,
            refused: 0,
            refused_type: 0,
            has_alarmed: false,
            rival: None,
            undecided: Waiting::default(),
        }
    }

    /// Takes the type that the caps name, if any.
    pub fn declare(&mut self, payload_type: Option<u8>) {
        self.declared = payload_type;
    }

    pub fn size(&self) -> usize {
        self.undecided.size
    }

    /// `pass` gets each packet in turn, and whether it is of the stream's own type.
    pub fn feed(&mut self, entry: Entry<T>, pass: &mut impl FnMut(Entry<T>, bool)) {
        let verdict = self.judge(
            entry.facts.header.payload_type,
            entry.facts.header.ssrc,
            &entry.facts.contents,
        );
        if verdict != Verdict::Undecided && self.undecided.queue.is_empty() {
            return pass(entry, verdict == Verdict::Own);
        }
        self.undecided.size += entry.cost();
        self.undecided.queue.push_back(entry);
        if verdict == Verdict::Own || self.undecided.queue.len() >= 2 * MAX_RUN {
            self.release(pass);
        }
    }

    /// Notes a packet of the [`own`](Self::own) type that has gone on.
    #[inline]
    pub fn count_own(&mut self, ssrc: u32, size: usize) {
        if let Some(own) = self.own {
            self.accept(own, ssrc, size);
        }
    }

    /// With no more packets to decide by, a stream of one type is its own.
    pub fn drain(&mut self, pass: &mut impl FnMut(Entry<T>, bool)) {
        self.own = self.own.or(self.rival.take());
        self.release(pass);
    }

    pub fn flush(&mut self) {
        self.undecided = Waiting::default();
    }

    /// Whether a packet is of another type than the stream's, and looks like no media.
    pub fn is_other_signalling(&self, facts: &Facts) -> bool {
        self.own()
            .is_some_and(|own| own != facts.header.payload_type)
            && self.is_signalling(&facts.contents)
    }

    pub fn own(&self) -> Option<u8> {
        self.own.map(|own| own.payload_type)
    }

    fn release(&mut self, pass: &mut impl FnMut(Entry<T>, bool)) {
        for entry in std::mem::take(&mut self.undecided).queue {
            let is_own = self.own() == Some(entry.facts.header.payload_type);
            pass(entry, is_own);
        }
    }

    fn judge(&mut self, payload_type: u8, ssrc: u32, payload: &Contents) -> Verdict {
        let first = Run {
            payload_type,
            packets: 0,
        };
        if self.own() == Some(payload_type) {
            return self.accept(self.own.unwrap_or(first), ssrc, payload.size);
        }
        if self.declared == Some(payload_type) {
            return self.accept(first, ssrc, payload.size);
        }
        if COMFORT_NOISE.contains(&payload_type) {
            return Verdict::Foreign;
        }
        let rival = self.rival.filter(|run| run.payload_type == payload_type);
        if self.is_signalling(payload) {
            // Such a packet does not count towards a takeover. It is held if its type may yet take
            // over, since it could be a short packet of media.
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
            return self.accept(first, ssrc, payload.size);
        }

        // Two kinds of rival never take over: any from a source that has been sending the declared
        // type, and another codec or malformed data once the current type is established.
        let own_packets = self.own.map_or(0, |own| own.packets);
        let keeps_to_caps =
            self.declared.is_some() && self.declared == self.own() && ssrc == self.own_ssrc;
        if keeps_to_caps || own_packets >= MIN_RUN && (is_other_codec || !payload.is_well_formed) {
            (self.refused, self.refused_type) = (self.refused + 1, payload_type);
            return Verdict::Foreign;
        }
        let mut run = rival.unwrap_or(first);
        if run.packets + 1 >= own_packets.clamp(MIN_RUN, MAX_RUN) {
            return self.accept(run, ssrc, payload.size);
        }
        run.packets += 1;
        self.rival = Some(run);
        Verdict::Undecided
    }

    /// Returns, once, the type of media that has taken the place of the stream's own.
    pub fn take_alarm(&mut self) -> Option<u8> {
        (self.refused >= ALARMING_RUN && !std::mem::replace(&mut self.has_alarmed, true))
            .then_some(self.refused_type)
    }

    fn accept(&mut self, mut run: Run, ssrc: u32, size: usize) -> Verdict {
        run.packets = run.packets.saturating_add(1);
        (self.own, self.own_ssrc, self.own_size) = (Some(run), ssrc, size);
        (self.rival, self.refused) = (None, 0);
        Verdict::Own
    }

    /// Whether the payload looks like a keep-alive, a telephone event or comfort noise.
    fn is_signalling(&self, payload: &Contents) -> bool {
        match payload.size {
            _ if payload.has_top_bit => false,
            // A keep-alive is empty. A telephone event has four octets (RFC 4733, section 2.3), and
            // the codes of keys, faxes and modems are below 128.
            0 | 4 => true,
            // Comfort noise starts with a level whose top bit is 0 (RFC 3389, section 3.1).
            size => size <= MAX_NOISE_SIZE && (size < self.own_size || !payload.is_well_formed),
        }
    }
}
