//! Memory and descriptors over a long run of short sessions.

use std::time::Duration;

use crate::figures::{MIB, Table, growth, number};
use crate::options::Bench;
use gridlane::load::drive::{Pace, drive};
use gridlane::load::fleet::Fleet;
use gridlane::load::workload::Workload;
use gridlane::load::{Result, router};

const SAMPLES: u32 = 10;

pub async fn run(bench: &Bench) -> Result<String> {
    let workload = Workload {
        sessions: bench.shrunk(500),
        commands_per_second: 5.0,
        session_length: Duration::from_secs(2),
        screenshot_share: 0.01,
        playwright_share: 0.3,
    };
    let fleet = Fleet::start(4)?;
    let router = bench.router(&router::config(1, &fleet.pools)).await?;
    let mut tests = Vec::new();
    workload.populate(&mut tests, workload.sessions, &router.caller(0)).await?;

    let period = bench.duration_or(600) / SAMPLES;
    let mut table = Table::new("After", &["Requests so far", "p99, ms", "Memory, MiB", "Descriptors"]);
    let (mut requests, mut memory, mut descriptors) = (0, Vec::new(), Vec::new());
    for sample in 1..=SAMPLES {
        eprintln!("soak: part {sample} of {SAMPLES}");
        router.process.clear_log()?;
        let outcome = drive(&mut tests, Pace::Rate(workload.requests_per_second()), period).await?;
        requests += outcome.turns();
        let (mebibytes, open) = (router.process.memory()? as f64 / MIB, router.process.descriptors());
        let cells = [requests.to_string(), number(outcome.latency_ms(0.99)), number(mebibytes), open.to_string()];
        table.row(&format!("{:.0?}", period * sample), cells);
        memory.push(mebibytes);
        descriptors.push(open as f64);
    }
    Ok(format!(
        "{}\n\nFrom the peak of the first half to that of the second: memory {}, descriptors {}.",
        table.markdown(),
        growth(&memory),
        growth(&descriptors)
    ))
}
