//! The pools of one config, with the state that outlasts a reload.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering::Relaxed};

use ahash::AHashMap;

use super::health::Health;
use super::load::Load;
use super::session_id::{self, Form};
use crate::config;
use crate::kinds::{self, Kind};
use crate::observe::clock::Moment;
use crate::observe::metrics::{Outcome, PoolMetrics, Traffic};
use crate::observe::shortage;

#[derive(Debug)]
pub struct Pool {
    pub id: Arc<str>,
    /// Its place in the config.
    pub index: usize,
    pub config: config::Pool,
    /// What goes before an upstream ID to make it public.
    pub id_prefix: String,
    pub health: Arc<Health>,
    pub load: Arc<Load>,
    /// Its standing in the smooth weighted round-robin.
    pub(super) credit: AtomicI64,
    /// Where the config names no kind: one more than its place in `kinds::ALL`, or zero until its status has told.
    found_kind: Arc<AtomicUsize>,
    token: String,
    metrics: PoolMetrics,
}

impl Pool {
    pub fn kind(&self) -> &'static Kind {
        self.config.kind.unwrap_or_else(|| kinds::ALL[self.found_kind.load(Relaxed).saturating_sub(1)])
    }

    pub fn is_of_unknown_kind(&self) -> bool {
        self.config.kind.is_none() && self.found_kind.load(Relaxed) == 0
    }

    pub fn set_found_kind(&self, kind: &Kind) {
        let place = kinds::ALL.iter().position(|known| known.name == kind.name);
        self.found_kind.store(place.map_or(0, |place| place + 1), Relaxed);
    }

    pub fn public_id(&self, upstream: &str) -> String {
        [&self.id_prefix, upstream].concat()
    }

    /// The part of its token that IDs of both lengths hold.
    pub fn route_token(&self) -> &str {
        session_id::short(&self.token)
    }

    pub fn is_healthy(&self, now: Moment) -> bool {
        self.health.is_available(&self.config.health, now)
    }

    pub fn is_draining(&self) -> bool {
        self.config.drain || self.load.drained.load(Relaxed)
    }

    pub fn takes_sessions(&self, now: Moment) -> bool {
        !self.is_draining() && self.is_healthy(now)
    }

    pub fn is_at_capacity(&self) -> bool {
        self.config.max_sessions.is_some_and(|capacity| self.load.count() >= capacity)
    }

    /// Whether it is known or presumed able to start a browser, now or once a slot is free.
    pub fn is_ready(&self, now: Moment) -> bool {
        self.takes_sessions(now) && now >= *self.load.empty_until.lock()
    }

    /// Counts an exchange with the pool. A success is good for its health; only `blame` is bad for it.
    pub fn record(&self, traffic: Traffic, outcome: Outcome, began: Moment) {
        let now = Moment::now();
        self.metrics.record(traffic, outcome, now.since(began));
        if outcome == Outcome::Success {
            self.health.succeed(&self.config.health, now);
        }
    }

    pub fn blame(&self, why: &str, by_probe: bool) {
        if !shortage::is_recent() && self.health.fail(&self.config.health, Moment::now(), why, by_probe) {
            log::warn!(backend = &*self.id, error = why; "backend unhealthy");
        }
    }
}

#[derive(Debug)]
pub struct Fleet {
    /// In config order.
    pub pools: Vec<Arc<Pool>>,
    /// Every capability that some pool names.
    pub selector_keys: Vec<String>,
    by_id: AHashMap<Arc<str>, usize>,
    by_short_token: AHashMap<Box<str>, usize>,
}

/// How a fleet's session IDs are made.
#[derive(Clone, Copy)]
pub struct Naming<'a> {
    pub form: Form,
    pub salt: Option<&'a str>,
    pub long_tokens: bool,
}

impl Fleet {
    pub fn new(
        pools: &[config::Pool],
        naming: Naming,
        previous: Option<&Self>,
        load_of: impl Fn(&Arc<str>) -> Arc<Load>,
    ) -> Self {
        let build = |(index, config): (usize, &config::Pool)| {
            let (id, endpoint) = (Arc::<str>::from(config.id.as_str()), &config.endpoint);
            let unchanged = previous.and_then(|fleet| fleet.by_id(&id)).filter(|old| old.config.endpoint == *endpoint);
            let address = format!("{}://{}", endpoint.scheme(), endpoint.host_and_port());
            let token = naming.form.token(&id, &address, naming.salt);
            Arc::new(Pool {
                index,
                config: config.clone(),
                id_prefix: naming.form.prefix(&token, naming.long_tokens),
                health: unchanged.map(|old| old.health.clone()).unwrap_or_default(),
                found_kind: unchanged.map(|old| old.found_kind.clone()).unwrap_or_default(),
                load: load_of(&id),
                credit: AtomicI64::new(0),
                token,
                metrics: PoolMetrics::new(id.clone()),
                id,
            })
        };
        let mut selector_keys: Vec<_> = pools.iter().flat_map(|pool| pool.labels.keys().cloned()).collect();
        selector_keys.sort();
        selector_keys.dedup();
        let pools: Vec<_> = pools.iter().enumerate().map(build).collect();
        Self {
            by_id: pools.iter().map(|pool| (pool.id.clone(), pool.index)).collect(),
            by_short_token: pools.iter().map(|pool| (session_id::short(&pool.token).into(), pool.index)).collect(),
            selector_keys,
            pools,
        }
    }

    pub fn by_id(&self, id: &str) -> Option<&Arc<Pool>> {
        self.by_id.get(id).map(|&index| &self.pools[index])
    }

    /// Takes a token of either length.
    pub fn by_token(&self, token: &str) -> Option<&Arc<Pool>> {
        let pool = &self.pools[*self.by_short_token.get(session_id::short(token))?];
        pool.token.starts_with(token).then_some(pool)
    }
}
