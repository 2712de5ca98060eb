//! Plays and seeks in files.

use gst::prelude::*;

use crate::support::pipeline::{Pipeline, Tap};

/// The frames that `playbin` or `playbin3` shows of a file.
pub fn played(player: &str, path: &str) -> Vec<gst::Buffer> {
    let pipeline = Pipeline::new(&format!("{player} uri=file://{path}"));
    let sink = gst::ElementFactory::make("fakesink").build().unwrap();
    let frames = Tap::on(&sink.static_pad("sink").unwrap());
    pipeline.0.set_property("video-sink", &sink);
    pipeline.run();
    assert!(pipeline.has_factory("h261parse"));
    frames.buffers()
}

pub fn preroll(pipeline: &Pipeline) {
    pipeline.0.set_state(gst::State::Paused).unwrap();
    let (result, ..) = pipeline.0.state(gst::ClockTime::from_seconds(60));
    assert_eq!(result, Ok(gst::StateChangeSuccess::Success));
}

pub fn seek_backwards(
    pipeline: &Pipeline,
    from: gst::ClockTime,
) -> Result<(), gst::glib::BoolError> {
    let (flags, set) = (gst::SeekFlags::FLUSH, gst::SeekType::Set);
    pipeline
        .0
        .seek(-1.0, flags, set, gst::ClockTime::ZERO, set, from)
}
