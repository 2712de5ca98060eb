//! The cases in which a caps query does not tell what downstream takes.
//!
//! A wrong guess cannot be mended: caps that are refused beyond a queue end the stream.

use gst::prelude::*;
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

/// How many pads to follow downstream. It ends the search in a pipeline that has a loop.
const MAX_DEPTH: usize = 32;

/// Whether the element is in a bin that links its output only with the first buffer, and answers
/// queries by itself. decodebin3 even turns down raw audio, although it passes it on.
pub fn is_hidden(depay: &RTPBaseDepayload) -> bool {
    is_within(depay, &["parsebin", "playbin"])
}

/// Whether the element has been plugged by decodebin, and has no output yet. decodebin gives it the
/// RTP caps first, and only then starts to watch its output.
pub fn is_in_new_decodebin(depay: &RTPBaseDepayload) -> bool {
    !depay.src_pad().has_current_caps() && is_within(depay, &["decodebin"])
}

/// Whether unpositioned channels may be offered, and a caps query be trusted to turn them down.
/// `safe_caps` have positions.
pub fn can_be_asked(depay: &RTPBaseDepayload, safe_caps: &gst::Caps) -> bool {
    if is_hidden(depay) {
        return false;
    }
    let pad = depay.src_pad();
    (!is_in_new_decodebin(depay) || link_decodebin(pad, safe_caps))
        && !feeds_false_taker(pad, MAX_DEPTH)
}

/// decodebin links its output when it sees caps, unless it waits for another stream. This shows it
/// `caps`, and keeps them from going further, since wavenc and others would settle on them.
fn link_decodebin(pad: &gst::Pad, caps: &gst::Caps) -> bool {
    // decodebin's own probe blocks, and so runs before this one.
    let probe = pad.add_probe(gst::PadProbeType::EVENT_DOWNSTREAM, |_, info| {
        match info.event().map(|event| event.type_()) {
            Some(gst::EventType::Caps) => gst::PadProbeReturn::Handled,
            _ => gst::PadProbeReturn::Ok,
        }
    });
    pad.push_event(gst::event::Caps::new(caps));
    if let Some(probe) = probe {
        pad.remove_probe(probe);
    }
    pad.needs_reconfigure()
}

fn is_within(depay: &RTPBaseDepayload, bins: &[&str]) -> bool {
    std::iter::successors(depay.parent(), |bin| bin.parent())
        .filter_map(|bin| bin.downcast::<gst::Element>().ok()?.factory())
        .any(|factory| bins.contains(&factory.name().as_str()))
}

/// libav's encoders and the mixers claim to take unpositioned channels, and then fail to open or mix.
fn feeds_false_taker(src: &gst::Pad, depth: usize) -> bool {
    // A pad without a parent has no internal links to ask for.
    let Some(sink) = src
        .peer()
        .filter(|sink| depth > 0 && sink.parent().is_some())
    else {
        return false;
    };
    let factory = sink.parent_element().and_then(|element| element.factory());
    let name = factory.map(|factory| factory.name()).unwrap_or_default();
    name.starts_with("avenc_")
        || ["audiomixer", "liveadder"].contains(&name.as_str())
        || (sink.iterate_internal_links().into_iter())
            .map_while(Result::ok)
            .any(|src| feeds_false_taker(&src, depth - 1))
}
