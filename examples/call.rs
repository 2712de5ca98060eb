//! A two-way G.729.1 call on 127.0.0.1, in which one side asks the other for a lower bit rate.
//!
//! `cargo run --example call`. There is no G.729.1 encoder, so both sides send frames of zeros.

use std::error::Error;
use std::sync::mpsc;
use std::time::Duration;

use gst::prelude::*;

/// `payloader=pay` is all it takes for a side to obey the bit rate limit (MBS) that it receives.
const PHONE: &str = "fakesrc sizetype=fixed sizemax=80 filltype=zero ! audio/G7291 ! rtpg7291pay name=pay \
    ! udpsink name=out host=127.0.0.1 async=false \
    udpsrc name=in address=127.0.0.1 port=0 caps=application/x-rtp,media=audio,encoding-name=G7291,clock-rate=16000 \
    ! rtpjitterbuffer latency=40 ! rtpg7291depay payloader=pay ! fakesink name=ear signal-handoffs=true async=false";

struct Phone(gst::Pipeline);

impl Phone {
    fn new() -> Result<Self, Box<dyn Error>> {
        let phone = Self(
            gst::parse::launch(PHONE)?
                .downcast()
                .map_err(|_| "not a pipeline")?,
        );
        // This binds the socket, to a port that the system picks.
        phone.element("in").set_state(gst::State::Ready)?;
        Ok(phone)
    }

    fn element(&self, name: &str) -> gst::Element {
        self.0.by_name(name).expect("PHONE names it")
    }

    fn dial(&self, other: &Self) -> Result<(), gst::StateChangeError> {
        self.element("out")
            .set_property("port", other.element("in").property::<i32>("port"));
        self.0.set_state(gst::State::Playing).map(drop)
    }
}

impl Drop for Phone {
    fn drop(&mut self) {
        let _ = self.0.set_state(gst::State::Null);
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    gst::init()?;
    gstrtpformats::plugin_register_static()?;
    let (caller, callee) = (Phone::new()?, Phone::new()?);

    let (heard, frame_sizes) = mpsc::channel();
    caller
        .element("ear")
        .connect("handoff", false, move |arguments| {
            let _ = heard.send(arguments[1].get::<gst::Buffer>().ok()?.size());
            None
        });
    caller.dial(&callee)?;
    callee.dial(&caller)?;

    for bitrate in [32000_u32, 12000, 32000] {
        caller.element("pay").set_property("mbs", bitrate);
        let wanted_size = bitrate as usize / 400;
        let mut frames = 1;
        while frame_sizes.recv_timeout(Duration::from_secs(5))? != wanted_size {
            frames += 1;
        }
        println!(
            "Asked for {bitrate} bit/s, and got frames of {wanted_size} bytes after {} ms.",
            20 * frames
        );
    }
    Ok(())
}
