//! The recipes of docs/calls.md, as they stand there.

use gst::prelude::*;

use crate::listening::samples_of;
use crate::support::capture::{capture, capture_to_ports};
use crate::support::phone::*;
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, payloads, ticks};
use crate::support::*;

fn in_folder(scratch: &Scratch, heading: &str) -> String {
    recipe("calls", heading).replace("location=", &format!("location={}", scratch.path("")))
}

/// The channels of call.wav, as FFmpeg reads them.
fn recorded<const N: usize>(scratch: &Scratch) -> [Vec<i16>; N] {
    let line = format!("ffmpeg -v error -i {} -f s16le -", scratch.path("call.wav"));
    let samples = samples_of(&run(&mut command(&line)).0);
    std::array::from_fn(|channel| samples[channel..].iter().step_by(N).copied().collect())
}

/// The second phone answers 740 ms after the first has started.
fn both_phones() -> [Phone; 2] {
    let mut second = Phone::g7291().starting_at(740);
    second.next.ssrc = 2;
    [Phone::g7291().call(), second.talk(3, 2).call()]
}

#[test]
fn both_directions_of_a_capture_are_in_step_to_the_sample() {
    let (scratch, phones) = (Scratch::new(), both_phones());
    let packets = in_order(&phones).into_iter();
    let file = capture_to_ports(packets.map(|(index, packet)| ([5004, 5006][index], packet)));
    scratch.write("call.pcap", file);
    let pipeline = Pipeline::new(&in_folder(&scratch, "Both directions from a capture"));
    let warnings = pipeline.watch_warnings();
    pipeline.run();
    let [left, right] = recorded(&scratch);
    assert_eq!(phones[0].assert_heard(&left, 0), 0);
    assert_eq!(phones[1].assert_heard(&right, 0), 8 * 740);
    assert_eq!(left.len(), 8 * 740 + phones[1].samples());
    assert_eq!(warnings.try_iter().collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn a_capture_with_one_direction_has_a_silent_channel_and_a_warning() {
    let (scratch, phone) = (Scratch::new(), Phone::g7291().call());
    scratch.write("call.pcap", capture(&phone.packets));
    let pipeline = Pipeline::new(&in_folder(&scratch, "Both directions from a capture"));
    let warnings = pipeline.watch_warnings();
    pipeline.run();
    let [left, right] = recorded(&scratch);
    assert_eq!(
        (phone.assert_heard(&left, 0), right),
        (0, vec![0; phone.samples()])
    );
    assert!(warnings.recv().unwrap().contains("No packet"));
}

#[test]
fn both_directions_of_a_live_call_are_whole_and_in_step() {
    /// Only arrival shows where a direction starts, and how long a hold is.
    const SLACK: usize = 8 * 100;
    let (scratch, phones) = (Scratch::new(), both_phones());
    let line = in_folder(&scratch, "Both directions live")
        .replace("port=5004", "port=0 name=left")
        .replace("port=5006", "port=0 name=right");
    let pipeline = Pipeline::new(&line);
    let ports = ["left", "right"].map(|name| pipeline.port(name) as u16);
    let last = pipeline.get("right").static_pad("src").unwrap();
    let arrived = pipeline::Tap::on(&last);
    pipeline.play();
    send_live(&phones, ports);
    pipeline.run_until(|| arrived.count() == phones[1].packets.len());
    pipeline.0.send_event(gst::event::Eos::new());
    pipeline.run();
    let [left, right] = recorded(&scratch);
    let lead = phones[1].assert_heard(&right, SLACK) - phones[0].assert_heard(&left, SLACK);
    assert!(lead.abs_diff(8 * 740) <= SLACK, "{lead}");
}

#[test]
fn a_g729_call_is_whole_in_packets_of_any_length() {
    let odd = Phone::g729()
        .talk(7, 3)
        .sid()
        .pause(11)
        .talk(9, 1)
        .lose(1)
        .talk(5, 3);
    let odd = odd.sid().pause(3).sid().pause(8).talk(3, 5);
    for phone in [Phone::g729().call(), odd] {
        let scratch = Scratch::new();
        scratch.write("g729-call.pcap", capture(&phone.packets));
        Pipeline::new(&in_folder(&scratch, "A plain G.729 call")).run();
        let [heard] = recorded(&scratch);
        assert_eq!(
            (phone.assert_heard(&heard, 0), heard.len()),
            (0, phone.samples())
        );
    }
}

#[test]
fn the_python_example_of_a_gateway_to_g729_carries_every_frame_and_the_keys() {
    let phones = [Phone::g7291().call(), Phone::g729().call()];
    let received = through_gateway("g729", &phones);
    let speech = |packets: &[Rtp]| -> Vec<Rtp> {
        (packets
            .iter()
            .filter(|packet| packet.payload_type != 101)
            .cloned())
        .collect()
    };
    // Both phones say the same, so each must get what it has sent.
    for ((packets, phone), rate) in received.iter().zip(&phones).zip([16000, 8000]) {
        assert_keys_relayed(packets, rate);
        assert!(payloads(&speech(packets)) == payloads(&speech(&phone.packets)));
        let milliseconds = (ticks(packets).pop().unwrap() / (rate / 1000)) as usize;
        assert!(
            milliseconds.abs_diff(phone.samples() / 8 - 20) <= 200,
            "{milliseconds}"
        );
    }
}

#[test]
fn h261_that_changes_its_size_keeps_every_picture_in_mov_and_matroska() {
    let pictures = [(176, 144), (352, 288), (176, 144)].map(|(width, height)| {
        Pipeline::output(&format!(
            "videotestsrc num-buffers=20 horizontal-speed=2 \
             ! video/x-raw,width={width},height={height},framerate=30000/1001 ! avenc_h261"
        ))
    });
    let sender = Rig::new("rsrtph261pay", h261::RAW);
    // The picture rate changes too, and there is a pause of 2 s.
    let times: Vec<u64> = (0..20).chain((20..60).step_by(2)).chain(120..140).collect();
    for (picture, time) in pictures.concat().iter().zip(&times) {
        sender.send(
            &bytes(picture),
            gst::ClockTime::SECOND * (1001 * time) / 30000,
        );
    }
    let scratch = Scratch::new();
    scratch.write("video-call.pcap", capture(&sender.eos().packets()));
    Pipeline::new(&in_folder(&scratch, "H.261 video in MOV or Matroska")).run();

    let page = std::fs::read_to_string("docs/calls.md").unwrap();
    let conversions: Vec<&str> =
        (page.lines().filter(|line| line.starts_with("ffmpeg "))).collect();
    assert_eq!(conversions.len(), 2);
    for line in conversions {
        run(command(line).current_dir(&scratch.0));
        let file = scratch.path(line.rsplit(' ').next().unwrap());
        let listed = printed(&mut command(&format!(
            "ffprobe -v error -show_entries frame=best_effort_timestamp_time,width -of csv=p=0 {file}"
        )));
        let frames = listed.lines().filter_map(|line| line.split_once(','));
        let frames = frames.map(|(time, width)| {
            let index = (time.parse::<f64>().unwrap() * 30000.0 / 1001.0).round() as u64;
            (index, width.trim_end_matches(',').parse::<usize>().unwrap())
        });
        let widths = [176, 352, 176].into_iter().flat_map(|width| [width; 20]);
        let expected: Vec<_> = times.iter().copied().zip(widths).collect();
        assert_eq!(frames.collect::<Vec<_>>(), expected, "{line}");
    }
}

#[test]
fn a_muxer_with_timestamps_has_a_hold_once() {
    let (scratch, phone) = (Scratch::new(), Phone::g7291().call());
    for (name, encoder) in [
        ("call.ogg", "audioconvert ! vorbisenc ! oggmux"),
        ("call.mp4", "audioconvert ! avenc_aac ! mp4mux"),
    ] {
        let path = scratch.path(name);
        let chain = format!(
            "rtpg7291depay pause-wait=2000000000 ! g7291coredec ! tee name=both ! {encoder} \
             ! filesink name=file async=false location={path} both. ! identity"
        );
        let rig = Rig::new(&chain, speech::RTP);
        let output = rig.receive(&phone.packets).eos().buffers();
        let end = output.iter().fold(ms(0), |time, buffer| {
            assert_eq!(buffer.pts(), Some(time));
            time + buffer.duration().unwrap()
        });
        assert_eq!(8 * end.mseconds() as usize, phone.samples());
        let writer = rig.pipeline.by_name("file").unwrap().sink_pads().remove(0);
        pipeline::wait_until(|| writer.pad_flags().contains(gst::PadFlags::EOS));
        let line = format!("ffprobe -v error -show_entries format=duration -of csv=p=0 {path}");
        let seconds: f64 = printed(&mut command(&line)).trim().parse().unwrap();
        assert!(
            (seconds - end.seconds_f64()).abs() < 0.3,
            "{name}: {seconds}"
        );
    }
}
