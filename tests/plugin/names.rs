//! The names shared with gst-plugins-good. Each rule is checked in processes of its own, with a
//! registry cache of its own.

use std::process::Command;

use crate::support::*;
use gst::prelude::*;

/// Pipelines that end at once.
const USES_SHARED_NAMES: &str = "audiotestsrc num-buffers=1 ! rtpL24pay ! rtpL24depay ! fakesink \
    videotestsrc num-buffers=1 ! avenc_h261 ! rtph261pay ! rtph261depay ! fakesink";

struct Machine {
    scratch: Scratch,
    plugin_folder: String,
    system_folder: String,
}

impl Machine {
    /// With few system plugins, so that a scan is quick.
    fn new(system_plugins: &[&str]) -> Self {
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

    fn with_stock() -> Self {
        Self::new(&[
            "coreelements",
            "audiotestsrc",
            "videotestsrc",
            "libav",
            "rtp",
        ])
    }

    fn install(&self, name: &str) {
        let file = gst::Registry::get()
            .find_plugin(name)
            .unwrap()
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

    fn set_up(&self, mut command: Command, has_ours: bool) -> Command {
        command
            .env("GST_REGISTRY_1_0", self.scratch.path("registry"))
            .env("GST_PLUGIN_SYSTEM_PATH_1_0", &self.system_folder);
        command.env(
            "GST_PLUGIN_PATH_1_0",
            if has_ours { &self.plugin_folder } else { "" },
        );
        command
    }

    fn output(&self, line: &str, has_ours: bool) -> String {
        printed(&mut self.set_up(command(line), has_ours))
    }

    fn plugin_of(&self, name: &str, has_ours: bool) -> String {
        let text = self.output(&format!("gst-inspect-1.0 {name}"), has_ours);
        let details = text.split("Plugin Details:").nth(1).unwrap();
        details.split_whitespace().nth(1).unwrap().to_owned()
    }

    /// How many of the four shared names a pipeline gets from this plugin. The types come from
    /// its graph, because `gst-launch-1.0 -v` garbles lines that two threads print at once.
    fn ours_in(&self, start: &str, has_ours: bool) -> usize {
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

/// Runs the calling test again in a new process. Returns true there.
fn in_own_process(machine: impl FnOnce() -> Machine, has_ours: bool) -> bool {
    if is_child() {
        return true;
    }
    let machine = machine();
    run_again(&mut machine.set_up(this_test(), has_ours));
    assert_eq!(
        SHARED_NAMES.map(|name| machine.plugin_of(name, false)),
        ["rtp"; 4],
        "the cache is unharmed"
    );
    false
}

fn assert_all_names_are_ours() {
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

#[test]
fn rule_1_a_loaded_plugin_serves_all_names_even_after_stock_loads() {
    let machine = Machine::with_stock();
    let load = format!(
        "--gst-plugin-load={}/libgstrtpformats.so",
        machine.plugin_folder
    );
    let stock_loads = "audiotestsrc num-buffers=1 ! rtpL16pay ! fakesink";
    assert_eq!(machine.ours_in(&load, false), 4);
    assert_eq!(machine.ours_in(&format!("{load} {stock_loads}"), false), 4);
    assert_eq!(
        machine.ours_in(
            &format!("audiotestsrc num-buffers=1 ! rtpL20pay ! fakesink {stock_loads}"),
            true
        ),
        4
    );
}

#[test]
fn rule_1_static_registration_serves_all_names() {
    if in_own_process(Machine::with_stock, false) {
        init();
        assert_all_names_are_ours();
        gst::ElementFactory::make("rtpL16pay").build().unwrap();
        assert_all_names_are_ours();
        gst::Registry::update().unwrap();
        assert_all_names_are_ours();
    }
}

#[test]
fn a_stock_element_made_before_the_plugin_loads_keeps_its_factory() {
    if in_own_process(Machine::with_stock, false) {
        gst::init().unwrap();
        let early = gst::ElementFactory::make("rtpL24pay").build().unwrap();
        init();
        assert_all_names_are_ours();
        assert_eq!(early.factory().unwrap().plugin_name().unwrap(), "rtp");
    }
}

#[test]
fn rule_2_the_prefixed_names_are_always_ours_and_win_autoplugging() {
    if in_own_process(Machine::with_stock, true) {
        gst::init().unwrap();
        for name in SHARED_NAMES {
            let factory = gst::ElementFactory::find(&format!("rs{name}")).unwrap();
            assert_eq!(factory.plugin_name().unwrap(), "rtpformats");
            assert!(
                factory.rank() > gst::Rank::PRIMARY
                    && factory.rank() > gst::ElementFactory::find(name).unwrap().rank()
            );
        }
    }
}

#[test]
fn rule_3_without_stock_the_plugin_path_gives_all_names() {
    let machine = Machine::new(&["coreelements"]);
    for name in ELEMENTS {
        assert_eq!(machine.plugin_of(name, true), "rtpformats");
    }
    // Stock comes later, and must not find its names taken when we go.
    machine.install("rtp");
    machine.plugin_of("rtpL16pay", true);
    assert_eq!(
        SHARED_NAMES.map(|name| machine.plugin_of(name, false)),
        ["rtp"; 4]
    );
}

#[test]
fn rule_4_adding_and_removing_the_plugin_leaves_stock_working() {
    for forks in ["yes", "no"] {
        let machine = Machine::with_stock();
        assert_eq!(machine.ours_in("", false), 0);
        run(machine
            .set_up(command("gst-inspect-1.0 rtpL20pay"), true)
            .env("GST_REGISTRY_FORK", forks));
        assert_eq!(
            machine.ours_in("audiotestsrc num-buffers=1 ! rtpL20pay ! fakesink", true),
            4
        );
        assert_eq!(
            SHARED_NAMES.map(|name| machine.plugin_of(name, false)),
            ["rtp"; 4],
            "scanner forks: {forks}"
        );
        assert_eq!(machine.ours_in("", false), 0);
    }
}

#[test]
fn rule_5_ours_accept_the_caps_and_properties_of_stock() {
    if !in_own_process(Machine::with_stock, false) {
        return;
    }
    for (name, type_name) in SHARED_NAMES.into_iter().zip([
        "GstRtpH261Pay",
        "GstRtpH261Depay",
        "GstRtpL24Pay",
        "GstRtpL24Depay",
    ]) {
        let theirs = stock(type_name);
        let ours = made_by("rtpformats", name);
        for property in theirs.list_properties().iter() {
            let own = ours
                .find_property(property.name())
                .unwrap_or_else(|| panic!("{name} lacks {}", property.name()));
            assert_eq!(own.value_type(), property.value_type());
        }
        let template =
            |element: &gst::Element, pad: &str| element.pad_template(pad).unwrap().caps().clone();
        assert!(
            template(&theirs, "sink").is_subset(&template(&ours, "sink")),
            "{name}"
        );
        assert!(
            template(&theirs, "src")
                .iter()
                .all(|one| template(&ours, "src").can_intersect(&gst::Caps::from(one.to_owned()))),
            "{name}"
        );
    }
}
