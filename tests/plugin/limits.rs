//! Past a stated limit, data is dropped with one warning and the stream goes on.

use crate::support::h261::*;
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::*;

fn good() -> Picture {
    Style::QCIF.pictures(1, 1).remove(0)
}

fn with_spare(bytes: usize) -> Vec<u8> {
    to_bytes(&format!(
        "{}{}{}",
        &good().bits[..31],
        "110101010".repeat(bytes),
        &good().bits[31..]
    ))
}

fn with_stuffing(codes: usize) -> Vec<u8> {
    to_bytes(&format!(
        "{}{}{}",
        &good().bits[..58],
        STUFFING.repeat(codes),
        &good().bits[58..]
    ))
}

fn with_size(size: usize) -> Vec<u8> {
    let mut bytes = good().bytes();
    bytes.resize(size, 0x55);
    bytes
}

/// Each limit, with a picture at it and one past it.
fn limits() -> [(&'static str, Vec<u8>, Vec<u8>); 3] {
    [
        ("256 spare bytes", with_spare(256), with_spare(257)),
        (
            "32768 stuffing codes",
            with_stuffing(32768),
            with_stuffing(32769),
        ),
        ("1048576 bytes", with_size(1 << 20), with_size(9 << 20)),
    ]
}

fn depayloaded(pictures: &[&[u8]], piece_size: usize) -> Rig {
    let (rig, mut seq) = (Rig::new("rtph261depay", RTP), 0_u16);
    for (timestamp, picture) in (0..).zip(pictures) {
        for (index, piece) in picture.chunks(piece_size).enumerate() {
            let marker = (index + 1) * piece_size >= picture.len();
            rig.receive([&Rtp {
                marker,
                ..Rtp::new(seq, timestamp, 30, &[&[1, 0, 0, 0], piece].concat())
            }]);
            seq = seq.wrapping_add(1);
        }
    }
    rig
}

#[test]
fn the_h261_depayloader_drops_a_picture_past_a_limit() {
    for (limit, at, past) in limits() {
        let rig = depayloaded(&[&past, &at, &past, &good().bytes()], 1400);
        assert!(rig.bytes() == [at, good().bytes()].concat(), "{limit}");
        assert_eq!(rig.counter("oversized-pictures"), 2);
        rig.assert_one_warning(limit);
    }
    let rig = depayloaded(&[&with_size(8193), &with_size(8192)], 1);
    assert_eq!(rig.bytes().len(), 8192);
    rig.assert_one_warning("8192 packets");
}

#[test]
fn h261parse_drops_a_picture_past_a_limit() {
    for (limit, at, past) in limits() {
        let rig = Rig::for_file("h261parse");
        // In small pieces, for which a parser that starts over each time would need hours.
        for piece in [&past[..], &at, &past, &good().bytes()]
            .concat()
            .chunks(100)
        {
            rig.send(piece, None);
        }
        assert!(
            rig.eos().bytes() == [at, good().bytes()].concat(),
            "{limit}"
        );
        rig.assert_one_warning(limit);
    }
}

#[test]
fn the_h261_payloader_drops_a_picture_past_a_limit() {
    for (limit, at, past) in limits().into_iter().take(2) {
        let rig = Rig::new("rtph261pay ! rtph261depay", RAW);
        let [output] = rig
            .send(&past, None)
            .send(&at, None)
            .send(&past, None)
            .buffers()
            .try_into()
            .unwrap();
        assert_eq!(
            (
                parse_buffer(&output).meanings(),
                rig.counter("dropped-pictures")
            ),
            (good().meanings(), 2)
        );
        rig.assert_one_warning(limit);
    }
}

#[test]
fn timestamps_alone_get_up_to_ten_seconds_and_256_mib_of_silence() {
    for (channels, missing) in [(1, 480_001), (400, 240_000)] {
        let rig = Rig::new(
            "rtpL24depay fill-gaps=true",
            &pcm::rtp_caps("L24", 48000, channels),
        );
        let packets: Vec<Rtp> = (0..3)
            .map(|index| Rtp {
                pts: None,
                ..Rtp::new(
                    index as u16,
                    index * (missing + 1),
                    48000,
                    &vec![1; 3 * channels],
                )
            })
            .collect();
        assert_eq!(
            (
                rig.receive(&packets).bytes().len(),
                rig.counter("unfilled-gaps")
            ),
            (9 * channels, 2)
        );
        rig.assert_one_warning("too long");
    }
}

#[test]
fn a_recorder_writes_gaps_of_up_to_ten_minutes() {
    let recorded = |frames: u32| {
        let rig = Rig::new("rtpg7291depay ! g192enc", speech::RTP);
        let sid = |index: u32| {
            Rtp::new(
                index as u16,
                320 * index * (frames + 1),
                16000,
                &[0xfe, 0, 0],
            )
        };
        (
            rig.receive(&[0, 1, 2].map(sid)).buffers().len(),
            rig.warnings().len(),
        )
    };
    assert_eq!([recorded(30_000), recorded(30_001)], [(60_003, 0), (3, 1)]);

    let rig = Rig::new("g192enc", speech::G7291);
    assert_eq!(
        rig.send(&[0; 20], ms(0))
            .send(&[0; 20], ms(700_000))
            .send(&[0; 20], ms(9_000_000))
            .buffers()
            .len(),
        3
    );
    rig.assert_one_warning("too long");
}

#[test]
fn gaps_together_may_not_outrun_the_time_that_passes() {
    // A packet each millisecond claims a gap of 0.8 s, which is too short to be taken for a jump.
    let at = |index: u32, packet: Rtp| Rtp {
        pts: Some(ms(index.into())),
        ..packet
    };
    let rig = Rig::new(
        "rtpL24depay fill-gaps=true",
        &pcm::rtp_caps("L24", 48000, 1),
    );
    rig.receive(
        &(0..100)
            .map(|index| {
                at(
                    index,
                    Rtp::new(index as u16, index * 38_401, 48000, &[1; 3]),
                )
            })
            .collect::<Vec<_>>(),
    );
    assert_eq!(
        (rig.counter("inserted-frames"), rig.counter("unfilled-gaps")),
        (12 * 38_400, 87)
    );

    let rig = Rig::new("rtpg7291depay ! g192enc", speech::RTP);
    rig.receive(
        &(0..100)
            .map(|index| {
                at(
                    index,
                    Rtp::new(index as u16, index * 320 * 41, 16000, &[0xfe, 0, 0]),
                )
            })
            .collect::<Vec<_>>(),
    );
    assert_eq!(rig.buffers().len(), 100 + 12 * 40);
}

#[test]
fn a_block_that_never_ends_is_not_read_once_for_each_packet() {
    // Read from each packet to the end, these would take many minutes.
    for fill in [0x00, 0xff] {
        let rig = Rig::new("rtph261depay", RTP);
        let payload = Header {
            gobn: 1,
            quant: 5,
            ..Header::default()
        }
        .payload(&to_bits(&[fill; 128]));
        for seq in 0..64_000 {
            rig.receive([&Rtp {
                marker: seq % 8000 == 7999,
                ..Rtp::new(seq, 0, 1, &payload)
            }]);
        }
        assert_eq!(rig.counter("dropped-pictures"), 8);
    }
}

#[test]
fn the_limits_hold_at_the_end_of_time() {
    let at_end = |index: u32| Rtp {
        pts: (index == 0).then_some(gst::ClockTime::MAX),
        ..Rtp::new(index as u16, index * 48_000_000, 48000, &[1; 3])
    };
    let rig = Rig::new(
        "rtpL24depay fill-gaps=true",
        &pcm::rtp_caps("L24", 48000, 1),
    );
    assert_eq!(rig.receive(&[0, 1, 2].map(at_end)).bytes().len(), 9);
}

#[test]
fn a_burst_of_audio_does_not_buy_silence_without_bound() {
    let rig = Rig::new("rtpL24depay fill-gaps=true", &pcm::rtp_caps("L24", 8000, 1));
    for index in 0..2010_u32 {
        let leaps = index.saturating_sub(1999);
        let packet = Rtp::new(index as u16, 8 * index + 590 * 8000 * leaps, 8000, &[1; 24]);
        rig.receive([&Rtp {
            pts: Some(ms(600 * u64::from(leaps))),
            ..packet
        }]);
    }
    // Only the time that passed is filled.
    assert!(rig.counter("inserted-frames") <= 6 * 8000);
    rig.assert_one_warning("too long");
}
