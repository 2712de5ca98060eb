//! The documentation tells the truth.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::path::{Path, PathBuf};

use crate::support::call::{Call, SPEECH};
use crate::support::capture::capture;
use crate::support::phone::Phone;
use crate::support::pipeline::{Pipeline, Tap, free_port, wait_until};
use crate::support::*;
use gst::glib;
use gst::prelude::*;

fn files_under(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    entries
        .flat_map(|path| {
            if path.is_dir() {
                files_under(path)
            } else {
                vec![path]
            }
        })
        .collect()
}

fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap()
}

fn pages() -> Vec<PathBuf> {
    let in_docs = files_under("docs")
        .into_iter()
        .filter(|path| path.extension().unwrap() == "md");
    in_docs.chain(["README.md".into()]).collect()
}

fn blocks<'a>(text: &'a str, language: &str) -> Vec<&'a str> {
    text.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'))
        .collect()
}

/// The files that the documented pipelines read.
fn input_files() -> Scratch {
    let scratch = Scratch::new();
    let mut call = Call::new(SPEECH);
    for _ in 0..3 {
        call.talk(20).press_key();
    }
    scratch.write("call.pcap", capture(&call.packets));
    scratch.write("g729-call.pcap", capture(&Phone::g729().call().packets));
    let video = Pipeline::output("videotestsrc num-buffers=30 ! avenc_h261 ! rsrtph261pay");
    let video: Vec<_> = video.iter().map(rtp::Rtp::of).collect();
    scratch.write("video-call.pcap", capture(&video));
    scratch.write("frames.g7291", Rng(1).bytes(80 * 200));
    scratch.write(
        "speech.g192",
        speech::little_endian(&speech::g192(&speech::frame(80, 1), 640)).repeat(200),
    );
    scratch.write(
        "video.h261",
        joined(&Pipeline::output(
            "videotestsrc num-buffers=60 ! avenc_h261",
        )),
    );
    run(&mut command(&format!(
        "ffmpeg -v error -f lavfi -i testsrc=size=720x576:rate=25 -f lavfi -i sine=r=48000 -ac 2 -t 1 -pix_fmt yuv420p {}",
        scratch.path("tape.dv")
    )));
    scratch
}

/// Runs the commands of a block together, with free ports, and sinks that need no hardware.
fn run_block(block: &str, sdp: &str, files: &Scratch) -> usize {
    if block.contains("g7291coreenc") && !cfg!(feature = "bcg729") {
        return block.matches("gst-launch-1.0 ").count();
    }
    let ports = ["5004", "5006", "5007"].map(|port| (port, free_port().to_string()));
    let localize = |text: &str| {
        let words = text.split_inclusive([' ', '\n']).map(|word| {
            match ports.iter().find(|(port, _)| word.trim().ends_with(port)) {
                // The ports within a capture stay.
                Some((port, free)) if !word.contains("-port=") => word.replace(port, free),
                _ => word.to_owned(),
            }
        });
        words
            .collect::<String>()
            .replace("location=", &format!("location={}", files.path("")))
            // These are in the checkout, where the tests run.
            .replace(&files.path("tests/"), "tests/")
    };
    files.write("stream.sdp", localize(sdp));
    let text = localize(&block.replace("\\\n", " "))
        .replace("autovideosink", "fakesink sync=true")
        .replace("autoaudiosink", "fakesink sync=true");

    let mut running = Vec::new();
    for line in text
        .lines()
        .filter_map(|line| line.strip_prefix("gst-launch-1.0 "))
    {
        println!("{line}");
        let words =
            glib::shell_parse_argv(line.trim_start_matches("-e ").trim_start_matches("-m "))
                .unwrap();
        let words: Vec<&str> = words.iter().map(|word| word.to_str().unwrap()).collect();
        assert!(
            !words.iter().any(|word| SHARED_NAMES.contains(word)),
            "in gst-launch that name may be stock's"
        );
        let parsed = gst::parse::launchv_full(&words, None, gst::ParseFlags::FATAL_ERRORS).unwrap();
        let pipeline = Pipeline(parsed.downcast().unwrap());
        // A receiver on its own has nothing to put out, and RTCP may take seconds.
        let has_sender = |port: &str| text.contains(&format!("host=127.0.0.1 port={port}"));
        let is_fed = !line.contains("udpsrc") || has_sender(&ports[0].1);
        // No packet of a capture goes to port 0.
        let is_fed = is_fed && !line.contains("dst-port=0");
        let sinks = pipeline.0.iterate_sinks().into_iter().flatten();
        let taps: Vec<Tap> = sinks
            .filter(|_| is_fed)
            .map(|sink| Tap::on(&sink.sink_pads()[0]))
            .collect();
        pipeline.play();
        running.push((pipeline, taps));
    }
    wait_until(|| {
        running
            .iter()
            .for_each(|(pipeline, _)| _ = pipeline.has_ended());
        running
            .iter()
            .flat_map(|(_, taps)| taps)
            .all(|tap| tap.count() > 1)
    });
    running
        .iter()
        .for_each(|(pipeline, _)| assert_served_by_us(pipeline.0.upcast_ref()));
    running.len()
}

#[test]
fn every_pipeline_in_the_docs_runs() {
    init();
    let files = input_files();
    let sources = files_under("src")
        .into_iter()
        .map(|path| read(path).replace("//! ", ""));
    for text in pages().into_iter().map(read).chain(sources) {
        let sdp = blocks(&text, "sdp").concat();
        let count: usize = blocks(&text, "sh")
            .iter()
            .map(|block| run_block(block, &sdp, &files))
            .sum();
        assert_eq!(count, text.matches("\ngst-launch-1.0 ").count());
    }
}

fn describe_caps(caps: &gst::Caps) -> String {
    if caps.is_any() {
        return "Any".to_owned();
    }
    let without_types = |text: String| {
        ["(string)", "(int)", "(fraction)", "(boolean)", ";"]
            .iter()
            .fold(text, |text, word| text.replace(word, ""))
    };
    let lines: Vec<String> = caps
        .iter()
        .map(|structure| {
            format!(
                "`{}`",
                without_types(structure.to_string()).replace("2147483647", "max")
            )
        })
        .collect();
    lines.join("<br>")
}

fn describe_property(element: &gst::Element, property: &glib::ParamSpec) -> String {
    let value = element.property_value(property.name());
    let nicks = glib::EnumClass::with_type(property.value_type()).map_or(String::new(), |class| {
        class
            .values()
            .iter()
            .map(|value| format!("<br>`{}`: {}", value.nick(), value.name()))
            .collect()
    });
    let default = match value.get::<Option<String>>() {
        _ if !property.flags().contains(glib::ParamFlags::WRITABLE) => "read-only".to_owned(),
        Ok(None) => "unset".to_owned(),
        _ if matches!(value.get::<Option<gst::Caps>>(), Ok(None)) => "unset".to_owned(),
        _ => format!("`{}`", value.serialize().unwrap()),
    };
    format!(
        "| `{}` | {default} | {}{nicks} |\n",
        property.name(),
        property.blurb().unwrap()
    )
}

/// A pipeline that shows the element `name` at work.
fn example(name: &str) -> String {
    const PLAY: &str = "audioconvert ! autoaudiosink";
    const SEND: &str = "udpsink host=127.0.0.1 port=5004";
    let receive = |fields: &str| {
        format!(
            "udpsrc address=127.0.0.1 port=5004 \\\n    caps=\"application/x-rtp,{fields}\" \\\n    ! rtpjitterbuffer ! {name}"
        )
    };
    let encoding = name
        .trim_start_matches("rs")
        .trim_start_matches("rtp")
        .trim_end_matches("pay")
        .trim_end_matches("de");
    match name {
        "g192enc" => {
            "filesrc location=speech.g192 ! g192parse ! g192enc ! filesink location=copy.g192"
                .into()
        }
        "g192parse" | "rtpg7291pay" => {
            format!("filesrc location=speech.g192 ! g192parse ! rtpg7291pay ! {SEND}")
        }
        "g7291coredec" => {
            format!("filesrc location=speech.g192 ! g192parse ! g7291coredec ! {PLAY}")
        }
        "h261parse" => {
            "filesrc location=video.h261 ! h261parse ! avdec_h261 ! videoconvert ! autovideosink"
                .into()
        }
        "rtppcapparse" => "filesrc location=call.pcap ! rtppcapparse dst-port=5004 \\\n    \
            ! application/x-rtp,media=audio,encoding-name=G7291,clock-rate=16000 \\\n    \
            ! rtpg7291depay ! g192enc ! filesink location=call.g192"
            .into(),
        "rsrtph261pay" => format!("videotestsrc is-live=true ! avenc_h261 ! {name} ! {SEND}"),
        "rsrtph261depay" => {
            receive("media=video,payload=31,clock-rate=90000")
                + " ! avdec_h261 ! videoconvert ! autovideosink"
        }
        "rsrtpg729depay" => format!(
            "{} ! g7291coredec ! {PLAY}",
            receive("media=audio,payload=18,clock-rate=8000")
        ),
        "rtpg7291depay" => format!(
            "{} ! g7291coredec ! {PLAY}",
            receive("media=audio,encoding-name=G7291,clock-rate=16000")
        ),
        _ if name.ends_with("depay") => format!(
            "{} ! {PLAY}",
            receive(&format!(
                "media=audio,encoding-name={encoding},clock-rate=48000,channels=2"
            ))
        ),
        _ => format!(
            "audiotestsrc is-live=true ! audio/x-raw,rate=48000,channels=2 \\\n    ! {name} ! {SEND}"
        ),
    }
}

/// The heading for a property that these elements share, if they are a whole family.
fn family(owners: &[&String], names: &[String]) -> Option<&'static str> {
    let is_pcm = |name: &str| name.contains(['L', 'D']);
    let is_depayloader = |name: &str| name.ends_with("depay");
    let is_payloader = |name: &str| name.ends_with("pay") && !is_depayloader(name);
    let families = [
        ("All depayloaders", &is_depayloader as &dyn Fn(&str) -> bool),
        ("All payloaders", &is_payloader),
        ("PCM depayloaders", &|name| {
            is_pcm(name) && is_depayloader(name)
        }),
        ("PCM payloaders", &|name| is_pcm(name) && is_payloader(name)),
    ];
    let matches = |is_member: &dyn Fn(&str) -> bool| {
        names
            .iter()
            .filter(|name| is_member(name))
            .eq(owners.iter().copied())
    };
    families
        .into_iter()
        .find(|(_, is_member)| matches(is_member))
        .map(|(heading, _)| heading)
}

fn reference() -> String {
    const TABLE: &str = "| Property | Default | Meaning |\n|---|---|---|\n";
    let mut page = "# Elements\n\n\
        This page is made from the plugin. Payloaders and depayloaders also have the properties of\n\
        `GstRTPBasePayload` and `GstRTPBaseDepayload`, which `gst-inspect-1.0` lists. The properties that several\n\
        elements share stand at the end. The optional encoder `g7291coreenc` is described with [G.729.1](g7291.md#send-live-speech).\n"
        .to_owned();
    let mut names: Vec<String> =
        gst::ElementFactory::factories_with_type(gst::ElementFactoryType::ANY, gst::Rank::NONE)
            .into_iter()
            .filter(|factory| {
                factory
                    .plugin_name()
                    .is_some_and(|name| name == "rtpformats")
            })
            .map(|factory| factory.name().into())
            .collect();
    names.sort();
    // The page describes the default build.
    names.retain(|name| name != "g7291coreenc");
    assert_eq!(names, ELEMENTS);
    let is_second_name = |name: &str| {
        let plain = name.strip_prefix("rs");
        plain.is_some_and(|plain| ELEMENTS.contains(&plain) && !SHARED_NAMES.contains(&plain))
    };
    names.retain(|name| !SHARED_NAMES.contains(&name.as_str()) && !is_second_name(name));
    names.sort_by_key(|name| name.trim_start_matches("rs").to_owned());

    let rows_of = |name: &String| {
        let element = gst::ElementFactory::make(name).build().unwrap();
        let properties = element.list_properties();
        let own = properties
            .iter()
            .filter(|property| property.owner_type() == element.type_());
        Vec::from_iter(own.map(|property| describe_property(&element, property)))
    };
    let rows = Vec::from_iter(names.iter().map(rows_of));
    let mut shared: BTreeMap<&str, String> = BTreeMap::new();
    for (name, element_rows) in names.iter().zip(&rows) {
        let element = gst::ElementFactory::make(name).build().unwrap();
        let also = match name.strip_prefix("rs") {
            Some(shared) if SHARED_NAMES.contains(&shared) => {
                format!(" Also named [`{shared}`](from-stock.md#shared-names).")
            }
            None if name.ends_with("pay") => format!(" Also named `rs{name}`."),
            _ => String::new(),
        };
        write!(
            page,
            "\n## {name}\n\n{}.{also}\n\n```sh\ngst-launch-1.0 {}\n```\n\n| Pad | Caps |\n|---|---|\n",
            element.factory().unwrap().description(), example(name)
        )
        .unwrap();
        for pad in ["sink", "src"] {
            writeln!(
                page,
                "| {pad} | {} |",
                describe_caps(element.pad_template(pad).unwrap().caps())
            )
            .unwrap();
        }
        let (mut own, mut headings) = (String::new(), BTreeSet::new());
        for row in element_rows {
            let owners = (names.iter().zip(&rows))
                .filter(|(_, rows)| rows.contains(row))
                .map(|(name, _)| name);
            let Some(heading) = family(&Vec::from_iter(owners), &names) else {
                own += row;
                continue;
            };
            headings.insert(heading);
            let table = shared.entry(heading).or_default();
            if !table.contains(row) {
                *table += row;
            }
        }
        if !own.is_empty() {
            write!(page, "\n{TABLE}{own}").unwrap();
        }
        let link = |heading: &&str| {
            format!(
                "[{}](#{})",
                heading.replace("All", "all"),
                heading.to_lowercase().replace(' ', "-")
            )
        };
        if !headings.is_empty() {
            let links = Vec::from_iter(headings.iter().map(link)).join(" and of ");
            writeln!(page, "\nIt has the properties of {links}.").unwrap();
        }
    }
    for (heading, table) in shared {
        write!(page, "\n## {heading}\n\n{TABLE}{table}").unwrap();
    }
    page
}

#[test]
fn the_element_reference_is_what_the_plugin_registers() {
    init();
    if std::env::var_os("RTP_FORMATS_UPDATE_DOCS").is_some() {
        std::fs::write("docs/elements.md", reference()).unwrap();
    }
    assert!(
        read("docs/elements.md") == reference(),
        "run this with RTP_FORMATS_UPDATE_DOCS=1"
    );
}

#[test]
fn every_counter_is_explained() {
    for (format, page) in formats::all()
        .iter()
        .zip(["h261", "g7291", "pcm", "pcm", "pcm", "pcm"])
    {
        let text = read(format!("docs/{page}.md")) + &read("docs/troubleshooting.md");
        for rig in [format.payloader(""), format.depayloader("")] {
            for name in rig.element.property::<gst::Structure>("counters").fields() {
                assert!(text.contains(&format!("| `{name}` |")), "{page}: {name}");
            }
        }
    }
}

#[test]
fn the_tests_that_the_conformance_table_names_exist() {
    let page = read("docs/conformance.md");
    let rows = page.split_once("## ").unwrap().1;
    let named: Vec<(&str, &str)> = rows
        .split('`')
        .filter_map(|code| code.split_once("::"))
        .collect();
    assert!(named.len() > 40);
    for (file, function) in named {
        let folder = if file.starts_with("src/") {
            "."
        } else {
            "tests"
        };
        let code = read(format!("{folder}/{file}.rs")).replace("    ", "");
        assert!(
            code.contains(&format!("#[test]\nfn {function}(")),
            "{file}::{function}"
        );
    }
}

#[test]
fn links_lead_somewhere() {
    for page in pages() {
        for link in read(&page)
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
        {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            let has_heading = || {
                read(&target)
                    .to_lowercase()
                    .replace(' ', "-")
                    .replace('.', "")
                    .contains(&format!("#-{heading}\n"))
            };
            assert!(
                target.exists() && (heading.is_empty() || has_heading()),
                "{}: {link}",
                page.display()
            );
        }
    }
}

#[test]
fn the_rows_of_each_table_have_as_many_cells_as_its_head() {
    let cells = |row: &str| row.replace("\\|", "").matches('|').count();
    for page in pages() {
        let text = read(&page);
        let lines = Vec::from_iter(text.lines());
        for rows in lines.windows(2) {
            if rows.iter().all(|row| row.starts_with('|')) {
                assert_eq!(
                    cells(rows[0]),
                    cells(rows[1]),
                    "{}: {rows:?}",
                    page.display()
                );
            }
        }
    }
}
