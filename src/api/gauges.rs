//! `/metrics`: the counters, and gauges that are read from the live state at each scrape.

use prometheus::{IntGauge, IntGaugeVec, Opts, Registry, TextEncoder};

use super::reply::Reply;
use crate::observe::clock::Moment;
use crate::observe::metrics::{METRICS, register};
use crate::runtime::{Router, Snapshot};
use crate::webdriver::Error;

struct Gauges(Registry);

pub fn render(router: &Router) -> Result<Reply, Error> {
    let (gauges, snapshot) = (Gauges(Registry::new()), router.snapshot());
    gauges.add_pools(&snapshot);
    gauges.add_sessions(router, &snapshot);
    let mut families = METRICS.registry.gather();
    families.extend(gauges.0.gather());
    let text =
        TextEncoder::new().encode_to_string(&families).map_err(|error| Error::unknown(500, error.to_string()))?;
    Ok(Reply::content("text/plain; version=0.0.4; charset=utf-8", text))
}

impl Gauges {
    fn family(&self, name: &str, help: &str, labels: &[&str]) -> IntGaugeVec {
        register(&self.0, IntGaugeVec::new(Opts::new(name, help), labels))
    }

    fn add_pools(&self, snapshot: &Snapshot) {
        let health = ["backend", "region", "protocols"];
        let available = self.family("gridlane_backend_available", "1 if the pool is healthy.", &health);
        let failures = self.family("gridlane_backend_failures_total", "The pool's current run of failures.", &health);
        let draining = self.family("gridlane_backend_draining", "1 if the pool is drained.", &["backend"]);
        let sessions = self.family("gridlane_backend_sessions", "Live sessions on the pool.", &["backend"]);
        let capacity = self.family("gridlane_backend_max_sessions", "The pool's capacity.", &["backend"]);
        let now = Moment::now();
        for pool in &snapshot.all_pools() {
            let protocols = pool.config.protocols.iter().map(|protocol| protocol.name()).collect::<Vec<_>>().join(",");
            let (id, labels) = ([&*pool.id], [&*pool.id, &pool.config.region, &protocols]);
            available.with_label_values(&labels).set(pool.is_healthy(now).into());
            failures.with_label_values(&labels).set(pool.health.failures(&pool.config.health, now).into());
            draining.with_label_values(&id).set(pool.is_draining().into());
            sessions.with_label_values(&id).set(pool.load.count().into());
            if let Some(limit) = pool.config.max_sessions {
                capacity.with_label_values(&id).set(limit.into());
            }
        }
    }

    fn add_sessions(&self, router: &Router, snapshot: &Snapshot) {
        let active = self.family("gridlane_sessions_active", "Live sessions.", &["user", "backend"]);
        for (owner, pool, count) in router.ledger.tallies() {
            active.with_label_values(&[owner.name(), &pool]).add(count.into());
        }
        let quotas = self.family("gridlane_user_max_sessions", "The user's quota.", &["user"]);
        for principal in snapshot.directory.users.iter().chain(&snapshot.directory.guest) {
            if let Some(quota) = principal.user.max_sessions {
                quotas.with_label_values(&[principal.name()]).set(quota.into());
            }
        }
        let depth = register(&self.0, IntGauge::new("gridlane_queue_depth", "Creates that wait."));
        let waiting =
            self.family("gridlane_queue_waiting", "Creates that wait, by who waits for what.", &["user", "browser"]);
        for waiter in router.ledger.waiting() {
            depth.inc();
            waiting.with_label_values(&[waiter.owner.name(), &waiter.browser]).inc();
        }
        if let Some(is_up) = router.ledger.is_store_up().filter(|_| snapshot.config.store_url.is_some()) {
            register(&self.0, IntGauge::new("gridlane_store_up", "1 if the shared store answers.")).set(is_up.into());
        }
    }
}
