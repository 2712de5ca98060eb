//! The four element names that gst-plugins-good's `rtp` plugin also registers.
//!
//! The registry gives a name to whoever registered it last, and its cache remembers only that
//! owner. We want the names in every process that loads us, and never at the cost of the stock
//! entries in the cache: those would stay lost after this plugin is removed.

use std::ffi::CString;
use std::sync::Mutex;
use std::{env, fs, process};

use gst::glib::{self, translate::*};
use gst::prelude::*;

use super::stock_library;
use crate::base::sync::lock;

const STOCK_PLUGIN: &str = "rtp";

pub fn register(plugin: &gst::Plugin, names: &[(&str, glib::Type)]) -> Result<(), glib::BoolError> {
    stock_library::rescan_when_it_comes_or_goes(plugin);
    let scanning = is_plugin_scanner();
    if scanning && stock_library::is_installed() {
        return Ok(());
    }

    let registry = gst::Registry::get();
    let (mut factories, mut displaced) = (Vec::new(), Vec::new());
    for &(name, parent) in names {
        displaced.extend(registry.lookup_feature(name));
        gst::Element::register(Some(plugin), name, gst::Rank::SECONDARY, subtype(parent))?;
        factories.extend(registry.lookup_feature(name));
    }
    if !scanning {
        hold_names(&registry, factories, displaced);
    }
    Ok(())
}

/// Whether this is the helper process that loads plugins only to describe them for the cache.
fn is_plugin_scanner() -> bool {
    env::current_exe().is_ok_and(|path| {
        path.file_name()
            .is_some_and(|name| name.to_string_lossy().starts_with("gst-plugin-scanner"))
    })
}

/// Puts our factories back whenever loading the stock plugin replaces them.
///
/// An element class points to its factory without owning it, so the factories that lose their
/// names are kept for as long as the registry lives.
fn hold_names(
    registry: &gst::Registry,
    factories: Vec<gst::PluginFeature>,
    displaced: Vec<gst::PluginFeature>,
) {
    let kept = Mutex::new(displaced);
    if let Some(stock) = registry.find_plugin(STOCK_PLUGIN) {
        expire_cache_entry(&stock);
    }
    registry.connect_feature_added(move |registry, added| {
        let displaced = factories
            .iter()
            .find(|ours| ours.name() == added.name() && *ours != added);
        let (Some(ours), Some(rival)) = (displaced, added.plugin()) else {
            return;
        };
        if rival.plugin_name() == STOCK_PLUGIN {
            expire_cache_entry(&rival);
            lock(&kept).push(added.clone());
            // Adding only fails for a feature without a name.
            let _ = registry.add_feature(ours);
        }
    });
}

/// Makes the next process rescan `stock` if this one writes the cache while we hold the names,
/// as `gst_update_registry()` and a scan without the helper process do.
///
/// A dependency on a file that is gone by then is the only handle the registry offers.
fn expire_cache_entry(stock: &gst::Plugin) {
    let directory = env::temp_dir();
    let name = format!("gst-rtpformats-{}", process::id());
    let path = directory.join(&name);
    if let (Some(directory), Ok(_)) = (directory.to_str(), fs::File::create_new(&path)) {
        stock.add_dependency(
            &[],
            &[directory],
            &[&name],
            gst::PluginDependencyFlags::empty(),
        );
        let _ = fs::remove_file(path);
    }
}

/// A type that adds nothing to `parent`. An element finds its factory through its type, so a
/// second name needs a second type for `gst_element_get_factory()` to tell the truth.
fn subtype(parent: glib::Type) -> glib::Type {
    let name = parent.name().replacen("GstRsRtp", "GstRtpFormats", 1);
    if let Some(registered) = glib::Type::from_name(&name) {
        return registered;
    }
    let name = CString::new(name).expect("type names hold no NUL");
    // SAFETY: the bindings cannot derive from a Rust element without a second implementation.
    // `parent` is a registered class, so the query fills in its sizes, and a subtype of the same
    // sizes needs no initializers. GLib copies the name.
    unsafe {
        let mut sizes: glib::gobject_ffi::GTypeQuery = std::mem::zeroed();
        glib::gobject_ffi::g_type_query(parent.into_glib(), &mut sizes);
        from_glib(glib::gobject_ffi::g_type_register_static_simple(
            parent.into_glib(),
            name.as_ptr(),
            sizes.class_size,
            None,
            sizes.instance_size,
            None,
            0,
        ))
    }
}
