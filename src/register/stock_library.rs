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

pub fn is_installed(plugin: &gst::Plugin) -> bool {
    let extra = directories_in(PLUGIN_PATH).unwrap_or_default();
    let system = directories_in(SYSTEM_PATH).unwrap_or_else(default_directories);
    (extra.iter().chain(&system)).any(|directory| holds_library(directory, SCAN_DEPTH))
        || own_directory(plugin).is_some_and(|directory| holds_library(&directory, 0))
}

/// Has the registry scan this plugin again when stock is installed or removed, because the names
/// that we register depend on [`is_installed`].
pub fn rescan_when_it_comes_or_goes(plugin: &gst::Plugin) {
    let mut defaults = default_directories();
    defaults.extend(own_directory(plugin));
    let defaults: Vec<&str> = defaults.iter().filter_map(|path| path.to_str()).collect();
    plugin.add_dependency(
        &[PLUGIN_PATH, SYSTEM_PATH].concat(),
        &defaults,
        &FILE_NAMES,
        gst::PluginDependencyFlags::empty(),
    );
}

/// An application may have the registry scan a folder of bundled plugins that no variable names.
fn own_directory(plugin: &gst::Plugin) -> Option<PathBuf> {
    Some(plugin.filename()?.parent()?.to_owned())
}

fn directories_in(variables: [&str; 2]) -> Option<Vec<PathBuf>> {
    let value = variables.into_iter().find_map(env::var_os)?;
    Some(env::split_paths(&value).collect())
}

fn default_directories() -> Vec<PathBuf> {
    let beside_core = core_library().map(|library| library.with_file_name("gstreamer-1.0"));
    vec![
        glib::user_data_dir().join("gstreamer-1.0/plugins"),
        beside_core.unwrap_or_else(|| env!("SYSTEM_PLUGIN_DIR").into()),
    ]
}

/// The file of the GStreamer that is running. It looks for the system's plugins beside that file, so
/// that it can be moved, and has no call that tells where that is.
#[cfg(unix)]
fn core_library() -> Option<PathBuf> {
    use std::ffi::{CStr, OsStr};
    use std::os::unix::ffi::OsStrExt;

    // SAFETY: `Dl_info` is plain pointers. `dladdr` only looks the address up, and the name that it
    // gives lives as long as the library, which this plugin links to.
    let name = unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        let is_found = libc::dladdr(gst::ffi::gst_init as *const _, &mut info) != 0;
        (is_found && !info.dli_fname.is_null()).then(|| CStr::from_ptr(info.dli_fname))?
    };
    fs::canonicalize(OsStr::from_bytes(name.to_bytes())).ok()
}

#[cfg(not(unix))]
fn core_library() -> Option<PathBuf> {
    None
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
