//! Many streams in one process: memory for each, and how many one core carries.

use std::process::Command;

use crate::cases::{self, Audio, Case};
use crate::driver::{Contender, Driver, cpu_time};
use crate::floor;
use crate::support::made_by;

const PAIRS: usize = 500;
const ARGUMENT: &str = "scale";

fn heap_size() -> usize {
    // SAFETY: this only reads the allocator's statistics, which cover GLib's memory too.
    let heap = unsafe { libc::mallinfo2() };
    heap.uordblks + heap.hblkhd
}

/// Bytes for each pair, and the streams that one core could carry in real time.
fn run(case: &Case, contender: Contender, depayloader: impl Fn() -> gst::Element) -> (f64, f64) {
    let mut both_ways = case.clone();
    both_ways.output_caps = "ANY".into();
    let before = heap_size();
    let pair = |_| {
        Driver::new(
            [case.elements(contender).unwrap(), vec![depayloader()]].concat(),
            &both_ways,
        )
    };
    let pairs: Vec<Driver> = (0..PAIRS).map(pair).collect();
    let start = cpu_time();
    for buffer in &case.input[..100] {
        pairs.iter().for_each(|pair| pair.push(buffer.clone()));
    }
    let busy = (cpu_time() - start).as_secs_f64() / PAIRS as f64;
    (
        (heap_size() - before) as f64 / PAIRS as f64,
        case.input[100].pts().unwrap().seconds_f64() / busy,
    )
}

/// Before 2.76, GLib keeps freed memory in a cache that hides growth, unless it is told otherwise
/// as the process starts.
pub fn report_in_own_process() {
    let status = Command::new(std::env::current_exe().unwrap())
        .arg(ARGUMENT)
        .env("G_SLICE", "always-malloc")
        .status();
    assert!(status.unwrap().success());
}

pub fn is_own_process() -> bool {
    std::env::args().any(|word| word == ARGUMENT)
}

pub fn report() {
    println!(
        "\n| {PAIRS} pairs of | Memory a pair | Of that, beyond the floor's | Streams a core |\n|---|--:|--:|--:|"
    );
    let cases = [
        (cases::video(cases::SMALL_PICTURES, 12), "rsrtph261depay"),
        (cases::speech(), "rtpg7291depay"),
        (Audio::new("L24", "S24BE", 8).pay(""), "rsrtpL24depay"),
    ];
    // The first run also pays for what GLib allocates once.
    run(&cases[0].0, Contender::Floor, floor::depayloader);
    for (case, depayloader) in cases {
        let (floor_size, _) = run(&case, Contender::Floor, floor::depayloader);
        let (size, streams) = run(&case, Contender::Ours, || {
            made_by("rtpformats", depayloader)
        });
        let title = case.title.replace(" pay", "");
        println!(
            "| {title} | {:.1} kB | {:.1} kB | {streams:.0} |",
            size / 1e3,
            (size - floor_size) / 1e3
        );
    }
}
