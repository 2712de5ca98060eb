//! Stock keeps its names in a GStreamer that is newer than this machine's, moved, or bundled.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use gst::prelude::*;

use super::machine::*;
use crate::support::*;

/// Sets `GST_PLUGIN_FLAG_STATIC_FEATURES`, as stock does by itself from GStreamer 1.30 on.
fn stock_with_static_features() -> gst::Plugin {
    gst::init().unwrap();
    let stock = gst::Registry::get().find_plugin("rtp").unwrap();
    let flag = gst::ffi::GST_OBJECT_FLAG_LAST << 2;
    stock.set_object_flags(gst::ObjectFlags::from_bits_retain(flag));
    stock
}

#[test]
fn a_stock_plugin_with_static_features_keeps_its_place_in_the_cache() {
    if in_own_process(Machine::with_stock, false) {
        let stock = stock_with_static_features();
        init();
        // Loading it later would set the flag again, on a plugin that has a dependency.
        assert!(stock.is_loaded());
        assert_all_names_are_ours();

        // One more plugin has this process write the cache.
        let cache = || fs::read(std::env::var("GST_REGISTRY_1_0").unwrap()).unwrap();
        let (before, link) = (cache(), stock.filename().unwrap());
        let beside = |file: &Path| file.with_file_name("libgstudp.so");
        symlink(beside(&link.read_link().unwrap()), beside(&link)).unwrap();
        gst::Registry::update().unwrap();
        assert!(cache() != before);
        assert_all_names_are_ours();
    }
}

#[test]
fn a_stock_plugin_with_static_features_that_is_known_only_from_the_cache_keeps_its_names() {
    let with_cache = || {
        let machine = Machine::with_stock();
        machine.plugin_of("rtpL24pay", false);
        machine
    };
    if in_own_process_with(&[("GST_REGISTRY_UPDATE", "no")], with_cache, false) {
        stock_with_static_features();
        init();
        assert_eq!(servers(), ["rtp"; 4]);
    }
}

#[test]
fn a_gstreamer_that_was_moved_is_asked_where_its_plugins_are() {
    init();
    // Before 1.22, GStreamer on Linux kept to the plugin folder of its build.
    if gst::version() < (1, 22, 0, 0) {
        return;
    }
    for has_stock in [false, true] {
        let machine = Machine::new(&["coreelements"]);
        if has_stock {
            machine.install("rtp");
        }
        let maps = fs::read_to_string("/proc/self/maps").unwrap();
        let mut words = maps.split_whitespace();
        let core = words.find(|word| word.contains("/libgstreamer-1.0.so"));
        let lib = Scratch::new();
        fs::copy(core.unwrap(), lib.path("libgstreamer-1.0.so.0")).unwrap();
        symlink(&machine.system_folder, lib.path("gstreamer-1.0")).unwrap();

        let plugin_of = |name: &str, has_ours: bool| {
            // A program's own run path would win over LD_LIBRARY_PATH.
            let moved = lib.path("libgstreamer-1.0.so.0");
            let line = format!("env LD_PRELOAD={moved} gst-inspect-1.0 {name}");
            let mut inspect = machine.set_up(command(&line), has_ours);
            inspect
                .env_remove("GST_PLUGIN_SYSTEM_PATH_1_0")
                .env("GST_REGISTRY_FORK", "no")
                .env("GST_RTPFORMATS_SHARED_NAMES", "0");
            plugin_in(&printed(&mut inspect))
        };
        if has_stock {
            assert_eq!(plugin_of("rtpL24pay", true), "rtp");
            assert_eq!(plugin_of("rtpL24pay", false), "rtp");
        } else {
            // That the GStreamer of the build has stock does not count.
            assert_eq!(plugin_of("rtpL24pay", true), "rtpformats");
        }
    }
}

#[test]
fn stock_keeps_its_names_in_a_bundle_that_no_variable_names() {
    let machine = Machine::new(&["coreelements"]);
    let stock = gst::Registry::get().find_plugin("rtp").unwrap();
    let bundle = Scratch::new();
    symlink(stock.filename().unwrap(), bundle.path("libgstrtp.so")).unwrap();
    let in_bundle = format!("--gst-plugin-path={} rtpL24pay", bundle.0.display());
    assert_eq!(machine.plugin_of(&in_bundle, false), "rtp");

    let ours = bundle.path("libgstrtpformats.so");
    symlink(
        format!("{}/libgstrtpformats.so", machine.plugin_folder),
        &ours,
    )
    .unwrap();
    assert_eq!(machine.plugin_of(&in_bundle, false), "rtp");
    fs::remove_file(ours).unwrap();
    assert_eq!(machine.plugin_of(&in_bundle, false), "rtp");
}
