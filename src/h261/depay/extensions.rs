//! Gives a picture the RTP header extensions of all its packets. This needs GStreamer 1.24.
//!
//! The base class reads only the packet in hand, which may be the first of the next picture. From
//! 1.24 it can collect the extensions of several packets, but it forgets them at every loss. So
//! they are collected here, and the base class is kept from reading any.

#[cfg(feature = "v1_24")]
pub use collecting::Extensions;
#[cfg(not(feature = "v1_24"))]
pub use left_to_the_base_class::Extensions;

#[cfg(feature = "v1_24")]
mod collecting {
    use gst_rtp::prelude::*;
    use gst_rtp::{RTPBaseDepayload, RTPHeaderExtension, RTPHeaderExtensionFlags};

    use crate::base::depay::{Output, Packet};

    /// The elements (RFC 8285) in a picture's packets, each with the object that can read it.
    #[derive(Debug, Default)]
    pub struct Extensions(Vec<(RTPHeaderExtension, RTPHeaderExtensionFlags, Vec<u8>)>);

    impl Extensions {
        pub fn collect(&mut self, depay: &RTPBaseDepayload, packet: &Packet) {
            /// The highest ID that the one-byte form can hold.
            const MAX_SHORT_ID: u8 = 14;
            let map = || gst_rtp::RTPBuffer::from_buffer_readable(packet.buffer).ok();
            let Some(rtp) = packet.header.has_extension.then(map).flatten() else {
                return;
            };
            for reader in depay.extensions() {
                let Ok(id @ 1..) = u8::try_from(reader.id()) else {
                    continue;
                };
                let short = (id <= MAX_SHORT_ID).then(|| rtp.extension_onebyte_header(id, 0));
                if let Some(data) = short.flatten() {
                    (self.0).push((reader, RTPHeaderExtensionFlags::ONE_BYTE, data.to_vec()));
                } else if let Some((_, data)) = rtp.extension_twobytes_header(id, 0) {
                    (self.0).push((reader, RTPHeaderExtensionFlags::TWO_BYTE, data.to_vec()));
                }
            }
        }

        /// Pushes `picture` with what was collected, and with nothing else.
        pub fn push(self, output: &mut Output, mut picture: gst::Buffer) {
            if self.0.is_empty() && !output.has_work_for_base() {
                return output.push(picture);
            }
            output.push_through_base(move |depay| {
                for (reader, form, data) in self.0 {
                    if reader.read(form, &data, picture.make_mut())
                        && reader.wants_update_non_rtp_src_caps()
                        && let Some(mut caps) = depay.src_pad().current_caps()
                        && reader.update_non_rtp_src_caps(caps.make_mut())
                    {
                        depay.src_pad().push_event(gst::event::Caps::new(&caps));
                    }
                }
                // With aggregation on, the base class reads extensions from its own collection, which
                // is empty, and not from the packet in hand.
                depay.set_aggregate_hdrext_enabled(true);
                let flow = depay.push(picture).map(drop);
                depay.set_aggregate_hdrext_enabled(false);
                flow
            });
        }
    }
}

#[cfg(not(feature = "v1_24"))]
mod left_to_the_base_class {
    use gst_rtp::RTPBaseDepayload;

    use crate::base::depay::{Output, Packet};

    #[derive(Debug, Default)]
    pub struct Extensions {}

    impl Extensions {
        pub fn collect(&mut self, _depay: &RTPBaseDepayload, _packet: &Packet) {}

        pub fn push(self, output: &mut Output, picture: gst::Buffer) {
            output.push(picture);
        }
    }
}
