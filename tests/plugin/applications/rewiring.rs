//! Applications that change a pipeline while it runs.

use gst::prelude::*;

use super::app::{App, Recorder};
use super::subjects::{PIECE, PIECES, Subject};
use super::{cases, for_every_element, run};

/// Ends the branch with EOS and takes it out, as at the end of a recording.
fn remove_branch(app: &App) {
    app.unlink_input();
    app.pad("sink").send_event(gst::event::Eos::new());
    app.wait_until(|| app.recorder.has_ended());
    for element in [&app.recorder.sink, &app.element] {
        element.set_state(gst::State::Null).unwrap();
        app.pipeline.0.remove(element).unwrap();
    }
}

#[test]
fn an_element_joins_a_running_pipeline() {
    for_every_element("added", |subject| {
        let app = App::without_branch(subject);
        app.pipeline.play();
        app.feed(0..5).settle().add_branch();
        app.feed(5..PIECES).finish();
        app.recorder.assert_pieces(PIECES - 5);
        let start = app.recorder.buffers()[0].1;
        assert_eq!(start, Some(PIECE * 5));
    });
}

#[test]
fn an_element_leaves_a_running_pipeline_and_comes_back() {
    for_every_element("removed and added", |subject| {
        let mut app = App::playing(subject);
        remove_branch(app.feed(0..4).settle());
        app.recorder.assert_pieces(4);

        app.recorder = Recorder::new(subject);
        app.feed(4..7).settle().add_branch();
        app.feed(7..PIECES).finish();
        app.recorder.assert_pieces(PIECES - 7);
    });
}

#[test]
fn the_input_is_linked_anew() {
    for_every_element("input relinked", |subject| {
        let app = App::playing(subject);
        app.feed(0..5).settle().unlink_input();
        app.link_input();
        app.feed(5..PIECES).finish();
        app.assert_undisturbed();
    });
}

#[test]
fn the_output_moves_to_another_sink() {
    for_every_element("output relinked", |subject| {
        let (app, second) = (App::playing(subject), Recorder::new(subject));
        app.feed(0..5).settle().wait_for_state(gst::State::Playing);
        app.pipeline.0.remove(&app.recorder.sink).unwrap();
        app.recorder.sink.set_state(gst::State::Null).unwrap();
        app.pipeline.0.add(&second.sink).unwrap();
        app.element.link(&second.sink).unwrap();
        second.sink.sync_state_with_parent().unwrap();
        app.feed(5..PIECES).finish();

        assert!(second.amount() >= (PIECES - 5) * subject.per_piece);
        let content = [app.recorder.content(), second.content()].concat();
        assert!(
            content == App::undisturbed(subject).content(),
            "the media differ"
        );
    });
}

/// Gives the pad that feeds the element, or its source pad, an offset after some pieces.
fn set_offset(subject: &'static Subject, is_upstream: bool, pieces_before: usize) {
    const OFFSET: gst::ClockTime = gst::ClockTime::from_seconds(5);
    let app = App::playing(subject);
    app.feed(0..pieces_before).settle();
    let pad = if is_upstream {
        app.pad("sink").peer().unwrap()
    } else {
        app.pad("src")
    };
    pad.set_offset(OFFSET.nseconds() as i64);
    app.feed(pieces_before..PIECES).finish();

    app.recorder.assert_pieces(PIECES);
    // What is held at the change may go out early, which cuts the later buffers elsewhere.
    let last = |recorder: &Recorder| recorder.buffers().last().unwrap().1.unwrap();
    let (time, usual) = (last(&app.recorder), last(&App::undisturbed(subject)));
    assert!(time.absdiff(usual + OFFSET) <= PIECE, "{time}");
}

#[test]
fn a_pad_offset_moves_the_running_time_and_loses_nothing() {
    let mut all = Vec::new();
    for (is_upstream, pieces_before) in [(true, 0), (true, 5), (false, 0), (false, 5)] {
        let side = if is_upstream { "input" } else { "output" };
        // Stock's depayloaders pass on only the first segment.
        let fails_with_stock =
            |subject: &Subject| subject.is_depayloader() && is_upstream && pieces_before > 0;
        all.extend(cases(
            &format!("offset on its {side} after {pieces_before} pieces"),
            |subject| !(subject.is_stock() && fails_with_stock(subject)),
            move |subject| set_offset(subject, is_upstream, pieces_before),
        ));
    }
    run(all);
}
