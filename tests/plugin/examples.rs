//! The examples do what they say. A plain `cargo test` builds them.

use std::net::UdpSocket;
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

use crate::support::pipeline::sdp_file;
use crate::support::rtp::{Rtp, ticks};
use crate::support::*;

fn example(line: &str) -> Command {
    let folder = std::env::current_exe()
        .unwrap()
        .ancestors()
        .nth(2)
        .unwrap()
        .join("examples");
    let mut words = line.split(' ');
    let mut example = command("");
    example.arg(folder.join(words.next().unwrap())).args(words);
    example
}

#[test]
fn a_static_application_gets_our_elements() {
    let text = printed(&mut example("static_link"));
    assert!(
        text.contains("rtpL24pay from rtpformats") && text.contains("rtpL24depay from rtpformats"),
        "{text}"
    );
}

#[test]
fn a_sender_and_a_receiver_agree_through_an_sdp() {
    let cases = [
        (
            "audio PORT RTP/AVP 97\na=rtpmap:97 L24/48000/8\na=ptime:1",
            "channels=(int)8",
        ),
        (
            "audio PORT RTP/AVP 99\na=rtpmap:99 L20/44100/2\na=fmtp:99 emphasis=50-15",
            "emphasis=(string)50-15",
        ),
        (
            "audio PORT RTP/AVP 113\na=rtpmap:113 DAT12/32000/4\na=fmtp:113 channel-order=DV.LRCWO",
            "0x000000000000000f",
        ),
        (
            "audio PORT RTP/AVP 98\na=rtpmap:98 G7291/16000\na=fmtp:98 maxbitrate=12000; mbs=8000",
            "audio/G7291",
        ),
        ("video PORT RTP/AVP 31\na=fmtp:31 QCIF=2", "width=(int)176"),
    ];
    for (media, expected) in cases {
        let scratch = Scratch::new();
        let (sdp, _) = sdp_file(&scratch, media);
        let mut sender = example(&format!("sdp send {sdp} 20")).spawn().unwrap();
        let receiver = example(&format!("sdp receive {sdp} 2"))
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let text = String::from_utf8(receiver.wait_with_output().unwrap().stdout).unwrap();
        run(command("sh -c").arg(format!("kill {}", sender.id())));
        sender.wait().unwrap();
        assert!(
            text.contains(expected) && !text.starts_with("0 buffers"),
            "{media}: {text}"
        );
    }
}

#[test]
fn the_call_follows_the_mbs_down_and_up() {
    let text = printed(&mut example("call"));
    let sizes: Vec<&str> = text
        .lines()
        .map(|line| line.split("frames of ").nth(1).unwrap())
        .map(|rest| &rest[..2])
        .collect();
    assert_eq!(sizes, ["80", "30", "80"]);
}

#[test]
fn the_aes67_senders_rtp_time_is_the_time_of_its_clock() {
    let media_clock =
        || (SystemTime::UNIX_EPOCH.elapsed().unwrap().as_nanos() * 48000 / 1_000_000_000) as u32;
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(30)))
        .unwrap();
    let start = media_clock();
    let sender = example(&format!(
        "aes67 127.0.0.1 {} 1",
        socket.local_addr().unwrap().port()
    ))
    .stdout(Stdio::piped())
    .spawn()
    .unwrap();
    let mut packets = Vec::new();
    for _ in 0..50 {
        let mut bytes = [0; 1500];
        let size = socket.recv(&mut bytes).unwrap();
        let packet = Rtp::parse(&bytes[..size]);
        // Its first sample was taken between the start and now.
        assert!(packet.timestamp.wrapping_sub(start) <= media_clock().wrapping_sub(start));
        packets.push(packet);
    }
    assert_eq!(
        ticks(&packets),
        (0..50).map(|index| 48 * index).collect::<Vec<_>>()
    );
    let output = sender.wait_with_output().unwrap();
    let sdp = String::from_utf8(output.stdout).unwrap();
    let lines = [
        "c=IN IP4 127.0.0.1",
        "a=rtpmap:96 L24/48000/2",
        "a=ptime:1",
        "a=mediaclk:direct=0",
    ];
    let has_line = |wanted: &&str| sdp.lines().any(|line| line == *wanted);
    assert!(
        output.status.success() && lines.iter().all(has_line),
        "{sdp}"
    );
}

#[test]
fn the_python_example_repairs_pictures() {
    let scratch = Scratch::new();
    // The system's own Python is the one that has its GObject bindings.
    let mut python = command("/usr/bin/python3 examples/lossy_video.py");
    python
        .env("GST_PLUGIN_PATH_1_0", scratch.plugin_folder())
        .env("GST_REGISTRY_1_0", scratch.path("registry"));
    init();
    let counters: gst::Structure = printed(&mut python).trim().parse().unwrap();
    assert!(counters.get::<u64>("repaired-pictures").unwrap() > 0);
}
