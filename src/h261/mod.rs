//! H.261 video (RFC 4587): a payloader, a depayloader, a parser and a type finder.

mod caps;
mod depay;
mod flags;
mod parse;
mod pay;
mod time;
mod type_finder;
pub mod wire;

pub use depay::Depay;
pub use parse::Parse;
pub use pay::Pay;
pub use type_finder::register_type_finder;
