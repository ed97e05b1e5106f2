//! An attempt in progress, which is seen to its end even when nobody waits for it any more.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::time::timeout;

use super::{Launcher, Miss, discard_orphan};
use crate::auth::Owner;
use crate::fleet::Pool;
use crate::observe::in_flight::InFlight;
use crate::sessions::{Ledger, Slot};

/// Longer than Selenium Grid holds a request by default.
const PATIENCE: Duration = Duration::from_secs(6 * 60);

type Attempt<L> = BoxFuture<'static, Result<<L as Launcher>::Started, Miss>>;

pub struct Running<'a, L: Launcher> {
    ledger: &'static Ledger,
    launcher: &'a Arc<L>,
    pool: &'a Arc<Pool>,
    /// `None` once it has ended.
    attempt: Option<Attempt<L>>,
}

impl<'a, L: Launcher> Running<'a, L> {
    pub fn new(ledger: &'static Ledger, launcher: &'a Arc<L>, pool: &'a Arc<Pool>, attempt: Attempt<L>) -> Self {
        Self { ledger, launcher, pool, attempt: Some(attempt) }
    }

    /// `None` if it takes longer than `limit`.
    pub async fn finish(mut self, limit: Duration) -> Option<Result<L::Started, Miss>> {
        let outcome = timeout(limit, self.attempt.as_mut()?).await.ok()?;
        self.attempt = None;
        Some(outcome)
    }
}

impl<L: Launcher> Drop for Running<'_, L> {
    fn drop(&mut self) {
        let Some(attempt) = self.attempt.take() else { return };
        // The browser may yet start, so it still takes room in the pool, though none in a quota.
        let key = self.ledger.desk().add_reservation(&self.pool.id, Owner::nobody());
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
