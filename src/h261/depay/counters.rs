//! The fields of the `counters` property of the H.261 depayloader.

use crate::base::counters::counters;

counters! {
    dropped_packets: "dropped-packets",
    repaired_pictures: "repaired-pictures",
    dropped_pictures: "dropped-pictures",
    oversized_pictures: "oversized-pictures",
    keyframe_requests: "keyframe-requests",
    distrusted_senders: "distrusted-senders",
}
