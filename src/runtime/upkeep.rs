//! The work that no request asks for: probes, idle sessions, the shared store, and room that appears unseen.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, interval, sleep};

use super::router::Router;
use super::{history, idle, member_upkeep};
use crate::backend::Backend;
use crate::config::{Secret, StoreUrl};
use crate::observe::clock::Moment;
use crate::sessions::sharing::RedisStore;

/// Freed slots wake waiters themselves. This is for what only time changes, such as a cooldown.
const WAITER_TICK: Duration = Duration::from_millis(25);
const LOOK_FOR_ROOM: Duration = Duration::from_millis(400);

pub struct Upkeep {
    router: &'static Router,
    /// Those of the current config.
    tasks: JoinSet<()>,
    store_url: Option<Secret>,
}

impl Upkeep {
    /// `is_in_store` says that the store already has whatever the ledger holds.
    pub fn start(router: &'static Router, is_in_store: bool) -> Self {
        tokio::spawn(attend_waiters(router));
        tokio::spawn(member_upkeep::attend(router));
        let mut upkeep = Self { router, tasks: JoinSet::new(), store_url: None };
        upkeep.adjust(!is_in_store);
        upkeep
    }

    pub fn config_changed(&mut self) {
        self.adjust(true);
    }

    fn adjust(&mut self, fill_store: bool) {
        let (router, snapshot) = (self.router, self.router.snapshot());
        self.tasks = JoinSet::new();
        self.tasks.spawn(idle::watch(router));
        if snapshot.config.history.is_some() {
            self.tasks.spawn(history::attend(router));
        }
        if !snapshot.rules.ggr_pages {
            self.tasks.spawn(warn_of_shared_names(snapshot.configured.all.clone()));
        }
        for backend in snapshot.configured.all.iter().filter(|backend| backend.pool.config.discover.is_none()) {
            if let Some(period) = backend.pool.config.health.probe_interval {
                self.tasks.spawn(probe(router, backend.clone(), period));
            }
        }
        if self.store_url != snapshot.config.store_url {
            self.store_url.clone_from(&snapshot.config.store_url);
            match self.store_url.as_ref().and_then(|url| StoreUrl::parse(url).ok()) {
                Some(url) => router.ledger.follow(RedisStore::new(url), fill_store),
                None => router.ledger.stop_following(),
            }
        }
    }
}

async fn warn_of_shared_names(backends: Vec<Arc<Backend>>) {
    for backend in backends.iter().filter(|backend| backend.pool.config.discover.is_none()) {
        if backend.destination.has_several_addresses().await {
            let warning = format!(
                "the name of pool {} has several addresses, which are taken for one server; if they are several, set discover",
                backend.pool.id
            );
            log::warn!(warning = &*warning; "config warning");
        }
    }
}

async fn probe(router: &'static Router, backend: Arc<Backend>, period: Duration) {
    let mut ticks = interval(period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        backend.probe(&router.ledger).await;
    }
}

async fn attend_waiters(router: &'static Router) {
    let ledger = &router.ledger;
    loop {
        ledger.joined.notified().await;
        let serve = async {
            while ledger.has_waiters() {
                sleep(WAITER_TICK).await;
                ledger.serve_waiters();
            }
        };
        let look = async {
            loop {
                tokio::spawn(look_for_room(router));
                sleep(LOOK_FOR_ROOM).await;
            }
        };
        tokio::select! {
            () = serve => {}
            () = look => {}
        }
    }
}

async fn look_for_room(router: &'static Router) {
    let (snapshot, awaited) = (router.snapshot(), router.ledger.awaited_pools());
    let backends = awaited.iter().filter_map(|id| snapshot.backend(id));
    join_all(backends.map(|backend| async move {
        if backend.recount(&router.ledger).await.is_none() {
            backend.pool.load.explore(Moment::now());
        }
    }))
    .await;
}
