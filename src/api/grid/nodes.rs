//! The members as Selenium Grid shows its nodes: slots, and the ledger's sessions in them.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ahash::AHashMap;
use serde_json::{Map, Value, json};

use crate::config::{Config, Node};
use crate::fleet::Pool;
use crate::observe::clock::{self, Moment};
use crate::runtime::Router;
use crate::sessions::{Entry, Record};
use crate::webdriver::capabilities::shown;
use crate::webdriver::uuid;

/// For a registered pool that names no capacity, or a huge one.
const MAX_SLOTS_SHOWN: u32 = 100;
const NEVER: &str = "1970-01-01T00:00:00Z";

pub struct ShownNode {
    pub node: Node,
    pub availability: &'static str,
    pub slots: Vec<ShownSlot>,
}

pub struct ShownSlot {
    pub id: String,
    pub stereotype: Arc<Map<String, Value>>,
    pub session: Option<ShownSession>,
}

pub struct ShownSession {
    /// `reserved` while it starts. If it showed nowhere, an autoscaler would remove its node.
    pub id: String,
    pub id_at_node: String,
    pub capabilities: Map<String, Value>,
    pub started_unix_ms: u64,
}

/// It takes time in proportion to the fleet.
pub fn all(router: &Router) -> Vec<Arc<ShownNode>> {
    let (snapshot, entries) = (router.snapshot(), router.ledger.entries());
    let mut by_pool = AHashMap::<_, Vec<_>>::new();
    entries.iter().for_each(|entry| by_pool.entry(entry.record.key.pool()).or_default().push(entry));
    let show = |pool: &Arc<Pool>| show(pool, &snapshot.config, by_pool.remove(&*pool.id).unwrap_or_default());
    snapshot.all_pools().iter().filter_map(show).map(Arc::new).collect()
}

/// The ID under which a member shows. One that is no Selenium node has its token's.
pub fn id_of(pool: &Pool) -> Option<String> {
    let member = pool.member.as_ref().filter(|member| member.entry().is_none())?;
    let from_token = || uuid(u128::from_str_radix(pool.route_token(), 16).unwrap_or_default() << 64);
    Some(member.node().map_or_else(from_token, |node| node.id.clone()))
}

fn show(pool: &Pool, config: &Config, mut entries: Vec<&Arc<Entry>>) -> Option<ShownNode> {
    let (id, has_left) = (id_of(pool)?, pool.load.has_left.load(Relaxed));
    let node = match pool.member.as_ref()?.node() {
        Some(node) if !has_left => node.clone(),
        // A registered pool drains by leaving, where a Selenium node says so.
        None if !has_left || !entries.is_empty() => as_node(id, pool, config)?,
        _ => return None,
    };
    let (mut slots, mut firsts) = (Vec::new(), Vec::new());
    for (stereotype, ids) in &node.slots {
        let stereotype = Arc::new(shown(&**stereotype));
        firsts.push(slots.len());
        slots.extend(ids.iter().map(|id| ShownSlot { id: id.clone(), stereotype: stereotype.clone(), session: None }));
    }
    entries.sort_by_key(|entry| entry.record.about.as_ref().map_or(u64::MAX, |about| about.started_unix_ms));
    for Entry { record, .. } in entries.into_iter().map(|entry| &**entry) {
        let first = record.on_member.as_ref().and_then(|on| firsts.get(on.browser)).copied().unwrap_or_default();
        let (before, from_own) = slots.split_at_mut(first);
        if let Some(slot) = from_own.iter_mut().chain(before).find(|slot| slot.session.is_none()) {
            slot.session = Some(session(pool, record, &slot.stereotype));
        }
    }
    let availability = match &*node.availability {
        said if said == "DOWN" || !pool.is_healthy(Moment::now()) => "DOWN",
        _ if pool.is_draining() => "DRAINING",
        _ => "UP",
    };
    Some(ShownNode { node, availability, slots })
}

fn session(pool: &Pool, record: &Record, stereotype: &Map<String, Value>) -> ShownSession {
    let (upstream, about) = (record.key.upstream(), record.about.as_ref());
    let reported = record.on_member.as_ref().and_then(|on| serde_json::from_str(&on.capabilities).ok());
    ShownSession {
        id: about.map_or_else(|| "reserved".into(), |_| pool.public_id(upstream)),
        id_at_node: about.map_or("reserved", |_| upstream).into(),
        capabilities: reported.unwrap_or_else(|| stereotype.clone()),
        started_unix_ms: about.map_or_else(clock::unix_ms, |about| about.started_unix_ms),
    }
}

/// A pool that registered over HTTP.
fn as_node(id: String, pool: &Pool, config: &Config) -> Option<Node> {
    let (_, browsers) = pool.member.as_ref()?.compile(config).ok()?;
    let (endpoint, size) = (&pool.config.endpoint, pool.config.max_sessions.unwrap_or(MAX_SLOTS_SHOWN));
    let (mut next_slot, each) =
        (u128::from_str_radix(pool.route_token(), 16).ok()? << 64, size.min(MAX_SLOTS_SHOWN.max(pool.load.count())));
    let slots = browsers.into_iter().map(|browser| {
        let named =
            [("browserName", browser.name), ("browserVersion", browser.version), ("platformName", browser.platform)];
        let named =
            named.into_iter().filter(|(_, text)| !text.is_empty()).map(|(key, text)| (key.to_owned(), text.into()));
        let ids = (0..each).map(|_| {
            next_slot += 1;
            uuid(next_slot)
        });
        (Arc::new(named.chain(pool.config.labels.clone()).collect()), ids.collect())
    });
    Some(Node {
        id,
        url: format!("{}://{}{}", endpoint.scheme(), endpoint.host_and_port(), endpoint.path),
        availability: "UP".into(),
        max_sessions: size,
        session_timeout_ms: clock::millis(config.idle_timeout),
        heartbeat_ms: 0,
        version: String::new(),
        os: Default::default(),
        slots: slots.collect(),
    })
}

impl ShownSlot {
    pub fn last_started(&self) -> String {
        self.session.as_ref().map_or_else(|| NEVER.into(), |session| clock::rfc3339(session.started_unix_ms))
    }
}

impl ShownNode {
    /// As in `/status`.
    pub fn describe(&self) -> Value {
        let node = &self.node;
        let slots = self.slots.iter().map(|slot| {
            let session = slot.session.as_ref().map(|session| {
                json!({
                    "capabilities": session.capabilities,
                    "sessionId": session.id,
                    "start": slot.last_started(),
                    "stereotype": slot.stereotype,
                    "uri": node.url,
                })
            });
            let id = json!({"hostId": node.id, "id": slot.id});
            json!({"id": id, "lastStarted": slot.last_started(), "session": session, "stereotype": slot.stereotype})
        });
        json!({
            "id": node.id,
            "uri": node.url,
            "maxSessions": node.max_sessions,
            "sessionTimeout": node.session_timeout_ms,
            "osInfo": {"arch": node.os[0], "name": node.os[1], "version": node.os[2]},
            "heartbeatPeriod": node.heartbeat_ms,
            "availability": self.availability,
            "version": node.version,
            "slots": slots.collect::<Value>(),
        })
    }
}
