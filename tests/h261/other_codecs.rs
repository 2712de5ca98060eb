//! A stream that is not H.261 gets one warning, and one that is gets none.

use crate::quirks::with_each_quirk;
use crate::support::h261::*;
use crate::support::pipeline::Pipeline;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, unframe};
use crate::support::*;

const ALARM: &str = "not H.261";

fn sent_by(sender: &str, pattern: &str, frames: usize) -> Vec<Rtp> {
    let packets = Pipeline::output(&format!(
        "videotestsrc num-buffers={frames} {pattern} ! video/x-raw,format=I420,width=176,height=144 ! {sender}"
    ));
    packets.iter().map(Rtp::of).collect()
}

#[test]
fn the_warning_names_the_codec_and_its_depayloader() {
    for (sender, cure) in [
        (
            "avenc_h263 ps=1 ! rtph263pay",
            "encoding-name=H263 and rtph263depay",
        ),
        (
            "avenc_h263p ! rtph263ppay",
            "encoding-name=H263-1998 and rtph263pdepay",
        ),
        (
            "vp8enc deadline=1 ! rtpvp8pay",
            "encoding-name=VP8 and rtpvp8depay",
        ),
        (
            "vp8enc deadline=1 ! rtpvp8pay picture-id-mode=15-bit mtu=100",
            "rtpvp8depay",
        ),
        (
            "x264enc tune=zerolatency ! rtph264pay",
            "encoding-name=H264 and rtph264depay",
        ),
        ("jpegenc ! rtpjpegpay", "SDP"),
    ] {
        for pattern in ["pattern=smpte horizontal-speed=3", "pattern=black"] {
            let packets = sent_by(sender, pattern, if cure == "SDP" { 80 } else { 15 });
            for packets in [with_own_loss(&packets, 0), with_own_loss(&packets, 5)] {
                println!("{sender} {pattern}");
                let rig = Rig::new("rtph261depay", RTP);
                rig.receive(&packets).eos().assert_one_warning(ALARM);
                rig.assert_one_warning(cure);
            }
        }
    }
}

fn with_own_loss(packets: &[Rtp], percent: usize) -> Vec<Rtp> {
    let mut rng = Rng(percent as u64);
    packets
        .iter()
        .filter(|_| !rng.percent(percent))
        .cloned()
        .collect()
}

#[test]
fn a_thousand_wrong_senders_get_one_warning_even_after_a_right_one() {
    let rig = Rig::new("rtph261depay", RTP);
    rig.receive(&payload(&Style::QCIF.pictures(1, 3), "pt=96 ssrc=0"))
        .assert_quiet();
    let packets = sent_by("vp8enc deadline=1 ! rtpvp8pay", "pattern=ball", 8);
    for ssrc in 1..=1000 {
        let later = |packet: &Rtp| packet.pts.map(|time| time + ms(2000 * u64::from(ssrc)));
        let own = |packet: &Rtp| Rtp {
            ssrc,
            pts: later(packet),
            ..packet.clone()
        };
        rig.receive(&Vec::from_iter(packets.iter().map(own)));
    }
    rig.assert_one_warning(ALARM);
}

#[test]
fn no_h261_stream_is_taken_for_another_wherever_it_is_joined_and_whatever_it_loses() {
    let own = payload(&Style::CIF.pictures(2, 12), "mtu=200");
    let mut streams: Vec<Vec<Rtp>> = (with_each_quirk(&own).into_iter())
        .map(|(_, packets)| packets)
        .collect();
    streams.extend([
        own,
        sent_by("avenc_h261 ! rtph261pay", "pattern=black", 100),
    ]);
    for name in [
        "ffmpeg51_testsrc2_cif",
        "gst122_testsrc2_cif",
        "h323plus_book_cif",
        "h323plus_testsrc2_cif",
        "vichw_book_qcif",
    ] {
        streams.extend(corpus_bytes(&format!("h261/{name}.rtpstream")).map(|file| unframe(&file)));
    }
    for packets in &streams {
        let has_header = |packet: &Rtp| packet_bits(packet).contains(&format!("{START}0000"));
        let headless = packets
            .iter()
            .filter(|packet| !has_header(packet))
            .cloned()
            .collect();
        let lossy = [0, 5, 50].map(|percent| with_own_loss(&packets[1..], percent));
        for packets in lossy.iter().chain([&headless]) {
            let warnings = Rig::new("rtph261depay", RTP)
                .receive(packets)
                .eos()
                .warnings();
            assert!(
                !warnings.iter().any(|text| text.contains(ALARM)),
                "{warnings:?}"
            );
        }
    }
}
