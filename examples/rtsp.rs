//! An RTSP server for an AES67 stream, whose description states the payloader's clocks.
//!
//! `cargo run --example rtsp -- ADDRESS PORT SECONDS [CHAIN]`. It prints the stream's URL. `CHAIN`
//! is a source and a payloader, in gst-launch's syntax. The pipeline runs on the system's TAI clock,
//! which is PTP time under `phc2sys`.

use std::error::Error;
use std::time::Duration;

use gst::glib;
use gst_rtsp_server::prelude::*;
use gst_rtsp_server::subclass::prelude::*;
use gst_rtsp_server::{RTSPMedia, RTSPMediaFactory, RTSPServer};

const USAGE: &str = "usage: rtsp ADDRESS PORT SECONDS [CHAIN]";
/// The server's sinks hold every packet for 20 ms, which `link-offset` makes up for.
const TONE: &str = "audiotestsrc is-live=true samplesperbuffer=48 ! audio/x-raw,rate=48000,channels=2 \
    ! rsrtpL24pay media-clock=direct link-offset=21000000";

/// gst-rtsp-server always adds `a=ts-refclk` and `a=mediaclk` lines of its own, after those of the
/// payloader. This media removes them.
#[derive(Default)]
pub struct DirectMediaImp;

glib::wrapper! {
    pub struct DirectMedia(ObjectSubclass<DirectMediaImp>) @extends RTSPMedia;
}

#[glib::object_subclass]
impl ObjectSubclass for DirectMediaImp {
    const NAME: &'static str = "DirectMedia";
    type Type = DirectMedia;
    type ParentType = RTSPMedia;
}

impl ObjectImpl for DirectMediaImp {}

impl RTSPMediaImpl for DirectMediaImp {
    fn setup_sdp(
        &self,
        sdp: &mut gst_sdp::SDPMessageRef,
        info: &gst_rtsp_server::subclass::SDPInfo,
    ) -> Result<(), gst::LoggableError> {
        self.parent_setup_sdp(sdp, info)?;
        for media in sdp.medias_mut() {
            for key in ["ts-refclk", "mediaclk"] {
                let mut lines = (0..)
                    .zip(media.attributes())
                    .filter(|(_, line)| line.key() == key);
                if let Some((second, _)) = lines.nth(1) {
                    media.remove_attribute(second)?;
                }
            }
        }
        Ok(())
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [address, port, seconds, chain @ ..] = &arguments[..] else {
        return Err(USAGE.into());
    };
    let duration = Duration::from_secs(seconds.parse()?);
    let chain = if chain.is_empty() {
        TONE.into()
    } else {
        chain.join(" ")
    };
    gst::init()?;
    gstrtpformats::plugin_register_static()?;

    let clock: gst::SystemClock = glib::Object::builder()
        .property("clock-type", gst::ClockType::Tai)
        .build();
    let factory = RTSPMediaFactory::new();
    factory.set_launch(&format!("( {chain} name=pay0 )"));
    factory.set_media_gtype(DirectMedia::static_type());
    factory.set_clock(Some(&clock));
    factory.set_shared(true);

    let server = RTSPServer::new();
    server.set_address(address);
    server.set_service(port);
    let mounts = server.mount_points().ok_or("no mount points")?;
    mounts.add_factory("/audio", factory);
    server.attach(None)?;
    println!("rtsp://{address}:{}/audio", server.bound_port());

    let main_loop = glib::MainLoop::new(None, false);
    let stopper = main_loop.clone();
    glib::timeout_add_once(duration, move || stopper.quit());
    main_loop.run();
    Ok(())
}
