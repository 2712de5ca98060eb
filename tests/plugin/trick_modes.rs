//! RTP time of every payloader in reverse playback and at other rates.

use gst::prelude::*;

use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, ticks};
use crate::support::*;

/// Plays the first 480 ms at `rate`.
fn play_at(rig: &Rig, rate: f64) -> &Rig {
    let mut segment = gst::FormattedSegment::<gst::ClockTime>::new();
    segment.set_rate(rate);
    segment.set_stop(ms(480));
    rig.event(gst::event::Segment::new(&segment))
}

/// The input from its last buffer to its first, as a parser plays it in reverse.
fn reversed(format: &formats::Format) -> impl Iterator<Item = gst::Buffer> {
    format.input.iter().rev().map(|buffer| {
        let mut buffer = flagged(buffer.clone(), gst::BufferFlags::DISCONT);
        buffer.make_mut().set_duration(ms(40));
        buffer
    })
}

/// The milliseconds of RTP time at which packets start, once each.
fn distinct_times(rig: &Rig, packets: &[Rtp]) -> Vec<u32> {
    let rate = rig.caps().get::<i32>("clock-rate").unwrap() as u32;
    let mut times: Vec<u32> = ticks(packets)
        .iter()
        .map(|ticks| ticks / (rate / 1000))
        .collect();
    times.dedup();
    times
}

/// Audio goes in packets of 20 ms, and a picture lasts 40.
fn packet_starts(format: &formats::Format) -> impl Iterator<Item = u32> {
    (0..480).step_by(if format.stem == "rtph261" { 40 } else { 20 })
}

const TIMINGS: [&str; 4] = [
    "",
    "perfect-rtptime=false",
    "buffer-list=true",
    "buffer-list=true perfect-rtptime=false",
];

fn timed_payloaders() -> impl Iterator<Item = (formats::Format, &'static str, Rig)> {
    formats::all().into_iter().flat_map(|format| {
        let has_lists = format.payloader("").element.has_property("buffer-list");
        TIMINGS[..if has_lists { 4 } else { 2 }]
            .iter()
            .map(move |timing| {
                let rig = format.payloader(&format!("mtu=2000 max-ptime=20000000 {timing}"));
                (format.clone(), *timing, rig)
            })
    })
}

#[test]
fn in_reverse_rtp_time_follows_running_time() {
    for (format, timing, rig) in timed_payloaders() {
        play_at(&rig, -1.0);
        reversed(&format).for_each(|buffer| _ = rig.push(buffer));
        let packets = rig.eos().packets();
        let expected: Vec<u32> = packet_starts(&format).collect();
        assert_eq!(
            distinct_times(&rig, &packets),
            expected,
            "{} {timing}",
            format.stem
        );

        // A sink sends them at the same pace, and finds them all within the segment.
        let mut times: Vec<u32> = packets
            .iter()
            .map(|packet| packet.pts.unwrap().mseconds() as u32)
            .collect();
        times.dedup();
        times.reverse();
        assert_eq!(times, expected, "{} {timing}", format.stem);
    }
}

#[test]
fn at_double_speed_rtp_time_follows_running_time_unless_it_counts_samples() {
    for (format, timing, rig) in timed_payloaders() {
        let packets = format.feed(play_at(&rig, 2.0)).eos().packets();
        let counts_samples = format.stem != "rtph261" && !timing.contains("perfect-rtptime=false");
        let expected: Vec<u32> = packet_starts(&format)
            .map(|time| if counts_samples { time } else { time / 2 })
            .collect();
        assert_eq!(
            distinct_times(&rig, &packets),
            expected,
            "{} {timing}",
            format.stem
        );
    }
}

#[test]
fn a_real_source_in_reverse_or_at_double_speed_gets_the_rtp_time_that_stock_gives() {
    let run = |payloader: gst::Element, rate: f64, is_perfect: bool| {
        let pipeline = pipeline::Pipeline::new(
            "audiotestsrc samplesperbuffer=48 ! capsfilter name=in caps=audio/x-raw,rate=48000,channels=2 fakesink name=out",
        );
        payloader.set_property("perfect-rtptime", is_perfect);
        payloader.set_property("buffer-list", true);
        pipeline.0.add(&payloader).unwrap();
        gst::Element::link_many([&pipeline.get("in"), &payloader, &pipeline.get("out")]).unwrap();
        pipeline.preroll();
        let tap = pipeline.tap("out");
        let set = gst::SeekType::Set;
        pipeline
            .0
            .seek(rate, gst::SeekFlags::FLUSH, set, ms(0), set, ms(50))
            .unwrap();
        pipeline.run();
        ticks(&tap.buffers().iter().map(Rtp::of).collect::<Vec<_>>())
    };
    init();
    for (rate, is_perfect) in [(-1.0, true), (-1.0, false), (2.0, true), (2.0, false)] {
        let ours = run(made_by("rtpformats", "rsrtpL24pay"), rate, is_perfect);
        assert!(ours.len() >= 49 && ours.is_sorted(), "{ours:?}");
        assert_eq!(
            ours,
            run(stock("GstRtpL24Pay"), rate, is_perfect),
            "{rate} {is_perfect}"
        );
    }
}

#[test]
fn without_scale_rtptime_audio_in_reverse_keeps_its_own_time() {
    for format in formats::all()
        .iter()
        .filter(|format| format.stem != "rtph261")
    {
        let rig = format.payloader("mtu=4000 max-ptime=40000000 scale-rtptime=false");
        play_at(&rig, -1.0);
        reversed(format).for_each(|buffer| _ = rig.push(buffer));
        let mut packets = rig.eos().packets();
        packets.reverse();
        assert_eq!(
            distinct_times(&rig, &packets),
            Vec::from_iter((0..480).step_by(40))
        );
    }
}
