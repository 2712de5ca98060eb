//! The fields of the `counters` property of the PCM payloaders.

use crate::base::counters::counters;

counters! {
    dropped_bytes: "dropped-bytes",
    concealed_samples: "concealed-samples",
    repeated_frames: "repeated-frames",
    dropped_frames: "dropped-frames",
    padded_frames: "padded-frames",
}
