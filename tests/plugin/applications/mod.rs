//! Applications that act while playing. Each case runs on every element, and on stock's where there
//! is one, which shows that the case is fair. Each has a time limit, so that a hang is a failure
//! with a name. `RTP_FORMATS_CASES=text` keeps the cases whose name contains the text.

mod actions;
mod app;
mod callbacks;
mod playing;
mod rewiring;
mod subjects;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use subjects::Subject;

const TIME_LIMIT: Duration = Duration::from_secs(20);
const AT_ONCE: usize = 8;

struct Case {
    name: String,
    work: Box<dyn FnOnce() + Send>,
}

/// A case for each of the subjects that `applies` accepts.
fn cases(
    name: &str,
    applies: impl Fn(&Subject) -> bool,
    work: impl Fn(&'static Subject) + Clone + Send + 'static,
) -> Vec<Case> {
    let subjects = subjects::all().iter().filter(|subject| applies(subject));
    let case = |subject: &'static Subject| {
        let work = work.clone();
        Case {
            name: format!("{subject}: {name}"),
            work: Box::new(move || work(subject)),
        }
    };
    subjects.map(case).collect()
}

/// Runs each case in a thread of its name, which is left behind if it hangs.
fn run(mut cases: Vec<Case>) {
    assert!(!cases.is_empty());
    let wanted = std::env::var("RTP_FORMATS_CASES").unwrap_or_default();
    cases.retain(|case| case.name.contains(&wanted));
    let mut failures = Vec::new();
    while !cases.is_empty() {
        let deadline = Instant::now() + TIME_LIMIT;
        let running: Vec<_> = cases.drain(..AT_ONCE.min(cases.len())).map(start).collect();
        for (name, done) in running {
            match done.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(()) => {}
                Err(RecvTimeoutError::Timeout) => failures.push(format!("hung: {name}")),
                Err(RecvTimeoutError::Disconnected) => failures.push(format!("failed: {name}")),
            }
        }
    }
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
}

fn start(case: Case) -> (String, mpsc::Receiver<()>) {
    let (sender, done) = mpsc::channel();
    let thread = std::thread::Builder::new().name(case.name.clone());
    let work = move || {
        (case.work)();
        let _ = sender.send(());
    };
    thread.spawn(work).unwrap();
    (case.name, done)
}

fn for_every_element(name: &str, work: impl Fn(&'static Subject) + Clone + Send + 'static) {
    run(cases(name, |_| true, work));
}
