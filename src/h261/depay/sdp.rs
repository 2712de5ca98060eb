//! What the RTP caps say of the sender, and the output caps that follow from it.

use gst::prelude::*;

use crate::base::parameters::Parameters;
use crate::h261::caps::{self, JOINED_KEYS, MAX_INTERVAL};
use crate::h261::wire::syntax::picture_header::Format;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SenderTerms {
    /// Whether the sender takes a picture loss indication (PLI). If not, a key frame must be asked
    /// for with a full intra request (FIR).
    pub has_pli: bool,
    cif_rate: gst::Fraction,
    qcif_rate: gst::Fraction,
}

impl Default for SenderTerms {
    fn default() -> Self {
        Self {
            has_pli: false,
            cif_rate: caps::full_rate(),
            qcif_rate: caps::full_rate(),
        }
    }
}

impl SenderTerms {
    /// Reads the RTP caps. The frame rate is only a hint to encoders and muxers, so a bad value is
    /// passed over.
    pub fn of(fields: &Parameters) -> Self {
        let fields = fields.clone().with_joined(&JOINED_KEYS);
        // SDP's `a=framerate` (RFC 8866, section 6.13) overrides the rates that the sizes imply.
        let stated = (fields.positive("a-framerate").ok().flatten())
            .filter(|rate| (0.01..=1000.0).contains(rate))
            .and_then(|rate| {
                gst_video::guess_framerate(gst::ClockTime::from_seconds_f64(1.0 / rate))
            });
        let rate = |format: Format| {
            let interval = (fields.whole(caps::key_of(format)).ok().flatten())
                .filter(|interval| (1..=MAX_INTERVAL).contains(interval));
            stated.unwrap_or(caps::full_rate() / interval.unwrap_or(1).cast_signed())
        };
        Self {
            has_pli: fields.keys().any(|key| key == "rtcp-fb-nack-pli"),
            cif_rate: rate(Format::Cif),
            qcif_rate: rate(Format::Qcif),
        }
    }

    /// Caps with the SDP's rate, or with the nearest that `pad`'s peer takes. Many encoders and
    /// muxers refuse a stream that states none.
    pub fn caps(&self, format: Format, pad: &gst::Pad) -> gst::Caps {
        let rate = match format {
            Format::Cif => self.cif_rate,
            Format::Qcif => self.qcif_rate,
        };
        let wanted = gst::Caps::from(caps::pictures(format, rate));
        let taken = pad.peer_query_caps(Some(&caps::pictures(format, caps::any_rate()).into()));
        let nearest =
            (taken.structure(0).filter(|_| !taken.can_intersect(&wanted))).and_then(|fields| {
                let mut fields = fields.to_owned();
                fields.fixate_field_nearest_fraction("framerate", rate);
                fields.get::<gst::Fraction>("framerate").ok()
            });
        nearest.map_or(wanted, |rate| caps::pictures(format, rate).into())
    }
}
