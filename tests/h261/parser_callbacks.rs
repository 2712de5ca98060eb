//! An application may call back into `h261parse` from within all that it pushes and posts.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use gst::prelude::*;

use crate::support::h261::*;
use crate::support::rig::Rig;
use crate::support::*;

/// Junk, and pictures in pieces whose times are far apart: a warning, caps and a growing latency.
fn send_pieces(rig: &Rig) {
    let data = [vec![0x55; 40], stream(&Style::QCIF.pictures(1, 5))].concat();
    for (index, piece) in (0..).zip(data.chunks(400)) {
        let _ = rig.src.push(buffer(piece, ms(50 * index)));
    }
}

#[test]
fn a_seek_from_a_probe_or_a_bus_handler_returns() {
    in_time("a seek".into(), || {
        let rig = Rig::unstarted("h261parse", "ANY");
        let pad = rig.element.static_pad("src").unwrap();
        let seek = |pad: &gst::Pad| {
            // The parser looks at its state to answer this. It refuses, or leaves it to upstream.
            let (set, none) = (gst::SeekType::Set, gst::SeekType::None);
            pad.send_event(gst::event::Seek::new(
                -1.0,
                gst::SeekFlags::empty(),
                set,
                ms(0),
                none,
                ms(0),
            ));
            pad.query(&mut gst::query::Latency::new());
        };
        pad.add_probe(gst::PadProbeType::DATA_DOWNSTREAM, move |pad, _| {
            seek(pad);
            gst::PadProbeReturn::Ok
        });
        let messages = Arc::new(AtomicUsize::new(0));
        let (bus, seen) = (rig.pipeline.bus().unwrap(), messages.clone());
        bus.unset_sync_handler();
        bus.set_sync_handler(move |_, message| {
            if matches!(
                message.type_(),
                gst::MessageType::Warning | gst::MessageType::Latency
            ) {
                seek(&pad);
                seen.fetch_add(1, Ordering::Relaxed);
            }
            gst::BusSyncReply::Drop
        });
        let rig = rig.started(RAW);
        send_pieces(&rig);
        assert_eq!(rig.eos().buffers().len(), 5);
        assert!(messages.load(Ordering::Relaxed) >= 3);
    });
}

#[test]
fn eos_from_a_probe_on_the_source_pad_returns() {
    in_time("EOS".into(), || {
        let rig = Rig::new("h261parse", RAW);
        let [sink, src] = ["sink", "src"].map(|name| rig.element.static_pad(name).unwrap());
        let pictures = AtomicUsize::new(0);
        src.add_probe(gst::PadProbeType::BUFFER, move |_, _| {
            if pictures.fetch_add(1, Ordering::Relaxed) == 1 {
                sink.send_event(gst::event::Eos::new());
            }
            gst::PadProbeReturn::Ok
        });
        send_pieces(&rig);
        assert!(rig.sink.pad_flags().contains(gst::PadFlags::EOS));
        assert_eq!(rig.errors(), [""; 0]);
    });
}
