//! Applications call back into `g7291coredec` and `g192parse` from their probes and handlers.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::core_decoder::layered;
use crate::listening::loss;
use crate::support::pipeline::Pipeline;
use crate::support::rig::{Item, Rig};
use crate::support::speech::*;
use crate::support::*;
use gst::prelude::*;

type Action = fn(&gst::Element);

const ACTIONS: [(&str, Action); 5] = [
    ("EOS", |element| {
        pad(element, "sink").send_event(gst::event::Eos::new());
    }),
    ("EOS to the element", |element| {
        element.send_event(gst::event::Eos::new());
    }),
    ("queries", |element| {
        for pad in element.pads() {
            pad.query_caps(None);
            pad.query_position::<gst::ClockTime>();
            pad.query_duration::<gst::ClockTime>();
            pad.query(&mut gst::query::Latency::new());
        }
    }),
    ("properties", |element| {
        for name in ["conceal", "comfort-noise", "disable-passthrough"] {
            if element.has_property(name) {
                element.set_property(name, !element.property::<bool>(name));
            }
        }
    }),
    ("upstream events", |element| {
        pad(element, "src").send_event(gst::event::Reconfigure::new());
        pad(element, "src").send_event(gst::event::Latency::new(ms(20)));
    }),
];

fn pad(element: &gst::Element, name: &str) -> gst::Pad {
    element.static_pad(name).unwrap()
}

/// Speech, a loss, speech, a SID and a pause.
fn file() -> Vec<u8> {
    let (speech, erased) = (
        g192(&layered(20, 20), 160),
        [&[0x6b20, 160], &[0; 160][..]].concat(),
    );
    little_endian(
        &[
            &speech[..],
            &erased,
            &speech,
            &g192(&[0xaa; 2], 15),
            &g192(&[], 0),
        ]
        .concat(),
    )
}

/// Sends what [`file`] holds, and EOS, whatever the element answers.
fn send_stream(rig: &Rig, name: &str) {
    if name == "g192parse" {
        rig.start(None, gst::Format::Bytes);
        let _ = rig.src.push(buffer(&file(), None));
    } else {
        rig.start(Some(G7291), gst::Format::Time);
        let _ = rig.src.push(buffer(&layered(20, 20), ms(0)));
        rig.event(loss(ms(20), ms(20)));
        let _ = rig.src.push(buffer(&layered(20, 20), ms(40)));
        let _ = rig.src.push(buffer(&[0xaa; 2], ms(60)));
        rig.gap(ms(80), ms(20));
    }
    rig.eos();
}

/// What calls `action` on `element`, the first time that it is called itself.
fn once(element: &gst::Element, action: Action) -> (impl Fn() + use<>, Arc<AtomicBool>) {
    let (element, has_run) = (element.downgrade(), Arc::new(AtomicBool::new(false)));
    let flag = has_run.clone();
    let call = move || {
        if !flag.swap(true, Ordering::Relaxed) {
            action(&element.upgrade().unwrap());
        }
    };
    (call, has_run)
}

/// Calls `call` for the buffer or gap at `time` on the source pad.
fn probe_at(element: &gst::Element, time: gst::ClockTime, call: impl Fn() + Send + Sync + 'static) {
    pad(element, "src").add_probe(gst::PadProbeType::DATA_DOWNSTREAM, move |_, info| {
        let buffer = info.buffer().cloned().map(Item::Buffer);
        let item = buffer.or(info.event().cloned().map(Item::Event));
        if item
            .and_then(|item| item.span())
            .is_some_and(|(start, _)| start == time)
        {
            call();
        }
        gst::PadProbeReturn::Ok
    });
}

fn ends_once(rig: &Rig) -> bool {
    let is_eos =
        |item: &Item| matches!(item, Item::Event(event) if event.type_() == gst::EventType::Eos);
    rig.items().into_iter().filter(is_eos).count() == 1
}

#[test]
fn a_probe_on_any_output_may_call_back() {
    for name in ["g7291coredec", "g192parse"] {
        for (doing, action) in ACTIONS {
            for time in [0, 20, 40, 60, 80] {
                in_time(format!("{name}, {doing} at {time} ms"), move || {
                    let rig = Rig::unstarted(name, "ANY");
                    let (call, has_run) = once(&rig.element, action);
                    probe_at(&rig.element, ms(time), call);
                    send_stream(&rig, name);
                    assert!(has_run.load(Ordering::Relaxed) && ends_once(&rig));
                    rig.assert_quiet();
                });
            }
        }
    }
}

#[test]
fn a_handler_of_new_caps_may_call_back() {
    for name in ["g7291coredec", "g192parse"] {
        for (doing, action) in ACTIONS {
            in_time(format!("{name}, {doing}"), move || {
                let rig = Rig::unstarted(name, "ANY");
                let (call, has_run) = once(&rig.element, action);
                pad(&rig.element, "src").connect_notify(Some("caps"), move |_, _| call());
                send_stream(&rig, name);
                assert!(has_run.load(Ordering::Relaxed) && ends_once(&rig));
            });
        }
    }
}

#[test]
fn a_handler_of_an_error_or_a_warning_may_call_back() {
    let half = little_endian(&[g192(&[0x55; 10], 80), g192(&[], 0)].concat());
    for (name, input) in [("g7291coredec", vec![0; 7]), ("g192parse", half)] {
        for (doing, action) in ACTIONS {
            let input = input.clone();
            in_time(format!("{name}, {doing}"), move || {
                let rig = match name {
                    "g192parse" => Rig::for_file(name),
                    _ => Rig::new(name, G7291),
                };
                let (call, has_run) = once(&rig.element, action);
                let bus = rig.pipeline.bus().unwrap();
                bus.unset_sync_handler();
                bus.set_sync_handler(move |_, message| {
                    if [gst::MessageType::Error, gst::MessageType::Warning]
                        .contains(&message.type_())
                    {
                        call();
                    }
                    gst::BusSyncReply::Drop
                });
                let _ = rig.src.push(buffer(&input, None));
                assert!(has_run.load(Ordering::Relaxed) && ends_once(rig.eos()));
            });
        }
    }
}

#[test]
fn eos_from_a_probe_ends_a_recording_with_all_that_came_before() {
    for name in ["parse", "decoder"] {
        let size = in_time(name.into(), move || {
            let scratch = Scratch::new();
            let pipeline = Pipeline::new(&format!(
                "filesrc location={} ! g192parse name=parse ! g7291coredec name=decoder ! fakesink name=out",
                scratch.write("call", file().repeat(100))
            ));
            let (element, output) = (pipeline.get(name), pipeline.tap("out"));
            probe_at(&element, ms(1000), once(&element, ACTIONS[0].1).0);
            pipeline.run();
            output.size()
        });
        assert_eq!(size, 16 * 1000, "{name}");
    }
}

#[test]
fn a_meta_rides_from_a_frame_to_its_samples() {
    let rig = Rig::new("g7291coredec", G7291);
    let mut frame = buffer(&layered(20, 40), ms(0));
    gst::ReferenceTimestampMeta::add(frame.make_mut(), &caps("timestamp/x-ntp"), ms(7), None);
    let output = rig.push(frame).buffers();
    let meta = output[0].meta::<gst::ReferenceTimestampMeta>().unwrap();
    assert_eq!(meta.timestamp(), ms(7));
}
