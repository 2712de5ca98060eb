//! Measures the duration of a file. A raw stream has no index, so this adds up the steps of the
//! temporal reference (TR) from each picture to the next.

use gst::prelude::*;

use crate::h261::time::duration_of_steps;
use crate::h261::wire::file::splitter::{Split, Splitter};

const READ_SIZE: u32 = 256 << 10;

/// Whether all of the stream can be read at once, without waiting for a download.
pub fn is_measurable(sink: &gst::Pad) -> bool {
    let mut query = gst::query::Scheduling::new();
    sink.mode() == gst::PadMode::Pull
        && sink.peer_query(&mut query)
        && !(query.result().0).contains(gst::SchedulingFlags::BANDWIDTH_LIMITED)
}

/// The time from the first picture to the end of the last.
pub fn measure(sink: &gst::Pad) -> Result<gst::ClockTime, gst::FlowError> {
    let (mut splitter, mut unread, mut offset) = (Splitter::default(), Vec::new(), 0);
    let (mut elapsed, mut end) = (0, 0);
    let mut is_end = false;
    while !is_end {
        match sink.pull_range(offset, READ_SIZE) {
            Ok(buffer) => {
                let bytes = buffer.map_readable().map_err(|_| gst::FlowError::Error)?;
                unread.extend_from_slice(&bytes);
                offset += bytes.len() as u64;
                is_end = bytes.is_empty();
            }
            Err(gst::FlowError::Eos) => is_end = true,
            Err(error) => return Err(error),
        }
        let mut taken = 0;
        while taken < unread.len() {
            taken += match splitter.next(&unread[taken..], is_end) {
                Split::NeedMore => break,
                Split::Discard { size, steps, .. } => {
                    // Time starts with the first picture.
                    elapsed += if end > 0 { u64::from(steps) } else { 0 };
                    size
                }
                Split::Picture { size, steps, .. } => {
                    elapsed += u64::from(steps);
                    end = elapsed;
                    size
                }
            };
        }
        unread.drain(..taken);
    }
    Ok(duration_of_steps(end))
}
