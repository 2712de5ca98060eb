//! H.261 video (RFC 4587).

mod caps;
mod depay;
mod latency;
mod parse;
mod pay;
mod type_finder;
pub mod wire;

use gst::{ClockTime, glib};

pub use type_finder::register_type_finder;

use crate::base::ticks::duration_covering;

glib::wrapper! {
    pub struct Pay(ObjectSubclass<pay::H261Pay>) @extends gst_rtp::RTPBasePayload, gst::Element, gst::Object;
}

glib::wrapper! {
    pub struct Depay(ObjectSubclass<depay::H261Depay>) @extends gst_rtp::RTPBaseDepayload, gst::Element, gst::Object;
}

glib::wrapper! {
    pub struct Parse(ObjectSubclass<parse::H261Parse>) @extends gst_base::BaseParse, gst::Element, gst::Object;
}

/// The flag for a first picture that is no key frame. `decodebin3` drops all until it sees this
/// or a key frame, and senders that refresh a few macroblocks at a time never send one.
const ENTRY_POINT: gst::BufferFlags = gst::BufferFlags::HEADER;

/// How long `steps` of TR last, such that they come out as whole steps in RTP time.
fn duration_of_steps(steps: u32) -> ClockTime {
    duration_covering(
        u64::from(steps) * u64::from(wire::PICTURE_TICKS),
        wire::CLOCK_RATE,
    )
}
