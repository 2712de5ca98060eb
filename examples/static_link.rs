//! An application that links the plugin in, so that nothing has to be installed.
//!
//! `cargo run --example static_link` sends a second of 5.1 audio through L24 packets of 1 ms.

use std::error::Error;

use gst::prelude::*;

fn main() -> Result<(), Box<dyn Error>> {
    gst::init()?;
    gstrtpformats::plugin_register_static()?;

    let pipeline = gst::parse::launch(
        "audiotestsrc num-buffers=100 samplesperbuffer=480 \
         ! audio/x-raw,rate=48000,channels=6,channel-mask=(bitmask)0x3f \
         ! rtpL24pay name=pay max-ptime=1000000 ! rtpL24depay name=depay ! fakesink",
    )?;
    let pipeline = pipeline
        .downcast::<gst::Pipeline>()
        .map_err(|_| "not a pipeline")?;
    pipeline.set_state(gst::State::Playing)?;
    let ends = [gst::MessageType::Eos, gst::MessageType::Error];
    let end = pipeline
        .bus()
        .and_then(|bus| bus.timed_pop_filtered(None, &ends));

    for element in ["pay", "depay"]
        .into_iter()
        .filter_map(|name| pipeline.by_name(name))
    {
        let factory = element.factory().ok_or("no factory")?;
        let counters: gst::Structure = element.property("counters");
        println!(
            "{} from {}: {counters}",
            factory.name(),
            factory.plugin_name().unwrap_or_default()
        );
    }
    pipeline.set_state(gst::State::Null)?;
    match end.as_ref().map(|message| message.view()) {
        Some(gst::MessageView::Error(error)) => Err(error.error().into()),
        _ => Ok(()),
    }
}
