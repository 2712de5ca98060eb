//! Lets a payloader act as a live element: it sends only while playing, and can wait for the clock.

use std::sync::{Condvar, Mutex, PoisonError};

use gst::ClockTime;
use gst_rtp::RTPBasePayload;
use gst_rtp::prelude::*;

use crate::base::sync::lock;

#[derive(Debug, Default)]
struct State {
    is_playing: bool,
    is_flushing: bool,
    /// What the streaming thread is waiting for on the clock.
    alarm: Option<gst::SingleShotClockId>,
}

/// Where the streaming thread waits, and where state changes and flushes wake it.
#[derive(Debug, Default)]
pub struct Live {
    state: Mutex<State>,
    changed: Condvar,
}

impl Live {
    pub fn is_playing(&self) -> bool {
        lock(&self.state).is_playing
    }

    pub(super) fn set_playing(&self, is_playing: bool) {
        self.change(|state| state.is_playing = is_playing);
    }

    pub(super) fn set_flushing(&self, is_flushing: bool) {
        self.change(|state| state.is_flushing = is_flushing);
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        let mut state = lock(&self.state);
        change(&mut state);
        if let Some(alarm) = state.alarm.take() {
            alarm.unschedule();
        }
        self.changed.notify_all();
    }

    /// Waits until the element is playing and `running_time`, if any, has come. Returns the base
    /// time that holds then, since a pause moves it.
    pub fn wait(
        &self,
        pay: &RTPBasePayload,
        running_time: Option<ClockTime>,
    ) -> Result<ClockTime, gst::FlowError> {
        loop {
            let is_paused = |state: &mut State| !state.is_playing && !state.is_flushing;
            let mut state = (self.changed.wait_while(lock(&self.state), is_paused))
                .unwrap_or_else(PoisonError::into_inner);
            if state.is_flushing {
                return Err(gst::FlowError::Flushing);
            }
            let base_time = pay.base_time().unwrap_or_default();
            let Some((time, clock)) = running_time.and_then(|time| Some((time, pay.clock()?)))
            else {
                return Ok(base_time);
            };
            let alarm = clock.new_single_shot_id(base_time.saturating_add(time));
            state.alarm = Some(alarm.clone());
            drop(state);
            let _ = alarm.wait();
            // If the alarm is still there, its time has come. A pause or a flush takes it away.
            if lock(&self.state).alarm.take().is_some() {
                return Ok(base_time);
            }
        }
    }
}
