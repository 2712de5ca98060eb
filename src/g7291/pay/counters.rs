//! The fields of the `counters` property of `rtpg7291pay`.

use crate::base::counters::counters;

counters! {
    cut_frames: "cut-frames",
    dropped_sids: "dropped-sids",
    dropped_bytes: "dropped-bytes",
}
