//! Errors and warnings for the user, posted on the bus.

use gst::prelude::*;

/// Why a configuration cannot work: the cause and the cure, for the user to read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(pub String);

impl Refusal {
    /// Posts the refusal as a bus error, unless a flush or the stream's end made negotiation fail.
    pub fn post(&self, element: &impl IsA<gst::Element>) -> gst::FlowError {
        let flags =
            (element.static_pad("src")).map_or(gst::PadFlags::empty(), |pad| pad.pad_flags());
        if flags.contains(gst::PadFlags::FLUSHING) {
            return gst::FlowError::Flushing;
        }
        if flags.contains(gst::PadFlags::EOS) {
            return gst::FlowError::Eos;
        }
        gst::element_error!(element, gst::CoreError::Negotiation, ("{}", self));
        gst::FlowError::NotNegotiated
    }

    /// Like [`post`](Self::post), but returns the error type of a `set_caps` method.
    pub fn post_for_caps(&self, element: &impl IsA<gst::Element>) -> gst::LoggableError {
        let _ = self.post(element);
        gst::loggable_error!(gst::CAT_RUST, "{self}")
    }
}

/// Posts a warning on the bus. The depayloaders rely on its code not being `Decode`, by which they
/// know the base class's warnings.
pub fn warn(element: &impl IsA<gst::Element>, text: &str) {
    gst::element_warning!(element, gst::StreamError::Format, ("{text}"));
}
