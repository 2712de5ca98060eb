//! An RTSP autoplugger picks the encoding that it picks without the plugin, except that
//! `rtspclientsink` sends audio of 16 to 32 bits whole.

use gst::prelude::*;
use gst_rtsp_server::prelude::*;
use gst_rtsp_server::{RTSPMediaFactory, RTSPMediaFactoryURI, RTSPTransportMode};

use crate::installation::{self, Plugin, Results};
use crate::support::pipeline::{Pipeline, Tap, wait_until};
use crate::support::rtsp::RtspServer;
use crate::support::*;

const NOTHING: &str = "nothing";
/// The second filter narrows rtspclientsink's answer to a caps query, which ignores the first.
const G7291: &str = "fakesrc sizetype=fixed sizemax=40 filltype=zero datarate=2000 format=time \
    ! audio/G7291,rate=16000,channels=1 ! identity ! audio/G7291,rate=16000";

/// The raw formats that only this plugin's payloaders take, with the encoding that holds them.
const NEW_FORMATS: [(&str, &str); 5] = [
    ("S16LE", "L16"),
    ("S24LE", "L24"),
    ("S32LE", "L24"),
    ("S20LE", "L20"),
    ("S20BE", "L20"),
];

/// Runs `description` until `element` has RTP caps on a pad, and returns their encoding.
fn encoding_in(description: &str, element: impl Fn(&gst::Bin) -> Option<gst::Element>) -> String {
    let Ok(pipeline) = gst::parse::launch_full(description, None, gst::ParseFlags::FATAL_ERRORS)
    else {
        return NOTHING.into();
    };
    let pipeline = Pipeline(pipeline.downcast().unwrap());
    let _ = pipeline.0.set_state(gst::State::Playing);
    let mut encoding = None;
    wait_until(|| {
        let pads = element(pipeline.0.upcast_ref()).map(|element| element.pads());
        encoding = (pads.iter().flatten())
            .find_map(|pad| pad.current_caps()?.structure(0)?.get("encoding-name").ok());
        let bus = pipeline.0.bus().unwrap();
        encoding.is_some() || bus.pop_filtered(&[gst::MessageType::Error]).is_some()
    });
    encoding.unwrap_or(NOTHING.into())
}

fn assert_same_choices(without: &Results, with: &Results) {
    assert!(without.keys().eq(with.keys()));
    let changed: Vec<_> = (without.iter().zip(with.values()))
        .filter(|((_, before), after)| *before != NOTHING && before != after)
        .collect();
    assert!(changed.is_empty(), "{changed:#?}");
}

fn g729() -> String {
    G7291.replace("G7291,rate=16000", "G729,rate=8000")
}

fn direct(format: &str) -> String {
    format!("audiotestsrc ! audio/x-raw,format={format},channels=2")
}

fn converted(format: &str) -> String {
    format!("{} ! audioconvert", direct(format))
}

fn recorded_sources() -> Vec<String> {
    let mut sources = vec![
        "audiotestsrc ! audio/x-raw".to_owned(),
        "audiotestsrc ! audio/x-raw,channels=6".to_owned(),
        g729(),
        "videotestsrc ! avenc_h261".to_owned(),
        G7291.to_owned(),
    ];
    let formats = "S8 U8 S16LE S16BE U16LE S18LE S20LE S20BE S24LE S24BE U24LE S24_32LE S32LE \
        S32BE F32LE F64LE";
    sources.extend((formats.split(' ')).flat_map(|format| [direct(format), converted(format)]));
    sources
}

#[test]
fn rtspclientsink_picks_the_encoding_that_it_picks_without_the_plugin() {
    if installation::of_this_process().is_some() {
        let server = RtspServer::new();
        let factory = RTSPMediaFactory::new();
        factory.set_transport_mode(RTSPTransportMode::RECORD);
        factory.set_launch("( fakesink name=depay0 )");
        let url = server.mount(factory);
        let payloader = |bin: &gst::Bin| {
            let mut elements = bin.iterate_recurse().into_iter().flatten();
            elements.find(|element| element.is::<gst_rtp::RTPBasePayload>())
        };
        for source in recorded_sources() {
            let description = format!("{source} ! rtspclientsink location={url} protocols=tcp");
            installation::report(&source, &encoding_in(&description, payloader));
        }
        return;
    }
    let [without, installed, loaded] =
        installation::results([Plugin::Absent, Plugin::Installed, Plugin::Loaded], &[]);
    assert_eq!(without[&direct("S16BE")], "L16");
    assert_eq!(without[&direct("S24BE")], "L24");
    assert_eq!(without[&g729()], "G729");
    let mut expected = without.clone();
    assert_eq!(
        expected.insert(G7291.into(), "G7291".into()).unwrap(),
        NOTHING
    );
    for (format, encoding) in NEW_FORMATS {
        assert_eq!(
            expected.insert(direct(format), encoding.into()).unwrap(),
            NOTHING
        );
        // A converter passes on whatever the sink takes.
        expected.insert(converted(format), encoding.into());
    }
    assert_eq!(installed, expected);
    assert_eq!(loaded, expected);
}

#[test]
fn deep_audio_reaches_the_server_of_rtspclientsink_bit_for_bit() {
    init();
    let server = RtspServer::new();
    let as_s24be = "audioconvert dithering=none ! audio/x-raw,format=S24BE";
    for (format, _) in NEW_FORMATS {
        let factory = RTSPMediaFactory::new();
        factory.set_transport_mode(RTSPTransportMode::RECORD);
        factory.set_launch(&format!(
            "( decodebin name=depay0 ! {as_s24be} ! fakesink name=out )"
        ));
        let (sender, taps) = std::sync::mpsc::channel();
        factory.connect_media_configure(move |_, media| {
            let out = media
                .element()
                .downcast::<gst::Bin>()
                .unwrap()
                .by_name("out");
            sender.send(Tap::on(&out.unwrap().sink_pads()[0])).unwrap();
        });
        let url = server.mount(factory);
        let unused_bits = if format == "S16LE" { 16 } else { 12 };
        let samples: Vec<i32> = (0..4800)
            .map(|seed| (Rng(seed).word() as i32) << unused_bits)
            .collect();
        let scratch = Scratch::new();
        let file = scratch.write("audio", pcm::raw(format, &samples).repeat(20));
        let client = Pipeline::new(&format!(
            "filesrc location={file} ! rawaudioparse pcm-format={} \
             ! rtspclientsink location={url} protocols=tcp latency=0",
            format.to_lowercase()
        ));
        let (expected, mut tap) = (pcm::raw("S24BE", &samples), None);
        client.run_until(|| {
            tap = tap.take().or(taps.try_recv().ok());
            tap.as_ref().is_some_and(|tap| tap.size() >= expected.len())
        });
        assert!(tap.unwrap().bytes().starts_with(&expected), "{format}");
    }
}

#[test]
fn a_media_factory_for_a_uri_picks_the_encoding_that_it_picks_without_the_plugin() {
    if let Some(plugin) = installation::of_this_process() {
        let server = RtspServer::new();
        for file in std::fs::read_dir(std::env::var("FILES").unwrap()).unwrap() {
            let file = file.unwrap();
            // The server would take 20 s to give up on it.
            if plugin == Plugin::Absent && file.file_name() == "call.g192" {
                installation::report("call.g192", NOTHING);
                continue;
            }
            let factory = RTSPMediaFactoryURI::new();
            factory.set_uri(&format!("file://{}", file.path().display()));
            let url = server.mount(factory);
            let description =
                format!("rtspsrc location={url} protocols=tcp latency=0 ! fakesink name=out");
            let encoding = encoding_in(&description, |bin| bin.by_name("out"));
            installation::report(file.file_name().to_str().unwrap(), &encoding);
        }
        return;
    }
    let files = Scratch::new();
    let audio = [
        "u8.wav",
        "s16le.wav",
        "s24le.wav",
        "s32le.wav",
        "f32le.wav",
        "s16be.mov",
        "s24be.mov",
    ];
    let outputs = audio.map(|name| {
        let format = name.split('.').next().unwrap();
        format!("-t 1 -c pcm_{format} {}", files.path(name))
    });
    run(&mut command(&format!(
        "ffmpeg -v error -f lavfi -i sine=r=48000 {} -t 1 {}",
        outputs.join(" "),
        files.path("audio.flac"),
    )));
    let frame = speech::g192(&speech::frame(40, 1), 320);
    files.write("call.g192", speech::little_endian(&frame).repeat(50));

    let [without, installed, loaded] = installation::results(
        [Plugin::Absent, Plugin::Installed, Plugin::Loaded],
        &[("FILES", &files.path(""))],
    );
    let failed: Vec<_> = (without.keys().filter(|file| without[*file] == NOTHING)).collect();
    assert_eq!(failed, ["call.g192"]);
    assert_eq!(without["s16le.wav"], "L16");
    for with in [installed, loaded] {
        assert_same_choices(&without, &with);
        assert_eq!(with["call.g192"], "G7291");
    }
}
