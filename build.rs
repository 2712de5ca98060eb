fn main() {
    gst_plugin_version_helper::info();

    // GStreamer has no call that tells where it looks for the system's plugins.
    let plugin_dir = pkg_config::get_variable("gstreamer-1.0", "pluginsdir").unwrap_or_default();
    println!("cargo:rustc-env=SYSTEM_PLUGIN_DIR={plugin_dir}");

    // Watching pkg-config's variables ends Cargo's default of watching every file.
    for path in ["build.rs", "src", "Cargo.toml"] {
        println!("cargo:rerun-if-changed={path}");
    }
}
