//! CPU time of a whole process that records 8 channels at 125 µs from a socket on 127.0.0.1:
//! `cargo bench --bench recorder`.

#[path = "../tests/support/mod.rs"]
mod support;

use std::net::UdpSocket;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use support::pipeline::{sdp_file, wait_for_listener};
use support::rtp::Rtp;
use support::{Scratch, pcm, printed};

const SECONDS: u32 = 10;
const ROUNDS: usize = 5;
const CHANNELS: usize = 8;
const PACKET_FRAMES: u32 = 6;
const PACKET_TIME: Duration = Duration::from_micros(125);
const OURS: &str = "rsrtpL24depay reorder-time=20000000 pause-wait=2000000000 fill-gaps=true \
 output-buffer-duration=10000000";

#[derive(Clone, Copy, PartialEq)]
enum Recorder {
    /// The elements between `udpsrc` and `wavenc`, and the plugin of the depayloader among them.
    Gstreamer(&'static str, &'static str),
    Ffmpeg,
    /// `udpsrc` into nothing, which no element behind it can beat.
    SocketAlone,
}

const RECORDERS: [(&str, Recorder); 5] = [
    (
        "Ours, with `reorder-time`",
        Recorder::Gstreamer(OURS, "rtpformats"),
    ),
    (
        "Ours, behind `rtpjitterbuffer`",
        Recorder::Gstreamer(
            "rtpjitterbuffer ! rsrtpL24depay fill-gaps=true output-buffer-duration=10000000",
            "rtpformats",
        ),
    ),
    (
        "Stock",
        Recorder::Gstreamer("rtpjitterbuffer ! rtpL24depay ! audioconvert", "rtp"),
    ),
    ("FFmpeg", Recorder::Ffmpeg),
    ("`udpsrc` alone", Recorder::SocketAlone),
];

fn main() {
    let scratch = Scratch::new();
    let plugins = scratch.plugin_folder();
    let mut times = RECORDERS.map(|_| Vec::new());
    for _ in 0..ROUNDS {
        for ((_, recorder), times) in RECORDERS.iter().zip(&mut times) {
            times.push(record(*recorder, &scratch, &plugins));
        }
    }
    let medians = times.map(|mut times| {
        times.sort();
        times[ROUNDS / 2].as_secs_f64()
    });
    println!(
        "| Recorder | CPU time for a packet | Stock ÷ this | FFmpeg ÷ this |\n|---|--:|--:|--:|"
    );
    for ((name, _), time) in RECORDERS.iter().zip(medians) {
        let microseconds = time * 1e6 / f64::from(SECONDS * 8000);
        println!(
            "| {name} | {microseconds:.1} µs | {:.2} | {:.2} |",
            medians[2] / time,
            medians[3] / time
        );
    }
}

/// Every channel of a frame holds the frame's number, since stock moves channels.
fn sample(frame: u32) -> [u8; 3] {
    let [_, bytes @ ..] = (frame + 1).to_be_bytes();
    bytes
}

fn record(recorder: Recorder, scratch: &Scratch, plugins: &str) -> Duration {
    let (sdp, port) = sdp_file(scratch, "audio PORT RTP/AVP 96\na=rtpmap:96 L24/48000/8");
    let file = scratch.path("recording.wav");
    let program = |line: &str| {
        let mut words = line.split_whitespace();
        let mut command = Command::new(words.next().unwrap());
        command.args(words).stdin(Stdio::null());
        if matches!(recorder, Recorder::Gstreamer(_, "rtpformats")) {
            command
                .env("GST_PLUGIN_PATH", plugins)
                .env("GST_REGISTRY", scratch.path("ours.bin"));
        } else {
            command
                .env_remove("GST_PLUGIN_PATH")
                .env("GST_REGISTRY", scratch.path("stock.bin"));
        }
        command
    };
    let caps = pcm::rtp_caps("L24", 48000, CHANNELS);
    let source = format!(
        "gst-launch-1.0 -q -e udpsrc address=127.0.0.1 port={port} buffer-size=4000000 caps={caps}"
    );
    // Asking also fills the registry's cache, which must not be timed.
    let (element, plugin) = match recorder {
        Recorder::Gstreamer(_, "rtpformats") => ("rsrtpL24depay", "rtpformats"),
        _ => ("rtpL24depay", "rtp"),
    };
    assert!(
        printed(&mut program(&format!("gst-inspect-1.0 {element}")))
            .contains(&format!("libgst{plugin}."))
    );
    let line = match recorder {
        Recorder::Gstreamer(chain, _) => {
            format!("{source} ! {chain} ! wavenc ! filesink location={file}")
        }
        Recorder::SocketAlone => format!("{source} ! fakesink"),
        Recorder::Ffmpeg => format!(
            "ffmpeg -v error -y -protocol_whitelist file,udp,rtp -localaddr 127.0.0.1 -buffer_size 4000000 \
             -i {sdp} -t {SECONDS} -c:a pcm_s24le {file}"
        ),
    };

    let before = children_cpu_time();
    let mut child = program(&line).stdout(Stdio::null()).spawn().unwrap();
    wait_for_listener(port);
    std::thread::sleep(Duration::from_millis(200));
    send(port);
    std::thread::sleep(Duration::from_millis(300));
    if recorder != Recorder::Ffmpeg {
        // SAFETY: the standard library can send no other signal than SIGKILL. The child is ours.
        unsafe { libc::kill(child.id().cast_signed(), libc::SIGINT) };
    }
    assert!(child.wait().unwrap().success(), "{line}");
    let time = children_cpu_time() - before;
    if recorder != Recorder::SocketAlone {
        check(&std::fs::read(file).unwrap(), &line);
    }
    time
}

/// Sends each packet at its time, and a little more than [`SECONDS`], by which FFmpeg sees the end.
fn send(port: u16) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let start = Instant::now();
    for index in 0..SECONDS * 8000 + 8 {
        let first = index * PACKET_FRAMES;
        let frames =
            (first..first + PACKET_FRAMES).flat_map(|frame| sample(frame).repeat(CHANNELS));
        let packet = Rtp::new(index as u16, first, 48000, &Vec::from_iter(frames)).bytes();
        // Sleeping is too coarse, and packets that came in bursts would be cheaper to receive.
        while start.elapsed() < PACKET_TIME * index {
            std::hint::spin_loop();
        }
        socket.send_to(&packet, ("127.0.0.1", port)).unwrap();
    }
}

fn check(wav: &[u8], line: &str) {
    let data = wav.windows(4).position(|name| name == b"data").unwrap() + 8;
    let mut frames = wav[data..].chunks(3 * CHANNELS);
    for index in 0..SECONDS * 48000 {
        let mut expected = sample(index);
        expected.reverse();
        assert!(
            frames.next() == Some(&expected.repeat(CHANNELS)[..]),
            "frame {index} of {line}"
        );
    }
}

fn children_cpu_time() -> Duration {
    // SAFETY: the standard library has no CPU clock. All zeros are a valid value, and the call only
    // writes `usage`.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        usage
    };
    let duration =
        |time: libc::timeval| Duration::new(time.tv_sec as u64, 1000 * time.tv_usec as u32);
    duration(usage.ru_utime) + duration(usage.ru_stime)
}
