//! The four element names that gst-plugins-good's `rtp` plugin ("stock") also registers.
//!
//! The registry gives a name to whoever registered it last, whatever the rank. This plugin takes
//! the names in a process that uses it, and leaves them to stock in the registry's cache.

use std::env;
use std::sync::Mutex;

use gst::glib;
use gst::prelude::*;

use super::{cache, second_name, stock_library};
use crate::base::sync::lock;

const STOCK_PLUGIN: &str = "rtp";
/// The user's switch: 0 leaves the names to stock.
const SWITCH: &str = "GST_RTPFORMATS_SHARED_NAMES";

/// Each shared name, with the type of our element for it.
pub type Names = [(&'static str, glib::Type); 4];

/// Whether this process must never take a name from stock.
pub fn belong_to_stock() -> bool {
    cache::is_plugin_scanner() || env::var_os(SWITCH).is_some_and(|value| value == "0")
}

/// Registers the names that would otherwise have no element.
pub fn fill_vacancies(plugin: &gst::Plugin, names: &Names) -> Result<(), glib::BoolError> {
    let registry = gst::Registry::get();
    for &(name, parent) in names {
        let is_vacant = match registry.lookup_feature(name) {
            // The cache lists the name as ours, so applications expect this plugin to register it.
            Some(owner) => owner.plugin_name() == Some(plugin.plugin_name()),
            // A registry scan may not have reached stock yet, so only the disk can tell.
            None => !stock_library::is_installed(plugin),
        };
        if is_vacant {
            second_name::register_in_place_of(plugin, name, parent, None)?;
        }
    }
    Ok(())
}

/// Takes the names until the process ends, unless that could cost stock its place in the cache.
pub fn take(plugin: &gst::Plugin, names: &Names) -> Result<(), glib::BoolError> {
    let registry = gst::Registry::get();
    let stock = registry.find_plugin(STOCK_PLUGIN);
    if stock.as_ref().is_some_and(|stock| !cache::protect(stock)) {
        gst::warning!(
            gst::CAT_PLUGIN_LOADING,
            obj = plugin,
            "The shared names stay with gst-plugins-good, whose entry in the registry's cache \
             cannot be protected. Is TMPDIR a writable folder?"
        );
        return fill_vacancies(plugin, names);
    }

    let (mut factories, mut displaced) = (Vec::new(), Vec::new());
    for &(name, parent) in names {
        let previous = registry.lookup_feature(name);
        second_name::register_in_place_of(plugin, name, parent, previous.and_downcast_ref())?;
        displaced.extend(previous);
        factories.extend(registry.lookup_feature(name));
    }
    hold(&registry, factories, displaced, stock);
    Ok(())
}

/// Puts our factories back whenever loading the stock plugin replaces them.
///
/// An element class points to its factory without owning it, so the factories that lose their
/// names are kept for as long as the registry lives.
fn hold(
    registry: &gst::Registry,
    factories: Vec<gst::PluginFeature>,
    displaced: Vec<gst::PluginFeature>,
    protected: Option<gst::Plugin>,
) {
    let kept = Mutex::new(displaced);
    registry.connect_feature_added(move |registry, added| {
        let displaced = factories
            .iter()
            .find(|ours| ours.name() == added.name() && *ours != added);
        let (Some(ours), Some(rival)) = (displaced, added.plugin()) else {
            return;
        };
        // Until ours is back, other threads see stock's factory, so the file that `cache::protect`
        // writes is skipped where it has been done before.
        let is_protected = || protected.as_ref() == Some(&rival) || cache::protect(&rival);
        if rival.plugin_name() == STOCK_PLUGIN && is_protected() {
            lock(&kept).push(added.clone());
            // Adding only fails for a feature without a name.
            let _ = registry.add_feature(ours);
        }
    });
}
