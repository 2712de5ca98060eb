fn main() {
    gst_plugin_version_helper::info();

    // Where the system's plugins are, on platforms that cannot tell where GStreamer's library is.
    let plugin_dir = pkg_config::get_variable("gstreamer-1.0", "pluginsdir").unwrap_or_default();
    println!("cargo:rustc-env=SYSTEM_PLUGIN_DIR={plugin_dir}");

    // Watching pkg-config's variables ends Cargo's default of watching every file.
    for path in ["build.rs", "src", "Cargo.toml"] {
        println!("cargo:rerun-if-changed={path}");
    }
}
