//! Picture quality after packet loss, beside stock: `cargo bench --bench loss -- [FILE]...`.
//!
//! Each video file is measured, or with none FFmpeg's test pattern. A file with `qcif` in its name
//! is coded at that size. A name that ends in `.png` gets a frame of the first, as stock and as we
//! show it.

#[path = "../tests/support/mod.rs"]
mod support;

use support::h261::{self, Clip, Receiver, with_loss};
use support::rtp::Rtp;
use support::*;

const SEEDS: u64 = 10;
const RECEIVERS: [Receiver; 3] = [Receiver::Stock, Receiver::Skipping, Receiver::Concealing];
const TEST_PATTERN: &str = "testsrc2";

/// The size, and a bit rate that suits it.
fn format_of(file: &str) -> (&'static str, &'static str) {
    if file.contains("qcif") {
        ("qcif", "256k")
    } else {
        ("cif", "768k")
    }
}

fn code(file: &str) -> Clip {
    let (size, rate) = format_of(file);
    let input = match file {
        TEST_PATTERN => "-f lavfi -i testsrc2=size=cif -frames:v 120".into(),
        _ => format!("-i {file} -frames:v 300"),
    };
    Clip::new(&input, size, &format!("-b:v {rate} -g 60"))
}

/// Writes the frame at which our lead is the median one.
fn write_comparison(path: &str, size: &str, clip: &Clip, packets: &[Rtp]) {
    let arrived = with_loss(packets, 5, 0);
    let screens = [Receiver::Stock, Receiver::Concealing]
        .map(|receiver| clip.screen(&receiver.pictures(&arrived)));
    let [theirs, ours] = screens.each_ref().map(|screen| clip.psnr_of_frames(screen));
    let mut frames: Vec<usize> = (0..ours.len()).collect();
    frames.sort_by(|a, b| (ours[*a] - theirs[*a]).total_cmp(&(ours[*b] - theirs[*b])));
    let index = frames[frames.len() / 2];
    let pair = screens
        .each_ref()
        .map(|screen| screen.chunks(clip.frame_size()).nth(index).unwrap());
    let scratch = Scratch::new();
    run(&mut command(&format!(
        "ffmpeg -v error -y -f rawvideo -s {size} -i {} -vf tile=2x1:padding=8:color=white -frames:v 1 {path}",
        scratch.write("pair", pair.concat())
    )));
    eprintln!(
        "{path}: frame {index}, stock {:.1} dB on the left, ours {:.1} dB",
        theirs[index], ours[index]
    );
}

fn main() {
    init();
    let words = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with("--"));
    let (mut comparisons, mut files): (Vec<_>, Vec<_>) =
        words.partition(|word| word.ends_with(".png"));
    if files.is_empty() {
        files.push(TEST_PATTERN.into());
    }

    println!("| Clip | Loss | Stock | `conceal=false` | Default |\n|---|--:|--:|--:|--:|");
    for file in &files {
        let clip = code(file);
        let packets = h261::payload(&clip.pictures, "mtu=576");
        if let Some(path) = comparisons.pop() {
            write_comparison(&path, format_of(file).0, &clip, &packets);
        }
        let name = std::path::Path::new(file).file_stem().unwrap().display();
        for (percent, seeds) in [(0, 1), (1, SEEDS), (5, SEEDS), (10, SEEDS)] {
            let [stock, skipping, concealing] = RECEIVERS.map(|receiver| {
                let psnr =
                    |seed| clip.psnr(&receiver.pictures(&with_loss(&packets, percent, seed)));
                (0..seeds).map(psnr).sum::<f64>() / seeds as f64
            });
            println!("| {name} | {percent}% | {stock:.1} | {skipping:.1} | {concealing:.1} |");
        }
    }
}
