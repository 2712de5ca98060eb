fn main() {
    gst_plugin_version_helper::info();

    // Where the system's plugins are, on platforms that cannot tell where GStreamer's library is.
    let plugin_dir = pkg_config::get_variable("gstreamer-1.0", "pluginsdir").unwrap_or_default();
    println!("cargo:rustc-env=SYSTEM_PLUGIN_DIR={plugin_dir}");

    let has_bcg729 = std::env::var_os("CARGO_FEATURE_BCG729").is_some();
    if has_bcg729 && let Err(error) = pkg_config::probe_library("libbcg729") {
        println!("cargo::error=The feature bcg729 needs the package libbcg729-dev.");
        eprintln!("{error}");
    }
    let license = if has_bcg729 { "GPL" } else { "MIT/X11" };
    println!("cargo:rustc-env=PLUGIN_LICENSE={license}");

    // Watching pkg-config's variables ends Cargo's default of watching every file.
    for path in ["build.rs", "src", "Cargo.toml"] {
        println!("cargo:rerun-if-changed={path}");
    }
}
