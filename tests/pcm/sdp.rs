//! Session descriptions of real equipment, and those of RFC 3190.

use crate::support::pcm::*;
use crate::support::rig::Rig;
use crate::support::rtp::{Rtp, caps_of_sdp, payloads, sdp_of_caps, sizes, ticks};
use crate::support::*;

#[test]
fn every_sdp_of_the_corpus_configures_both_elements() {
    // The payload type, rate, channels and frames a packet.
    let files = [
        ("blackmagic_2110", 97, 48000, 16, 6),
        ("dante_avio", 97, 48000, 2, 48),
        ("demo_stagebox_96k", 97, 96000, 32, 6),
        ("ebu_single_audio", 97, 48000, 16, 48),
        ("mast_dante-aes67-1", 97, 48000, 2, 48),
        ("mast_livewire-stl", 96, 48000, 2, 261),
        ("mast_xnode-l24-48000-2", 96, 48000, 2, 398),
        ("sdpoker_aes67-mcast", 96, 48000, 8, 48),
        ("sdpoker_st2110-30", 102, 48000, 2, 48),
    ];
    for (name, payload_type, rate, channels, frames) in files {
        let Some(sdp) = corpus_bytes(&format!("l24/{name}.sdp")) else {
            return;
        };
        let caps = caps_of_sdp(&String::from_utf8(sdp).unwrap());
        let audio = Rng(1).bytes(3 * frames * channels * 3);
        let pay = Rig::between(
            "rtpL24pay mtu=2400",
            &raw_caps("S24BE", rate, channels),
            &caps,
        );
        let packets = pay.send(&audio, ms(0)).packets();
        assert_eq!(sizes(&packets), [frames * channels * 3; 3], "{name}");
        assert!(
            payloads(&packets) == audio && packets[0].payload_type == payload_type,
            "{name}"
        );
        // Each of them promises a direct media clock.
        pay.assert_one_warning("media-clock=direct");

        let depay = Rig::new("rtpL24depay", &caps);
        assert!(depay.receive(&packets).bytes() == audio, "{name}");
        assert_eq!(
            (depay.caps().get("rate"), depay.caps().get("channels")),
            (Ok(rate as i32), Ok(channels as i32))
        );
        assert_eq!(
            depay.warnings().len(),
            usize::from(name == "ebu_single_audio"),
            "{name}"
        );
    }
}

#[test]
fn a_capture_of_st_2110_equipment_comes_out_bit_for_bit_and_goes_back_the_same() {
    let Some(capture) = corpus_bytes("l24/st2110_8ch_125us.pcap") else {
        return;
    };
    // After the file's header, each record has its own, and those of Ethernet, IPv4 and UDP.
    let packets: Vec<Rtp> = capture[24..]
        .chunks(16 + 42 + 12 + 144)
        .map(|record| Rtp::parse(&record[16 + 42..]))
        .collect();
    assert_eq!(packets.len(), 2000);
    let depay = Rig::new("rtpL24depay fill-gaps=true", &rtp_caps("L24", 48000, 8));
    let audio = depay.receive(&packets).bytes();
    assert!(audio == payloads(&packets));

    let again = Rig::new("rtpL24pay max-ptime=125000", &depay.caps().to_string())
        .send(&audio, ms(0))
        .packets();
    assert!(payloads(&again) == audio && ticks(&again) == ticks(&packets));
}

#[test]
fn our_caps_turn_into_the_example_lines_of_the_rfc() {
    let lines = |chain: &str, input: String| {
        let mut lines = sdp_of_caps(Rig::new(chain, &input).caps());
        lines.retain(|line| !line.starts_with("a=ssrc"));
        lines
    };
    assert_eq!(
        lines("rtpDAT12pay pt=97", raw_caps("S16LE", 32000, 2)),
        ["a=rtpmap:97 DAT12/32000/2"]
    );
    assert_eq!(
        lines("rtpL24pay pt=100", raw_caps("S24BE", 48000, 1)),
        ["a=rtpmap:100 L24/48000/1"]
    );
    assert_eq!(
        lines(
            "rtpL20pay pt=99 emphasis=50-15",
            raw_caps("S24BE", 48000, 2)
        ),
        ["a=rtpmap:99 L20/48000/2", "a=fmtp:99 emphasis=50-15"]
    );
    assert_eq!(
        lines(
            "rtpDAT12pay pt=113 emphasis=50-15",
            raw_caps("S16LE", 32000, 4) + ",channel-mask=(bitmask)0xf"
        ),
        [
            "a=rtpmap:113 DAT12/32000/4",
            "a=fmtp:113 emphasis=50-15;channel-order=DV.LRCWo"
        ]
    );
    assert_eq!(
        lines("rtpL24pay max-ptime=125000", raw_caps("S24BE", 48000, 8)),
        [
            "a=rtpmap:96 L24/48000/8",
            "a=ptime:0.125",
            "a=fmtp:96 channel-order=SMPTE2110.(U08)"
        ]
    );
}

#[test]
fn the_example_of_section_7_configures_the_depayloader() {
    let sdp = "m=audio 49170 RTP/AVP 113\na=rtpmap:113 DAT12/32000/4\na=fmtp:113 emphasis=50-15; channel-order=DV.LRCWO";
    let rig = Rig::new("rtpDAT12depay", &caps_of_sdp(sdp));
    assert_eq!(
        (
            *rig.caps().get::<gst::Bitmask>("channel-mask").unwrap(),
            rig.field("emphasis").unwrap()
        ),
        (0xf, "50-15".to_owned())
    );
}

#[test]
fn one_channel_is_stated_and_suits_a_receiver_that_leaves_it_out() {
    for encoding in ALL_ENCODINGS {
        let receiver = caps_of_sdp(&format!(
            "m=audio 5004 RTP/AVP 97\na=rtpmap:97 {encoding}/48000"
        ));
        let input = raw_caps(first_format(encoding), 48000, 1);
        let rig = Rig::between(&format!("{}pay", stem(encoding)), &input, &receiver);
        assert_eq!(
            sdp_of_caps(rig.caps())[0],
            format!("a=rtpmap:97 {encoding}/48000/1")
        );
    }
}
