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

pub use coredec::Dec as CoreDec;
pub use depay::Depay;
pub use depay::g729::Depay as G729Depay;
pub use g192enc::Enc as G192Enc;
pub use g192parse::Parse as G192Parse;
pub use g192parse::register_type_finder;
pub use pay::Pay;
