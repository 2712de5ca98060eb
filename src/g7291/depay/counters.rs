//! The fields of the `counters` property of `rtpg7291depay`.

use crate::base::counters::counters;

counters! {
    dropped_packets: "dropped-packets",
    trimmed_packets: "trimmed-packets",
    timestamp_jumps: "timestamp-jumps",
}
