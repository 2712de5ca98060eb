//! H.261 for tests: bitstreams, packets, and FFmpeg as the decoder.

mod bitstream;
mod packets;
mod playing;
mod quality;

use std::sync::LazyLock;

pub use bitstream::*;
pub use packets::*;
pub use playing::*;
pub use quality::*;

use super::{Scratch, command, printed, run};

pub const RAW: &str = "video/x-h261";
pub const RTP: &str = "application/x-rtp,media=video,clock-rate=90000,encoding-name=H261";

/// The frames that FFmpeg decodes from a stream in which it finds no fault.
pub fn decode_with_ffmpeg(stream: &[u8]) -> Vec<u8> {
    let scratch = Scratch::new();
    let file = scratch.write("stream.h261", stream);
    let (frames, log) = run(&mut command(&format!(
        "ffmpeg -v error -f h261 -i {file} {} -",
        each_frame_once()
    )));
    // FFmpeg says this of every H.261 stream, since it takes no picture for a key frame.
    let faults: Vec<&str> = log
        .lines()
        .filter(|line| {
            !line.contains("first frame is no keyframe") && !line.contains("Last message repeated")
        })
        .collect();
    assert_eq!(faults, [""; 0]);
    frames
}

/// FFmpeg's options for raw frames, none repeated or dropped. Their name depends on its version.
pub fn each_frame_once() -> &'static str {
    static HAS_FPS_MODE: LazyLock<bool> =
        LazyLock::new(|| printed(&mut command("ffmpeg -h long")).contains("-fps_mode"));
    if *HAS_FPS_MODE {
        "-fps_mode passthrough -f rawvideo"
    } else {
        "-vsync passthrough -f rawvideo"
    }
}
