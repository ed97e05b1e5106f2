//! All the I/O that starting a browser takes, so that the simulation can stand in for it.

use std::sync::Arc;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use tokio_util::sync::CancellationToken;

use super::failed_attempt::FailedAttempt;
use crate::fleet::{Candidate, Choice, Pool};
use crate::observe::metrics::METRICS;
use crate::observe::traces::Span;
use crate::sessions::allocator::SlotRequest;
use crate::sessions::refusal::Refusal;

pub struct AttemptOptions {
    /// Unless this is set, a full pool should say so at once.
    pub wait: bool,
    /// Cancelled once nobody waits for the outcome.
    pub abandoned: CancellationToken,
    pub span: Span,
}

#[async_trait]
pub trait Launcher: Send + Sync + 'static {
    type Started: Send + 'static;

    /// The request under the config of this moment.
    fn slot_request(&self) -> Result<SlotRequest, Refusal>;

    fn attempt(
        self: Arc<Self>,
        choice: Candidate,
        options: AttemptOptions,
    ) -> BoxFuture<'static, Result<Self::Started, FailedAttempt>>;

    /// Ends a session that no client will use. False if it may live on.
    async fn discard(&self, pool: &Pool, started: Self::Started) -> bool;

    /// Checks the ledger against what these pools say of themselves.
    async fn recount(&self, pools: Vec<Arc<str>>);

    /// Whether a failure is explained by a full pool that has no way to say so.
    async fn is_silently_full(&self, choice: Choice<'_>) -> bool;

    /// Whether nothing in the request could make a working pool fail.
    fn is_plain(&self) -> bool;

    async fn fails_status(&self, pool: &Pool) -> bool;
}

/// Ends a session whose client is gone.
pub async fn discard_orphan<L: Launcher>(launcher: &L, pool: &Pool, started: L::Started) {
    if launcher.discard(pool, started).await {
        METRICS.orphans.with_label_values(&[&*pool.id, "deleted"]).inc();
        log::warn!(backend = &*pool.id; "orphan deleted");
    } else {
        METRICS.orphans.with_label_values(&[&*pool.id, "lost"]).inc();
        log::warn!(backend = &*pool.id; "orphan not deleted");
    }
}
