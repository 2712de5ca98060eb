//! With `media-clock=direct`, received streams of one clock line up to the sample.

use gst::ClockTime;
use gst::prelude::*;

use crate::support::aes67::{BASE_TIME, samples_at};
use crate::support::pcm::*;
use crate::support::pipeline::{Pipeline, Tap, wait_until};
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::*;

/// A stream whose every sample holds its own time on the clock.
struct Stream {
    frames: u32,
    offset: u32,
    /// In milliseconds.
    start: u64,
    delay: u64,
    lost: Option<u16>,
}

const STREAMS: [Stream; 2] = [
    Stream {
        frames: 192,
        offset: 0,
        start: 50,
        delay: 1,
        lost: None,
    },
    Stream {
        frames: 240,
        offset: 3_000_000_000,
        start: 137,
        delay: 7,
        lost: Some(60),
    },
];

fn value(tick: u32) -> i32 {
    (tick % 0x7f_0000 + 1) as i32
}

impl Stream {
    /// A second of packets, each with the clock's time at which it arrives.
    fn packets(&self, now: ClockTime) -> Vec<(ClockTime, Vec<u8>)> {
        let start = now + ms(self.start);
        let packet = |seq: u16| {
            let ticks = u32::from(seq) * self.frames;
            let first = samples_at(start, 48000).wrapping_add(ticks);
            let samples =
                Vec::from_iter((0..self.frames).map(|index| value(first.wrapping_add(index)) << 8));
            let packet = Rtp::new(
                seq,
                first.wrapping_add(self.offset),
                48000,
                &payload("L24", &samples),
            );
            (
                start + ms(u64::from(ticks + self.frames) / 48 + self.delay),
                packet.bytes(),
            )
        };
        (0..(48000 / self.frames) as u16)
            .filter(|seq| Some(*seq) != self.lost)
            .map(packet)
            .collect()
    }
}

#[test]
fn two_streams_are_no_frame_apart_in_the_interleaved_file() {
    for (front, properties) in [
        ("rtpjitterbuffer latency=20 !", "fill-gaps=true"),
        ("rtpjitterbuffer latency=20 do-lost=true !", ""),
        (
            "",
            "reorder-time=20000000 fill-gaps=true output-buffer-duration=10000000",
        ),
        ("", "reorder-time=20000000"),
    ] {
        let branch = |(index, stream): (usize, &Stream)| {
            format!(
                "udpsrc name=in{index} address=127.0.0.1 port=0 buffer-size=1000000 ! {},a-mediaclk=\"direct={}\" ! {front} \
                 rsrtpL24depay media-clock=direct {properties} ! audio/x-raw,format=S32LE ! all.sink_{index} ",
                rtp_caps("L24", 48000, 1),
                stream.offset
            )
        };
        let pipeline = Pipeline::new(&format!(
            "audiointerleave name=all start-time-selection=first latency=1000000000 ! fakesink name=out async=false {}",
            String::from_iter(STREAMS.iter().enumerate().map(branch))
        ));
        let ports = ["in0", "in1"].map(|name| pipeline.port(name) as u16);
        let taps =
            ["in0", "in1"].map(|name| Tap::on(&pipeline.get(name).static_pad("src").unwrap()));
        let (file, warnings) = (pipeline.tap("out"), pipeline.watch_warnings());
        let clock = pipeline.play().0.clock().unwrap();

        let now = clock.time();
        let packets = STREAMS.each_ref().map(|stream| stream.packets(now));
        let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        let send = |index: usize| {
            for (time, bytes) in &packets[index] {
                let _ = clock.new_single_shot_id(*time).wait();
                socket.send_to(bytes, ("127.0.0.1", ports[index])).unwrap();
            }
        };
        let first = Tap::on(&pipeline.get("all").static_pad("sink_0").unwrap());
        std::thread::scope(|scope| {
            scope.spawn(|| send(0));
            // The file starts with the first audio that comes, which a busy machine must not change.
            wait_until(|| first.count() > 0);
            send(1);
        });
        pipeline.run_until(|| (0..2).all(|index| taps[index].count() == packets[index].len()));
        pipeline.0.send_event(gst::event::Eos::new());
        pipeline.run();

        let samples = Vec::from_iter(
            file.bytes()
                .as_chunks()
                .0
                .iter()
                .map(|bytes| i32::from_le_bytes(*bytes) >> 8),
        );
        let frames: &[[i32; 2]] = samples.as_chunks().0;
        let heard = [0, 1].map(|channel| frames.iter().filter(|frame| frame[channel] != 0).count());
        assert_eq!(heard, [48000, 48000 - 240], "{front} {properties}");
        let apart = frames
            .iter()
            .find(|[one, other]| *one != 0 && *other != 0 && one != other);
        assert_eq!(apart, None, "{front} {properties}");
        assert_eq!(warnings.try_iter().next(), None);
    }
}

/// Packets of 1 ms that name the running time from 100 ms, plus `lead`, and arrive 3 ms after that.
fn received(
    encoding: &str,
    fields: &str,
    offset: u32,
    lead: i32,
    (stall, damage): (u64, i32),
) -> Rig {
    let chain = format!("{}depay media-clock=direct fill-gaps=true", stem(encoding));
    let rig = Rig::new(&chain, &(rtp_caps(encoding, 48000, 1) + fields));
    rig.element.set_base_time(BASE_TIME);
    let first = samples_at(BASE_TIME + ms(100), 48000)
        .wrapping_add(offset)
        .wrapping_add_signed(48000 * lead);
    for seq in 0..200_u16 {
        let arrival = ms(103 + u64::from(seq) + if seq >= 100 { stall } else { 0 });
        let packet = Rtp::new(
            seq,
            (first.wrapping_add(48 * u32::from(seq))).wrapping_add_signed(if seq == 50 {
                damage
            } else {
                0
            }),
            48000,
            &payload(encoding, &small([1; 48])),
        );
        rig.receive([&Rtp {
            pts: Some(arrival),
            ..packet
        }]);
    }
    rig
}

fn times(rig: &Rig) -> Vec<Option<ClockTime>> {
    rig.eos()
        .buffers()
        .iter()
        .map(|buffer| buffer.pts())
        .collect()
}

#[test]
fn a_sample_has_the_time_that_its_rtp_time_names_through_a_stall_and_a_damaged_timestamp() {
    for (encoding, (fields, offset, stall, damage)) in ALL_ENCODINGS.into_iter().zip([
        ("", 0, 0, 24_000),
        (
            ",a-mediaclk=\"direct=4294967000 rate=48000/1\"",
            4_294_967_000,
            0,
            240_000,
        ),
        (",a-mediaclk=\"direct=963214424\"", 963_214_424, 3000, 0),
        (",a-mediaclk=direct", 0, 300, -24_000),
    ]) {
        let rig = received(encoding, fields, offset, 0, (stall, damage));
        assert_eq!(
            times(&rig),
            Vec::from_iter((100..300).map(|time| Some(ms(time))))
        );
        rig.assert_quiet();
    }
}

#[test]
fn a_clock_that_is_far_from_the_streams_is_warned_of_and_arrival_counts() {
    for (lead, words) in [
        (37, "37.0 s ahead of"),
        (-37, "UTC and TAI"),
        (5000, "5000.0 s"),
    ] {
        let rig = received("L24", "", 0, lead, (0, 0));
        assert_eq!(
            times(&rig),
            Vec::from_iter((103..303).map(|time| Some(ms(time))))
        );
        rig.assert_one_warning(words);
    }
    Rig::new(
        "rtpL24depay media-clock=direct",
        &(rtp_caps("L24", 48000, 1) + ",a-mediaclk=sender"),
    )
    .assert_error(&["a-mediaclk=sender", "media-clock=sender"]);
}
