//! Holds `gridlane capacity` to its word: applies the workload that it planned for, and compares.

use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::Value;

use crate::figures::{MIB, Table, change, number};
use crate::meter::{generate, meter};
use crate::options::Bench;
use gridlane::load::drive::Pace;
use gridlane::load::fleet::Fleet;
use gridlane::load::workload::Workload;
use gridlane::load::{Result, machine, router};

pub async fn run(bench: &Bench) -> Result<String> {
    // The ramp holds at most 2,000 sessions, and takes its rates from the machine and not from the workload.
    let workload = Workload {
        sessions: bench.shrunk(5000),
        commands_per_second: 0.5,
        session_length: Duration::from_secs(90),
        screenshot_share: 0.01,
        playwright_share: 0.3,
    };
    let report = predict(bench, &workload)?;
    let replica = &report["plan"]["each_replica"];
    if replica["cores"] != 1 {
        return Err(
            format!("the workload needs more than the one core that can check it; try --shrink: {replica}").into()
        );
    }
    let predicted = |name: &str| replica[name].as_f64().ok_or_else(|| format!("the plan has no {name}"));

    eprintln!("capacity: applying the workload");
    let fleet = Fleet::start(4)?;
    let router = bench.router(&router::config(1, &fleet.pools)).await?;
    let mut tests = Vec::new();
    workload.populate(&mut tests, workload.sessions, &router.caller(0)).await?;
    let pace = Pace::Rate(workload.requests_per_second());
    let reading = meter(&router.process, generate(&mut tests, pace, bench.duration_or(60) / 3)).await?;

    let mut table = Table::new("", &["Predicted", "Measured", "Error"]);
    for (label, predicted, measured) in [
        ("Busy cores", predicted("busy_cores")?, reading.cpu_us * reading.tally.rate / 1e6),
        ("Memory, MiB", predicted("memory_bytes")? / MIB, router.process.memory()? as f64 / MIB),
        ("Descriptors", predicted("descriptors")?, router.process.descriptors() as f64),
    ] {
        table.row(label, [number(predicted), number(measured), change(predicted, measured)]);
    }
    Ok(format!(
        "The ramp held {} sessions. The workload has {}, and makes {:.0} requests a second.\n\n{}",
        report["measured"]["sessions"],
        workload.sessions,
        workload.requests_per_second(),
        table.markdown()
    ))
}

fn predict(bench: &Bench, workload: &Workload) -> Result<Value> {
    let mut command = Command::new(&bench.binary);
    command.stderr(Stdio::inherit()).args(["capacity", "--json"]).args(bench.flags()).args([
        format!("--sessions={}", workload.sessions),
        format!("--commands-per-second={}", workload.commands_per_second),
        format!("--session-length={}s", workload.session_length.as_secs()),
        format!("--screenshot-share={}", workload.screenshot_share),
        format!("--playwright-share={}", workload.playwright_share),
        format!("--duration={}s", bench.duration_or(60).as_secs()),
        // This checks costs, which a hiccup of the machine should not cut the ramp short for.
        "--p99=250ms".to_owned(),
    ]);
    let output = machine::on_cores(&bench.both_cores(), || command.output())??;
    if !output.status.success() {
        return Err(format!("gridlane capacity failed: {}", output.status).into());
    }
    Ok(serde_json::from_slice(&output.stdout)?)
}
