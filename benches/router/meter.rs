//! One measurement of one process under load.

use std::time::{Duration, Instant};

use gridlane::load::Result;
use gridlane::load::drive::{Pace, Worker, drive};
use gridlane::load::process::Process;

/// What a load generator saw.
pub struct Tally {
    pub requests: u64,
    pub rate: f64,
    pub p50_ms: f64,
    pub p99_ms: f64,
}

pub struct Reading {
    pub tally: Tally,
    /// The process's CPU time for each request.
    pub cpu_us: f64,
}

/// Picks one figure out of a reading.
pub type Figure = fn(&Reading) -> f64;

pub const CPU: Figure = |reading| reading.cpu_us;
pub const RATE: Figure = |reading| reading.tally.rate;
pub const P50: Figure = |reading| reading.tally.p50_ms;
pub const P99: Figure = |reading| reading.tally.p99_ms;

/// Charges `process` with what it uses during `load`, and with the work that it has put off until just after.
pub async fn meter(process: &Process, load: impl Future<Output = Result<Tally>>) -> Result<Reading> {
    process.clear_log()?;
    let before = process.cpu()?;
    let tally = load.await?;
    settle(process).await?;
    let cpu_us = process.cpu()?.saturating_sub(before).as_secs_f64() * 1e6 / tally.requests as f64;
    Ok(Reading { tally, cpu_us })
}

pub async fn generate<W: Worker>(workers: &mut Vec<W>, pace: Pace, period: Duration) -> Result<Tally> {
    let outcome = drive(workers, pace, period).await?;
    let (p50_ms, p99_ms) = (outcome.latency_ms(0.5), outcome.latency_ms(0.99));
    Ok(Tally { requests: outcome.turns(), rate: outcome.rate(), p50_ms, p99_ms })
}

/// Waits, for up to two seconds, until `process` has stopped using the core that the next one needs.
pub async fn settle(process: &Process) -> Result<()> {
    const WINDOW: Duration = Duration::from_millis(20);
    let deadline = Instant::now() + Duration::from_secs(2);
    loop {
        let before = process.cpu()?;
        tokio::time::sleep(WINDOW).await;
        if process.cpu()?.saturating_sub(before) < WINDOW / 10 || Instant::now() > deadline {
            return Ok(());
        }
    }
}

/// In bytes, once the allocator has had time to give back what it is going to.
pub async fn resting_memory(process: &Process) -> Result<f64> {
    tokio::time::sleep(Duration::from_secs(1)).await;
    Ok(process.memory()? as f64)
}
