//! CPU time of a depayloader and a recorder behind it, which runs once for each buffer.

use std::time::Duration;

use gst::prelude::*;

use crate::cases::{Audio, Case, EIGHT};
use crate::driver::{Contender, process_cpu_time};
use crate::support::pipeline::Pipeline;
use crate::support::{bytes, caps};

const RECORDER: &str =
    "queue name=queue ! audioconvert ! volume volume=0.5 ! wavenc ! fakesink name=out";
const ROUNDS: usize = 11;
const AUDIO: Audio = Audio {
    packet_us: 125,
    length_ms: 6000,
    ..EIGHT
};

pub fn report() {
    let plain = AUDIO.depay("");
    let joined = plain.clone().joined();
    let contenders = [
        ("Stock", Contender::Stock, &plain),
        ("Ours", Contender::Ours, &plain),
        ("Ours, joined to 10 ms", Contender::Ours, &joined),
    ];
    let mut times = contenders.map(|_| Vec::new());
    for _ in 0..ROUNDS {
        for ((_, contender, case), times) in contenders.iter().zip(&mut times) {
            times.push(time(case, *contender));
        }
    }
    let medians = times.map(|mut times| {
        times.sort();
        times[ROUNDS / 2].as_secs_f64() * 60_000.0 / AUDIO.length_ms as f64
    });
    println!("\n| Depayloader | CPU time for a minute | Stock ÷ this |\n|---|--:|--:|");
    for ((name, ..), time) in contenders.iter().zip(medians) {
        println!("| {name} | {time:.2} s | {:.1} |", medians[0] / time);
    }
}

fn time(case: &Case, contender: Contender) -> Duration {
    let pipeline = Pipeline::new(RECORDER);
    let depay = case.elements(contender).unwrap().remove(0);
    pipeline.0.add(&depay).unwrap();
    depay.link(&pipeline.get("queue")).unwrap();
    let src = gst::Pad::new(gst::PadDirection::Src);
    src.link(&depay.static_pad("sink").unwrap()).unwrap();
    pipeline.play();
    src.set_active(true).unwrap();
    src.push_event(gst::event::StreamStart::new("bench"));
    src.push_event(gst::event::Caps::new(&caps(&case.input_caps)));
    src.push_event(gst::event::Segment::new(&gst::FormattedSegment::<
        gst::ClockTime,
    >::new()));
    let packets: Vec<gst::Buffer> = (case.input.iter())
        .map(|packet| packet.copy_deep().unwrap())
        .collect();

    let start = process_cpu_time();
    for packet in packets {
        src.push(packet).unwrap();
    }
    src.push_event(gst::event::Eos::new());
    pipeline.run();
    let time = process_cpu_time() - start;

    // The last buffer is the finished header, which ends with the size of the audio.
    let last = pipeline.get("out").property::<gst::Sample>("last-sample");
    let header = bytes(&last.buffer_owned().unwrap());
    let size = u32::from_le_bytes(*header.last_chunk().unwrap()) as usize;
    assert_eq!(size, AUDIO.length_ms * 48 * AUDIO.channels * 3);
    time
}
