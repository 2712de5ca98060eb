//! How many bytes the base payloader may add to a packet for RTP header extensions (RFC 8285).
//!
//! It adds them after the payload is cut and does not say how many, so they would break the MTU.

use gst_rtp::RTPHeaderExtension;
use gst_rtp::prelude::*;

const BLOCK_HEADER: usize = 4;
const ONE_BYTE_FORM_MAX_SIZE: usize = 16;
const ONE_BYTE_FORM_MAX_ID: u32 = 14;
const TWO_BYTE_FORM_MAX_SIZE: usize = 255;

/// The extensions named in a payloader's caps. `None` stands for one that the application
/// supplied through `request-extension` and that we cannot ask for its size.
#[derive(Debug, Default)]
pub struct HeaderExtensions(Vec<Option<RTPHeaderExtension>>);

impl HeaderExtensions {
    pub fn in_caps(caps: &gst::Caps, added: &[RTPHeaderExtension]) -> Self {
        let fields = caps.iter().flat_map(|structure| structure.iter());
        let extensions = fields.filter_map(|(name, value)| {
            let id: u32 = name.strip_prefix("extmap-")?.parse().ok()?;
            let known = added.iter().find(|extension| extension.id() == id);
            Some(known.cloned().or_else(|| {
                // The base class does not hand out the extensions that it makes from the caps, so
                // an equal one is made to ask for its size.
                let twin = RTPHeaderExtension::create_from_uri(&uri_in(value)?)?;
                twin.set_id(id);
                twin.set_attributes_from_caps(caps).then_some(twin)
            }))
        });
        Self(extensions.collect())
    }

    pub fn max_size(&self, input: &gst::Buffer) -> usize {
        if self.0.is_empty() {
            return 0;
        }
        let mut data = 0;
        let mut one_byte_form = true;
        for extension in &self.0 {
            let size = (extension.as_ref()).map_or(TWO_BYTE_FORM_MAX_SIZE, |extension| {
                extension.max_size(input)
            });
            data += size;
            one_byte_form &= size <= ONE_BYTE_FORM_MAX_SIZE
                && extension.as_ref().is_some_and(|extension| {
                    extension.id() <= ONE_BYTE_FORM_MAX_ID
                        && (extension.supported_flags())
                            .contains(gst_rtp::RTPHeaderExtensionFlags::ONE_BYTE)
                });
        }
        let headers = self.0.len() * if one_byte_form { 1 } else { 2 };
        BLOCK_HEADER + (headers + data).next_multiple_of(4)
    }
}

/// An `extmap-` field is a URI, or an array of direction, URI and attributes.
fn uri_in(value: &gst::glib::Value) -> Option<String> {
    match value.get::<gst::ArrayRef>() {
        Ok(array) => array.get(1)?.get().ok(),
        Err(_) => value.get().ok(),
    }
}
