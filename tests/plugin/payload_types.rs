//! Key presses, comfort noise and keep-alives share the media's SSRC and sequence numbers.

use crate::support::call::{AUDIO, Call, ROUTES, Route, SPEECH, Slot, runs};
use crate::support::capture::from_capture;
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::*;
use gst::prelude::*;

/// RFC 3389: a level and ten coefficients.
const NOISE: [u8; 11] = [60, 120, 130, 125, 127, 127, 127, 127, 127, 127, 127];

#[test]
fn key_presses_and_comfort_noise_are_skipped_and_are_no_loss() {
    for (audio, field) in AUDIO
        .into_iter()
        .flat_map(|audio| [(audio, ""), (audio, ",payload=96")])
    {
        let mut call = Call::new(audio);
        call.press_key()
            .send(13, &NOISE)
            .send(98, &NOISE[..1])
            .talk(5);
        // Beside the audio, in place of it, and through a long pause.
        for _ in 0..5 {
            call.press_key().talk(1);
        }
        for _ in 0..50 {
            call.press_key().pause(1);
        }
        call.talk(5);
        for index in 0..50 {
            call.send(98, &NOISE[..[3, 6, 9][index % 3]]).pause(5);
        }
        call.talk(5);
        for route in ROUTES {
            let recording = call.record(route, "", &(audio.caps() + field));
            assert_eq!(
                runs(&recording.slots),
                runs(&call.expected),
                "{audio:?} {route:?} {field}"
            );
            assert_eq!(recording.counter("foreign-packets"), 108);
            assert_eq!(recording.counter("dropped-packets"), 0);
        }
    }
}

#[test]
fn a_key_press_is_no_mbs_and_no_discontinuity() {
    for audio in AUDIO {
        let rig = Call::new(audio).talk(2).press_key().talk(2).received();
        assert!(
            rig.buffers()[1..]
                .iter()
                .all(|buffer| !buffer.flags().contains(gst::BufferFlags::DISCONT))
        );
        rig.assert_quiet();
        if audio == SPEECH {
            assert_eq!(rig.element.property::<u32>("peer-mbs"), 0);
            assert_eq!(rig.counter("lost-packets"), 0);
        }
    }
}

#[test]
fn a_foreign_packet_within_a_picture_does_it_no_harm() {
    let format = &formats::all()[0];
    let packets = format.packets("mtu=200 seqnum-offset=0");
    let mixed = Vec::from_iter(packets.iter().flat_map(|packet| {
        let own = Rtp {
            seq: 2 * packet.seq + 1,
            ..packet.clone()
        };
        let foreign = Rtp {
            seq: 2 * packet.seq,
            payload_type: 100,
            payload: vec![0x55; 40],
            ..packet.clone()
        };
        [foreign, own]
    }));
    let scratch = Scratch::new();
    let source = from_capture(&scratch, &mixed, &format!("{},payload=31", h261::RTP));
    let pipeline = Pipeline::new(&format!(
        "{source} ! rtph261depay name=depay ! fakesink name=out"
    ));
    let tap = pipeline.tap("out");
    pipeline.run();
    assert!(tap.bytes() == format.depayloader("").receive(&packets).bytes());
    let counts = ["foreign-packets", "lost-packets", "repaired-pictures"]
        .map(|name| counter(&pipeline.get("depay"), name));
    assert_eq!(counts, [packets.len() as u64, 0, 0]);
}

#[test]
fn the_stream_is_followed_to_another_type_with_nothing_lost() {
    for audio in AUDIO {
        let mut call = Call::new(audio);
        call.talk(30).next.payload_type = 97;
        call.talk(5).press_key().talk(30).next.payload_type = 96;
        for recording in call.talk(30).assert_recorded() {
            assert_eq!(recording.counter("foreign-packets"), 1);
        }
    }
}

#[test]
fn a_few_packets_of_another_codec_do_not_take_over() {
    for audio in AUDIO {
        let mut call = Call::new(audio);
        call.send(0, &[0xff; 160]).talk(20);
        for _ in 0..10 {
            call.send(97, &audio.payload(255)).pause(1);
        }
        for recording in call
            .talk(20)
            .send(97, &audio.payload(255))
            .assert_recorded()
        {
            assert_eq!(recording.counter("foreign-packets"), 12);
        }
    }
}

#[test]
fn the_type_in_the_caps_wins_but_a_stream_without_it_plays() {
    for audio in AUDIO {
        for length in [1, 30] {
            let mut call = Call::new(audio);
            let recording =
                call.talk(length)
                    .record(Route::Live, "", &(audio.caps() + ",payload=110"));
            assert_eq!(recording.slots, call.expected);
        }
        let mut call = Call::new(audio);
        call.talk(1).next.payload_type = 97;
        let recording = call
            .talk(50)
            .record(Route::Live, "", &(audio.caps() + ",payload=96"));
        assert_eq!(
            (recording.counter("foreign-packets"), recording.slots),
            (50, vec![Slot::Media(1)])
        );
    }
}

#[test]
fn numbers_that_a_demuxer_took_out_make_no_more_loss_than_they_could_hold() {
    for audio in AUDIO {
        let mut call = Call::new(audio);
        call.talk(5)
            .press_key()
            .talk(5)
            .pause(25)
            .press_key()
            .press_key()
            .pause(25)
            .talk(5);
        let scratch = Scratch::new();
        let pipeline = Pipeline::new(&format!(
            "{} ! rtpptdemux name=demux demux.src_96 ! {} ! filesink async=false location={} \
             demux.src_101 ! fakesink async=false",
            from_capture(&scratch, &call.packets, &audio.caps()),
            audio.recorder(),
            scratch.path("file")
        ));
        pipeline.run();
        if audio == SPEECH {
            call.expected[10..12].fill(Slot::Erased);
            assert_eq!(counter(&pipeline.get("depay"), "lost-packets"), 2);
        }
        assert_eq!(
            runs(&audio.slots(&scratch.read("file"))),
            runs(&call.expected)
        );
    }
}

#[test]
fn an_empty_keep_alive_in_a_pause_is_no_loss() {
    for (audio, payload_type) in AUDIO
        .into_iter()
        .flat_map(|audio| [(audio, 96), (audio, 20)])
    {
        Call::new(audio)
            .talk(5)
            .pause(25)
            .send(payload_type, &[])
            .pause(25)
            .talk(5)
            .assert_recorded();
    }
}

#[test]
fn packets_of_ever_new_types_are_not_held_without_bound() {
    let rig = Rig::new("rtpg7291depay", speech::RTP);
    let mut call = Call::new(SPEECH);
    call.talk(1);
    for index in 0..1000_u32 {
        call.send(100 + (index % 20) as u8, &[0xf0; 21]);
    }
    assert!(rig.receive(&call.packets).counter("foreign-packets") > 960);
}

#[test]
fn a_sender_that_restarts_with_another_type_is_followed_and_one_that_changes_is_warned_of() {
    for audio in AUDIO {
        let caps = audio.caps() + ",payload=96";
        let mut call = Call::new(audio);
        call.talk(20).restart().next.payload_type = 97;
        assert_eq!(
            call.talk(20).record(Route::Live, "", &caps).slots,
            call.expected
        );

        let mut call = Call::new(audio);
        call.talk(20).next.payload_type = 97;
        let rig = Rig::new(&audio.depayloader(), &caps);
        rig.receive(&call.talk(200).packets)
            .assert_one_warning("payload=97");
    }
}

#[test]
fn fax_tones_and_another_codec_are_skipped_however_long_they_last() {
    // The answer tone of a modem, and PCMU.
    for (payload_type, payload) in [(101, &[32, 10, 1, 64][..]), (0, &[0x7b; 241])] {
        for audio in AUDIO {
            let mut call = Call::new(audio);
            call.talk(20);
            for _ in 0..100 {
                call.send(payload_type, payload).pause(1);
            }
            call.talk(20).assert_recorded();
        }
    }
}

#[test]
fn the_mbs_of_a_stray_first_packet_is_forgotten() {
    for stray in [&[0x40][..], &[0; 21]] {
        let rig = Call::new(SPEECH).send(97, stray).talk(5).received();
        assert_eq!(rig.element.property::<u32>("peer-mbs"), 0);
    }
}

#[test]
fn a_formats_own_static_type_is_played_from_the_first_packet() {
    let format = &formats::all()[0];
    let packets = format.packets("mtu=60000");
    assert_eq!(packets[0].payload_type, 31);
    assert_eq!(
        format
            .depayloader("")
            .receive(&packets[..1])
            .buffers()
            .len(),
        1
    );
}

#[test]
fn key_presses_beside_the_audio_are_no_loss_behind_rtpbin() {
    for audio in AUDIO {
        let mut call = Call::new(audio);
        call.talk(10);
        for _ in 0..10 {
            call.press_key().talk(1);
        }
        call.lose(1).talk(10);
        let scratch = Scratch::new();
        let pipeline = Pipeline::new(&format!(
            "rtpbin name=bin do-lost=true {} ! bin.recv_rtp_sink_0 \
             bin.recv_rtp_src_0_1_96 ! {} ! filesink async=false location={} \
             bin.recv_rtp_src_0_1_101 ! fakesink async=false",
            from_capture(&scratch, &call.packets, &audio.caps()),
            audio.recorder(),
            scratch.path("file")
        ));
        pipeline
            .get("bin")
            .connect("request-pt-map", false, move |arguments| {
                let payload_type: u32 = arguments[2].get().unwrap();
                Some(caps(&format!("{},payload={payload_type}", audio.caps())).to_value())
            });
        pipeline.run();
        assert_eq!(
            runs(&audio.slots(&scratch.read("file"))),
            runs(&call.expected),
            "{audio:?}"
        );
    }
}
