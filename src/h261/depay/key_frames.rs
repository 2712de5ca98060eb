//! Asks the sender for a key frame after a loss, and can wait for it (RFC 4587, section 5).
//!
//! The request is GStreamer's key-unit event, which rtpbin turns into the PLI or FIR of RFC 4585
//! and RFC 5104. The control packets of RFC 2032 SHALL NOT be used.

use gst::ClockTime;

const MIN_REQUEST_INTERVAL: ClockTime = ClockTime::from_mseconds(500);

#[derive(Debug, Default)]
pub struct KeyFrames {
    /// Whether nothing was lost since the last key frame.
    is_intact: bool,
    /// Whether a request has gone out since the last loss.
    is_requested: bool,
    last_request: Option<ClockTime>,
}

impl KeyFrames {
    /// Notes a loss, after which the decoder's picture is wrong until a key frame.
    pub fn lose(&mut self) {
        (self.is_intact, self.is_requested) = (false, false);
    }

    /// Notes a whole key frame.
    pub fn receive(&mut self) {
        self.is_intact = true;
    }

    pub fn is_intact(&self) -> bool {
        self.is_intact
    }

    /// Whether to send a request now. Some senders never answer with a whole key frame, so a
    /// loss is reported once, unless the output `is_waiting`.
    pub fn take_request(&mut self, now: ClockTime, is_waiting: bool) -> bool {
        let is_due = !self.is_intact
            && (is_waiting || !self.is_requested)
            && self
                .last_request
                .is_none_or(|last| now.absdiff(last) >= MIN_REQUEST_INTERVAL);
        if is_due {
            (self.is_requested, self.last_request) = (true, Some(now));
        }
        is_due
    }
}
