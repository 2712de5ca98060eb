//! Plays and seeks in files.

use gst::prelude::*;

use crate::support::pipeline::{Pipeline, Tap};

/// The frames that `playbin` or `playbin3` shows of a file.
pub fn played(player: &str, path: &str) -> Vec<gst::Buffer> {
    let (pipeline, frames) = new_player(&format!("{player} uri=file://{path}"));
    pipeline.run();
    assert!(pipeline.has_factory("h261parse"));
    frames.buffers()
}

/// A player, and what reaches its video sink.
pub fn new_player(description: &str) -> (Pipeline, Tap) {
    let pipeline = Pipeline::new(description);
    let sink = gst::ElementFactory::make("fakesink").build().unwrap();
    let frames = Tap::on(&sink.static_pad("sink").unwrap());
    pipeline.0.set_property("video-sink", &sink);
    (pipeline, frames)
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
