//! Keeps the registry's cache from losing the elements of gst-plugins-good ("stock").
//!
//! The cache remembers one owner for each name. If it were written while this plugin holds the
//! shared names, they would stay lost after this plugin is removed.

use std::path::Path;
use std::{env, fs, process};

use gst::glib;
use gst::prelude::*;

/// `GST_PLUGIN_FLAG_STATIC_FEATURES` of GStreamer 1.30, which the bindings lack. By it a plugin says
/// that its features never change, and GStreamer then refuses to give it a dependency.
const STATIC_FEATURES: u32 = gst::ffi::GST_OBJECT_FLAG_LAST << 2;

/// Whether this is the helper process that loads plugins only to describe them for the cache.
pub fn is_plugin_scanner() -> bool {
    env::current_exe().is_ok_and(|path| {
        path.file_name()
            .is_some_and(|name| name.to_string_lossy().starts_with("gst-plugin-scanner"))
    })
}

/// Makes the next process scan `stock` anew if this one writes the cache, as
/// `gst_update_registry()` and a scan without the helper process do. Returns whether that could be
/// arranged.
#[must_use]
pub fn protect(stock: &gst::Plugin) -> bool {
    let is_never_cached = stock.filename().is_none();
    is_never_cached
        || allow_dependencies(stock)
            && [env::temp_dir(), glib::user_cache_dir()]
                .iter()
                .any(|directory| depend_on_vanishing_file(stock, directory))
}

/// Clears [`STATIC_FEATURES`], which no longer holds in this process. Returns whether `plugin` can
/// now have a dependency.
fn allow_dependencies(plugin: &gst::Plugin) -> bool {
    if !has_static_features(plugin) {
        return true;
    }
    // A plugin sets the flag as it loads, which is a critical error once it has a dependency. So it
    // must load first; every GStreamer that has the flag lets one plugin load another. An entry that
    // the registry has not yet checked against the disk may name the wrong file.
    let is_unchecked = plugin.plugin_flags().contains(gst::PluginFlags::CACHED);
    if is_unchecked || plugin.load().as_ref().ok() != Some(plugin) {
        return false;
    }
    plugin.unset_object_flags(gst::ObjectFlags::from_bits_retain(STATIC_FEATURES));
    true
}

fn has_static_features(plugin: &gst::Plugin) -> bool {
    let object = plugin.upcast_ref::<gst::Object>();
    let _guard = object.object_lock();
    // SAFETY: the bindings drop the flags that they do not know. The object lock guards the field.
    unsafe { (*object.as_ptr()).flags & STATIC_FEATURES != 0 }
}

/// The registry has no call that expires an entry, but it does scan a plugin again when a file
/// that the plugin depends on has gone.
fn depend_on_vanishing_file(plugin: &gst::Plugin, directory: &Path) -> bool {
    let name = format!("gst-rtpformats-{}-{}", process::id(), glib::random_int());
    let path = directory.join(&name);
    let Some(directory) = directory.to_str() else {
        return false;
    };
    if fs::File::create_new(&path).is_err() {
        return false;
    }
    let flags = gst::PluginDependencyFlags::empty();
    plugin.add_dependency(&[], &[directory], &[&name], flags);
    fs::remove_file(path).is_ok()
}
