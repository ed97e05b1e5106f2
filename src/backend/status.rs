//! Reads a pool's status, to learn its load and which sessions it still has.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use ahash::AHashSet;
use http::Method;
use serde::Deserialize;
use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};

use super::head::ROUTER;
use super::{Backend, call};
use crate::observe::clock::Moment;
use crate::sessions::Ledger;

const MIN_GAP: Duration = Duration::from_millis(100);
/// A status that takes longer says nothing about counts.
const SLOW: Duration = Duration::from_millis(500);
/// A probe is more patient, as slow is not dead.
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);
const MIN_LOAD_LIFETIME: Duration = Duration::from_millis(1500);

#[derive(Default)]
pub struct Monitor {
    /// When the last read began, and what it found. Held through a read, so that those who wait share the next.
    last: Mutex<Option<(Moment, Reading)>>,
    /// The free slots of the last read that no attempt has set out for.
    unclaimed: AtomicU32,
}

type Reading = Result<Option<Occupancy>, String>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Occupancy {
    pub total: u32,
    pub free: u32,
}

impl Backend {
    /// Brings the ledger and the pool's load in line with a status that was begun after this call.
    pub async fn recount(self: &Arc<Self>, ledger: &'static Ledger) -> Option<Occupancy> {
        if !self.ways.reports_load {
            return None;
        }
        // A task of its own, so that a client who leaves does not end a read that others wait for.
        let backend = self.clone();
        let reading = tokio::spawn(async move { backend.read(ledger, SLOW).await });
        timeout(2 * SLOW + MIN_GAP, reading).await.ok()?.ok()?.ok()?
    }

    /// Asks a pool that cannot refuse a create whether it has room for one. An unreadable status is a yes.
    pub async fn claim_room(self: &Arc<Self>, ledger: &'static Ledger) -> bool {
        self.recount(ledger).await.is_none()
            || self.monitor.unclaimed.fetch_update(Relaxed, Relaxed, |free| free.checked_sub(1)).is_ok()
    }

    pub async fn probe(&self, ledger: &Ledger) {
        match self.read(ledger, PROBE_TIMEOUT).await {
            Ok(_) => self.pool.health.probe_succeeded(&self.pool.config.health, Moment::now()),
            Err(why) => self.pool.blame(&format!("probe failed: {why}"), true),
        }
    }

    async fn read(&self, ledger: &Ledger, limit: Duration) -> Reading {
        let asked = Moment::now();
        let mut last = self.monitor.last.lock().await;
        match &*last {
            // A read that a hastier caller gave up on is no failed probe.
            Some((began, reading)) if *began >= asked && (reading.is_ok() || limit == SLOW) => return reading.clone(),
            Some((began, _)) if began.elapsed() < MIN_GAP => sleep((*began + MIN_GAP).remaining()).await,
            _ => {}
        }
        let (began, count_before) = (Moment::now(), self.pool.load.count());
        let reading = self.fetch_status(limit).await.map(|status| {
            let status = status.filter(|_| began.elapsed() <= SLOW)?;
            let grown = self.pool.load.count().saturating_sub(count_before);
            let dropped = status.sessions.map_or(0, |listed| ledger.keep_only(&self.pool.id, &listed, began));
            let Occupancy { total, free } = status.occupancy;
            // Sessions that came by another way take their share of `max_sessions` too.
            let free = self.pool.config.max_sessions.map_or(free, |max| free.min(max.saturating_sub(total - free)));
            // It errs high, which a "full" corrects at once. Erring low would leave browsers idle.
            let limit = total.min((count_before + grown).saturating_sub(dropped).saturating_add(free));
            let lifetime = self.pool.config.health.probe_interval.unwrap_or_default() * 3;
            self.pool.load.report(limit, Moment::now() + lifetime.max(MIN_LOAD_LIFETIME));
            self.monitor.unclaimed.store(free, Relaxed);
            ledger.serve_waiters();
            Some(status.occupancy)
        });
        *last = Some((began, reading.clone()));
        reading
    }

    /// `None` for a sound status that tells no load.
    async fn fetch_status(&self, limit: Duration) -> Result<Option<Status>, String> {
        let head = self.own_request(Method::GET, "/status", &ROUTER).map_err(|error| error.message)?;
        let reply = call::fetch_within(&self.site, head, limit).await.map_err(|error| error.message)?;
        if !reply.head.status.is_success() {
            return Err(format!("the status is a {}", reply.head.status.as_u16()));
        }
        Status::parse(&reply.body).ok_or_else(|| "the status cannot be read".into())
    }
}

#[derive(Debug, PartialEq)]
struct Status {
    occupancy: Occupancy,
    sessions: Option<AHashSet<String>>,
}

/// The fields of Selenwright's and Selenoid's status, and the `value` of Selenium Grid's and a driver's.
#[derive(Deserialize)]
struct Document {
    total: Option<u32>,
    #[serde(default)]
    used: u32,
    #[serde(default)]
    pending: u32,
    #[serde(default)]
    queued: u32,
    /// By browser, version and user.
    browsers: Option<Keyed<Keyed<Keyed<UserSessions>>>>,
    value: Option<W3cStatus>,
}

type Keyed<T> = std::collections::HashMap<String, Option<T>>;

#[derive(Deserialize)]
struct UserSessions {
    sessions: Option<Vec<Session>>,
}

#[derive(Deserialize)]
struct Session {
    #[serde(alias = "sessionId")]
    id: String,
}

#[derive(Deserialize)]
struct W3cStatus {
    nodes: Option<Vec<Node>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Node {
    availability: Option<String>,
    max_sessions: Option<usize>,
    slots: Vec<GridSlot>,
}

#[derive(Deserialize)]
struct GridSlot {
    session: Option<Session>,
}

impl Status {
    fn parse(body: &[u8]) -> Option<Option<Self>> {
        fn values<T>(map: Keyed<T>) -> impl Iterator<Item = T> {
            map.into_values().flatten()
        }
        let document: Document = serde_json::from_slice(body).ok()?;
        let Some(total) = document.total else { return Some(document.value?.nodes.map(Self::of_grid)) };
        let free = [document.used, document.pending, document.queued].into_iter().fold(total, u32::saturating_sub);
        let sessions = document.browsers.map(|browsers| {
            let users = values(browsers).flat_map(values).flat_map(values);
            users.flat_map(|user| user.sessions).flatten().map(|session| session.id).collect()
        });
        Some(Some(Self { occupancy: Occupancy { total, free }, sessions }))
    }

    fn of_grid(nodes: Vec<Node>) -> Self {
        let (mut total, mut free, mut sessions) = (0, 0, AHashSet::new());
        for node in nodes {
            let size = node.slots.len().min(node.max_sessions.unwrap_or(usize::MAX));
            let used: Vec<_> = node.slots.into_iter().filter_map(|slot| slot.session).collect();
            let is_up = node.availability.is_none_or(|availability| availability == "UP");
            let spare = if is_up { size.saturating_sub(used.len()) } else { 0 };
            total += (used.len() + spare) as u32;
            free += spare as u32;
            sessions.extend(used.into_iter().map(|session| session.id));
        }
        Self { occupancy: Occupancy { total, free }, sessions: Some(sessions) }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_grid_has_room_only_on_nodes_that_are_up_and_under_their_limit() {
        let slots = |id: &str| json!([{"session": {"sessionId": id}}, {"session": null}, {"session": null}]);
        let status = json!({"value": {"ready": true, "nodes": [
            {"availability": "UP", "maxSessions": 2, "slots": slots("a")},
            {"availability": "DRAINING", "maxSessions": 3, "slots": slots("b")},
        ]}});
        let sessions = Some(["a", "b"].map(String::from).into());
        let expected = Status { occupancy: Occupancy { total: 3, free: 1 }, sessions };
        assert_eq!(Status::parse(status.to_string().as_bytes()), Some(Some(expected)));
    }

    #[test]
    fn a_driver_tells_no_load_and_a_web_page_is_no_status() {
        assert_eq!(Status::parse(br#"{"value":{"ready":false}}"#), Some(None));
        assert_eq!(Status::parse(b"{}"), None);
        assert_eq!(Status::parse(b"<html>"), None);
    }
}
