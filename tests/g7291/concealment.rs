//! `g7291coredec` with `conceal`: beside FFmpeg's erasures, and beside bcg729's decoder.

use crate::core_decoder::{SPEECH, decoded_by_ffmpeg};
use crate::listening::*;
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::speech::*;
use crate::support::*;
use gst::prelude::*;

fn talk() -> Vec<Sent> {
    SPEECH.chunks(20).map(|core| Some(core.to_vec())).collect()
}

/// The talk up to the end of its loudest frame, which is within a vowel.
fn talk_into_a_vowel() -> Vec<Sent> {
    let samples = samples_of(&decoded_by_ffmpeg(SPEECH));
    let levels = samples.chunks(FRAME).map(level).enumerate().take(100);
    let (loudest, _) = levels.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
    talk()[..=loudest].to_vec()
}

#[test]
fn a_lost_frame_is_an_erasure_to_the_decoder_however_it_shows() {
    let mut call = talk();
    (5..195).step_by(7).for_each(|index| call[index] = None);
    let cores = (call.iter()).flat_map(|frame| frame.clone().unwrap_or(vec![0; 20]));
    let expected = decoded_by_ffmpeg(&cores.collect::<Vec<_>>());
    assert!(played(&call) == samples_of(&expected), "gap events");

    let rig = Rig::new("g7291coredec", G7291);
    for (index, frame) in call.iter().enumerate() {
        if let Some(frame) = frame {
            rig.send(frame, ms(20 * index as u64));
        }
    }
    assert!(rig.eos().bytes() == expected, "holes in the timestamps");

    let scratch = Scratch::new();
    let words = call.iter().flat_map(|frame| match frame {
        Some(frame) => g192(frame, 160),
        None => [&[0x6b20, 160], &[0; 160][..]].concat(),
    });
    let file = scratch.write("call", little_endian(&words.collect::<Vec<_>>()));
    let source = format!("filesrc location={file} ! g192parse ! g7291coredec");
    assert!(joined(&Pipeline::output(&source)) == expected, "G.192");

    let sender = Rig::new("rtpg7291pay", G7291);
    send_call(&sender, &talk());
    let packets = sender.eos().packets();
    let arrived =
        (packets.iter().zip(&call)).filter_map(|(packet, frame)| frame.as_ref().and(Some(packet)));
    let rig = Rig::new("rtpg7291depay ! g7291coredec", RTP);
    assert!(rig.receive(arrived).eos().bytes() == expected, "packets");
}

#[test]
fn with_5_percent_of_packets_lost_it_is_about_as_near_the_speech_as_bcg729() {
    let whole = [talk(), talk(), talk(), talk(), talk()].concat();
    let (our_whole, their_whole) = (played(&whole), decoded_by_bcg729(&whole));
    // The frames in a packet, and the share of bcg729's gain over silence that we must have.
    for (packet_frames, share) in [(1, 0.9), (2, 0.7), (3, 0.7)] {
        let (mut call, mut rng) = (whole.clone(), Rng(1));
        for packet in call.chunks_mut(packet_frames).filter(|_| rng.percent(5)) {
            packet.fill(None);
        }
        let ours = distance(&played(&call), &our_whole);
        let unconcealed = distance(&played_by(BOTH_OFF, &call), &our_whole);
        let theirs = distance(&decoded_by_bcg729(&call), &their_whole);
        println!("{packet_frames}: {ours:.0}, bcg729 {theirs:.0}, silence {unconcealed:.0}");
        assert!(theirs < unconcealed && unconcealed - ours > share * (unconcealed - theirs));
    }
}

#[test]
fn a_long_loss_fades_out_and_the_speech_comes_back() {
    let (before, whole) = (talk_into_a_vowel(), talk());
    let (start, end) = (before.len(), before.len() + 500);
    let output = played(&[&before, &vec![None; 500][..], &whole[start..]].concat());
    let frames: Vec<&[i16]> = output.chunks(FRAME).collect();
    let drop_at = |index: usize| level(frames[start - 1]) - level(frames[start + index]);
    assert!((0..3).all(|index| drop_at(index).abs() < 6.0));
    assert!(drop_at(7) > 15.0 && !is_silent(frames[start + 7]));
    assert!(is_silent(&output[(start + 8) * FRAME..end * FRAME]));
    assert_eq!(frames[end][0], 0, "a click");
    let unbroken = played(&whole);
    let levels = [&output[end * FRAME..], &unbroken[start * FRAME..]]
        .map(|samples| level(&samples[10 * FRAME..20 * FRAME]));
    assert!((levels[0] - levels[1]).abs() < 1.0, "{levels:?}");
}

#[test]
fn a_loss_has_its_length_and_sounds_the_same_in_any_cut() {
    let before = talk_into_a_vowel();
    let time_of = |samples: usize| gst::ClockTime::from_useconds(125 * samples as u64);
    for length in [1, 79, 161, 333, 1279, 1281, 4000] {
        let outputs = [length, 160, 37].map(|piece| {
            let rig = Rig::new("g7291coredec", G7291);
            send_call(&rig, &before);
            let (start, end) = (before.len() * FRAME, before.len() * FRAME + length);
            for from in (start..end).step_by(piece) {
                rig.event(loss(time_of(from), time_of(piece.min(end - from))));
            }
            let samples = samples_of(&rig.send(&SPEECH[400..420], time_of(end)).bytes());
            assert_eq!(samples.len(), end + FRAME);
            samples
        });
        assert!(
            outputs[0] == outputs[1] && outputs[0] == outputs[2],
            "{length}"
        );
    }
}

#[test]
fn speech_is_not_continued_past_a_pause_a_flush_or_its_stream() {
    let before = talk_into_a_vowel();
    let end = ms(20 * before.len() as u64);
    let breaks: [&dyn Fn(&Rig); 4] = [
        &|rig| _ = rig.gap(end, ms(20)),
        &|rig| rig.flush(),
        &|rig| rig.start(Some(G7291), gst::Format::Time),
        &|rig| rig.restart(G7291),
    ];
    for (index, interrupt) in breaks.iter().enumerate() {
        let rig = Rig::new("g7291coredec", G7291);
        send_call(&rig, &before);
        rig.items();
        interrupt(&rig);
        let buffers = rig.event(loss(end + ms(20), ms(100))).buffers();
        let samples = samples_of(&joined(&buffers));
        assert!(samples.len() >= 5 * FRAME && is_silent(&samples), "{index}");
        let is_flagged = |buffer: &gst::Buffer| buffer.flags().contains(gst::BufferFlags::GAP);
        assert!(buffers.iter().all(is_flagged));
    }
}

#[test]
fn each_property_rules_its_own_time_and_may_change_while_playing() {
    let (speech, sid) = (talk_into_a_vowel(), Some(vec![0xaa, 0x14]));
    let call = [&speech[..], &[None, sid, Some(vec![]), None]].concat();
    let rig = Rig::new("g7291coredec", G7291);
    for (conceal, noise) in [(true, true), (true, false), (false, true), (false, false)] {
        rig.element.set_property("conceal", conceal);
        rig.element.set_property("comfort-noise", noise);
        send_call(&rig, &call);
        let output = samples_of(&rig.bytes());
        let frames = output.chunks(FRAME).skip(speech.len());
        let is_heard: Vec<bool> = frames.map(|frame| !is_silent(frame)).collect();
        assert_eq!(is_heard, [conceal, noise, noise, conceal && noise]);
    }
}

#[test]
fn with_both_off_the_decoder_gets_only_what_came() {
    let mut call = talk();
    let mut rng = Rng(2);
    for frame in &mut call {
        if rng.percent(30) {
            *frame = rng.pick(&[None, Some(vec![]), Some(vec![0xaa; 2])]);
        }
    }
    let speech = |frame: &Sent| frame.clone().filter(|octets| octets.len() == 20);
    let cores: Vec<u8> = call.iter().filter_map(speech).flatten().collect();
    let decoded = samples_of(&decoded_by_ffmpeg(&cores));
    let mut decoded = decoded.chunks(FRAME);
    for (frame, samples) in call.iter().zip(played_by(BOTH_OFF, &call).chunks(FRAME)) {
        let expected = speech(frame).and_then(|_| decoded.next());
        assert_eq!(samples, expected.unwrap_or(&[0; FRAME]));
    }
}
