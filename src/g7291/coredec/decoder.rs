//! Finds the G.729 decoder that `g7291coredec` uses.

use gst::prelude::*;

use crate::g7291::caps;

pub const SAMPLE_SIZE: usize = 2;
const CONVERTER: &str = "audioconvert";

/// The G.729 decoder of the highest rank, and a converter from its output to the output caps.
pub fn make() -> Result<(gst::Element, gst::Element), Missing> {
    let input = caps::g729();
    let mut factories: Vec<gst::ElementFactory> = gst::ElementFactory::factories_with_type(
        gst::ElementFactoryType::DECODER,
        gst::Rank::MARGINAL,
    )
    .into_iter()
    .filter(|factory| factory.has_type(gst::ElementFactoryType::MEDIA_AUDIO))
    .filter(|factory| factory.can_sink_any_caps(&input))
    .collect();
    factories.sort_by_key(|factory| (std::cmp::Reverse(factory.rank()), factory.name()));

    let decoder = (factories.iter()).find_map(|factory| factory.create().build().ok());
    let converter = gst::ElementFactory::make(CONVERTER).build();
    Ok((
        decoder.ok_or(Missing::Decoder)?,
        converter.map_err(|_| Missing::Converter)?,
    ))
}

/// An element that is needed and not installed.
#[derive(Debug, Clone, Copy)]
pub enum Missing {
    Decoder,
    Converter,
}

impl Missing {
    /// Posts an error, after the message from which applications offer to install a plugin. That
    /// has the fields of `gst_missing_decoder_message_new()`, whose library we do not link.
    pub fn post(self, owner: &gst::Element) -> gst::FlowError {
        let (kind, detail, name, cure) = match self {
            Self::Decoder => (
                "decoder",
                caps::g729().to_send_value(),
                "G.729 decoder",
                "gst-libav for avdec_g729",
            ),
            Self::Converter => (
                "element",
                CONVERTER.to_send_value(),
                "audio converter",
                "gst-plugins-base",
            ),
        };
        let missing = gst::Structure::builder("missing-plugin")
            .field("type", kind)
            .field("detail", detail)
            .field("name", name)
            .build();
        // Without a bus, there is nobody to tell.
        let _ = owner.post_message(gst::message::Element::builder(missing).src(owner).build());
        gst::element_error!(
            owner,
            gst::CoreError::MissingPlugin,
            ("No {name} is installed, and playing G.729.1 needs one. Install {cure}.")
        );
        gst::FlowError::Error
    }
}
