//! The cases: sources, ways to plug, and consumers.

use super::runner::{Case, Peer};
use super::streams::{self, AUDIO_FILES, Stream, VIDEO_FILES};
use crate::support::ms;

const AUDIO_CONSUMERS: &[&str] = &[
    "SINK",
    "audioconvert ! audio/x-raw,format=S16LE,channels=2 ! SINK",
    "audioconvert ! audioresample ! audio/x-raw,rate=16000,channels=1 ! SINK",
    "audioconvert ! volume volume=0.5 ! level ! SINK",
    "audioconvert ! audiorate ! SINK",
    "audioconvert ! audiomixer start-time-selection=first ! SINK",
    "audioconvert ! audiobuffersplit ! SINK",
    "audioconvert ! deinterleave ! SINK",
    "audioconvert ! wavenc ! SINK",
    "audioconvert ! flacenc ! matroskamux ! SINK",
    "audioconvert ! audioresample ! opusenc complexity=0 ! oggmux ! SINK",
    "audioconvert ! audioresample ! avenc_aac aac-coder=fast ! mp4mux ! SINK",
    "audioconvert ! audioresample ! avenc_ac3 ! mpegtsmux ! SINK",
    "audioconvert ! audioresample ! mulawenc ! rtppcmupay ! SINK",
    "audioconvert ! rtpL16pay ! SINK",
    "rtpL24pay ! SINK",
    "matroskamux ! SINK",
    "qtmux ! SINK",
    "aiffmux ! SINK",
    "tee name=tee ! queue ! audio/x-raw,format=S24BE ! SINK tee. ! queue ! audioconvert ! wavenc ! SINK",
];

const VIDEO_CONSUMERS: &[&str] = &[
    "SINK",
    "videoconvert ! videoscale ! video/x-raw,format=RGB,width=160,height=120 ! SINK",
    "videorate ! video/x-raw,framerate=25/1 ! SINK",
    "videorate ! SINK",
    "compositor start-time-selection=first ! SINK",
    "deinterlace ! SINK",
    "theoraenc ! oggmux ! SINK",
    "jpegenc ! avimux ! SINK",
    "vp8enc deadline=1 cpu-used=16 ! webmmux ! SINK",
    "avenc_mpeg4 ! mp4mux ! SINK",
    "avenc_mpeg2video ! mpegtsmux ! SINK",
    "avenc_h261 ! rtph261pay ! SINK",
    "y4menc ! SINK",
    "matroskamux ! SINK",
];

/// What takes H.261 from a depayloader without decoding it.
const H261_CONSUMERS: &[&str] = &[
    "SINK",
    "multipartmux ! SINK",
    "gdppay ! SINK",
    "rtph261pay ! SINK",
];

/// The ways from a file to packets. `FILE` stands for its name without the ending.
const SOURCES: &[&str] = &[
    "filesrc location=FILE.pcap ! pcapparse ! capsfilter caps=\"application/x-rtp,FIELDS\"",
    "filesrc location=FILE.pcap ! pcapparse ! capsfilter caps=\"application/x-rtp,FIELDS\" \
     ! rtpjitterbuffer latency=20",
    "filesrc location=FILE.rtp ! capsfilter caps=\"application/x-rtp-stream,FIELDS\" ! rtpstreamdepay",
];

/// Streams, each with a part of the consumers that it does not go to.
const EXCEPTIONS: &[(&str, &str)] = &[
    // Stock states no frame rate, so these repeat its pictures.
    ("slow", "videorate ! SINK"),
    ("slow", "compositor"),
    // qtmux takes no positions, and stock 1.28 gives none where it does not know the order.
    ("order-71", "qtmux"),
];

/// The same, but only behind parsebin and decodebin3, which hide the consumer from the depayloader.
/// These suit the positions that stock gives the channels. docs/from-stock.md lists them.
const HIDDEN_EXCEPTIONS: &[(&str, &str)] = &[
    ("six", "avenc_"),
    ("seven", "qtmux"),
    ("dv-woofer", "avenc_ac3"),
    ("order-front", "flacenc"),
];

/// The ways from packets to raw media.
fn plugs(is_audio: bool) -> [&'static str; 4] {
    if is_audio {
        ["rtpL24depay", "decodebin", "decodebin3", "parsebin"]
    } else {
        [
            "rtph261depay ! avdec_h261",
            "decodebin",
            "decodebin3",
            "parsebin ! avdec_h261",
        ]
    }
}

fn consumers(is_audio: bool) -> &'static [&'static str] {
    if is_audio {
        AUDIO_CONSUMERS
    } else {
        VIDEO_CONSUMERS
    }
}

fn playbin(name: &str, uri: &str, is_audio: bool) -> String {
    let kind = if is_audio { "audio" } else { "video" };
    format!("{name} uri={uri} {kind}-sink=")
}

fn case(head: String, consumer: &str) -> Case {
    Case {
        head,
        consumer: consumer.into(),
        ..Case::default()
    }
}

fn exact(head: String) -> Case {
    Case {
        is_exact: true,
        ..case(head, "SINK")
    }
}

fn live(peer: Peer, head: String, is_audio: bool) -> Case {
    let stereo = AUDIO_CONSUMERS[1];
    Case {
        peer,
        enough: Some(if is_audio { 1000 } else { 5 }),
        ..case(head, if is_audio { stereo } else { "SINK" })
    }
}

fn source(way: &str, stream: &Stream, folder: &str) -> String {
    (way.replace("FILE", &format!("{folder}{}", stream.name))).replace("FIELDS", &stream.fields)
}

/// Each stream into each consumer, with the sources and the ways to plug in turn.
fn receiving(folder: &str) -> Vec<Case> {
    let crosses_all = std::env::var_os("RTP_FORMATS_ALL_CASES").is_some();
    let mut cases = Vec::new();
    for (row, stream) in streams::all().iter().enumerate() {
        let sources: Vec<String> = SOURCES
            .iter()
            .map(|way| source(way, stream, folder))
            .collect();
        let heads: Vec<String> = (sources.iter())
            .flat_map(|source| plugs(stream.is_audio()).map(|plug| format!("{source} ! {plug}")))
            .collect();
        for (column, consumer) in consumers(stream.is_audio()).iter().enumerate() {
            let is_exception =
                |&(name, element): &(&str, &str)| name == stream.name && consumer.contains(element);
            if EXCEPTIONS.iter().any(is_exception) {
                continue;
            }
            let takes = |index: usize| match column {
                // Every third head has every source and every way to plug among them.
                0 => crosses_all || index % 3 == row % 3,
                _ => crosses_all || index == (row + 5 * column) % heads.len(),
            };
            let is_possible = |head: &str| {
                let hides = head.contains("parsebin") || head.contains("decodebin3");
                !(hides && HIDDEN_EXCEPTIONS.iter().any(is_exception))
            };
            let chosen = heads
                .iter()
                .enumerate()
                .filter(|(index, head)| takes(*index) && is_possible(head));
            cases.extend(chosen.map(|(_, head)| Case {
                is_exact: stream.is_exact(),
                ..case(head.clone(), consumer)
            }));
        }
        if !stream.is_audio() {
            let head = format!("{} ! rtph261depay", sources[0]);
            cases.extend(
                H261_CONSUMERS
                    .iter()
                    .map(|consumer| case(head.clone(), consumer)),
            );
        }
    }
    cases
}

/// Each stream, sent over UDP to a receiver that an SDP file describes.
fn described_by_sdp(folder: &str) -> Vec<Case> {
    // sdpdemux cannot take a second sender, and never trusts one whose every packet comes twice.
    let streams = streams::all()
        .into_iter()
        .filter(|stream| !stream.name.ends_with("restart") && !stream.name.ends_with("doubles"));
    let cases = streams.enumerate().map(|(row, stream)| {
        let is_audio = stream.is_audio();
        let demuxed = plugs(is_audio)
            .map(|plug| format!("filesrc location=URL ! sdpdemux latency=20 ! {plug}"));
        let played = ["playbin", "playbin3"].map(|name| playbin(name, "sdp://URL", is_audio));
        let heads = [&demuxed[..], &played].concat();
        let sender = source(SOURCES[0], &stream, folder);
        live(
            Peer::Sdp(stream.sdp_media(), sender),
            heads[row % heads.len()].clone(),
            is_audio,
        )
    });
    cases.collect()
}

const TONE: &str = "audiotestsrc ! audio/x-raw,format=S24BE,rate=48000";
const PICTURES: &str = "videotestsrc pattern=ball ! video/x-raw,width=176,height=144 ! avenc_h261";

/// Servers and clients that name their payloaders, and that let GStreamer pick them.
fn over_rtsp(folder: &str) -> Vec<Case> {
    let mut cases = Vec::new();
    let chains = [
        (format!("{TONE},channels=1"), "rtpL24pay", true),
        (format!("{TONE},channels=6"), "rtpL24pay", true),
        (format!("{TONE},channels=8"), "rtpL24pay", true),
        (PICTURES.to_owned(), "rtph261pay", false),
    ];
    for (chain, payloader, is_audio) in chains {
        let plugged =
            plugs(is_audio).map(|plug| format!("rtspsrc location=URL latency=20 ! {plug}"));
        let played = ["playbin", "playbin3"].map(|name| playbin(name, "URL", is_audio));
        for head in [&plugged[..], &played].concat() {
            cases.push(live(
                Peer::Launch(format!("{chain} ! {payloader}")),
                head,
                is_audio,
            ));
        }
        cases.push(live(
            Peer::Recording(chain),
            "decodebin name=depay0".into(),
            is_audio,
        ));
    }
    for (file, _) in &AUDIO_FILES[..4] {
        let head = "rtspsrc location=URL latency=20 ! decodebin".into();
        cases.push(live(Peer::File(format!("{folder}{file}")), head, true));
    }
    cases
}

/// What applications put around a payloader, and set on it.
fn sending() -> Vec<Case> {
    let common_settings = [
        "",
        "mtu=300",
        "mtu=9000",
        "pt=11",
        "pt=127 ssrc=1 seqnum-offset=65535 timestamp-offset=4294967290",
        "perfect-rtptime=false",
        "max-ptime=1000000",
        "min-ptime=20000000",
        "min-ptime=5000000 max-ptime=2000000",
        "ptime-multiple=4000000",
        "source-info=true",
        "onvif-no-rate-control=true",
        "! application/x-rtp,payload=100 ! identity",
        "! application/x-rtp,ptime=(uint)10 ! identity",
        "! application/x-rtp,maxptime=(uint)2 ! identity",
        "! application/x-rtp,extmap-1=(string)\"urn:ietf:params:rtp-hdrext:sdes:mid\" ! identity",
        "! rtpptdemux",
        "! rtpssrcdemux ! application/x-rtp ! identity",
        "! rtprtxreceive",
        "! rtpredenc pt=120 distance=1 ! rtpreddec pt=120",
        "! rtpstreampay ! rtpstreamdepay",
        "! gdppay ! gdpdepay",
        "! rtpjitterbuffer latency=20",
        "! bin.send_rtp_sink_0 rtpbin name=bin bin.send_rtp_src_0",
    ];
    let tone = "audiotestsrc num-buffers=8";
    let stereo = format!("{tone} ! audio/x-raw,format=S24BE,rate=48000,channels=2");
    let pictures = "videotestsrc num-buffers=8 pattern=ball";
    let qcif = format!("{pictures} ! video/x-raw,width=176,height=144 ! avenc_h261");
    let l24 = |source: &str, settings: &str| {
        exact(format!("{source} ! rtpL24pay {settings} ! rtpL24depay"))
    };
    let h261 = |source: &str, settings: &str| {
        exact(format!(
            "{source} ! rtph261pay {settings} ! rtph261depay ! avdec_h261"
        ))
    };

    let mut cases = vec![l24(&stereo, "buffer-list=true")];
    cases.extend(common_settings.map(|settings| l24(&stereo, settings)));
    cases.extend(common_settings.map(|settings| h261(&qcif, settings)));
    let mut audio: Vec<String> = [1, 3, 4, 5, 6, 7, 8, 16, 64]
        .map(|channels| format!("{tone} ! audio/x-raw,format=S24BE,channels={channels}"))
        .into();
    audio.extend([
        format!("{stereo},channel-mask=(bitmask)0"),
        format!("{stereo},channel-mask=(bitmask)0x30"),
        format!("{tone} ! audio/x-raw,format=S24BE,channels=6,channel-mask=(bitmask)0x3f"),
        format!("{tone} ! audio/x-raw,format=S24BE,channels=8,channel-mask=(bitmask)0xc3f"),
        format!("{tone} ! audio/x-raw,format=S24BE,rate=192000"),
        format!("{tone} samplesperbuffer=1 ! audio/x-raw,format=S24BE"),
        format!("{tone} timestamp-offset=5000000000 ! audio/x-raw,format=S24BE"),
        format!("{tone} wave=silence ! audio/x-raw,format=S24BE"),
        format!("{tone} ! audio/x-raw,format=S16LE ! audioconvert"),
        format!(
            "{tone} ! audio/x-raw,format=S16LE,channels=2,layout=non-interleaved ! audioconvert"
        ),
        format!("{stereo} ! rndbuffersize min=96 max=96"),
        format!(
            "{stereo} ! concat name=all {tone} ! audio/x-raw,format=S24BE,rate=8000 ! all. all."
        ),
    ]);
    cases.extend(audio.iter().map(|source| l24(source, "")));
    let video = [
        format!("{pictures} ! avenc_h261"),
        format!("{pictures} ! video/x-raw,width=640,height=480 ! videoscale ! avenc_h261"),
        format!("{pictures} ! video/x-raw,width=352,height=288,framerate=60/1 ! avenc_h261"),
        format!("{pictures} ! video/x-raw,width=176,height=144,framerate=1/1 ! avenc_h261"),
        "videotestsrc num-buffers=3 pattern=snow ! avenc_h261 bitrate=20000000".to_owned(),
        format!(
            "{qcif} ! concat name=all {pictures} ! video/x-raw,width=352 ! avenc_h261 ! all. all."
        ),
    ];
    cases.extend(video.iter().map(|source| h261(source, "")));
    cases
}

/// Ordinary files: played, and sent after a seek.
fn from_files(folder: &str) -> Vec<Case> {
    let mut cases = Vec::new();
    let audio = AUDIO_FILES.map(|(file, _)| (file, true));
    for (file, is_audio) in audio
        .into_iter()
        .chain(VIDEO_FILES.map(|(file, _)| (file, false)))
    {
        let source = format!("filesrc location={folder}{file}");
        cases.push(exact(format!("{source} ! decodebin3")));
        cases.push(exact(playbin(
            "playbin",
            &format!("file://{folder}{file}"),
            is_audio,
        )));
        let through_rtp = if is_audio {
            "audioconvert ! rtpL24pay ! rtpL24depay"
        } else {
            "videoconvert ! avenc_h261 ! rtph261pay ! rtph261depay ! avdec_h261"
        };
        let head = format!("{source} ! decodebin ! {through_rtp}");
        // A converter dithers for stock, and need not for us.
        cases.push(case(head.clone(), "SINK"));
        cases.push(Case {
            seek: Some(ms(500)),
            ..case(head, "SINK")
        });
    }
    cases
}

pub fn cases(folder: &str) -> Vec<Case> {
    let mut cases = [
        receiving(folder),
        sending(),
        from_files(folder),
        described_by_sdp(folder),
        over_rtsp(folder),
    ]
    .concat();
    if let Ok(text) = std::env::var("RTP_FORMATS_CASES") {
        cases.retain(|case| case.name().contains(&text));
    }
    cases
}
