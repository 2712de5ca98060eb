//! The examples do what they say. A plain `cargo test` builds them.

use std::io::{BufRead, BufReader};
use std::net::UdpSocket;
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

use gst::prelude::*;

use crate::support::pipeline::{Pipeline, sdp_file};
use crate::support::rtp::{Rtp, ticks};
use crate::support::*;

pub fn example(line: &str) -> Command {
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
        (
            "audio PORT RTP/AVP 0 10",
            "rate=(int)44100, channels=(int)2",
        ),
        ("video PORT RTP/AVP 31\na=fmtp:31 QCIF=2", "width=(int)176"),
    ];
    for (media, expected) in cases {
        let scratch = Scratch::new();
        let (sdp, _) = sdp_file(&scratch, media);
        let mut sender = example(&format!("sdp send {sdp} 20"))
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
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
fn the_sdp_example_says_what_is_wrong_with_a_file() {
    let scratch = Scratch::new();
    let session = "v=0\nc=IN IP4 127.0.0.1\nm=audio 9 RTP/AVP 98\na=rtpmap:98";
    for (text, words) in [
        (String::new(), "the file is empty"),
        (
            format!("{session} opus/48000/2\n"),
            "no format of this plugin",
        ),
        (format!("{session} G7291/8000\n"), "clock-rate=8000"),
    ] {
        let file = scratch.write("stream.sdp", text);
        let output = example(&format!("sdp send {file} 5")).output().unwrap();
        let errors = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.code() == Some(1) && errors.contains(words),
            "{errors}"
        );
    }
}

#[test]
fn the_call_follows_each_offer_and_answer() {
    let (text, warnings) = run(&mut example("call"));
    let text = String::from_utf8(text).unwrap();
    assert_eq!(
        warnings.lines().find(|line| line.contains("rejected")),
        None
    );
    let lines = |prefix: &'static str| {
        Vec::from_iter(text.lines().filter_map(|line| line.strip_prefix(prefix)))
    };
    assert_eq!(
        lines("> "),
        [
            "Alice gets G.729.1 at 32000 bit/s and 352x288. Bob gets G.729.1 at 32000 bit/s and 352x288.",
            "Bob hears key 5.",
            "Alice gets G.729.1 at 16000 bit/s and 352x288. Bob gets G.729.1 at 32000 bit/s and 352x288.",
            "Alice gets G.729.1 at 12000 bit/s and 176x144. Bob gets G.729.1 at 12000 bit/s and 352x288.",
            "Alice gets nothing. Bob still gets her media.",
            "Alice gets G.729 and 176x144. Bob gets G.729 and 352x288.",
            "Alice gets G.729.1 at 12000 bit/s and 176x144. Bob gets G.729.1 at 12000 bit/s and 352x288.",
            "Both have received RTCP for audio and video.",
        ]
    );
    let formats = lines("m=audio ")
        .into_iter()
        .map(|line| line.split_once("RTP/AVP ").unwrap().1);
    let (all, answer) = ("98 18 101", "98 101");
    assert_eq!(
        Vec::from_iter(formats),
        [
            all, answer, all, answer, all, answer, "18", "18", all, answer
        ]
    );
    let (plain, low, asking) = (
        "maxbitrate=32000",
        "maxbitrate=12000",
        "maxbitrate=12000;mbs=12000",
    );
    assert_eq!(
        lines("a=fmtp:98 "),
        [plain, plain, asking, low, low, low, asking, low]
    );
    assert_eq!(
        [lines("a=sendonly").len(), lines("a=recvonly").len()],
        [2, 2]
    );
}

#[test]
fn the_rtsp_server_states_each_clock_once_and_delivers_every_sample() {
    let scratch = Scratch::new();
    let samples = Vec::from_iter((0..4 * 48_000).map(|index| index << 8));
    let file = scratch.write("audio", pcm::raw("S24BE", &samples));
    let mut server = example(&format!(
        "rtsp 127.0.0.1 0 50 filesrc location={file} ! rawaudioparse pcm-format=s24be sample-rate=48000 \
         ! rsrtpL24pay media-clock=direct timestamp-offset=7 ts-refclk=localmac=02-00-5E-00-53-01"
    ))
    .stdout(Stdio::piped())
    .spawn()
    .unwrap();
    let url = BufReader::new(server.stdout.take().unwrap()).lines().next();
    let client = Pipeline::new(&format!(
        "rtspsrc name=source location={} protocols=tcp latency=20 ! rsrtpL24depay \
         ! audio/x-raw,format=S24BE ! fakesink name=out",
        url.unwrap().unwrap()
    ));
    let (sender, descriptions) = std::sync::mpsc::channel();
    client
        .get("source")
        .connect("on-sdp", false, move |arguments| {
            let sdp: &gst_sdp::SDPMessage = arguments[1].get().unwrap();
            sender.send(sdp.as_text().unwrap()).unwrap();
            None
        });
    let (tap, expected) = (client.tap("out"), pcm::raw("S24BE", &samples[..48_000]));
    client.run_until(|| tap.size() >= expected.len());
    drop(client);
    run(command("sh -c").arg(format!("kill {}", server.id())));
    server.wait().unwrap();

    assert!(tap.bytes().starts_with(&expected));
    let sdp = descriptions.recv().unwrap();
    assert_eq!(
        Vec::from_iter(sdp.lines().filter(|line| line.contains("clk:"))),
        [
            "a=ts-refclk:localmac=02-00-5E-00-53-01",
            "a=mediaclk:direct=7"
        ]
    );
}

#[path = "../../examples/aes67/sap.rs"]
#[allow(dead_code, reason = "the example uses the rest")]
mod sap;

#[test]
fn a_description_that_is_replaced_is_withdrawn_first() {
    let listener = UdpSocket::bind("127.0.0.1:0").unwrap();
    (listener.set_read_timeout(Some(Duration::from_secs(30)))).unwrap();
    let mut announcer = sap::Announcer::new(listener.local_addr().unwrap()).unwrap();
    for version in [1, 2] {
        announcer.announce(format!("v=0\r\no=- 9 {version} IN IP4 127.0.0.1\r\n"));
    }
    // RFC 2974, section 6: the T bit, the hash, and the origin's version.
    let [first, deleted, deleted_whole, second] = [(); 4].map(|()| {
        let mut bytes = [0; 1500];
        let size = listener.recv(&mut bytes).unwrap();
        let is_first = String::from_utf8_lossy(&bytes[8..size]).contains("o=- 9 1 ");
        (bytes[0] & 4 != 0, [bytes[2], bytes[3]], is_first)
    });
    assert_eq!([deleted, deleted_whole], [(true, first.1, true); 2]);
    assert!(!first.0 && !second.0 && !second.2 && second.1 != first.1);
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

/// What tshark reads in each of `packets`, as the values of `fields`.
fn read_by_tshark(packets: &[Vec<u8>], fields: &str) -> Vec<String> {
    let scratch = Scratch::new();
    let dump = packets.iter().map(|packet| {
        let bytes: String = packet.iter().map(|byte| format!(" {byte:02x}")).collect();
        format!("0000{bytes}\n")
    });
    let dump = scratch.write("dump", dump.collect::<String>());
    let file = scratch.path("sap.pcap");
    run(&mut command(&format!(
        "text2pcap -u 9875,9875 {dump} {file}"
    )));
    let fields = fields.replace(' ', " -e ");
    let tshark = format!("tshark -n -r {file} -T fields -E separator=| -e {fields}");
    printed(&mut command(&tshark))
        .lines()
        .map(String::from)
        .collect()
}

#[test]
fn the_aes67_sender_announces_its_stream_and_withdraws_it_however_it_ends() {
    let (mut origins, mut all, mut expected) = (Vec::new(), Vec::new(), Vec::new());
    for (seconds, signal) in [(1, None), (50, Some("INT")), (50, Some("TERM"))] {
        let [media, listener] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        listener
            .set_read_timeout(Some(Duration::from_secs(30)))
            .unwrap();
        let receive = || {
            let mut bytes = [0; 1500];
            let size = listener.recv(&mut bytes).unwrap();
            bytes[..size].to_vec()
        };
        let port = media.local_addr().unwrap().port();
        let address = listener.local_addr().unwrap();
        let sender = example(&format!("aes67 --sap={address} 127.0.0.1 {port} {seconds}"))
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let announcement = receive();
        if let Some(signal) = signal {
            run(command("sh -c").arg(format!("kill -{signal} {}", sender.id())));
        }
        let packets = [announcement, receive(), receive()];
        let output = sender.wait_with_output().unwrap();
        assert!(output.status.success(), "{signal:?}");
        let sdp = String::from_utf8(output.stdout).unwrap();
        let origin = sdp
            .lines()
            .find_map(|line| line.strip_prefix("o="))
            .unwrap();

        // RFC 2974, section 6: version 1, the T bit, no authentication, a hash that is not 0, the
        // source, and the payload's type. A deletion holds the origin line.
        let hash = &packets[0][2..4];
        assert_ne!(hash, [0, 0]);
        let packet = |first: u8, payload: &str| {
            let typed = format!("application/sdp\0{payload}");
            [&[first, 0], hash, &[127, 0, 0, 1], typed.as_bytes()].concat()
        };
        let deletion = packet(0x24, &format!("o={origin}\r\n"));
        assert_eq!(packets, [packet(0x20, &sdp), deletion, packet(0x24, &sdp)]);

        let header = format!("127.0.0.1|application/sdp|{origin}");
        expected.extend([
            format!("1|0|{header}|0 0|{port}|L24|"),
            format!("1|1|{header}||||"),
            format!("1|1|{header}|0 0|{port}|L24|"),
        ]);
        all.extend(packets);
        assert!(!origins.contains(&origin.to_owned()), "sessions differ");
        origins.push(origin.to_owned());
    }
    let fields = "sap.flags.v sap.flags.t sap.originating_source sap.payload_type sdp.owner \
        sdp.time sdp.media.port sdp.mime.type _ws.expert";
    assert_eq!(read_by_tshark(&all, fields), expected);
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
