//! Pushes buffers from memory through elements, with no clock, queue or second thread.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use gst::prelude::*;

use crate::cases::Case;
use crate::support::caps;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Contender {
    Ours,
    Stock,
    PluginsRs,
    Floor,
}

impl Contender {
    pub const ALL: [Self; 4] = [Self::Ours, Self::Stock, Self::PluginsRs, Self::Floor];
}

#[derive(Default)]
struct Output {
    is_kept: AtomicBool,
    buffers: Mutex<Vec<gst::Buffer>>,
}

pub struct Driver {
    elements: Vec<gst::Element>,
    src: gst::Pad,
    _sink: gst::Pad,
    output: Arc<Output>,
}

impl Driver {
    pub fn new(elements: Vec<gst::Element>, case: &Case) -> Self {
        let output = Arc::new(Output::default());
        let (single, listed) = (output.clone(), output.clone());
        let wanted = caps(&case.output_caps);
        let template = gst::PadTemplate::new(
            "sink",
            gst::PadDirection::Sink,
            gst::PadPresence::Always,
            &wanted,
        )
        .unwrap();
        let sink = gst::Pad::builder_from_template(&template)
            .flags(gst::PadFlags::ACCEPT_INTERSECT)
            .chain_function(move |_, _, buffer| {
                if single.is_kept.load(Ordering::Relaxed) {
                    single.buffers.lock().unwrap().push(buffer);
                }
                Ok(gst::FlowSuccess::Ok)
            })
            .chain_list_function(move |_, _, list| {
                if listed.is_kept.load(Ordering::Relaxed) {
                    listed.buffers.lock().unwrap().extend(list.iter_owned());
                }
                Ok(gst::FlowSuccess::Ok)
            })
            .event_function(|_, _, _| true)
            .build();
        let src = gst::Pad::new(gst::PadDirection::Src);

        let mut upstream = src.clone();
        for element in &elements {
            upstream
                .link_full(
                    &element.static_pad("sink").unwrap(),
                    gst::PadLinkCheck::empty(),
                )
                .unwrap();
            upstream = element.static_pad("src").unwrap();
            element.set_state(gst::State::Playing).unwrap();
        }
        upstream
            .link_full(&sink, gst::PadLinkCheck::empty())
            .unwrap();
        sink.set_active(true).unwrap();
        src.set_active(true).unwrap();
        src.push_event(gst::event::StreamStart::new("bench"));
        src.push_event(gst::event::Caps::new(&caps(&case.input_caps)));
        let driver = Self {
            elements,
            src,
            _sink: sink,
            output,
        };
        driver.rewind();
        driver
    }

    fn rewind(&self) {
        self.src.push_event(gst::event::FlushStart::new());
        self.src.push_event(gst::event::FlushStop::new(true));
        self.src
            .push_event(gst::event::Segment::new(&gst::FormattedSegment::<
                gst::ClockTime,
            >::new()));
    }

    pub fn push(&self, buffer: gst::Buffer) {
        self.src.push(buffer).unwrap();
    }

    pub fn collect(&self, input: &[gst::Buffer]) -> Vec<gst::Buffer> {
        self.output.is_kept.store(true, Ordering::Relaxed);
        self.time(input);
        self.output.is_kept.store(false, Ordering::Relaxed);
        std::mem::take(&mut self.output.buffers.lock().unwrap())
    }

    /// The input is handed over a few buffers at a time, freshly copied as a source would make it.
    /// The copying is not timed.
    pub fn time(&self, input: &[gst::Buffer]) -> Duration {
        const BATCH_SIZE: usize = 128 << 10;
        self.rewind();
        let mut total = Duration::ZERO;
        for batch in input.chunks((BATCH_SIZE / input[0].size()).clamp(8, 250)) {
            let copies: Vec<gst::Buffer> = batch
                .iter()
                .map(|buffer| buffer.copy_deep().unwrap())
                .collect();
            let start = cpu_time();
            copies.into_iter().for_each(|buffer| self.push(buffer));
            total += cpu_time() - start;
        }
        total
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        for element in &self.elements {
            element.set_state(gst::State::Null).unwrap();
        }
    }
}

pub fn cpu_time() -> Duration {
    read_clock(libc::CLOCK_THREAD_CPUTIME_ID)
}

/// The CPU time of all threads together.
pub fn process_cpu_time() -> Duration {
    read_clock(libc::CLOCK_PROCESS_CPUTIME_ID)
}

fn read_clock(clock: libc::clockid_t) -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the standard library has no CPU clock. The call only writes `time`.
    unsafe { libc::clock_gettime(clock, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
