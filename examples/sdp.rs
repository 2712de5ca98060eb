//! A sender and a receiver that take everything from a session description.
//!
//! ```sh
//! cargo run --example sdp -- receive stream.sdp 10
//! cargo run --example sdp -- send stream.sdp 5
//! ```
//!
//! Each runs for that many seconds, with the first format of the first media section that this
//! plugin has. The sender takes the file for the receiver's offer, and prints its answer.

#[path = "shared/sdp_caps.rs"]
mod sdp_caps;

use std::process::ExitCode;
use std::time::Duration;

use gst::prelude::*;

use sdp_caps::Result;

const USAGE: &str = "usage: sdp send|receive FILE SECONDS";

const TONE: &str = "audiotestsrc is-live=true ! audioconvert";
/// Each encoding, the name of its elements without `pay` or `depay`, and a source of test media.
/// The payloader tells the source which size, rate and channels to make.
const ENCODINGS: [(&str, &str, &str); 6] = [
    ("L24", "rsrtpL24", TONE),
    ("L20", "rsrtpL20", TONE),
    ("L16", "rsrtpL16", TONE),
    ("DAT12", "rsrtpDAT12", TONE),
    (
        "H261",
        "rsrtph261",
        "videotestsrc is-live=true ! avenc_h261",
    ),
    // There is no full G.729.1 encoder, so this sends frames of zeros.
    (
        "G7291",
        "rsrtpg7291",
        "fakesrc sizetype=fixed sizemax=80 filltype=zero ! audio/G7291",
    ),
];

struct Stream {
    address: String,
    port: u32,
    caps: gst::Caps,
    stem: &'static str,
    source: &'static str,
}

fn read_sdp(path: &str) -> Result<Stream> {
    let text = std::fs::read(path)?;
    if text.is_empty() {
        return Err("the file is empty".into());
    }
    let session = gst_sdp::SDPMessage::parse_buffer(&text)?;
    let media = session.media(0).ok_or("the SDP has no m= line")?;
    let with_elements = |caps: gst::Caps| {
        let name = sdp_caps::encoding_name(&caps);
        let (_, stem, source) = ENCODINGS.into_iter().find(|(known, ..)| *known == name)?;
        Some((caps, stem, source))
    };
    let (caps, stem, source) = (sdp_caps::formats(&session, media).into_iter())
        .find_map(with_elements)
        .ok_or("the first m= line has no format of this plugin")?;
    Ok(Stream {
        address: sdp_caps::address(&session, media)?.to_owned(),
        port: media.port(),
        caps,
        stem,
        source,
    })
}

/// Gives the payloader the offer, and prints the answer.
fn answer(pay: &gst::Element, mut offer: gst::Caps) -> Result<()> {
    // A device's own description says `sendonly` of the stream that we are to send in its place.
    if let Some(fields) = offer.make_mut().structure_mut(0) {
        fields.remove_field("a-sendonly");
    }
    pay.set_property("remote-caps", offer);
    let answer: gst::Caps = pay.property("local-caps");
    // If it is empty, starting the pipeline gives an error with the reason.
    if !answer.is_empty() {
        // Nothing is received here, and port 9 is the one that discards.
        print!("{}", sdp_caps::media(&[answer], 9)?.as_text()?);
    }
    Ok(())
}

fn run() -> Result<()> {
    let [role, path, seconds]: [String; 3] = Vec::from_iter(std::env::args().skip(1))
        .try_into()
        .map_err(|_| USAGE)?;
    let duration = Duration::try_from_secs_f64(seconds.parse().map_err(|_| USAGE)?)?;
    gst::init()?;
    gstrtpformats::plugin_register_static()?;

    let Stream {
        address,
        port,
        caps,
        stem,
        source,
    } = read_sdp(&path).map_err(|error| format!("{path}: {error}"))?;
    let description = match role.as_str() {
        "send" => format!("{source} ! {stem}pay name=pay ! udpsink name=end port={port}"),
        "receive" => format!(
            "udpsrc name=in port={port} ! rtpjitterbuffer ! {stem}depay ! fakesink name=end"
        ),
        _ => return Err(USAGE.into()),
    };
    let pipeline = gst::parse::launch(&description)?
        .downcast::<gst::Pipeline>()
        .map_err(|_| "not a pipeline")?;
    let element = |name: &str| pipeline.by_name(name).ok_or("no such element");
    let end = element("end")?;
    if role == "send" {
        end.set_property("host", address);
        answer(&element("pay")?, caps)?;
    } else {
        element("in")?.set_properties(&[("address", &address), ("caps", &caps)]);
    }

    // If it cannot start, the bus has the reason.
    let _ = pipeline.set_state(gst::State::Playing);
    let timeout = gst::ClockTime::try_from(duration)?;
    let failure = pipeline
        .bus()
        .and_then(|bus| bus.timed_pop_filtered(timeout, &[gst::MessageType::Error]));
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

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}
