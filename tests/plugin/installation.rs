//! Runs the same work in processes that have this plugin and that lack it, with all of the
//! system's plugins. Such a process must not call `support::init`, which registers the plugin.

use std::collections::BTreeMap;

use gst::prelude::*;

use crate::support::{Scratch, is_child, run_again, this_test};

const RESULT: &str = "result:";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Plugin {
    Absent,
    /// On the plugin path, as for an application that has never heard of it.
    Installed,
    /// Installed and loaded, so that the shared names are its own.
    Loaded,
}

/// What a process has reported, by case.
pub type Results = BTreeMap<String, String>;

/// In a process that [`results`] started, initializes GStreamer and says how it has the plugin.
pub fn of_this_process() -> Option<Plugin> {
    let wanted = std::env::var("RTP_FORMATS_PLUGIN")
        .ok()
        .filter(|_| is_child())?;
    let plugin = [Plugin::Absent, Plugin::Installed, Plugin::Loaded]
        .into_iter()
        .find(|plugin| format!("{plugin:?}") == wanted)?;
    gst::init().unwrap();
    let found = gst::Registry::get().find_plugin("rtpformats");
    assert_eq!(found.is_some(), plugin != Plugin::Absent);
    let server = if plugin == Plugin::Loaded {
        gst::Plugin::load_by_name("rtpformats").unwrap();
        // While stock loads it has its names for a moment, which another thread could catch.
        gst::Plugin::load_by_name("rtp").unwrap();
        "rtpformats"
    } else {
        "rtp"
    };
    let factory = gst::ElementFactory::find("rtpL24pay").unwrap();
    assert_eq!(factory.plugin_name().unwrap(), server);
    Some(plugin)
}

/// Hands the result of a case to the process that started this one.
pub fn report(case: &str, result: &str) {
    println!("\n{RESULT}{case}\t{}", result.replace('\n', " "));
}

/// Runs the calling test again in a new process for each of `plugins`, all at once.
pub fn results<const N: usize>(plugins: [Plugin; N], variables: &[(&str, &str)]) -> [Results; N] {
    let scratch = Scratch::new();
    let folder = scratch.plugin_folder();
    let usual_cache = usual_cache();
    let commands = plugins.map(|plugin| {
        // Starting from the usual cache saves scanning every plugin of the system.
        let cache = scratch.write(&format!("{plugin:?}"), &usual_cache);
        let path = if plugin == Plugin::Absent {
            ""
        } else {
            &folder
        };
        let mut child = this_test();
        child
            .env("RTP_FORMATS_PLUGIN", format!("{plugin:?}"))
            .env("GST_REGISTRY_1_0", cache)
            .env("GST_PLUGIN_PATH_1_0", path)
            .envs(variables.iter().copied());
        child
    });
    let runs = commands.map(|mut child| std::thread::spawn(move || run_again(&mut child)));
    runs.map(|run| {
        let text = run.join().unwrap();
        (text.lines())
            .filter_map(|line| line.strip_prefix(RESULT)?.split_once('\t'))
            .map(|(case, result)| (case.to_owned(), result.to_owned()))
            .collect()
    })
}

/// The contents of the user's registry cache, or nothing.
fn usual_cache() -> Vec<u8> {
    gst::init().unwrap();
    let name = format!("gstreamer-1.0/registry.{}.bin", std::env::consts::ARCH);
    std::fs::read(gst::glib::user_cache_dir().join(name)).unwrap_or_default()
}
