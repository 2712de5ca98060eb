//! Remembers how transit has varied lately, which says how large a step the network can cause.
//!
//! A delay spike is kept apart from the rest. While it lasts the network can do anything, and once
//! it has drained it says less about the next step than steady jitter does.

use super::config::{HISTORY_SECONDS, JITTER, LONG_PAUSE_WAIT, QUIET_SPREAD, RECENT_SECONDS};
use super::time::{SECOND, bounded};

/// The packets that came within a second.
#[derive(Debug, Clone, Copy)]
struct Second {
    start: u64,
    lowest: i64,
    highest: i64,
    /// The height of the largest spike that drained in it.
    spike: i64,
}

#[derive(Debug, Clone, Copy)]
struct Spike {
    start: u64,
    /// When its last packet came.
    latest: u64,
    /// Since when transit has stayed near this value.
    plateau: (u64, i64),
    /// The transit before it, the highest within it, and that at which it has drained.
    base: i64,
    peak: i64,
    end: i64,
}

#[derive(Debug, Default)]
pub struct History {
    seconds: Vec<Second>,
    spike: Option<Spike>,
    last: i64,
    /// Transit has stopped falling. Many streams start with a burst, which is no jitter.
    has_settled: bool,
}

impl History {
    /// The transit of the last packet, if there was one.
    pub fn last(&self) -> Option<i64> {
        (!self.seconds.is_empty()).then_some(self.last)
    }

    pub fn is_in_spike(&self) -> bool {
        self.spike.is_some()
    }

    /// The transit that a step is measured from.
    pub fn level(&self) -> i64 {
        let recent = self.seconds.iter().rev().take(RECENT_SECONDS);
        let lowest = recent.map(|second| second.lowest).min();
        lowest.filter(|_| self.spike.is_none()).unwrap_or(self.last)
    }

    /// The range of transit, without the spikes that have drained.
    pub fn spread(&self) -> i64 {
        let lowest = self.seconds.iter().map(|second| second.lowest).min();
        let highest = self.seconds.iter().map(|second| second.highest).max();
        let peak = self.spike.map(|spike| spike.peak);
        highest.max(peak).unwrap_or(0) - lowest.unwrap_or(0)
    }

    /// Whether `step` is more than the network has done lately. A marker bit, or a long `wait`, is
    /// evidence of its own, and outweighs one earlier spike, or all on a network that is otherwise quiet.
    pub fn is_unusual(&self, step: i64, is_marked: bool, wait: u64) -> bool {
        let spread = self.spread();
        let ignored = match is_marked || wait >= LONG_PAUSE_WAIT {
            true if spread <= QUIET_SPREAD.cast_signed() => HISTORY_SECONDS,
            true => 1,
            false => 0,
        };
        let noise = |ignored: usize| spread.max(self.drained_spike(ignored));
        // Without the marker it must stand well clear of what the network does again and again.
        step > noise(ignored) + JITTER.cast_signed() && (is_marked || step > 2 * noise(ignored + 1))
    }

    /// The height of the largest spike that has drained, but for the `ignored` largest.
    fn drained_spike(&self, ignored: usize) -> i64 {
        let mut heights: Vec<i64> = self.seconds.iter().map(|second| second.spike).collect();
        heights.sort_unstable();
        heights.into_iter().nth_back(ignored).unwrap_or(0)
    }

    /// Takes the packet that is added next for the start of a delay spike.
    pub fn start_spike(&mut self, start: u64) {
        let (base, spread) = (self.level(), self.spread());
        let end = base + spread;
        self.spike.get_or_insert(Spike {
            start,
            latest: start,
            plateau: (start, base),
            base,
            peak: base,
            end,
        });
    }

    /// Takes the present spike for drained, if its backlog has come at twice the pace or faster. A
    /// sender that pauses within a spike leaves no packets to show its end.
    pub fn finish_draining(&mut self) {
        let last = self.last;
        let is_draining =
            |spike: &mut Spike| spike.peak.abs_diff(last) > spike.latest.abs_diff(spike.start);
        if let Some(spike) = self.spike.take_if(is_draining)
            && let Some(second) = self.seconds.last_mut()
        {
            second.spike = second.spike.max(spike.peak - spike.base);
        }
    }

    /// Moves all that is remembered by a `pause`, which is none of the network's doing.
    pub fn shift(&mut self, pause: i64) {
        let seconds = self
            .seconds
            .iter_mut()
            .flat_map(|second| [&mut second.lowest, &mut second.highest]);
        let spike = self
            .spike
            .iter_mut()
            .flat_map(|spike| [&mut spike.base, &mut spike.peak, &mut spike.end]);
        for transit in seconds.chain(spike).chain([&mut self.last]) {
            *transit = bounded(*transit + pause);
        }
    }

    #[inline(always)]
    pub fn add(&mut self, time: u64, transit: i64) {
        let is_steady = self.last().is_some_and(|last| transit >= last);
        self.has_settled |= is_steady;
        self.last = transit;
        let drained = match self.spike {
            None => Some(0),
            Some(_) => self.follow_spike(time, transit, is_steady),
        };
        let Some(spike) = drained else { return };
        match self.seconds.last_mut() {
            Some(second) if self.has_settled && time.abs_diff(second.start) < SECOND => {
                second.lowest = second.lowest.min(transit);
                second.highest = second.highest.max(transit);
                second.spike = second.spike.max(spike);
            }
            _ => self.start_second(Second {
                start: time,
                lowest: transit,
                highest: transit,
                spike,
            }),
        }
    }

    #[cold]
    fn start_second(&mut self, second: Second) {
        let kept = if self.has_settled {
            HISTORY_SECONDS - 1
        } else {
            0
        };
        self.seconds
            .drain(..self.seconds.len().saturating_sub(kept));
        self.seconds.push(second);
    }

    /// Takes a packet within a spike. If that ends the spike, returns the height that has drained.
    #[cold]
    fn follow_spike(&mut self, time: u64, transit: i64, is_steady: bool) -> Option<i64> {
        let spike = self.spike.as_mut()?;
        (spike.peak, spike.latest) = (spike.peak.max(transit), time);
        if spike.plateau.1.abs_diff(transit) > QUIET_SPREAD {
            spike.plateau = (time, transit);
        }
        // The last packets of a backlog are no jitter.
        if transit <= spike.end + if is_steady { JITTER.cast_signed() } else { 0 } {
            return self.spike.take().map(|spike| spike.peak - spike.base);
        }
        if time.abs_diff(spike.plateau.0) >= LONG_PAUSE_WAIT {
            // This may be a pause that was missed, and must not hide the next.
            let step = transit - spike.base;
            self.shift(step);
            self.last = transit;
        } else if time.abs_diff(spike.start) >= HISTORY_SECONDS as u64 * SECOND {
            // A delay that has lasted this long is the new normal.
            self.seconds.clear();
        } else {
            return None;
        }
        self.spike.take().map(|_| 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::testing::MS;

    /// A packet each 100 ms from `start`, with these transits.
    fn add(history: &mut History, start: u64, transits: impl IntoIterator<Item = i64>) {
        for (transit, index) in transits.into_iter().zip(0..) {
            history.add((start + 100 * index) * MS, transit * MS.cast_signed());
        }
    }

    fn spread(history: &History) -> i64 {
        history.spread() / MS.cast_signed()
    }

    #[test]
    fn a_burst_at_the_start_is_no_spread_and_jitter_is_forgotten_in_time() {
        let mut history = History::default();
        add(&mut history, 0, [500, 300, 0, 40, 0]);
        assert_eq!(spread(&history), 40);
        add(&mut history, 1000, [0; 300]);
        assert_eq!(spread(&history), 0);
    }

    #[test]
    fn a_spike_is_spread_until_it_has_drained_or_become_the_normal() {
        let mut history = History::default();
        add(&mut history, 0, [0; 20]);
        history.start_spike(2000 * MS);
        add(&mut history, 2000, [700, 300]);
        assert_eq!((spread(&history), history.drained_spike(0)), (700, 0));
        add(&mut history, 2200, [0]);
        assert_eq!(
            (
                spread(&history),
                history.drained_spike(0),
                history.drained_spike(1)
            ),
            (0, 700_000_000, 0)
        );

        history.start_spike(3000 * MS);
        add(&mut history, 3000, [700; 310]);
        assert_eq!((spread(&history), history.is_in_spike()), (0, false));
    }

    /// A quiet network on which spikes of these heights have drained, two seconds apart.
    fn after_spikes(heights: &[i64]) -> History {
        let mut history = History::default();
        add(&mut history, 0, [0; 20]);
        for (height, start) in heights.iter().zip((2000..).step_by(2000)) {
            history.start_spike(start * MS);
            add(&mut history, start, [*height, 0]);
        }
        history
    }

    #[test]
    fn a_step_is_unusual_if_it_stands_clear_of_the_spikes_that_count() {
        let is_unusual = |history: &History, step: i64, is_marked, wait: u64| {
            history.is_unusual(step * MS.cast_signed(), is_marked, wait * MS)
        };
        let twice = after_spikes(&[300, 300]);
        assert_eq!(
            [500, 700].map(|step| is_unusual(&twice, step, false, 60)),
            [false, true]
        );
        assert!(is_unusual(&twice, 200, true, 60) && is_unusual(&twice, 200, false, 2000));
        let mut noisy = after_spikes(&[]);
        add(&mut noisy, 2000, [90, 0]);
        assert_eq!(
            [false, true].map(|is_marked| is_unusual(&noisy, 150, is_marked, 60)),
            [false, true]
        );
    }

    #[test]
    fn within_a_spike_a_step_is_measured_from_the_last_packet() {
        let mut history = after_spikes(&[]);
        history.start_spike(2000 * MS);
        add(&mut history, 2000, [700, 600]);
        assert_eq!(history.level(), 600 * MS.cast_signed());
    }

    #[test]
    fn a_spike_ends_when_transit_stops_falling_near_its_base_or_after_half_a_minute() {
        let is_in_spike = |transits: &[i64]| {
            let mut history = after_spikes(&[]);
            history.start_spike(2000 * MS);
            add(&mut history, 2000, transits.iter().copied());
            history.is_in_spike()
        };
        assert_eq!(
            [is_in_spike(&[700, 15]), is_in_spike(&[700, 15, 15])],
            [true, false]
        );
        assert_eq!(
            [140, 160].map(|count| is_in_spike(&[700, 400].repeat(count))),
            [true, false]
        );
    }
}
