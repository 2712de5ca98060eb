//! Picture quality after packet loss, beside stock: `cargo bench --bench loss`.
//!
//! A file name after `--` gets one picture of each, side by side.

#[path = "../tests/support/mod.rs"]
mod support;

use support::h261::{self, picture_time};
use support::rig::Rig;
use support::rtp::Rtp;
use support::*;

const PICTURES: usize = 300;
const LUMA: usize = 352 * 288;
const FRAME: usize = LUMA * 3 / 2;
const SEEDS: u64 = 10;
const SOURCE: &str =
    "ffmpeg -v error -f lavfi -i testsrc2=size=cif:rate=30000/1001 -frames:v 300 -pix_fmt yuv420p";

struct Outcome {
    macroblocks: usize,
    /// What is on the screen at each picture's time: the last frame decoded, or grey.
    screen: Vec<u8>,
}

fn receive(depayloader: gst::Element, packets: &[Rtp]) -> Outcome {
    let rig = Rig::around(depayloader, "ANY").started(&format!("{},payload=31", h261::RTP));
    let pictures = rig.receive(packets).eos().buffers();
    let frames = h261::decode_with_ffmpeg(&joined(&pictures));
    assert_eq!(frames.len(), pictures.len() * FRAME);
    let mut screen = Vec::new();
    for index in 0..PICTURES {
        let shown = pictures
            .partition_point(|picture| picture.pts().unwrap() <= picture_time(index) + ms(1));
        screen.extend(
            shown
                .checked_sub(1)
                .map_or(&[128; FRAME][..], |last| &frames[last * FRAME..][..FRAME]),
        );
    }
    Outcome {
        macroblocks: pictures
            .iter()
            .map(|picture| h261::parse_buffer(picture).macroblocks.len())
            .sum(),
        screen,
    }
}

/// The mean of the frames' luma PSNR.
fn psnr(source: &[u8], screen: &[u8]) -> f64 {
    let of_frame = |(source, shown): (&[u8], &[u8])| {
        let squares: u64 = source[..LUMA]
            .iter()
            .zip(shown)
            .map(|(a, b)| u64::from(a.abs_diff(*b)).pow(2))
            .sum();
        10.0 * (255.0 * 255.0 * LUMA as f64 / squares as f64).log10()
    };
    source
        .chunks(FRAME)
        .zip(screen.chunks(FRAME))
        .map(of_frame)
        .sum::<f64>()
        / (source.len() / FRAME) as f64
}

/// Writes the frame at which our lead is the median one.
fn write_comparison(path: &str, source: &[u8], [ours, theirs]: &[Outcome; 2]) {
    let frame = |video: &[u8], index: usize| video[index * FRAME..][..FRAME].to_vec();
    let quality = |outcome: &Outcome, index: usize| {
        psnr(&frame(source, index), &frame(&outcome.screen, index))
    };
    let mut leads: Vec<(f64, usize)> = (0..PICTURES)
        .map(|index| (quality(ours, index) - quality(theirs, index), index))
        .collect();
    leads.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (_, index) = leads[PICTURES / 2];
    let scratch = Scratch::new();
    let pair = scratch.write(
        "pair",
        [frame(&theirs.screen, index), frame(&ours.screen, index)].concat(),
    );
    run(&mut command(&format!(
        "ffmpeg -v error -y -f rawvideo -s cif -i {pair} -vf tile=2x1:padding=8:color=white -frames:v 1 {path}"
    )));
    eprintln!(
        "{path}: frame {index}, stock {:.1} dB on the left, ours {:.1} dB",
        quality(theirs, index),
        quality(ours, index)
    );
}

fn main() {
    init();
    let comparison = std::env::args()
        .skip(1)
        .find(|word| !word.starts_with("--"));
    let (source, _) = run(&mut command(&format!("{SOURCE} -f rawvideo -")));
    let pictures = h261::parse(&run(&mut command(&format!("{SOURCE} -q:v 5 -g 12 -f h261 -"))).0);
    let packets = h261::payload(&pictures, "");
    let sent: usize = pictures
        .iter()
        .map(|picture| picture.macroblocks.len())
        .sum();

    println!(
        "| Loss | PSNR, ours | PSNR, stock | Macroblocks kept, ours | Macroblocks kept, stock |\n|--:|--:|--:|--:|--:|"
    );
    for percent in [0, 1, 5, 10] {
        let (mut quality, mut kept) = ([0.0; 2], [0.0; 2]);
        for seed in 0..SEEDS {
            let mut rng = Rng(seed);
            let arrived: Vec<Rtp> = packets
                .iter()
                .filter(|_| !rng.percent(percent))
                .cloned()
                .collect();
            let ours = made_by("rtpformats", "rtph261depay");
            let outcomes =
                [ours, stock("GstRtpH261Depay")].map(|depayloader| receive(depayloader, &arrived));
            for (index, outcome) in outcomes.iter().enumerate() {
                quality[index] += psnr(&source, &outcome.screen) / SEEDS as f64;
                kept[index] += 100.0 * outcome.macroblocks as f64 / sent as f64 / SEEDS as f64;
            }
            if let (Some(path), 5, 0) = (&comparison, percent, seed) {
                write_comparison(path, &source, &outcomes);
            }
        }
        println!(
            "| {percent}% | {:.1} dB | {:.1} dB | {:.1}% | {:.1}% |",
            quality[0], quality[1], kept[0], kept[1]
        );
    }
}
