//! Caps that do not fit the packets get one warning that names the likely truth.

use crate::support::call::{AUDIO, Call};
use crate::support::capture::from_capture;
use crate::support::pcm::{self, rtp_caps};
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::*;

/// Three seconds in packets of `frames`.
fn sent(encoding: &str, rate: u32, channels: usize, frames: u32) -> Vec<Rtp> {
    let payload = pcm::payload(encoding, &pcm::small(vec![1; channels * frames as usize]));
    Vec::from_iter(
        (0..3 * rate / frames)
            .map(|index| Rtp::new(index as u16, index * frames, rate.into(), &payload)),
    )
}

/// The warnings by PTS, which must also be those for a capture.
fn warnings(
    packets: &[Rtp],
    (encoding, rate, channels): (&str, u32, usize),
    properties: &str,
) -> Vec<String> {
    let (depay, caps) = (
        format!("{}depay {properties}", pcm::stem(encoding)),
        rtp_caps(encoding, rate, channels),
    );
    let rig = Rig::new(&depay, &caps);
    let warnings = rig.receive(packets).eos().warnings();
    assert_eq!(rig.caps().get("channels"), Ok(channels as i32));
    let scratch = Scratch::new();
    let pipeline = Pipeline::new(&format!(
        "{} ! {depay} ! fakesink",
        from_capture(&scratch, packets, &caps)
    ));
    let captured = pipeline.watch_warnings();
    pipeline.run();
    assert_eq!(Vec::from_iter(captured.try_iter()), warnings);
    warnings
}

#[test]
fn each_mistake_gets_one_warning_and_the_right_caps_get_none() {
    for (truth, stated, words) in [
        (
            ("L24", 48000, 8),
            ("L24", 48000, 2),
            &["8 channels", "channels=8"][..],
        ),
        (("L24", 48000, 2), ("L24", 48000, 1), &["2 channels"]),
        (("L24", 48000, 2), ("L24", 48000, 8), &["2 channels"]),
        (("L24", 48000, 2), ("L24", 48000, 7), &["2 channels"]),
        (("L20", 48000, 1), ("L20", 48000, 2), &["1 channel "]),
        (
            ("L16", 48000, 2),
            ("L24", 48000, 2),
            &["L16", "rsrtpL16depay"],
        ),
        (
            ("L24", 48000, 2),
            ("L16", 48000, 2),
            &["L24 with 2 channels", "L16 with 3 channels"],
        ),
        (
            ("DAT12", 32000, 2),
            ("L20", 32000, 2),
            &["DAT12 with 2 channels"],
        ),
        (("L24", 96000, 2), ("L24", 48000, 2), &["clock-rate=96000"]),
        (("L24", 48000, 2), ("L24", 44100, 2), &["clock-rate=48000"]),
        (("L16", 44100, 2), ("L16", 48000, 2), &["clock-rate=44100"]),
        (("L16", 8000, 1), ("L16", 48000, 1), &["clock-rate=8000"]),
    ] {
        for (frames, properties) in [(48, ""), (47, "fill-gaps=true"), (240, "fill-gaps=true")] {
            let mut packets = sent(truth.0, truth.1, truth.2, frames);
            packets.retain(|packet| packet.seq % 37 != 5);
            let found = warnings(&packets, stated, properties);
            assert!(
                matches!(&found[..], [only] if words.iter().all(|word| only.contains(word))),
                "{truth:?} as {stated:?}, {frames}: {found:?}"
            );
            assert_eq!(warnings(&packets, truth, properties), [""; 0]);
        }
    }
}

#[test]
fn rtp_time_that_counts_bytes_is_the_senders_fault_and_chops_nothing() {
    for (encoding, channels) in [("L24", 2), ("L16", 1), ("L20", 2), ("DAT12", 2)] {
        let mut packets = sent(encoding, 48000, channels, 48);
        for packet in &mut packets {
            packet.timestamp = u32::from(packet.seq) * packet.payload.len() as u32;
        }
        packets.remove(1000);
        let chain = format!("{}depay fill-gaps=true", pcm::stem(encoding));
        let rig = Rig::new(&chain, &rtp_caps(encoding, 48000, channels));
        rig.receive(&packets)
            .eos()
            .assert_one_warning("sender's fault");
        assert_eq!(rig.counter("inserted-frames"), 48);
    }
}

#[test]
fn pauses_that_look_like_a_mistake_are_none() {
    for audio in AUDIO {
        // As long as bytes counted would make them, or as wrong channels would.
        for pause in [1, 2, 3] {
            let mut call = Call::new(audio);
            for _ in 0..8 {
                call.talk(1).pause(pause);
            }
            call.talk(5);
            for _ in 0..200 {
                call.talk(1).pause(pause);
            }
            for recording in call.talk(1).assert_recorded() {
                assert_eq!(recording.warnings, [""; 0]);
            }
        }
    }
}

#[test]
fn part_of_a_frame_that_nothing_explains_is_still_warned_of() {
    for length in [1, 100] {
        let mut packets = sent("L24", 48000, 2, 48);
        packets[0].payload.push(0);
        let found = warnings(&packets[..length], ("L24", 48000, 2), "");
        assert!(
            matches!(&found[..], [only] if only.contains("whole frames")),
            "{found:?}"
        );
    }
}

#[test]
fn rtp_time_that_counts_all_channels_or_runs_at_90_khz_chops_nothing() {
    for (ticks, causes) in [
        (96, ["all channels", "L24 with 1 channel"]),
        (90, ["90 kHz", "another encoding or rate"]),
    ] {
        let mut packets = sent("L24", 48000, 2, 48);
        for packet in &mut packets {
            packet.timestamp = u32::from(packet.seq) * ticks;
        }
        let rig = Rig::new("rtpL24depay fill-gaps=true", &rtp_caps("L24", 48000, 2));
        assert!(rig.receive(&packets).eos().bytes() == rtp::payloads(&packets));
        causes
            .iter()
            .for_each(|cause| rig.assert_one_warning(cause));
    }
}
