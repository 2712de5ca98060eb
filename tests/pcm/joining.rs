//! `output-buffer-duration` joins packets, and changes nothing else.

use crate::support::capture::from_capture;
use crate::support::pcm::*;
use crate::support::pipeline::Pipeline;
use crate::support::rig::{Item, Rig};
use crate::support::rtp::Rtp;
use crate::support::*;

const JOIN: &str = "output-buffer-duration=10000000";

/// Packets of 1 ms with noise, in 6 channels that change places.
fn packets(encoding: &str, count: u16) -> Vec<Rtp> {
    let size = payload(encoding, &[0; 6 * 48]).len();
    let packet = |seq: u16| {
        Rtp::new(
            seq,
            48 * u32::from(seq),
            48000,
            &Rng(seq.into()).bytes(size),
        )
    };
    (0..count).map(packet).collect()
}

fn receiver(encoding: &str, properties: &str, fields: &str) -> Rig {
    Rig::new(
        &format!("rtp{encoding}depay {properties}"),
        &(rtp_caps(encoding, 48000, 6) + fields),
    )
}

fn spans(rig: &Rig) -> Vec<(u64, u64)> {
    let spans = rig.items().into_iter().filter_map(|item| item.span());
    spans
        .map(|(start, end)| (start.mseconds(), end.mseconds()))
        .collect()
}

/// Each run of audio without a break: when it starts, and its bytes.
fn stretches(rig: &Rig) -> Vec<(gst::ClockTime, Vec<u8>)> {
    let buffers = rig.buffers();
    let runs = buffers.chunk_by(|_, next| !next.flags().contains(gst::BufferFlags::DISCONT));
    runs.map(|run| (run[0].pts().unwrap(), joined(run)))
        .collect()
}

#[test]
fn joined_output_equals_unjoined_output_under_loss() {
    let mut rng = Rng(1);
    for encoding in ENCODINGS {
        let mut packets = packets(encoding, 500);
        packets.retain(|_| !rng.percent(5));
        for (properties, fields) in [
            ("", ""),
            ("implicit-order=unpositioned", ""),
            ("fill-gaps=true", ""),
            ("fill-gaps=true de-emphasis=true", ",emphasis=(string)50-15"),
        ] {
            let [plain, joined] = ["", JOIN].map(|join| {
                stretches(
                    receiver(encoding, &format!("{properties} {join}"), fields)
                        .receive(&packets)
                        .eos(),
                )
            });
            assert!(plain == joined, "{encoding} {properties}");
            assert_eq!(plain.len() == 1, properties.contains("fill"));
        }
    }
}

#[test]
fn what_is_held_goes_out_at_a_gap_a_caps_change_and_the_end() {
    let (rig, packets) = (receiver("L24", JOIN, ""), packets("L24", 50));
    assert_eq!(spans(rig.receive(&packets[..25])), [(0, 10), (10, 20)]);
    assert_eq!(spans(rig.receive(&packets[26..29])), [(20, 25)]);
    assert_eq!(spans(rig.report_loss(ms(29), ms(1))), [(26, 29), (29, 30)]);
    rig.receive(&packets[30..33])
        .set_caps(&rtp_caps("L24", 48000, 3));
    let items = rig.items();
    assert!(matches!(&items[..], [Item::Buffer(held), Item::Event(_)] if held.size() == 3 * 864));
    assert_eq!(spans(rig.receive(&packets[33..34]).eos()), [(33, 35)]);
}

#[test]
fn a_flush_drops_what_is_held() {
    let rig = receiver("L24", JOIN, "");
    rig.receive(&packets("L24", 3)).flush();
    assert_eq!(spans(rig.receive(&packets("L24", 2)).eos()), [(0, 2)]);
}

#[test]
fn the_wait_is_reported_as_latency() {
    assert_eq!(receiver("L24", "", "").latency(), ms(0));
    assert_eq!(receiver("L24", JOIN, "").latency(), ms(10));
}

#[test]
fn a_large_payload_that_needs_no_conversion_is_not_copied() {
    let rig = receiver("L24", "implicit-order=unpositioned", "");
    let packet = Rtp {
        csrcs: vec![7],
        padding: 4,
        ..packets("L24", 1).remove(0)
    };
    let input = packet.buffer();
    let output = rig.push(input.clone()).buffers().remove(0);
    assert_eq!(bytes(&output), packet.payload);
    assert_eq!(
        output.map_readable().unwrap().as_ptr(),
        input.map_readable().unwrap()[16..].as_ptr()
    );
}

#[test]
fn sixty_four_channels_reach_a_wav_file_in_place() {
    let samples = small((0..64 * 6).map(|index| index - 200));
    let packet = |seq: u16| Rtp::new(seq, 6 * u32::from(seq), 48000, &payload("L24", &samples));
    let (scratch, packets) = (Scratch::new(), Vec::from_iter((0..100).map(packet)));
    Pipeline::new(&format!(
        "{} ! rtpL24depay {JOIN} ! queue ! wavenc ! audio/x-rf64 ! filesink location={}",
        from_capture(&scratch, &packets, &rtp_caps("L24", 48000, 64)),
        scratch.path("desk.wav")
    ))
    .run();
    let read = format!(
        "ffmpeg -v error -i {} -c copy -f s24le -",
        scratch.path("desk.wav")
    );
    assert!(run(&mut command(&read)).0 == raw("S24LE", &samples).repeat(100));
}
