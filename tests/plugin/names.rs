//! The names shared with gst-plugins-good. Each rule is checked in processes of its own, with a
//! registry cache of its own.

mod machine;
mod other_builds;

use crate::support::*;
use gst::prelude::*;
use machine::*;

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
            // Above stock's, the L24 payloader would change which encoding is picked.
            let stock_rank = gst::ElementFactory::find(name).unwrap().rank();
            assert_eq!(factory.rank() > stock_rank, name != "rtpL24pay", "{name}");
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

#[test]
fn typing_a_file_leaves_the_names_to_stock_until_one_of_our_elements_is_made() {
    if is_child() {
        gst::init().unwrap();
        type_a_text();
        assert_eq!(servers(), ["rtp"; 4]);
        made_by("rtpformats", &std::env::var("FIRST_ELEMENT").unwrap());
        assert_all_names_are_ours();
        return;
    }
    let machine = Machine::with_stock();
    for name in ELEMENTS.iter().filter(|name| !SHARED_NAMES.contains(name)) {
        run_again(machine.set_up(this_test(), true).env("FIRST_ELEMENT", name));
    }
}

#[test]
fn typing_a_file_does_not_undo_loading_the_installed_plugin() {
    if in_own_process(Machine::with_stock, true) {
        gst::init().unwrap();
        gst::Plugin::load_by_name("rtpformats").unwrap();
        type_a_text();
        assert_eq!(servers(), ["rtpformats"; 4]);
        return;
    }
    let machine = Machine::with_stock();
    let load = format!(
        "--gst-plugin-load={}/libgstrtpformats.so",
        machine.plugin_folder
    );
    assert_eq!(machine.ours_in("", true), 0);
    assert_eq!(machine.ours_in(&load, true), 4);
}

#[test]
fn static_registration_takes_the_names_even_while_a_file_is_typed() {
    if in_own_process(Machine::with_stock, true) {
        gst::init().unwrap();
        let _finders = gst::TypeFindFactory::factories();
        init();
        assert_eq!(servers(), ["rtpformats"; 4]);
    }
}

#[test]
fn without_stock_the_names_work_after_typing_a_file_and_with_the_switch_off() {
    for switch in ["0", "1"] {
        let variables = [("GST_RTPFORMATS_SHARED_NAMES", switch)];
        if is_child() {
            gst::init().unwrap();
            type_a_text();
            assert_eq!(servers(), ["rtpformats"; 4]);
            return;
        }
        let machine = Machine::new(&["coreelements"]);
        run_again(machine.set_up(this_test(), true).envs(variables));
    }
}

#[test]
fn no_name_is_taken_when_the_cache_cannot_be_protected() {
    let launch = "gst-launch-1.0 -v audiotestsrc num-buffers=1 ! rtpL20pay ! fakesink \
        audiotestsrc num-buffers=1 ! rtpL24pay ! fakesink";
    for (has_cache, has_cache_home) in [(true, false), (false, false), (true, true)] {
        let machine = Machine::with_stock();
        if has_cache {
            machine.plugin_of("rtpL24pay", false);
        }
        let missing = machine.scratch.path("missing");
        let cache_home = if has_cache_home {
            &machine.scratch.path("")
        } else {
            &missing
        };
        let text = printed(machine.set_up(command(launch), true).envs([
            ("GST_REGISTRY_FORK", "no"),
            ("TMPDIR", &missing),
            ("XDG_CACHE_HOME", cache_home),
        ]));
        assert_eq!(text.contains("GstRtpFormatsL24Pay"), has_cache_home);
        assert_eq!(
            SHARED_NAMES.map(|name| machine.plugin_of(name, false)),
            ["rtp"; 4]
        );
    }
}

#[test]
fn the_switch_and_the_documented_ranks_give_stock_back() {
    let page = std::fs::read_to_string("docs/from-stock.md").unwrap();
    let exports = page.lines().filter_map(|line| line.strip_prefix("export "));
    let mut variables: Vec<(&str, &str)> =
        exports.filter_map(|line| line.split_once('=')).collect();
    assert_eq!(variables.len(), 2);
    for forks in ["yes", "no"] {
        variables.push(("GST_REGISTRY_FORK", forks));
        if !in_own_process_with(&variables, Machine::with_stock, true) {
            continue;
        }
        gst::init().unwrap();
        made_by("rtpformats", "rsrtpL24pay");
        gst::Registry::update().unwrap();
        assert_eq!(servers(), ["rtp"; 4]);
        for name in SHARED_NAMES {
            let ours = gst::ElementFactory::find(&format!("rs{name}")).unwrap();
            assert_eq!(ours.rank(), gst::Rank::NONE);
        }
        return;
    }
}

#[test]
fn a_shared_name_keeps_the_rank_that_the_user_gave_it() {
    let variables = [("GST_PLUGIN_FEATURE_RANK", "rtpL24pay:300")];
    if in_own_process_with(&variables, Machine::with_stock, true) {
        gst::init().unwrap();
        made_by("rtpformats", "rtpL20pay");
        let factory = made_by("rtpformats", "rtpL24pay").factory().unwrap();
        assert_eq!(factory.rank(), gst::Rank::from(300));
    }
}

#[test]
fn the_switch_holds_for_static_registration_too() {
    let variables = [("GST_RTPFORMATS_SHARED_NAMES", "0")];
    if in_own_process_with(&variables, Machine::with_stock, false) {
        init();
        made_by("rtpformats", "rsrtpL24pay");
        assert_eq!(servers(), ["rtp"; 4]);
    }
}

#[test]
fn the_shared_l24_payloader_still_takes_the_formats_that_stock_lacks() {
    init();
    let pad = made_by("rtpformats", "rtpL24pay")
        .static_pad("sink")
        .unwrap();
    assert!(pad.query_accept_caps(&caps(&pcm::raw_caps("S32LE", 48000, 2))));
}

#[test]
fn rs_in_front_names_every_payloader_and_depayloader() {
    init();
    for format in formats::all() {
        let stem = format!("rs{}", format.stem.trim_start_matches("rs"));
        let prefixed = formats::Format {
            stem,
            ..format.clone()
        };
        let fixed = "ssrc=1 seqnum-offset=2 timestamp-offset=3";
        let packets = prefixed.packets(fixed);
        assert!(!packets.is_empty());
        assert_eq!(packets, format.packets(fixed));
        let media =
            |format: &formats::Format| format.depayloader("").receive(&packets).eos().bytes();
        assert!(!media(&prefixed).is_empty());
        assert_eq!(media(&prefixed), media(&format));
    }
}

#[test]
fn autopluggers_do_not_see_the_second_names() {
    init();
    for stem in ["rsrtpL20", "rsrtpDAT12", "rsrtpg7291"] {
        for name in [format!("{stem}pay"), format!("{stem}depay")] {
            let factory = made_by("rtpformats", &name).factory().unwrap();
            assert_eq!(factory.rank(), gst::Rank::NONE, "{name}");
        }
    }
}
