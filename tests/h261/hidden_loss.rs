//! Losses that sequence numbers do not show, as behind `rtpulpfecdec` or a relay.

use gst::prelude::*;

use crate::loss::requests;
use crate::support::h261::*;
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, unframe};
use crate::support::*;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Sign {
    Event,
    /// The event as `rtpulpfecdec` passes it on.
    EventThatMayBeFec,
    Discont,
    Nothing,
}

const REPORTS: [Sign; 3] = [Sign::Event, Sign::EventThatMayBeFec, Sign::Discont];

fn stream(mtu: usize) -> Vec<Rtp> {
    let pictures = Style::QCIF.pictures(1, 6);
    let pictures = [&Style::QCIF.intra().pictures(1, 1), &pictures[1..]].concat();
    payload(&pictures, &format!("mtu={mtu}"))
}

/// Receives `packets` under new numbers, with `sign` before the one at `index`.
fn receive(packets: &[Rtp], index: usize, sign: Sign) -> Rig {
    let rig = Rig::new("rtph261depay", RTP);
    for (at, packet) in packets.iter().enumerate() {
        let mut buffer = Rtp {
            seq: at as u16,
            ..packet.clone()
        }
        .buffer();
        match sign {
            _ if at != index => {}
            Sign::Event | Sign::EventThatMayBeFec => {
                let lost = gst::Structure::builder("GstRTPPacketLost")
                    .field("timestamp", packet.pts)
                    .field("duration", ms(0))
                    .field("might-have-been-fec", sign == Sign::EventThatMayBeFec);
                rig.event(gst::event::CustomDownstream::new(lost.build()));
            }
            Sign::Discont => buffer = flagged(buffer, gst::BufferFlags::DISCONT),
            Sign::Nothing => {}
        }
        rig.push(buffer);
    }
    rig
}

/// The repaired pictures, the requests for a key frame, and the distrusted senders.
fn outcome(rig: &Rig) -> [u64; 3] {
    [
        rig.counter("repaired-pictures"),
        requests(rig).len() as u64,
        rig.counter("distrusted-senders"),
    ]
}

#[test]
fn a_reported_loss_is_repaired_as_one_that_the_numbers_show() {
    for packets in [stream(300), stream(60000)] {
        let groups = by_picture(&packets);
        let start = groups[..2].concat().len();
        for lost in start..packets.len() - groups[5].len() {
            let arrived = without(&packets, &[lost]);
            let expected = joined(&Receiver::Concealing.pictures(&arrived));
            for sign in REPORTS {
                let rig = receive(&arrived, lost, sign);
                assert!(rig.bytes() == expected, "{sign:?} {lost}");
                assert_eq!(outcome(&rig), [1, 1, 0], "{sign:?} {lost}");
                rig.assert_quiet();
            }
        }
    }
}

#[test]
fn packets_that_do_not_fit_together_show_a_loss_that_nobody_reports() {
    for mtu in [150, 300, 576] {
        let packets = stream(mtu);
        let (mut found, mut tried) = (0, 0);
        for lost in
            by_picture(&packets)[..2].concat().len()..packets.len() - by_picture(&packets)[5].len()
        {
            let arrived = without(&packets, &[lost]);
            let rig = receive(&arrived, lost, Sign::Nothing);
            let outcome = outcome(&rig);
            tried += 1;
            if outcome[0] > 0 {
                found += 1;
                assert_eq!(outcome, [1, 1, 0], "{mtu} {lost}");
                assert_eq!(rig.latency(), ms(0));
                assert!(
                    rig.bytes() == joined(&Receiver::Concealing.pictures(&arrived)),
                    "{mtu} {lost}"
                );
            } else {
                // Without a start code, a packet may leave no trace short of parsing its GOB.
                assert!(
                    !packet_bits(&packets[lost]).contains(START)
                        || Header::of(&arrived[lost]).gobn == 0 && !packets[lost].marker,
                    "{mtu} {lost}"
                );
            }
            rig.assert_quiet();
        }
        println!("{found} of {tried}");
        assert!(4 * found >= 3 * tried, "{mtu}: {found} of {tried}");
    }
}

#[test]
fn a_report_between_two_pictures_that_follow_each_other_is_no_loss_of_video() {
    let packets = stream(300);
    let between = by_picture(&packets)[..3].concat().len();
    for sign in REPORTS {
        let rig = receive(&packets, between, sign);
        assert!(rig.bytes() == joined(&Receiver::Concealing.pictures(&packets)));
        assert_eq!(outcome(&rig), [0; 3], "{sign:?}");
    }
}

#[test]
fn senders_that_align_their_packets_anew_have_lost_nothing() {
    let packets = payload(&Style::QCIF.pictures(2, 150), "mtu=100");
    assert!(packets.len() > 1000);
    // Every packet starts on a byte, or each that starts with a GOB.
    for is_always in [true, false] {
        let mut sbit = 0;
        let realign = |packet: &Rtp| {
            let (header, bits) = (Header::of(packet), packet_bits(packet));
            if is_always || header.gobn == 0 {
                sbit = 0;
            }
            let payload = Header { sbit, ..header }.payload(&bits);
            sbit = (sbit + bits.len()) % 8;
            Rtp {
                payload,
                ..packet.clone()
            }
        };
        let rig = Rig::new("rtph261depay", RTP);
        rig.receive(&Vec::from_iter(packets.iter().map(realign)));
        assert_eq!(rig.counter("repaired-pictures"), 0);
    }
}

#[test]
fn a_sender_that_gives_up_markers_seems_to_lose_one_packet_at_most() {
    let mut packets = payload(&Style::QCIF.pictures(3, 100), "mtu=300");
    packets[30..]
        .iter_mut()
        .for_each(|packet| packet.marker = false);
    let rig = Rig::new("rtph261depay", RTP);
    assert_eq!(rig.receive(&packets).buffers().len(), 99);
    assert_eq!(rig.counter("repaired-pictures"), 1);
}

#[test]
fn no_loss_is_seen_in_other_senders_whole_streams() {
    for name in [
        "ffmpeg51_testsrc2_cif",
        "gst122_testsrc2_cif",
        "h323plus_book_cif",
        "h323plus_testsrc2_cif",
        "vichw_book_qcif",
    ] {
        let Some(file) = corpus_bytes(&format!("h261/{name}.rtpstream")) else {
            return;
        };
        let rig = Rig::new("rtph261depay", RTP);
        assert_eq!(
            rig.receive(&unframe(&file)).counter("repaired-pictures"),
            0,
            "{name}"
        );
    }
}

#[test]
fn one_packet_lost_before_the_real_fec_decoder_gives_one_repair_and_one_request() {
    let packets = stream(300);
    let start = by_picture(&packets)[..2].concat().len();
    let count = by_picture(&packets)[2].len();
    for lost in [start, start + 1, start + count - 1] {
        let pipeline = Pipeline::new(&format!(
            "appsrc name=in format=time is-live=true caps=\"{RTP},payload=31,ssrc=(uint){}\" \
             ! rtpstorage name=storage size-time=1000000000 ! rtpjitterbuffer do-lost=true latency=50 \
             ! rtpulpfecdec name=fec pt=122 ! rtph261depay name=depay ! fakesink name=out",
            packets[0].ssrc
        ));
        let storage: gst::glib::Object = pipeline.get("storage").property("internal-storage");
        pipeline.get("fec").set_property("storage", storage);
        let tap = pipeline.tap("out");
        let source = pipeline.play().get("in");
        let arrived = without(&packets, &[lost]);
        for packet in &arrived {
            let _: gst::FlowReturn = source.emit_by_name("push-buffer", &[&packet.buffer()]);
        }
        pipeline.run_until(|| tap.count() == 6);
        assert!(tap.bytes() == joined(&Receiver::Concealing.pictures(&arrived)));
        let names = [
            "lost-packets",
            "repaired-pictures",
            "keyframe-requests",
            "distrusted-senders",
        ];
        assert_eq!(
            names.map(|name| counter(&pipeline.get("depay"), name)),
            [0, 1, 1, 0]
        );
    }
}

#[test]
fn packets_that_are_put_back_in_order_among_another_sources_are_no_loss() {
    let packets = stream(300);
    let expected = joined(&Receiver::Concealing.pictures(&packets));
    let mut mixed = packets.clone();
    mixed[12..]
        .chunks_exact_mut(3)
        .for_each(|three| three.swap(0, 1));
    let stray = Rtp {
        ssrc: !packets[0].ssrc,
        ..mixed[20].clone()
    };
    mixed.insert(20, stray);
    let rig = Rig::new("rtph261depay reorder-time=500000000", RTP);
    assert!(rig.receive(&mixed).eos().bytes() == expected);
    assert_eq!(outcome(&rig), [0; 3]);
}
