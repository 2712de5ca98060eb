//! Whole pipelines that run by themselves, on 127.0.0.1 where they use the network.

use std::net::UdpSocket;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use gst::prelude::*;

use super::{Scratch, assert_served_by_us, in_time, init};

const PATIENCE: Duration = Duration::from_secs(60);

pub struct Pipeline(pub gst::Pipeline);

/// The buffers that have passed a pad.
#[derive(Clone, Default)]
pub struct Tap(Arc<Mutex<Vec<gst::Buffer>>>);

impl Tap {
    pub fn on(pad: &gst::Pad) -> Self {
        let tap = Self::default();
        let buffers = tap.0.clone();
        pad.add_probe(
            gst::PadProbeType::BUFFER | gst::PadProbeType::BUFFER_LIST,
            move |_, info| {
                let listed = info.buffer_list().into_iter().flat_map(|list| list.iter());
                let all = listed.chain(info.buffer().map(|buffer| buffer.as_ref()));
                // Copies, so that a pool gets its buffers back.
                buffers
                    .lock()
                    .unwrap()
                    .extend(all.map(|buffer| buffer.copy_deep().unwrap()));
                gst::PadProbeReturn::Ok
            },
        );
        tap
    }

    pub fn buffers(&self) -> Vec<gst::Buffer> {
        self.0.lock().unwrap().clone()
    }

    pub fn count(&self) -> usize {
        self.0.lock().unwrap().len()
    }

    pub fn size(&self) -> usize {
        self.0
            .lock()
            .unwrap()
            .iter()
            .map(|buffer| buffer.size())
            .sum()
    }

    pub fn bytes(&self) -> Vec<u8> {
        super::joined(&self.buffers())
    }
}

impl Pipeline {
    pub fn new(description: &str) -> Self {
        init();
        let parsed = gst::parse::launch_full(description, None, gst::ParseFlags::FATAL_ERRORS);
        let pipeline = Self(
            parsed
                .unwrap_or_else(|error| panic!("{description}: {error}"))
                .downcast()
                .unwrap(),
        );
        assert_served_by_us(pipeline.0.upcast_ref());
        if description.starts_with("playbin3") {
            pipeline.hold_data_for_decoder();
        }
        pipeline
    }

    /// `playbin3` of GStreamer 1.22 starts its source before its decoder, and never prerolls if the
    /// data wins that race, with any format and without this plugin. So new threads wait here.
    fn hold_data_for_decoder(&self) {
        let (bus, player) = (self.0.bus().unwrap(), self.0.downgrade());
        bus.enable_sync_message_emission();
        bus.connect_sync_message(Some("stream-status"), move |_, message| {
            if let gst::MessageView::StreamStatus(status) = message.view()
                && status.get().0 == gst::StreamStatusType::Enter
                && let Some(player) = player.upgrade()
            {
                let decoders = player.iterate_all_by_element_factory_name("decodebin3");
                for decoder in decoders.into_iter().flatten() {
                    let deadline = Instant::now() + Duration::from_secs(5);
                    while decoder.current_state() < gst::State::Paused && Instant::now() < deadline
                    {
                        std::thread::sleep(Duration::from_millis(1));
                    }
                }
            }
        });
    }

    /// Pauses, and waits until the sinks have prerolled.
    pub fn preroll(&self) {
        self.0.set_state(gst::State::Paused).unwrap();
        let (result, ..) = self.0.state(gst::ClockTime::try_from(PATIENCE).unwrap());
        assert_eq!(result, Ok(gst::StateChangeSuccess::Success));
    }

    /// Runs `description` into a sink, to its end.
    pub fn output(description: &str) -> Vec<gst::Buffer> {
        let pipeline = Self::new(&format!("{description} ! fakesink name=out"));
        let tap = pipeline.tap("out");
        pipeline.run();
        tap.buffers()
    }

    /// What [`output`](Self::output) gives after a flushing seek to `time`.
    pub fn output_from(description: &str, time: gst::ClockTime) -> Vec<gst::Buffer> {
        let pipeline = Self::new(&format!("{description} ! fakesink name=out"));
        pipeline.preroll();
        let tap = pipeline.tap("out");
        pipeline.0.seek_simple(gst::SeekFlags::FLUSH, time).unwrap();
        pipeline.run();
        tap.buffers()
    }

    pub fn get(&self, name: &str) -> gst::Element {
        self.0.by_name(name).unwrap()
    }

    /// What goes into an element.
    pub fn tap(&self, name: &str) -> Tap {
        Tap::on(&self.get(name).static_pad("sink").unwrap())
    }

    /// Binds a `udpsrc port=0`, and returns the port that the system picked.
    pub fn port(&self, name: &str) -> i32 {
        let source = self.get(name);
        if source.current_state() == gst::State::Null {
            source.set_state(gst::State::Ready).unwrap();
        }
        source.property("port")
    }

    pub fn play(&self) -> &Self {
        if self.0.set_state(gst::State::Playing).is_err() {
            self.has_ended();
            panic!("the pipeline did not start");
        }
        self
    }

    /// Panics if it has posted an error.
    pub fn has_ended(&self) -> bool {
        let message = self
            .0
            .bus()
            .unwrap()
            .pop_filtered(&[gst::MessageType::Eos, gst::MessageType::Error]);
        assert!(
            message
                .as_ref()
                .is_none_or(|message| message.type_() == gst::MessageType::Eos),
            "{message:?}"
        );
        message.is_some()
    }

    #[track_caller]
    pub fn run(&self) {
        self.play();
        wait_until(|| self.has_ended());
        assert_served_by_us(self.0.upcast_ref());
    }

    #[track_caller]
    pub fn run_until(&self, mut is_done: impl FnMut() -> bool) {
        self.play();
        wait_until(|| {
            self.has_ended();
            is_done()
        });
        assert_served_by_us(self.0.upcast_ref());
    }

    /// The text of the first error.
    pub fn error(&self) -> String {
        let _ = self.0.set_state(gst::State::Playing);
        let ends = [gst::MessageType::Eos, gst::MessageType::Error];
        let message = self
            .0
            .bus()
            .unwrap()
            .timed_pop_filtered(gst::ClockTime::from_seconds(60), &ends)
            .unwrap();
        let gst::MessageView::Error(error) = message.view() else {
            panic!("no error")
        };
        error.error().to_string()
    }

    /// The texts of the warnings from now on.
    pub fn watch_warnings(&self) -> std::sync::mpsc::Receiver<String> {
        let (sender, warnings) = std::sync::mpsc::channel();
        let bus = self.0.bus().unwrap();
        bus.enable_sync_message_emission();
        bus.connect_sync_message(Some("warning"), move |_, message| {
            if let gst::MessageView::Warning(warning) = message.view() {
                let _ = sender.send(warning.error().to_string());
            }
        });
        warnings
    }

    pub fn has_factory(&self, name: &str) -> bool {
        self.0
            .iterate_all_by_element_factory_name(name)
            .into_iter()
            .next()
            .is_some()
    }
}

impl Drop for Pipeline {
    fn drop(&mut self) {
        let pipeline = self.0.clone();
        let stop = move || pipeline.set_state(gst::State::Null).unwrap();
        in_time("stopping the pipeline".into(), stop);
    }
}

#[track_caller]
pub fn wait_until(mut is_done: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !is_done() {
        assert!(Instant::now() < deadline, "timed out");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// An even port that the system picked, with the next one free for RTCP. It is for programs that
/// must read their port from an SDP file.
pub fn free_port() -> u16 {
    loop {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let port = socket.local_addr().unwrap().port();
        if port.is_multiple_of(2) && UdpSocket::bind(("127.0.0.1", port + 1)).is_ok() {
            return port;
        }
    }
}

/// Waits until something listens on `port`, without binding or sending to it.
pub fn wait_for_listener(port: u16) {
    let tables = || {
        ["udp", "udp6"]
            .map(|name| std::fs::read_to_string(format!("/proc/net/{name}")).unwrap_or_default())
    };
    wait_until(|| tables().concat().contains(&format!(":{port:04X} ")));
}

/// A session description file for one `m=` section, with a free port in place of `PORT`.
pub fn sdp_file(scratch: &Scratch, media: &str) -> (String, u16) {
    let port = free_port();
    let media = media.replace("PORT", &port.to_string());
    let text =
        format!("v=0\no=- 0 0 IN IP4 127.0.0.1\ns=test\nc=IN IP4 127.0.0.1\nt=0 0\nm={media}\n");
    (scratch.write("stream.sdp", text), port)
}

/// In GStreamer 1.20, `decodebin3` hangs in a few starts of a hundred, also without this plugin. A test
/// that starts it many times would seldom pass.
pub fn hangs_at_times(element: &str) -> bool {
    element == "decodebin3" && gst::version() < (1, 22, 0, 0)
}
