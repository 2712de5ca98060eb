//! `g7291coredec` with `comfort-noise`. What bcg729's decoder makes of the same SIDs is the
//! reference.

use crate::core_decoder::SPEECH;
use crate::listening::*;
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::speech::*;
use crate::support::*;

/// A SID with a level from 0 to 31, and the ten bits of a spectrum (G.729, table B.2).
fn sid(spectrum: u16, level: u16) -> Sent {
    Some((spectrum << 6 | level << 1).to_be_bytes().to_vec())
}

/// `frames` of a pause that starts with `first`.
fn pause(first: Sent, frames: usize) -> Vec<Sent> {
    [vec![first], vec![Some(vec![]); frames - 1]].concat()
}

fn talk(from: usize, frames: usize) -> Vec<Sent> {
    let cores = SPEECH.chunks(20).skip(from).take(frames);
    cores.map(|core| Some(core.to_vec())).collect()
}

/// How far apart two noises are in their level, and in the band that differs most, in dB.
fn differences(one: &[i16], other: &[i16]) -> (f64, f64) {
    let bands = std::iter::zip(spectrum(one), spectrum(other));
    let apart = bands.map(|(one, other)| 10.0 * (one / other).log10().abs());
    ((level(one) - level(other)).abs(), apart.fold(0.0, f64::max))
}

#[test]
fn a_call_with_dtx_and_background_noise_is_as_near_its_source_as_with_bcg729() {
    let speech = samples_of(include_bytes!("../data/speech-8k-s16le.raw"));
    let quiet = [0; 100 * FRAME];
    for (pole, amplitude) in [(0.0, 100.0), (0.9, 60.0), (-0.6, 200.0)] {
        let (mut rng, mut noise) = (Rng(3), 0.0);
        let source = [&quiet, &speech[..], &quiet, &speech, &quiet].concat();
        let source = source.iter().map(|sample| {
            noise = pole * noise + amplitude * (rng.below(2001) as f64 / 1000.0 - 1.0);
            (f64::from(*sample) / 2.0 + noise) as i16
        });
        let source: Vec<i16> = source.collect();
        let call = encoded_with_dtx(&source);
        let (ours, theirs) = (played(&call), decoded_by_bcg729(&call));

        let in_pauses = |samples: &[i16]| -> Vec<i16> {
            (samples.chunks(FRAME).zip(&call))
                .filter(|(_, frame)| frame.as_ref().unwrap().len() < 20)
                .flat_map(|(samples, _)| samples.to_vec())
                .collect()
        };
        assert!(in_pauses(&source).len() > 100 * FRAME);
        let (in_level, in_band) = differences(&in_pauses(&ours), &in_pauses(&theirs));
        let [ours, theirs, silence] = [ours, theirs, played_by(BOTH_OFF, &call)]
            .map(|output| distance(&in_pauses(&output), &in_pauses(&source)));
        println!("{pole}: {in_level:.1} dB, {in_band:.1} dB, {ours:.0} {theirs:.0} {silence:.0}");
        assert!(in_level < 1.0 && in_band < 2.0);
        assert!(ours < 1.1 * theirs && 2.0 * theirs < silence);
    }
}

#[test]
fn the_spectrum_is_what_each_sid_states_after_speech_and_after_other_sids() {
    const FRAMES: usize = 60;
    let (mut rng, mut call, mut starts) = (Rng(4), Vec::new(), Vec::new());
    for index in 0..64 {
        if index % 3 == 1 {
            call.extend(talk(rng.below(190), 1 + rng.below(3)));
        }
        starts.push(call.len());
        // Every row of both stages, with both predictors.
        call.extend(pause(sid(index << 4 | (index * 7 % 16), 14), FRAMES));
    }
    let (ours, theirs) = (played(&call), decoded_by_bcg729(&call));
    for start in starts {
        let span = (start + 2) * FRAME..(start + FRAMES) * FRAME;
        let (in_level, in_band) = differences(&ours[span.clone()], &theirs[span]);
        println!("{start}: {in_level:.1} dB, {in_band:.1} dB");
        // bcg729 also sharpens the peaks of its noise, as it does those of speech.
        assert!(in_level < 1.0 && in_band < 4.5);
    }
}

#[test]
fn the_level_is_what_a_sid_states_and_follows_each_update() {
    const FRAMES: usize = 50;
    // Below these levels rounding counts, and above them the noise clips.
    let after_speech =
        (4..28).map(|step| [talk(0, 1), pause(sid(0x2a, step), FRAMES - 1)].concat());
    let updates = [26, 12, 13, 24, 10].map(|step| pause(sid(0x2a, step), FRAMES));
    let call: Vec<Sent> = after_speech.chain(updates).flatten().collect();
    let (ours, theirs) = (played(&call), decoded_by_bcg729(&call));
    let pauses = std::iter::zip(ours.chunks(FRAMES * FRAME), theirs.chunks(FRAMES * FRAME));
    for (index, (ours, theirs)) in pauses.enumerate() {
        // A new level is reached gradually.
        let apart = level(&ours[20 * FRAME..]) - level(&theirs[20 * FRAME..]);
        println!("{index}: {apart:.1} dB");
        assert!(apart.abs() < 1.0);
    }
}

#[test]
fn sids_of_every_size_give_the_noise_of_their_core() {
    let outputs = [2, 3, 6].map(|size| {
        let sid = [0x35, 0x9c, 0xff, 0x12, 0x34, 0xe0][..size].to_vec();
        played(&[talk(20, 5), pause(Some(sid), 20)].concat())
    });
    assert!(!is_silent(&outputs[0][24 * FRAME..]));
    assert!(outputs[0] == outputs[1] && outputs[0] == outputs[2]);
}

#[test]
fn a_pause_sounds_the_same_however_it_shows() {
    let call = [pause(sid(0x2a, 14), 30), talk(20, 1)].concat();
    let expected = played(&call);
    let ways: [&dyn Fn(&Rig); 5] = [
        &|rig| _ = rig.gap(ms(20), ms(580)),
        &|rig| _ = rig.gap(ms(20), ms(3)).gap(ms(23), ms(577)),
        &|rig| (1..30).for_each(|index| _ = rig.send(&[], ms(20 * index))),
        &|rig| _ = rig.gap(ms(20), ms(300)).event(loss(ms(320), ms(280))),
        // A hole in the timestamps.
        &|_| {},
    ];
    for (index, way) in ways.iter().enumerate() {
        let rig = Rig::new("g7291coredec", G7291);
        way(rig.send(call[0].as_ref().unwrap(), ms(0)));
        let buffers = rig.send(call[30].as_ref().unwrap(), ms(600)).buffers();
        assert!(samples_of(&joined(&buffers)) == expected, "{index}");
        // Mixers and converters would drop the samples of a buffer with that flag.
        assert!((buffers.iter()).all(|buffer| !buffer.flags().contains(gst::BufferFlags::GAP)));
    }
}

#[test]
fn a_pause_without_a_sid_has_the_last_noise_or_none() {
    let unannounced = [talk(20, 5), pause(Some(vec![]), 45)].concat();
    let call = [unannounced.clone(), pause(sid(0x2a, 14), 50), unannounced].concat();
    let output = played(&call);
    let part = |index: usize| &output[(50 * index + 5) * FRAME..50 * (index + 1) * FRAME];
    assert!(is_silent(part(0)));
    let (in_level, in_band) = differences(part(1), part(2));
    assert!(in_level < 1.0 && in_band < 2.0, "{in_level} {in_band}");
}

#[test]
fn after_a_seek_a_pause_is_silent_until_its_next_sid() {
    let scratch = Scratch::new();
    let call = [pause(sid(0x2a, 24), 50), pause(sid(0x2a, 10), 50)].concat();
    let words = (call.iter().flatten()).flat_map(|octets| g192(octets, 8 * octets.len()));
    let file = scratch.write("call", little_endian(&words.collect::<Vec<_>>()));
    let source = format!("filesrc location={file} ! g192parse ! g7291coredec");
    let output = samples_of(&joined(&Pipeline::output_from(&source, ms(505))));
    let (before, after) = output.split_at(8 * 495);
    assert!(is_silent(before) && after.len() == 50 * FRAME);
    assert!((level(after) - level(&decoded_by_bcg729(&call[50..]))).abs() < 1.0);
}

#[test]
fn any_frames_leave_the_length_exact_and_the_filter_stable() {
    let mut rng = Rng(5);
    let mut call: Vec<Sent> = (0..5000)
        .map(|_| {
            (rng.pick(&[None, Some(0), Some(2), Some(6), Some(20)])).map(|size| rng.bytes(size))
        })
        .collect();
    for _ in 0..5 {
        call.extend(pause(sid(0x2a, 10), 50));
    }
    let last = (call.len() - 50) * FRAME;
    let (ours, theirs) = (played(&call), decoded_by_bcg729(&call[5000..]));
    assert!((level(&ours[last..]) - level(&theirs[200 * FRAME..])).abs() < 1.0);
}
