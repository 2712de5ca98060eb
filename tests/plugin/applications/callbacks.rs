//! Applications that call back into an element from its own streaming thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use gst::prelude::*;
use gst::{EventType, MessageType, PadProbeReturn, PadProbeType};

use super::actions::Action;
use super::app::App;
use super::subjects::{PIECE, PIECES, Subject};
use super::{cases, run};

/// Where the application is called.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Place {
    /// A probe on the source pad, once the media of this many pieces have passed it.
    BufferProbe(usize),
    EventProbe(EventType),
    CapsNotify,
    SyncHandler(MessageType),
}

impl Place {
    fn is_reached_by(self, subject: &Subject) -> bool {
        match self {
            Self::SyncHandler(MessageType::Warning) => !subject.rubbish.is_empty(),
            Self::SyncHandler(_) => subject.has_latency,
            Self::EventProbe(EventType::Gap) => !subject.fills_gaps,
            _ => true,
        }
    }

    fn connect(
        self,
        app: &App,
        subject: &'static Subject,
        call: impl Fn() + Send + Sync + 'static,
    ) {
        let pad = app.pad("src");
        match self {
            Self::BufferProbe(pieces) => {
                let passed = AtomicUsize::new(0);
                let buffers = PadProbeType::BUFFER | PadProbeType::BUFFER_LIST;
                pad.add_probe(buffers, move |_, info| {
                    let listed = info
                        .buffer_list()
                        .into_iter()
                        .flat_map(|list| list.iter_owned());
                    let all = listed.chain(info.buffer().cloned());
                    let amount = all.map(|buffer| subject.amount(&buffer)).sum();
                    if passed.fetch_add(amount, SeqCst) >= pieces * subject.per_piece {
                        call();
                    }
                    PadProbeReturn::Ok
                });
            }
            Self::EventProbe(wanted) => {
                pad.add_probe(PadProbeType::EVENT_DOWNSTREAM, move |_, info| {
                    if info.event().unwrap().type_() == wanted {
                        call();
                    }
                    PadProbeReturn::Ok
                });
            }
            Self::CapsNotify => {
                pad.connect_caps_notify(move |pad| {
                    if pad.has_current_caps() {
                        call();
                    }
                });
            }
            Self::SyncHandler(wanted) => {
                app.pipeline
                    .0
                    .bus()
                    .unwrap()
                    .set_sync_handler(move |_, message| {
                        // The sink posts latency messages of its own.
                        let is_of_sink = message
                            .src()
                            .is_some_and(|source| source.is::<gst_base::BaseSink>());
                        if message.type_() == wanted && !is_of_sink {
                            call();
                        }
                        gst::BusSyncReply::Pass
                    });
            }
        }
    }
}

/// Plays the stream, and does `action` whenever `place` is reached; EOS is sent only once.
fn act_in(place: Place, action: Action, subject: &'static Subject) {
    let app = App::new(subject);
    let (was_called, is_busy) = (Arc::new(AtomicBool::new(false)), AtomicBool::new(false));
    let (note, element) = (was_called.clone(), app.element.downgrade());
    place.connect(&app, subject, move || {
        // What the action causes may come here again.
        if !is_busy.swap(true, SeqCst) {
            note.store(true, SeqCst);
            action.apply(&element.upgrade().unwrap());
            is_busy.store(action == Action::SendEos, SeqCst);
        }
    });
    app.pipeline.play();
    app.feed(0..PIECES);
    match place {
        Place::SyncHandler(MessageType::Warning) => _ = app.push(&subject.rubbish),
        Place::EventProbe(EventType::Gap) => {
            let gap = gst::event::Gap::new(PIECE * PIECES as u64, PIECE);
            app.settle().pad("sink").send_event(gap);
        }
        _ => {}
    }
    app.finish();
    // This waits for the streaming thread, and so for the callback to return.
    app.pipeline.0.set_state(gst::State::Ready).unwrap();
    // An error may have followed the EOS.
    while app.pipeline.has_ended() {}
    assert!(was_called.load(SeqCst), "the application was never called");

    let (content, whole) = (app.recorder.content(), App::undisturbed(subject).content());
    let pieces = app.recorder.amount() / subject.per_piece;
    match (action, place) {
        (_, Place::EventProbe(EventType::Gap | EventType::Eos))
        | (_, Place::SyncHandler(MessageType::Warning)) => {
            // All pieces are in before these. A payloader may send the rubbish too.
            assert!(
                content.starts_with(&whole),
                "{pieces} pieces, or the media differ"
            );
        }
        (Action::SendEos, _) => {
            let before = if let Place::BufferProbe(before) = place {
                before
            } else {
                0
            };
            assert!((before..PIECES).contains(&pieces), "{pieces} pieces");
            // `BaseParse` drains what it holds past the buffer that is in the probe.
            assert!(
                subject.is_parser() || whole.starts_with(&content),
                "the media have a hole"
            );
        }
        _ => assert!(content == whole, "{pieces} pieces, or the media differ"),
    }
}

/// Where GStreamer's own classes cannot take EOS, and log a critical or a warning: `BaseParse` while
/// it starts a stream, and stock's audio payloaders while they push.
fn forbids_eos(place: Place, subject: &Subject) -> bool {
    let is_stock_audio = subject.is_stock() && subject.caps.starts_with("audio/");
    match place {
        Place::EventProbe(EventType::Caps) | Place::CapsNotify => subject.is_parser(),
        Place::EventProbe(EventType::Segment) => subject.is_parser() || is_stock_audio,
        Place::BufferProbe(_) => is_stock_audio,
        _ => false,
    }
}

fn every_action_returns_in(places: &[Place]) {
    let mut all = Vec::new();
    for &place in places {
        for action in Action::HARMLESS.into_iter().chain([Action::SendEos]) {
            all.extend(cases(
                &format!("{action:?} in {place:?}"),
                |subject| {
                    place.is_reached_by(subject)
                        && !(action == Action::SendEos && forbids_eos(place, subject))
                },
                move |subject| act_in(place, action, subject),
            ));
        }
    }
    run(all);
}

#[test]
fn a_buffer_probe_may_call_the_element() {
    every_action_returns_in(&[0, 4].map(Place::BufferProbe));
}

#[test]
fn an_event_probe_may_call_the_element() {
    let events = [
        EventType::Caps,
        EventType::Segment,
        EventType::Gap,
        EventType::Eos,
    ];
    every_action_returns_in(&events.map(Place::EventProbe));
}

#[test]
fn a_caps_notification_may_call_the_element() {
    every_action_returns_in(&[Place::CapsNotify]);
}

#[test]
fn a_sync_handler_may_call_the_element() {
    every_action_returns_in(&[MessageType::Warning, MessageType::Latency].map(Place::SyncHandler));
}
