//! The caps of H.261, raw and in RTP.

use super::wire::CLOCK_RATE;
use super::wire::syntax::picture_header::Format;

pub const MEDIA_TYPE: &str = "video/x-h261";
pub const ENCODING_NAME: &str = "H261";
/// The static payload type of H.261 (RFC 3551, section 6).
pub const PAYLOAD_TYPE: i32 = 31;

/// The SDP parameters of the picture sizes. The value of each is the least picture interval, in
/// units of 1/29.97 s (RFC 4587, section 6.1).
pub const SIZES: [(&str, Format); 2] = [("cif", Format::Cif), ("qcif", Format::Qcif)];
pub const MAX_INTERVAL: u32 = 4;
/// The parameters that some endpoints join with spaces, as in `CIF=1 QCIF=1`, so that they arrive
/// in one field.
pub const JOINED_KEYS: [&str; 4] = ["cif", "qcif", "d", "maxbr"];

pub fn key_of(format: Format) -> &'static str {
    SIZES
        .into_iter()
        .find(|(_, size)| *size == format)
        .map_or("", |(key, _)| key)
}

pub fn any() -> gst::Caps {
    gst::Caps::new_empty_simple(MEDIA_TYPE)
}

/// What `avidemux`, `qtdemux`, `matroskademux` and `asfdemux` call H.261, which they do not know.
/// Files have its tag in either letter case.
pub fn in_containers() -> gst::Caps {
    let of_tag = |tag: &str| {
        let number = tag
            .bytes()
            .rfold(0, |number, byte| number << 8 | u32::from(byte));
        let named = gst::Structure::builder;
        [
            named("video/x-avi-unknown")
                .field("fourcc", number.cast_signed())
                .build(),
            gst::Structure::new_empty(format!("video/x-gst-fourcc-{tag}")),
            named("video/x-unknown").field("fourcc", tag).build(),
            named("video/x-asf-unknown").field("fourcc", number).build(),
        ]
    };
    ["H261", "h261"].into_iter().flat_map(of_tag).collect()
}

/// The picture clock of H.261 (its section 3.1). A sender may leave pictures out.
pub fn full_rate() -> gst::Fraction {
    gst::Fraction::new(30000, 1001)
}

pub fn sized(format: Format) -> gst::structure::Builder {
    let (width, height) = format.size();
    gst::Structure::builder(MEDIA_TYPE)
        .field("width", width)
        .field("height", height)
}

/// Whole pictures, one in each buffer.
pub fn pictures(format: Format, framerate: impl Into<gst::glib::Value> + Send) -> gst::Structure {
    sized(format)
        .field("framerate", framerate)
        .field("parsed", true)
        .build()
}

pub fn any_rate() -> gst::FractionRange {
    gst::FractionRange::new((0, 1), (i32::MAX, 1))
}

pub fn pictures_template() -> gst::Caps {
    [Format::Cif, Format::Qcif]
        .into_iter()
        .map(|format| pictures(format, any_rate()))
        .collect()
}

pub fn rtp() -> gst::structure::Builder {
    gst::Structure::builder("application/x-rtp")
        .field("media", "video")
        .field("clock-rate", CLOCK_RATE.cast_signed())
}
