//! Finds gst-plugins-good's RTP library on disk, where a registry scan would find it.

use std::path::{Path, PathBuf};
use std::{env, fs};

use gst::glib;

const FILE_NAMES: [&str; 4] = [
    "libgstrtp.so",
    "libgstrtp.dylib",
    "libgstrtp.dll",
    "gstrtp.dll",
];
/// Of each pair, GStreamer reads the first that is set.
const PLUGIN_PATH: [&str; 2] = ["GST_PLUGIN_PATH_1_0", "GST_PLUGIN_PATH"];
const SYSTEM_PATH: [&str; 2] = ["GST_PLUGIN_SYSTEM_PATH_1_0", "GST_PLUGIN_SYSTEM_PATH"];
/// As deep as the registry descends.
const SCAN_DEPTH: usize = 10;

pub fn is_installed() -> bool {
    let extra = directories_in(PLUGIN_PATH).unwrap_or_default();
    let system = directories_in(SYSTEM_PATH).unwrap_or_else(default_directories);
    (extra.iter().chain(&system)).any(|directory| holds_library(directory, SCAN_DEPTH))
}

/// Has the registry scan this plugin again when stock is installed or removed, because the names
/// that we register depend on [`is_installed`].
pub fn rescan_when_it_comes_or_goes(plugin: &gst::Plugin) {
    let defaults = default_directories();
    let defaults: Vec<&str> = defaults.iter().filter_map(|path| path.to_str()).collect();
    plugin.add_dependency(
        &[PLUGIN_PATH, SYSTEM_PATH].concat(),
        &defaults,
        &FILE_NAMES,
        gst::PluginDependencyFlags::empty(),
    );
}

fn directories_in(variables: [&str; 2]) -> Option<Vec<PathBuf>> {
    let value = variables.into_iter().find_map(env::var_os)?;
    Some(env::split_paths(&value).collect())
}

fn default_directories() -> Vec<PathBuf> {
    vec![
        glib::user_data_dir().join("gstreamer-1.0/plugins"),
        PathBuf::from(env!("SYSTEM_PLUGIN_DIR")),
    ]
}

fn holds_library(directory: &Path, depth: usize) -> bool {
    if FILE_NAMES.iter().any(|name| directory.join(name).is_file()) {
        return true;
    }
    depth > 0
        && fs::read_dir(directory).is_ok_and(|entries| {
            entries
                .flatten()
                .map(|entry| entry.path())
                .any(|path| path.is_dir() && holds_library(&path, depth - 1))
        })
}
