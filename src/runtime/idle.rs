//! What becomes of sessions whose tests have gone without a quit.

use std::sync::Arc;
use std::time::Duration;

use ahash::AHashMap;
use futures_util::{StreamExt, stream};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::router::Router;
use super::snapshot::Snapshot;
use crate::backend::Backend;
use crate::config::IdleSessions;
use crate::observe::clock::Moment;
use crate::observe::metrics::METRICS;
use crate::sessions::history::End;
use crate::sessions::{Record, SilentSession};

/// How long a session that nobody needs the slot of may be silent, as under a debugger.
const UNNEEDED_LIMIT: Duration = Duration::from_secs(3600);
const LOOK_FOR_NEED: Duration = Duration::from_millis(250);
const DELETES_AT_ONCE: usize = 8;

/// Runs for as long as one config does.
pub async fn watch(router: &'static Router) {
    let snapshot = router.snapshot();
    let (timeout, policy) = (snapshot.config.idle_timeout, snapshot.config.idle_sessions);
    // One look at a time at each pool, so that a pool which hangs holds up no other.
    let (mut looks, mut busy) = (JoinSet::new(), ahash::AHashSet::new());
    loop {
        // After a hand-over the successor sees the traffic, and so it alone decides.
        let decides = router.is_serving();
        router.ledger.sweep(timeout, decides && policy != IdleSessions::EndWhenNeeded);
        if policy == IdleSessions::EndWhenNeeded {
            end_needed(router, &snapshot).await;
            sleep(LOOK_FOR_NEED).await;
            continue;
        }
        while let Some(done) = looks.try_join_next() {
            done.iter().for_each(|pool| _ = busy.remove(pool));
        }
        let mut by_pool = AHashMap::<Arc<str>, Vec<_>>::new();
        for silent in router.ledger.silent_and_due().into_iter().filter(|_| decides) {
            by_pool.entry(silent.record.key.pool().into()).or_default().push(silent);
        }
        for (pool, sessions) in by_pool.into_iter().filter(|(pool, _)| busy.insert(pool.clone())) {
            let snapshot = snapshot.clone();
            looks.spawn(async move {
                if let Some(backend) = snapshot.backend(&pool) {
                    look_at(router, &snapshot, &backend, sessions).await;
                }
                pool
            });
        }
        sleep((timeout / 8).clamp(Duration::from_millis(50), Duration::from_secs(5))).await;
    }
}

async fn look_at(router: &Router, snapshot: &Snapshot, backend: &Backend, sessions: Vec<SilentSession>) {
    let ledger = &router.ledger;
    ledger.sync().await;
    let is_sure =
        |record: &Record| ledger.is_surely_silent(&record.key, record.idle_timeout(snapshot.config.idle_timeout));
    let left = stream::iter(sessions).map(async |silent| {
        let ends = snapshot.config.idle_sessions == IdleSessions::End;
        let is_left = is_sure(&silent.record) && !(ends && end(router, snapshot, backend, &silent.record).await);
        is_left.then_some(silent)
    });
    let left: Vec<_> = left.buffer_unordered(DELETES_AT_ONCE).collect().await;
    if left.iter().all(Option::is_none) {
        return;
    }
    let status = backend.read_status(ledger).await;
    for SilentSession { record, last_seen, .. } in left.into_iter().flatten().filter(|silent| is_sure(&silent.record)) {
        match &status {
            // A driver lists no sessions, and ends none by itself.
            Ok(status) if status.sessions.as_ref().is_none_or(|listed| listed.contains(record.key.upstream())) => {
                if ledger.abandon(&record.key) {
                    METRICS.abandoned.with_label_values(&[&*backend.pool.id, "reported"]).inc();
                    let (subject, session) = (record.owner.name(), &*backend.pool.public_id(record.key.upstream()));
                    log::warn!(subject, backend = &*backend.pool.id, session; "abandoned session");
                }
            }
            Err(unread) if unread.is_failure() && last_seen.elapsed() < 24 * UNNEEDED_LIMIT => {
                ledger.history.presume(record, End::PoolLost, last_seen);
            }
            _ => {
                ledger.release(&record.key);
                ledger.history.presume(record, End::Idle, last_seen);
            }
        }
    }
}

async fn end_needed(router: &Router, snapshot: &Snapshot) {
    let now = Moment::now();
    let mut silent = router
        .ledger
        .webdriver_sessions(|entry| entry.idle(now) >= entry.record.idle_timeout(snapshot.config.idle_timeout));
    silent.sort_by_key(|entry| entry.last_seen());
    for entry in silent {
        let (record, pool) = (&entry.record, entry.record.key.pool());
        let is_needed = router.ledger.awaited_pools().contains(pool) && entry.last_seen() < now;
        if let Some(backend) = snapshot.backend(pool).filter(|_| is_needed || entry.idle(now) >= UNNEEDED_LIMIT)
            && !end(router, snapshot, &backend, record).await
        {
            // A driver that cannot be reached has been started again, without its browsers.
            router.ledger.end(&record.key, End::Crashed);
        }
    }
}

/// False if the pool may still have it.
async fn end(router: &Router, snapshot: &Snapshot, backend: &Backend, record: &Record) -> bool {
    backend.find_kind(&router.ledger).await;
    let owner = snapshot.directory.acting_as(&record.owner);
    let Ok(was_there) = backend.delete_session(record.key.upstream(), &owner).await else { return false };
    router.ledger.end(&record.key, End::Idle);
    if was_there {
        METRICS.abandoned.with_label_values(&[&*backend.pool.id, "deleted"]).inc();
        let (subject, session) = (record.owner.name(), &*backend.pool.public_id(record.key.upstream()));
        log::info!(subject, backend = &*backend.pool.id, session; "idle session ended");
    }
    true
}
