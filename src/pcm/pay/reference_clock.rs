//! What a sender says about its clock (RFC 7273).

use gst::prelude::*;
use gst_rtp::RTPBasePayload;

use super::settings::Settings;
use crate::base::parameters::Parameters;
use crate::base::pipeline;
use crate::base::refusal::Refusal;
use crate::pcm::mediaclk::{self, MediaClock};

/// The value of `a=ts-refclk`, if there is one to announce.
pub fn describe(pay: &RTPBasePayload, settings: &Settings) -> Option<String> {
    settings.ts_refclk.clone().or_else(|| {
        let ptp = || pipeline::clock(pay).as_ref().and_then(describe_ptp);
        (settings.media_clock == MediaClock::Direct)
            .then(|| ptp().unwrap_or_else(|| "local".into()))
    })
}

/// A PTP clock is known by its properties, which spares linking to its library.
fn describe_ptp(clock: &gst::Clock) -> Option<String> {
    let read = |name: &str| clock.has_property(name).then(|| clock.property_value(name));
    let grandmaster: u64 = read("grandmaster-clock-id")?.get().ok()?;
    let domain: u32 = read("domain")?.get().ok()?;
    let octets = grandmaster
        .to_be_bytes()
        .map(|octet| format!("{octet:02X}"));
    // The identity is 0 until a grandmaster has been heard.
    (grandmaster != 0).then(|| format!("ptp=IEEE1588-2008:{}:{domain}", octets.join("-")))
}

/// The RTP time at the clock's epoch: `timestamp-offset`, or what the receiver expects, or 0.
pub fn direct_offset(pay: &RTPBasePayload, receiver: &Parameters) -> Result<u32, Refusal> {
    const RANDOM: u32 = u32::MAX;
    let ours = Some(pay.property("timestamp-offset")).filter(|offset| *offset != RANDOM);
    match (
        ours,
        mediaclk::direct_offset(receiver)?.or(receiver.whole("timestamp-offset")?),
    ) {
        (Some(ours), Some(theirs)) if ours != theirs => Err(Refusal(format!(
            "Downstream wants the media clock offset {theirs}, but timestamp-offset is {ours}. \
             Unset one of them."
        ))),
        (ours, theirs) => Ok(ours.or(theirs).unwrap_or(0)),
    }
}

/// A warning, if `announced` promises PTP and the pipeline's clock cannot have PTP's time.
///
/// That is sure only of a clock that counts from when the host or a sound card started, and is not
/// steered by another. A system clock may follow PTP through `phc2sys`, which does not show.
pub fn false_promise(pay: &RTPBasePayload, announced: &str) -> Option<String> {
    const TWENTY_YEARS: gst::ClockTime = gst::ClockTime::from_seconds(20 * 365 * 86_400);
    let clock = pipeline::clock(pay)?;
    let is_free_running = (clock.type_() == gst::SystemClock::static_type()
        || clock.type_().name() == "GstAudioClock")
        && clock.master().is_none()
        && clock.time() < TWENTY_YEARS;
    (announced.to_ascii_lowercase().starts_with("ptp=") && is_free_running).then(|| {
        format!(
            "The SDP promises ts-refclk={announced}, but the pipeline runs on {}, which is not PTP \
             time, so receivers will discard the stream. Select the clock with clockselect \
             (clock-id=ptp, or clock-id=tai under phc2sys), or with gst_pipeline_use_clock().",
            clock.name()
        )
    })
}
