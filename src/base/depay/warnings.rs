//! The warnings for what the receiver finds wrong with a stream.

use super::format::Format;
use crate::base::once::Once;
use crate::rtp::notice::{Notice, WrongStep, WrongUnit};

/// A measured rate within this share of a usual one is taken for it.
const SAME_RATE: f64 = 0.015;
/// No fault makes a stream faster than this, so it must be a replay.
const FASTEST_FAULT: f64 = 1.25;
/// A network seldom duplicates this many packets by accident.
const MIN_DUPLICATES: u64 = 16;

#[derive(Debug, Default)]
pub struct Warnings {
    two_sources: Once,
    takeover: Once,
    only_foreign: Once,
    two_paths: Once,
}

impl Warnings {
    /// The warning for a packet that came too late, if so many `duplicates` have come that the
    /// stream must take two paths.
    pub fn of_late_packet(&self, duplicates: u64) -> Option<String> {
        (duplicates >= MIN_DUPLICATES && self.two_paths.is_first()).then(|| {
            "The stream arrives twice, as on the two legs of ST 2022-7, but a packet that one leg lost came \
             too late on the other. Set reorder-time to more than the difference between their delays."
                .into()
        })
    }

    /// The warning, if `notice` is the first of its kind and says that packets are being dropped.
    pub fn of_sources(&self, notice: Notice) -> Option<String> {
        match notice {
            Notice::TwoSources { followed, other } if self.two_sources.is_first() => Some(format!(
                "Two sources send at once, as in a capture of both directions of a call. SSRC {followed} \
                 ({followed:#010x}) is followed, and SSRC {other} ({other:#010x}) is dropped. To pick one, set \
                 the property ssrc, put ssrc=(uint){other} or ssrc=(uint){followed} in the caps, or split them \
                 with rtpssrcdemux."
            )),
            Notice::Takeover {
                old,
                new,
                was_beside: true,
            } if self.takeover.is_first() => Some(format!(
                "SSRC {old} has stopped, so SSRC {new} is followed from here on. To keep to the first, set the \
                 property ssrc, or put ssrc=(uint){old} in the caps."
            )),
            Notice::OnlyForeign(payload_type) if self.only_foreign.is_first() => Some(format!(
                "Only packets of payload type {payload_type} arrive, and they are skipped. If they hold this \
                 encoding, set payload={payload_type} in the caps."
            )),
            _ => None,
        }
    }

    /// The warning, if `notice` says that the stream does not fit its caps, which state `rate`.
    pub fn of_caps<F: Format>(notice: Notice, rate: u32, state: &F::State) -> Option<String> {
        match notice {
            Notice::WrongStep(step) => wrong_step(step, F::explain(state, step)),
            Notice::WrongRate(pace) if !F::SAMPLE_RATES.is_empty() => {
                wrong_rate(pace.media as f64 / pace.time as f64, rate, F::SAMPLE_RATES)
            }
            _ => None,
        }
    }
}

/// `explanation` is the format's, if other caps would fit the step.
fn wrong_step(step: WrongStep, explanation: Option<String>) -> Option<String> {
    let WrongStep { size, ticks, .. } = step;
    let seen = format!(
        "Payloads of {size} bytes are {ticks} apart in RTP time, which does not fit the caps."
    );
    let fault = match step.unit {
        Some(WrongUnit::Bytes) => "counts bytes and not frames",
        Some(WrongUnit::Samples) => "counts the samples of all channels and not frames",
        Some(WrongUnit::VideoTicks) => "runs at 90 kHz and not at the sample rate",
        None if explanation.is_none() && ticks < step.length => "runs too slowly",
        None => {
            return explanation
                .map(|explanation| format!("{seen} The stream is probably {explanation}."));
        }
    };
    let other_caps =
        explanation.unwrap_or_else(|| "of another encoding or rate than the caps state".into());
    Some(format!(
        "{seen} Either the sender's RTP time {fault}. That is the sender's fault, and the audio is taken as \
         unbroken. Or, if it sounds wrong, the stream is {other_caps}."
    ))
}

/// For RTP time that runs `ratio` times as fast as the `stated` rate. `rates` are those that the
/// format is usually sent at.
fn wrong_rate(ratio: f64, stated: u32, rates: &[u32]) -> Option<String> {
    let measured = ratio * f64::from(stated);
    let is_near =
        |rate: &&u32| **rate != stated && (measured / f64::from(**rate) - 1.0).abs() < SAME_RATE;
    let seen =
        format!("RTP time runs at {ratio:.3} times the rate of {stated} Hz that the caps state.");
    match rates.iter().find(is_near) {
        Some(rate) => Some(format!(
            "{seen} The stream is probably at {rate} Hz: set clock-rate={rate}. If it is not, the \
             sender's clock is wrong, or a capture is being replayed at another speed."
        )),
        None => (ratio < FASTEST_FAULT).then(|| {
            format!(
                "{seen} No crystal is that far off, so the sender's clock is wrong. Nothing is added or \
                 dropped for it, and a recording will not last as long as the stream did."
            )
        }),
    }
}
