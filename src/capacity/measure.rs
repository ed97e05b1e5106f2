//! Ramps the workload's mix against a router on one core.

use std::time::Duration;

use super::Args;
use super::model::{Measured, Step};
use crate::load::Result;
use crate::load::drive::{Pace, drive};
use crate::load::fleet::Fleet;
use crate::load::machine::{self, Machine};
use crate::load::router::{self, Router};
use crate::load::workload::Test;

/// Shares of the top rate. They lie close at the low end, where the cost of a request changes fastest.
const RAMP: [f64; 12] = [0.02, 0.05, 0.1, 0.17, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 1.0];

/// Enough to keep a core busy.
const FEW_SESSIONS: usize = 64;
/// The ramp holds the workload's own number of sessions within these bounds. Fewer would not show what one costs.
const MIN_SESSIONS: usize = 256;
const MAX_SESSIONS: usize = 2000;

pub async fn measure(args: &Args) -> Result<Measured> {
    let machine = Machine::claim()?;
    let workload = args.workload();
    let sessions = sessions_to_hold(workload.sessions, machine.descriptors)?;
    let fleet = Fleet::start(4)?;
    let (binary, config, cores) = (std::env::current_exe()?, router::config(1, &fleet.pools), [machine.router_core]);
    let flags = ["-data-path", args.data_path.name()];
    // Finding the top rate and weighing sessions each take the time of a step or so.
    let period = args.duration / (RAMP.len() as u32 + 3);

    // This router is thrown away, because saturation leaves it holding memory that the workload would not.
    eprintln!("Finding the top rate of one core...");
    let top_rate = {
        let router = Router::start(&binary, &flags, &config, &cores).await?;
        let mut tests = Vec::new();
        workload.populate(&mut tests, FEW_SESSIONS, &router.caller(0)).await?;
        step(&router, &mut tests, Pace::Saturate, period).await?.requests_per_second
    };

    eprintln!("Opening {sessions} sessions...");
    let router = Router::start(&binary, &flags, &config, &cores).await?;
    let mut tests = Vec::new();
    let mut memory = Vec::new();
    for count in [FEW_SESSIONS, sessions] {
        workload.populate(&mut tests, count, &router.caller(0)).await?;
        memory.push(step(&router, &mut tests, Pace::Rate(top_rate * RAMP[0]), period / 2).await?.memory_bytes);
    }
    let bytes_per_session = memory[1].saturating_sub(memory[0]) as f64 / (sessions - FEW_SESSIONS) as f64;

    let mut steps: Vec<Step> = Vec::new();
    for (index, share) in RAMP.into_iter().enumerate() {
        let step = step(&router, &mut tests, Pace::Rate(top_rate * share), period).await?;
        eprintln!("Step {:>2} of {}: {}", index + 1, RAMP.len(), progress(&step));
        steps.push(step);
        // One or two steps over the budget may be another process's doing.
        if steps.iter().rev().take_while(|step| step.p99_ms > args.budget_ms()).count() == 3 {
            break;
        }
    }
    let shared_core = machine.load_core == machine.router_core;
    Ok(Measured { processor: machine.processor, shared_core, sessions, bytes_per_session, steps })
}

fn sessions_to_hold(wanted: usize, descriptor_limit: usize) -> Result<usize> {
    // A session's connection and its upstream one, with room for both to be replaced, and some for everything else.
    let possible = descriptor_limit.saturating_sub(128) / 3;
    if possible < MIN_SESSIONS {
        return Err(
            format!("only {descriptor_limit} descriptors may be open: raise `ulimit -n` to 1024 or more").into()
        );
    }
    Ok(wanted.clamp(MIN_SESSIONS, MAX_SESSIONS).min(possible))
}

async fn step(router: &Router, tests: &mut Vec<Test>, pace: Pace, period: Duration) -> Result<Step> {
    let process = &router.process;
    process.clear_log()?;
    let (router_before, own_before) = (process.cpu()?, machine::own_cpu());
    let outcome = drive(tests, pace, period).await?;
    let generator_cpu = machine::own_cpu().saturating_sub(own_before).div_duration_f64(outcome.elapsed);
    Ok(Step {
        requests_per_second: outcome.rate(),
        p50_ms: outcome.latency_ms(0.5),
        p99_ms: outcome.latency_ms(0.99),
        router_cpu: process.cpu()?.saturating_sub(router_before).div_duration_f64(outcome.elapsed),
        generator_cpu,
        memory_bytes: process.memory()?,
        descriptors: process.descriptors(),
    })
}

fn progress(step: &Step) -> String {
    format!(
        "{:>6.0} requests/s, p99 {:>7.2} ms, router {:>3.0}% busy, generator {:>3.0}%",
        step.requests_per_second,
        step.p99_ms,
        step.router_cpu * 100.0,
        step.generator_cpu * 100.0
    )
}
