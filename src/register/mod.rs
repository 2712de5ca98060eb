//! Registers every element and type finder, with its name and rank. Four more names are shared with
//! the `rtp` plugin of gst-plugins-good, which these modules call "stock".

mod cache;
mod first_use;
mod second_name;
mod shared_names;
mod stock_library;

use gst::prelude::*;
use gst::{Rank, glib};

use crate::{g7291, h261, pcap, pcm};

/// Each element under the name that is always this plugin's.
fn elements() -> Vec<(&'static str, Rank, glib::Type)> {
    // Autopluggers prefer these to the same formats in gst-plugins-good and gst-plugins-rs.
    let preferred = Rank::PRIMARY + 1;
    // Autopluggers take these only if nothing else fits: G.729 stays with rtpg729pay, and a full
    // G.729.1 decoder would win.
    let fallback = Rank::MARGINAL;
    // rtspclientsink takes a payloader of any rank but none, and gets these for the raw formats that
    // no other takes. They stay below marginal, where RTSPMediaFactoryURI would find them: it ignores
    // the order of ranks, and would convert any audio for them.
    let last_resort = Rank::NONE + 1;
    // At any rank, rtpDAT12pay would have rtspclientsink send S16LE in twelve bits.
    let by_name_only = Rank::NONE;
    let primary = Rank::PRIMARY;
    vec![
        ("rsrtph261pay", preferred, h261::Pay::static_type()),
        ("rsrtph261depay", preferred, h261::Depay::static_type()),
        ("h261parse", primary, h261::Parse::static_type()),
        ("rtpg7291pay", fallback, g7291::Pay::static_type()),
        ("rtpg7291depay", primary, g7291::Depay::static_type()),
        // G.729 stays with gst-plugins-good, unless this is named.
        (
            "rsrtpg729depay",
            by_name_only,
            g7291::G729Depay::static_type(),
        ),
        ("g7291coredec", fallback, g7291::CoreDec::static_type()),
        // With a rank, rtspclientsink and encodebin would reduce any audio to telephone quality.
        #[cfg(feature = "bcg729")]
        (
            "g7291coreenc",
            by_name_only,
            g7291::coreenc::CoreEnc::static_type(),
        ),
        ("g192parse", primary, g7291::G192Parse::static_type()),
        ("g192enc", primary, g7291::G192Enc::static_type()),
        // Above rtpL20pay, which takes the same formats and drops four bits.
        ("rsrtpL24pay", last_resort + 1, pcm::L24Pay::static_type()),
        ("rsrtpL24depay", preferred, pcm::L24Depay::static_type()),
        ("rtpL20pay", last_resort, pcm::L20Pay::static_type()),
        ("rtpL20depay", primary, pcm::L20Depay::static_type()),
        // L16 stays with gst-plugins-good, whose payloader does not take S16LE.
        ("rsrtpL16pay", last_resort, pcm::L16Pay::static_type()),
        ("rsrtpL16depay", by_name_only, pcm::L16Depay::static_type()),
        ("rtpDAT12pay", by_name_only, pcm::Dat12Pay::static_type()),
        ("rtpDAT12depay", primary, pcm::Dat12Depay::static_type()),
        ("rtppcapparse", by_name_only, pcap::Parse::static_type()),
    ]
}

/// The elements that also answer to a name of gst-plugins-good.
fn shared_names() -> shared_names::Names {
    [
        ("rtph261pay", h261::Pay::static_type()),
        ("rtph261depay", h261::Depay::static_type()),
        ("rtpL24pay", pcm::L24Pay::static_type()),
        ("rtpL24depay", pcm::L24Depay::static_type()),
    ]
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    // This must come first: it looks at the cached type finder factories, which registering
    // replaces.
    let is_for_type_finding = first_use::is_loading_for_type_finding(plugin);

    let elements = elements();
    for &(name, rank, element_type) in &elements {
        gst::Element::register(Some(plugin), name, rank, element_type)?;
        // So that `rs` in front gives this plugin's element for every format.
        if name.starts_with("rtp") && name.ends_with("pay") {
            second_name::register(plugin, &format!("rs{name}"), Rank::NONE, element_type)?;
        }
    }
    h261::register_type_finder(plugin)?;
    g7291::register_type_finder(plugin)?;

    stock_library::rescan_when_it_comes_or_goes(plugin);
    let names = shared_names();
    if shared_names::belong_to_stock() {
        return shared_names::fill_vacancies(plugin, &names);
    }
    if !is_for_type_finding {
        return shared_names::take(plugin, &names);
    }
    // GStreamer loads every plugin that has a type finder in order to find the type of any file.
    // That is no sign that the application wants this plugin, so the names wait for its first
    // element.
    shared_names::fill_vacancies(plugin, &names)?;
    let plugin = plugin.clone();
    let types = elements.iter().map(|&(_, _, element_type)| element_type);
    first_use::when_one_is_made(types, move || {
        if let Err(error) = shared_names::take(&plugin, &names) {
            gst::warning!(gst::CAT_PLUGIN_LOADING, obj = plugin, "{error}");
        }
    });
    Ok(())
}
