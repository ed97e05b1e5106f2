//! What every request and task of a process shares.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::accounts::Accounts;
use super::failures::Failures;
use super::members::Members;
use super::settings::Settings;
use super::snapshot::Snapshot;
use crate::auth::Tickets;
use crate::config::{Config, Secret};
use crate::observe::clock::Moment;
use crate::sessions::history::SharedHistory;
use crate::sessions::{Ledger, Recent};

/// Only ever moves forward.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Serving,
    /// A successor has the listeners.
    Retiring,
    Stopping,
    /// Time is up, and tunnels must close.
    Closing,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Leftover {
    AwaitsQuit,
    BeingDeleted,
    DeletedByRouter,
    Gone,
}

pub struct Router {
    pub settings: Settings,
    pub ledger: Ledger,
    pub tickets: Tickets,
    pub accounts: Accounts,
    pub failures: Failures,
    pub members: Members,
    /// Sessions that are over, but that their pools may hold until a quit.
    pub(super) leftovers: Mutex<Recent<Leftover>>,
    /// With the URL that it was made for.
    pub(super) shared_history: tokio::sync::Mutex<Option<(Secret, SharedHistory)>>,
    pub started: Moment,
    pub sessions_created: AtomicU64,
    snapshot: ArcSwap<Snapshot>,
    phase: watch::Sender<Phase>,
    /// Spares requests the lock inside `phase`.
    serving: AtomicBool,
}

impl Router {
    /// A process has one router for its whole life.
    pub fn leak(settings: Settings, config: Config) -> &'static Self {
        let ledger = Ledger::default();
        ledger.configure_history(config.history);
        ledger.keep_past_owners(config.owner_only);
        Box::leak(Box::new(Self {
            snapshot: ArcSwap::from_pointee(Snapshot::new(config, &settings, &ledger, None)),
            settings,
            ledger,
            tickets: Tickets::default(),
            accounts: Accounts::default(),
            failures: Failures::default(),
            members: Members::default(),
            leftovers: Mutex::default(),
            shared_history: Default::default(),
            started: Moment::now(),
            sessions_created: AtomicU64::new(0),
            phase: watch::Sender::new(Phase::Serving),
            serving: AtomicBool::new(true),
        }))
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.load_full()
    }

    pub(super) fn replace_config(&self, config: Config) {
        self.ledger.configure_history(config.history);
        self.ledger.keep_past_owners(config.owner_only);
        let snapshot = Snapshot::new(config, &self.settings, &self.ledger, Some(&self.snapshot()));
        self.snapshot.store(snapshot.into());
    }

    pub fn forget_removed_pools(&self) {
        let snapshot = self.snapshot();
        self.ledger.keep_pools(|id| snapshot.backend(id).is_some());
    }

    pub fn is_serving(&self) -> bool {
        self.serving.load(Relaxed)
    }

    /// A process that has handed over is not stopping, as its address goes on serving.
    pub fn is_stopping(&self) -> bool {
        *self.phase.borrow() >= Phase::Stopping
    }

    pub fn enter(&self, phase: Phase) {
        self.serving.store(false, Relaxed);
        if phase >= Phase::Stopping {
            self.ledger.stopping.cancel();
        }
        self.phase.send_modify(|current| *current = phase.max(*current));
    }

    /// Resolves in `phase` or any later one.
    pub async fn reached(&self, phase: Phase) {
        let _ = self.phase.subscribe().wait_for(|current| *current >= phase).await;
    }
}
