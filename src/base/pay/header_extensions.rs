//! How many bytes the base payloader may add to a packet for RTP header extensions (RFC 8285).
//!
//! It adds them after the payload is cut and does not say how many, so they would break the MTU.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use gst_rtp::prelude::*;
use gst_rtp::{RTPBasePayload, RTPHeaderExtension, RTPHeaderExtensionFlags};

use crate::base::sync::lock;

const BLOCK_HEADER: usize = 4;
const ONE_BYTE_FORM_MAX_SIZE: usize = 16;
const ONE_BYTE_FORM_MAX_ID: u32 = 14;

/// The extensions that a payloader writes. Before GStreamer 1.24 the base class does not list them,
/// so this follows the signals by which it gets them.
#[derive(Debug, Default)]
pub struct HeaderExtensions {
    written: Mutex<Vec<RTPHeaderExtension>>,
    is_requesting: AtomicBool,
}

impl HeaderExtensions {
    /// Call once, during construction. `on_change` runs when the application changes the list.
    pub fn follow(
        self: &Arc<Self>,
        pay: &RTPBasePayload,
        on_change: impl Fn() + Clone + Send + Sync + 'static,
    ) {
        let (extensions, changed) = (self.clone(), on_change.clone());
        pay.connect("add-extension", false, move |arguments| {
            lock(&extensions.written).extend(arguments[1].get().ok());
            changed();
            None
        });
        let extensions = self.clone();
        pay.connect("clear-extensions", false, move |_| {
            lock(&extensions.written).clear();
            on_change();
            None
        });
        let extensions = self.clone();
        pay.connect("request-extension", false, move |arguments| {
            Some(extensions.request(arguments).to_value())
        });
    }

    /// The first handler that answers `request-extension` ends the signal. To see that answer, this
    /// handler, which runs first, asks the others itself.
    fn request(&self, arguments: &[gst::glib::Value]) -> Option<RTPHeaderExtension> {
        let pay: RTPBasePayload = arguments[0].get().ok()?;
        let (id, uri): (u32, &str) = (arguments[1].get().ok()?, arguments[2].get().ok()?);
        if self.is_requesting.swap(true, Ordering::Relaxed) {
            return None;
        }
        let answer: Option<RTPHeaderExtension> =
            pay.emit_by_name("request-extension", &[&id, &uri]);
        self.is_requesting.store(false, Ordering::Relaxed);
        pay.stop_signal_emission_by_name("request-extension");

        let mut written = lock(&self.written);
        written.retain(|extension| extension.id() != id);
        written.extend(answer.clone());
        answer
    }

    pub fn list(&self) -> Vec<RTPHeaderExtension> {
        lock(&self.written).clone()
    }
}

/// The most that `extensions` add to a packet that is made from `input`.
pub fn max_size(extensions: &[RTPHeaderExtension], input: &gst::Buffer) -> usize {
    if extensions.is_empty() {
        return 0;
    }
    let (mut data, mut one_byte_form) = (0, true);
    for extension in extensions {
        let size = extension.max_size(input);
        data += size;
        one_byte_form &= size <= ONE_BYTE_FORM_MAX_SIZE
            && extension.id() <= ONE_BYTE_FORM_MAX_ID
            && (extension.supported_flags()).contains(RTPHeaderExtensionFlags::ONE_BYTE);
    }
    let headers = extensions.len() * if one_byte_form { 1 } else { 2 };
    BLOCK_HEADER + (headers + data).next_multiple_of(4)
}
