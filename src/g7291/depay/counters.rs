//! The fields of the `counters` property of the G.729.1 and G.729 depayloaders.

use crate::base::counters::counters;

counters! {
    dropped_packets: "dropped-packets",
    trimmed_packets: "trimmed-packets",
    timestamp_jumps: "timestamp-jumps",
}
