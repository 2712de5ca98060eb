//! The fields of the `counters` property of the PCM depayloaders.

use crate::base::counters::counters;

counters! {
    dropped_packets: "dropped-packets",
    trimmed_packets: "trimmed-packets",
    inserted_frames: "inserted-frames",
    unfilled_gaps: "unfilled-gaps",
}
