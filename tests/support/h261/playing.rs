//! Plays and seeks in files.

use gst::prelude::*;

use crate::support::pipeline::{Pipeline, Tap};

/// The frames that `playbin` or `playbin3` shows of a file.
pub fn played(player: &str, path: &str) -> Vec<gst::Buffer> {
    let (pipeline, frames) = prerolled(|| new_player(&format!("{player} uri=file://{path}")));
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

/// On a busy machine `playbin3` of GStreamer 1.22 fails to preroll about once in a hundred times,
/// with any format and without this plugin. So the pipeline gets a few tries.
pub fn prerolled(make: impl Fn() -> (Pipeline, Tap)) -> (Pipeline, Tap) {
    let tries = [2, 4, 8, 30].into_iter().map(|seconds| (make(), seconds));
    let mut ready = tries.filter(|((pipeline, _), seconds)| prerolls(pipeline, *seconds));
    ready.next().expect("no preroll").0
}

pub fn preroll(pipeline: &Pipeline) {
    assert!(prerolls(pipeline, 60));
}

fn prerolls(pipeline: &Pipeline, seconds: u64) -> bool {
    pipeline.0.set_state(gst::State::Paused).unwrap();
    let (result, ..) = pipeline.0.state(gst::ClockTime::from_seconds(seconds));
    result == Ok(gst::StateChangeSuccess::Success)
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
