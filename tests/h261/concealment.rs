//! Lost macroblocks follow the motion around them, and nothing else changes.

use crate::loss::arrived;
use crate::support::h261::*;
use crate::support::rig::Rig;
use crate::support::rtp::Rtp;
use crate::support::*;

/// Whether a macroblock refers only to pixels in the picture (H.261, section 3.2.2).
pub fn stays_inside(block: &Meaning, style: Style) -> bool {
    let (gob, address) = (i32::from(block.gob) - 1, i32::from(block.address) - 1);
    let corner = [
        gob % 2 * 176 + address % 11 * 16,
        gob / 2 * 48 + address / 11 * 16,
    ];
    let size = if style.is_cif { [352, 288] } else { [176, 144] };
    let vector = block.vector.unwrap();
    (0..2).all(|axis| (0..=size[axis] - 16).contains(&(corner[axis] + vector[axis])))
}

/// Whether the bits of a lost packet could have held a macroblock in the place of `block`: some
/// are lost between the last thing sent before that place and the first thing sent after it.
fn may_be_lost(block: &Meaning, sent: &Picture, lost: &[(usize, usize)]) -> bool {
    let gobs = sent.gobs.iter().map(|(gob, start)| ((*gob, 0), *start));
    let macroblocks = (sent.macroblocks.iter())
        .map(|block| ((block.meaning.gob, block.meaning.address), block.start));
    let things: Vec<_> = gobs.chain(macroblocks).collect();
    let place = (block.gob, block.address);
    let from = things
        .iter()
        .filter(|thing| thing.0 <= place)
        .map(|thing| thing.1)
        .max();
    let until = things
        .iter()
        .filter(|thing| thing.0 > place)
        .map(|thing| thing.1)
        .min();
    let between = from.unwrap()..=until.unwrap_or(sent.bits.len());
    (lost.iter()).any(|(start, end)| start <= between.end() && end > between.start())
}

#[test]
fn only_lost_macroblocks_are_filled_in_and_ffmpeg_decodes_them() {
    let (mut streams, mut filled) = ([Vec::new(), Vec::new()], 0);
    for seed in 0..80 {
        println!("seed {seed}");
        let mut rng = Rng(seed);
        let style = Style::random(&mut rng);
        let packets = payload(
            &style.pictures(seed, 4),
            &format!("mtu={}", rng.pick(&[60, 200, 576, 1400])),
        );
        let percent = rng.pick(&[5, 10, 25, 50]);
        let rig = Rig::new("rtph261depay", RTP);
        let mut expected = Vec::new();
        for (index, packets) in by_picture(&packets).into_iter().enumerate() {
            let arrives: Vec<bool> = packets
                .iter()
                .map(|_| index == 0 || !rng.percent(percent))
                .collect();
            let (mut bits, mut lost) = (String::new(), Vec::new());
            for (packet, arrives) in packets.iter().zip(&arrives) {
                let start = bits.len();
                bits += &packet_bits(packet);
                lost.extend((!arrives).then_some((start, bits.len())));
                rig.receive(arrives.then_some(packet));
            }
            expected.push((
                parse_bits(&bits).remove(0),
                arrived(packets, &arrives),
                lost,
            ));
        }
        for buffer in rig.eos().buffers() {
            let (sent, arrived, lost) =
                &expected[((buffer.pts().unwrap() + ms(1)) / picture_time(1)) as usize];
            let (real, made): (Vec<_>, Vec<_>) = (parse_buffer(&buffer).meanings().into_iter())
                .partition(|block| arrived.contains(block));
            assert!(real == *arrived);
            filled += made.len();
            for block in made {
                assert!(
                    block.blocks.is_none() && stays_inside(&block, style),
                    "{block:?}"
                );
                assert!(may_be_lost(&block, sent, lost), "{block:?}");
            }
            streams[usize::from(style.is_cif)].push(buffer);
        }
        rig.assert_quiet();
    }
    assert!(filled > 1000, "{filled}");
    for (pictures, pixels) in streams.iter().zip([176 * 144, 352 * 288]) {
        assert_eq!(
            decode_with_ffmpeg(&joined(pictures)).len(),
            pictures.len() * pixels * 3 / 2
        );
    }
}

#[test]
fn ffmpeg_decodes_what_is_repaired_of_damaged_packets() {
    let mut repaired = Vec::new();
    for seed in 0..100 {
        let mut rng = Rng(seed);
        let style = Style {
            is_cif: false,
            ..Style::random(&mut rng)
        };
        let mut packets = with_loss(&payload(&style.pictures(seed, 5), "mtu=150"), 20, seed);
        for packet in &mut packets {
            for _ in 0..rng.below(3) {
                let at = rng.below(packet.payload.len());
                packet.payload[at] = rng.pick(&[0, 0x80, 0xff, packet.payload[at] ^ 4]);
            }
        }
        repaired.extend(
            Receiver::Concealing
                .pictures(&packets)
                .into_iter()
                .filter(|buffer| {
                    buffer.flags().contains(gst::BufferFlags::CORRUPTED)
                        && parse_buffer(buffer).gobs.len() == 3
                }),
        );
    }
    assert!(repaired.len() > 200);
    assert_eq!(
        decode_with_ffmpeg(&joined(&repaired)).len(),
        repaired.len() * 176 * 144 * 3 / 2
    );
}

/// A frozen test pattern, seen through a window that moves by `speed` pixels a frame.
fn pan(speed: usize) -> (Clip, Vec<Rtp>) {
    let input = format!(
        "-f lavfi -i mandelbrot=size=cif:start_scale=0.05,loop=-1:1,crop=176:144:n*{speed}:60 -frames:v 30"
    );
    let clip = Clip::new(&input, "qcif", "-q:v 4 -g 15");
    let packets = with_loss(&payload(&clip.pictures, "mtu=60"), 10, 1);
    (clip, packets)
}

#[test]
fn a_pan_goes_on_through_a_loss() {
    let (clip, packets) = pan(4);
    let [skipped, concealed] = [Receiver::Skipping, Receiver::Concealing]
        .map(|receiver| clip.psnr(&receiver.pictures(&packets)));
    assert!(concealed > skipped + 3.0, "{concealed} {skipped}");
}

#[test]
fn a_still_scene_is_untouched() {
    let (_, packets) = pan(0);
    let [skipped, concealed] =
        [Receiver::Skipping, Receiver::Concealing].map(|receiver| receiver.pictures(&packets));
    assert!(
        skipped
            .iter()
            .any(|picture| picture.flags().contains(gst::BufferFlags::CORRUPTED))
    );
    assert!(joined(&skipped) == joined(&concealed));
}

#[test]
fn camera_video_gains_on_every_clip() {
    let mut total = 0.0;
    for (name, size, rate) in [
        ("cockatoo", "cif", 768),
        ("bunny", "cif", 768),
        ("carphone", "qcif", 256),
    ] {
        let Some(path) = corpus(&format!("video/{name}_{size}.mp4")) else {
            return;
        };
        let clip = Clip::new(
            &format!("-i {}", path.display()),
            size,
            &format!("-b:v {rate}k -g 60"),
        );
        let packets = with_loss(&payload(&clip.pictures, "mtu=576"), 5, 0);
        let gain = clip.psnr(&Receiver::Concealing.pictures(&packets))
            - clip.psnr(&Receiver::Skipping.pictures(&packets));
        assert!(gain > 0.0, "{name}: {gain}");
        total += gain;
    }
    assert!(total / 3.0 >= 2.5, "{total}");
}
