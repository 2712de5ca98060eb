//! A sender and a receiver that take everything from a session description.
//!
//! ```sh
//! cargo run --example sdp -- receive stream.sdp 10
//! cargo run --example sdp -- send stream.sdp 5
//! ```
//!
//! Each runs for that many seconds. The first format of the first media section counts.

use std::error::Error;
use std::time::Duration;

use gst::prelude::*;

struct Stream {
    address: String,
    port: u32,
    caps: gst::Caps,
    /// The names of its elements, less `pay` and `depay`.
    stem: &'static str,
    /// What makes test media. The payloader tells it the size, rate and channels.
    source: &'static str,
}

fn read_sdp(path: &str) -> Result<Stream, Box<dyn Error>> {
    let session = gst_sdp::SDPMessage::parse_buffer(&std::fs::read(path)?)?;
    let media = session.media(0).ok_or("the SDP has no media")?;
    let payload_type = media.format(0).ok_or("the media has no format")?.parse()?;
    let mut caps = media
        .caps_from_media(payload_type)
        .ok_or("the format has no rtpmap")?;
    session.attributes_to_caps(caps.make_mut())?;
    media.attributes_to_caps(caps.make_mut())?;
    let fields = caps
        .make_mut()
        .structure_mut(0)
        .ok_or("the caps are empty")?;
    fields.set_name("application/x-rtp");

    let tone = "audiotestsrc is-live=true ! audioconvert";
    let (stem, source) = match fields.get("encoding-name").unwrap_or("") {
        "L24" => ("rtpL24", tone),
        "L20" => ("rtpL20", tone),
        "DAT12" => ("rtpDAT12", tone),
        // There is no G.729.1 encoder, so this sends frames of zeros.
        "G7291" => (
            "rtpg7291",
            "fakesrc sizetype=fixed sizemax=80 filltype=zero ! audio/G7291",
        ),
        name if name == "H261" || payload_type == 31 => {
            ("rtph261", "videotestsrc is-live=true ! avenc_h261")
        }
        name => return Err(format!("this plugin has no {name}").into()),
    };
    let connection = media.connection(0).or(session.connection());
    let address = connection
        .and_then(|connection| connection.address())
        .ok_or("the SDP has no address")?;
    Ok(Stream {
        address: address.to_owned(),
        port: media.port(),
        caps,
        stem,
        source,
    })
}

fn main() -> Result<(), Box<dyn Error>> {
    const USAGE: &str = "usage: sdp send|receive FILE SECONDS";
    let [role, path, seconds]: [String; 3] = Vec::from_iter(std::env::args().skip(1))
        .try_into()
        .map_err(|_| USAGE)?;
    let duration = Duration::try_from_secs_f64(seconds.parse()?)?;
    gst::init()?;
    gstrtpformats::plugin_register_static()?;

    let Stream {
        address,
        port,
        caps,
        stem,
        source,
    } = read_sdp(&path)?;
    let description = match role.as_str() {
        "send" => format!(
            "{source} ! {stem}pay ! capsfilter name=described ! udpsink name=end host={address} port={port}"
        ),
        "receive" => format!(
            "udpsrc name=described address={address} port={port} ! rtpjitterbuffer ! {stem}depay ! fakesink name=end"
        ),
        _ => return Err(USAGE.into()),
    };
    let pipeline = gst::parse::launch(&description)?
        .downcast::<gst::Pipeline>()
        .map_err(|_| "not a pipeline")?;
    let element = |name: &str| pipeline.by_name(name).ok_or("no such element");
    element("described")?.set_property("caps", &caps);

    // If it cannot start, the bus has the reason.
    let _ = pipeline.set_state(gst::State::Playing);
    let timeout = gst::ClockTime::try_from(duration)?;
    let failure = pipeline
        .bus()
        .and_then(|bus| bus.timed_pop_filtered(timeout, &[gst::MessageType::Error]));
    let end = element("end")?;
    if let Some(caps) = end.static_pad("sink").and_then(|pad| pad.current_caps()) {
        let buffers: u64 = end.property::<gst::Structure>("stats").get("rendered")?;
        println!("{buffers} buffers of {caps}");
    }
    pipeline.set_state(gst::State::Null)?;
    match failure.as_ref().map(|message| message.view()) {
        Some(gst::MessageView::Error(error)) => Err(error.error().into()),
        _ => Ok(()),
    }
}
