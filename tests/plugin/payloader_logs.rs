//! At debug level 5, a payloader logs each drop, gap and restart with its numbers.

use gst::prelude::*;

use crate::support::h261::{self, Style};
use crate::support::pcm::raw_caps;
use crate::support::rig::Rig;
use crate::support::*;

fn have_trouble() {
    let pcm = Rig::new("rtpL24pay name=pcm", &raw_caps("S24BE", 8000, 1));
    pcm.send(&[0; 25], ms(0));
    pcm.push(flagged(
        buffer(&[0; 24], ms(500)),
        gst::BufferFlags::DISCONT,
    ));
    pcm.gap(ms(501), ms(9)).flush();
    let hold = "application/x-rtp,clock-rate=8000,a-inactive=1";
    pcm.element.set_property("remote-caps", caps(hold));
    pcm.send(&[0; 24], ms(700));

    let speech = Rig::new("rtpg7291pay name=speech maxbitrate=12000", speech::G7291);
    speech
        .send(&[0; 80], ms(0))
        .send(&[0; 2], ms(20))
        .send(&[0; 20], ms(100));

    let video = Rig::between(
        "rtph261pay name=video",
        h261::RAW,
        "application/x-rtp,qcif=1",
    );
    video.send(&Style::QCIF.pictures(1, 1)[0].bytes(), ms(40));
    video.send(&Style::CIF.pictures(1, 1)[0].bytes(), ms(80));
}

#[test]
fn drops_gaps_and_restarts_are_logged() {
    if is_child() {
        return have_trouble();
    }
    let (_, log) = run(this_test().env("GST_DEBUG", "*rtp*pay:5"));
    for (element, words) in [
        ("pcm", "Starting at 0:00:00.0"),
        (
            "pcm",
            "at 0:00:00.500000000, and the samples end at 0:00:00.001",
        ),
        ("pcm", "Dropped 1 bytes at 0:00:00.001"),
        ("pcm", "Gap event: InputGap { start: 0:00:00.501"),
        ("pcm", "Restarting after a flush"),
        ("pcm", "On hold: dropped the packet at 0:00:00.700"),
        ("speech", "Cut 1 frames to 12000 bit/s"),
        ("speech", "Dropped the SID at 0:00:00.020"),
        ("speech", "at 0:00:00.100000000, not at 0:00:00.040"),
        ("video", "Starting at 0:00:00.040"),
        (
            "video",
            "Dropped a picture. The receiver does not take pictures of 352x288",
        ),
    ] {
        let is_it = |line: &str| line.contains(&format!("<{element}>")) && line.contains(words);
        assert!(log.lines().any(is_it), "no {words} in {log}");
    }
}
