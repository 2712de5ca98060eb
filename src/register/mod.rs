//! Element names and ranks.

mod shared_names;
mod stock_library;

use gst::glib;
use gst::prelude::*;

use crate::pcm;

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    // Autopluggers pick by rank, and must prefer these to the elements of gst-plugins-good.
    let above_stock = gst::Rank::PRIMARY + 1;
    let primary = gst::Rank::PRIMARY;
    let elements = [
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

    shared_names::register(
        plugin,
        &[
            ("rtpL24pay", pcm::L24Pay::static_type()),
            ("rtpL24depay", pcm::L24Depay::static_type()),
        ],
    )
}
