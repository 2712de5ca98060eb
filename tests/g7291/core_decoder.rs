//! `g7291coredec` by itself. What `avdec_g729` makes of the same G.729 frames is the reference.

use crate::listening::{BOTH_OFF, is_silent, samples_of};
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::speech::*;
use crate::support::*;
use gst::prelude::*;

pub const SPEECH: &[u8] = include_bytes!("../data/speech.g729");
/// The bytes of 20 ms of output.
pub const FRAME_BYTES: usize = 320;

/// The frame at `index` of the speech, with filler above the core up to `size`.
pub fn layered(index: usize, size: usize) -> Vec<u8> {
    [&SPEECH[20 * index..][..20], &frame(size - 20, 7)].concat()
}

pub fn decoded_by_ffmpeg(cores: &[u8]) -> Vec<u8> {
    let samples = Rig::new("avdec_g729", G729)
        .send(cores, ms(0))
        .eos()
        .bytes();
    assert_eq!(samples.len(), cores.len() / 20 * FRAME_BYTES);
    samples
}

/// The samples, after checking that they lie end to end from `start`.
fn continuous_from(start: gst::ClockTime, buffers: &[gst::Buffer]) -> Vec<u8> {
    buffers.iter().fold(start, |time, buffer| {
        assert_eq!(buffer.pts(), Some(time));
        time + buffer.duration().unwrap()
    });
    joined(buffers)
}

#[test]
fn every_rate_gives_the_samples_of_its_core() {
    let rig = Rig::new("g7291coredec", G7291);
    for index in 0..120 {
        rig.send(&layered(index, RATES[index % 12].1), ms(20 * index as u64));
    }
    assert!(continuous_from(ms(0), &rig.eos().buffers()) == decoded_by_ffmpeg(&SPEECH[..2400]));
    assert_eq!(rig.caps().get("rate"), Ok(8000));
    rig.assert_quiet();
}

#[test]
fn with_both_off_sids_gaps_empty_frames_and_holes_are_silence() {
    let rig = Rig::new(BOTH_OFF, G7291);
    rig.gap(ms(100), ms(40))
        .send(&[0xaa; 6], ms(140))
        .send(&layered(20, 80), ms(160))
        .send(&[], ms(180))
        .gap(ms(200), ms(1000))
        .send(&layered(21, 30), ms(1260))
        .gap(ms(1200), ms(100));
    let talk = decoded_by_ffmpeg(&SPEECH[400..440]);
    let (first, second) = talk.split_at(FRAME_BYTES);
    let silence = |frames: usize| vec![0; frames * FRAME_BYTES];
    assert!(
        continuous_from(ms(100), &rig.eos().buffers())
            == [&silence(3), first, &silence(54), second, &silence(1)].concat()
    );
    rig.assert_quiet();
}

#[test]
fn a_leg_of_nothing_but_sids_is_noise_and_no_error() {
    let scratch = Scratch::new();
    let pause = [g192(&[0xaa; 6], 43), g192(&[], 0).repeat(9)].concat();
    let file = scratch.write("leg", little_endian(&pause.repeat(10)));
    for plugger in ["decodebin", "decodebin3"] {
        let output = Pipeline::output(&format!("filesrc location={file} ! {plugger}"));
        let output = continuous_from(ms(0), &output);
        assert_eq!(output.len(), 100 * FRAME_BYTES);
        assert!(
            !output
                .chunks(FRAME_BYTES)
                .any(|frame| is_silent(&samples_of(frame)))
        );
    }
}

#[test]
fn a_gap_past_the_limit_is_left_out() {
    let rig = Rig::new("g7291coredec", G7291);
    let day = ms(86_400_000);
    rig.send(&layered(20, 20), ms(0))
        .gap(ms(20), day)
        .send(&layered(21, 20), day + ms(20))
        .send(&layered(22, 20), 2 * day);
    let times: Vec<_> = rig.buffers().iter().map(|buffer| buffer.pts()).collect();
    assert!(
        times.len() <= 6 && times.contains(&Some(day + ms(20))) && times.contains(&Some(2 * day))
    );
}

#[test]
fn a_plain_file_of_frames_plays_in_any_cut() {
    let scratch = Scratch::new();
    let frames: Vec<u8> = (0..200).flat_map(|index| layered(index, 35)).collect();
    let output = Pipeline::output(&format!(
        "filesrc location={} blocksize=333 ! audio/G7291,bitrate=14000 ! g7291coredec",
        scratch.write("frames", frames)
    ));
    assert!(continuous_from(ms(0), &output) == decoded_by_ffmpeg(SPEECH));
}

#[test]
fn a_seek_plays_from_its_sample_to_the_end() {
    let scratch = Scratch::new();
    let talk: Vec<u16> = (0..50)
        .flat_map(|index| g192(&layered(index, 40), 320))
        .collect();
    let words = [&talk[..], &g192(&[], 0).repeat(50), &talk].concat();
    let source = format!(
        "filesrc location={} ! g192parse ! g7291coredec",
        scratch.write("call", little_endian(&words))
    );
    for time in [505, 1505] {
        let samples = continuous_from(ms(time), &Pipeline::output_from(&source, ms(time)));
        assert_eq!(samples.len() as u64, 16 * (3000 - time));
    }
}

#[test]
fn it_starts_anew_after_a_flush_and_a_restart() {
    let rig = Rig::new("g7291coredec", G7291);
    let play = || {
        rig.send(&layered(20, 20), ms(500)).send(&[0; 2], ms(520));
        assert_eq!(
            continuous_from(ms(500), &rig.eos().buffers()).len(),
            2 * FRAME_BYTES
        );
    };
    play();
    rig.flush();
    play();
    rig.restart(G7291);
    play();
    rig.assert_quiet();
}

#[test]
fn a_buffer_that_is_no_frame_gets_an_error_and_a_refusal_goes_upstream() {
    let rig = Rig::new("g7291coredec", G7291);
    rig.refuse(gst::FlowError::Eos);
    for frame in [layered(0, 20), vec![0; 2]] {
        assert_eq!(rig.src.push(buffer(&frame, None)), Err(gst::FlowError::Eos));
    }
    assert_eq!(
        rig.src.push(buffer(&[0; 7], None)),
        Err(gst::FlowError::Error)
    );
    rig.assert_error(&["7 bytes"]);
}

#[test]
fn without_a_g729_decoder_a_missing_plugin_message_names_it() {
    if !is_child() {
        run_again(&mut this_test());
        return;
    }
    init();
    for factory in
        gst::ElementFactory::factories_with_type(gst::ElementFactoryType::DECODER, gst::Rank::NONE)
    {
        if factory.klass().contains("Audio") && factory.can_sink_any_caps(&caps(G729)) {
            factory.set_rank(gst::Rank::NONE);
        }
    }
    let scratch = Scratch::new();
    let file = scratch.write(
        "call",
        little_endian(&g192(&layered(0, 20), 160)).repeat(50),
    );
    for plugger in ["g192parse ! g7291coredec", "decodebin", "decodebin3"] {
        let pipeline = Pipeline::new(&format!("filesrc location={file} ! {plugger} ! fakesink"));
        let _ = pipeline.0.set_state(gst::State::Playing);
        let bus = pipeline.0.bus().unwrap();
        let missing = (bus.iter_timed(gst::ClockTime::from_seconds(30)))
            .filter_map(|message| message.structure().map(ToOwned::to_owned))
            .find(|structure| structure.has_name("missing-plugin"))
            .unwrap_or_else(|| panic!("{plugger}"));
        assert_eq!(missing.get("type"), Ok("decoder"));
        assert_eq!(missing.get("detail"), Ok(caps(G729)), "{plugger}");
        assert_eq!(missing.get("name"), Ok("G.729 decoder"));
        assert!(pipeline.error().contains("avdec_g729"));
    }
}

#[test]
fn only_the_build_with_the_encoder_links_bcg729_and_states_the_gpl() {
    init();
    let (scratch, has_encoder) = (Scratch::new(), cfg!(feature = "bcg729"));
    let library = format!("{}/libgstrtpformats.so", scratch.plugin_folder());
    let linked = printed(command("ldd").arg(library));
    assert_eq!(linked.contains("bcg729"), has_encoder, "{linked}");
    let plugin = gst::Registry::get().find_plugin("rtpformats").unwrap();
    assert_eq!(
        plugin.license(),
        if has_encoder { "GPL" } else { "MIT/X11" }
    );
}
