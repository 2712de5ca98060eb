//! The words for what the intake finds wrong with a stream.

/// A measured rate within this share of a usual one is taken for it.
const SAME_RATE: f64 = 0.015;
/// No fault makes a stream faster than this, so it must be a replay.
const FASTEST_FAULT: f64 = 1.25;

pub fn clash(followed: u32, other: u32) -> String {
    format!(
        "Two sources send at once, as in a capture of both directions of a call. SSRC {followed} \
         ({followed:#010x}) is followed, and SSRC {other} ({other:#010x}) is dropped. To pick one, \
         put ssrc=(uint){other} or ssrc=(uint){followed} in the caps, or split them with rtpssrcdemux."
    )
}

pub fn takeover(old: u32, new: u32) -> String {
    format!(
        "SSRC {old} has stopped, so SSRC {new} is followed from here on. To keep to the first, put \
         ssrc=(uint){old} in the caps."
    )
}

pub fn only_foreign(payload_type: u8) -> String {
    format!(
        "Only packets of payload type {payload_type} arrive, and they are skipped. If they hold this \
         encoding, set payload={payload_type} in the caps."
    )
}

/// For RTP time that runs `ratio` times as fast as the `stated` rate. `rates` are those that the
/// format is usually sent at.
pub fn wrong_rate(ratio: f64, stated: u32, rates: &[u32]) -> Option<String> {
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
