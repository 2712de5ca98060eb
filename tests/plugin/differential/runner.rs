//! Runs one case. A failure is a result here, not a panic.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use gst::prelude::*;
use gst_rtsp_server::prelude::*;
use gst_rtsp_server::{RTSPMediaFactory, RTSPMediaFactoryURI, RTSPTransportMode};

use super::media::{Meter, Outcome};
use crate::support::pipeline::sdp_file;
use crate::support::rtsp::RtspServer;
use crate::support::{SHARED_NAMES, Scratch};

/// Keeps a port that was just picked from being picked again before its receiver has bound it.
static PICKING_PORT: Mutex<()> = Mutex::new(());

#[derive(Debug, Clone, Default)]
pub struct Case {
    pub peer: Peer,
    /// A chain up to where the media are measured, or a playbin. `URL` stands for the peer.
    pub head: String,
    /// The rest of the chain. `SINK` stands for a sink.
    pub consumer: String,
    /// Whether both processes must give the very same samples or pictures.
    pub is_exact: bool,
    /// A flushing seek to this time comes before playing.
    pub seek: Option<gst::ClockTime>,
    /// A live case ends with this amount of media.
    pub enough: Option<u64>,
}

/// The other end of a case that uses the network.
#[derive(Debug, Clone, Default)]
pub enum Peer {
    #[default]
    None,
    /// An `m=` section, and a chain that makes its packets.
    Sdp(String, String),
    /// An RTSP server with a chain that ends in a payloader.
    Launch(String),
    /// An RTSP server that picks the payloader for a file.
    File(String),
    /// A chain that `rtspclientsink` sends to the server, where the head receives it.
    Recording(String),
}

impl Case {
    pub fn name(&self) -> String {
        let mut name = format!("{} ! {}", self.head, self.consumer);
        if !matches!(self.peer, Peer::None) {
            name += &format!(" from {:?}", self.peer);
        }
        name + &self
            .seek
            .map_or(String::new(), |time| format!(" after a seek to {time}"))
    }
}

type Failure = String;

/// A pipeline that stops with this value.
struct Running(gst::Pipeline);

impl Running {
    fn parse(description: &str) -> Result<Self, Failure> {
        let parsed = gst::parse::launch_full(description, None, gst::ParseFlags::FATAL_ERRORS);
        Ok(Self(
            parsed
                .map_err(|error| error.to_string())?
                .downcast()
                .unwrap(),
        ))
    }

    /// A failure to start comes as an error on the bus.
    fn set(&self, state: gst::State) {
        let _ = self.0.set_state(state);
    }

    /// Waits for a message of `kind`, or until `is_done`.
    fn wait(
        &self,
        kind: gst::MessageType,
        deadline: Instant,
        is_done: impl Fn() -> bool,
    ) -> Result<(), Failure> {
        let (bus, step) = (self.0.bus().unwrap(), gst::ClockTime::from_mseconds(10));
        while !is_done() {
            match bus.timed_pop_filtered(step, &[kind, gst::MessageType::Error]) {
                Some(message) => match message.view() {
                    gst::MessageView::Error(error) => return Err(error.to_string()),
                    _ => break,
                },
                None if Instant::now() > deadline => return Err("timed out".into()),
                None => {}
            }
        }
        Ok(())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.set(gst::State::Null);
    }
}

/// What has come to a consumer so far.
#[derive(Default)]
struct Gauges {
    meter: Mutex<Meter>,
    sinks: Mutex<Vec<Arc<AtomicU64>>>,
}

impl Gauges {
    fn attach(self: &Arc<Self>, bin: &gst::Bin) {
        let gauges = self.clone();
        on_buffers(&bin.by_name("media").unwrap(), move |pad, buffer| {
            let caps = pad
                .current_caps()
                .unwrap_or_else(|| gst::Caps::new_empty_simple("none"));
            gauges.meter.lock().unwrap().add(&caps, buffer);
        });
        for sink in bin
            .iterate_all_by_element_factory_name("filesink")
            .into_iter()
            .flatten()
        {
            let written = Arc::new(AtomicU64::new(0));
            self.sinks.lock().unwrap().push(written.clone());
            on_buffers(&sink, move |_, buffer| {
                written.fetch_add(buffer.size() as u64, Ordering::Relaxed);
            });
        }
    }

    fn read(&self) -> Outcome {
        let (meter, sinks) = (self.meter.lock().unwrap(), self.sinks.lock().unwrap());
        let written = sinks.iter().map(|sink| sink.load(Ordering::Relaxed)).min();
        Outcome {
            amount: meter.amount,
            digest: meter.digest(),
            written: written.unwrap_or(0),
        }
    }
}

fn on_buffers(
    element: &gst::Element,
    see: impl Fn(&gst::Pad, &gst::BufferRef) + Send + Sync + 'static,
) {
    let kinds = gst::PadProbeType::BUFFER | gst::PadProbeType::BUFFER_LIST;
    element
        .static_pad("sink")
        .unwrap()
        .add_probe(kinds, move |pad, info| {
            let listed = info.buffer_list().into_iter().flat_map(|list| list.iter());
            (listed.chain(info.buffer().map(|buffer| buffer.as_ref())))
                .for_each(|buffer| see(pad, buffer));
            gst::PadProbeReturn::Ok
        });
}

/// Stock must not stand in for this plugin, or the comparison would say nothing.
fn check_servers(bin: &gst::Bin) -> Result<(), Failure> {
    let has_plugin = gst::Registry::get().find_plugin("rtpformats").is_some();
    let mut factories =
        (bin.iterate_recurse().into_iter().flatten()).filter_map(|element| element.factory());
    let stock = factories.find(|factory| {
        SHARED_NAMES.contains(&factory.name().as_str()) && factory.plugin_name().unwrap() == "rtp"
    });
    (stock.filter(|_| has_plugin))
        .map_or(Ok(()), |stock| Err(format!("{} is stock's", stock.name())))
}

fn receiver(head: &str, tail: &str, gauges: &Arc<Gauges>) -> Result<Running, Failure> {
    let Some((playbin, sink_property)) = head
        .strip_suffix('=')
        .and_then(|head| head.rsplit_once(' '))
    else {
        let pipeline = Running::parse(&format!("{head} ! {tail}"))?;
        gauges.attach(pipeline.0.upcast_ref());
        return Ok(pipeline);
    };
    let pipeline = Running::parse(playbin)?;
    let sink = gst::parse::bin_from_description(tail, true).map_err(|error| error.to_string())?;
    gauges.attach(&sink);
    pipeline.0.set_property(sink_property, sink);
    Ok(pipeline)
}

/// Starts the pipeline whose bus tells how the case goes, and the sender that feeds it, if any.
fn start(
    case: &Case,
    server: &RtspServer,
    gauges: &Arc<Gauges>,
    deadline: Instant,
) -> Result<(Running, Option<Running>), Failure> {
    let consumer = case.consumer.replace("SINK", "filesink location=/dev/null");
    let tail = format!("identity name=media ! {consumer}");
    let receiver_of = |url: &str| receiver(&case.head.replace("URL", url), &tail, gauges);
    // RTSP goes over TCP, so that no socket is opened on other addresses.
    let over_tcp = |url: String| url.replace("rtsp:", "rtspt:");
    let pipeline = match &case.peer {
        Peer::None => receiver_of("")?,
        Peer::Launch(chain) => receiver_of(&over_tcp(server.launch(chain)))?,
        Peer::File(path) => {
            let factory = RTSPMediaFactoryURI::new();
            factory.set_uri(&format!("file://{path}"));
            receiver_of(&over_tcp(server.mount(factory)))?
        }
        Peer::Recording(chain) => {
            let (factory, gauges) = (RTSPMediaFactory::new(), gauges.clone());
            factory.set_transport_mode(RTSPTransportMode::RECORD);
            factory.set_latency(20);
            factory.set_launch(&format!("( {} ! {tail} async=false )", case.head));
            factory.connect_media_constructed(move |_, media| {
                gauges.attach(media.element().downcast_ref().unwrap());
            });
            let url = over_tcp(server.mount(factory));
            Running::parse(&format!(
                "{chain} ! rtspclientsink latency=20 location={url}"
            ))?
        }
        Peer::Sdp(media, chain) => {
            let (_picking, scratch) = (PICKING_PORT.lock().unwrap(), Scratch::new());
            let (path, port) = sdp_file(&scratch, media);
            let pipeline = receiver_of(&path)?;
            pipeline.set(gst::State::Playing);
            let has_bound = || {
                let sources = pipeline.0.iterate_all_by_element_factory_name("udpsrc");
                let is_bound = |source: &gst::Element| source.current_state() >= gst::State::Ready;
                sources.into_iter().flatten().filter(is_bound).count() == 2
            };
            pipeline.wait(gst::MessageType::Eos, deadline, has_bound)?;
            let sender = Running::parse(&format!("{chain} ! udpsink host=127.0.0.1 port={port}"))?;
            sender.set(gst::State::Playing);
            return Ok((pipeline, Some(sender)));
        }
    };
    if let Some(time) = case.seek {
        pipeline.set(gst::State::Paused);
        pipeline.wait(gst::MessageType::AsyncDone, deadline, || false)?;
        let flags = gst::SeekFlags::FLUSH | gst::SeekFlags::ACCURATE;
        pipeline
            .0
            .seek_simple(flags, time)
            .map_err(|error| error.to_string())?;
    }
    pipeline.set(gst::State::Playing);
    Ok((pipeline, None))
}

pub fn run(case: &Case, server: &RtspServer, patience: Duration) -> Result<Outcome, Failure> {
    let (gauges, deadline) = (Arc::new(Gauges::default()), Instant::now() + patience);
    let (pipeline, _sender) = start(case, server, &gauges, deadline)?;
    pipeline.wait(gst::MessageType::Eos, deadline, || {
        let so_far = gauges.read();
        (case.enough).is_some_and(|enough| so_far.amount >= enough && so_far.written > 0)
    })?;
    check_servers(pipeline.0.upcast_ref())?;

    let mut outcome = gauges.read();
    if outcome.amount == 0 || outcome.written == 0 {
        return Err(format!("ended, but {outcome}"));
    }
    if let Some(enough) = case.enough {
        (outcome.amount, outcome.written) = (outcome.amount.min(enough), 1);
    }
    if !case.is_exact {
        outcome.digest = 0;
    }
    Ok(outcome)
}
