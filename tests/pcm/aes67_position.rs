//! With `media-clock=direct`, a sample's position in a filled recording is its time on the clock.

use gst::ClockTime;
use gst::prelude::*;

use crate::support::aes67::Run::{InPlace, Other, Silent};
use crate::support::aes67::{BASE_TIME, Checker, Device, Run};
use crate::support::pcm::*;
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::*;

/// A depayloader that is fed in simulated time. Times count frames since the base time.
struct Recorder {
    rig: Rig,
    rate: u64,
    /// The base time, in frames.
    base: u64,
    device: Device,
    /// The time of the next packet's first frame.
    now: u64,
    checker: Checker,
    jitter: Rng,
}

impl Recorder {
    fn new(properties: &str, rate: u32, device: Device) -> Self {
        let chain =
            format!("rtpL24depay media-clock=direct fill-gaps=true max-gap=-1 {properties}");
        let caps = format!(
            "{},a-mediaclk=\"direct={}\"",
            rtp_caps("L24", rate, 2),
            device.offset
        );
        let rig = Rig::between(&chain, &caps, "audio/x-raw,format=S24LE");
        rig.element.set_base_time(BASE_TIME);
        let rate = u64::from(rate);
        let base = BASE_TIME
            .nseconds()
            .mul_div_round(rate, 1_000_000_000)
            .unwrap();
        let (now, checker) = (rate, Checker::new(base + rate, 0..2));
        Self {
            rig,
            rate,
            base,
            device,
            now,
            checker,
            jitter: Rng(1),
        }
    }

    /// Sends `count` packets from a device whose clock is `error` frames ahead. Each arrives up to
    /// a packet's time, and at most 2 ms, after its last frame.
    fn send(&mut self, count: u64, error: i64) -> &mut Self {
        for _ in 0..count {
            let packet = self
                .device
                .packet((self.base + self.now).saturating_add_signed(error));
            self.deliver(packet);
        }
        self
    }

    fn deliver(&mut self, packet: Rtp) {
        self.now += self.device.frames;
        let most = (1_000_000 * self.device.frames / self.rate).min(2000);
        let jitter = ClockTime::from_useconds(self.jitter.below(most as usize) as u64);
        let pts = ClockTime::SECOND
            .mul_div_ceil(self.now, self.rate)
            .map(|time| time + jitter);
        self.rig.receive([&Rtp { pts, ..packet }]);
    }

    fn lose(&mut self, count: u64) -> &mut Self {
        self.device.seq = self.device.seq.wrapping_add(count as u16);
        self.now += count * self.device.frames;
        self
    }

    /// Goes on with another SSRC, `frames` later.
    fn restart(&mut self, frames: u64) -> &mut Self {
        (self.device.ssrc, self.device.seq) = (self.device.ssrc + 1, 30000);
        self.now += frames;
        self
    }

    fn check(&mut self) -> &[Run] {
        self.checker.add(&self.rig.bytes())
    }

    /// The whole recording, which must end exactly at the present time.
    #[track_caller]
    fn finish(&mut self) -> Vec<Run> {
        self.rig.eos();
        let runs = self.check().to_vec();
        assert_eq!(self.checker.time, self.base + self.now, "{runs:?}");
        runs
    }
}

const PROPERTIES: [&str; 2] = ["", "reorder-time=20000000 output-buffer-duration=10000000"];

fn recorders() -> [Recorder; 2] {
    PROPERTIES.map(|properties| Recorder::new(properties, 48000, Device::stereo(48)))
}

#[test]
fn a_device_that_is_ahead_for_a_while_comes_back_in_place() {
    for mut recorder in recorders() {
        let runs = recorder
            .send(1000, 0)
            .send(2000, 24_000)
            .send(1000, 0)
            .finish();
        assert_eq!(runs, [InPlace(48_000), Silent(24_000), InPlace(120_000)]);
        assert_eq!(recorder.rig.counter("dropped-packets"), 500);
        recorder.rig.assert_one_warning("went back by 0:00:00.500");
    }
}

#[test]
fn a_spare_sender_that_overlaps_repeats_no_time() {
    for mut recorder in recorders() {
        // Its packets start 17 frames after those of the first sender.
        recorder.send(700, 0);
        let mut spare = Device {
            ssrc: 2,
            seq: 9000,
            ..Device::stereo(48)
        };
        for index in 0..1300 {
            let time = recorder.base + recorder.now;
            if index < 300 {
                recorder.send(1, 0);
                recorder.now -= 48;
            }
            recorder.deliver(spare.packet(time + 17));
        }
        recorder.now += 17;
        assert_eq!(recorder.finish(), [InPlace(96_017)]);
        assert_eq!(recorder.rig.errors(), [""; 0]);
    }
}

#[test]
fn a_spare_sender_that_starts_in_the_past_is_cut_to_the_frame() {
    for mut recorder in recorders() {
        recorder.send(1000, 0).restart(0).send(1000, -14_417).now -= 14_417;
        assert_eq!(recorder.finish(), [InPlace(96_000 - 14_417)]);
        let counted = ["dropped-packets", "trimmed-packets"].map(|name| recorder.rig.counter(name));
        assert_eq!(counted, [300, 1]);
        recorder.rig.assert_one_warning("spare sender");
    }
}

/// RFC 7273, section 5.4.
#[test]
fn a_source_with_an_offset_of_its_own_is_in_place_too() {
    let [mut recorder, _] = recorders();
    let fields = ",a-mediaclk=\"direct=0\",ssrc-2-mediaclk=\"direct=7777\"";
    recorder.rig.set_caps(&(rtp_caps("L24", 48000, 2) + fields));
    recorder.send(100, 0).restart(0).device.offset = 7777;
    assert_eq!(recorder.send(1000, 0).finish(), [InPlace(52_800)]);
    recorder.rig.assert_quiet();
}

#[test]
fn a_media_clock_that_is_pulled_down_is_warned_of() {
    let [mut recorder, _] = recorders();
    let fields = ",a-mediaclk=\"direct=0 rate=1000/1001\"";
    recorder.rig.set_caps(&(rtp_caps("L24", 48000, 2) + fields));
    recorder
        .send(10, 0)
        .rig
        .assert_one_warning("rate=1000/1001");
}

#[test]
fn an_overlap_that_ends_within_a_byte_is_cut_there() {
    for encoding in ["L20", "DAT12"] {
        let chain = format!("rtp{encoding}depay media-clock=direct fill-gaps=true");
        let rig = Rig::new(&chain, &rtp_caps(encoding, 48000, 1));
        rig.element.set_base_time(ClockTime::ZERO);
        for (seq, first) in [0, 48, 96, 43, 91, 139, 187].into_iter().enumerate() {
            let audio = payload(encoding, &small(first..first + 48));
            let packet = Rtp::new(seq as u16, first as u32, 48000, &audio);
            rig.receive([&Rtp {
                pts: Some(ms(1 + seq as u64)),
                ..packet
            }]);
        }
        assert_eq!(
            rig.eos().bytes(),
            raw(first_format(encoding), &small(0..235))
        );
    }
}

#[test]
fn a_device_that_locks_late_goes_onto_the_clock_and_the_bus_hears_of_both_changes() {
    for mut recorder in recorders() {
        // The recording starts when the first packet arrives, at a whole frame.
        let first = recorder
            .device
            .packet(recorder.base + recorder.now + 70_000_000);
        recorder.rig.receive([&Rtp {
            pts: Some(ms(1000)),
            ..first
        }]);
        recorder.now += 48;
        let runs = recorder.send(1999, 70_000_000).send(1000, 0).finish();
        assert_eq!(runs, [Other(96_000), InPlace(48_000)]);
        let warnings = recorder.rig.warnings();
        assert!(
            matches!(&warnings[..], [off, on] if off.contains("timed by its arrival") && on.contains("on the pipeline's clock now")),
            "{warnings:?}"
        );
    }
}

#[test]
fn a_device_that_loses_its_clock_is_recorded_meanwhile_and_comes_back_in_place() {
    for error in [-70_000_000, -240_000, 240_000] {
        for mut recorder in recorders() {
            let runs = recorder
                .send(500, 0)
                .send(3000, error)
                .send(500, 0)
                .finish();
            assert_eq!(
                runs,
                [InPlace(24_000), Other(144_000), InPlace(24_000)],
                "{error}"
            );
            let warnings = recorder.rig.warnings().into_iter();
            assert_eq!(
                warnings.filter(|text| text.contains("media-clock")).count(),
                2
            );
        }
    }
}

#[test]
fn a_sender_that_goes_to_and_fro_does_not_flood_the_bus() {
    let [mut recorder, _] = recorders();
    for _ in 0..100 {
        recorder.send(10, 0).send(10, 240_000);
    }
    recorder.send(10, 0).finish();
    assert!(recorder.rig.warnings().len() <= 12);
}

#[test]
fn one_or_two_damaged_timestamps_move_and_cost_nothing() {
    for (damage, count) in [(-24_000, 1), (-1, 1), (24_000, 2), (i32::MAX, 2)] {
        for mut recorder in recorders() {
            recorder.send(100, 0);
            for _ in 0..count {
                let mut packet = recorder.device.packet(recorder.base + recorder.now);
                packet.timestamp = packet.timestamp.wrapping_add_signed(damage);
                recorder.deliver(packet);
            }
            assert_eq!(
                recorder.send(100, 0).finish(),
                [InPlace(48 * (200 + count))],
                "{damage}"
            );
            recorder.rig.assert_quiet();
        }
    }
}

#[test]
fn each_buffer_has_the_clocks_time_as_a_meta_and_no_dts_even_after_weeks() {
    for (fields, reference) in [
        (
            ",a-ts-refclk=\"ptp=IEEE1588-2008:traceable\"",
            "timestamp/x-ptp",
        ),
        (",a-ts-refclk=\"ntp=/traceable/\"", "timestamp/x-ntp"),
        ("", "timestamp/x-local"),
    ] {
        for properties in PROPERTIES.into_iter().chain(["source-info=true"]) {
            let mut recorder = Recorder::new(properties, 44100, Device::stereo(48));
            recorder.rig.set_caps(&(rtp_caps("L24", 44100, 2) + fields));
            recorder.now = 44100 * 86400 * 30;
            let mut time = recorder.base + recorder.now;
            recorder.send(30, 0).lose(50).send(30, 0);
            for buffer in recorder.rig.eos().buffers() {
                let meta = buffer.meta::<gst::ReferenceTimestampMeta>().unwrap();
                assert_eq!(meta.reference(), caps(reference).as_ref());
                let exact = ClockTime::SECOND.mul_div_round(time, 44100).unwrap();
                assert!(meta.timestamp().absdiff(exact).nseconds() <= 3);
                assert_eq!((meta.duration(), buffer.dts()), (buffer.duration(), None));
                time += buffer.size() as u64 / 6;
            }
            assert_eq!(time, recorder.base + recorder.now);
        }
    }
}

#[test]
fn no_buffer_takes_the_dts_of_its_packet() {
    for properties in ["", "source-info=true"] {
        let rig = Rig::new(
            &format!("rtpL24depay fill-gaps=true {properties}"),
            &rtp_caps("L24", 48000, 2),
        );
        for seq in [0, 1, 3, 4] {
            let mut packet = Rtp::new(seq, 96 * u32::from(seq), 48000, &[1; 576]).buffer();
            let time = packet.pts();
            packet.make_mut().set_dts(time);
            rig.push(packet);
        }
        assert_eq!(
            Vec::from_iter(rig.buffers().iter().map(|buffer| buffer.dts())),
            [None; 5]
        );
    }
}

/// The rate is low and the packets are long, so that a week takes seconds.
#[test]
fn a_week_with_every_kind_of_trouble_ends_on_the_media_clock() {
    const RATE: u64 = 22;
    // RTP time wraps on the fourth day.
    let offset = 0_u32.wrapping_sub(((BASE_TIME.seconds() + 300_000) * RATE) as u32);
    let mut recorder = Recorder::new(
        "",
        RATE as u32,
        Device {
            offset,
            ..Device::stereo(RATE)
        },
    );
    let (mut lost, mut unlocked) = (0, 0);
    for day in 1..=7 {
        recorder
            .send(100, 0)
            .lose(3)
            .send(100, 0)
            .restart(20 * RATE + 7)
            .send(100, 0);
        // The device is half a second ahead, and then a spare sender overlaps it by 0.3 s.
        recorder
            .send(100, 11)
            .send(100, 0)
            .restart(0)
            .send(100, -7)
            .send(100, 0);
        recorder.send(600, 1_000_000).send(100, 0);
        recorder.lose(if day == 3 { 3600 } else { 60 });
        lost += (3 + 20 + if day == 3 { 3600 } else { 60 }) * RATE + 7 + 11 + 7;
        unlocked += 600 * RATE;
        while recorder.now < day * 86400 * RATE {
            recorder.send(999, 0).lose(1).check();
            lost += RATE;
        }
    }
    let (mut silent, mut other) = (0, 0);
    for run in recorder.send(10, 0).finish() {
        match run {
            InPlace(_) => {}
            Silent(frames) => silent += frames,
            Other(frames) => other += frames,
        }
    }
    assert_eq!((silent, other), (lost, unlocked));
}
