//! Tells a hold, in which the sender stops RTP time, from a stall, in which packets are held up.
//!
//! Both make a packet late for its RTP time. After a stall the backlog comes faster than it was
//! sent, and the lateness goes again. After a hold it stays. So a late packet is only a suspect,
//! until the packets are on time again or have kept a steady pace for a while.
//!
//! Lateness counts from no particular origin, in nanoseconds. The network only ever adds to it, so
//! the least of many packets is the true one.

use super::super::position::{JITTER, MILLISECOND, SECOND};

/// Lateness is steady if it has not fallen by [`JITTER`] in this much RTP time.
const STEADY_TIME: f64 = (500 * MILLISECOND) as f64;
/// Queues in the network fill and empty again within seconds. Where nobody minds the wait, a hold
/// of less than [`LONG_HOLD`] must be steady for this long.
const PATIENT_STEADY_TIME: f64 = (2 * SECOND) as f64;
const LONG_HOLD: f64 = SECOND as f64;
/// A suspicion is settled on the evidence so far after this long.
const LONGEST_DOUBT: u64 = 30 * SECOND;
/// In a backlog that comes at 4/3 of its pace or faster, lateness falls by this share of RTP time.
const CATCHING_UP: f64 = 0.25;

/// A packet that came much later than the one before it.
#[derive(Debug)]
pub struct Suspect<M> {
    /// The owner's note of which packet it is.
    pub mark: M,
    /// A shorter hold is not believed.
    least: f64,
    /// The packet before it was a suspect too, as every packet of a very slow sender is.
    is_in_a_row: bool,
    /// The least lateness from this packet up to the next suspect.
    lateness: f64,
    /// That was still falling, as it does in a backlog.
    is_catching_up: bool,
}

#[derive(Debug, Default)]
struct Doubt {
    /// When the first suspect came.
    since: u64,
    is_patient: bool,
    /// The lateness of the last suspect, and the RTP time since.
    peak: (f64, f64),
    /// The lateness when it last fell, and the RTP time since.
    plateau: (f64, f64),
}

#[derive(Debug)]
pub struct Holds<M> {
    /// That of the last packet.
    lateness: f64,
    /// The least lateness in the last stretch of `STEADY_TIME` and in this one, and the RTP time in
    /// this one. It stands still during a doubt.
    least: [f64; 2],
    stretch: f64,
    suspects: Vec<Suspect<M>>,
    doubt: Doubt,
    /// The last short hold that was believed, and how much of it has turned out to be delay after
    /// all. That comes off the next, so that a delay that comes and goes does not add up.
    refund: (f64, f64),
}

impl<M> Default for Holds<M> {
    fn default() -> Self {
        Self {
            lateness: 0.0,
            least: [0.0; 2],
            stretch: 0.0,
            suspects: Vec::new(),
            doubt: Doubt::default(),
            refund: (0.0, 0.0),
        }
    }
}

impl<M> Holds<M> {
    pub fn is_in_doubt(&self) -> bool {
        !self.suspects.is_empty()
    }

    /// Whether the last packet was a suspect.
    pub fn was_suspect(&self) -> bool {
        self.is_in_doubt() && self.doubt.peak.1 == 0.0
    }

    /// Takes lateness that is none of the sender's doing for the new normal.
    pub fn excuse(&mut self, rise: f64) {
        self.least = self.least.map(|least| least + rise);
    }

    /// How much later the last packet was than packets that are on time.
    pub fn backlog(&self) -> f64 {
        self.lateness - self.least[0].min(self.least[1])
    }

    /// Makes the packet that will be [followed](Self::follow) next a suspect.
    pub fn suspect(&mut self, mark: M, least: f64, came: u64, is_patient: bool, is_restart: bool) {
        if self.suspects.is_empty() {
            (self.doubt.since, self.doubt.is_patient) = (came, is_patient);
        }
        self.suspects.push(Suspect {
            mark,
            least,
            is_in_a_row: self.was_suspect() && !is_restart,
            lateness: f64::INFINITY,
            is_catching_up: false,
        });
    }

    /// Takes a packet that is `rise` later than the last for its RTP time, which is `elapsed`
    /// further. Returns whether it is time to [`settle`](Self::settle).
    #[inline(always)]
    pub fn follow(&mut self, rise: f64, elapsed: f64, came: u64) -> bool {
        self.lateness += rise;
        let lateness = self.lateness;
        let Some(suspect) = self.suspects.last_mut() else {
            self.stretch += elapsed;
            if self.stretch >= STEADY_TIME {
                let fall = self.least[0] - self.least[1];
                if fall > JITTER as f64 {
                    self.refund.1 = (self.refund.1 + fall).min(self.refund.0);
                }
                (self.least, self.stretch) = ([self.least[1], lateness], 0.0);
            } else if lateness < self.least[1] {
                self.least[1] = lateness;
            }
            return false;
        };
        let doubt = &mut self.doubt;
        (doubt.peak.1, doubt.plateau.1) = (doubt.peak.1 + elapsed, doubt.plateau.1 + elapsed);
        if suspect.lateness.is_infinite() {
            (doubt.peak, doubt.plateau) = ((lateness, 0.0), (lateness, 0.0));
        } else if lateness < doubt.plateau.0 - JITTER as f64 {
            doubt.plateau = (lateness, 0.0);
        }
        suspect.lateness = suspect.lateness.min(lateness);
        let (peak, since_peak) = doubt.peak;
        suspect.is_catching_up = doubt.plateau.1 < STEADY_TIME
            && since_peak > 0.0
            && peak - suspect.lateness >= CATCHING_UP * since_peak;
        let (is_patient, steady, since) = (doubt.is_patient, doubt.plateau.1, doubt.since);
        let is_short = self.backlog() < LONG_HOLD;
        steady
            >= if is_patient && is_short {
                PATIENT_STEADY_TIME
            } else {
                STEADY_TIME
            }
            || came.saturating_sub(since) > LONGEST_DOUBT
            || self.backlog() < JITTER as f64 / 2.0
    }

    /// Ends the doubt. Returns each suspect with the length of the hold before it, which may be 0.
    pub fn settle(&mut self) -> Vec<(M, u64)> {
        let Some(last) = self.suspects.last().map(|suspect| suspect.lateness) else {
            return Vec::new();
        };
        let mut before = self.least[0].min(self.least[1]);
        // A backlog that has not ended is taken to end where it began. And no packet was sent later
        // than any packet after it shows.
        let settled = self
            .suspects
            .iter()
            .rfind(|suspect| !suspect.is_catching_up);
        let mut least = settled.map_or(before, |suspect| suspect.lateness);
        for suspect in self.suspects.iter_mut().rev() {
            least = least.min(suspect.lateness);
            suspect.lateness = least;
        }
        (self.least, self.stretch) = ([last; 2], 0.0);
        let mut suspects = std::mem::take(&mut self.suspects).into_iter().peekable();
        let mut holds = Vec::new();
        while let Some(suspect) = suspects.next() {
            let is_in_a_row =
                suspect.is_in_a_row || suspects.peek().is_some_and(|next| next.is_in_a_row);
            let mut hold = suspect.lateness - before;
            if hold < suspect.least {
                hold = 0.0;
            } else {
                before = suspect.lateness;
                if hold < LONG_HOLD {
                    let refund = std::mem::replace(&mut self.refund, (hold, 0.0)).1;
                    hold = if is_in_a_row { 0.0 } else { hold - refund };
                }
            }
            holds.push((suspect.mark, hold.round() as u64));
        }
        holds
    }
}
