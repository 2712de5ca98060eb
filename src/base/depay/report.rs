//! Counts and logs what the receiver decides.

use gst::ClockTime;
use gst_rtp::RTPBaseDepayload;

use crate::base::counters::counters;
use crate::rtp::config::MAX_DROPOUT;
use crate::rtp::notice::Notice;
use crate::rtp::packet::{Discont, DropReason, RtpHeader, Succession, Timing};
use crate::rtp::queue::{Entry, Fate};

counters! {
    received_packets: "received-packets",
    lost_packets: "lost-packets",
    late_packets: "late-packets",
    duplicate_packets: "duplicate-packets",
    reordered_packets: "reordered-packets",
    invalid_packets: "invalid-packets",
    foreign_packets: "foreign-packets",
    other_source_packets: "other-source-packets",
    restarts: "restarts",
    inferred_pauses: "inferred-pauses",
    jitter: "jitter",
}

pub fn notice(
    notice: Notice,
    counters: &Counters,
    category: gst::DebugCategory,
    depay: &RTPBaseDepayload,
) {
    let time = ClockTime::from_nseconds;
    let text = || match notice {
        Notice::Pause(duration) => format!("The sender paused for {}", time(duration)),
        Notice::DelaySpike(height) => format!("Delay spike of {}", time(height)),
        Notice::Takeover { old, new, .. } => format!("SSRC {new} takes over from {old}"),
        _ => format!("{notice:?}"),
    };
    gst::debug!(category, obj = depay, "{}", text());
    if let Notice::Pause(_) = notice {
        counters.inferred_pauses.add(1);
    }
}

/// Whether there is anything to report of a packet that leaves the receiver.
#[inline(always)]
pub fn is_notable<T>(entry: &Entry<T>, is_audio: bool) -> bool {
    // RTP time steps from each picture to the next.
    let is_plain = |timing: Timing| {
        timing.discont == Discont::None || timing.discont == Discont::Gap && !is_audio
    };
    entry.fate != Fate::Forward
        || entry.is_reordered
        || entry.succession != Succession::Next
        || !entry.timing.is_none_or(is_plain)
}

#[cold]
pub fn packet<T>(
    entry: &Entry<T>,
    counters: &Counters,
    category: gst::DebugCategory,
    depay: &RTPBaseDepayload,
) {
    let RtpHeader {
        ssrc,
        seqnum,
        timestamp,
        payload_type,
        ..
    } = entry.info.header;
    let log = |what: std::fmt::Arguments| {
        gst::debug!(
            category,
            obj = depay,
            "SSRC {ssrc}, seqnum {seqnum}, timestamp {timestamp}: {what}"
        );
    };
    let (counter, reason) = match entry.fate {
        Fate::Forward => return forwarded(entry, counters, log),
        Fate::Foreign => (&counters.foreign_packets, "it is of another type"),
        Fate::Dropped(DropReason::Rtcp) => (&counters.foreign_packets, "it is RTCP"),
        Fate::Dropped(DropReason::OtherSource) => {
            (&counters.other_source_packets, "it is of another source")
        }
        Fate::Dropped(DropReason::Late) => (&counters.late_packets, "it is late"),
        Fate::Dropped(DropReason::Duplicate) => (&counters.duplicate_packets, "it is a duplicate"),
    };
    counter.add(1);
    log(format_args!(
        "dropped a packet of type {payload_type}, since {reason}"
    ));
}

fn forwarded<T>(entry: &Entry<T>, counters: &Counters, log: impl Fn(std::fmt::Arguments)) {
    if entry.is_reordered {
        counters.reordered_packets.add(1);
        log(format_args!("put back in order"));
    }
    let timing = entry.timing.unwrap_or_default();
    let lost = timing.lost_packets;
    counters.lost_packets.add(lost as usize);
    match entry.succession {
        Succession::Next => {}
        Succession::NewSource => log(format_args!("first packet of this source")),
        Succession::Renumbered => log(format_args!(
            "the sequence numbers restart, with {lost} packets lost"
        )),
        Succession::AfterLoss(missing) => log(format_args!(
            "{missing} packets are missing, {lost} of them lost"
        )),
    }
    let (gap, pause) = (timing.gap, ClockTime::from_nseconds(timing.pause));
    match timing.discont {
        Discont::None => {}
        Discont::Gap => log(format_args!("gap of {gap} ticks")),
        Discont::Pause => log(format_args!(
            "sender pause of {pause}, and gap of {gap} ticks"
        )),
        Discont::Jump(length) => log(format_args!(
            "RTP time jumped by {length} ns, while {pause} passed"
        )),
        Discont::Restart => log(format_args!("restart after {pause}")),
        Discont::Start => log(format_args!("starts at its arrival")),
    }
    // In a long outage the sequence numbers wrap, and only seem to start again.
    let has_leapt =
        entry.succession == Succession::Renumbered || entry.succession.missing() >= MAX_DROPOUT;
    if has_leapt && timing.lost_packets == 0
        || matches!(timing.discont, Discont::Restart | Discont::Jump(_))
    {
        counters.restarts.add(1);
    }
}
