//! Finds out which channel positions downstream needs, where a caps query does not tell.
//!
//! A wrong guess cannot be mended: caps that are refused beyond a queue end the stream.

use gst::prelude::*;
use gst_rtp::RTPBaseDepayload;
use gst_rtp::prelude::*;

use crate::base::pipeline::any_downstream;

/// The channel mask of RFC 3551's order for six channels, for which libav has no layout.
const SIX_IN_FRONT: u64 = 0x1c7;

/// Whether the element is in a bin that links its output only with the first buffer, and answers
/// queries by itself. decodebin3, which has a parsebin, even turns down the raw audio that it passes on.
pub fn is_hidden(depay: &RTPBaseDepayload) -> bool {
    is_within(depay, &["parsebin", "playbin"])
}

/// Whether the element is in a bin whose output usually goes through `audioconvert` to a sink.
pub fn is_played(depay: &RTPBaseDepayload) -> bool {
    is_within(
        depay,
        &["playbin", "playbin3", "uridecodebin3", "decodebin3"],
    )
}

/// Whether the element has been plugged by decodebin, and has no output yet. decodebin gives it the
/// RTP caps first, and only then starts to watch its output.
pub fn is_in_new_decodebin(depay: &RTPBaseDepayload) -> bool {
    !depay.src_pad().has_current_caps() && is_within(depay, &["decodebin"]) && !is_hidden(depay)
}

/// Has decodebin link its output, unless it waits for another stream.
///
/// It links when it sees caps. These go no further, since wavenc and others would settle on them.
pub fn link_decodebin(depay: &RTPBaseDepayload, caps: &gst::Caps) {
    let pad = depay.src_pad();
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
}

/// Whether the element's output leads to any other, through the pads of the bins that it is in.
pub fn is_linked(depay: &RTPBaseDepayload) -> bool {
    let is_outside = |element: &gst::Element, _: &gst::Pad| {
        depay
            .parent()
            .is_none_or(|bin| !element.has_as_ancestor(&bin))
    };
    any_downstream(depay.src_pad(), &is_outside, &|_| false)
}

/// Whether an element further on would fail on `channels` with the positions of `mask`, or get
/// them mixed down to mono, although it would take them all with those of `default_mask`.
pub fn needs_default_positions(
    depay: &RTPBaseDepayload,
    channels: usize,
    mask: u64,
    default_mask: u64,
) -> bool {
    let takes = |pad: &gst::Pad, mask: u64| {
        let caps = gst::Caps::builder("audio/x-raw")
            .field("channels", channels as i32)
            .field("channel-mask", gst::Bitmask::new(mask));
        !pad.query_caps(Some(&caps.build())).is_empty()
    };
    let needs = |element: &gst::Element, pad: &gst::Pad| {
        let name = factory_name(element);
        // libav's encoders and the mixers claim to take these positions, and then fail to open or
        // to mix.
        name.starts_with("avenc_") && [0, SIX_IN_FRONT].contains(&mask)
            || ["audiomixer", "liveadder"].contains(&name.as_str()) && mask == 0
            // audioconvert falls back on an encoder's first layout, not on its nearest.
            || element.is::<gst_audio::AudioEncoder>() && !takes(pad, mask) && takes(pad, default_mask)
    };
    any_downstream(depay.src_pad(), &needs, &names_channels)
}

/// Beyond a caps filter that sets the channels, they are no longer ours.
fn names_channels(element: &gst::Element) -> bool {
    factory_name(element) == "capsfilter"
        && (element.property::<gst::Caps>("caps").iter())
            .any(|caps| caps.has_field("channels") || caps.has_field("channel-mask"))
}

fn is_within(depay: &RTPBaseDepayload, bins: &[&str]) -> bool {
    std::iter::successors(depay.parent(), |bin| bin.parent())
        .filter_map(|bin| bin.downcast::<gst::Element>().ok())
        .any(|bin| bins.contains(&factory_name(&bin).as_str()))
}

fn factory_name(element: &gst::Element) -> gst::glib::GString {
    (element.factory().map(|factory| factory.name())).unwrap_or_default()
}
