//! The counters and histograms. Gauges of live state are read at each scrape, in `api::gauges`.

use std::cell::RefCell;
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;

use ahash::AHashMap;
use http::Method;
use prometheus::core::Collector;
use prometheus::{Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, Opts, Registry};

const LATENCY_BUCKETS: [f64; 12] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0];
const WAIT_BUCKETS: [f64; 12] = [0.01, 0.1, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 120.0, 300.0, 600.0];

/// In the order of `Traffic` and of `Outcome`.
const PROTOCOLS: [&str; 3] = ["webdriver", "playwright", "side"];
const OUTCOMES: [&str; 4] = ["success", "failure", "client_error", "error"];
const FAILOVER_REASONS: [&str; 6] = ["full", "unsupported", "rejected", "failure", "error", "timeout"];
const REFUSAL_REASONS: [&str; 12] = [
    "stopping",
    "invalid",
    "too_large",
    "no_match",
    "quota",
    "capacity",
    "unavailable",
    "failed",
    "queue_full",
    "queue_timeout",
    "queue_cleared",
    "memory",
];

pub static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

pub struct Metrics {
    pub registry: Registry,
    requests: IntCounterVec,
    request_seconds: HistogramVec,
    attempts: IntCounterVec,
    attempt_seconds: HistogramVec,
    pub playwright_events: IntCounterVec,
    pub failovers: IntCounterVec,
    pub orphans: IntCounterVec,
    pub abandoned: IntCounterVec,
    pub refusals: IntCounterVec,
    pub reloads: IntCounterVec,
    pub queue_wait: Histogram,
    pub tunnels: IntGauge,
    pub dropped_log_lines: IntCounter,
    pub store_errors: IntCounter,
}

pub fn register<M: Collector + Clone + 'static>(registry: &Registry, metric: prometheus::Result<M>) -> M {
    let metric = metric.expect("metric names are constants");
    registry.register(Box::new(metric.clone())).expect("each metric is registered once");
    metric
}

impl Metrics {
    fn new() -> Self {
        let registry = Registry::new();
        let counter = |name: &str, help: &str| register(&registry, IntCounter::new(name, help));
        let counters = |name: &str, help: &str, labels: &[&str]| {
            register(&registry, IntCounterVec::new(Opts::new(name, help), labels))
        };
        let latencies = |name: &str, help: &str, labels: &[&str]| {
            register(
                &registry,
                HistogramVec::new(HistogramOpts::new(name, help).buckets(LATENCY_BUCKETS.into()), labels),
            )
        };
        let queue_wait = HistogramOpts::new("gridlane_queue_wait_seconds", "Time that creates spent in the queue.");
        let metrics = Self {
            requests: counters("gridlane_http_requests_total", "Requests received.", &["method", "route", "status"]),
            request_seconds: latencies(
                "gridlane_http_request_duration_seconds",
                "Time to answer a request.",
                &["method", "route"],
            ),
            attempts: counters(
                "gridlane_proxy_requests_total",
                "Requests sent to pools.",
                &["protocol", "backend", "outcome"],
            ),
            attempt_seconds: latencies(
                "gridlane_proxy_request_duration_seconds",
                "Time that pools took to answer.",
                &["protocol", "backend"],
            ),
            playwright_events: counters(
                "gridlane_websocket_sessions_total",
                "Playwright upgrades begun and completed.",
                &["backend", "event"],
            ),
            failovers: counters(
                "gridlane_failovers_total",
                "Creates that moved on from a pool.",
                &["backend", "reason"],
            ),
            orphans: counters(
                "gridlane_orphans_total",
                "Browsers that started with no client left.",
                &["backend", "outcome"],
            ),
            abandoned: counters(
                "gridlane_abandoned_sessions_total",
                "Silent sessions that their pools still had.",
                &["backend", "outcome"],
            ),
            refusals: counters("gridlane_refusals_total", "Creates that got no session.", &["reason"]),
            reloads: counters("gridlane_config_reloads_total", "Reloads of the config.", &["outcome"]),
            queue_wait: register(&registry, Histogram::with_opts(queue_wait.buckets(WAIT_BUCKETS.into()))),
            tunnels: register(&registry, IntGauge::new("gridlane_tunnels_open", "WebSockets being carried.")),
            dropped_log_lines: counter("gridlane_log_dropped_lines_total", "Log lines lost to a slow reader."),
            store_errors: counter("gridlane_store_errors_total", "Failed or late exchanges with the shared store."),
            registry,
        };
        // An alert on an increase misses a series that is born at one.
        REFUSAL_REASONS.iter().for_each(|reason| drop(metrics.refusals.with_label_values(&[reason])));
        ["success", "failure"].iter().for_each(|outcome| drop(metrics.reloads.with_label_values(&[outcome])));
        metrics
    }

    /// Drops every series of a pool that is gone.
    pub fn forget_pool(&self, id: &str) {
        for protocol in PROTOCOLS {
            let _ = self.attempt_seconds.remove_label_values(&[protocol, id]);
            OUTCOMES.iter().for_each(|outcome| drop(self.attempts.remove_label_values(&[protocol, id, outcome])));
        }
        let families: [(_, &[_]); 4] = [
            (&self.playwright_events, &["started", "upgraded"]),
            (&self.failovers, &FAILOVER_REASONS),
            (&self.orphans, &["deleted", "lost"]),
            (&self.abandoned, &["deleted", "reported"]),
        ];
        for (family, labels) in families {
            labels.iter().for_each(|label| drop(family.remove_label_values(&[id, label])));
        }
    }

    /// An alert on an increase misses a series that is born at one.
    pub fn begin_pool(&self, id: &str) {
        self.orphans.with_label_values(&[id, "lost"]);
        self.abandoned.with_label_values(&[id, "reported"]);
    }

    pub fn requests_so_far(&self) -> u64 {
        let families = self.requests.collect();
        families
            .iter()
            .flat_map(|family| family.get_metric())
            .map(|series| series.get_counter().get_value() as u64)
            .sum()
    }

    pub fn record_request(&self, method: &Method, route: &'static str, status: u16, took: Duration) {
        type Handles = AHashMap<(&'static str, &'static str, u16), (IntCounter, Histogram)>;
        thread_local! {
            // Looking a series up in its family takes a lock that all threads share.
            static HANDLES: RefCell<Handles> = RefCell::default();
        }
        let method = method_label(method);
        HANDLES.with_borrow_mut(|handles| {
            let (count, seconds) = handles.entry((method, route, status)).or_insert_with(|| {
                let count = self.requests.with_label_values(&[method, route, &status.to_string()]);
                (count, self.request_seconds.with_label_values(&[method, route]))
            });
            count.inc();
            seconds.observe(took.as_secs_f64());
        });
    }
}

/// Clients can invent methods, and must not be able to invent series.
pub fn method_label(method: &Method) -> &'static str {
    match *method {
        Method::GET => "GET",
        Method::POST => "POST",
        Method::DELETE => "DELETE",
        Method::PUT => "PUT",
        Method::HEAD => "HEAD",
        Method::OPTIONS => "OPTIONS",
        Method::PATCH => "PATCH",
        _ => "OTHER",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Traffic {
    WebDriver,
    Playwright,
    Side,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Success,
    /// The pool answered, and the answer speaks against it.
    Failure,
    /// The answer says nothing about the pool.
    ClientError,
    /// The pool did not answer.
    Error,
}

/// One pool's series, each made at its first use.
#[derive(Debug)]
pub struct PoolMetrics {
    id: Arc<str>,
    by_traffic: [OnceLock<Box<TrafficMetrics>>; 3],
}

#[derive(Debug)]
struct TrafficMetrics {
    seconds: Histogram,
    by_outcome: [OnceLock<IntCounter>; 4],
}

impl PoolMetrics {
    pub fn new(id: Arc<str>) -> Self {
        Self { id, by_traffic: Default::default() }
    }

    pub fn record(&self, traffic: Traffic, outcome: Outcome, took: Duration) {
        let protocol = PROTOCOLS[traffic as usize];
        let series = self.by_traffic[traffic as usize].get_or_init(|| {
            let seconds = METRICS.attempt_seconds.with_label_values(&[protocol, &self.id]);
            Box::new(TrafficMetrics { seconds, by_outcome: Default::default() })
        });
        series.seconds.observe(took.as_secs_f64());
        let label = OUTCOMES[outcome as usize];
        series.by_outcome[outcome as usize]
            .get_or_init(|| METRICS.attempts.with_label_values(&[protocol, &self.id, label]))
            .inc();
    }
}
