//! Turns SDP text into caps and back, with GStreamer's SDP library.

use std::error::Error;

use gst_sdp::{SDPMedia, SDPMediaRef, SDPMessage};

pub type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// These payload types need no `a=rtpmap` (RFC 3551, section 6).
const STATIC_TYPES: [(&str, &str); 4] =
    [("10", "L16"), ("11", "L16"), ("18", "G729"), ("31", "H261")];

/// The caps of each format of `media`, the preferred one first. A format that lacks its `a=rtpmap`
/// is left out.
pub fn formats(session: &SDPMessage, media: &SDPMediaRef) -> Vec<gst::Caps> {
    let caps_of = |format: &str| {
        let mut caps = media.caps_from_media(format.parse().ok()?)?;
        // The media's attributes come last, since they override the session's.
        session.attributes_to_caps(caps.make_mut()).ok()?;
        media.attributes_to_caps(caps.make_mut()).ok()?;
        let fields = caps.make_mut().structure_mut(0)?;
        fields.set_name("application/x-rtp");
        if let Some((_, name)) = STATIC_TYPES.iter().find(|(number, _)| *number == format)
            && !fields.has_field("encoding-name")
        {
            fields.set("encoding-name", name);
        }
        Some(caps)
    };
    media.formats().filter_map(caps_of).collect()
}

pub fn encoding_name(format: &gst::Caps) -> &str {
    (format.structure(0))
        .and_then(|fields| fields.get("encoding-name").ok())
        .unwrap_or_default()
}

/// The address of the `c=` line that holds for `media`.
pub fn address<'a>(session: &'a SDPMessage, media: &'a SDPMediaRef) -> Result<&'a str> {
    let connection = media.connection(0).or(session.connection());
    Ok((connection.and_then(|connection| connection.address())).ok_or("the SDP has no address")?)
}

/// A media section that lists `formats`.
pub fn media(formats: &[gst::Caps], port: u32) -> Result<SDPMedia> {
    let mut media = SDPMedia::new();
    for caps in formats {
        media.set_media_from_caps(caps)?;
    }
    media.set_port_info(port, 1);
    media.set_proto("RTP/AVP");
    Ok(media)
}
