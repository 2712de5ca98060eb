//! Which packets' RTP header extensions a picture gets.

use crate::support::h261::*;
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::*;

const NTP_EXTENSION: &str = "urn:ietf:params:rtp-hdrext:ntp-64";

/// For each picture, the numbers of the packets whose extensions it got. A picture has 3 packets.
fn carriers(lost: &[u16]) -> Vec<Vec<u64>> {
    let rig = Rig::new(
        "rtph261depay",
        &format!("{RTP},extmap-1=\"{NTP_EXTENSION}\""),
    );
    let mut numbers = 1_u16..;
    for (index, picture) in (0..).zip(Style::QCIF.pictures(1, 3)) {
        let cuts = [0, picture.gobs[1].1, picture.gobs[2].1, picture.bits.len()];
        for (cut, seq) in cuts
            .windows(2)
            .zip(&mut numbers)
            .filter(|(_, seq)| !lost.contains(seq))
        {
            let payload = Header::default().payload(&picture.bits[cut[0]..cut[1]]);
            rig.receive([&Rtp {
                marker: cut[1] == picture.bits.len(),
                // An NTP time of as many seconds as the packet's number (RFC 6051, section 3.3).
                extension: vec![
                    0xbe, 0xde, 0, 3, 0x17, 0, 0, 0, seq as u8, 0, 0, 0, 0, 0, 0, 0,
                ],
                ..Rtp::new(seq, 3003 * index, 90000, &payload)
            }]);
        }
    }
    let seconds = |picture: &gst::Buffer| {
        let metas = picture.iter_meta::<gst::ReferenceTimestampMeta>();
        metas.map(|meta| meta.timestamp().seconds()).collect()
    };
    rig.eos().buffers().iter().map(seconds).collect()
}

#[test]
fn a_picture_gets_the_extensions_of_its_packets_or_before_1_24_of_the_one_in_hand() {
    init();
    // GStreamer 1.20 has no such extension.
    if gst::version() < (1, 22, 0, 0) {
        return;
    }
    type Carriers = [&'static [u64]; 3];
    let cases: [(&[u16], Carriers, Carriers); 4] = [
        (
            &[],
            [&[1, 2, 3], &[4, 5, 6], &[7, 8, 9]],
            [&[3], &[6], &[9]],
        ),
        (&[2, 4], [&[1, 3], &[5, 6], &[7, 8, 9]], [&[3], &[6], &[9]]),
        (&[3, 9], [&[1, 2], &[4, 5, 6], &[7, 8]], [&[4], &[6], &[]]),
        (&[3, 4, 5], [&[1, 2], &[6], &[7, 8, 9]], [&[6], &[6], &[9]]),
    ];
    for (lost, all, in_hand) in cases {
        let expected = if cfg!(feature = "v1_24") {
            all
        } else {
            in_hand
        };
        assert_eq!(carriers(lost), expected, "{lost:?}");
    }
}
