//! The media of one phone: speech, key presses and video in both directions, through `rtpbin`.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use gst::prelude::*;

use crate::sdp_caps::{Result, encoding_name};

/// The RTP sessions, by their numbers in `rtpbin` and their places in the SDP.
pub const AUDIO: u32 = 0;
pub const VIDEO: u32 = 1;

/// There is no full G.729.1 encoder, so the speech is frames of zeros. A valve opens for the codec
/// that is agreed on. Key presses share the SSRC and the clock of G.729.1.
const SENDERS: &str = "rtpbin name=rtp latency=40 \
    fakesrc is-live=true sync=true format=time sizetype=fixed filltype=zero sizemax=80 datarate=4000 \
    ! audio/G7291 ! queue ! valve name=G7291 ! rtpg7291pay name=speech pt=98 ! mux.sink_0 \
    rtpdtmfsrc name=keys ! application/x-rtp,clock-rate=16000 ! queue ! mux.priority_sink_0 \
    rtpdtmfmux name=mux ! rtpfunnel name=audio ! rtp.send_rtp_sink_0 \
    fakesrc is-live=true sync=true format=time sizetype=fixed filltype=zero sizemax=20 datarate=1000 \
    ! audio/G729 ! queue ! valve name=G729 ! rtpg729pay ! audio. \
    videotestsrc is-live=true pattern=ball ! video/x-raw,width=352,height=288,framerate=30/1 \
    ! queue ! videoscale ! videorate ! avenc_h261 ! rsrtph261pay name=video ! rtp.send_rtp_sink_1";

/// The sockets of session `N`, on ports that the system picks.
const SOCKETS: &str = " \
    rtp.send_rtp_src_N ! udpsink name=rtp-out-N async=false sync=false \
    rtp.send_rtcp_src_N ! udpsink name=rtcp-out-N async=false sync=false \
    udpsrc name=rtp-in-N address=127.0.0.1 port=0 caps=application/x-rtp ! rtp.recv_rtp_sink_N \
    udpsrc name=rtcp-in-N address=127.0.0.1 port=0 caps=application/x-rtcp ! rtp.recv_rtcp_sink_N";

/// What a phone has received.
#[derive(Debug, Default, Clone)]
pub struct Received {
    /// The codec and bit rate of the last speech.
    pub speech: String,
    /// The size of the last picture.
    pub picture: String,
    /// The number of speech buffers and pictures.
    pub buffers: u64,
    pub has_rtcp: [bool; 2],
}

#[derive(Default)]
struct Shared {
    /// The caps of each payload type that we have said we receive.
    formats: HashMap<u32, gst::Caps>,
    received: Received,
}

pub struct Media {
    pub pipeline: gst::Pipeline,
    shared: Arc<Mutex<Shared>>,
}

fn lock(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().expect("no thread panics")
}

impl Media {
    pub fn new() -> Result<Self> {
        let sockets = [AUDIO, VIDEO].map(|session| SOCKETS.replace('N', &session.to_string()));
        let pipeline = gst::parse::launch(&format!("{SENDERS}{}", sockets.concat()))?;
        let media = Self {
            pipeline: pipeline.downcast().map_err(|_| "not a pipeline")?,
            shared: Arc::default(),
        };
        let rtpbin = media.element("rtp");
        let shared = media.shared.clone();
        rtpbin.connect("request-pt-map", false, move |arguments| {
            let payload_type: u32 = arguments[2].get().ok()?;
            Some(lock(&shared).formats.get(&payload_type).to_value())
        });
        let shared = media.shared.clone();
        rtpbin.connect("on-ssrc-sdes", false, move |arguments| {
            lock(&shared).received.has_rtcp[arguments[1].get::<u32>().ok()? as usize] = true;
            None
        });
        let shared = media.shared.clone();
        rtpbin.connect_pad_added(move |rtpbin, pad| {
            if let Err(error) = add_receiver(rtpbin, pad, &shared) {
                gst::element_error!(rtpbin, gst::CoreError::Pad, ("{error}"));
            }
        });
        // This binds the sockets.
        media.pipeline.set_state(gst::State::Ready)?;
        Ok(media)
    }

    pub fn element(&self, name: &str) -> gst::Element {
        (self.pipeline.by_name(name)).expect("the description names it")
    }

    /// `protocol` is `rtp` or `rtcp`.
    pub fn port(&self, protocol: &str, session: u32) -> u32 {
        let source = self.element(&format!("{protocol}-in-{session}"));
        source.property::<i32>("port").cast_unsigned()
    }

    pub fn send_to(&self, protocol: &str, session: u32, host: &str, port: u32) {
        let sink = self.element(&format!("{protocol}-out-{session}"));
        sink.set_property("clients", format!("{host}:{port}"));
    }

    /// Gets ready to receive `format`.
    pub fn expect(&self, format: &gst::Caps) -> Result<()> {
        let payload_type: i32 = format.structure(0).ok_or("no format")?.get("payload")?;
        (lock(&self.shared).formats).insert(payload_type.cast_unsigned(), format.clone());
        Ok(())
    }

    /// Starts or ends a key press (RFC 4733).
    pub fn set_key(&self, number: i32, is_down: bool) {
        let event = gst::Structure::builder("dtmf-event")
            .field("type", 1)
            .field("number", number)
            .field("volume", 10)
            .field("start", is_down);
        self.element("keys").src_pads()[0]
            .send_event(gst::event::CustomUpstream::new(event.build()));
    }

    /// Forgets the last speech and picture, so that new ones show.
    pub fn forget_media(&self) {
        let received = &mut lock(&self.shared).received;
        received.speech.clear();
        received.picture.clear();
    }

    pub fn received(&self) -> Received {
        lock(&self.shared).received.clone()
    }
}

impl Drop for Media {
    fn drop(&mut self) {
        let _ = self.pipeline.set_state(gst::State::Null);
    }
}

/// `rtpbin` adds a pad for each source and payload type that it receives.
fn add_receiver(rtpbin: &gst::Element, pad: &gst::Pad, shared: &Arc<Mutex<Shared>>) -> Result<()> {
    if !pad.name().starts_with("recv_rtp_src") {
        return Ok(());
    }
    let chain = match encoding_name(&pad.query_caps(None)) {
        // With `payloader`, our sender obeys the bit rate limit (MBS) in the peer's packets.
        "G7291" => "rtpg7291depay payloader=speech",
        "G729" => "rtpg729depay",
        "H261" => "rsrtph261depay ! avdec_h261",
        // It posts a message for each key press.
        _ => "rtpdtmfdepay",
    };
    let bin = gst::parse::bin_from_description(
        &format!("{chain} ! fakesink name=end async=false"),
        true,
    )?;
    let end = (bin.by_name("end").and_then(|end| end.static_pad("sink"))).ok_or("no sink")?;
    let shared = shared.clone();
    end.add_probe(gst::PadProbeType::BUFFER, move |pad, info| {
        if let Some((caps, buffer)) = pad.current_caps().zip(info.buffer()) {
            note(&mut lock(&shared).received, &caps, buffer);
        }
        gst::PadProbeReturn::Ok
    });
    let pipeline = rtpbin.parent().and_downcast::<gst::Bin>();
    pipeline.ok_or("no pipeline")?.add(&bin)?;
    bin.sync_state_with_parent()?;
    pad.link(&bin.static_pad("sink").ok_or("no pad")?)?;
    Ok(())
}

fn note(received: &mut Received, caps: &gst::Caps, buffer: &gst::Buffer) {
    let Some(fields) = caps.structure(0) else {
        return;
    };
    let number = |name: &str| fields.get::<i32>(name).unwrap_or_default();
    match fields.name().as_str() {
        // A frame lasts 20 ms.
        "audio/G7291" => received.speech = format!("G.729.1 at {} bit/s", buffer.size() * 400),
        "audio/G729" => received.speech = "G.729".into(),
        "video/x-raw" => received.picture = format!("{}x{}", number("width"), number("height")),
        _ => return,
    }
    received.buffers += 1;
}
