//! Applications that pause, seek and stop, and that hang metas on buffers.

use std::sync::mpsc;

use gst::prelude::*;
use gst::{EventType, PadProbeReturn, PadProbeType};

use super::actions::Action;
use super::app::App;
use super::subjects::{PIECE, PIECES};
use super::{cases, for_every_element, run};
use crate::support::caps;

/// Plays four pieces and pauses, so that the streaming thread waits in the sink with one of the
/// next four.
fn pause_in_mid_stream(app: &App) {
    app.feed(0..4).settle().wait_for_state(gst::State::Playing);
    app.pipeline.0.set_state(gst::State::Paused).unwrap();
    app.feed(4..8).wait_for_state(gst::State::Paused);
}

#[test]
fn pausing_loses_nothing_and_the_element_answers_meanwhile() {
    for_every_element("paused", |subject| {
        let app = App::playing(subject);
        pause_in_mid_stream(&app);
        for action in Action::HARMLESS {
            action.apply(&app.element);
        }
        app.pipeline.play();
        app.feed(8..PIECES).finish();
        app.assert_undisturbed();
    });
}

#[test]
fn a_paused_pipeline_stops_and_starts_over() {
    for_every_element("stopped while paused", |subject| {
        let app = App::playing(subject);
        pause_in_mid_stream(&app);
        app.pipeline.0.set_state(gst::State::Ready).unwrap();
        app.recorder.clear();
        app.pipeline.play();
        app.feed(0..PIECES).finish();
        // Stock's H.261 payloader keeps the last bits of the old stream.
        if subject.is_stock() {
            app.recorder.assert_pieces(PIECES);
        } else {
            app.assert_undisturbed();
        }
    });
}

#[test]
fn after_a_flushing_seek_the_media_start_at_its_target() {
    for (when, target) in [("playing", 1), ("playing", 9), ("paused", 2), ("ended", 3)] {
        for_every_element(
            &format!("seek to piece {target} when {when}"),
            move |subject| {
                let app = App::playing(subject);
                match when {
                    "playing" => app.feed(0..5).settle().wait_for_state(gst::State::Playing),
                    "paused" => pause_in_mid_stream(&app),
                    _ => app.feed(0..PIECES).finish(),
                }
                app.seek(PIECE * target as u64);
                app.pipeline.play();
                app.feed(target..PIECES).finish();
                app.recorder.assert_pieces(PIECES - target);
                let (first, running_time) = &app.recorder.buffers()[0];
                assert_eq!(first.pts(), Some(PIECE * target as u64));
                assert_eq!(*running_time, Some(gst::ClockTime::ZERO));
            },
        );
    }
}

#[test]
fn a_seek_may_come_while_a_probe_holds_the_first_caps_segment_or_buffer() {
    let mut all = Vec::new();
    for held in [Some(EventType::Caps), Some(EventType::Segment), None] {
        let name = format!("seek while a probe holds {held:?}");
        all.extend(cases(
            &name,
            |_| true,
            move |subject| {
                let (app, (sender, is_held)) = (App::new(subject), mpsc::channel());
                let pad = app.pad("src");
                let probe = pad.add_probe(PadProbeType::BLOCK_DOWNSTREAM, move |_, info| {
                    if info.event().map(|event| event.type_()) != held {
                        return PadProbeReturn::Pass;
                    }
                    let _ = sender.send(());
                    PadProbeReturn::Ok
                });
                app.pipeline.play();
                app.feed(0..4);
                is_held.recv().unwrap();
                app.seek(PIECE * 6);
                pad.remove_probe(probe.unwrap());
                app.feed(6..PIECES).finish();
                app.recorder.assert_pieces(PIECES - 6);
            },
        ));
    }
    run(all);
}

#[test]
fn a_meta_stays_with_its_media() {
    for_every_element("metas", |subject| {
        let app = App::playing(subject);
        let reference = caps("timestamp/x-test");
        for mut buffer in subject.pieces.concat() {
            let time = buffer.pts().unwrap();
            gst::ReferenceTimestampMeta::add(buffer.make_mut(), &reference, time, None);
            app.push([&buffer]);
        }
        app.finish();
        app.assert_undisturbed();
        // Each meta names the time of its input buffer, which is less than a piece from the output's.
        for (buffer, _) in app.recorder.buffers() {
            let time = buffer.pts().unwrap();
            let metas = buffer.iter_meta::<gst::ReferenceTimestampMeta>();
            let times: Vec<_> = metas.map(|meta| meta.timestamp()).collect();
            let is_near = times.iter().any(|named| named.absdiff(time) < PIECE);
            assert!(is_near, "at {time}: {times:?}");
        }
    });
}
