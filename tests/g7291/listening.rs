//! Calls that bcg729 codes and decodes in a process of its own, and measures of how they sound.

use std::f64::consts::TAU;

use crate::support::rig::Rig;
use crate::support::speech::G7291;
use crate::support::*;

/// The samples in 20 ms.
pub const FRAME: usize = 160;
pub const BOTH_OFF: &str = "g7291coredec conceal=false comfort-noise=false";
const BANDS: usize = 8;

/// The octets of 20 ms, or `None` if they were lost.
pub type Sent = Option<Vec<u8>>;

pub fn samples_of(bytes: &[u8]) -> Vec<i16> {
    let pairs = bytes.as_chunks().0.iter();
    pairs.copied().map(i16::from_le_bytes).collect()
}

fn bcg729(job: &str, input: Vec<u8>) -> Vec<u8> {
    let scratch = Scratch::new();
    let file = scratch.write("input", input);
    let line = format!("python3 tests/support/bcg729.py {job} {file}");
    run(&mut command(&line)).0
}

pub fn encoded_with_dtx(samples: &[i16]) -> Vec<Sent> {
    let bytes = samples.iter().flat_map(|sample| sample.to_le_bytes());
    let mut octets = bcg729("encode-dtx", bytes.collect()).into_iter();
    std::iter::from_fn(|| {
        let size = octets.next()?;
        Some(Some(octets.by_ref().take(size.into()).collect()))
    })
    .collect()
}

pub fn decoded_by_bcg729(call: &[Sent]) -> Vec<i16> {
    let record = |frame: &Sent| match frame {
        Some(octets) => [&[octets.len() as u8], &octets[..]].concat(),
        None => vec![255],
    };
    samples_of(&bcg729("decode", call.iter().flat_map(record).collect()))
}

pub fn loss(start: gst::ClockTime, duration: gst::ClockTime) -> gst::Event {
    let gap = gst::event::Gap::builder(start).duration(duration);
    gap.gap_flags(gst::GapFlags::DATA).build()
}

/// Sends `call` from time 0, with a gap event for each frame that is lost or untransmitted.
pub fn send_call(rig: &Rig, call: &[Sent]) {
    for (time, frame) in (0..).step_by(20).map(ms).zip(call) {
        match frame.as_deref() {
            None => rig.event(loss(time, ms(20))),
            Some([]) => rig.gap(time, ms(20)),
            Some(octets) => rig.send(octets, time),
        };
    }
}

pub fn played_by(decoder: &str, call: &[Sent]) -> Vec<i16> {
    let rig = Rig::new(decoder, G7291);
    send_call(&rig, call);
    let samples = samples_of(&rig.eos().bytes());
    assert_eq!(samples.len(), call.len() * FRAME);
    rig.assert_quiet();
    samples
}

pub fn played(call: &[Sent]) -> Vec<i16> {
    played_by("g7291coredec", call)
}

pub fn is_silent(samples: &[i16]) -> bool {
    samples.iter().all(|sample| *sample == 0)
}

/// In dB over a sample of one.
pub fn level(samples: &[i16]) -> f64 {
    let energy: f64 = samples.iter().map(|x| f64::from(*x).powi(2)).sum();
    10.0 * (energy / samples.len() as f64).log10()
}

/// The mean power of whole frames in each band of 400 Hz, from 200 to 3400 Hz.
pub fn spectrum(samples: &[i16]) -> [f64; BANDS] {
    let angle = |step: usize| TAU * step as f64 / FRAME as f64;
    let circle: [(f64, f64); FRAME] = std::array::from_fn(|step| angle(step).sin_cos());
    let mut bands = [0.0; BANDS];
    for frame in samples.chunks_exact(FRAME) {
        for bin in 0..8 * BANDS {
            let (mut real, mut imaginary) = (0.0, 0.0);
            for (time, sample) in frame.iter().enumerate() {
                let windowed = f64::from(*sample) * (1.0 - circle[time].1);
                let (sine, cosine) = circle[(bin + 4) * time % FRAME];
                (real, imaginary) = (real + windowed * cosine, imaginary + windowed * sine);
            }
            bands[bin / 8] += (real * real + imaginary * imaginary) / samples.len() as f64;
        }
    }
    bands
}

/// How far apart two sounds are in loudness, frame by frame and band by band. Like PESQ, it takes
/// loudness for about the fourth root of power.
pub fn distance(one: &[i16], other: &[i16]) -> f64 {
    let loudness = |frame| spectrum(frame).map(|power| power.powf(0.25));
    (one.chunks(FRAME).zip(other.chunks(FRAME)))
        .flat_map(|(one, other)| std::iter::zip(loudness(one), loudness(other)))
        .map(|(one, other)| (one - other).powi(2))
        .sum::<f64>()
        .sqrt()
}
