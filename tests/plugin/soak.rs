//! Memory stays flat and nothing leaks. Both are measured in processes that do nothing else.

use crate::support::rig::Rig;
use crate::support::*;

const PACKETS: usize = 10_000_000;

fn resident_kib() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    status
        .split("VmRSS:")
        .nth(1)
        .unwrap()
        .split_whitespace()
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

#[test]
fn ten_million_packets_with_loss_leave_memory_flat() {
    if !is_child() {
        run_again(&mut this_test());
        return;
    }
    for format in formats::all() {
        let properties = if format.stem.contains("rtpL") {
            "fill-gaps=true"
        } else {
            ""
        };
        let lossy = format!(
            "{0}pay mtu=100 ! identity name=link drop-probability=0.05 ! {0}depay {properties}",
            format.stem
        );
        let rig = Rig::new(&lossy, &format.media_caps);
        let untimed: Vec<gst::Buffer> = format
            .input
            .iter()
            .map(|input| buffer(&bytes(input), None))
            .collect();
        let rounds = (PACKETS / formats::all().len()).div_ceil(format.packets("mtu=100").len());
        let (mut after_warming_up, mut output) = (0, 0);
        for round in 0..rounds {
            output += untimed
                .iter()
                .fold(&rig, |rig, input| rig.push(input.clone()))
                .items()
                .len();
            rig.upstream_events();
            if round == rounds / 10 {
                after_warming_up = resident_kib();
            }
        }
        // One byte for each packet would be more.
        let growth = resident_kib().saturating_sub(after_warming_up);
        assert!(
            growth < 1024 && output > 10 * rounds,
            "{}: {growth} KiB",
            format.stem
        );
        assert_eq!(rig.errors(), [""; 0]);
    }
}

#[test]
fn the_leaks_tracer_finds_nothing() {
    let scratch = Scratch::new();
    let (video, speech) = (
        scratch.write("video", joined(&formats::all()[0].input)),
        scratch.write("speech", Rng(1).bytes(4000)),
    );
    let lossy = "identity drop-probability=0.2";
    let mut chains = vec![
        format!(
            "filesrc location={video} ! h261parse ! rsrtph261pay mtu=100 ! {lossy} ! rsrtph261depay"
        ),
        format!(
            "filesrc location={speech} ! audio/G729 ! rtpg7291pay name=pay ! {lossy} ! rtpg7291depay payloader=pay ! g192enc ! g192parse"
        ),
    ];
    for stem in ["rsrtpL24", "rtpL20", "rsrtpL16", "rtpDAT12"] {
        chains.push(format!("audiotestsrc num-buffers=50 ! {stem}pay buffer-list=true max-ptime=1000000 ! {lossy} ! {stem}depay fill-gaps=true output-buffer-duration=5000000"));
    }
    let mut launch = command(&format!(
        "gst-launch-1.0 -q {} ! fakesink",
        chains.join(" ! fakesink ")
    ));
    launch
        .env("GST_PLUGIN_PATH_1_0", scratch.plugin_folder())
        .env("GST_REGISTRY_1_0", scratch.path("registry"));
    run(&mut launch);
    let (_, log) = run(launch
        .env("GST_TRACERS", "leaks")
        .env("GST_DEBUG", "GST_TRACER:7"));
    assert!(
        log.contains("object-alive.class"),
        "the tracer did not start"
    );
    let alive: Vec<&str> = log
        .lines()
        .filter(|line| line.contains("object-alive, type-name=(string)") && !line.contains("%s"))
        .collect();
    assert_eq!(alive, [""; 0]);
}
