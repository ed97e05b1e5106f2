//! What the ledger keeps about a slot. The serialized forms are stored in Redis and handed over in upgrades.

use std::borrow::Borrow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use crate::auth::Owner;
use crate::config::{Node, Protocol};
use crate::fleet::Choice;
use crate::observe::clock::{self, AtomicMoment, Moment};
use crate::webdriver::capabilities::{FileNames, MAX_TEXT, is_file_name};
use crate::webdriver::clip;

/// A session's own timeout can lengthen the configured one up to this.
const MAX_OWN_TIMEOUT: Duration = Duration::from_secs(3600);

/// By then a node has ended a session whose time is over.
const NODE_NOTICES: Duration = Duration::from_secs(5);

/// `<pool ID>/<upstream ID>`, which is the same under any salt or token length. An upstream ID has no slash.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Key(Arc<str>);

impl Key {
    pub fn new(pool: &str, upstream: &str) -> Self {
        Self(Self::text(pool, upstream).into())
    }

    fn text(pool: &str, upstream: &str) -> String {
        [pool, "/", upstream].concat()
    }

    /// Lends the text of a key, so that a command allocates none.
    pub(super) fn with_text<T>(pool: &str, upstream: &str, find: impl FnOnce(&str) -> T) -> T {
        thread_local! {
            static TEXT: std::cell::RefCell<String> = const { std::cell::RefCell::new(String::new()) };
        }
        TEXT.with_borrow_mut(|text| {
            text.clear();
            text.extend([pool, "/", upstream]);
            find(text)
        })
    }

    /// For a create that failed, and so has no pool.
    pub fn of_failure() -> Self {
        Self::new("", &format!("failed-{:032x}", rand::random::<u128>()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub(super) fn is_reservation(&self) -> bool {
        self.upstream().starts_with('?')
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
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub key: Key,
    pub owner: Owner,
    /// The process that this slot cannot outlive: set for reservations and Playwright tunnels.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub holder: Option<Arc<str>>,
    /// `None` while the slot is only reserved.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub about: Option<About>,
    /// Set on a pool that has registered itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub on_member: Option<Box<OnMember>>,
}

/// What Selenium Grid's routes show of a slot.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct OnMember {
    /// Its place among the member's browsers.
    pub browser: usize,
    /// A JSON object. Empty while the slot is only reserved.
    pub capabilities: Box<str>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct About {
    pub protocol: Protocol,
    pub browser: Box<str>,
    pub version: Box<str>,
    pub name: Box<str>,
    pub labels: Box<[(String, String)]>,
    pub started_unix_ms: u64,
    /// Zero unless the session asked for a timeout of its own.
    pub idle_timeout_ms: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub files: Option<Box<FileNames>>,
    /// Set while history is on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub start: Option<Box<Start>>,
}

/// How a session came by its browser.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Start {
    pub queued_ms: u64,
    /// The part of that in which its owner was at their quota.
    pub for_quota_ms: u64,
    /// Of the last attempt.
    pub starting_ms: u64,
}

impl About {
    /// `reported` is the version that the pool says it has started.
    pub fn placed(protocol: Protocol, choice: Choice, reported: Option<&str>) -> Self {
        let Choice { requested, browser, offer, .. } = choice;
        let matched = if offer.version.is_empty() { &requested.version } else { &offer.version };
        Self {
            protocol,
            browser: browser.name.as_str().into(),
            version: clip(reported.unwrap_or(matched), MAX_TEXT).into(),
            name: requested.name.as_str().into(),
            labels: requested.labels[..].into(),
            idle_timeout_ms: match (choice.pool.selenium_node(), choice.pool.config.session_timeout) {
                (Some(node), _) => Self::idle_timeout_on(node),
                (None, Some(own)) => clock::millis(own.saturating_add(NODE_NOTICES)),
                (None, None) => clock::millis(requested.idle_timeout.unwrap_or_default().min(MAX_OWN_TIMEOUT)),
            },
            files: requested.files.clone().and_then(|FileNames { video, log }| {
                // A name that the pool would refuse was not sent.
                let sent = |name: Box<str>| match choice.pool.kind().takes_only_ascii && !is_file_name(&name) {
                    true => String::new(),
                    false => name.into(),
                };
                FileNames::new(sent(video), sent(log)).map(Box::new)
            }),
            ..Self::unknown()
        }
    }

    /// A node ends silent sessions itself. Until then they must show, or an autoscaler would remove it.
    pub fn idle_timeout_on(node: &Node) -> u64 {
        node.session_timeout_ms.saturating_add(node.heartbeat_ms)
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
            files: None,
            start: None,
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
    pub(super) activities: AtomicU32,
    /// A node has reported it, and no command has yet shown whose it is.
    pub(super) is_unclaimed: bool,
    /// Tells the tunnel that holds this slot to close.
    pub(super) ending: Notify,
}

impl Entry {
    pub(super) fn new(record: Arc<Record>, idle: Duration) -> Arc<Self> {
        let now = Moment::now();
        let seen = || AtomicMoment::new(now - idle);
        let activities = AtomicU32::new(0);
        Arc::new(Self {
            is_unclaimed: record.on_member.is_some() && record.owner == Owner::nobody(),
            record,
            last_seen: seen(),
            shared_seen: seen(),
            counted_at: now,
            activities,
            ending: Notify::new(),
        })
    }

    pub fn idle(&self, now: Moment) -> Duration {
        if self.activities.load(Relaxed) > 0 {
            self.last_seen.advance(now);
        }
        now.since(self.last_seen.get())
    }

    /// Resolves when an operator or the owner ends the session's tunnel.
    pub async fn ended(&self) {
        self.ending.notified().await;
    }

    pub fn last_seen(&self) -> Moment {
        let now = Moment::now();
        now - self.idle(now)
    }
}

impl Record {
    pub fn idle_timeout(&self, configured: Duration) -> Duration {
        configured.max(Duration::from_millis(self.about.as_ref().map_or(0, |about| about.idle_timeout_ms)))
    }
}

/// A create in the queue, as others see it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Waiting {
    pub owner: Owner,
    pub browser: String,
    pub version: String,
    pub since_unix_ms: u64,
    /// As in `Need`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shown: Option<Arc<str>>,
}

/// A command in flight or an open tunnel. While one lives, its session is not silent.
pub struct Activity(Arc<Entry>);

impl Activity {
    pub(super) fn new(entry: Arc<Entry>) -> Self {
        entry.activities.fetch_add(1, Relaxed);
        Self(entry)
    }

    /// Zero if another is under way.
    pub fn silence_before(&self) -> Duration {
        if self.0.activities.load(Relaxed) > 1 { Duration::ZERO } else { self.0.last_seen.get().elapsed() }
    }

    pub fn entry(&self) -> &Arc<Entry> {
        &self.0
    }
}

impl Drop for Activity {
    fn drop(&mut self) {
        self.0.last_seen.advance(Moment::now());
        self.0.activities.fetch_sub(1, Relaxed);
    }
}
