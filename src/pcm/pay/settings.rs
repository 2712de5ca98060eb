//! The properties of the PCM payloaders.

use gst::prelude::*;
use gst::{ClockTime, glib};

use crate::base::properties::settings;
use crate::pcm::mediaclk::MediaClock;

/// The `emphasis` property: the pre-emphasis to announce (RFC 3190, section 5).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstRsRtpPcmEmphasis")]
pub enum Emphasis {
    #[default]
    #[enum_value(name = "As the emphasis field of the caps says", nick = "auto")]
    Auto,
    #[enum_value(name = "The audio has no pre-emphasis", nick = "none")]
    None,
    #[enum_value(name = "The audio has 50/15 microsecond pre-emphasis", nick = "50-15")]
    FiftyFifteen,
}

settings! {
    #[derive(Debug, Clone)]
    channel_order: Option<String> = glib::ParamSpecString::builder("channel-order")
        .nick("Channel order")
        .blurb("The channel order to send and to state in the caps, such as DV.LRCWo or \
                SMPTE2110.(51,ST). If unset: the order that the receiver names, or else one that \
                fits the input's channel positions"),
    emphasis: Emphasis = glib::ParamSpecEnum::builder::<Emphasis>("emphasis")
        .nick("Emphasis")
        .blurb("The pre-emphasis to state in the caps. The samples are not filtered"),
    media_clock: MediaClock = glib::ParamSpecEnum::builder::<MediaClock>("media-clock")
        .nick("Media clock")
        .blurb("Where RTP time comes from (RFC 7273)"),
    ts_refclk: Option<String> = glib::ParamSpecString::builder("ts-refclk")
        .nick("Timestamp reference clock")
        .blurb("The value of a=ts-refclk to announce, such as ptp=IEEE1588-2008:traceable. If unset: \
                with media-clock=direct, a description of the pipeline's clock"),
    link_offset: ClockTime = glib::ParamSpecUInt64::builder("link-offset")
        .nick("Link offset")
        .blurb("With media-clock=direct, a delay in nanoseconds that is added to the RTP timestamps \
                only, so that audio which is sent on late is still on time for receivers")
        .maximum(ClockTime::MAX.nseconds()),
    buffer_list: bool = glib::ParamSpecBoolean::builder("buffer-list")
        .nick("Buffer list")
        .blurb("Push the packets of each input buffer as one buffer list. This takes less CPU time, \
                but the packets leave in bursts"),
    alignment_threshold: ClockTime = glib::ParamSpecUInt64::builder("alignment-threshold")
        .nick("Alignment threshold")
        .blurb("How far input timestamps may differ from the sample count before that counts as a \
                discontinuity, in nanoseconds")
        .maximum(ClockTime::MAX.nseconds())
        .default_value(ClockTime::from_mseconds(40).nseconds()),
    discont_wait: ClockTime = glib::ParamSpecUInt64::builder("discont-wait")
        .nick("Discont wait")
        .blurb("How long timestamps must stay beyond alignment-threshold before RTP time follows \
                them, in nanoseconds")
        .maximum(ClockTime::MAX.nseconds())
        .default_value(ClockTime::SECOND.nseconds()),
    dv_error_codes: bool = glib::ParamSpecBoolean::builder("dv-error-codes")
        .nick("DV error codes")
        .blurb("The input comes from DV, where the most negative value marks an invalid sample. \
                Replace such samples by interpolating between their neighbours"),
}
