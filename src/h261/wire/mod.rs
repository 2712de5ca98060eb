//! H.261 bitstreams and their RTP payloads (RFC 4587). Nothing here knows GStreamer, and all
//! positions and ranges count bits.
//!
//! A picture is a header followed by groups of blocks (GOBs). Each GOB begins with a start code and
//! holds up to 33 macroblocks. The temporal reference (TR) in the header is the picture's time.
//!
//! `syntax` reads and writes the bitstream. `send` cuts pictures into payloads, `receive` joins
//! payloads into pictures, and both use the payload `header`. After a loss, `receive` calls
//! `repair`. `file` recognises and splits raw streams.

pub mod file;
pub mod header;
pub mod receive;
mod repair;
pub mod send;
pub mod syntax;

/// The RTP clock rate (RFC 4587, section 4.1).
pub const CLOCK_RATE: u32 = 90000;
/// The ticks in one step of TR, which runs at 30000/1001 Hz.
pub const PICTURE_TICKS: u32 = 3003;

/// The most bytes in a picture. H.261 allows 32 KiB, but FFmpeg's encoder makes up to ten times
/// that.
pub const MAX_PICTURE_SIZE: usize = 1 << 20;
/// The most packets in a picture. CIF has only 396 macroblocks, but some senders cut within them.
const MAX_PICTURE_PACKETS: usize = 8192;
/// The most spare bytes in a picture or GOB header, for which H.261 sets no limit.
const MAX_SPARE_BYTES: usize = 256;
/// The most stuffing codes in a row. This is more than a picture of the size that H.261 allows can
/// hold.
const MAX_STUFFING: usize = 32768;

/// Why bits cannot be used. The texts complete "a picture that".
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("is cut short or has an invalid code")]
    Syntax,
    #[error("has a macroblock address or motion vector out of range")]
    Range,
    #[error("has no picture header")]
    NoHeader,
    #[error("has a GOB out of order")]
    GobOrder,
    #[error("is larger than {MAX_PICTURE_SIZE} bytes or {MAX_PICTURE_PACKETS} packets")]
    TooLarge,
    #[error("has more than {MAX_SPARE_BYTES} spare bytes in a header")]
    TooManySpareBytes,
    #[error("has more than {MAX_STUFFING} stuffing codes in a row")]
    TooMuchStuffing,
}

impl Fault {
    /// Whether the fault is past one of our limits. Such a picture is dropped, whereas one with
    /// another fault is used as far as possible.
    pub fn exceeds_limit(self) -> bool {
        matches!(
            self,
            Self::TooLarge | Self::TooManySpareBytes | Self::TooMuchStuffing
        )
    }
}
