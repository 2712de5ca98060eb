//! `g7291coreenc`, in the build with the feature `bcg729`. bcg729 in a process of its own and
//! FFmpeg are the judges.

#[allow(dead_code, reason = "these tests use a part")]
#[path = "../g7291/listening.rs"]
mod listening;
#[path = "../support/mod.rs"]
mod support;

use gst::prelude::*;
use listening::*;
use support::phone::*;
use support::pipeline::Pipeline;
use support::rig::Rig;
use support::rtp::{Rtp, ticks};
use support::speech::*;
use support::*;

const RAW: &str = "audio/x-raw,format=S16LE,layout=interleaved,rate=8000,channels=1";
const SOURCE: &[u8] = include_bytes!("../data/speech-8k-s16le.raw");

/// Speech between pauses of an odd number of G.729 frames, over quiet noise.
fn conversation() -> Vec<i16> {
    let (speech, quiet, mut rng) = (samples_of(SOURCE), [0; 101 * 80], Rng(1));
    let clean = [&quiet, &speech[..], &quiet, &speech, &quiet, &quiet].concat();
    (clean
        .iter()
        .map(|sample| sample / 2 + rng.below(201) as i16 - 100))
    .collect()
}

/// Sends `samples` in pieces that are no whole frames, and ends the stream.
fn speak(rig: &Rig, samples: &[i16]) {
    for (index, piece) in samples.chunks(296).enumerate() {
        let bytes: Vec<u8> = piece
            .iter()
            .flat_map(|sample| sample.to_le_bytes())
            .collect();
        rig.send(&bytes, ms(37 * index as u64));
    }
    rig.eos().assert_quiet();
}

fn spoken_into(chain: &str, samples: &[i16]) -> Rig {
    let rig = Rig::new(chain, RAW);
    speak(&rig, samples);
    rig
}

#[test]
fn the_plugin_states_the_gpl_and_no_autoplugger_takes_the_encoder() {
    init();
    let factory = made_by("rtpformats", "g7291coreenc").factory().unwrap();
    assert_eq!(factory.plugin().unwrap().license(), "GPL");
    assert_eq!(factory.rank(), gst::Rank::NONE);
}

#[test]
fn the_frames_are_those_of_bcg729_as_g7291_and_as_g729() {
    for (downstream, expected) in [("ANY", G7291), ("audio/G729", G729)] {
        let rig = Rig::between("g7291coreenc", RAW, downstream);
        speak(&rig, &samples_of(SOURCE));
        assert_eq!(gst::Caps::from(rig.caps()), caps(expected));
        assert!(rig.bytes() == include_bytes!("../data/speech.g729"));
        assert_eq!(rig.latency(), ms(20));
    }
    let rig = Rig::between("g7291coreenc", RAW, "audio/x-alaw");
    assert!(rig.src.push(buffer(&[0; 320], ms(0))).is_err());
    rig.assert_error(&["audio/G7291", "payloader"]);
}

#[test]
fn the_length_is_kept_to_the_frame_through_rtp_and_the_decoder() {
    let source = conversation();
    for dtx in [false, true] {
        for length in [1, 160, 161, source.len() - 79] {
            let chain = format!(
                "g7291coreenc dtx={dtx} ! rtpg7291pay dtx={dtx} ! rtpg7291depay ! g7291coredec"
            );
            let output = samples_of(&spoken_into(&chain, &source[..length]).bytes());
            assert_eq!(output.len(), length.next_multiple_of(FRAME), "{dtx}");
        }
    }
}

#[test]
fn with_dtx_a_frame_that_is_half_speech_is_sent_whole_and_each_pause_starts_with_a_sid() {
    let (source, scratch) = (conversation(), Scratch::new());
    let bytes = source.iter().flat_map(|sample| sample.to_le_bytes());
    let file = scratch.write("source", bytes.collect::<Vec<u8>>());
    let sizes = run(command("python3 tests/support/bcg729.py dtx-sizes").arg(file)).0;
    let halves = sizes
        .chunks(2)
        .map(|pair| pair.iter().filter(|size| **size == 10).count());
    let halves: Vec<usize> = halves.collect();
    assert!(halves.contains(&1) && halves.iter().filter(|count| **count == 0).count() > 100);

    let mut sent = Vec::new();
    for item in timeline(&spoken_into("g7291coreenc dtx=true", &source)) {
        match item {
            Out::Frame(time, size) if time == 20 * sent.len() as u64 => sent.push(size),
            Out::Silence(_, length) => sent.extend(vec![0; length as usize / 20]),
            other => panic!("{other:?}"),
        }
    }
    assert_eq!(sent.len(), halves.len());
    assert!((sent.iter().zip(&halves)).all(|(size, halves)| (*size == 20) == (*halves > 0)));
    assert!(sent.windows(2).all(|pair| pair != [20, 0]));
}

#[test]
fn with_dtx_the_call_is_as_near_its_source_as_with_bcg729_alone() {
    let source = conversation();
    let chain = "g7291coreenc dtx=true ! rtpg7291pay dtx=true ! rtpg7291depay ! g7291coredec";
    let ours = samples_of(&spoken_into(chain, &source).bytes());
    let theirs = decoded_by_bcg729(&encoded_with_dtx(&source));
    // The codec delays by 40 samples.
    let [ours, theirs] =
        [ours, theirs].map(|output| distance(&output[40..], &source[..source.len() - FRAME]));
    assert!(ours < 1.1 * theirs, "{ours} {theirs}");
}

#[test]
fn a_g729_payloader_keeps_time_through_pauses() {
    let source = conversation();
    let packets = spoken_into("g7291coreenc dtx=true ! rtpg729pay", &source).packets();
    let expected = packets
        .iter()
        .map(|packet| 8 * packet.pts.unwrap().mseconds() as u32);
    assert_eq!(ticks(&packets), expected.collect::<Vec<_>>());
    assert!(packets.len() < source.len() / FRAME - 100);
}

#[test]
fn ffmpeg_decodes_what_is_sent() {
    let packets = spoken_into("g7291coreenc ! rtpg7291pay", &samples_of(SOURCE)).packets();
    let frames = packets
        .iter()
        .flat_map(|packet: &Rtp| packet.payload[1..].to_vec());
    let scratch = Scratch::new();
    let file = scratch.write("frames", frames.collect::<Vec<u8>>());
    let line = format!("ffmpeg -v error -f g729 -i {file} -f s16le -");
    let (source, decoded) = (samples_of(SOURCE), samples_of(&run(&mut command(&line)).0));
    let dot = |one: &[i16], other: &[i16]| -> f64 {
        (one.iter()
            .zip(other)
            .map(|(a, b)| f64::from(*a) * f64::from(*b)))
        .sum()
    };
    assert_eq!(decoded.len(), source.len());
    let correlation =
        dot(&source, &decoded[40..]) / (dot(&source, &source) * dot(&decoded, &decoded)).sqrt();
    assert!(correlation > 0.8, "{correlation}");
}

#[test]
fn a_probe_may_switch_dtx_and_end_the_stream_and_a_restart_begins_anew() {
    let rig = Rig::new("g7291coreenc dtx=true", RAW);
    let element = rig.element.clone();
    let pad = element.static_pad("src").unwrap();
    let probe = pad.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
        let frame = info.buffer().unwrap();
        if frame.size() == 2 {
            element.set_property("dtx", false);
        } else if frame.pts() == Some(ms(900)) {
            element.sink_pads()[0].send_event(gst::event::Eos::new());
        }
        gst::PadProbeReturn::Ok
    });
    let _ = (0..50).try_for_each(|index| rig.src.push(buffer(&[0; 320], ms(20 * index))).map(drop));
    let sizes: Vec<usize> = rig.buffers().iter().map(|frame| frame.size()).collect();
    assert_eq!(
        (sizes.len(), sizes.iter().filter(|size| **size == 2).count()),
        (45, 1)
    );

    pad.remove_probe(probe.unwrap());
    rig.restart(RAW);
    speak(&rig, &samples_of(SOURCE));
    assert!(rig.bytes() == include_bytes!("../data/speech.g729"));
}

#[test]
fn converters_find_the_encoders_format() {
    let frames = Pipeline::output(
        "audiotestsrc num-buffers=50 samplesperbuffer=960 ! audio/x-raw,rate=48000,channels=2 \
         ! audioconvert ! audioresample ! g7291coreenc ! rtpg7291pay",
    );
    assert_eq!(frames.len(), 50);
}

#[test]
fn the_documented_sender_is_heard_live() {
    let receiver = Pipeline::new(&format!(
        "udpsrc name=in address=127.0.0.1 port=0 caps={RTP} ! rtpg7291depay ! g7291coredec ! fakesink name=out"
    ));
    let (port, heard) = (receiver.port("in"), receiver.tap("out"));
    receiver.play();
    let line = recipe("g7291", "Send live speech")
        .replace("autoaudiosrc", "audiotestsrc is-live=true num-buffers=25 samplesperbuffer=960 ! audio/x-raw,rate=48000")
        .replace("dtx=true", "dtx=false")
        .replace("5004", &port.to_string());
    Pipeline::new(&line).run();
    receiver.run_until(|| heard.size() == 2 * 25 * FRAME);
    assert!(level(&samples_of(&heard.bytes())) > 70.0);
}

#[test]
fn the_gateway_to_g711_is_steady_and_carries_speech_and_keys_both_ways() {
    let phones = [Phone::g7291().call(), Phone::pcma().call()];
    let [to_g7291, to_g711] = through_gateway("pcma", &phones);
    assert_keys_relayed(&to_g7291, 16000);
    assert_keys_relayed(&to_g711, 8000);

    // G.711 goes on without a break through the pause and the hold.
    let audio: Vec<Rtp> = to_g711
        .into_iter()
        .filter(|packet| packet.payload_type == 8)
        .collect();
    assert_eq!(
        ticks(&audio),
        (0..160 * audio.len() as u32)
            .step_by(160)
            .collect::<Vec<_>>()
    );
    let decoder = Rig::new(
        "rtppcmadepay ! alawdec",
        "application/x-rtp,media=audio,payload=8,clock-rate=8000",
    );
    let heard = samples_of(&decoder.receive(&audio).eos().bytes());
    assert!(heard.len() >= phones[0].samples());
    let decoder = Rig::new("rtpg7291depay ! g7291coredec", RTP);
    let heard_back = samples_of(&decoder.receive(&to_g7291).eos().bytes());
    assert!(heard_back.len().abs_diff(phones[1].samples()) <= 10 * FRAME);

    // The samples change in transcoding, so their energy is compared.
    let energy = |samples: &[i16]| level(samples) + 10.0 * (samples.len() as f64).log10();
    let spoken = energy(&samples_of(SOURCE)[..phones[1].spoken_samples()]);
    for heard in [heard, heard_back] {
        assert!(
            (energy(&heard) - spoken).abs() < 2.0,
            "{} {spoken}",
            energy(&heard)
        );
    }
}
