//! An attempt in progress, which is seen to its end even when nobody waits for it any more.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::time::timeout;

use tokio_util::sync::CancellationToken;

use super::failed_attempt::FailedAttempt;
use super::launcher::{AttemptOptions, Launcher, discard_orphan};
use crate::auth::Owner;
use crate::fleet::{Candidate, Pool};
use crate::observe::in_flight::InFlight;
use crate::observe::traces::Span;
use crate::sessions::{Ledger, Slot};

/// Longer than Selenium Grid holds a request by default.
const PATIENCE: Duration = Duration::from_secs(6 * 60);

type Attempt<L> = BoxFuture<'static, Result<<L as Launcher>::Started, FailedAttempt>>;

pub struct Running<'a, L: Launcher> {
    ledger: &'static Ledger,
    launcher: &'a Arc<L>,
    pool: &'a Arc<Pool>,
    abandoned: CancellationToken,
    /// `None` once it has ended.
    attempt: Option<Attempt<L>>,
}

impl<'a, L: Launcher> Running<'a, L> {
    pub fn start(
        ledger: &'static Ledger,
        launcher: &'a Arc<L>,
        candidate: &'a Candidate,
        wait: bool,
        span: Span,
    ) -> Self {
        let abandoned = CancellationToken::new();
        let attempt =
            launcher.clone().attempt(candidate.clone(), AttemptOptions { wait, abandoned: abandoned.clone(), span });
        Self { ledger, launcher, pool: candidate.choice().pool, abandoned, attempt: Some(attempt) }
    }

    /// `None` if it takes longer than `limit`.
    pub async fn finish(mut self, limit: Duration) -> Option<Result<L::Started, FailedAttempt>> {
        let outcome = timeout(limit, self.attempt.as_mut()?).await.ok()?;
        self.attempt = None;
        Some(outcome)
    }
}

impl<L: Launcher> Drop for Running<'_, L> {
    fn drop(&mut self) {
        let Some(attempt) = self.attempt.take() else { return };
        self.abandoned.cancel();
        // The browser may yet start, so it still takes room in the pool, though none in a quota.
        let key = self.ledger.allocator().add_reservation(&self.pool.id, Owner::nobody(), None);
        let held = (Slot::new(self.ledger, key), InFlight::begin());
        let (launcher, pool) = (self.launcher.clone(), self.pool.clone());
        tokio::spawn(async move {
            if let Ok(Ok(started)) = timeout(PATIENCE, attempt).await {
                discard_orphan(&*launcher, &pool, started).await;
            }
            drop(held);
        });
    }
}
