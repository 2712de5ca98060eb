//! A picture that is lost altogether gets a replacement frame of motion vectors, and no other does.

use gst::BufferFlags;

use crate::concealment::stays_inside;
use crate::support::h261::*;
use crate::support::rig::{Item, Rig};
use crate::support::rtp::Rtp;
use crate::support::*;

/// A frozen pattern, seen through a window that moves by `speed` pixels a frame. Each picture is one
/// packet.
fn pan(speed: usize) -> (Clip, Vec<Rtp>) {
    let input = format!(
        "-f lavfi -i mandelbrot=size=cif:start_scale=0.05,loop=-1:1,crop=176:144:n*{speed}:60 -frames:v 30"
    );
    let clip = Clip::new(&input, "qcif", "-q:v 4 -g 20");
    let packets = payload(&clip.pictures, "mtu=60000");
    (clip, packets)
}

fn is_replacement(picture: &&gst::Buffer) -> bool {
    picture.flags().contains(BufferFlags::CORRUPTED)
}

fn count_replacements(packets: &[Rtp]) -> usize {
    let output = Receiver::Concealing.pictures(packets);
    assert!(output.is_sorted_by(|a, b| a.pts() < b.pts()));
    output.iter().filter(is_replacement).count()
}

#[test]
fn a_replacement_has_the_time_and_the_motion_of_the_lost_picture() {
    let (clip, packets) = pan(4);
    let arrived = without(&packets, &[5]);
    let rig = Rig::new("rtph261depay", RTP);
    let output = rig.receive(&arrived).buffers();
    assert_eq!((output.len(), rig.counter("repaired-pictures")), (30, 1));
    assert!(output[5].pts().unwrap().absdiff(picture_time(5)).useconds() == 0);
    assert!(
        output[5]
            .flags()
            .contains(BufferFlags::CORRUPTED | BufferFlags::DELTA_UNIT)
    );

    let replacement = parse_buffer(&output[5]);
    assert_eq!(
        (replacement.tr, replacement.ptype),
        (clip.pictures[5].tr, clip.pictures[5].ptype)
    );
    let blocks = replacement.meanings();
    assert!(
        (blocks.iter()).all(|block| block.blocks.is_none() && stays_inside(block, Style::QCIF))
    );
    assert!(
        blocks
            .iter()
            .filter(|block| block.vector == Some([4, 0]))
            .count()
            > 50
    );
    assert_eq!(
        decode_with_ffmpeg(&joined(&output)).len(),
        30 * clip.frame_size()
    );

    let skipped = Receiver::Skipping.pictures(&arrived);
    assert_eq!(skipped.len(), 29);
    assert!(clip.psnr(&output) > clip.psnr(&skipped) + 3.0);
}

#[test]
fn a_sender_that_skips_pictures_has_lost_none() {
    let pictures = Style::QCIF.pictures(1, 40);
    let mut packets = payload(&pictures, "mtu=300");
    // Every third picture is left out, and ten in a row.
    let index_of = |packet: &Rtp| (packet.pts.unwrap() + ms(1)) / picture_time(1);
    packets.retain(|packet| index_of(packet) % 3 != 2 && !(20..30).contains(&index_of(packet)));
    (0..)
        .zip(&mut packets)
        .for_each(|(number, packet)| packet.seq = number);
    let sent = by_picture(&packets).len();
    assert_eq!(count_replacements(&packets), 0);

    // A loss beside a skip is the end of one picture, or the start of the next.
    let after_skip = packets
        .iter()
        .position(|packet| index_of(packet) == 30)
        .unwrap();
    for lost in [
        &[after_skip - 1][..],
        &[after_skip],
        &[after_skip - 1, after_skip],
    ] {
        let output = Receiver::Concealing.pictures(&without(&packets, lost));
        assert_eq!(output.len(), sent, "{lost:?}");
    }
}

#[test]
fn a_slower_sender_gets_replacements_at_its_own_rate() {
    let every_third: Vec<Picture> = Style::QCIF.pictures(2, 30).into_iter().step_by(3).collect();
    let rig = Rig::new("rtph261pay mtu=600", RAW);
    for (index, picture) in every_third.iter().enumerate() {
        rig.send(&picture.bytes(), picture_time(3 * index));
    }
    let packets = rig.packets();
    let mut groups = by_picture(&packets);
    assert!(groups.remove(4).len() > 1);
    let output = Receiver::Concealing.pictures(&groups.concat());
    assert!((output.iter().map(|picture| parse_buffer(picture).tr)).eq((0..30).step_by(3)));
}

#[test]
fn a_still_scene_does_not_start_to_move() {
    let (_, packets) = pan(0);
    assert_eq!(count_replacements(&without(&packets, &[3, 8, 9, 15])), 0);
}

#[test]
fn a_burst_gets_three_and_a_key_frame_needs_none() {
    let (_, packets) = pan(4);
    assert_eq!(count_replacements(&without(&packets, &[5, 6])), 2);
    assert_eq!(
        count_replacements(&without(&packets, &Vec::from_iter(4..18))),
        3
    );
    assert_eq!(count_replacements(&without(&packets, &[19])), 0);
}

#[test]
fn a_thousand_losses_give_valid_pictures_in_order() {
    let style = Style {
        coded_percent: 50,
        most_coefficients: 1,
        ..Style::QCIF
    };
    let mut packets = payload(&vec![style.pictures(3, 32); 100].concat(), "");
    assert_eq!(packets.len(), 3200);
    let mut rng = Rng(1);
    for packet in &mut packets {
        packet.pts = Some(packet.pts.unwrap() + ms(rng.below(80) as u64));
    }
    let arrived = with_loss(&packets, 33, 1);
    for properties in ["", "restamp=true"] {
        let rig = Rig::new(&format!("rtph261depay {properties}"), RTP);
        let output = rig.receive(&arrived).buffers();
        assert!(output.is_sorted_by_key(|picture| picture.pts()));
        assert!((3100..=3200).contains(&output.len()), "{}", output.len());
        let trs: Vec<u8> = output
            .iter()
            .map(|picture| parse_buffer(picture).tr)
            .collect();
        assert!(trs.is_sorted_by(|a, b| (1..16).contains(&(b.wrapping_sub(*a) % 32))));
        assert_eq!(
            decode_with_ffmpeg(&joined(&output)).len(),
            output.len() * 176 * 144 * 3 / 2
        );
        rig.assert_quiet();
    }
}

#[test]
fn a_jitter_buffers_gap_goes_on_only_where_no_replacement_covers_it() {
    for (speed, properties, expected) in
        [(4, "", "PPP"), (0, "", "PGP"), (4, "conceal=false", "PGP")]
    {
        let (_, packets) = pan(speed);
        let rig = Rig::new(&format!("rtph261depay {properties}"), RTP);
        rig.receive(&packets[..4]).items();
        rig.receive(&packets[4..5]);
        rig.report_loss(picture_time(5), picture_time(6) - picture_time(5));
        let items = rig.receive(&packets[6..7]).items();
        let kinds = items.iter().map(|item| match item {
            Item::Buffer(picture) => ('P', picture.pts().unwrap()),
            gap => ('G', gap.span().unwrap().0),
        });
        let (kinds, times): (String, Vec<_>) = kinds.unzip();
        assert_eq!(kinds, expected);
        assert!(
            (times.iter().map(|time| time.mseconds()))
                .eq((4..7).map(|index| picture_time(index).mseconds()))
        );
    }
}

#[test]
fn camera_video_in_qcif_gains_at_the_default_mtu() {
    let Some(clips) = camera_clips("qcif", 128, 120) else {
        return;
    };
    let mut gain = 0.0;
    for clip in &clips {
        let packets = payload(&clip.pictures, "");
        for seed in 0..5 {
            let arrived = with_loss(&packets, 4, seed);
            gain += clip.psnr(&Receiver::Concealing.pictures(&arrived))
                - clip.psnr(&Receiver::Skipping.pictures(&arrived));
        }
    }
    assert!(gain / 15.0 >= 0.9, "{}", gain / 15.0);
}
