//! Whether a command costs more in a large fleet, or with features turned on.

mod case;
mod ggr;

pub use case::Case;

use crate::figures::{Table, cell, number};
use crate::meter::{CPU, Figure, P99, RATE, Reading, resting_memory};
use crate::options::{Bench, chosen, name_of};
use crate::workers::Commands;
use case::Subject;
use gridlane::load::drive::Pace;
use gridlane::load::fleet::Fleet;
use gridlane::load::{Result, router};

pub async fn run(bench: &Bench) -> Result<String> {
    let cases = chosen(&bench.options.cases);
    let mut parts = vec![bench.legend("the first row"), command_costs(bench, &cases).await?];
    if cases.contains(&Case::Large) {
        parts.push(session_memory(bench).await?);
    }
    if cases.contains(&Case::Ggr) {
        parts.push(ggr::loading(bench).await?);
    }
    Ok(parts.join("\n\n"))
}

struct Row {
    subject: Subject,
    paced: Vec<Reading>,
    saturated: Vec<Reading>,
}

impl Row {
    /// The rounds of each column.
    fn columns(&self) -> [Vec<f64>; 4] {
        let rounds = |readings: &[Reading], figure: Figure| readings.iter().map(figure).collect::<Vec<f64>>();
        // The process's CPU would be that of the hashes, not of the commands.
        let cpu =
            |readings: &[Reading]| if self.subject.case == Case::Flood { Vec::new() } else { rounds(readings, CPU) };
        [cpu(&self.paced), rounds(&self.paced, P99), cpu(&self.saturated), rounds(&self.saturated, RATE)]
    }
}

async fn command_costs(bench: &Bench, cases: &[Case]) -> Result<String> {
    let mut rows = Vec::new();
    for &case in cases {
        eprintln!("scale: starting {}", name_of(&case));
        let subject = Subject::start(bench, case).await?;
        subject.measure(Pace::Saturate, bench.period()).await?;
        rows.push(Row { subject, paced: Vec::new(), saturated: Vec::new() });
    }
    let rate = bench.options.rate;
    for round in 1..=bench.options.rounds {
        eprintln!("scale: round {round}");
        for row in &mut rows {
            row.paced.push(row.subject.measure(Pace::Rate(rate.into()), bench.period()).await?);
        }
        for row in &mut rows {
            row.saturated.push(row.subject.measure(Pace::Saturate, bench.period()).await?);
        }
    }

    let (cpu, p99) = (format!("CPU at {rate}/s, µs"), format!("p99 at {rate}/s, ms"));
    let mut table = Table::new("A POST command", &[cpu.as_str(), p99.as_str(), "CPU saturated, µs", "Commands/s"]);
    for (index, row) in rows.iter().enumerate() {
        let baseline: [Vec<f64>; 4] = if index == 0 { Default::default() } else { rows[0].columns() };
        let cells = row.columns().into_iter().zip(baseline).map(|(rounds, baseline)| cell(&rounds, &baseline));
        table.row(&row.subject.case.label(bench), cells);
    }
    Ok(table.markdown())
}

/// On one pool, so that connections to pools are not taken for sessions.
async fn session_memory(bench: &Bench) -> Result<String> {
    let (sessions, users) = (bench.shrunk(100_000), bench.shrunk(1000));
    eprintln!("scale: weighing {sessions} sessions");
    let fleet = Fleet::start(1)?;
    let router = bench.router(&router::config(users, &fleet.pools)).await?;
    let callers: Vec<_> = (0..users).map(|user| router.caller(user)).collect();
    Commands::for_new_sessions(&callers, users).await?;
    let before = resting_memory(&router.process).await?;
    Commands::for_new_sessions(&callers, sessions).await?;
    let each = (resting_memory(&router.process).await? - before) / sessions as f64;
    Ok(format!("A live session takes {} bytes, averaged over {sessions}.", number(each)))
}
