//! One pool, with the state that outlasts a reload.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering::Relaxed};

use super::health::Health;
use super::load::Load;
use super::session_id::{self, Form};
use crate::config::{self, Member, Node};
use crate::kinds::{self, Kind};
use crate::observe::clock::Moment;
use crate::observe::metrics::{Outcome, PoolMetrics, Traffic};
use crate::observe::shortage;
use crate::webdriver::uuid;

#[derive(Debug)]
pub struct Pool {
    pub id: Arc<str>,
    /// `None` for a configured pool.
    pub member: Option<Arc<Member>>,
    pub config: config::Pool,
    /// What goes before an upstream ID to make it public.
    pub id_prefix: String,
    pub health: Arc<Health>,
    pub load: Arc<Load>,
    /// That of the configured entry which stands for it, and whose drain holds for it too.
    pub entry_load: Option<Arc<Load>>,
    /// Its standing in the smooth weighted round-robin.
    pub(super) credit: AtomicI64,
    /// Where the config names no kind: one more than its place in `kinds::ALL`, or zero until its status has told.
    found_kind: Arc<AtomicUsize>,
    token: String,
    metrics: PoolMetrics,
}

/// How a fleet's session IDs are made.
#[derive(Clone, Copy)]
pub struct Naming<'a> {
    pub form: Form,
    pub salt: Option<&'a str>,
    pub long_tokens: bool,
}

impl Pool {
    /// `previous` is the pool of the same ID before a change.
    pub fn new(config: config::Pool, naming: Naming, previous: Option<&Arc<Self>>, load: Arc<Load>) -> Self {
        let (id, endpoint) = (Arc::<str>::from(config.id.as_str()), &config.endpoint);
        let unchanged = previous.filter(|old| old.config.endpoint == *endpoint);
        let address = format!("{}://{}", endpoint.scheme(), endpoint.host_and_port());
        let token = naming.form.token(&id, &address, naming.salt);
        Self {
            member: None,
            id_prefix: naming.form.prefix(&token, naming.long_tokens),
            health: unchanged.map(|old| old.health.clone()).unwrap_or_default(),
            found_kind: unchanged.map(|old| old.found_kind.clone()).unwrap_or_default(),
            load,
            entry_load: None,
            credit: AtomicI64::new(0),
            token,
            metrics: PoolMetrics::new(id.clone()),
            config,
            id,
        }
    }

    pub fn source(&self) -> &'static str {
        self.member.as_ref().map_or("config", |member| member.source())
    }

    pub fn selenium_node(&self) -> Option<&Node> {
        self.member.as_ref()?.node()
    }

    /// The ID under which Selenium Grid's routes show a member. One that is no Selenium node has its token's.
    pub fn node_id(&self) -> Option<String> {
        let member = self.member.as_ref().filter(|member| member.entry().is_none())?;
        let from_token = || uuid(u128::from_str_radix(self.route_token(), 16).unwrap_or_default() << 64);
        Some(member.node().map_or_else(from_token, |node| node.id.clone()))
    }

    /// Takes a token of either length.
    pub fn has_token(&self, token: &str) -> bool {
        self.token.starts_with(token)
    }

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
        self.config.drain
            || self.load.drained.load(Relaxed)
            || self.load.has_left.load(Relaxed)
            || self.is_entry_drained()
    }

    pub fn is_entry_drained(&self) -> bool {
        self.entry_load.as_ref().is_some_and(|entry| entry.drained.load(Relaxed))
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
