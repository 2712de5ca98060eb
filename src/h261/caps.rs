//! The caps of H.261, raw and in RTP.

use super::wire::CLOCK_RATE;
use super::wire::picture_header::Format;

pub const MEDIA_TYPE: &str = "video/x-h261";
pub const ENCODING_NAME: &str = "H261";
/// RFC 3551, section 6.
pub const PAYLOAD_TYPE: i32 = 31;

pub fn any() -> gst::Caps {
    gst::Caps::new_empty_simple(MEDIA_TYPE)
}

pub fn sized(format: Format) -> gst::structure::Builder {
    let (width, height) = format.size();
    gst::Structure::builder(MEDIA_TYPE)
        .field("width", width)
        .field("height", height)
}

/// Whole pictures. `parsed` tells autopluggers that they need no parser.
pub fn pictures(format: Format, framerate: impl Into<gst::glib::Value> + Send) -> gst::Structure {
    sized(format)
        .field("framerate", framerate)
        .field("parsed", true)
        .build()
}

pub fn pictures_template() -> gst::Caps {
    let rates = gst::FractionRange::new((0, 1), (i32::MAX, 1));
    [Format::Cif, Format::Qcif]
        .into_iter()
        .map(|format| pictures(format, rates))
        .collect()
}

pub fn rtp() -> gst::structure::Builder {
    gst::Structure::builder("application/x-rtp")
        .field("media", "video")
        .field("clock-rate", CLOCK_RATE.cast_signed())
}
