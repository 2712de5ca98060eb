//! The habits of other H.261 senders and encoders.

use crate::support::h261::*;
use crate::support::pipeline::Pipeline;
use crate::support::rig::{Item, Rig};
use crate::support::rtp::{Rtp, unframe};
use crate::support::*;

fn meanings(buffers: &[gst::Buffer]) -> Vec<Vec<Meaning>> {
    buffers
        .iter()
        .map(|buffer| parse_buffer(buffer).meanings())
        .collect()
}

#[test]
fn captured_streams_give_30_whole_pictures() {
    for name in ["h323plus", "ffmpeg51", "gst122"] {
        let Some(file) = corpus_bytes(&format!("h261/{name}_testsrc2_cif.rtpstream")) else {
            return;
        };
        let packets = unframe(&file);
        let rig = Rig::new("rtph261depay", RTP);
        let output = rig.receive(&packets).eos().buffers();
        let sent = parse_bits(&packets.iter().map(packet_bits).collect::<String>());
        assert_eq!(output.len(), 30, "{name}");
        assert!(
            meanings(&output) == sent.iter().map(Picture::meanings).collect::<Vec<_>>(),
            "{name}"
        );
        assert!(
            output.windows(2).all(|pair| pair[0].pts() < pair[1].pts()),
            "{name}"
        );
        assert_eq!(rig.counter("repaired-pictures"), 0);
        rig.assert_quiet();
    }
}

#[test]
fn elementary_streams_pass_with_every_macroblock() {
    for (name, count) in [
        ("pvrg_testsrc2_cif.h261", 30),
        ("pvrg_mandel_qcif_stuffed.h261", 30),
        ("pvrg_short.p64", 7),
    ] {
        let Some(path) = corpus(&format!("h261/{name}")) else {
            return;
        };
        let expected: Vec<_> = parse(&std::fs::read(&path).unwrap())
            .iter()
            .map(Picture::meanings)
            .collect();
        for mtu in [100, 1400] {
            let output = Pipeline::output(&format!(
                "filesrc location={} ! h261parse ! rtph261pay mtu={mtu} ! rtph261depay",
                path.display()
            ));
            assert_eq!(output.len(), count, "{name}");
            assert!(meanings(&output) == expected, "{name}");
        }
    }
}

#[test]
fn several_pictures_in_one_packet_are_timed_by_tr() {
    let mut rng = Rng(1);
    let pictures = [29, 31, 2].map(|tr| Style::QCIF.picture(&mut rng, tr));
    let bits: String = pictures
        .iter()
        .map(|picture| picture.bits.as_str())
        .collect();
    let packet = Rtp::new(
        0,
        90000,
        90000,
        &Header {
            sbit: 5,
            ..Header::default()
        }
        .payload(&bits),
    )
    .marked();
    let output = Rig::new("rtph261depay", RTP).receive([&packet]).buffers();
    assert_eq!(
        output.iter().map(bytes).collect::<Vec<_>>(),
        pictures.map(|picture| picture.bytes())
    );
    assert_eq!(
        output
            .iter()
            .map(|buffer| buffer.pts().unwrap() - ms(1000))
            .collect::<Vec<_>>(),
        [0, 2, 5].map(picture_time)
    );
}

#[test]
fn a_state_on_a_packet_that_starts_with_a_header_is_ignored() {
    let picture = Style::QCIF.pictures(2, 1).remove(0);
    let cuts = [0, picture.gobs[1].1, picture.gobs[2].1, picture.bits.len()];
    let packet = |index: usize| {
        let like_vic = Header {
            sbit: cuts[index] % 8,
            i: 1,
            gobn: 1,
            mbap: 7,
            quant: 10,
            ..Header::default()
        };
        Rtp::new(
            index as u16,
            0,
            90000,
            &like_vic.payload(&picture.bits[cuts[index]..cuts[index + 1]]),
        )
    };
    assert_eq!(
        Rig::new("rtph261depay", RTP)
            .receive(&[packet(0), packet(1), packet(2).marked()])
            .bytes(),
        picture.bytes()
    );
    let repaired = Rig::new("rtph261depay conceal=false", RTP)
        .receive(&[packet(0), packet(2).marked()])
        .buffers();
    let mut expected = picture.meanings();
    expected.retain(|block| block.gob != 3);
    assert_eq!(meanings(&repaired), [expected]);
}

#[test]
fn a_size_change_in_mid_stream_changes_the_caps_first() {
    let rig = Rig::new("rtph261pay ! rtph261depay", RAW);
    for (index, style) in [Style::QCIF, Style::CIF, Style::CIF, Style::QCIF]
        .into_iter()
        .enumerate()
    {
        rig.send(&style.pictures(3, 1)[0].bytes(), picture_time(index));
    }
    let (mut size, mut sizes) = ((0, 0), Vec::new());
    for item in rig.items() {
        match item {
            Item::Buffer(_) => sizes.push(size),
            Item::Event(event) => {
                if let gst::EventView::Caps(caps) = event.view() {
                    let fields = caps.caps().structure(0).unwrap();
                    size = (fields.get("width").unwrap(), fields.get("height").unwrap());
                }
            }
        }
    }
    assert_eq!(sizes, [(176, 144), (352, 288), (352, 288), (176, 144)]);
}

/// Pictures with these values of TR and HI_RES.
fn with_headers(headers: &[(usize, u8)]) -> Vec<Vec<u8>> {
    let mut rng = Rng(4);
    let picture = |&(tr, hi_res): &(usize, u8)| {
        let mut bits = Style::QCIF.picture(&mut rng, tr).bits;
        bits.replace_range(29..30, &hi_res.to_string());
        to_bytes(&bits)
    };
    headers.iter().map(picture).collect()
}

#[test]
fn a_still_passes_intact_and_is_reported_unless_the_receiver_has_d() {
    let pictures = with_headers(&[
        (17, 1),
        (0, 0),
        (1, 0),
        (2, 0),
        (3, 0),
        (0, 0),
        (1, 0),
        (2, 0),
        (3, 0),
        (9, 1),
    ]);
    for (receiver, reported) in [("qcif=1,d=1", 0), ("qcif=1,d=0", 2), ("qcif=1", 2)] {
        let pay = Rig::between("rtph261pay", RAW, &format!("application/x-rtp,{receiver}"));
        let packets = pay.send(&pictures.concat(), ms(0)).packets();
        let output = Rig::new("rtph261depay", RTP).receive(&packets).buffers();
        assert_eq!(output.iter().map(bytes).collect::<Vec<_>>(), pictures);
        assert_eq!(
            output[9].pts().unwrap().useconds(),
            picture_time(9).useconds(),
            "TR is no clock here"
        );
        assert_eq!(pay.counter("unannounced-stills"), reported);
    }
}

#[test]
fn hi_res_0_alone_is_no_still() {
    for headers in [
        [(0, 0); 6],
        [(30, 0), (31, 0), (0, 0), (1, 0), (2, 0), (3, 0)],
    ] {
        let rig = Rig::new("rtph261pay", RAW);
        assert_eq!(
            by_picture(&rig.send(&with_headers(&headers).concat(), ms(0)).packets()).len(),
            6
        );
        rig.assert_quiet();
    }
}

#[test]
fn packets_of_padding_or_of_a_marker_alone_are_no_loss() {
    let pictures = [
        Style::QCIF.intra().pictures(5, 1),
        Style::QCIF.pictures(5, 2),
    ]
    .concat();
    let (rig, mut seq) = (Rig::new("rtph261depay wait-for-keyframe=true", RTP), 0..);
    for (picture, timestamp) in pictures.iter().zip([0, 3003, 6006]) {
        let mut packet = |payload: &[u8]| Rtp::new(seq.next().unwrap(), timestamp, 90000, payload);
        let packets = [
            packet(&Header::default().payload(&picture.bits)),
            Rtp {
                padding: 200,
                ..packet(&[])
            },
            packet(&[1, 0, 0, 0]).marked(),
        ];
        assert_eq!(rig.receive(&packets).bytes(), picture.bytes());
    }
    assert_eq!(
        (
            rig.counter("keyframe-requests"),
            rig.counter("repaired-pictures")
        ),
        (0, 0)
    );
    rig.assert_quiet();
}

#[test]
fn a_tr_that_stands_still_does_so_in_a_repaired_header_too() {
    let mut rng = Rng(6);
    let packets = payload(
        &[(); 4].map(|()| Style::QCIF.picture(&mut rng, 0)),
        "mtu=200",
    );
    let groups = by_picture(&packets);
    let output = Rig::new("rtph261depay", RTP)
        .receive(groups[0])
        .receive(groups[1])
        .receive(&groups[2][1..])
        .receive(groups[3])
        .buffers();
    assert_eq!(
        output
            .iter()
            .map(|buffer| parse_buffer(buffer).tr)
            .collect::<Vec<_>>(),
        [0; 4]
    );
}

#[test]
fn junk_before_a_picture_does_not_move_it_in_time() {
    let picture = Style::QCIF.pictures(7, 1).remove(0);
    let packet = |seq: u16, junk: &str| {
        Rtp::new(
            seq,
            9000 * u32::from(seq),
            90000,
            &Header::default().payload(&format!("{junk}{}", picture.bits)),
        )
        .marked()
    };
    let output = Rig::new("rtph261depay", RTP)
        .receive(&[packet(0, ""), packet(1, "1010101010101011")])
        .buffers();
    assert_eq!(
        output
            .iter()
            .map(|buffer| buffer.pts().unwrap())
            .collect::<Vec<_>>(),
        [ms(0), ms(100)]
    );
}

#[test]
fn a_sender_that_starts_again_has_lost_nothing() {
    let payload = Header::default().payload(&Style::QCIF.pictures(8, 1)[0].bits);
    let rig = Rig::new("rtph261depay", RTP);
    rig.receive(
        &[1000, 1001, 502, 503].map(|seq| Rtp::new(seq, seq.into(), 90000, &payload).marked()),
    );
    assert_eq!((rig.buffers().len(), rig.counter("lost-packets")), (4, 0));
}
