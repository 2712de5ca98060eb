//! Puts any values in the RTP caps of the elements themselves. None may make them panic.

#![no_main]

use std::sync::Once;

use gst::prelude::*;

const KEYS: [&str; 20] = [
    "encoding-params",
    "channels",
    "channel-order",
    "emphasis",
    "ptime",
    "maxptime",
    "a-ptime",
    "a-maxptime",
    "a-framecount",
    "a-mediaclk",
    "ssrc-1-mediaclk",
    "a-framerate",
    "cif",
    "qcif",
    "d",
    "mbs",
    "maxbitrate",
    "dtx",
    "a-ts-refclk",
    "payload",
];

/// The elements' names less `pay`, their RTP caps and their media caps.
const FORMATS: [(&str, &str, &str); 5] = [
    (
        "rsrtph261",
        "media=video,encoding-name=H261,clock-rate=90000",
        "video/x-h261,width=176,height=144",
    ),
    (
        "rtpg7291",
        "media=audio,encoding-name=G7291,clock-rate=16000",
        "audio/G7291,rate=16000,channels=1,bitrate=32000",
    ),
    (
        "rsrtpL24",
        "media=audio,encoding-name=L24,clock-rate=48000",
        "audio/x-raw,format=S32LE,layout=interleaved,rate=48000,channels=4",
    ),
    (
        "rtpDAT12",
        "media=audio,encoding-name=DAT12,clock-rate=32000",
        "audio/x-raw,format=S16LE,layout=interleaved,rate=32000,channels=6,channel-mask=(bitmask)0x3f",
    ),
    (
        "rsrtpL16",
        "media=audio,encoding-name=L16,clock-rate=44100",
        "audio/x-raw,format=S16BE,layout=interleaved,rate=44100,channels=2",
    ),
];

fn run(name: &str, input: &gst::Caps, output: &gst::Caps, is_direct: bool) {
    let element = gst::ElementFactory::make(name).build().unwrap();
    if is_direct && element.has_property("media-clock") {
        element.set_property_from_str("media-clock", "direct");
    }
    let template = gst::PadTemplate::new(
        "sink",
        gst::PadDirection::Sink,
        gst::PadPresence::Always,
        output,
    )
    .unwrap();
    let sink = gst::Pad::builder_from_template(&template)
        .flags(gst::PadFlags::ACCEPT_INTERSECT)
        .chain_function(|_, _, _| Ok(gst::FlowSuccess::Ok))
        .event_function(|_, _, _| true)
        .build();
    sink.set_active(true).unwrap();
    element
        .static_pad("src")
        .unwrap()
        .link_full(&sink, gst::PadLinkCheck::empty())
        .unwrap();
    element.set_state(gst::State::Playing).unwrap();

    let pad = element.static_pad("sink").unwrap();
    pad.query_caps(None);
    pad.send_event(gst::event::StreamStart::new("fuzz"));
    pad.send_event(gst::event::Caps::new(input));
    pad.send_event(gst::event::Segment::new(&gst::FormattedSegment::<
        gst::ClockTime,
    >::new()));
    // These bytes serve both as media and as an RTP packet. Any flow will do, since only a panic is
    // a failure.
    let _ = pad.chain(gst::Buffer::from_slice([0x80; 480]));
    pad.send_event(gst::event::Eos::new());
    element.set_state(gst::State::Null).unwrap();
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    static INIT: Once = Once::new();
    INIT.call_once(|| {
        gst::init().unwrap();
        gstrtpformats::plugin_register_static().unwrap();
    });
    let [format, fields @ ..] = input else { return };
    let (stem, rtp, media) = FORMATS[usize::from(*format) % FORMATS.len()];
    let mut rtp: gst::Caps = format!("application/x-rtp,{rtp}").parse().unwrap();
    // Each field is a byte that picks its key, and its value up to a zero.
    for (key, value) in fields
        .split(|byte| *byte == 0)
        .filter_map(<[u8]>::split_first)
    {
        rtp.make_mut().set(
            KEYS[usize::from(*key) % KEYS.len()],
            &*String::from_utf8_lossy(value),
        );
    }
    run(
        &format!("{stem}pay"),
        &media.parse().unwrap(),
        &rtp,
        *format >= 128,
    );
    run(&format!("{stem}depay"), &rtp, &gst::Caps::new_any(), false);
});
