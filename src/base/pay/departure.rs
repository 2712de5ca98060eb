//! Sends packets whose RTP time is the pipeline clock's time (RFC 7273, section 5.2).
//!
//! A format numbers its samples as if the pipeline never paused. This module maps those positions
//! to the clock's time as each packet leaves, and waits for that time if upstream is not live.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use gst::ClockTime;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use super::hold::Hold;
use super::lateness::Lateness;
use super::log::CAT;
use super::playback::Playback;
use crate::base::once::Once;
use crate::base::outbox::Flow;
use crate::base::pipeline;
use crate::base::refusal::warn;
use crate::base::sync::lock;
use crate::base::ticks::{duration_covering, duration_of, ticks_between, ticks_in};

/// A file whose first packet would leave later than this starts from the present instead, since
/// receivers discard what is a few milliseconds late.
const LATE_START: ClockTime = ClockTime::MSECOND;
/// How long a file lets the pipeline's other sinks preroll, after which the base time changes. The
/// wait is bounded because one of them may never get data.
const PREROLL_PATIENCE: Duration = Duration::from_secs(1);
/// A pipeline does not tell its elements that it has reached a state, so they look this often.
const POLL_INTERVAL: Duration = Duration::from_millis(1);

/// A packet's place in a count of ticks that runs with the clock.
#[derive(Debug, Clone)]
pub struct Slot {
    /// The base time under which `position` is the clock's time.
    pub base_time: ClockTime,
    pub position: u64,
    pub ticks: u64,
    pub rate: u32,
    /// The RTP time at the clock's epoch.
    pub offset: u32,
    /// By how much the RTP timestamp is to name a later time than the sample's.
    pub link_offset: ClockTime,
    /// Whether the input had timestamps. Without, it starts at the present.
    pub is_timed: bool,
    pub playback: Playback,
}

/// Where the count lies on the clock.
#[derive(Debug, Clone, Copy)]
struct Anchor {
    /// The base time under which this holds. A pause moves it.
    base_time: ClockTime,
    /// What to add to a position, in ticks of `rate`.
    shift: i64,
    rate: u32,
    /// Whether to wait for the clock, because upstream does not.
    is_paced: bool,
    /// The clock's time at which the last packet ended.
    end: ClockTime,
}

#[derive(Debug, Default)]
struct State {
    is_playing: bool,
    is_flushing: bool,
    /// What the streaming thread is waiting for on the clock.
    alarm: Option<gst::SingleShotClockId>,
    anchor: Option<Anchor>,
    was_paused: bool,
    lateness: Lateness,
}

/// Where the streaming thread waits for a packet's time, and where a pause or a flush wakes it.
#[derive(Debug, Default)]
pub struct Departure {
    state: Mutex<State>,
    changed: Condvar,
    pub(super) late_warning: Once,
}

impl Departure {
    pub(super) fn set_playing(&self, is_playing: bool) {
        self.change(|state| state.is_playing = is_playing);
    }

    pub(super) fn set_flushing(&self, is_flushing: bool) {
        self.change(|state| state.is_flushing = is_flushing);
    }

    /// Call when a new count starts.
    pub fn restart(&self) {
        let mut state = lock(&self.state);
        (state.anchor, state.was_paused) = (None, false);
    }

    /// Whether there has been a pause since the last call.
    pub fn take_pause(&self) -> bool {
        std::mem::take(&mut lock(&self.state).was_paused)
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        let mut state = lock(&self.state);
        change(&mut state);
        if let Some(alarm) = state.alarm.take() {
            alarm.unschedule();
        }
        self.changed.notify_all();
    }

    /// Stamps `packet` and sends it.
    ///
    /// A file waits here for the time of its last sample, and not in the sink, because a packet
    /// that waited there through a pause would leave with the RTP time from before it.
    pub fn send(
        &self,
        pay: &RTPBasePayload,
        hold: &Hold,
        mut packet: gst::Buffer,
        slot: &Slot,
    ) -> Flow {
        let before = lock(&self.state).anchor;
        let (mut anchor, position, end) = loop {
            let anchor = self.anchor(pay, slot)?;
            let position = slot.position.saturating_add_signed(anchor.shift);
            let end = duration_covering(position.saturating_add(slot.ticks), slot.rate);
            if !anchor.is_paced || self.wait_until(pay, end) {
                break (anchor, position, end);
            }
        };
        let has_moved = before.is_some_and(|before| before.base_time != anchor.base_time);
        anchor.end = end;
        let mut state = lock(&self.state);
        (state.anchor, state.was_paused) = (Some(anchor), state.was_paused || has_moved);
        drop(state);

        let writable = packet.make_mut();
        let start = duration_covering(position, slot.rate);
        let pts = (slot.playback).time_at(start.saturating_sub(anchor.base_time));
        writable.set_pts(pts);
        writable.set_duration(end - start);
        writable.set_offset(gst::format::Buffers::OFFSET_NONE);
        if has_moved {
            // RFC 3551, section 4.1: the marker is for the first packet after a break.
            writable.set_flags(gst::BufferFlags::DISCONT | gst::BufferFlags::MARKER);
            if let Ok(mut rtp) = gst_rtp::RTPBuffer::from_buffer_writable(writable) {
                rtp.set_marker(true);
            }
        }
        let rtp_time = position.wrapping_add(ticks_in(slot.link_offset, slot.rate)) as u32;
        (slot.playback).set_rtp_time(pay, pts, rtp_time.wrapping_add(slot.offset), slot.rate);
        hold.push(pay, packet)?;
        self.watch_lateness(pay, slot, start, end);
        Ok(())
    }

    /// Call after the push of the packet from `start` to `end`, so that the sink's wait counts too.
    fn watch_lateness(&self, pay: &RTPBasePayload, slot: &Slot, start: ClockTime, end: ClockTime) {
        let Some(delay) = pay.clock().map(|clock| clock.time().saturating_sub(end)) else {
            return;
        };
        let (duration, link_offset) = ((end - start).into(), slot.link_offset.into());
        let needed = (lock(&self.state).lateness).follow(duration, delay.into(), link_offset);
        if let Some(needed) = needed.filter(|_| self.late_warning.is_first()) {
            let text = format!(
                "Packets leave up to {} ms after their samples' time, and receivers discard what \
                 is late. Set link-offset={}, or lower the latency: the sink needs \
                 processing-deadline=0, and a live source needs short buffers.",
                needed.as_millis(),
                needed.as_nanos()
            );
            warn(pay, &text);
        }
    }

    /// The anchor that holds now. It is made anew at the start and after a pause.
    fn anchor(&self, pay: &RTPBasePayload, slot: &Slot) -> Result<Anchor, gst::FlowError> {
        let (is_running, mut last) = {
            let state = lock(&self.state);
            (state.is_playing && !state.is_flushing, state.anchor)
        };
        if let Some(anchor) = &mut last
            && is_running
            && pay.base_time().unwrap_or_default() == anchor.base_time
        {
            if anchor.rate != slot.rate {
                anchor.shift = (i128::from(anchor.shift) * i128::from(slot.rate)
                    / i128::from(anchor.rate)) as i64;
                anchor.rate = slot.rate;
            }
            return Ok(*anchor);
        }

        let is_paced = pipeline::upstream_latency(pay.sink_pad()).is_some_and(|(live, _)| !live);
        if is_paced || !is_running {
            // A packet has no time until the pipeline plays, and the pipeline may not play until
            // its sinks have prerolled. They do that on this gap, and hold the thread meanwhile.
            let due = duration_of(slot.position, slot.rate).saturating_sub(slot.base_time);
            (slot.playback).push_gap(pay, slot.playback.time_at(due), None);
        }
        self.wait_for_clock(pay, is_paced)?;

        let base_time = pay.base_time().unwrap_or_default();
        let moved = ticks_between(slot.base_time, base_time, slot.rate);
        let mut position = slot.position.saturating_add_signed(moved);
        let now = pay.clock().map(|clock| clock.time()).unwrap_or_default();
        let end = duration_of(position.saturating_add(slot.ticks), slot.rate);
        if (is_paced || !slot.is_timed) && now > end.saturating_add(LATE_START) {
            position = ticks_in(now, slot.rate);
        }
        // RTP time that has been sent is not used again.
        let end = last.map_or(ClockTime::ZERO, |last| last.end);
        position = position.max(ticks_in(end, slot.rate));
        let shift = position.wrapping_sub(slot.position).cast_signed();
        gst::debug!(
            CAT,
            obj = pay,
            "Starting at sample {position} of the clock, a shift of {shift}"
        );
        Ok(Anchor {
            base_time,
            shift,
            rate: slot.rate,
            is_paced,
            end,
        })
    }

    /// Returns once the element has a clock that runs. Usually the sink has held the thread until
    /// then, but a queue in front of it does not.
    fn wait_for_clock(&self, pay: &RTPBasePayload, is_paced: bool) -> Flow {
        // An element can be set to play ahead of its pipeline. It then gets the clock first and
        // the base time later, and only the pipeline's state tells that it has both.
        let (mut patience, mut lacked_clock) = (None, false);
        loop {
            let is_paused = |state: &mut State| !state.is_playing && !state.is_flushing;
            let state = (self.changed.wait_while(lock(&self.state), is_paused))
                .unwrap_or_else(PoisonError::into_inner);
            if state.is_flushing {
                return Err(gst::FlowError::Flushing);
            }
            drop(state);
            let has_clock = pay.clock().is_some();
            lacked_clock |= !has_clock;
            let is_out_of_patience =
                has_clock && patience.get_or_insert_with(Instant::now).elapsed() > PREROLL_PATIENCE;
            if pipeline::outermost(pay).current_state() == gst::State::Playing
                || !is_paced && !lacked_clock
                || is_out_of_patience
            {
                return Ok(());
            }
            std::thread::sleep(POLL_INTERVAL);
        }
    }

    /// Waits for the clock to reach `time`. Returns false if a pause or a flush came first.
    fn wait_until(&self, pay: &RTPBasePayload, time: ClockTime) -> bool {
        let Some(clock) = pay.clock() else {
            return true;
        };
        let alarm = clock.new_single_shot_id(time);
        {
            let mut state = lock(&self.state);
            if !state.is_playing || state.is_flushing {
                return false;
            }
            state.alarm = Some(alarm.clone());
        }
        let _ = alarm.wait();
        lock(&self.state).alarm.take().is_some()
    }
}
