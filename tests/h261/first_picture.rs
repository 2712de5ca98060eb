//! A loss in the first picture of a stream, or of a new size.

use crate::loss::arrived;
use crate::support::h261::*;
use crate::support::rig::Rig;
use crate::support::*;

#[test]
fn a_hole_with_no_picture_before_it_takes_the_colour_around_it() {
    // The second is the grey whose DC value has a code of its own.
    for colour in ["orange", "0x828282", "white", "black"] {
        let clip = Clip::new(
            &format!("-f lavfi -i color={colour} -frames:v 1"),
            "cif",
            "-q:v 4",
        );
        let packets = payload(&clip.pictures, "mtu=500");
        let whole = decode_with_ffmpeg(&clip.pictures[0].bytes());
        for lost in 0..packets.len() - 1 {
            let output = Receiver::Concealing.pictures(&without(&packets, &[lost]));
            assert!(
                decode_with_ffmpeg(&joined(&output)) == whole,
                "{colour} {lost}"
            );
        }
    }
}

#[test]
fn what_arrived_is_kept_and_only_a_first_intra_picture_is_filled() {
    let key = |style: Style| style.intra().pictures(1, 1).remove(0);
    let inter = Style::QCIF.pictures(1, 1).remove(0);
    for (pictures, is_filled) in [
        (vec![key(Style::QCIF)], true),
        (vec![key(Style::CIF), key(Style::QCIF)], true),
        (vec![key(Style::QCIF), key(Style::QCIF)], false),
        (vec![inter], false),
    ] {
        let packets = payload(&pictures, "mtu=300");
        let last = by_picture(&packets).pop().unwrap();
        let kept = arrived(
            last,
            &Vec::from_iter((0..last.len()).map(|index| index != 1)),
        );
        let output =
            Receiver::Concealing.pictures(&without(&packets, &[packets.len() - last.len() + 1]));
        let (real, made): (Vec<_>, Vec<_>) =
            (parse_buffer(output.last().unwrap()).meanings().into_iter())
                .partition(|block| kept.contains(block));
        assert!(real == kept);
        let filled = made.iter().filter(|block| block.is_intra).count();
        assert_eq!(filled, if is_filled { 99 - kept.len() } else { 0 });
    }
}

#[test]
fn camera_video_gains_in_its_first_second() {
    let Some(clips) = camera_clips("cif", 384, 30) else {
        return;
    };
    let mut gains = Vec::new();
    for clip in &clips {
        let packets = payload(&clip.pictures, "");
        for lost in (0..by_picture(&packets)[0].len()).step_by(3) {
            let arrived = without(&packets, &[lost]);
            gains.push(
                clip.psnr(&Receiver::Concealing.pictures(&arrived))
                    - clip.psnr(&Receiver::Skipping.pictures(&arrived)),
            );
        }
    }
    assert!(
        gains.iter().sum::<f64>() / gains.len() as f64 >= 1.5,
        "{gains:?}"
    );
}

#[test]
fn a_picture_without_its_header_takes_its_size_from_its_gobs() {
    for (before, style) in [Style::CIF, Style::QCIF]
        .into_iter()
        .flat_map(|before| [(before, Style::CIF), (before, Style::QCIF)])
    {
        let pictures = [
            before.pictures(2, 2),
            style.intra().pictures(2, 1),
            style.pictures(3, 1),
        ]
        .concat();
        let packets = payload(&pictures, "mtu=300");
        let groups = by_picture(&packets);
        let (start, count) = (groups[0].len() + groups[1].len(), groups[2].len());
        // The first packet, all but the last, and the first with the last.
        for lost in [
            vec![start],
            (start..start + count - 1).collect(),
            vec![start, start + count - 1],
        ] {
            let rig = Rig::new("rtph261depay", RTP);
            let output = rig.receive(&without(&packets, &lost)).buffers();
            assert_eq!(
                parse_buffer(&output[2]).gob_numbers(),
                style.gobs(),
                "{lost:?}"
            );
            rig.assert_quiet();
        }
    }
}

#[test]
fn a_part_of_cif_that_could_be_qcif_stays_cif() {
    let packets = payload(&Style::CIF.intra().pictures(4, 3), "mtu=200");
    let groups = by_picture(&packets);
    let is_within_odd_gob = |packet: &&rtp::Rtp| {
        [1, 3, 5].contains(&Header::of(packet).gobn) && !packet_bits(packet).contains(START)
    };
    let remains: Vec<_> = groups[1].iter().filter(is_within_odd_gob).collect();
    assert!(remains.len() >= 3);
    let rig = Rig::new("rtph261depay", RTP);
    let output = rig
        .receive(groups[0])
        .receive(remains)
        .receive(groups[2])
        .buffers();
    assert_eq!(output.len(), 3);
    assert_eq!(parse_buffer(&output[1]).gob_numbers(), Style::CIF.gobs());
}
