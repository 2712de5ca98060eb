//! Through a depayloader and a payloader, every track leaves where it came in.

use gst::prelude::*;

use crate::positions::{packets, source};
use crate::support::pcm::*;
use crate::support::pipeline::{Pipeline, hangs_at_times};
use crate::support::rtp::{Rtp, payloads};
use crate::support::*;

/// The payloads that leave, and their `channel-order`.
fn relayed(chain: &str) -> (Vec<u8>, Option<String>) {
    let pipeline = Pipeline::new(&format!("{chain} ! fakesink name=out"));
    let tap = pipeline.tap("out");
    pipeline.run();
    let pad = pipeline.get("out").static_pad("sink").unwrap();
    let caps = pad.current_caps().unwrap();
    let packets = Vec::from_iter(tap.buffers().iter().map(Rtp::of));
    (
        payloads(&packets),
        caps.structure(0).unwrap().get("channel-order").ok(),
    )
}

#[test]
fn lent_positions_move_no_track_and_the_order_is_stated_again() {
    let scratch = Scratch::new();
    for (encoding, (channels, order)) in ENCODINGS.into_iter().cycle().zip([
        (8, "SMPTE2110.(U08)"),
        (8, "SMPTE2110.(ST,ST,ST,ST)"),
        (8, "DV.LRCWoLsRsLcRc"),
        (8, "SMPTE2110.(51,ST)"),
        (6, "DV.LRLsRsCS"),
        (4, "SMPTE2110.(ST,ST)"),
        (2, "SMPTE2110.(DM)"),
        (8, "Vendor.Eight"),
    ]) {
        let source = source(
            &scratch,
            encoding,
            channels,
            &format!(",channel-order=\"{order}\""),
        );
        let lender = format!("rtp{encoding}depay channel-positions=default");
        for plug in ["parsebin", "decodebin3", "decodebin", &lender] {
            if hangs_at_times(plug) {
                continue;
            }
            let chain = format!(
                "{source} ! {plug} ! queue ! audioconvert ! rtp{encoding}pay max-ptime=1000000"
            );
            let (audio, stated) = relayed(&chain);
            assert!(audio == payloads(&packets(encoding, channels)), "{chain}");
            assert_eq!(stated.as_deref(), Some(order), "{chain}");
        }
    }
}

#[test]
fn tracks_without_an_order_stay_in_place_whatever_order_the_payloader_is_given() {
    let scratch = Scratch::new();
    let source = source(&scratch, "L24", 8, "");
    for (properties, order) in [
        ("", "SMPTE2110.(U08)"),
        ("channel-order=\"SMPTE2110.(71)\"", "SMPTE2110.(71)"),
        ("channel-order=DV.LRCWoLsRsLcRc", "DV.LRCWoLsRsLcRc"),
    ] {
        for plug in ["parsebin", "decodebin3"] {
            let (audio, stated) = relayed(&format!("{source} ! {plug} ! rsrtpL24pay {properties}"));
            assert!(audio == payloads(&packets("L24", 8)), "{plug} {properties}");
            assert_eq!(stated.as_deref(), Some(order));
        }
    }
}
