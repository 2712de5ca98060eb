//! Whatever works without this plugin works with it, and gives at least the same media.
//!
//! A table of pipelines runs in a process without the plugin. Those that work there run again in a
//! process that has it installed and loaded. The table crosses each stream with each consumer, and
//! each stream with each source and way to plug; `RTP_FORMATS_ALL_CASES=1` crosses them all, and
//! `RTP_FORMATS_CASES=text` keeps the pipelines that contain the text.

mod media;
mod runner;
mod streams;
mod table;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use crate::installation::{self, Plugin, Results};
use crate::support::rtsp::RtspServer;
use crate::support::*;
use media::Outcome;
use runner::Case;

/// Most of a case's time is waiting.
const WORKERS: usize = 8;
/// A case that takes longer without the plugin is not asked of the plugin.
const PATIENCE_WITHOUT: Duration = Duration::from_secs(3);
const PATIENCE_WITH: Duration = Duration::from_secs(10);
/// On a loaded machine a jitter buffer drops late packets, and decodebin3 has races of its own.
const ATTEMPTS: usize = 3;
const MATCHED: &str = "matched:";
/// The file that lists the cases that worked without the plugin, with what they gave.
const WORKING: &str = "working";

/// Runs a case in a thread that is left behind if it hangs.
fn attempt(case: &Case, server: &Arc<RtspServer>, patience: Duration) -> String {
    let (case, server, (sender, receiver)) = (case.clone(), server.clone(), mpsc::channel());
    std::thread::spawn(move || sender.send(runner::run(&case, &server, patience)));
    match receiver.recv_timeout(patience + Duration::from_secs(2)) {
        Ok(Ok(outcome)) => outcome.to_string(),
        Ok(Err(failure)) => format!("failed: {failure}"),
        Err(error) => format!("hung or panicked: {error}"),
    }
}

/// Does `work` for each of `cases`, and reports what it returns.
fn run_all(cases: Vec<Case>, work: impl Fn(&Case, &Arc<RtspServer>) -> String + Sync) {
    let (queue, server) = (Mutex::new(cases), Arc::new(RtspServer::new()));
    let next = || queue.lock().unwrap().pop();
    std::thread::scope(|scope| {
        for _ in 0..WORKERS {
            scope.spawn(|| {
                while let Some(case) = next() {
                    installation::report(&case.name(), &work(&case, &server));
                }
            });
        }
    });
}

fn run_without_plugin(folder: &str) {
    run_all(table::cases(folder), |case, server| {
        attempt(case, server, PATIENCE_WITHOUT)
    });
}

/// Reports [`MATCHED`] for each case that does as well as without the plugin.
fn run_with_plugin(folder: &str) {
    let text = std::fs::read_to_string(format!("{folder}{WORKING}")).unwrap();
    let working: HashMap<&str, Outcome> = (text.lines())
        .filter_map(|line| line.split_once('\t'))
        .map(|(name, result)| (name, Outcome::parse(result).unwrap()))
        .collect();
    let mut cases = table::cases(folder);
    cases.retain(|case| working.contains_key(&*case.name()));
    run_all(cases, |case, server| {
        let (before, mut failures) = (&working[&*case.name()], Vec::new());
        while failures.len() < ATTEMPTS {
            let result = attempt(case, server, PATIENCE_WITH);
            if Outcome::parse(&result).is_some_and(|after| after.is_as_good_as(before)) {
                return format!("{MATCHED}{}", failures.join("; "));
            }
            failures.push(result);
        }
        failures.swap_remove(0)
    });
}

#[test]
fn whatever_works_without_the_plugin_works_with_it() {
    let folder = || std::env::var("FOLDER").unwrap();
    match installation::of_this_process() {
        Some(Plugin::Absent) => return run_without_plugin(&folder()),
        Some(_) => return run_with_plugin(&folder()),
        None => {}
    }
    let files = Scratch::new();
    streams::write_files(&files);
    let variables = [("FOLDER", &files.path("")[..])];

    let [without] = installation::results([Plugin::Absent], &variables);
    let (working, failing): (Results, Results) =
        (without.into_iter()).partition(|(_, result)| Outcome::parse(result).is_some());
    for (name, result) in &failing {
        println!("fails without the plugin: {name}\n    {result}");
    }
    println!(
        "{} cases work without the plugin, and {} do not",
        working.len(),
        failing.len()
    );
    assert!(working.len() > failing.len());
    let lines = working
        .iter()
        .map(|(name, result)| format!("{name}\t{result}\n"));
    files.write(WORKING, lines.collect::<String>());

    let [with] = installation::results([Plugin::Loaded], &variables);
    let mut broken = Vec::new();
    for (name, before) in &working {
        match with[name].strip_prefix(MATCHED) {
            Some("") => {}
            Some(failures) => println!("needed another attempt: {name}\n    {failures}"),
            None => broken.push(format!(
                "{name}\n    without: {before}\n    with: {}",
                with[name]
            )),
        }
    }
    assert!(
        broken.is_empty(),
        "{} cases broke:\n{}",
        broken.len(),
        broken.join("\n")
    );
}
