//! Signals, and the last stretch of a process: it waits for its work, and no longer than it may.

use std::io;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::options::Options;
use super::workers::Workers;
use crate::observe::in_flight::InFlight;
use crate::observe::traces;
use crate::runtime::{Phase, Router};

const POLL: Duration = Duration::from_millis(10);
/// How long tunnels get to send their close frames.
const CLOSING: Duration = Duration::from_secs(1);

const LAST_HISTORY: Duration = Duration::from_secs(3);

pub struct Signals {
    pub stop: Stop,
    pub(super) hangup: Signal,
    pub(super) quit: Signal,
}

pub struct Stop {
    terminate: Signal,
    interrupt: Signal,
    /// For a process that decides to stop by itself.
    pub from_within: CancellationToken,
}

impl Signals {
    /// From here on, none of them kills the process.
    pub fn catch() -> io::Result<Self> {
        Ok(Self {
            stop: Stop {
                terminate: signal(SignalKind::terminate())?,
                interrupt: signal(SignalKind::interrupt())?,
                from_within: CancellationToken::new(),
            },
            hangup: signal(SignalKind::hangup())?,
            quit: signal(SignalKind::quit())?,
        })
    }
}

impl Stop {
    pub async fn requested(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
            () = self.from_within.cancelled() => {}
        }
    }
}

pub async fn retire(router: &Router, workers: &Workers, options: &Options, mut stop: Stop) {
    router.enter(Phase::Retiring);
    log::info!("handed over");
    tokio::select! {
        () = stop.requested() => drain(router, workers, options.graceful_period).await,
        () = wind_down(router, workers, options.upgrade_period) => {}
    }
}

pub async fn drain(router: &Router, workers: &Workers, period: Duration) {
    router.enter(Phase::Stopping);
    log::info!("gracefully stopping");
    wind_down(router, workers, period).await;
}

async fn wind_down(router: &Router, workers: &Workers, period: Duration) {
    // With a successor, an idle connection is work too: it has yet to move there.
    let idle_connections = || if workers.successor.initialized() { workers.connections.load(SeqCst) } else { 0 };
    let work = async {
        until_zero(|| InFlight::count() + idle_connections()).await;
        // This can take seconds, in which an idle connection may bring one more request.
        finish(router).await;
        until_zero(InFlight::count).await;
        // Now, and not by the exit, so that no request begins which would not be finished.
        let _ = workers.lets_go.set(());
        until_zero(InFlight::count).await;
    };
    if timeout(period, work).await.is_err() {
        router.enter(Phase::Closing);
        let _ = timeout(CLOSING, until_zero(InFlight::count)).await;
    }
}

/// Twice in a row, as a request that has just arrived is not yet counted.
async fn until_zero(count: impl Fn() -> usize) {
    let mut zeros = 0;
    while zeros < 2 {
        sleep(POLL).await;
        zeros = if count() == 0 { zeros + 1 } else { 0 };
    }
}

/// Sends what other processes and the collector have yet to hear.
pub async fn finish(router: &Router) {
    router.ledger.sync().await;
    if router.ledger.history.is_on() {
        router.settle_history(false);
        let _ = timeout(LAST_HISTORY, router.send_history(true)).await;
    }
    let _ = tokio::task::spawn_blocking(traces::stop).await;
}
