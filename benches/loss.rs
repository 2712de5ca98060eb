//! Picture quality after packet loss, beside stock: `cargo bench --bench loss -- [FILE]...`.
//!
//! Each video file is measured. With none it is the clips in `RTP_FORMATS_CORPUS`, or else FFmpeg's
//! test pattern. A name that ends in `.png` gets a frame of the first, as stock and as we show it.

#[path = "../tests/support/mod.rs"]
mod support;

use support::h261::{self, Clip, Receiver, by_picture, with_loss, without};
use support::rtp::Rtp;
use support::*;

const RECEIVERS: [Receiver; 3] = [Receiver::Stock, Receiver::Skipping, Receiver::Concealing];
const COLUMNS: &str = "Stock | `conceal=false` | Default |";
const TEST_PATTERN: &str = "testsrc2";

/// The PSNR behind each of [`RECEIVERS`].
type Figures = [f64; 3];

fn code(file: &str, size: &str, kbits: u32, frames: usize) -> Clip {
    let input = match file {
        TEST_PATTERN => format!("-f lavfi -i testsrc2=size=cif -frames:v {frames}"),
        _ => format!("-i {file} -frames:v {frames}"),
    };
    Clip::new(&input, size, &format!("-b:v {kbits}k -g 60"))
}

fn name_of(file: &str) -> String {
    let stem = std::path::Path::new(file).file_stem().unwrap();
    stem.display().to_string()
}

fn measure(clip: &Clip, arrived: &[Rtp]) -> Figures {
    RECEIVERS.map(|receiver| clip.psnr(&receiver.pictures(arrived)))
}

fn mean(all: impl IntoIterator<Item = Figures>) -> Figures {
    let all: Vec<Figures> = all.into_iter().collect();
    [0, 1, 2].map(|column| all.iter().map(|row| row[column]).sum::<f64>() / all.len() as f64)
}

fn with_random_loss(clip: &Clip, packets: &[Rtp], percent: usize, seeds: u64) -> Figures {
    let seeds = if percent == 0 { 1 } else { seeds };
    mean((0..seeds).map(|seed| measure(clip, &with_loss(packets, percent, seed))))
}

fn print_row(title: &str, [stock, skipping, concealing]: Figures) {
    println!("| {title} | {stock:.1} | {skipping:.1} | {concealing:.1} |");
}

/// A call with default settings: each clip at 4% loss, and their mean at several rates of loss.
fn report_default_mtu(files: &[String]) {
    const PERCENTS: [usize; 4] = [0, 1, 4, 10];
    const USUAL: usize = 2;
    println!("| Default MTU | Clip | Loss | {COLUMNS}\n|---|---|--:|--:|--:|--:|");
    for (size, kbits) in [("qcif", 128), ("cif", 384), ("cif", 768)] {
        let coding = format!("{}, {kbits} kbit/s", size.to_uppercase());
        let mut rows = Vec::new();
        for file in files {
            let clip = code(file, size, kbits, 120);
            let packets = h261::payload(&clip.pictures, "");
            let figures = PERCENTS.map(|percent| with_random_loss(&clip, &packets, percent, 20));
            print_row(
                &format!("{coding} | {} | {}%", name_of(file), PERCENTS[USUAL]),
                figures[USUAL],
            );
            rows.push(figures);
        }
        for (index, percent) in PERCENTS.iter().enumerate() {
            print_row(
                &format!("{coding} | mean | {percent}%"),
                mean(rows.iter().map(|row| row[index])),
            );
        }
    }
}

/// The first second, when the first picture loses one packet: each in turn.
fn report_first_picture(files: &[String]) {
    println!("\n| First picture, CIF, 384 kbit/s | {COLUMNS}\n|---|--:|--:|--:|");
    for file in files {
        let clip = code(file, "cif", 384, 30);
        let packets = h261::payload(&clip.pictures, "");
        let each = 0..by_picture(&packets)[0].len();
        print_row(
            &name_of(file),
            mean(each.map(|lost| measure(&clip, &without(&packets, &[lost])))),
        );
    }
}

/// Packets of 576 bytes, of which a picture has several. A file with `qcif` in its name is coded at
/// that size.
fn report_small_packets(files: &[String], mut comparison: Option<String>) {
    println!("\n| MTU 576 | Loss | {COLUMNS}\n|---|--:|--:|--:|--:|");
    for file in files {
        let (size, kbits) = if file.contains("qcif") {
            ("qcif", 256)
        } else {
            ("cif", 768)
        };
        let clip = code(file, size, kbits, 120);
        let packets = h261::payload(&clip.pictures, "mtu=576");
        if let Some(path) = comparison.take() {
            write_comparison(&path, size, &clip, &packets);
        }
        for percent in [0, 1, 5, 10] {
            let figures = with_random_loss(&clip, &packets, percent, 10);
            print_row(&format!("{} | {percent}%", name_of(file)), figures);
        }
    }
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
        let paths = h261::camera_files().unwrap_or_else(|| vec![TEST_PATTERN.into()]);
        files.extend(paths);
    }
    report_default_mtu(&files);
    report_first_picture(&files);
    report_small_packets(&files, comparisons.pop());
}
