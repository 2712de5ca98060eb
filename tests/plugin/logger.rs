//! The logger example records a device's two legs in files that start on the times in their names.

use std::process::Stdio;

use gst::glib;
use gst::prelude::*;

use crate::examples::example;
use crate::support::aes67::Run::{InPlace, Silent};
use crate::support::aes67::{Checker, Device, frames_now, send_in_time, wav_data};
use crate::support::pipeline::{free_port, wait_for_listener, wait_until};
use crate::support::*;

#[test]
fn the_files_are_whole_seconds_of_the_media_clock_through_a_loss_a_restart_and_a_dead_leg() {
    init();
    let (scratch, ports) = (Scratch::new(), [free_port(), free_port()]);
    let media = |port: u16, id: &str| {
        format!(
            "m=audio {port} RTP/AVP 96\nc=IN IP4 127.0.0.1\na=rtpmap:96 L24/48000/4\na=mediaclk:direct=4000000000\na=mid:{id}\n"
        )
    };
    let sdp = format!(
        "v=0\no=- 1 1 IN IP4 127.0.0.1\ns=Desk\nt=0 0\na=group:DUP red blue\n{}{}",
        media(ports[0], "red"),
        media(ports[1], "blue")
    );
    let (sdp, folder) = (scratch.write("stream.sdp", sdp), scratch.path("log"));
    let logger = example(&format!("logger {sdp} {folder} 1"))
        .stderr(Stdio::piped())
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    ports.into_iter().for_each(wait_for_listener);

    let clock: gst::SystemClock = glib::Object::builder()
        .property("clock-type", gst::ClockType::Tai)
        .build();
    let start = (frames_now(clock.upcast_ref()) + 14_400).next_multiple_of(48000);
    let mut device = Device {
        offset: 4_000_000_000,
        channels: 0..4,
        ..Device::stereo(96)
    };
    let mut sent = Vec::new();
    // The stream starts 17 frames off the grid of seconds. Times count packets of 2 ms.
    for index in 0..1700 {
        let time = start - 4800 + 17 + 96 * index;
        device.ssrc = if index < 1000 { 1 } else { 2 };
        let packet = device.packet(time);
        let legs = match index {
            300 | 700..1000 => &[][..],
            ..200 => &ports[..],
            _ => &ports[1..],
        };
        sent.extend(legs.iter().map(|port| (time + 96, *port, packet.clone())));
    }
    send_in_time(clock.upcast_ref(), sent);
    let name = |second: u64| {
        let date = glib::DateTime::from_unix_utc((start / 48000 + second) as i64).unwrap();
        format!("log/{}", date.format("%Y-%m-%dT%H-%M-%S.wav").unwrap())
    };
    wait_until(|| scratch.0.join(name(3)).exists());
    run(command("sh -c").arg(format!("kill {}", logger.id())));
    let output = logger.wait_with_output().unwrap();
    let errors = String::from_utf8(output.stderr).unwrap();
    assert!(
        output.status.success()
            && errors.contains(&format!("No packets on 127.0.0.1:{}.", ports[0])),
        "{errors}"
    );

    let mut checker = Checker::new(start, 0..4);
    for second in 0..4 {
        assert_eq!(checker.time, start + second * 48000);
        checker.add(wav_data(&scratch.read(&name(second))));
    }
    let expected = [
        InPlace(250 * 96 + 17),
        Silent(96),
        InPlace(399 * 96),
        Silent(300 * 96),
    ];
    assert_eq!(checker.runs[..4], expected);
    assert!(matches!(checker.runs[4..], [InPlace(_)]));
}
