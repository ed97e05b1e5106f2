//! Keeps the history up to date and in the store, and reads it from wherever it is most whole.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use ahash::AHashMap;
use tokio::time::{sleep, timeout};

use super::router::Router;
use crate::config::{Dialect, StoreUrl};
use crate::fleet::{Naming, Pool};
use crate::sessions::Key;
use crate::sessions::history::{By, Event, SharedHistory, Steps, Totals, Window};

const TICK: Duration = Duration::from_secs(2);
const TICKS_BETWEEN_THOROUGH: u64 = 150;
/// After this, a page shows what this process has seen.
const WAIT_FOR_STORE: Duration = Duration::from_secs(2);

/// Runs for as long as one config does.
pub async fn attend(router: &'static Router) {
    let mut last_failure = None;
    for tick in 1.. {
        sleep(TICK).await;
        let _ = tokio::task::spawn_blocking(move || router.settle_history(tick % TICKS_BETWEEN_THOROUGH == 0)).await;
        let failure = router.send_history(false).await.err();
        if let Some(why) = failure.as_ref().filter(|_| failure != last_failure) {
            log::warn!(error = &**why; "history not stored");
        }
        last_failure = failure;
    }
}

fn size_of(pool: &Pool) -> Option<u32> {
    pool.config.max_sessions.or(Some(pool.load.size.load(Relaxed)).filter(|size| *size > 0))
}

impl Router {
    /// Its connection follows the config at the next use.
    async fn with_store<T>(
        &self,
        work: impl AsyncFnOnce(&mut SharedHistory) -> Result<T, String>,
    ) -> Option<Result<T, String>> {
        let (mut shared, snapshot) = (self.shared_history.lock().await, self.snapshot());
        let url = snapshot.config.store_url.clone().filter(|_| self.ledger.history.is_on());
        if shared.as_ref().map(|(url, _)| url) != url.as_ref() {
            let open = |url| Some((SharedHistory::new(self.ledger.history.clone(), StoreUrl::parse(&url).ok()?), url));
            *shared = url.and_then(open).map(|(store, url)| (url, store));
        }
        let (_, store) = shared.as_mut().filter(|_| self.ledger.is_store_up() == Some(true))?;
        Some(work(store).await)
    }

    async fn read_store<T>(&self, work: impl AsyncFnOnce(&mut SharedHistory) -> Result<T, String>) -> Option<T> {
        timeout(WAIT_FOR_STORE, self.with_store(work)).await.ok()??.ok()
    }

    /// Takes long for a large fleet, so it belongs on a thread that may block.
    pub fn settle_history(&self, is_thorough: bool) {
        let snapshot = self.snapshot();
        let has_pool = |id: &str| snapshot.backend(id).is_some_and(|backend| !backend.pool.load.has_left.load(Relaxed));
        self.ledger.settle_history(has_pool, is_thorough);
        let users = snapshot.config.users.iter().chain(&snapshot.config.guest);
        let quotas: AHashMap<_, _> = users.map(|user| (&*user.name, user.max_sessions)).collect();
        let pools: Vec<Arc<Pool>> = snapshot.all_pools().into_iter().filter(|pool| !pool.is_draining()).collect();
        let of_pools = pools.iter().try_fold(0u32, |total, pool| Some(total.saturating_add(size_of(pool)?)));
        let is_standalone = matches!(snapshot.config.dialect, Dialect::Standalone { .. });
        let of_fleet = if is_standalone { quotas.values().next().copied().flatten() } else { of_pools };
        self.ledger.history.tally(snapshot.config.store_url.is_some(), |by, key| match by {
            By::User => *quotas.get(key)?,
            By::Pool => size_of(&snapshot.backend(key)?.pool),
            By::Browser => None,
            By::Fleet => of_fleet,
        });
    }

    /// In parts, between which a page can have the store.
    pub async fn send_history(&self, is_last: bool) -> Result<(), String> {
        let sharing = self.with_store(async |store| {
            store.share_endings().await?;
            store.send_usage(is_last, is_last).await?;
            Ok(store.unsent_timelines())
        });
        for keys in sharing.await.transpose()?.into_iter().flatten() {
            self.with_store(async |store| store.send_timelines(&keys).await).await.transpose()?;
        }
        Ok(())
    }

    /// Takes in the endings that other replicas have stored.
    pub async fn refresh_history(&'static self) {
        let _ = tokio::task::spawn_blocking(|| self.settle_history(false)).await;
        self.read_store(async |store| store.share_endings().await).await;
    }

    /// What goes before an upstream ID of this pool, even if it is gone. A failed create has neither.
    pub fn id_prefix(&self, pool: &str) -> String {
        let snapshot = self.snapshot();
        let Naming { form, salt, long_tokens } = self.settings.naming(snapshot.rules);
        match snapshot.backend(pool) {
            Some(backend) => backend.pool.id_prefix.clone(),
            None if pool.is_empty() => String::new(),
            None => form.prefix(&form.token(pool, &format!("http://{pool}"), salt), long_tokens),
        }
    }

    /// In no order.
    pub async fn timeline(&self, key: &Key) -> (Vec<Event>, Totals) {
        let own = self.ledger.history.timeline(key);
        let stored = self.read_store(async |store| store.timeline(key).await).await;
        stored.filter(|(_, stored)| is_as_whole(stored, &own.totals)).unwrap_or_else(|| (own.events(), own.totals))
    }

    pub async fn totals(&self, keys: &[Key]) -> Vec<Totals> {
        let mut stored = self.read_store(async |store| store.totals(keys).await).await.unwrap_or_default().into_iter();
        let own = keys.iter().map(|key| self.ledger.history.totals(key));
        own.map(|own| stored.next().filter(|stored| is_as_whole(stored, &own)).unwrap_or(own)).collect()
    }

    pub async fn usage(&self, by: By, window: Window) -> Steps {
        let stored = self.read_store(async |store| {
            store.send_usage(true, false).await?;
            store.usage(by, window).await
        });
        stored.await.unwrap_or_else(|| self.ledger.history.usage(by, window))
    }
}

/// A store that has lost its data has less.
fn is_as_whole(stored: &Totals, own: &Totals) -> bool {
    stored.commands >= own.commands && stored.notes >= own.notes
}
