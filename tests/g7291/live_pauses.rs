//! A listener to a live call gets comfort noise while the pause lasts, and not when it is over.

use std::net::UdpSocket;
use std::time::Duration;

use crate::core_decoder::{FRAME_BYTES, layered};
use crate::listening::*;
use crate::support::pipeline::{Pipeline, Tap, wait_until};
use crate::support::rig::Rig;
use crate::support::speech::*;
use crate::support::*;
use gst::prelude::*;

const SID: [u8; 2] = [0x0a, 0x9c];
/// Long enough for several frames to be overdue.
const A_WHILE: Duration = Duration::from_millis(200);

/// A rig that is told the pipeline's `latency`, as by a sink.
fn heard(decoder: &str, latency: gst::ClockTime) -> (Rig, Tap) {
    let rig = Rig::new(decoder, G7291);
    rig.sink.push_event(gst::event::Latency::new(latency));
    let output = Tap::on(&rig.sink);
    (rig, output)
}

#[test]
fn a_player_gets_noise_with_no_further_packet_and_a_recorder_does_not() {
    let [(player, heard), (recorder, written)] = [true, false].map(|sync| {
        let pipeline = Pipeline::new(&format!(
            "udpsrc name=in address=127.0.0.1 port=0 caps={RTP} ! rtpjitterbuffer latency=50 \
             ! rtpg7291depay ! g7291coredec ! fakesink name=out sync={sync}"
        ));
        let (port, output) = (pipeline.port("in") as u16, pipeline.tap("out"));
        pipeline.play();
        // RFC 5459, section 4: frame type 14 is a SID alone.
        let packet = [&[0x80, 96, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1, 0xfe], &SID[..]].concat();
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.send_to(&packet, ("127.0.0.1", port)).unwrap();
        (pipeline, output)
    });
    recorder.run_until(|| written.count() > 0);
    player.run_until(|| heard.count() >= 25);
    assert_eq!(written.size(), FRAME_BYTES);

    player.0.set_state(gst::State::Paused).unwrap();
    let count = heard.count();
    player.run_until(|| heard.count() >= count + 10);
    let buffers = heard.buffers();
    let end = buffers
        .iter()
        .fold(buffers[0].pts().unwrap(), |time, buffer| {
            assert!(buffer.pts() == Some(time) && !is_silent(&samples_of(&bytes(buffer))));
            time + ms(20)
        });
    assert!(end <= player.0.current_running_time().unwrap());
}

#[test]
fn the_call_keeps_its_samples_and_its_length_even_if_speech_is_late() {
    // In the second call, the noise has run past the start of the speech when that comes.
    for start in [30_000, 60] {
        let play = |latency| {
            let (rig, output) = heard("g7291coredec", latency);
            rig.send(&SID, ms(0));
            wait_until(|| latency.is_zero() || output.count() >= 10);
            rig.gap(ms(20), ms(start - 20));
            rig.send(&layered(20, 20), ms(start))
                .send(&SID, ms(start + 20));
            rig.gap(ms(start + 40), ms(30_000)).eos();
            rig.assert_quiet();
            output.buffers()
        };
        let (paced, unpaced) = (play(ms(20)), play(ms(0)));
        let end = paced.iter().fold(ms(0), |time, buffer| {
            assert_eq!(buffer.pts(), Some(time));
            time + buffer.duration().unwrap()
        });
        assert_eq!(end, ms(start + 30_040));
        let speech = |buffers: &[gst::Buffer]| -> Vec<Vec<u8>> {
            let halves = buffers
                .iter()
                .filter(|buffer| buffer.duration() == Some(ms(10)));
            halves.map(bytes).collect()
        };
        assert!(speech(&paced).len() == 2 && speech(&paced) == speech(&unpaced));
        assert_eq!(joined(&paced) == joined(&unpaced), start == 30_000);
    }
}

#[test]
fn without_comfort_noise_the_silence_of_a_pause_goes_on_by_the_clock() {
    let (rig, output) = heard(BOTH_OFF, ms(20));
    rig.send(&SID, ms(0));
    wait_until(|| output.count() >= 5);
    rig.gap(ms(20), ms(59_980)).eos();
    let samples = samples_of(&output.bytes());
    assert!(samples.len() == 8 * 60_000 && is_silent(&samples));
}

#[test]
fn nothing_but_a_pause_goes_on_by_the_clock() {
    type Act = fn(&Rig);
    let cases: [(&str, Act); 4] = [
        ("g7291coredec", |rig| _ = rig.send(&layered(20, 20), ms(20))),
        ("g7291coredec", |rig| _ = rig.eos()),
        ("g7291coredec", |rig| rig.flush()),
        ("g7291coredec", |rig| rig.restart(G7291)),
    ];
    let rigs = cases.map(|(decoder, act)| {
        let (rig, output) = heard(decoder, ms(20));
        act(rig.send(&SID, ms(0)));
        // Waits for a frame that may be on its way.
        drop(rig.element.static_pad("sink").unwrap().stream_lock());
        (rig, output.count(), output)
    });
    std::thread::sleep(A_WHILE);
    for (index, (rig, count, output)) in rigs.iter().enumerate() {
        assert_eq!(output.count(), *count, "{index}");
        rig.assert_quiet();
    }
}

#[test]
fn a_probe_may_end_the_stream_within_such_noise() {
    let (rig, output) = heard("g7291coredec", ms(20));
    let input = rig.element.static_pad("sink").unwrap();
    let pad = rig.element.static_pad("src").unwrap();
    pad.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
        if info.buffer().unwrap().pts() != Some(ms(100)) {
            return gst::PadProbeReturn::Ok;
        }
        input.send_event(gst::event::Eos::new());
        gst::PadProbeReturn::Remove
    });
    rig.send(&SID, ms(0));
    wait_until(|| rig.sink.pad_flags().contains(gst::PadFlags::EOS));
    assert_eq!(output.size(), 5 * FRAME_BYTES);
}
