//! What all depayloaders do alike with negotiation and events, and that the tests would notice.

use crate::support::rig::{Item, Rig};
use crate::support::*;
use gst::EventType::{Caps, Segment, StreamStart};
use gst::prelude::*;

#[test]
fn a_failed_renegotiation_is_not_negotiated_upstream_until_it_is_mended() {
    for format in &formats::all()[1..] {
        let (rig, packets) = (format.depayloader(""), format.packets(""));
        rig.receive(&packets[..1]).set_downstream("video/x-raw");
        assert_eq!(
            rig.src.push(packets[1].buffer()),
            Err(gst::FlowError::NotNegotiated)
        );
        let list = gst::BufferList::from([packets[2].buffer()]);
        assert_eq!(rig.src.push_list(list), Err(gst::FlowError::NotNegotiated));
        assert_eq!(rig.errors().len(), 1);
        rig.assert_error(&["Downstream wants video/x-raw"]);
        rig.items();
        rig.set_downstream("ANY");
        assert!(!rig.receive(&packets[3..4]).bytes().is_empty());
    }
}

#[test]
fn pictures_that_downstream_refuses_are_not_negotiated_upstream() {
    let format = &formats::all()[0];
    let rig = Rig::between("rtph261depay", h261::RTP, "video/x-h261,width=352");
    let flow = format
        .packets("")
        .iter()
        .try_for_each(|packet| rig.src.push(packet.buffer()).map(drop));
    assert_eq!(flow, Err(gst::FlowError::NotNegotiated));
}

#[test]
fn caps_precede_the_segment_in_onvif_mode() {
    for format in formats::all() {
        let rig = Rig::new(
            &format!("{}depay", format.stem),
            &format!("{},onvif-mode=true", format.rtp_caps),
        );
        let items = rig.gap(ms(0), ms(0)).receive(&format.packets("")).items();
        let sticky = items.iter().filter_map(|item| match item {
            Item::Event(event) if event.is_sticky() => Some(event.type_()),
            _ => None,
        });
        assert_eq!(
            Vec::from_iter(sticky),
            [StreamStart, Caps, Segment],
            "{}",
            format.stem
        );
        assert!(matches!(items.last(), Some(Item::Buffer(_))));
    }
}

#[test]
fn a_buffer_before_its_segment_fails_the_tests() {
    if is_child() {
        Rig::unstarted("identity", "ANY").send(&[0], None);
        return;
    }
    let output = this_test().output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(
        !output.status.success() && errors.contains("data flow before"),
        "{errors}"
    );
}
