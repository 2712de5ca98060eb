//! The fields of the `counters` property of the H.261 payloader.

use crate::base::counters::counters;

counters! {
    oversized_packets: "oversized-packets",
    unparsed_pictures: "unparsed-pictures",
    dropped_pictures: "dropped-pictures",
    early_pictures: "early-pictures",
    unannounced_stills: "unannounced-stills",
}
