//! What the ledger keeps about a slot. The serialized forms are stored in Redis and handed over in upgrades.

use std::borrow::Borrow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use crate::auth::Owner;
use crate::config::Protocol;
use crate::fleet::Choice;
use crate::observe::clock::{self, AtomicMoment, Moment};

/// A session's own timeout can lengthen the configured one up to this.
const MAX_OWN_TIMEOUT: Duration = Duration::from_secs(3600);

/// `<pool ID>/<upstream ID>`, which is the same under any salt or token length. An upstream ID has no slash.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Key(Arc<str>);

impl Key {
    pub fn new(pool: &str, upstream: &str) -> Self {
        Self(Self::text(pool, upstream).into())
    }

    pub(super) fn text(pool: &str, upstream: &str) -> String {
        [pool, "/", upstream].concat()
    }

    pub fn pool(&self) -> &str {
        self.0.rsplit_once('/').map_or("", |(pool, _)| pool)
    }

    pub fn upstream(&self) -> &str {
        self.0.rsplit_once('/').map_or("", |(_, upstream)| upstream)
    }
}

impl Borrow<str> for Key {
    fn borrow(&self) -> &str {
        &self.0
    }
}

/// Never changes under its key.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub key: Key,
    pub owner: Owner,
    /// The process that this slot cannot outlive: set for reservations and Playwright tunnels.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub holder: Option<Arc<str>>,
    /// `None` while the slot is only reserved.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub about: Option<About>,
}

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct About {
    pub protocol: Protocol,
    pub browser: Box<str>,
    pub version: Box<str>,
    pub name: Box<str>,
    pub labels: Box<[(String, String)]>,
    pub started_unix_ms: u64,
    /// Zero unless the session asked for a timeout of its own.
    pub idle_timeout_ms: u64,
}

impl About {
    pub fn placed(protocol: Protocol, choice: Choice) -> Self {
        let Choice { wish, browser, offer, .. } = choice;
        Self {
            protocol,
            browser: browser.name.as_str().into(),
            version: if offer.version.is_empty() { &wish.version } else { &offer.version }.as_str().into(),
            name: wish.name.as_str().into(),
            labels: wish.labels.as_slice().into(),
            idle_timeout_ms: clock::millis(wish.idle_timeout.unwrap_or_default().min(MAX_OWN_TIMEOUT)),
            ..Self::unknown()
        }
    }

    /// A session that was first seen in mid-life.
    pub fn unknown() -> Self {
        Self {
            protocol: Protocol::WebDriver,
            browser: Box::default(),
            version: Box::default(),
            name: Box::default(),
            labels: Box::default(),
            started_unix_ms: clock::unix_ms(),
            idle_timeout_ms: 0,
        }
    }
}

/// A record, and what this process has seen of it.
#[derive(Debug)]
pub struct Entry {
    pub record: Arc<Record>,
    pub(super) last_seen: AtomicMoment,
    /// `last_seen` as far as other processes know.
    pub(super) shared_seen: AtomicMoment,
    pub(super) counted_at: Moment,
    /// Commands in flight and open tunnels.
    pub(super) visits: AtomicU32,
    /// Tells the tunnel that holds this slot to close.
    pub(super) ending: Notify,
}

impl Entry {
    pub(super) fn new(record: Arc<Record>, idle: Duration) -> Arc<Self> {
        let now = Moment::now();
        let seen = || AtomicMoment::new(now - idle);
        let visits = AtomicU32::new(0);
        Arc::new(Self {
            record,
            last_seen: seen(),
            shared_seen: seen(),
            counted_at: now,
            visits,
            ending: Notify::new(),
        })
    }

    pub(super) fn idle(&self, now: Moment) -> Duration {
        if self.visits.load(Relaxed) > 0 {
            self.last_seen.advance(now);
        }
        now.since(self.last_seen.get())
    }

    pub fn last_seen_unix_ms(&self) -> u64 {
        let now = Moment::now();
        (now - self.idle(now)).unix_ms()
    }

    pub(super) fn idle_timeout(&self, configured: Duration) -> Duration {
        configured.max(Duration::from_millis(self.record.about.as_ref().map_or(0, |about| about.idle_timeout_ms)))
    }
}

/// A create in the queue, as others see it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Waiting {
    pub owner: Owner,
    pub browser: String,
    pub version: String,
    pub since_unix_ms: u64,
}
