//! The clock attributes of a sender's SDP (RFC 7273), and warnings for when they would be untrue.

use gst::prelude::*;
use gst_rtp::RTPBasePayload;

use super::settings::Settings;
use crate::base::parameters::Parameters;
use crate::base::pipeline;
use crate::base::refusal::Refusal;
use crate::pcm::mediaclk::{Attribute, MediaClock, MediaClocks};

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

/// The value of `ssrc` or `timestamp-offset`, unless it is left to be random.
fn if_set(pay: &RTPBasePayload, property: &str) -> Option<u32> {
    Some(pay.property(property)).filter(|value| *value != u32::MAX)
}

/// The `mediaclk` attribute that the downstream caps have for our source.
fn media_clock(pay: &RTPBasePayload, receiver: &Parameters) -> Option<Attribute> {
    let ssrc = (receiver.whole("ssrc").unwrap_or_default()).or_else(|| if_set(pay, "ssrc"));
    MediaClocks::of(receiver).get(ssrc).cloned()
}

/// A warning, if the downstream caps promise a media clock that the stream will not have.
pub fn false_media_clock(
    pay: &RTPBasePayload,
    settings: &Settings,
    receiver: &Parameters,
) -> Option<String> {
    let promised = media_clock(pay, receiver).filter(|attribute| attribute.is_direct)?;
    if settings.media_clock == MediaClock::Direct {
        return promised.warning_of_rate();
    }
    // With a fixed offset and a base time of 0, an application can keep the promise by itself.
    let is_random =
        if_set(pay, "timestamp-offset").is_none() && receiver.text("timestamp-offset").is_none();
    is_random.then(|| {
        "The caps promise mediaclk:direct, but RTP time starts at a random value, so receivers \
         will discard the stream. Set media-clock=direct."
            .into()
    })
}

/// The RTP time at the clock's epoch: `timestamp-offset`, or what the receiver expects, or 0.
pub fn direct_offset(pay: &RTPBasePayload, receiver: &Parameters) -> Result<u32, Refusal> {
    let promised = media_clock(pay, receiver).map_or(Ok(None), |clock| clock.direct_offset())?;
    match (
        if_set(pay, "timestamp-offset"),
        promised.or(receiver.whole("timestamp-offset")?),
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
