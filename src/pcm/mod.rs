//! L24, L20, L16 and DAT12 audio (RFC 3190): one payloader and one depayloader, in four encodings.

mod caps;
mod depay;
mod kind;
mod mediaclk;
mod pay;
pub mod wire;

use crate::base::element_type;
use kind::Kind;
use wire::format::Encoding;

/// Defines the [`Kind`] of one encoding, and the GObject types of its payloader and depayloader.
macro_rules! elements {
    ($kind:ident, $pay:ident, $depay:ident) => {
        #[derive(Default)]
        pub struct $kind;

        impl Kind for $kind {
            const ENCODING: Encoding = Encoding::$kind;
        }

        element_type!(
            $pay,
            pay::PcmPay<$kind>,
            RTPBasePayload,
            concat!("GstRsRtp", stringify!($pay))
        );
        element_type!(
            $depay,
            depay::PcmDepay<$kind>,
            RTPBaseDepayload,
            concat!("GstRsRtp", stringify!($depay))
        );
    };
}

elements!(L24, L24Pay, L24Depay);
elements!(L20, L20Pay, L20Depay);
elements!(L16, L16Pay, L16Depay);
elements!(Dat12, Dat12Pay, Dat12Depay);
