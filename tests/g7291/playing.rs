//! The autopluggers play a call with DTX and loss, sample for sample, from each kind of source.

use std::ops::Range;

use crate::core_decoder::{FRAME_BYTES, decoded_by_ffmpeg, layered};
use crate::listening::BOTH_OFF;
use crate::support::capture::from_capture;
use crate::support::pipeline::{Pipeline, Tap, sdp_file, wait_for_listener};
use crate::support::rtp::Rtp;
use crate::support::rtsp::RtspServer;
use crate::support::speech::*;
use crate::support::*;
use gst::prelude::*;
use gst_rtsp_server::prelude::*;

const PLUGGERS: [&str; 4] = ["decodebin", "decodebin3", "playbin", "playbin3"];
/// The call, in frames of 20 ms. Each pause starts with a SID.
const LENGTH: usize = 100;
const PAUSES: [Range<usize>; 2] = [0..10, 40..70];
const LOST: Range<usize> = 20..30;

fn is_heard(index: usize) -> bool {
    !LOST.contains(&index) && !PAUSES.iter().any(|pause| pause.contains(&index))
}

/// The call as a G.192 file, as it was sent or as it was received.
fn call(scratch: &Scratch, with_loss: bool) -> String {
    let words =
        (0..LENGTH).flat_map(
            |index| match PAUSES.iter().find(|pause| pause.contains(&index)) {
                Some(pause) if pause.start == index => g192(&[0xaa; 6], 43),
                Some(_) => g192(&[], 0),
                None if with_loss && LOST.contains(&index) => {
                    [&[0x6b20, 320], &[0; 320][..]].concat()
                }
                None => g192(&layered(index, 40), 320),
            },
        );
    scratch.write("call.g192", little_endian(&words.collect::<Vec<_>>()))
}

fn sender(scratch: &Scratch) -> String {
    let file = call(scratch, false);
    format!("filesrc location={file} ! g192parse ! rtpg7291pay dtx=true")
}

fn lose_packets(payloader: &gst::Element) {
    let pad = payloader.static_pad("src").unwrap();
    pad.add_probe(gst::PadProbeType::BUFFER, |_, info| {
        let index = info.buffer().unwrap().pts().unwrap() / ms(20);
        if LOST.contains(&(index as usize)) {
            gst::PadProbeReturn::Drop
        } else {
            gst::PadProbeReturn::Ok
        }
    });
}

/// What `decoder` makes of the call as it was received, with no autoplugger and no network.
fn played_directly(decoder: &str) -> Vec<u8> {
    let scratch = Scratch::new();
    let file = call(&scratch, true);
    joined(&Pipeline::output(&format!(
        "filesrc location={file} ! g192parse ! {decoder}"
    )))
}

#[test]
fn with_both_off_the_call_is_its_speech_and_silence() {
    let heard = (0..LENGTH).filter(|index| is_heard(*index));
    let talk = decoded_by_ffmpeg(
        &heard
            .flat_map(|index| layered(index, 20))
            .collect::<Vec<_>>(),
    );
    let mut talk = talk.chunks(FRAME_BYTES);
    let silence: &[u8] = &[0; FRAME_BYTES];
    let frame = |index| {
        if is_heard(index) {
            talk.next().unwrap()
        } else {
            silence
        }
    };
    assert!(played_directly(BOTH_OFF) == (0..LENGTH).map(frame).collect::<Vec<_>>().concat());
}

struct Player {
    pipeline: Pipeline,
    output: Tap,
}

impl Player {
    /// A decodebin reads `source`, and a playbin `uri`.
    fn new(plugger: &str, source: &str, uri: &str) -> Self {
        init();
        let (pipeline, sink) = if plugger.starts_with("playbin") {
            let pipeline = Pipeline::new(&format!("{plugger} uri={uri}"));
            let sink = made_by("coreelements", "fakesink");
            pipeline.0.set_property("audio-sink", &sink);
            (pipeline, sink)
        } else {
            let pipeline = Pipeline::new(&format!("{source} ! {plugger} ! fakesink name=out"));
            let sink = pipeline.get("out");
            (pipeline, sink)
        };
        let output = Tap::on(&sink.static_pad("sink").unwrap());
        Self { pipeline, output }
    }

    fn assert_plays_the_call(&self) {
        let expected = played_directly("g7291coredec");
        assert_eq!(expected.len(), LENGTH * FRAME_BYTES);
        self.pipeline
            .run_until(|| self.output.size() >= expected.len());
        assert!(self.pipeline.has_factory("g7291coredec"));
        assert_eq!(self.output.size(), expected.len());
        assert!(self.output.bytes() == expected);
    }
}

/// Runs `test` for all autopluggers at once, since a live call takes its time.
fn with_each_plugger(test: impl Fn(&str, &Scratch) + Sync) {
    init();
    std::thread::scope(|scope| {
        for plugger in PLUGGERS {
            let thread = std::thread::Builder::new().name(plugger.into());
            (thread.spawn_scoped(scope, || test(plugger, &Scratch::new()))).unwrap();
        }
    });
}

#[test]
fn a_g192_file_plays() {
    with_each_plugger(|plugger, scratch| {
        let file = call(scratch, true);
        let (source, uri) = (format!("filesrc location={file}"), format!("file://{file}"));
        let player = Player::new(plugger, &source, &uri);
        player.pipeline.run();
        player.assert_plays_the_call();
    });
}

#[test]
fn a_capture_plays() {
    with_each_plugger(|plugger, scratch| {
        let mut rng = Rng(1);
        let sent = Pipeline::output(&sender(scratch));
        let packets: Vec<Rtp> = (sent.iter().map(Rtp::of))
            .filter(|packet| !LOST.contains(&((packet.pts.unwrap() / ms(20)) as usize)))
            .map(|packet| Rtp {
                pts: packet.pts.map(|pts| pts + ms(rng.below(20) as u64)),
                ..packet
            })
            .collect();
        let source = from_capture(scratch, &packets, &format!("{RTP},payload=96"));
        let player = Player::new(plugger, &source, "appsrc://");
        // No URI names a capture, so an application feeds the packets to a playbin.
        if plugger.starts_with("playbin") {
            let packets = Pipeline::output(&source);
            (player.pipeline.0).connect("source-setup", false, move |arguments| {
                feed(&arguments[1].get().unwrap(), &packets);
                None
            });
        }
        player.pipeline.run();
        player.assert_plays_the_call();
    });
}

/// Makes `appsrc` put out `packets` and end.
fn feed(appsrc: &gst::Element, packets: &[gst::Buffer]) {
    appsrc.set_property("caps", caps(RTP));
    appsrc.set_property("format", gst::Format::Time);
    let rest = std::sync::Mutex::new(Vec::from(packets).into_iter());
    appsrc.connect("need-data", false, move |arguments| {
        let appsrc: gst::Element = arguments[0].get().unwrap();
        let _: gst::FlowReturn = match rest.lock().unwrap().next() {
            Some(packet) => appsrc.emit_by_name("push-buffer", &[&packet]),
            None => appsrc.emit_by_name("end-of-stream", &[]),
        };
        None
    });
}

#[test]
fn an_rtsp_stream_plays() {
    with_each_plugger(|plugger, scratch| {
        let (server, factory) = (RtspServer::new(), gst_rtsp_server::RTSPMediaFactory::new());
        factory.set_launch(&format!("( {} name=pay0 )", sender(scratch)));
        factory.connect_media_constructed(|_, media| {
            let bin = media.element().downcast::<gst::Bin>().unwrap();
            lose_packets(&bin.by_name("pay0").unwrap());
        });
        // Over TCP, so that no socket is opened on other addresses.
        let url = server.mount(factory).replace("rtsp:", "rtspt:");
        let player = Player::new(plugger, &format!("rtspsrc location={url}"), &url);
        // To its end: rtpjitterbuffer can deadlock if it is stopped while it handles EOS.
        player.pipeline.run();
        player.assert_plays_the_call();
    });
}

#[test]
fn a_stream_that_an_sdp_file_describes_plays() {
    with_each_plugger(|plugger, scratch| {
        let media = "audio PORT RTP/AVP 96\na=rtpmap:96 G7291/16000\na=fmtp:96 dtx=1";
        let (sdp, port) = sdp_file(scratch, media);
        let source = format!("filesrc location={sdp} ! sdpdemux");
        let player = Player::new(plugger, &source, &format!("sdp://{sdp}"));
        player.pipeline.play();
        wait_for_listener(port);
        let sender = Pipeline::new(&format!(
            "{} name=pay ! udpsink host=127.0.0.1 port={port}",
            sender(scratch)
        ));
        lose_packets(&sender.get("pay"));
        sender.play();
        player.assert_plays_the_call();
    });
}

#[test]
fn parsebin_still_gives_whole_frames() {
    let scratch = Scratch::new();
    let file = call(&scratch, false);
    for source in [format!("filesrc location={file}"), sender(&scratch)] {
        let frames = Pipeline::output(&format!("{source} ! parsebin"));
        assert_eq!(bytes(frames.last().unwrap()), layered(LENGTH - 1, 40));
    }
}
