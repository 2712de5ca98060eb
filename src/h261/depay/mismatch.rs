//! Tells the user that the stream is not H.261, and what to use instead.

use super::outlet::PictureOutlet;
use crate::h261::wire::receive::identity::{Codec, Mismatch};

/// Only the first of a run is told, however many senders follow.
#[cold]
pub fn warn_once(outlet: &PictureOutlet, Mismatch { pictures, likely }: Mismatch) {
    if !outlet.mismatch_warning.is_first() {
        return;
    }
    let advice = likely.map_or_else(
        || {
            "Look up the payload type in the sender's SDP, and use that encoding's depayloader."
                .into()
        },
        |codec| {
            let (name, encoding, depayloader) = match codec {
                Codec::H263 => ("H.263 (RFC 2190)", "H263", "rtph263depay"),
                Codec::H263Plus => ("H.263 (RFC 4629)", "H263-1998", "rtph263pdepay"),
                Codec::H264 => ("H.264", "H264", "rtph264depay"),
                Codec::Vp8 => ("VP8", "VP8", "rtpvp8depay"),
            };
            format!(
                "They start as those of {name} do. Use encoding-name={encoding} and {depayloader}."
            )
        },
    );
    outlet.base.outbox.warn(format!(
        "This is not H.261: {pictures} pictures have come, and none with its picture header. {advice}"
    ));
}
