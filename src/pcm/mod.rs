//! L24, L20, L16 and DAT12 audio (RFC 3190): one payloader and one depayloader, in four encodings.

mod caps;
mod depay;
mod kind;
mod mediaclk;
mod pay;
pub mod wire;

use gst::glib;
use gst::subclass::prelude::*;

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

        glib::wrapper! {
            pub struct $pay(ObjectSubclass<pay::PcmPay<$kind>>)
                @extends gst_rtp::RTPBasePayload, gst::Element, gst::Object;
        }

        glib::wrapper! {
            pub struct $depay(ObjectSubclass<depay::PcmDepay<$kind>>)
                @extends gst_rtp::RTPBaseDepayload, gst::Element, gst::Object;
        }

        const _: () = {
            // `object_subclass` takes no generic type, so each gets a plain name.
            type Pay = pay::PcmPay<$kind>;
            type Depay = depay::PcmDepay<$kind>;

            #[glib::object_subclass]
            impl ObjectSubclass for Pay {
                const NAME: &'static str = concat!("GstRsRtp", stringify!($pay));
                type Type = $pay;
                type ParentType = gst_rtp::RTPBasePayload;
            }

            #[glib::object_subclass]
            impl ObjectSubclass for Depay {
                const NAME: &'static str = concat!("GstRsRtp", stringify!($depay));
                type Type = $depay;
                type ParentType = gst_rtp::RTPBaseDepayload;
            }
        };
    };
}

elements!(L24, L24Pay, L24Depay);
elements!(L20, L20Pay, L20Depay);
elements!(L16, L16Pay, L16Depay);
elements!(Dat12, Dat12Pay, Dat12Depay);
