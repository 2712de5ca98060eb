//! The quality and the cost of `conceal=true` in the PCM depayloaders:
//! `cargo bench --bench concealment -- [AUDIO-FILE...]`.

#[path = "../tests/support/mod.rs"]
mod support;

use std::f64::consts::TAU;
use std::time::Duration;

use gst::prelude::*;

use support::rig::Rig;
use support::rtp::Rtp;
use support::{Rng, caps, command, made_by, pcm, run};

const RATE: u32 = 48000;
const SECONDS: usize = 10;
/// The frames in packets of 125 µs, 1 ms and 4 ms.
const PACKETS: [usize; 3] = [6, 48, 192];
const LOSS_PATTERNS: u64 = 10;
const ROUNDS: usize = 7;

/// Samples of 24 bits, from a function of the time in seconds whose full scale is 1.
fn synthetic(mut at: impl FnMut(f64) -> f64) -> Vec<i32> {
    let times = (0..SECONDS as u32 * RATE).map(|index| f64::from(index) / f64::from(RATE));
    times
        .map(|time| (at(time) * f64::from(1 << 23)) as i32)
        .collect()
}

/// C major, with six harmonics in each note.
fn chord(time: f64) -> f64 {
    let partials = [261.63, 329.63, 392.0].into_iter().flat_map(|hertz| {
        (1..=6)
            .map(f64::from)
            .map(move |harmonic| (TAU * hertz * harmonic * time).sin() / harmonic)
    });
    0.12 * partials.sum::<f64>()
}

/// The start of a file's first channel.
fn recording(path: &str) -> Vec<i32> {
    let options = format!("-t {SECONDS} -af pan=mono|c0=c0 -ar {RATE} -f s24be -");
    samples(
        &run(command("ffmpeg -v error -i")
            .arg(path)
            .args(options.split(' ')))
        .0,
    )
}

fn samples(audio: &[u8]) -> Vec<i32> {
    let sample = |&[high, middle, low]: &[u8; 3]| i32::from_be_bytes([high, middle, low, 0]) >> 8;
    audio.as_chunks().0.iter().map(sample).collect()
}

/// The packets that arrive if each is lost by chance. The first and the last always do.
fn packets(
    sent: &[i32],
    channels: usize,
    frames: usize,
    percent: usize,
    seed: u64,
) -> Vec<gst::Buffer> {
    let (mut rng, last) = (Rng(seed), sent.len() / (channels * frames) - 1);
    let packet = |(index, samples): (usize, &[i32])| {
        let payload = Vec::from_iter(
            samples
                .iter()
                .flat_map(|sample| sample.to_be_bytes().into_iter().skip(1)),
        );
        Rtp::new(index as u16, (index * frames) as u32, RATE.into(), &payload).buffer()
    };
    (sent.chunks_exact(channels * frames).enumerate())
        .filter(|(index, _)| [0, last].contains(index) || !rng.percent(percent))
        .map(packet)
        .collect()
}

/// The energy of `signal` above 4 kHz, through a Butterworth filter of order 8.
fn energy_above_4_khz(mut signal: Vec<f64>) -> f64 {
    let (sine, cosine) = (TAU * 4000.0 / f64::from(RATE)).sin_cos();
    for section in 0..4 {
        let damping = sine * (TAU * f64::from(2 * section + 1) / 32.0).cos();
        let ([mut x1, mut x2], [mut y1, mut y2]) = ([0.0; 2], [0.0; 2]);
        for value in &mut signal {
            // The small constant keeps the filter from decaying into slow denormal numbers.
            let fed = (1.0 + cosine) / 2.0 * (*value - 2.0 * x1 + x2) + 1e-12;
            let output = (fed + 2.0 * cosine * y1 - (1.0 - damping) * y2) / (1.0 + damping);
            (x2, x1, y2, y1, *value) = (x1, *value, y1, output, output);
        }
    }
    signal.iter().map(|value| value * value).sum()
}

/// By how many decibels concealment lowers the whole error, and the error above 4 kHz.
fn gains(sent: &[i32], frames: usize) -> [f64; 2] {
    let mut energies = [[0.0; 2]; 2];
    for seed in 0..LOSS_PATTERNS {
        let packets = packets(sent, 1, frames, 1, seed);
        for (conceal, energy) in [false, true].into_iter().zip(&mut energies) {
            let chain = format!(
                "rsrtpL24depay fill-gaps=true conceal={conceal} output-buffer-duration=1000000000"
            );
            let rig = Rig::new(&chain, &pcm::rtp_caps("L24", RATE, 1));
            packets
                .iter()
                .for_each(|packet| _ = rig.push(packet.clone()));
            let output = samples(&rig.eos().bytes());
            assert_eq!(output.len(), sent.len() / frames * frames);
            let error = Vec::from_iter(
                output
                    .iter()
                    .zip(sent)
                    .map(|(one, other)| f64::from(one - other)),
            );
            energy[0] += error.iter().map(|value| value * value).sum::<f64>();
            energy[1] += energy_above_4_khz(error);
        }
    }
    [0, 1].map(|band| 10.0 * (energies[0][band] / energies[1][band]).log10())
}

fn thread_time() -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the standard library has no CPU clock. The call only writes `time`.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// The CPU time to depayload `packets` into S24LE, as a recorder does.
fn cost(packets: &[gst::Buffer], channels: usize, conceal: bool) -> f64 {
    let depay = made_by("rtpformats", "rsrtpL24depay");
    depay.set_properties(&[("fill-gaps", &true), ("conceal", &conceal)]);
    let source = gst::Pad::new(gst::PadDirection::Src);
    let sink = gst::Pad::builder(gst::PadDirection::Sink)
        .chain_function(|_, _, _| Ok(gst::FlowSuccess::Ok))
        .query_function(|_, _, query| match query.view_mut() {
            gst::QueryViewMut::Caps(query) => {
                query.set_result(&caps("audio/x-raw,format=S24LE"));
                true
            }
            gst::QueryViewMut::AcceptCaps(query) => {
                query.set_result(true);
                true
            }
            _ => false,
        })
        .build();
    source.link(&depay.static_pad("sink").unwrap()).unwrap();
    depay.static_pad("src").unwrap().link(&sink).unwrap();
    depay.set_state(gst::State::Playing).unwrap();
    [&source, &sink]
        .iter()
        .for_each(|pad| pad.set_active(true).unwrap());
    source.push_event(gst::event::StreamStart::new("bench"));
    source.push_event(gst::event::Caps::new(&caps(&pcm::rtp_caps(
        "L24", RATE, channels,
    ))));
    source.push_event(gst::event::Segment::new(&gst::FormattedSegment::<
        gst::ClockTime,
    >::new()));
    let start = thread_time();
    for packet in packets {
        source.push(packet.clone()).unwrap();
    }
    let time = thread_time() - start;
    depay.set_state(gst::State::Null).unwrap();
    time.as_secs_f64()
}

fn print_costs(music: &[i32]) {
    const LENGTH: usize = 2;
    println!(
        "\n| Stream | No loss, against `conceal=false` | 1% lost | 10% | 50% | 70% | 90% |\n|---|--:|--:|--:|--:|--:|--:|"
    );
    for (channels, frames) in [(2, 48), (64, 6), (64, 48)] {
        // Each channel plays another part of the music.
        let sample =
            |index: usize| music[(index / channels + index % channels * 5003) % music.len()];
        let sent = Vec::from_iter((0..LENGTH * RATE as usize * channels).map(sample));
        print!(
            "| {channels} channels, {} µs |",
            frames * 1_000_000 / RATE as usize
        );
        for percent in [0, 1, 10, 50, 70, 90] {
            let packets = packets(&sent, channels, frames, percent, 1);
            let mut best = [f64::MAX; 2];
            for _ in 0..if percent == 0 { 10 * ROUNDS } else { ROUNDS } {
                best = [false, true].map(|conceal| {
                    cost(&packets, channels, conceal).min(best[usize::from(conceal)])
                });
            }
            match percent {
                0 => print!(" {:+.0}% |", 100.0 * (best[1] / best[0] - 1.0)),
                _ => print!(" {:.1}% |", 100.0 * best[1] / LENGTH as f64),
            }
        }
        println!();
    }
}

fn main() {
    support::init();
    let mut rng = Rng(1);
    let mut signals = vec![
        (
            "Tone".to_owned(),
            synthetic(|time| 0.5 * (TAU * 997.0 * time).sin()),
        ),
        ("Chord".to_owned(), synthetic(chord)),
        (
            "White noise".to_owned(),
            synthetic(|_| rng.word() as f64 / u64::MAX as f64 - 0.5),
        ),
    ];
    let paths = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with("--"));
    signals.extend(paths.map(|path| {
        (
            path.rsplit('/').next().unwrap().to_owned(),
            recording(&path),
        )
    }));
    println!("| Signal | 125 µs | 1 ms | 4 ms |\n|---|--:|--:|--:|");
    for (name, sent) in &signals {
        let cells = PACKETS
            .map(|frames| gains(sent, frames))
            .map(|[whole, high]| format!("{whole:.1} / {high:.1}"));
        println!("| {name} | {} |", cells.join(" | "));
    }
    print_costs(&signals[1].1);
}
