//! CPU time of each element beside its peers: `cargo bench --bench speed --features bench-peers`.
//!
//! Numbers after `--` pick rows, from 1, and leave out the other tables. Row 0 is the
//! table of a whole receiving chain.

mod cases;
mod chain;
mod driver;
mod floor;
mod footage;
mod scale;
#[path = "../../tests/support/mod.rs"]
mod support;

use cases::Case;
use driver::{Contender, Driver};

/// Contenders take turns, so that noise hits them alike, and the median round counts.
const ROUNDS: usize = 101;

fn main() {
    support::init();
    if scale::is_own_process() {
        return scale::report();
    }
    #[cfg(feature = "bench-peers")]
    gstrsrtp::plugin_register_static().unwrap();
    let rows: Vec<usize> = std::env::args()
        .filter_map(|word| word.parse().ok())
        .collect();

    println!(
        "| Work | Unit | Ours | Stock | gst-plugins-rs | Floor | Stock ÷ ours | rs ÷ ours | Ours ÷ floor |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|--:|--:|");
    for row in (1..=cases::ALL.len() + footage::ALL.len())
        .filter(|row| rows.is_empty() || rows.contains(row))
    {
        let case = match cases::ALL.get(row - 1) {
            Some(make) => Some(make()),
            None => footage::ALL[row - 1 - cases::ALL.len()](),
        };
        let Some(case) = &case else {
            println!("| Row {row} is skipped: it needs `RTP_FORMATS_CORPUS` |");
            continue;
        };
        let [ours, stock, rs, floor] = measure(case);
        let time = |time: Option<f64>| time.map_or(String::new(), |time| format!("{time:.0} ns"));
        let ratio = |a: Option<f64>, b: Option<f64>| {
            a.zip(b)
                .map_or(String::new(), |(a, b)| format!("{:.2}", a / b))
        };
        let cells = [
            time(ours),
            time(stock),
            time(rs),
            time(floor),
            ratio(stock, ours),
            ratio(rs, ours),
            ratio(ours, floor),
        ];
        println!("| {} | {} | {} |", case.title, case.unit, cells.join(" | "));
    }
    if rows.is_empty() || rows.contains(&0) {
        chain::report();
    }
    if rows.is_empty() {
        scale::report_in_own_process();
    }
}

/// Nanoseconds for a unit of work, for each contender that can do it.
fn measure(case: &Case) -> [Option<f64>; 4] {
    let mut drivers = Contender::ALL
        .map(|contender| Some((Driver::new(case.elements(contender)?, case), Vec::new())));
    for (contender, entry) in Contender::ALL.into_iter().zip(&drivers) {
        if let Some((driver, _)) = entry {
            case.check(contender, &driver.collect(&case.input));
        }
    }
    for _ in 0..ROUNDS {
        for (driver, times) in drivers.iter_mut().flatten() {
            times.push(driver.time(&case.input));
        }
    }
    drivers.map(|entry| {
        let (_, mut times) = entry?;
        times.sort();
        Some(times[ROUNDS / 2].as_nanos() as f64 / case.units as f64)
    })
}
