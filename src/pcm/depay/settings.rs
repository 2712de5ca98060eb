//! The properties of the PCM depayloaders.

use gst::prelude::*;
use gst::{ClockTime, glib};

use crate::base::properties::settings;
use crate::pcm::mediaclk::MediaClock;

/// The `implicit-order` property: what the channels are when the caps have no `channel-order`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstRsRtpPcmImplicitOrder")]
pub enum ImplicitOrder {
    #[default]
    #[enum_value(
        name = "RFC 3551, but unpositioned from three channels up if the caps show AES67",
        nick = "auto"
    )]
    Auto,
    #[enum_value(
        name = "The loudspeakers of RFC 3551, for up to six channels",
        nick = "rfc3551"
    )]
    Rfc3551,
    #[enum_value(name = "Unpositioned channels in wire order", nick = "unpositioned")]
    Unpositioned,
}

/// The `channel-positions` property: the positions in the output caps.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstRsRtpPcmChannelPositions")]
pub enum ChannelPositions {
    #[default]
    #[enum_value(
        name = "The stream's own, unless downstream needs the defaults when the stream starts",
        nick = "auto"
    )]
    Auto,
    #[enum_value(name = "The stream's own, which may be none", nick = "stream")]
    Stream,
    #[enum_value(
        name = "GStreamer's defaults in wire order, for up to eight channels",
        nick = "default"
    )]
    Default,
}

settings! {
    #[derive(Debug, Clone, Copy)]
    implicit_order: ImplicitOrder = glib::ParamSpecEnum::builder::<ImplicitOrder>("implicit-order")
        .nick("Implicit order")
        .blurb("How the channels are ordered when the caps have no channel-order"),
    channel_positions: ChannelPositions = glib::ParamSpecEnum::builder::<ChannelPositions>("channel-positions")
        .nick("Channel positions")
        .blurb("Which channel positions the output caps state"),
    media_clock: MediaClock = glib::ParamSpecEnum::builder::<MediaClock>("media-clock")
        .nick("Media clock")
        .blurb("Which clock the RTP timestamps come from (RFC 7273). With direct, each sample gets \
                the time that its timestamp names, so streams of one clock line up to the sample"),
    de_emphasis: bool = glib::ParamSpecBoolean::builder("de-emphasis")
        .nick("De-emphasis")
        .blurb("If the caps have emphasis=50-15, undo it and take the field off the output caps"),
    fill_gaps: bool = glib::ParamSpecBoolean::builder("fill-gaps")
        .nick("Fill gaps")
        .blurb("Insert the missing samples as silence, so that a recording lasts as long as the \
                stream"),
    conceal: bool = glib::ParamSpecBoolean::builder("conceal")
        .nick("Conceal")
        .blurb("With fill-gaps, interpolate a short loss from the audio around it, and fade out and \
                in around a long one"),
    /// It is no `ClockTime`, which cannot hold the `u64::MAX` that users set for no limit.
    max_gap: u64 = glib::ParamSpecUInt64::builder("max-gap")
        .nick("Maximum gap")
        .blurb("The longest outage that fill-gaps fills, in nanoseconds")
        .default_value(ClockTime::from_seconds(600).nseconds()),
    output_buffer_duration: ClockTime = glib::ParamSpecUInt64::builder("output-buffer-duration")
        .nick("Output buffer duration")
        .blurb("Join packets into buffers of this many nanoseconds, which adds as much latency (0: \
                one buffer for each packet)")
        .maximum(ClockTime::from_seconds(10).nseconds()),
    dv_error_codes: bool = glib::ParamSpecBoolean::builder("dv-error-codes")
        .nick("DV error codes")
        .blurb("The output goes to DV, where negative full scale marks an invalid sample: replace it \
                with the nearest valid value"),
}
