//! H.261 video (RFC 4587): a payloader, a depayloader, a parser and a type finder.

mod caps;
mod depay;
mod flags;
mod parse;
mod pay;
mod time;
mod type_finder;
pub mod wire;

use gst::glib;

pub use type_finder::register_type_finder;

glib::wrapper! {
    pub struct Pay(ObjectSubclass<pay::H261Pay>) @extends gst_rtp::RTPBasePayload, gst::Element, gst::Object;
}

glib::wrapper! {
    pub struct Depay(ObjectSubclass<depay::H261Depay>) @extends gst_rtp::RTPBaseDepayload, gst::Element, gst::Object;
}

glib::wrapper! {
    pub struct Parse(ObjectSubclass<parse::H261Parse>) @extends gst_base::BaseParse, gst::Element, gst::Object;
}
