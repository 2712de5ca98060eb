//! `rsrtpg729depay`, and G.729 into `g7291coredec`.

use crate::core_decoder::{SPEECH, decoded_by_ffmpeg};
use crate::support::phone::Phone;
use crate::support::pipeline::Pipeline;
use crate::support::rig::{Item, Rig};
use crate::support::rtp::{Rtp, framed};
use crate::support::speech::*;
use crate::support::*;

#[test]
fn payloads_pass_as_with_stock_and_the_time_between_them_is_gaps() {
    let packet = |seq, slot: u32, size| Rtp {
        payload_type: 18,
        ..Rtp::new(seq, 80 * slot, 8000, &frame(size, seq as u8))
    };
    // RFC 3551, section 4.5.6: frames of 10 octets, and then perhaps a SID of 2.
    let packets = [
        packet(0, 0, 30),
        packet(2, 6, 22),
        packet(3, 20, 2),
        packet(4, 31, 10),
    ];
    let named = "application/x-rtp,media=audio,encoding-name=G729,clock-rate=8000";
    for input in [G729_RTP, named] {
        let rig = Rig::new("rsrtpg729depay", input);
        let items = rig.receive(&packets).eos().items();
        let spans = items.iter().filter_map(|item| {
            let (start, end) = item.span()?;
            Some((
                start.mseconds(),
                end.mseconds(),
                matches!(item, Item::Buffer(_)),
            ))
        });
        let ends = [0, 30, 60, 90, 200, 210, 310, 320];
        let expected = (0..7).map(|index| (ends[index], ends[index + 1], index % 2 == 0));
        assert_eq!(spans.collect::<Vec<_>>(), expected.collect::<Vec<_>>());
        assert_eq!(
            (rig.counter("lost-packets"), rig.caps().into()),
            (1, caps(G729))
        );

        let [ours, stock] = ["rsrtpg729depay", "rtpg729depay"]
            .map(|name| Rig::new(name, input).receive(&packets).eos().bytes());
        assert_eq!(ours, stock);
    }
}

#[test]
fn a_payload_of_a_wrong_size_is_dropped_and_keeps_its_time() {
    let mut phone = Phone::g729().talk(9, 2);
    phone.packets[4].payload.truncate(17);
    let rig = Rig::new("rsrtpg729depay ! g7291coredec", G729_RTP);
    assert_eq!(
        rig.receive(&phone.packets).eos().bytes().len(),
        2 * phone.samples()
    );
    rig.assert_one_warning("17 octets");
    assert_eq!(rig.counter("dropped-packets"), 1);
}

#[test]
fn other_decoders_get_g729_and_the_writer_of_files_names_its_cure() {
    let phone = Phone::g729().talk(200, 2);
    let decoder =
        "rsrtpg729depay ! avdec_g729 ! audioconvert ! audio/x-raw,layout=interleaved ! identity";
    let rig = Rig::new(decoder, G729_RTP);
    assert!(rig.receive(&phone.packets).eos().bytes() == decoded_by_ffmpeg(SPEECH));

    Rig::new("rsrtpg729depay ! g192enc", G729_RTP).assert_error(&["rtpg7291pay ! rtpg7291depay"]);
    let rig = Rig::new(
        "rsrtpg729depay ! rtpg7291pay ! rtpg7291depay ! g192enc",
        G729_RTP,
    );
    assert_eq!(rig.receive(&phone.packets).eos().buffers().len(), 200);
}

#[test]
fn autopluggers_go_on_choosing_the_elements_of_stock_and_libav() {
    let scratch = Scratch::new();
    let file = scratch.write("packets", framed(&Phone::g729().talk(50, 2).packets));
    let stream = G729_RTP.replace("x-rtp", "x-rtp-stream");
    for autoplugger in ["decodebin", "parsebin ! decodebin"] {
        let pipeline = Pipeline::new(&format!(
            "filesrc location={file} ! {stream} ! rtpstreamdepay ! {autoplugger} ! fakesink"
        ));
        pipeline.run();
        assert!(pipeline.has_factory("rtpg729depay") && pipeline.has_factory("avdec_g729"));
        assert!(!pipeline.has_factory("rsrtpg729depay") && !pipeline.has_factory("g7291coredec"));
    }
}
