//! An application: `appsrc ! tee`, and a branch of the element under test and a sink.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, mpsc};

use gst::prelude::*;
use gst::{PadProbeReturn, PadProbeType};

use super::subjects::{PIECES, Subject};
use crate::support::pipeline::{Pipeline, wait_until};
use crate::support::*;

#[derive(Default)]
struct Recording {
    /// Each buffer since the last flush, with its running time.
    buffers: Vec<(gst::Buffer, Option<gst::ClockTime>)>,
    has_ended: bool,
}

/// A sink that keeps what it renders.
pub struct Recorder {
    pub sink: gst::Element,
    subject: &'static Subject,
    recording: Arc<Mutex<Recording>>,
}

impl Recorder {
    pub fn new(subject: &'static Subject) -> Self {
        let sink = gst::parse::launch("fakesink signal-handoffs=true").unwrap();
        let recording = Arc::<Mutex<Recording>>::default();
        let for_buffers = recording.clone();
        sink.connect("handoff", false, move |values| {
            let buffer: gst::Buffer = values[1].get().unwrap();
            let pad: gst::Pad = values[2].get().unwrap();
            let event = pad.sticky_event::<gst::event::Segment>(0).unwrap();
            let segment = event.segment().downcast_ref::<gst::ClockTime>();
            let time = segment.and_then(|segment| segment.to_running_time(buffer.pts()));
            for_buffers.lock().unwrap().buffers.push((buffer, time));
            None
        });
        let for_events = recording.clone();
        let events = PadProbeType::EVENT_DOWNSTREAM | PadProbeType::EVENT_FLUSH;
        sink.sink_pads()[0].add_probe(events, move |_, info| {
            let mut recording = for_events.lock().unwrap();
            match info.event().unwrap().type_() {
                gst::EventType::FlushStop => *recording = Recording::default(),
                gst::EventType::Eos => recording.has_ended = true,
                _ => {}
            }
            PadProbeReturn::Ok
        });
        Self {
            sink,
            subject,
            recording,
        }
    }

    pub fn buffers(&self) -> Vec<(gst::Buffer, Option<gst::ClockTime>)> {
        self.recording.lock().unwrap().buffers.clone()
    }

    pub fn clear(&self) {
        *self.recording.lock().unwrap() = Recording::default();
    }

    pub fn has_ended(&self) -> bool {
        self.recording.lock().unwrap().has_ended
    }

    pub fn amount(&self) -> usize {
        let buffers = self.buffers().into_iter();
        buffers
            .map(|(buffer, _)| self.subject.amount(&buffer))
            .sum()
    }

    pub fn content(&self) -> Vec<u8> {
        let buffers = self.buffers().into_iter();
        (buffers.flat_map(|(buffer, _)| self.subject.content(&buffer))).collect()
    }

    #[track_caller]
    pub fn assert_pieces(&self, count: usize) {
        assert_eq!(self.amount(), count * self.subject.per_piece, "the media");
    }
}

pub struct App {
    pub pipeline: Pipeline,
    pub element: gst::Element,
    pub recorder: Recorder,
    subject: &'static Subject,
    /// The buffers that the source has been given, and has not begun to push.
    queued: Arc<AtomicUsize>,
}

impl App {
    /// Not yet playing, and without its branch.
    pub fn without_branch(subject: &'static Subject) -> Self {
        let pipeline = Pipeline::new(
            "appsrc name=source format=time stream-type=seekable ! tee name=tee allow-not-linked=true",
        );
        let source = pipeline.get("source");
        source.set_property("caps", caps(&subject.caps));
        source.connect("seek-data", false, |_| Some(true.into()));
        let queued = Arc::<AtomicUsize>::default();
        let counter = queued.clone();
        // On the peer, since a pad still counts as idle during its own probes.
        pipeline.get("tee").sink_pads()[0].add_probe(PadProbeType::BUFFER, move |_, _| {
            counter.fetch_sub(1, Ordering::SeqCst);
            PadProbeReturn::Ok
        });
        Self {
            pipeline,
            element: subject.make(),
            recorder: Recorder::new(subject),
            subject,
            queued,
        }
    }

    pub fn new(subject: &'static Subject) -> Self {
        let app = Self::without_branch(subject);
        app.add_branch();
        app
    }

    pub fn playing(subject: &'static Subject) -> Self {
        let app = Self::new(subject);
        app.pipeline.play();
        app
    }

    /// What comes out when the application leaves the stream alone.
    pub fn undisturbed(subject: &'static Subject) -> Recorder {
        let app = Self::playing(subject);
        app.feed(0..PIECES).finish();
        app.recorder.assert_pieces(PIECES);
        app.recorder
    }

    pub fn pad(&self, name: &str) -> gst::Pad {
        self.element.static_pad(name).unwrap()
    }

    pub fn add_branch(&self) {
        let branch = [&self.element, &self.recorder.sink];
        self.pipeline.0.add_many(branch).unwrap();
        self.element.link(&self.recorder.sink).unwrap();
        self.recorder.sink.sync_state_with_parent().unwrap();
        self.element.sync_state_with_parent().unwrap();
        self.link_input();
    }

    pub fn link_input(&self) {
        self.pipeline.get("tee").link(&self.element).unwrap();
    }

    pub fn unlink_input(&self) {
        let peer = self.pad("sink").peer().unwrap();
        self.pipeline.get("tee").release_request_pad(&peer);
    }

    pub fn push<'a>(&self, buffers: impl IntoIterator<Item = &'a gst::Buffer>) -> &Self {
        let source = self.pipeline.get("source");
        for buffer in buffers {
            self.queued.fetch_add(1, Ordering::SeqCst);
            let _ = source.emit_by_name::<gst::FlowReturn>("push-buffer", &[buffer]);
        }
        self
    }

    pub fn feed(&self, pieces: Range<usize>) -> &Self {
        self.push(self.subject.pieces[pieces].iter().flatten())
    }

    /// Waits until the source has pushed all that it was given, and the last push has returned.
    pub fn settle(&self) -> &Self {
        self.wait_until(|| self.queued.load(Ordering::SeqCst) == 0);
        let (sender, is_idle) = mpsc::channel();
        self.pipeline.get("source").src_pads()[0].add_probe(PadProbeType::IDLE, move |_, _| {
            let _ = sender.send(());
            PadProbeReturn::Remove
        });
        is_idle.recv().unwrap();
        self
    }

    pub fn seek(&self, time: gst::ClockTime) {
        let pipeline = &self.pipeline.0;
        pipeline.seek_simple(gst::SeekFlags::FLUSH, time).unwrap();
        self.queued.store(0, Ordering::SeqCst);
    }

    pub fn wait_for_state(&self, state: gst::State) {
        let pipeline = &self.pipeline.0;
        self.wait_until(|| {
            let (result, current, _) = pipeline.state(gst::ClockTime::ZERO);
            (result, current) == (Ok(gst::StateChangeSuccess::Success), state)
        });
    }

    pub fn end_input(&self) -> &Self {
        let source = self.pipeline.get("source");
        let _ = source.emit_by_name::<gst::FlowReturn>("end-of-stream", &[]);
        self
    }

    /// Ends the input, and waits until the pipeline says that it has ended.
    pub fn finish(&self) {
        self.end_input();
        wait_until(|| self.pipeline.has_ended());
    }

    /// Panics if the pipeline posts an error meanwhile.
    pub fn wait_until(&self, is_done: impl Fn() -> bool) {
        wait_until(|| {
            self.pipeline.has_ended();
            is_done()
        });
    }

    #[track_caller]
    pub fn assert_undisturbed(&self) {
        self.recorder.assert_pieces(PIECES);
        let expected = Self::undisturbed(self.subject).content();
        assert!(self.recorder.content() == expected, "the media differ");
    }
}
