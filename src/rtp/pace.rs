//! Tells whether the packets after a step in transit came at the stream's pace, as they do after a
//! sender's pause.

use super::config::{
    JITTER, LEVEL_PARTS, LONG_PAUSE_WAIT, MAX_SKEW_PARTS, MIN_PAUSE, STEADY_TIME, UNSTEADY_PARTS,
};

/// When a packet arrived, and how far its transit is above the lowest since the step.
type Point = (u64, i64);

/// Judges the `packets` after a `step`, before which transit had this `spread`. If the first
/// `is_marked` as the start of a talkspurt, less is asked of them.
pub fn keeps_pace(packets: &[Point], step: i64, spread: i64, is_marked: bool) -> bool {
    let band = spread + JITTER.cast_signed();
    // What follows the last packet near the lowest transit belongs to a later step.
    let is_level = |(_, height): &Point| *height <= band.min(MIN_PAUSE.cast_signed());
    let end = packets.iter().rposition(is_level);
    let (packets, later) = packets.split_at(end.map_or(0, |end| end + 1));
    let (Some(first), Some(last)) = (packets.first(), packets.last()) else {
        return false;
    };
    let span = last.0.saturating_sub(first.0);
    let tolerance = if is_marked || span >= STEADY_TIME {
        band.max(step / LEVEL_PARTS)
    } else {
        band
    };

    // A spike that comes after a steady start does not undo the pause.
    let start = packets.iter().take_while(|packet| is_level(packet)).last();
    let starts_steady = start.is_some_and(|(time, _)| time.saturating_sub(first.0) >= STEADY_TIME);
    if !starts_steady && is_congested(packets, later, tolerance) {
        return false;
    }
    if is_marked {
        return first.1 <= tolerance && span > 0;
    }
    let has_settled = match packets.iter().find(|(_, height)| *height <= band) {
        Some(steady) if steady != first => last.0.saturating_sub(steady.0) >= STEADY_TIME,
        // A backlog at twice the pace falls by as much as the time that passes, and jitter can
        // hide twice its spread of that: it adds both to the time and to the transit.
        _ => span > (first.1 + 2 * spread).cast_unsigned(),
    };
    has_settled && !is_draining(packets, first.0, span, spread)
}

/// A congested network only dips to its lowest transit, or touches it on its way up.
fn is_congested(packets: &[Point], later: &[Point], tolerance: i64) -> bool {
    let is_high = |(_, height): &&Point| *height > tolerance;
    let goes_up = later.last().is_some_and(|last| is_high(&last));
    let allowed = if goes_up {
        0
    } else {
        packets.len() / UNSTEADY_PARTS
    };
    packets.iter().filter(is_high).count() > allowed
}

/// A backlog that drains slowly is lower in the second half of the `span` than in the first.
fn is_draining(packets: &[Point], start: u64, span: u64, spread: i64) -> bool {
    let lowest_in = |is_late: bool| {
        let is_in_half = |(time, _): &&Point| (time.saturating_sub(start) > span / 2) == is_late;
        let heights = packets.iter().filter(is_in_half).map(|(_, height)| *height);
        heights.min().unwrap_or(0)
    };
    let skew = span.min(2 * LONG_PAUSE_WAIT) / MAX_SKEW_PARTS;
    lowest_in(false) - lowest_in(true) > skew.cast_signed() + spread / 2
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::testing::MS;

    /// Judges packets that are 20 ms apart and have these heights in milliseconds, after a step of 400 ms.
    fn is_kept(heights: &[i64], is_marked: bool) -> bool {
        let points = heights
            .iter()
            .zip(0..)
            .map(|(height, index)| (20 * index * MS, height * MS.cast_signed()));
        keeps_pace(
            &points.collect::<Vec<_>>(),
            400 * MS.cast_signed(),
            0,
            is_marked,
        )
    }

    #[test]
    fn a_marked_packet_may_be_a_little_late_but_needs_one_after_it() {
        assert!(is_kept(&[60, 50, 0, 0], true) && !is_kept(&[60, 50, 0, 0], false));
        assert!(!is_kept(&[150, 0, 0, 0], true) && !is_kept(&[0], true));
    }

    #[test]
    fn after_a_backlog_transit_must_be_steady_for_a_while() {
        let steady_for = |packets: usize| is_kept(&[&[30][..], &vec![0; packets]].concat(), false);
        assert_eq!([steady_for(10), steady_for(30)], [false, true]);
    }

    #[test]
    fn transit_that_touches_its_lowest_on_the_way_up_is_congestion() {
        assert!(is_kept(&[0, 90, 0, 0], false) && !is_kept(&[0, 90, 0, 0, 90], false));
    }
}
