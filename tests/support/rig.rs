//! Drives elements from the test's own thread, and keeps all that they put out.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use super::rtp::Rtp;
use super::{assert_served_by_us, buffer, caps, counter, init};

#[derive(Debug, Clone)]
pub enum Item {
    Buffer(gst::Buffer),
    Event(gst::Event),
}

impl Item {
    /// When a buffer or a gap starts and ends.
    pub fn span(&self) -> Option<(gst::ClockTime, gst::ClockTime)> {
        let (start, duration) = match self {
            Self::Buffer(buffer) => (buffer.pts()?, buffer.duration()),
            Self::Event(event) => match event.view() {
                gst::EventView::Gap(gap) => gap.get(),
                _ => return None,
            },
        };
        Some((start, start + duration?))
    }
}

#[derive(Default)]
struct Seen {
    items: Vec<Item>,
    upstream: Vec<gst::Event>,
    messages: Vec<gst::Message>,
    downstream_caps: Option<gst::Caps>,
    refusal: Option<gst::FlowError>,
}

pub struct Rig {
    pub pipeline: gst::Pipeline,
    /// The first element of the chain.
    pub element: gst::Element,
    pub src: gst::Pad,
    pub sink: gst::Pad,
    seen: Arc<Mutex<Seen>>,
}

impl Rig {
    /// `chain` is in gst-launch's syntax. Nothing is sent yet.
    pub fn unstarted(chain: &str, downstream: &str) -> Self {
        init();
        let parsed = gst::parse::launch(chain).unwrap();
        Self::around(parsed, downstream)
    }

    pub fn around(element: gst::Element, downstream: &str) -> Self {
        let pipeline = element
            .downcast::<gst::Pipeline>()
            .unwrap_or_else(|element| {
                let pipeline = gst::Pipeline::new();
                pipeline.add(&element).unwrap();
                pipeline
            });
        assert_served_by_us(pipeline.upcast_ref());
        let seen = Arc::new(Mutex::new(Seen {
            downstream_caps: Some(caps(downstream)),
            ..Seen::default()
        }));
        let (src, sink) = (Self::source_pad(seen.clone()), Self::sink_pad(seen.clone()));
        let input = pipeline.find_unlinked_pad(gst::PadDirection::Sink).unwrap();
        let output = pipeline.find_unlinked_pad(gst::PadDirection::Src).unwrap();
        src.link_full(&input, gst::PadLinkCheck::empty()).unwrap();
        output.link_full(&sink, gst::PadLinkCheck::empty()).unwrap();

        let messages = seen.clone();
        pipeline.bus().unwrap().set_sync_handler(move |_, message| {
            if matches!(
                message.type_(),
                gst::MessageType::Error | gst::MessageType::Warning
            ) {
                messages.lock().unwrap().messages.push(message.clone());
            }
            gst::BusSyncReply::Drop
        });
        let rig = Self {
            element: input.parent_element().unwrap(),
            pipeline,
            src,
            sink,
            seen,
        };
        rig.play();
        rig
    }

    pub fn new(chain: &str, input: &str) -> Self {
        Self::between(chain, input, "ANY")
    }

    pub fn between(chain: &str, input: &str, downstream: &str) -> Self {
        Self::unstarted(chain, downstream).started(input)
    }

    /// Takes bytes with no caps, as `filesrc` sends them.
    pub fn for_file(chain: &str) -> Self {
        let rig = Self::unstarted(chain, "ANY");
        rig.start(None, gst::Format::Bytes);
        rig
    }

    pub fn started(self, input: &str) -> Self {
        self.start(Some(input), gst::Format::Time);
        self
    }

    pub fn start(&self, input: Option<&str>, format: gst::Format) {
        self.event(gst::event::StreamStart::new("test"));
        if let Some(input) = input {
            self.set_caps(input);
        }
        let mut segment = gst::Segment::new();
        segment.reset_with_format(format);
        self.event(gst::event::Segment::new(&segment));
    }

    fn source_pad(seen: Arc<Mutex<Seen>>) -> gst::Pad {
        gst::Pad::builder(gst::PadDirection::Src)
            .event_function(move |_, _, event| {
                seen.lock().unwrap().upstream.push(event);
                true
            })
            .query_function(|pad, parent, query| match query.view_mut() {
                gst::QueryViewMut::Latency(latency) => {
                    latency.set(true, gst::ClockTime::ZERO, gst::ClockTime::NONE);
                    true
                }
                _ => gst::Pad::query_default(pad, parent, query),
            })
            .build()
    }

    fn sink_pad(seen: Arc<Mutex<Seen>>) -> gst::Pad {
        let (for_events, for_queries) = (seen.clone(), seen.clone());
        gst::Pad::builder(gst::PadDirection::Sink)
            .chain_function(move |_, _, buffer| {
                let mut seen = seen.lock().unwrap();
                seen.items.push(Item::Buffer(buffer));
                seen.refusal.map_or(Ok(gst::FlowSuccess::Ok), Err)
            })
            .event_function(move |_, _, event| {
                for_events.lock().unwrap().items.push(Item::Event(event));
                true
            })
            .query_function(move |_, _, query| {
                let wanted = for_queries.lock().unwrap().downstream_caps.clone().unwrap();
                match query.view_mut() {
                    gst::QueryViewMut::Caps(query) => {
                        let filter = query.filter_owned().unwrap_or_else(gst::Caps::new_any);
                        query.set_result(
                            &filter.intersect_with_mode(&wanted, gst::CapsIntersectMode::First),
                        );
                    }
                    gst::QueryViewMut::AcceptCaps(query) => {
                        query.set_result(query.caps().can_intersect(&wanted))
                    }
                    _ => return false,
                }
                true
            })
            .build()
    }

    fn play(&self) {
        self.sink.set_active(true).unwrap();
        self.pipeline.set_state(gst::State::Playing).unwrap();
        self.src.set_active(true).unwrap();
    }

    fn stop(&self) {
        self.pipeline.set_state(gst::State::Null).unwrap();
        self.src.set_active(false).unwrap();
        self.sink.set_active(false).unwrap();
    }

    /// Goes through NULL.
    pub fn restart(&self, input: &str) {
        self.stop();
        self.play();
        self.start(Some(input), gst::Format::Time);
    }

    /// What a flushing seek to the start does.
    pub fn flush(&self) {
        self.event(gst::event::FlushStart::new());
        self.event(gst::event::FlushStop::new(true));
        self.event(gst::event::Segment::new(&gst::FormattedSegment::<
            gst::ClockTime,
        >::new()));
    }

    pub fn set_caps(&self, input: &str) {
        self.event(gst::event::Caps::new(&caps(input)));
    }

    pub fn set_downstream(&self, downstream: &str) {
        self.seen.lock().unwrap().downstream_caps = Some(caps(downstream));
        self.sink.push_event(gst::event::Reconfigure::new());
    }

    /// Makes downstream answer each buffer with `error`.
    pub fn refuse(&self, error: gst::FlowError) {
        self.seen.lock().unwrap().refusal = Some(error);
    }

    pub fn event(&self, event: gst::Event) -> &Self {
        self.src.push_event(event);
        self
    }

    pub fn gap(&self, start: gst::ClockTime, duration: gst::ClockTime) -> &Self {
        self.event(gst::event::Gap::new(start, duration))
    }

    /// What a jitter buffer sends for packets that did not come.
    pub fn report_loss(&self, start: gst::ClockTime, duration: gst::ClockTime) -> &Self {
        let lost = gst::Structure::builder("GstRTPPacketLost")
            .field("timestamp", start)
            .field("duration", duration)
            .build();
        self.event(gst::event::CustomDownstream::new(lost))
    }

    pub fn eos(&self) -> &Self {
        self.event(gst::event::Eos::new())
    }

    #[track_caller]
    pub fn push(&self, buffer: gst::Buffer) -> &Self {
        let flow = self.src.push(buffer);
        assert_eq!(flow, Ok(gst::FlowSuccess::Ok), "{:?}", self.errors());
        self
    }

    #[track_caller]
    pub fn send(&self, bytes: &[u8], pts: impl Into<Option<gst::ClockTime>>) -> &Self {
        self.push(buffer(bytes, pts))
    }

    #[track_caller]
    pub fn receive<'a>(&self, packets: impl IntoIterator<Item = &'a Rtp>) -> &Self {
        for packet in packets {
            self.push(packet.buffer());
        }
        self
    }

    /// Takes what came out since the last call.
    pub fn items(&self) -> Vec<Item> {
        std::mem::take(&mut self.seen.lock().unwrap().items)
    }

    pub fn buffers(&self) -> Vec<gst::Buffer> {
        let buffer = |item| {
            if let Item::Buffer(buffer) = item {
                Some(buffer)
            } else {
                None
            }
        };
        self.items().into_iter().filter_map(buffer).collect()
    }

    pub fn bytes(&self) -> Vec<u8> {
        super::joined(&self.buffers())
    }

    pub fn packets(&self) -> Vec<Rtp> {
        self.buffers().iter().map(Rtp::of).collect()
    }

    pub fn upstream_events(&self) -> Vec<gst::Event> {
        std::mem::take(&mut self.seen.lock().unwrap().upstream)
    }

    #[track_caller]
    pub fn caps(&self) -> gst::Structure {
        let caps = self
            .sink
            .current_caps()
            .unwrap_or_else(|| panic!("no caps: {:?}", self.errors()));
        caps.structure(0).unwrap().to_owned()
    }

    /// A string field of the output caps.
    #[track_caller]
    pub fn field(&self, name: &str) -> Option<String> {
        self.caps().get_optional(name).unwrap()
    }

    pub fn latency(&self) -> gst::ClockTime {
        let mut query = gst::query::Latency::new();
        assert!(self.sink.peer_query(&mut query));
        query.result().1
    }

    pub fn counter(&self, name: &str) -> u64 {
        counter(&self.element, name)
    }

    pub fn errors(&self) -> Vec<String> {
        self.texts(gst::MessageType::Error)
    }

    pub fn warnings(&self) -> Vec<String> {
        self.texts(gst::MessageType::Warning)
    }

    fn texts(&self, kind: gst::MessageType) -> Vec<String> {
        let messages = &self.seen.lock().unwrap().messages;
        let of_kind = messages.iter().filter(|message| message.type_() == kind);
        of_kind
            .map(|message| {
                message
                    .structure()
                    .unwrap()
                    .get::<gst::glib::Error>("gerror")
                    .unwrap()
                    .to_string()
            })
            .collect()
    }

    #[track_caller]
    pub fn assert_error(&self, words: &[&str]) {
        let errors = self.errors();
        assert!(
            errors
                .first()
                .is_some_and(|error| words.iter().all(|word| error.contains(word))),
            "no {words:?} in {errors:?}"
        );
    }

    #[track_caller]
    pub fn assert_one_warning(&self, words: &str) {
        let warnings = self.warnings();
        assert!(
            matches!(&warnings[..], [only] if only.contains(words)),
            "wanted one with {words:?}: {warnings:?}"
        );
        assert_eq!(self.errors(), [""; 0]);
    }

    #[track_caller]
    pub fn assert_quiet(&self) {
        assert_eq!([self.errors(), self.warnings()].concat(), [""; 0]);
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.stop();
        self.pipeline.bus().unwrap().unset_sync_handler();
    }
}
