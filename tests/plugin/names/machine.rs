//! Processes with a set of plugins and a registry cache of their own.

use std::process::Command;

use crate::support::*;
use gst::prelude::*;

/// Pipelines that end at once.
const USES_SHARED_NAMES: &str = "audiotestsrc num-buffers=1 ! rtpL24pay ! rtpL24depay ! fakesink \
    videotestsrc num-buffers=1 ! avenc_h261 ! rtph261pay ! rtph261depay ! fakesink";

pub struct Machine {
    pub scratch: Scratch,
    pub plugin_folder: String,
    pub system_folder: String,
}

impl Machine {
    /// With few system plugins, so that a scan is quick.
    pub fn new(system_plugins: &[&str]) -> Self {
        init();
        let scratch = Scratch::new();
        std::fs::create_dir(scratch.path("system")).unwrap();
        let machine = Self {
            plugin_folder: scratch.plugin_folder(),
            system_folder: scratch.path("system"),
            scratch,
        };
        system_plugins.iter().for_each(|name| machine.install(name));
        machine
    }

    pub fn with_stock() -> Self {
        Self::new(&[
            "coreelements",
            "audiotestsrc",
            "videotestsrc",
            "libav",
            "rtp",
        ])
    }

    pub fn install(&self, name: &str) {
        let file = gst::Registry::get()
            .find_plugin(name)
            .unwrap_or_else(|| panic!("no plugin {name}"))
            .filename()
            .unwrap();
        std::os::unix::fs::symlink(
            &file,
            self.scratch
                .0
                .join("system")
                .join(file.file_name().unwrap()),
        )
        .unwrap();
    }

    pub fn set_up(&self, mut command: Command, has_ours: bool) -> Command {
        command
            .env("G_DEBUG", "fatal-criticals")
            .env("GST_REGISTRY_1_0", self.scratch.path("registry"))
            .env("GST_PLUGIN_SYSTEM_PATH_1_0", &self.system_folder);
        command.env(
            "GST_PLUGIN_PATH_1_0",
            if has_ours { &self.plugin_folder } else { "" },
        );
        command
    }

    pub fn output(&self, line: &str, has_ours: bool) -> String {
        printed(&mut self.set_up(command(line), has_ours))
    }

    pub fn plugin_of(&self, name: &str, has_ours: bool) -> String {
        plugin_in(&self.output(&format!("gst-inspect-1.0 {name}"), has_ours))
    }

    /// How many of the four shared names a pipeline gets from this plugin. The types come from
    /// its graph, because `gst-launch-1.0 -v` garbles lines that two threads print at once.
    pub fn ours_in(&self, start: &str, has_ours: bool) -> usize {
        let graphs = Scratch::new();
        let launch = command(&format!("gst-launch-1.0 {start} {USES_SHARED_NAMES}"));
        run(self
            .set_up(launch, has_ours)
            .env("GST_DEBUG_DUMP_DOT_DIR", &graphs.0));
        let graph = std::fs::read_dir(&graphs.0).unwrap().next().unwrap();
        let text = std::fs::read_to_string(graph.unwrap().path()).unwrap();
        let is_ours = |name: &&&str| text.contains(&format!("GstRtpFormats{name}"));
        ["H261Pay", "H261Depay", "L24Pay", "L24Depay"]
            .iter()
            .filter(is_ours)
            .count()
    }
}

/// The plugin of the element that `gst-inspect-1.0` has described.
pub fn plugin_in(description: &str) -> String {
    let details = description.split("Plugin Details:").nth(1).unwrap();
    details.split_whitespace().nth(1).unwrap().to_owned()
}

/// Runs the calling test again in a new process. Returns true there.
pub fn in_own_process(machine: impl FnOnce() -> Machine, has_ours: bool) -> bool {
    in_own_process_with(&[], machine, has_ours)
}

pub fn in_own_process_with(
    variables: &[(&str, &str)],
    machine: impl FnOnce() -> Machine,
    has_ours: bool,
) -> bool {
    if is_child() {
        return true;
    }
    let machine = machine();
    run_again(
        machine
            .set_up(this_test(), has_ours)
            .envs(variables.iter().copied()),
    );
    assert_eq!(
        SHARED_NAMES.map(|name| machine.plugin_of(name, false)),
        ["rtp"; 4],
        "the cache is unharmed"
    );
    false
}

pub fn assert_all_names_are_ours() {
    for name in ELEMENTS {
        let factory = gst::ElementFactory::make(name)
            .build()
            .unwrap()
            .factory()
            .unwrap();
        assert_eq!(
            (
                factory.name().as_str(),
                factory.plugin_name().unwrap().as_str()
            ),
            (name, "rtpformats")
        );
    }
}

/// The plugin that serves each shared name in this process.
pub fn servers() -> [String; 4] {
    SHARED_NAMES.map(|name| {
        let element = gst::ElementFactory::make(name).build().unwrap();
        element.factory().unwrap().plugin_name().unwrap().into()
    })
}

/// Runs every type finder, and so loads this plugin.
pub fn type_a_text() {
    gst::SliceTypeFind::type_find(b"Nothing but a line of text.\n".repeat(99));
    let plugin = gst::Registry::get().find_plugin("rtpformats").unwrap();
    assert!(plugin.is_loaded());
}
