//! Our hub on each data path and Selenium's hub, all three in front of the same nodes.

use std::time::Duration;

use super::link::Bus;
use super::node::{Node, SLOTS};
use super::running::Hub;
use crate::figures::{MIB, Table, cell, number};
use crate::meter::{generate, meter, resting_memory};
use crate::options::Bench;
use crate::workers::Commands;
use gridlane::load::Result;
use gridlane::load::drive::Pace;

const NODES: usize = 50;
/// Of `--rate`, for every hub. Selenium's would only queue at the whole of it.
const RATE_SHARE: f64 = 0.1;

struct Row {
    label: &'static str,
    hub: Hub,
    commands: Commands,
    memory_before: f64,
    saturated: Vec<f64>,
    paced: Vec<f64>,
}

impl Row {
    /// The CPU for each command, in microseconds.
    async fn measure(&self, pace: Pace, period: Duration) -> Result<f64> {
        let failed = |error: Box<dyn std::error::Error>| format!("{}: {error}", self.label);
        let mut workers = self.commands.workers().await.map_err(failed)?;
        // A connection's first request also pays for accepting it.
        generate(&mut workers, Pace::Saturate, Duration::from_millis(50)).await.map_err(failed)?;
        Ok(meter(&self.hub.process, generate(&mut workers, pace, period)).await.map_err(failed)?.cpu_us)
    }
}

pub async fn table(bench: &Bench) -> Result<String> {
    let count = bench.shrunk(NODES);
    eprintln!("hub: joining {count} nodes to each hub");
    let hubs = [
        ("Gridlane, standard", Hub::gridlane(bench, "standard").await?, bench.period()),
        ("Gridlane, lean", Hub::gridlane(bench, "lean").await?, bench.period()),
        ("Selenium's hub", Hub::selenium(bench).await?, bench.duration_or(30)),
    ];
    let buses: Vec<Bus> = hubs.iter().map(|(_, hub, _)| hub.bus).collect();
    let mut nodes = Vec::new();
    for index in 0..count {
        nodes.push(Node::join(index, &buses).await?);
    }

    let mut rows = Vec::new();
    for (label, hub, warm_up) in hubs {
        eprintln!("hub: warming {label} up");
        hub.expect_nodes(&nodes).await?;
        let commands = Commands::for_new_sessions(std::slice::from_ref(&hub.caller), count).await?;
        let memory_before = resting_memory(&hub.process).await?;
        let row = Row { label, hub, commands, memory_before, saturated: Vec::new(), paced: Vec::new() };
        row.measure(Pace::Saturate, warm_up).await?;
        rows.push(row);
    }

    let rate = f64::from(bench.options.rate) * RATE_SHARE;
    for round in 1..=bench.options.rounds {
        eprintln!("hub: round {round} beside Selenium's");
        let mut turns: Vec<&mut Row> = rows.iter_mut().collect();
        // So that no hub always runs in the wake of the same other one.
        if round.is_multiple_of(2) {
            turns.reverse();
        }
        for row in &mut turns {
            let cpu_us = row.measure(Pace::Saturate, bench.period()).await?;
            row.saturated.push(cpu_us);
        }
        for row in &mut turns {
            let cpu_us = row.measure(Pace::Rate(rate), bench.period()).await?;
            row.paced.push(cpu_us);
        }
    }

    let mut memory_after = Vec::new();
    for row in &rows {
        memory_after.push(resting_memory(&row.hub.process).await?);
        row.hub.expect_nodes(&nodes).await?;
    }
    nodes.iter_mut().try_for_each(Node::check)?;
    Ok(format!(
        "{count} nodes of {SLOTS} slots, and {count} sessions through each hub. {}\n\n{}",
        bench.legend("the first row"),
        markdown(&rows, &memory_after, rate)
    ))
}

fn markdown(rows: &[Row], memory_after: &[f64], rate: f64) -> String {
    let paced = format!("CPU at {rate:.0}/s, µs");
    let columns = ["CPU saturated, µs", paced.as_str(), "Memory before, MiB", "Memory after, MiB"];
    let mut table = Table::new("A POST command", &columns);
    let first = &rows[0];
    for (index, (row, &after)) in rows.iter().zip(memory_after).enumerate() {
        let cpu =
            |rounds: &[f64], baseline: &[f64]| if index == 0 { cell(rounds, &[]) } else { cell(rounds, baseline) };
        let memory = |bytes: f64, baseline: f64| match index {
            0 => number(bytes / MIB),
            _ => format!("{} ({:.2}×)", number(bytes / MIB), bytes / baseline),
        };
        let cells = [
            cpu(&row.saturated, &first.saturated),
            cpu(&row.paced, &first.paced),
            memory(row.memory_before, first.memory_before),
            memory(after, memory_after[0]),
        ];
        table.row(row.label, cells);
    }
    table.markdown()
}
