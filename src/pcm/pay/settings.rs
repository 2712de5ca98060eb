//! The properties of the PCM payloaders.

use gst::prelude::*;
use gst::{ClockTime, glib};

use crate::base::properties::{checked, switch};
use crate::pcm::mediaclk::MediaClock;
use crate::pcm::wire::format::Encoding;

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

#[derive(Debug, Clone)]
pub struct Settings {
    pub media_clock: MediaClock,
    pub ts_refclk: Option<String>,
    pub link_offset: ClockTime,
    pub channel_order: Option<String>,
    pub emphasis: Emphasis,
    pub buffer_list: bool,
    pub alignment_threshold: ClockTime,
    pub discont_wait: ClockTime,
    pub dv_error_codes: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            media_clock: MediaClock::Sender,
            ts_refclk: None,
            link_offset: ClockTime::ZERO,
            channel_order: None,
            emphasis: Emphasis::Auto,
            buffer_list: false,
            alignment_threshold: ClockTime::from_mseconds(40),
            discont_wait: ClockTime::SECOND,
            dv_error_codes: false,
        }
    }
}

impl Settings {
    pub fn param_specs(encoding: Encoding) -> Vec<glib::ParamSpec> {
        let defaults = Self::default();
        let time = |name: &str, nick: &str, blurb: &str, default: ClockTime| {
            glib::ParamSpecUInt64::builder(name)
                .nick(nick)
                .blurb(blurb)
                .maximum(ClockTime::MAX.nseconds())
                .default_value(default.nseconds())
                .mutable_playing()
                .build()
        };
        let mut specs = vec![
            glib::ParamSpecString::builder("channel-order")
                .nick("Channel order")
                .blurb(
                    "The channel order to send and to state in the caps, such as DV.LRCWo or SMPTE2110.(51,ST). \
                     If unset: the order that the receiver names, or else one that fits the input's channel positions",
                )
                .mutable_playing()
                .build(),
            glib::ParamSpecEnum::builder::<Emphasis>("emphasis")
                .nick("Emphasis")
                .blurb("The pre-emphasis to state in the caps. The samples are not filtered")
                .mutable_playing()
                .build(),
            glib::ParamSpecEnum::builder::<MediaClock>("media-clock")
                .nick("Media clock")
                .blurb("Where RTP time comes from (RFC 7273)")
                .mutable_playing()
                .build(),
            glib::ParamSpecString::builder("ts-refclk")
                .nick("Timestamp reference clock")
                .blurb(
                    "The value of a=ts-refclk to announce, such as ptp=IEEE1588-2008:traceable. \
                     If unset: with media-clock=direct, a description of the pipeline's clock",
                )
                .mutable_playing()
                .build(),
            time(
                "link-offset",
                "Link offset",
                "With media-clock=direct, a delay in nanoseconds that is added to the RTP timestamps \
                 only, so that audio which is sent on late is still on time for receivers",
                defaults.link_offset,
            ),
            switch(
                "buffer-list",
                "Buffer list",
                "Push the packets of each input buffer as one buffer list. This takes less CPU time, \
                 but the packets leave in bursts",
                false,
            ),
            time(
                "alignment-threshold",
                "Alignment threshold",
                "How far input timestamps may differ from the sample count before that counts as a \
                 discontinuity, in nanoseconds",
                defaults.alignment_threshold,
            ),
            time(
                "discont-wait",
                "Discont wait",
                "How long timestamps must stay beyond alignment-threshold before RTP time follows \
                 them, in nanoseconds",
                defaults.discont_wait,
            ),
        ];
        if encoding.has_dv_error_code() {
            specs.push(switch(
                "dv-error-codes",
                "DV error codes",
                "The input comes from DV, where the most negative value marks an invalid sample. \
                 Replace such samples by interpolating between their neighbours",
                false,
            ));
        }
        specs
    }

    pub fn set(&mut self, name: &str, value: &glib::Value) {
        let text = || checked::<Option<String>>(value).filter(|text| !text.is_empty());
        match name {
            "media-clock" => self.media_clock = checked(value),
            "ts-refclk" => self.ts_refclk = text(),
            "link-offset" => self.link_offset = checked(value),
            "channel-order" => self.channel_order = text(),
            "emphasis" => self.emphasis = checked(value),
            "buffer-list" => self.buffer_list = checked(value),
            "alignment-threshold" => self.alignment_threshold = checked(value),
            "discont-wait" => self.discont_wait = checked(value),
            "dv-error-codes" => self.dv_error_codes = checked(value),
            _ => unreachable!("no writable property {name}"),
        }
    }

    pub fn get(&self, name: &str) -> glib::Value {
        match name {
            "media-clock" => self.media_clock.to_value(),
            "ts-refclk" => self.ts_refclk.to_value(),
            "link-offset" => self.link_offset.to_value(),
            "channel-order" => self.channel_order.to_value(),
            "emphasis" => self.emphasis.to_value(),
            "buffer-list" => self.buffer_list.to_value(),
            "alignment-threshold" => self.alignment_threshold.to_value(),
            "discont-wait" => self.discont_wait.to_value(),
            "dv-error-codes" => self.dv_error_codes.to_value(),
            _ => unreachable!("no property {name}"),
        }
    }
}
