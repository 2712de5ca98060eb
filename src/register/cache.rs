//! Keeps the registry's cache from losing the elements of gst-plugins-good ("stock").
//!
//! The cache remembers one owner for each name. If it were written while this plugin holds the
//! shared names, they would stay lost after this plugin is removed.

use std::path::Path;
use std::{env, fs, process};

use gst::glib;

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
        || [env::temp_dir(), glib::user_cache_dir()]
            .iter()
            .any(|directory| depend_on_vanishing_file(stock, directory))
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
