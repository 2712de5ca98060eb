//! Codes video with FFmpeg, and measures what is left of it on a receiver's screen.

use gst::prelude::*;

use super::{Picture, RTP, parse, picture_time};
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::{Scratch, command, init, made_by, ms, run, stock};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Receiver {
    Stock,
    /// Ours with `conceal=false`.
    Skipping,
    Concealing,
}

impl Receiver {
    pub fn pictures(self, packets: &[Rtp]) -> Vec<gst::Buffer> {
        init();
        let depayloader = match self {
            Self::Stock => stock("GstRtpH261Depay"),
            _ => made_by("rtpformats", "rtph261depay"),
        };
        if self == Self::Skipping {
            depayloader.set_property("conceal", false);
        }
        let rig = Rig::around(depayloader, "ANY").started(&format!("{RTP},payload=31"));
        rig.receive(packets).eos().buffers()
    }
}

/// Video at 29.97 frames a second, before and after coding.
pub struct Clip {
    /// Frames of I420.
    pub source: Vec<u8>,
    pub pictures: Vec<Picture>,
    pub pixels: usize,
}

impl Clip {
    /// `input` and `coding` are FFmpeg's options, and `size` is `cif` or `qcif`.
    pub fn new(input: &str, size: &str, coding: &str) -> Self {
        let (source, _) = run(&mut command(&format!(
            "ffmpeg -v error {input} -s {size} -pix_fmt yuv420p {} -",
            super::each_frame_once()
        )));
        let scratch = Scratch::new();
        let (coded, _) = run(&mut command(&format!(
            "ffmpeg -v error -f rawvideo -s {size} -r 30000/1001 -i {} {coding} -f h261 -",
            scratch.write("source", &source)
        )));
        Self {
            source,
            pictures: parse(&coded),
            pixels: if size == "cif" { 352 * 288 } else { 176 * 144 },
        }
    }

    pub fn frame_size(&self) -> usize {
        self.pixels * 3 / 2
    }

    /// What is on the screen at each picture's time: the last frame decoded, or grey.
    pub fn screen(&self, pictures: &[gst::Buffer]) -> Vec<u8> {
        // Stock's output after a loss is no valid H.261, so the decoder may leave pictures out.
        let frames = decode_timed(pictures);
        let grey = vec![128; self.frame_size()];
        let shown = |index: usize| {
            let due = frames.partition_point(|(time, _)| *time <= picture_time(index) + ms(1));
            due.checked_sub(1).map_or(&grey, |last| &frames[last].1)
        };
        (0..self.pictures.len())
            .flat_map(|index| shown(index).iter().copied())
            .collect()
    }

    /// The luma PSNR of each frame on `screen`.
    pub fn psnr_of_frames(&self, screen: &[u8]) -> Vec<f64> {
        let of_frame = |(source, shown): (&[u8], &[u8])| {
            let errors = source[..self.pixels].iter().zip(shown);
            let squares: u64 = errors.map(|(a, b)| u64::from(a.abs_diff(*b)).pow(2)).sum();
            10.0 * (255.0 * 255.0 * self.pixels as f64 / squares.max(1) as f64).log10()
        };
        let size = self.frame_size();
        self.source
            .chunks(size)
            .zip(screen.chunks(size))
            .map(of_frame)
            .collect()
    }

    /// The mean of the frames' PSNR.
    pub fn psnr(&self, pictures: &[gst::Buffer]) -> f64 {
        let frames = self.psnr_of_frames(&self.screen(pictures));
        frames.iter().sum::<f64>() / frames.len() as f64
    }
}

/// The frames that `avdec_h261` gives, each with its time.
fn decode_timed(pictures: &[gst::Buffer]) -> Vec<(gst::ClockTime, Vec<u8>)> {
    let rig = Rig::new("avdec_h261 max-errors=-1", super::RAW);
    for picture in pictures {
        rig.push(picture.clone());
    }
    let timed = |frame: &gst::Buffer| (frame.pts().unwrap(), crate::support::bytes(frame));
    rig.eos().buffers().iter().map(timed).collect()
}

/// The paths of the clips in the corpus.
pub fn camera_files() -> Option<Vec<String>> {
    let folder = crate::support::corpus("video")?;
    let path = |name| format!("{}/{name}.mp4", folder.display());
    Some(
        ["bunny_cif", "cockatoo_cif", "carphone_qcif"]
            .map(path)
            .into(),
    )
}

/// Those clips, coded at `size` and `kbits` a second with a key frame every 60.
pub fn camera_clips(size: &str, kbits: u32, frames: usize) -> Option<Vec<Clip>> {
    let code = |path: &String| {
        let input = format!("-i {path} -frames:v {frames}");
        Clip::new(&input, size, &format!("-b:v {kbits}k -g 60"))
    };
    Some(camera_files()?.iter().map(code).collect())
}
