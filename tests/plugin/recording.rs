//! A recording holds all that was sent, and lasts as long as the stream did.

use crate::support::call::{AUDIO, Audio, Call, ROUTES, Route, SPEECH, TICKS, runs};
use crate::support::capture::from_capture;
use crate::support::pipeline::Pipeline;
use crate::support::rig::{Item, Rig};
use crate::support::rtp::{self, Rtp};
use crate::support::*;
use gst::prelude::*;

const L24: Audio = Audio("L24");

#[test]
fn a_capture_gives_what_the_packets_hold_and_a_relay_keeps_their_timing() {
    let mut rng = Rng(1);
    for format in formats::all() {
        let mut packets = format.packets("mtu=600");
        let expected = format.depayloader("").receive(&packets).eos().bytes();
        for packet in &mut packets[1..] {
            packet.pts = packet.pts.map(|pts| pts + ms(rng.below(60) as u64));
        }
        let (scratch, stem) = (Scratch::new(), &format.stem);
        let source = from_capture(&scratch, &packets, &format.rtp_caps);
        assert!(
            joined(&Pipeline::output(&format!("{source} ! {stem}depay"))) == expected,
            "{stem}"
        );

        let relayed = Pipeline::output(&format!("{source} ! {stem}depay ! {stem}pay mtu=600"));
        let mut ticks = [&relayed.iter().map(Rtp::of).collect::<Vec<_>>(), &packets]
            .map(|packets| rtp::ticks(packets));
        // The relay may cut its packets elsewhere.
        ticks.iter_mut().for_each(Vec::dedup);
        assert!(
            ticks[1].iter().all(|tick| ticks[0].contains(tick)),
            "{stem}: {ticks:?}"
        );
    }
}

#[test]
fn h261_from_a_capture_decodes() {
    let sent = Pipeline::output("videotestsrc num-buffers=30 ! avenc_h261 ! rtph261pay");
    let (scratch, packets) = (Scratch::new(), Vec::from_iter(sent.iter().map(Rtp::of)));
    let source = from_capture(&scratch, &packets, h261::RTP);
    assert_eq!(
        Pipeline::output(&format!("{source} ! rtph261depay ! avdec_h261")).len(),
        30
    );
}

#[test]
fn pictures_keep_their_time_across_jumps_and_holds() {
    let format = &formats::all()[0];
    for (jump, hold) in [
        (900_000, 0),
        (-900_000, 0),
        (-45_000, 0),
        (0, 2000),
        (-900_000, 2000),
    ] {
        let mut packets = format.packets("timestamp-offset=0");
        for packet in packets
            .iter_mut()
            .filter(|packet| packet.pts >= Some(ms(240)))
        {
            packet.timestamp = packet.timestamp.wrapping_add_signed(jump);
            packet.pts = packet.pts.map(|pts| pts + ms(hold));
        }
        let scratch = Scratch::new();
        let source = from_capture(&scratch, &packets, h261::RTP);
        let expected =
            Vec::from_iter((0..12).map(|index| 40 * index + if index < 6 { 0 } else { hold }));
        for pictures in [
            Pipeline::output(&format!("{source} ! rtph261depay")),
            format.depayloader("").receive(&packets).buffers(),
        ] {
            let since_first = |picture: &gst::Buffer| {
                (picture.pts().unwrap() - pictures[0].pts().unwrap() + ms(1) / 2).mseconds()
            };
            assert_eq!(
                Vec::from_iter(pictures.iter().map(since_first)),
                expected,
                "{jump} {hold}"
            );
        }
    }
}

#[test]
fn an_st_2110_capture_gives_all_its_audio() {
    let Some(path) = corpus("l24/st2110_8ch_125us.pcap") else {
        return;
    };
    let source = format!(
        "filesrc location={} ! pcapparse ! {}",
        path.display(),
        pcm::rtp_caps("L24", 48000, 8)
    );
    let packets = Vec::from_iter(Pipeline::output(&source).iter().map(Rtp::of));
    let expected = rtp::payloads(&packets);
    for properties in ["", "fill-gaps=true", "output-buffer-duration=10000000"] {
        let audio = joined(&Pipeline::output(&format!(
            "{source} ! rtpL24depay {properties}"
        )));
        assert!(audio.len() == 288_000 && audio == expected, "{properties}");
    }
}

#[test]
fn two_st_2022_7_legs_merge_into_one_stream() {
    let Some(path) = corpus("l24/st2022-7_dropped_in_both.pcap") else {
        return;
    };
    let caps = pcm::rtp_caps("L24", 48000, 1);
    let leg = |address: &str| {
        format!(
            "filesrc location={} ! pcapparse dst-ip={address} ! {caps}",
            path.display()
        )
    };
    let legs = ["239.1.2.1", "239.1.2.2"].map(leg);
    // What the two legs hold between them, by RTP time.
    let mut packets = Vec::from_iter(
        legs.iter()
            .flat_map(|leg| Pipeline::output(leg))
            .map(|packet| Rtp::of(&packet)),
    );
    // The legs differ in one packet, of which the first to arrive counts.
    packets.sort_by_key(|packet| packet.timestamp);
    packets.dedup_by_key(|packet| packet.timestamp);
    let mut expected = vec![0; 3 * 1200];
    for (packet, tick) in packets.iter().zip(rtp::ticks(&packets)) {
        expected[3 * tick as usize..][..packet.payload.len()].copy_from_slice(&packet.payload);
    }
    let pipeline = Pipeline::new(&format!(
        "filesrc name=in location={} ! tee name=file \
         file. ! pcapparse dst-ip=239.1.2.1 ! legs. file. ! pcapparse dst-ip=239.1.2.2 ! legs. \
         funnel name=legs forward-sticky-events=false ! {caps} ! rtpjitterbuffer latency=1000 \
         ! rtpL24depay fill-gaps=true ! fakesink name=out async=false",
        path.display()
    ));
    // A jitter buffer waits for the second leg only once it has a clock.
    let (source, merged) = (pipeline.get("in"), pipeline.tap("out"));
    source.set_locked_state(true);
    pipeline.play();
    source.set_locked_state(false);
    source.sync_state_with_parent().unwrap();
    pipeline.run();
    assert!(merged.bytes() == expected);
}

#[test]
fn a_live_recorder_survives_a_sender_that_restarts() {
    let receiver = Pipeline::new(&format!(
        "udpsrc name=in address=127.0.0.1 port=0 ! {} ! rtpjitterbuffer latency=20 ! {} \
         ! audioconvert dithering=none ! audio/x-raw,format=S16LE ! fakesink name=out async=false",
        L24.caps(),
        L24.depayloader()
    ));
    let (port, audio) = (receiver.port("in") as u16, receiver.tap("out"));
    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let start = std::time::Instant::now();
    receiver.play();
    let send = |packets: &[Rtp], last: u8| {
        for packet in packets {
            socket
                .send_to(&packet.bytes(), ("127.0.0.1", port))
                .unwrap();
            std::thread::sleep(ms(20).into());
        }
        receiver.run_until(|| audio.bytes().ends_with(&[last, 0]));
    };
    let packets = Call::new(L24).talk(10).restart().talk(10).packets.clone();
    send(&packets[..10], 10);
    std::thread::sleep(ms(1000).into());
    send(&packets[10..], 20);

    let samples = Vec::from_iter(audio.bytes().into_iter().step_by(2));
    let heard = Vec::from_iter(samples.iter().copied().filter(|sample| *sample != 0));
    assert!(heard == Vec::from_iter((1..=20).flat_map(|number| [number; TICKS as usize])));
    // On a busy machine the first packets may be read late, which shortens the pause.
    let length = samples.len() as u128 / 16;
    assert!(
        (900..=start.elapsed().as_millis() + 20).contains(&length),
        "{length} ms"
    );
}

#[test]
fn a_jump_in_rtp_time_adds_nothing() {
    for (audio, jump) in AUDIO
        .into_iter()
        .flat_map(|audio| [(audio, 500), (audio, -500), (audio, -10)])
    {
        let recordings = Call::new(audio)
            .talk(100)
            .jump(jump)
            .talk(100)
            .assert_recorded();
        let name = if audio == SPEECH {
            "timestamp-jumps"
        } else {
            "unfilled-gaps"
        };
        assert_eq!(recordings[0].counter(name), u64::from(jump > 0));
    }
}

#[test]
fn a_mixer_plays_what_follows_a_jump() {
    let core = include_bytes!("../data/speech.g729");
    for audio in AUDIO {
        let mut call = Call::new(audio);
        call.talk(100).jump(500).talk(100);
        let mut decoder = "";
        if audio == SPEECH {
            decoder = "! avdec_g729";
            for (packet, frame) in call.packets.iter_mut().zip(core.chunks(20)) {
                packet.payload[1..].copy_from_slice(frame);
            }
        }
        let scratch = Scratch::new();
        let source = from_capture(&scratch, &call.packets, &audio.caps());
        let decoded = format!(
            "{source} ! {} {decoder} ! audioconvert dithering=none ! audio/x-raw,format=S16LE",
            audio.depayloader()
        );
        let plain = joined(&Pipeline::output(&decoded));
        assert_eq!(plain.len(), if audio == SPEECH { 64_000 } else { 128_000 });
        assert!(
            joined(&Pipeline::output(&format!("{decoded} ! audiomixer"))) == plain,
            "{audio:?}"
        );
    }
}

#[test]
fn a_hold_is_kept_however_the_sender_resumes() {
    for audio in AUDIO {
        let held = || Call::new(audio).talk(50).hold(100).clone();
        held().restart().talk(50).assert_recorded();
        held().talk(50).assert_recorded();
        held().jump(-30).talk(50).assert_recorded();
        held().jump(100_000).talk(50).assert_recorded();
        Call::new(audio)
            .talk(50)
            .hold(10)
            .restart()
            .talk(50)
            .assert_recorded();
    }
}

#[test]
fn an_outage_of_a_minute_is_kept() {
    for audio in AUDIO {
        Call::new(audio)
            .talk(50)
            .lose(3000)
            .talk(50)
            .assert_recorded();
        Call::new(audio)
            .talk(50)
            .pause(3000)
            .talk(50)
            .assert_recorded();
        Call::new(audio)
            .talk(50)
            .hold(3000)
            .restart()
            .talk(50)
            .assert_recorded();
    }
}

#[test]
fn a_jitter_buffer_in_front_changes_nothing() {
    for audio in AUDIO {
        let mut call = Call::new(audio);
        call.talk(20)
            .lose(2)
            .talk(20)
            .pause(100)
            .talk(20)
            .jump(500)
            .talk(20)
            .hold(100)
            .talk(20);
        for properties in ["", "do-lost=true"] {
            let recording = call.record(
                Route::Capture,
                &format!("rtpjitterbuffer {properties} !"),
                &audio.caps(),
            );
            assert_eq!(
                runs(&recording.slots),
                runs(&call.expected),
                "{audio:?} {properties}"
            );
        }
    }
}

#[test]
fn an_outage_past_max_gap_is_counted_and_warned_of() {
    for (max_gap, filled) in [
        (2_000_000_000_u64, 100),
        (1_999_999_999, 0),
        (u64::MAX, 100),
    ] {
        let rig = Rig::new(
            &format!("rtpL24depay fill-gaps=true max-gap={max_gap}"),
            &L24.caps(),
        );
        let buffers = rig
            .receive(&Call::new(L24).talk(2).hold(100).restart().talk(1).packets)
            .buffers();
        assert_eq!(rig.counter("inserted-frames"), filled * u64::from(TICKS));
        let last = buffers.last().unwrap();
        assert_eq!(last.pts(), Some(ms(2040)));
        assert_eq!(
            last.flags().contains(gst::BufferFlags::DISCONT),
            filled == 0
        );
        if filled == 0 {
            assert_eq!(rig.counter("unfilled-gaps"), 1);
            rig.assert_one_warning("max-gap");
        }
    }
}

#[test]
fn splitmuxsink_can_cut_within_an_outage() {
    let scratch = Scratch::new();
    let source = from_capture(
        &scratch,
        &Call::new(L24).talk(50).lose(400).talk(50).packets,
        &L24.caps(),
    );
    Pipeline::new(&format!(
        "{source} ! {} ! audioconvert dithering=none ! audio/x-raw,format=S16LE ! mux.audio_0 \
         splitmuxsink name=mux muxer=wavenc max-size-time=2000000000 location={}",
        L24.depayloader(),
        scratch.path("%d.wav")
    ))
    .run();
    let lengths =
        Vec::from_iter((0..5).map(|index| L24.slots(&scratch.read(&format!("{index}.wav"))).len()));
    assert_eq!(lengths, [100; 5]);
}

#[test]
fn a_stall_and_then_a_burst_lose_nothing() {
    for (audio, stall) in AUDIO
        .into_iter()
        .flat_map(|audio| [(audio, 500), (audio, 3000)])
    {
        let mut call = Call::new(audio);
        for packet in &mut call.talk(300).packets[50..] {
            packet.pts = packet.pts.max(Some(ms(1000 + stall)));
        }
        for route in ROUTES {
            let slots = call.record(route, "", &audio.caps()).slots;
            assert!(slots == call.expected, "{audio:?} {stall} {route:?}");
        }
    }
}

#[test]
fn wobbling_timestamps_add_no_sample() {
    let mut rng = Rng(2);
    for audio in AUDIO {
        let mut call = Call::new(audio);
        for packet in &mut call.talk(200).packets {
            packet.timestamp = packet.timestamp.wrapping_add(rng.below(17) as u32);
        }
        call.assert_recorded();
    }
}

#[test]
fn ffmpeg_sending_a_matroska_file_gets_no_sample_added() {
    // Matroska keeps whole milliseconds, and FFmpeg 5 makes its RTP time from them.
    let scratch = Scratch::new();
    let file = scratch.path("tone.mka");
    run(&mut command(&format!(
        "ffmpeg -v error -f lavfi -i sine=r=48000:d=1 -c:a pcm_s24le {file}"
    )));
    let expected = run(&mut command(&format!(
        "ffmpeg -v error -i {file} -f s24be -"
    )))
    .0;
    let receiver = Pipeline::new(&format!(
        "udpsrc name=in address=127.0.0.1 port=0 buffer-size=1000000 ! {} ! rtpL24depay name=depay fill-gaps=true \
         ! fakesink name=out async=false",
        pcm::rtp_caps("L24", 48000, 1)
    ));
    let (port, audio) = (receiver.port("in"), receiver.tap("out"));
    receiver.play();
    run(&mut command(&format!(
        "ffmpeg -v error -re -i {file} -c:a pcm_s24be -f rtp -rtpflags skip_rtcp rtp://127.0.0.1:{port}"
    )));
    receiver.run_until(|| audio.size() >= expected.len());
    assert!(audio.bytes() == expected);
}

#[test]
fn a_filled_gap_leaves_an_unbroken_stream() {
    for audio in AUDIO.into_iter().filter(|audio| *audio != SPEECH) {
        let mut call = Call::new(audio);
        call.talk(50)
            .lose(1)
            .talk(49)
            .lose(50)
            .talk(25)
            .hold(100)
            .restart()
            .talk(25);
        let scratch = Scratch::new();
        let source = from_capture(&scratch, &call.packets, &audio.caps());
        // With source-info, every buffer passes through the base class.
        for properties in ["", "source-info=true"] {
            let filled = format!("{source} ! {} {properties}", audio.depayloader());
            let buffers = Pipeline::output(&filled);
            let breaks = gst::BufferFlags::DISCONT | gst::BufferFlags::RESYNC;
            assert!(
                buffers
                    .windows(2)
                    .all(|pair| !pair[1].flags().intersects(breaks)
                        && pair[0].pts().opt_add(pair[0].duration()) == pair[1].pts())
            );

            let resampled = Pipeline::output(&format!(
                "{filled} ! audioconvert ! audioresample ! audio/x-raw,format=S16LE,rate=48000"
            ));
            // The resampler keeps back two samples of any stream.
            assert_eq!(joined(&resampled).len() / 2, 6 * 48000 - 2);
            let relayed = Pipeline::output(&format!(
                "{filled} ! audioconvert ! rtpL24pay max-ptime=3000000"
            ));
            let relayed = Vec::from_iter(relayed.iter().map(Rtp::of));
            assert_eq!(rtp::sizes(&relayed), [3 * 48; 2000]);
        }
    }
}

#[test]
fn output_follows_a_clock_that_drifts_and_adds_nothing() {
    for (audio, ppm) in [SPEECH, L24]
        .into_iter()
        .flat_map(|audio| [(audio, 999_700), (audio, 1_000_300)])
    {
        let mut call = Call::new(audio);
        for packet in &mut call.talk(2000).packets {
            packet.pts = packet.pts.map(|pts| pts * ppm / 1_000_000);
        }
        call.assert_recorded();
        let times = Vec::from_iter(call.received().buffers().iter().map(|buffer| buffer.pts()));
        assert!(times == Vec::from_iter(call.packets.iter().map(|packet| packet.pts)));
    }
}

#[test]
fn output_steps_back_only_when_upstream_moves_its_times_on_purpose() {
    for (flags, expected) in [
        (gst::BufferFlags::RESYNC, 700),
        (gst::BufferFlags::DISCONT, 1020),
    ] {
        let packets = Call::new(L24).hold(50).talk(2).packets.clone();
        let moved = flagged(buffer(&packets[1].bytes(), ms(700)), flags);
        let rig = Rig::new("rtpL24depay", &L24.caps());
        let last = rig
            .receive(&packets[..1])
            .push(moved)
            .buffers()
            .pop()
            .unwrap();
        assert_eq!((last.pts().unwrap() + ms(1) / 2).mseconds(), expected);
    }
}

#[test]
fn packets_without_times_are_counted_from_the_segments_start() {
    for format in formats::all() {
        let rig = format.depayloader("");
        let mut segment = gst::FormattedSegment::<gst::ClockTime>::new();
        segment.set_start(ms(5000));
        let untimed = |packet: Rtp| Rtp {
            pts: None,
            ..packet
        };
        let packets = Vec::from_iter(format.packets("").into_iter().map(untimed));
        let buffers = rig
            .event(gst::event::Segment::new(&segment))
            .receive(&packets)
            .buffers();
        assert_eq!(buffers[0].pts(), Some(ms(5000)));
        assert!(
            (5440..5480).contains(&(buffers.last().unwrap().pts().unwrap() + ms(1) / 2).mseconds())
        );
    }
}

#[test]
fn pauses_survive_a_file_of_packets_without_times() {
    for audio in AUDIO {
        let mut call = Call::new(audio);
        call.talk(10).pause(200).talk(10).lose(3).talk(10);
        let scratch = Scratch::new();
        Pipeline::new(&format!(
            "filesrc location={} ! {} ! rtpstreamdepay ! {} ! filesink location={}",
            scratch.write("packets", rtp::framed(&call.packets)),
            audio.caps().replace("x-rtp", "x-rtp-stream"),
            audio.recorder(),
            scratch.path("file")
        ))
        .run();
        assert_eq!(
            runs(&audio.slots(&scratch.read("file"))),
            runs(&call.expected)
        );
    }
}

#[test]
fn a_gap_from_upstream_is_covered_once() {
    for properties in ["", "fill-gaps=true"] {
        let packets = Call::new(L24).talk(1).pause(10).talk(1).packets.clone();
        let rig = Rig::new(&format!("rtpL24depay {properties}"), &L24.caps());
        let items = rig
            .receive(&packets[..1])
            .gap(ms(10), ms(110))
            .receive(&packets[1..])
            .items();
        let gaps = Vec::from_iter(items.iter().filter_map(|item| match item {
            Item::Event(event) if event.type_() == gst::EventType::Gap => item.span(),
            _ => None,
        }));
        if properties.is_empty() {
            assert_eq!(gaps, [(ms(20), ms(120))]);
        } else {
            assert_eq!((gaps.len(), rig.counter("inserted-frames")), (0, 3200));
        }
    }
}

#[test]
fn wide_wobble_does_not_add_up() {
    let (mut rng, mut call) = (Rng(3), Call::new(L24));
    for packet in &mut call.talk(1000).packets {
        packet.timestamp = packet.timestamp.wrapping_add(rng.below(160) as u32);
        packet.marker = true;
    }
    assert!(call.received().counter("inserted-frames") < 160);
}

#[test]
fn live_output_keeps_to_the_clock_after_a_burst_and_a_recording_keeps_its_length() {
    for audio in AUDIO {
        // Two stalls of 2 s, each followed by what was held up.
        let mut call = Call::new(audio);
        for (index, packet) in call.talk(400).packets.iter_mut().enumerate() {
            let stall_end = [0, 3000, 7000][(index + 150) / 200];
            packet.pts = packet.pts.max(Some(ms(stall_end)));
        }
        let rig = Rig::new(&audio.depayloader(), &audio.caps());
        // All of the packets are due.
        let now = rig.element.clock().unwrap().time();
        rig.element.set_base_time(now - ms(10_000));
        let spans = Vec::from_iter(
            rig.receive(&call.packets)
                .items()
                .iter()
                .filter_map(Item::span),
        );
        assert!(spans.is_sorted_by_key(|span| span.0));
        assert_eq!(spans.last(), Some(&(ms(7980), ms(8000))));
        let length: gst::ClockTime = spans.iter().map(|span| span.1 - span.0).sum();
        assert_eq!(length, ms(8000));
    }
}

#[test]
fn every_pass_of_a_loop_plays_in_a_segment_of_its_own() {
    for format in formats::all() {
        let rig = Rig::new(
            &format!("{0}pay ! {0}depay", format.stem),
            &format.media_caps,
        );
        for pass in 0..3 {
            let mut segment = gst::FormattedSegment::<gst::ClockTime>::new();
            segment.set_stop(ms(480));
            segment.set_base(ms(480 * pass));
            let buffers = format
                .feed(rig.event(gst::event::Segment::new(&segment)))
                .buffers();
            let sent = rig.sink.sticky_event::<gst::event::Segment>(0).unwrap();
            let sent = sent.segment().downcast_ref::<gst::ClockTime>().unwrap();
            assert_eq!(
                sent.to_running_time(buffers[0].pts()),
                Some(ms(480 * pass)),
                "{}",
                format.stem
            );
            assert!(buffers.iter().all(|buffer| buffer.pts() < Some(ms(480))));
        }
    }
}
