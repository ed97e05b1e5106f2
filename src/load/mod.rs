//! Load for a router on loopback: a simulated fleet, a generator that checks every reply, and process probes.
//!
//! The fleet and the generator share one thread, which leaves a two-core machine a whole core for the router.

pub mod client;
pub mod drive;
pub mod fleet;
pub mod machine;
pub mod payload;
pub mod process;
pub mod router;
pub mod scratch;
pub mod workload;

mod connection;
mod frame;
mod probe;
mod timer;

use std::time::Duration;

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// How long anything that should be prompt may take before the run fails.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Runs `work`, and every task that it spawns, on the calling thread.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    tokio::task::LocalSet::new().block_on(&runtime, work)
}

pub async fn within<T>(limit: Duration, what: &str, work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(limit, work).await.map_err(|_| format!("{what} did not finish within {limit:.0?}"))?
}
