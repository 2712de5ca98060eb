//! The properties of the PCM depayloaders.

use gst::prelude::*;
use gst::{ClockTime, glib};

use crate::base::properties::{checked, switch};
use crate::pcm::mediaclk::MediaClock;
use crate::pcm::wire::format::Encoding;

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

const DEFAULT_MAX_GAP: ClockTime = ClockTime::from_seconds(600);
const MAX_BUFFER_DURATION: ClockTime = ClockTime::from_seconds(10);

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub implicit_order: ImplicitOrder,
    pub channel_positions: ChannelPositions,
    pub media_clock: MediaClock,
    pub de_emphasis: bool,
    pub fill_gaps: bool,
    pub conceal: bool,
    /// In nanoseconds. It is no `ClockTime`, which cannot hold the `u64::MAX` that users set for no
    /// limit.
    pub max_gap: u64,
    pub output_buffer_duration: ClockTime,
    pub dv_error_codes: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            implicit_order: ImplicitOrder::default(),
            channel_positions: ChannelPositions::default(),
            media_clock: MediaClock::Sender,
            de_emphasis: false,
            fill_gaps: false,
            conceal: false,
            max_gap: DEFAULT_MAX_GAP.nseconds(),
            output_buffer_duration: ClockTime::ZERO,
            dv_error_codes: false,
        }
    }
}

impl Settings {
    pub fn param_specs(encoding: Encoding) -> Vec<glib::ParamSpec> {
        let mut specs = vec![
            glib::ParamSpecEnum::builder::<ImplicitOrder>("implicit-order")
                .nick("Implicit order")
                .blurb("How the channels are ordered when the caps have no channel-order")
                .mutable_playing()
                .build(),
            glib::ParamSpecEnum::builder::<ChannelPositions>("channel-positions")
                .nick("Channel positions")
                .blurb("Which channel positions the output caps state")
                .mutable_playing()
                .build(),
            glib::ParamSpecEnum::builder::<MediaClock>("media-clock")
                .nick("Media clock")
                .blurb("Which clock the RTP timestamps come from (RFC 7273). With direct, each sample gets the time that its timestamp names, so streams of one clock line up to the sample")
                .mutable_playing()
                .build(),
            switch(
                "de-emphasis",
                "De-emphasis",
                "If the caps have emphasis=50-15, undo it and take the field off the output caps",
                false,
            ),
            switch(
                "fill-gaps",
                "Fill gaps",
                "Insert the missing samples as silence, so that a recording lasts as long as the stream",
                false,
            ),
            switch("conceal", "Conceal", "With fill-gaps, interpolate a short loss from the audio around it, and fade out and in around a long one", false),
            glib::ParamSpecUInt64::builder("max-gap")
                .nick("Maximum gap")
                .blurb("The longest outage that fill-gaps fills, in nanoseconds")
                .default_value(DEFAULT_MAX_GAP.nseconds())
                .mutable_playing()
                .build(),
            glib::ParamSpecUInt64::builder("output-buffer-duration")
                .nick("Output buffer duration")
                .blurb("Join packets into buffers of this many nanoseconds, which adds as much latency (0: one buffer for each packet)")
                .maximum(MAX_BUFFER_DURATION.nseconds())
                .mutable_playing()
                .build(),
        ];
        if encoding.has_dv_error_code() {
            specs.push(switch(
                "dv-error-codes",
                "DV error codes",
                "The output goes to DV, where negative full scale marks an invalid sample: \
                 replace it with the nearest valid value",
                false,
            ));
        }
        specs
    }

    pub fn set(&mut self, name: &str, value: &glib::Value) {
        match name {
            "implicit-order" => self.implicit_order = checked(value),
            "channel-positions" => self.channel_positions = checked(value),
            "media-clock" => self.media_clock = checked(value),
            "de-emphasis" => self.de_emphasis = checked(value),
            "fill-gaps" => self.fill_gaps = checked(value),
            "conceal" => self.conceal = checked(value),
            "max-gap" => self.max_gap = checked(value),
            "output-buffer-duration" => self.output_buffer_duration = checked(value),
            "dv-error-codes" => self.dv_error_codes = checked(value),
            _ => unreachable!("no writable property {name}"),
        }
    }

    pub fn get(&self, name: &str) -> glib::Value {
        match name {
            "implicit-order" => self.implicit_order.to_value(),
            "channel-positions" => self.channel_positions.to_value(),
            "media-clock" => self.media_clock.to_value(),
            "de-emphasis" => self.de_emphasis.to_value(),
            "fill-gaps" => self.fill_gaps.to_value(),
            "conceal" => self.conceal.to_value(),
            "max-gap" => self.max_gap.to_value(),
            "output-buffer-duration" => self.output_buffer_duration.to_value(),
            "dv-error-codes" => self.dv_error_codes.to_value(),
            _ => unreachable!("no property {name}"),
        }
    }
}
