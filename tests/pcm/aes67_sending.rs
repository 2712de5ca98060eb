//! The recipes for senders and relays. Every sample is checked, and no two channels are alike.

use gst::prelude::*;

use crate::support::aes67::*;
use crate::support::pcm::*;
use crate::support::pipeline::{Pipeline, free_port};
use crate::support::rtp::{Rtp, payloads};
use crate::support::*;

/// `frames` of stereo in which each sample is its own number, and a chain that plays them.
fn numbered_file(scratch: &Scratch, frames: i32) -> (Vec<u8>, String) {
    let audio = raw(
        "S24BE",
        &Vec::from_iter((0..2 * frames).map(|index| index << 8)),
    );
    let file = scratch.write("audio", &audio);
    (
        audio,
        format!("filesrc location={file} ! rawaudioparse pcm-format=s24be sample-rate=48000"),
    )
}

#[test]
fn the_link_offset_moves_the_rtp_timestamp_and_nothing_else() {
    let [plain, delayed] = ["", "link-offset=30000000"].map(|property| {
        let rig = mono(&format!(
            "ssrc=1 seqnum-offset=0 timestamp-offset=9 {property}"
        ));
        let packets = rig.send(&Rng(1).bytes(3 * 480), ms(0)).packets();
        (packets, rig.caps(), rig.latency())
    });
    let moved = plain.0.iter().map(|packet| Rtp {
        timestamp: packet.timestamp.wrapping_add(30 * 48),
        ..packet.clone()
    });
    assert_eq!(plain.0.len(), 10);
    assert_eq!(delayed, (moved.collect(), plain.1, plain.2));
}

#[test]
fn packets_that_keep_leaving_late_get_one_warning_with_the_offset_that_would_do() {
    for (properties, delay, warns) in [
        ("", ms(59) / 2, true),
        ("link-offset=20000000", ms(59) / 2, true),
        ("link-offset=30000000", ms(59) / 2, false),
        ("", ms(1), false),
    ] {
        let rig = mono(properties);
        // At a rate of next to nothing, the clock stays at the time that it is set to.
        let clock: gst::SystemClock = gst::glib::Object::new();
        rig.element.set_clock(Some(&clock)).unwrap();
        for index in 0..3000 {
            let now = BASE_TIME + ms(index + 1) + delay;
            clock.set_calibration(ms(0), now, 1, u64::MAX / 2);
            rig.send(&[0; 3 * 48], ms(index));
        }
        if warns {
            rig.assert_one_warning("link-offset=30000000");
        } else {
            rig.assert_quiet();
        }
    }
}

#[test]
fn a_relay_sends_every_sample_on_with_its_time_plus_the_link_offset() {
    let scratch = Scratch::new();
    let (audio, source) = numbered_file(&scratch, 48 * 400);
    let relay = Pipeline::new(&format!(
        "udpsrc name=in address=127.0.0.1 port=0 buffer-size=1000000 caps=\"{},a-mediaclk=\\\"direct=1000\\\"\" \
         ! rsrtpL24depay media-clock=direct reorder-time=2000000 fill-gaps=true \
         ! rsrtpL24pay media-clock=direct link-offset=5000000 \
         ! fakesink name=out sync=true processing-deadline=0",
        rtp_caps("L24", 48000, 2)
    ));
    let (received, sent_on) = (relay.get("in").src_pads().remove(0), relay.tap("out"));
    let received = pipeline::Tap::on(&received);
    let device = Pipeline::new(&format!(
        "{source} ! rsrtpL24pay media-clock=direct timestamp-offset=1000 \
         ! udpsink host=127.0.0.1 port={} processing-deadline=0",
        relay.port("in")
    ));
    relay.play();
    device.run();
    relay.run_until(|| sent_on.count() >= 400);

    let [received, sent_on] =
        [received, sent_on].map(|tap| Vec::from_iter(tap.buffers().iter().map(Rtp::of)));
    assert!(payloads(&sent_on) == audio);
    for (received, sent_on) in received.iter().zip(&sent_on) {
        let on_the_clock = received.timestamp.wrapping_sub(1000);
        assert_eq!(sent_on.timestamp.wrapping_sub(on_the_clock), 5 * 48);
    }
}

#[test]
fn a_sender_can_send_from_the_port_that_it_sends_to() {
    let scratch = Scratch::new();
    let (audio, source) = numbered_file(&scratch, 48 * 100);
    let port = free_port();
    let receiver = Pipeline::new(&format!(
        "udpsrc address=127.0.0.1 port={port} ! fakesink name=out"
    ));
    let tap = receiver.tap("out");
    receiver.play();
    Pipeline::new(&format!(
        "{source} ! rsrtpL24pay media-clock=direct \
         ! udpsink host=127.0.0.1 port={port} bind-port={port} processing-deadline=0"
    ))
    .run();
    receiver.run_until(|| tap.count() == 100);
    for packet in tap.buffers() {
        let address = packet.meta::<gst_net::NetAddressMeta>().unwrap().addr();
        assert_eq!(address.property::<u32>("port"), u32::from(port));
    }
    assert!(payloads(&Vec::from_iter(tap.buffers().iter().map(Rtp::of))) == audio);
}

/// Puts 1280 frames of four 12-bit `codes` each into a DV frame of 625 lines (IEC 61834-2).
fn record_twelve_bits(dv_frame: &mut [u8], codes: &[i32]) {
    // A DIF sequence has 150 blocks of 80 bytes, of which every sixteenth from the seventh is audio.
    let audio_block = |sequence: usize, block: usize| 80 * (150 * sequence + 6 + 16 * block);
    for start in (0..12 * 9).map(|index| audio_block(index / 9, index % 9)) {
        if let [0x50, count, _, _, mode] = &mut dv_frame[start + 3..start + 8] {
            // The source pack: 16 samples over the minimum, 32 kHz, and twelve bits.
            (*count, *mode) = (*count & 0xc0 | 16, *mode & 0xc0 | 2 << 3 | 1);
        }
    }
    for (n, frame) in codes.chunks(4).enumerate() {
        for (half, pair) in frame.chunks(2).enumerate() {
            let sequence = 6 * half + (n / 3 + 2 * (n % 3)) % 6;
            let start = audio_block(sequence, 3 * (n % 3) + n % 54 / 18) + 8 + 3 * (n / 54);
            let bytes = [pair[0] >> 4, pair[1] >> 4, pair[0] << 4 | pair[1] & 15];
            dv_frame[start..start + 3].copy_from_slice(&bytes.map(|byte| byte as u8));
        }
    }
}

#[test]
fn four_channels_of_dv_go_out_as_the_tapes_own_codes_with_ffmpeg_as_the_demuxer() {
    let scratch = Scratch::new();
    let (mut tape, _) = run(&mut command(
        "ffmpeg -v error -f lavfi -i color=size=720x576:rate=25 -f lavfi -i anullsrc=r=48000:cl=stereo \
         -t 0.2 -pix_fmt yuv420p -f dv -",
    ));
    // Any code but 800h, which marks an invalid sample.
    let mut rng = Rng(1);
    let count = tape.len() / 144_000 * 1280 * 4;
    let codes = Vec::from_iter((0..count).map(|_| rng.below(4095) as i32 - 2047));
    for (dv_frame, codes) in tape.chunks_mut(144_000).zip(codes.chunks(1280 * 4)) {
        record_twelve_bits(dv_frame, codes);
    }
    let tape = scratch.write("tape.dv", tape);
    let (audio, _) = run(&mut command(&format!(
        "ffmpeg -v error -i {tape} -filter_complex [0:a:0][0:a:1]amerge -f s16le -"
    )));
    let packets = Pipeline::output(&format!(
        "filesrc location={} ! rawaudioparse pcm-format=s16le sample-rate=32000 num-channels=4 ! rtpDAT12pay",
        scratch.write("audio", audio)
    ));
    assert!(count > 0 && payloads(&Vec::from_iter(packets.iter().map(Rtp::of))) == pack(codes, 12));
}
