//! G.729.1 speech (RFC 4749 and RFC 5459): its payload format, a decoder and an encoder for its
//! core layer, which is G.729, and G.192 bitstream files.

mod caps;
mod coredec;
#[cfg(feature = "bcg729")]
pub mod coreenc;
mod depay;
mod g192enc;
mod g192parse;
mod pay;
mod time;
pub mod wire;

use gst::glib;

pub use depay::g729::Depay as G729Depay;
pub use g192parse::register_type_finder;

glib::wrapper! {
    pub struct Pay(ObjectSubclass<pay::G7291Pay>) @extends gst_rtp::RTPBasePayload, gst::Element, gst::Object;
}

glib::wrapper! {
    pub struct Depay(ObjectSubclass<depay::G7291Depay>) @extends gst_rtp::RTPBaseDepayload, gst::Element, gst::Object;
}

glib::wrapper! {
    pub struct G192Parse(ObjectSubclass<g192parse::G192Parse>) @extends gst_base::BaseParse, gst::Element, gst::Object;
}

glib::wrapper! {
    pub struct G192Enc(ObjectSubclass<g192enc::G192Enc>) @extends gst::Element, gst::Object;
}

glib::wrapper! {
    pub struct CoreDec(ObjectSubclass<coredec::CoreDec>) @extends gst::Bin, gst::Element, gst::Object, @implements gst::ChildProxy;
}
