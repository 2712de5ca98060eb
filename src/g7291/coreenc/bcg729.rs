//! Encodes frames of 20 ms with the system's bcg729, which is a G.729 encoder for frames of 10 ms.

use std::ffi::c_void;
use std::ptr::NonNull;

use crate::g7291::wire::rate::{G729_FRAME_SAMPLES, G729_FRAME_SIZE, G729_SID_SIZE};

pub const FRAME_SAMPLES: usize = 2 * G729_FRAME_SAMPLES;

// From bcg729/encoder.h.
unsafe extern "C" {
    safe fn initBcg729EncoderChannel(enable_vad: u8) -> Option<NonNull<c_void>>;
    fn closeBcg729EncoderChannel(channel: NonNull<c_void>);
    fn bcg729Encoder(channel: NonNull<c_void>, samples: *const i16, frame: *mut u8, size: *mut u8);
}

struct Channel(NonNull<c_void>);

// SAFETY: a channel is plain memory, which only its owner uses.
unsafe impl Send for Channel {}

impl Channel {
    fn new(has_vad: bool) -> Self {
        Self(initBcg729EncoderChannel(has_vad.into()).expect("out of memory"))
    }

    /// Returns speech, a SID, or nothing for a frame that need not be sent.
    fn encode(&mut self, samples: &[i16; G729_FRAME_SAMPLES]) -> Vec<u8> {
        let (mut frame, mut size) = ([0; G729_FRAME_SIZE], 0);
        // SAFETY: the channel is open. The call reads 80 samples, and writes at most 10 octets.
        unsafe { bcg729Encoder(self.0, samples.as_ptr(), frame.as_mut_ptr(), &mut size) };
        frame[..size.into()].to_vec()
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        // SAFETY: the channel is open, and is not used again.
        unsafe { closeBcg729EncoderChannel(self.0) }
    }
}

/// G.729.1 has no frame that is half speech, and bcg729's voice activity detector (VAD) cannot be
/// overruled. So one channel codes everything as speech, and a second one with VAD says which
/// frames are sent, and makes the SIDs.
#[derive(Default)]
pub struct Encoder {
    speech: Option<Channel>,
    detector: Option<Channel>,
    /// A SID that has yet to be sent, or nothing.
    sid: Vec<u8>,
}

impl Encoder {
    /// Returns 20 octets of speech, a SID, or nothing for an untransmitted frame.
    pub fn encode(&mut self, samples: &[i16; FRAME_SAMPLES], dtx: bool) -> Vec<u8> {
        if dtx != self.detector.is_some() {
            self.detector = dtx.then(|| Channel::new(true));
        }
        let speech = self.speech.get_or_insert_with(|| Channel::new(false));
        let (mut frame, mut has_speech) = (Vec::new(), !dtx);
        for half in samples.as_chunks().0 {
            frame.extend(speech.encode(half));
            match self.detector.as_mut().map(|detector| detector.encode(half)) {
                Some(sid) if sid.len() == G729_SID_SIZE => self.sid = sid,
                Some(nothing) if nothing.is_empty() => {}
                _ => (has_speech, self.sid) = (true, Vec::new()),
            }
        }
        if has_speech {
            frame
        } else {
            std::mem::take(&mut self.sid)
        }
    }
}
