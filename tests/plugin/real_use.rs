//! The elements in the company that they keep: rtpbin, RTSP, sdpdemux, muxers and DV.

use std::sync::atomic::{AtomicU32, Ordering};

use crate::support::pipeline::{Pipeline, Tap, sdp_file};
use crate::support::rtp::Rtp;
use crate::support::rtsp::RtspServer;
use crate::support::*;
use gst::prelude::*;
use gst_rtsp_server::prelude::*;

const UDP_IN: &str = "udpsrc address=127.0.0.1 port=0";
const UDP_OUT: &str = "udpsink host=127.0.0.1 async=false";

/// Loses the packets whose numbers, from 0, `is_lost` picks.
fn lose(element: &gst::Element, is_lost: fn(u32) -> bool) {
    let count = AtomicU32::new(0);
    element
        .static_pad("src")
        .unwrap()
        .add_probe(gst::PadProbeType::BUFFER, move |_, _| {
            if is_lost(count.fetch_add(1, Ordering::Relaxed)) {
                gst::PadProbeReturn::Drop
            } else {
                gst::PadProbeReturn::Ok
            }
        });
}

fn key_frames(pictures: &Tap) -> usize {
    pictures
        .buffers()
        .iter()
        .filter(|picture| !picture.flags().contains(gst::BufferFlags::DELTA_UNIT))
        .count()
}

#[test]
fn a_loss_between_two_rtpbins_makes_the_encoder_send_a_key_frame() {
    for feedback in ["rtcp-fb-nack-pli", "rtcp-fb-ccm-fir"] {
        let receiver = Pipeline::new(&format!(
            "rtpbin name=bin rtp-profile=avpf latency=50 do-lost=true \
             {UDP_IN} name=rtp caps=\"{},payload=31,{feedback}=true\" ! bin.recv_rtp_sink_0 \
             bin. ! rtph261depay name=depay ! avdec_h261 name=decoder ! fakesink async=false \
             bin.send_rtcp_src_0 ! {UDP_OUT} name=feedback sync=false",
            h261::RTP
        ));
        let sender = Pipeline::new(&format!(
            "rtpbin name=bin rtp-profile=avpf \
             videotestsrc is-live=true pattern=ball ! video/x-raw,width=176,height=144 ! avenc_h261 gop-size=600 sc-threshold=1000000000 \
             ! rtph261pay mtu=100 ! bin.send_rtp_sink_0 bin.send_rtp_src_0 ! {UDP_OUT} port={} \
             {UDP_IN} name=rtcp caps=application/x-rtcp ! bin.recv_rtcp_sink_0",
            receiver.port("rtp")
        ));
        receiver
            .get("feedback")
            .set_property("port", sender.port("rtcp"));
        let pictures = receiver.tap("decoder");
        receiver.play();
        sender.run_until(|| pictures.count() > 20);
        assert_eq!(key_frames(&pictures), 1);

        lose(&receiver.get("rtp"), |index| index == 1);
        receiver.run_until(|| key_frames(&pictures) > 1);
        assert!(
            pictures.count() < 590,
            "{feedback}: this one came by itself"
        );
        assert_eq!(counter(&receiver.get("depay"), "keyframe-requests"), 1);
    }
}

/// Sends `source` through a jitter buffer that loses every seventh packet.
fn through_lossy_rtpbin(source: &str, caps: &str, depayloader: &str, size: usize) -> Vec<u8> {
    let receiver = Pipeline::new(&format!(
        "rtpbin name=bin latency=100 do-lost=true {UDP_IN} name=rtp buffer-size=1000000 caps=\"{caps},payload=96\" ! bin.recv_rtp_sink_0 \
         bin. ! {depayloader} ! fakesink name=out"
    ));
    lose(&receiver.get("rtp"), |index| index % 7 == 3);
    let output = receiver.tap("out");
    Pipeline::new(&format!(
        "{source} ! {UDP_OUT} port={}",
        receiver.play().port("rtp")
    ))
    .run();
    receiver.run_until(|| output.size() >= size);
    output.bytes()
}

#[test]
fn pcm_keeps_its_length_through_a_lossy_rtpbin() {
    let scratch = Scratch::new();
    for encoding in pcm::ENCODINGS {
        let format = pcm::first_format(encoding);
        let audio = pcm::raw(
            format,
            &pcm::small((0..70 * 192).map(|index| index % 499 + 1)),
        );
        let source = format!(
            "filesrc location={} ! rawaudioparse pcm-format={} sample-rate=48000 num-channels=1 ! rtp{encoding}pay max-ptime=4000000",
            scratch.write("audio", &audio),
            format.to_lowercase()
        );
        let mut expected = audio.clone();
        expected
            .chunks_mut(audio.len() / 70)
            .skip(3)
            .step_by(7)
            .for_each(|lost| lost.fill(0));
        let depayloader = format!("rtp{encoding}depay fill-gaps=true");
        assert!(
            through_lossy_rtpbin(
                &source,
                &pcm::rtp_caps(encoding, 48000, 1),
                &depayloader,
                audio.len()
            ) == expected,
            "{encoding}"
        );
    }
}

#[test]
fn a_call_is_recorded_with_its_losses_through_a_lossy_rtpbin() {
    let (scratch, frames) = (Scratch::new(), Rng(1).bytes(35 * 20));
    let source = format!(
        "filesrc location={} ! audio/G729 ! rtpg7291pay",
        scratch.write("speech", &frames)
    );
    let words = |(index, frame)| {
        if index % 7 == 3 {
            [&[0x6b20, 160], &[0; 160][..]].concat()
        } else {
            speech::g192(frame, 160)
        }
    };
    let expected = speech::little_endian(
        &frames
            .chunks(20)
            .enumerate()
            .flat_map(words)
            .collect::<Vec<_>>(),
    );
    assert!(
        through_lossy_rtpbin(
            &source,
            speech::RTP,
            "rtpg7291depay ! g192enc",
            expected.len()
        ) == expected
    );
}

#[test]
fn in_a_two_way_call_one_sides_mbs_steers_the_other_sides_packets() {
    let side = || {
        Pipeline::new(&format!(
            "filesrc location=/dev/zero blocksize=80 ! audio/G7291,bitrate=32000 ! rtpg7291pay name=pay ! {UDP_OUT} name=out \
             {UDP_IN} name=in caps=\"{}\" ! rtpg7291depay name=depay payloader=pay ! fakesink async=false",
            speech::RTP
        ))
    };
    let (ours, theirs) = (side(), side());
    ours.get("out").set_property("port", theirs.port("in"));
    theirs.get("out").set_property("port", ours.port("in"));
    let (heard, said) = (ours.tap("depay"), theirs.tap("depay"));
    theirs.play();
    for (mbs, size) in [(0_u32, 81), (12000, 31), (32000, 81)] {
        ours.get("pay").set_property("mbs", mbs);
        ours.run_until(|| {
            heard
                .buffers()
                .last()
                .is_some_and(|packet| Rtp::of(packet).payload.len() == size)
        });
    }
    assert!(said.buffers().iter().all(|packet| packet.size() == 12 + 81));
}

#[test]
fn all_five_formats_go_from_an_rtsp_server_to_rtspsrc() {
    let quad =
        "audiotestsrc wave=saw ! audio/x-raw,rate=32000,channels=4,channel-mask=(bitmask)0xf";
    let quad_out =
        "audio/x-raw,rate=32000,channels=4,channel-mask=(bitmask)0xf,emphasis=(string)50-15";
    let pcm_case = |encoding: &str, name: &str| {
        (
            format!("{quad},format={}", pcm::first_format(encoding)),
            format!("rtp{encoding}pay emphasis=50-15"),
            name.to_owned(),
            quad_out,
        )
    };
    let cases = [
        ("videotestsrc ! video/x-raw,width=176,height=144 ! avenc_h261".to_owned(), "rtph261pay".to_owned(), "rsrtph261depay".to_owned(), "video/x-h261,width=176"),
        ("fakesrc sizetype=fixed sizemax=40 filltype=pattern-span datarate=2000 format=time ! audio/G7291".to_owned(), "rtpg7291pay".to_owned(), "rtpg7291depay".to_owned(), speech::G7291),
        pcm_case("L24", "rsrtpL24depay"),
        pcm_case("L20", "rtpL20depay"),
        pcm_case("DAT12", "rtpDAT12depay"),
    ];
    init();
    let server = RtspServer::new();
    for (source, payloader, depayloader, output_caps) in cases {
        let factory = gst_rtsp_server::RTSPMediaFactory::new();
        factory.set_launch(&format!("( {source} ! {payloader} name=pay0 )"));
        factory.connect_media_constructed(|_, media| {
            assert_served_by_us(media.element().downcast_ref().unwrap())
        });
        let client = Pipeline::new(&format!(
            "rtspsrc location={} protocols=tcp latency=50 \
             ! decodebin caps=\"video/x-h261;audio/G7291;audio/x-raw\" ! fakesink name=out",
            server.mount(factory)
        ));
        let output = client.tap("out");
        client.run_until(|| output.count() >= 10);
        assert!(client.has_factory(&depayloader));
        assert!(
            client
                .get("out")
                .static_pad("sink")
                .unwrap()
                .current_caps()
                .unwrap()
                .is_subset(&caps(output_caps)),
            "{depayloader}"
        );

        let element = payloader.split(' ').next().unwrap();
        let direct = format!(
            "{} ! {payloader} ! {}",
            source.replacen("src", "src num-buffers=30", 1),
            element.replace("pay", "depay")
        );
        assert!(
            joined(&Pipeline::output(&direct)).starts_with(&joined(&output.buffers()[..10])),
            "{depayloader}"
        );
    }
}

#[test]
fn sdpdemux_and_decodebin_pick_our_depayloaders() {
    let cases = [
        (
            "audio PORT RTP/AVP 96\na=rtpmap:96 L24/48000/8\na=ptime:1\na=mediaclk:direct=0",
            "audiotestsrc is-live=true ! audio/x-raw,rate=48000,channels=8 ! rtpL24pay",
            "rsrtpL24depay",
        ),
        (
            "video PORT RTP/AVP 31",
            "videotestsrc is-live=true ! avenc_h261 ! rtph261pay",
            "rsrtph261depay",
        ),
        (
            "audio PORT RTP/AVP 96\na=rtpmap:96 G7291/16000",
            "filesrc location=/dev/zero ! audio/G729 ! rtpg7291pay",
            "rtpg7291depay",
        ),
    ];
    for (media, sender, depayloader) in cases {
        let scratch = Scratch::new();
        let (sdp, port) = sdp_file(&scratch, media);
        let receiver = Pipeline::new(&format!(
            "filesrc location={sdp} ! sdpdemux latency=50 ! decodebin caps=\"video/x-raw;audio/x-raw;audio/G7291\" ! fakesink name=out"
        ));
        let output = receiver.tap("out");
        let sender = Pipeline::new(&format!("{sender} ! {UDP_OUT} port={port}"));
        receiver.play();
        sender.play();
        receiver.run_until(|| output.count() > 5);
        assert!(receiver.has_factory(depayloader));
        let raw = receiver
            .get("out")
            .static_pad("sink")
            .unwrap()
            .current_caps()
            .unwrap();
        assert!(
            raw.is_subset(&caps("audio/x-raw;video/x-raw;audio/G7291")),
            "{raw}"
        );
    }
}

#[test]
fn depayloaded_h261_goes_into_muxers() {
    let scratch = Scratch::new();
    let source = "videotestsrc num-buffers=20 ! avenc_h261 ! rtph261pay ! rtph261depay";
    let stream = joined(&Pipeline::output(source));

    // The only muxer of GStreamer's that takes H.261.
    let multipart = scratch.write(
        "video",
        joined(&Pipeline::output(&format!("{source} ! multipartmux"))),
    );
    let demuxed = Pipeline::output(&format!(
        "filesrc location={multipart} ! multipartdemux ! h261parse"
    ));
    assert!(demuxed.len() == 20 && joined(&demuxed) == stream);

    let (raw, movie) = (
        scratch.write("video.h261", &stream),
        scratch.path("video.mov"),
    );
    run(&mut command(&format!(
        "ffmpeg -v error -i {raw} -c copy -copyinkf {movie}"
    )));
    let (frames, _) = run(&mut command(&format!(
        "ffmpeg -v error -i {movie} {} -",
        h261::each_frame_once()
    )));
    assert!(frames == h261::decode_with_ffmpeg(&stream));
}

#[test]
fn the_audio_of_a_dv_file_goes_through_dat12() {
    let scratch = Scratch::new();
    let file = scratch.path("tape.dv");
    run(&mut command(&format!(
        "ffmpeg -v error -f lavfi -i testsrc=size=720x576:rate=25 -f lavfi -i aevalsrc=0.9*sin(2000*t)|0.01*sin(3000*t):s=48000 -t 0.4 -pix_fmt yuv420p {file}"
    )));
    let source = format!("filesrc location={file} ! dvdemux ! audio/x-raw");
    let codes = |chain: &str| {
        let audio = joined(&Pipeline::output(chain));
        audio
            .chunks(2)
            .map(|pair| pcm::dat12(i16::from_le_bytes([pair[0], pair[1]]).into()))
            .collect::<Vec<_>>()
    };
    let expected = codes(&source);
    assert!(expected.len() == 2 * 19200 && expected.iter().any(|code| *code > 1990));
    assert!(
        codes(&format!(
            "{source} ! rtpDAT12pay dv-error-codes=true ! rtpDAT12depay dv-error-codes=true"
        )) == expected
    );
}
