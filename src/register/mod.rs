//! Element names and ranks.

mod shared_names;
mod stock_library;

use gst::glib;
use gst::prelude::*;

use crate::{g7291, h261, pcm};

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    // Autopluggers pick by rank, and must prefer these to the elements of gst-plugins-good.
    let above_stock = gst::Rank::PRIMARY + 1;
    let primary = gst::Rank::PRIMARY;
    let elements = [
        ("rsrtph261pay", above_stock, h261::Pay::static_type()),
        ("rsrtph261depay", above_stock, h261::Depay::static_type()),
        ("h261parse", primary, h261::Parse::static_type()),
        ("rtpg7291pay", primary, g7291::Pay::static_type()),
        ("rtpg7291depay", primary, g7291::Depay::static_type()),
        ("g192parse", primary, g7291::G192Parse::static_type()),
        ("g192enc", primary, g7291::G192Enc::static_type()),
        ("rsrtpL24pay", above_stock, pcm::L24Pay::static_type()),
        ("rsrtpL24depay", above_stock, pcm::L24Depay::static_type()),
        ("rtpL20pay", primary, pcm::L20Pay::static_type()),
        ("rtpL20depay", primary, pcm::L20Depay::static_type()),
        ("rtpDAT12pay", primary, pcm::Dat12Pay::static_type()),
        ("rtpDAT12depay", primary, pcm::Dat12Depay::static_type()),
    ];
    for (name, rank, element_type) in elements {
        gst::Element::register(Some(plugin), name, rank, element_type)?;
    }
    h261::register_type_finder(plugin)?;
    g7291::register_type_finder(plugin)?;

    shared_names::register(
        plugin,
        &[
            ("rtph261pay", h261::Pay::static_type()),
            ("rtph261depay", h261::Depay::static_type()),
            ("rtpL24pay", pcm::L24Pay::static_type()),
            ("rtpL24depay", pcm::L24Depay::static_type()),
        ],
    )
}
