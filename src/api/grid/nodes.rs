//! The members as Selenium Grid shows its nodes: slots, and the ledger's sessions in them.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ahash::AHashMap;
use serde_json::{Map, Value, json};

use crate::api::call::Call;
use crate::auth::Owner;
use crate::config::{Config, Node, OfferedBrowser};
use crate::fleet::Pool;
use crate::fleet::session_id::stand_in_for;
use crate::observe::clock::{self, Moment};
use crate::runtime::Router;
use crate::sessions::{Entry, Record};
use crate::webdriver::capabilities::shown;
use crate::webdriver::uuid;

/// For a registered pool that names no capacity, or a huge one.
const MAX_SLOTS_SHOWN: u32 = 100;
/// A registered pool has a slot for each browser and session, and so can claim millions in a few bytes.
const MAX_SLOTS_OF_POOL: usize = 256;
const MAX_BYTES_OF_POOL: usize = 128 << 10;
const MAX_BYTES_OF_POOLS: usize = 16 << 20;
/// Of a slot in `/status`, without its stereotype's own members.
const SLOT_BYTES: usize = 400;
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
    /// Of a session that is over. Zero if there was none.
    pub last_start_unix_ms: u64,
}

pub struct ShownSession {
    /// `reserved` while it starts. If it showed nowhere, an autoscaler would remove its node.
    pub id: String,
    /// Its public ID, and its node's. Whoever has one may look it up by that.
    names: [String; 2],
    pub capabilities: Map<String, Value>,
    pub started_unix_ms: u64,
}

impl ShownSession {
    pub fn is_also_named(&self, id: &str) -> bool {
        self.names.iter().any(|name| name == id)
    }
}

/// Whose sessions' IDs are shown. `None` is everyone's.
pub struct Viewer(Option<Owner>);

impl Viewer {
    pub fn of(call: &Call) -> Self {
        Self((!call.snapshot.rules.overview_scope.admits(call.caller.role)).then(|| call.caller.owner.clone()))
    }

    fn sees(&self, public: &str, owner: &Owner) -> String {
        match &self.0 {
            Some(own) if own != owner => stand_in_for(public),
            _ => public.into(),
        }
    }
}

/// It takes time in proportion to the fleet.
pub fn all(router: &Router, viewer: &Viewer) -> Vec<Arc<ShownNode>> {
    let (snapshot, entries) = (router.snapshot(), router.ledger.entries());
    let mut by_pool = AHashMap::<_, Vec<_>>::new();
    entries.iter().for_each(|entry| by_pool.entry(entry.record.key.pool()).or_default().push(entry));
    let pools = snapshot.all_pools();
    let room = MAX_BYTES_OF_POOL.min(MAX_BYTES_OF_POOLS / pools.len().max(1));
    let show =
        |pool: &Arc<Pool>| show(pool, (&snapshot.config, room), by_pool.remove(&*pool.id).unwrap_or_default(), viewer);
    // A registered pool drains by leaving, where a Selenium node says so.
    let is_listed = |pool: &&Arc<Pool>| {
        !pool.load.has_left.load(Relaxed) || pool.selenium_node().is_none() && pool.load.count() > 0
    };
    pools.iter().filter(is_listed).filter_map(show).map(Arc::new).collect()
}

fn show(
    pool: &Pool,
    (config, room): (&Config, usize),
    mut entries: Vec<&Arc<Entry>>,
    viewer: &Viewer,
) -> Option<ShownNode> {
    let id = pool.node_id()?;
    let node = pool.selenium_node().cloned().or_else(|| as_node(id, pool, config, room))?;
    let (mut slots, mut firsts) = (Vec::new(), Vec::new());
    for (stereotype, ids) in &node.slots {
        let stereotype = Arc::new(shown(&**stereotype));
        firsts.push(slots.len());
        slots.extend(ids.iter().map(|id| ShownSlot {
            id: id.clone(),
            stereotype: stereotype.clone(),
            session: None,
            last_start_unix_ms: 0,
        }));
    }
    entries.sort_by_key(|entry| entry.record.about.as_ref().map_or(u64::MAX, |about| about.started_unix_ms));
    for Entry { record, .. } in entries.into_iter().map(|entry| &**entry) {
        let first = record.on_member.as_ref().and_then(|on| firsts.get(on.browser)).copied().unwrap_or_default();
        let (before, from_own) = slots.split_at_mut(first);
        if let Some(slot) = from_own.iter_mut().chain(before).find(|slot| slot.session.is_none()) {
            slot.session = Some(session(pool, record, &slot.stereotype, viewer));
        }
    }
    // Only the node's last start is known, and not in which slot that was.
    let last_start = pool.load.last_start_unix_us.load(Relaxed) / 1000;
    if slots.iter().flat_map(|slot| &slot.session).all(|session| session.started_unix_ms < last_start) {
        slots
            .iter_mut()
            .filter(|slot| slot.session.is_none())
            .take(1)
            .for_each(|slot| slot.last_start_unix_ms = last_start);
    }
    let availability = match &*node.availability {
        said if said == "DOWN" || !pool.is_healthy(Moment::now()) => "DOWN",
        _ if pool.is_draining() => "DRAINING",
        _ => "UP",
    };
    Some(ShownNode { node, availability, slots })
}

fn session(pool: &Pool, record: &Record, stereotype: &Map<String, Value>, viewer: &Viewer) -> ShownSession {
    let (upstream, about) = (record.key.upstream(), record.about.as_ref());
    let reported = record.on_member.as_ref().and_then(|on| serde_json::from_str(&on.capabilities).ok());
    let (public, mut capabilities) = (pool.public_id(upstream), reported.unwrap_or_else(|| stereotype.clone()));
    let id = about.map_or_else(|| "reserved".into(), |_| viewer.sees(&public, &record.owner));
    if about.is_some() && id != public {
        capabilities.retain(|_, value| !value.as_str().is_some_and(|text| text.contains(upstream)));
    }
    ShownSession {
        id,
        names: about.map(|_| [public, upstream.into()]).unwrap_or_else(|| ["reserved"; 2].map(Into::into)),
        capabilities,
        started_unix_ms: about.map_or_else(clock::unix_ms, |about| about.started_unix_ms),
    }
}

/// A pool that registered over HTTP, in about `room` bytes. Its sessions always have slots.
fn as_node(id: String, pool: &Pool, config: &Config, room: usize) -> Option<Node> {
    let (_, browsers) = pool.member.as_ref()?.compile(config).ok()?;
    let (endpoint, size) = (&pool.config.endpoint, pool.config.max_sessions.unwrap_or(MAX_SLOTS_SHOWN));
    let length = |it: &OfferedBrowser| match &it.stereotype {
        Some(stereotype) => json!(stereotype).to_string().len(),
        None => it.name.len() + it.version.len() + it.platform.len(),
    };
    let longest = browsers.iter().map(length).max().unwrap_or_default();
    let labels = shown(&pool.config.labels);
    let most = (room / (SLOT_BYTES + longest + json!(labels).to_string().len())).clamp(1, MAX_SLOTS_OF_POOL);
    let kinds = browsers.len().clamp(1, most);
    let for_sessions = pool.load.count().div_ceil(kinds as u32);
    let each = size.min(MAX_SLOTS_SHOWN.min((most / kinds) as u32).max(for_sessions));
    let mut next_slot = u128::from_str_radix(pool.route_token(), 16).ok()? << 64;
    let slots = browsers.into_iter().take(kinds).map(|browser| {
        let named =
            [("browserName", browser.name), ("browserVersion", browser.version), ("platformName", browser.platform)];
        let named =
            named.into_iter().filter(|(_, text)| !text.is_empty()).map(|(key, text)| (key.to_owned(), text.into()));
        let named = browser.stereotype.as_deref().cloned().unwrap_or_else(|| named.collect());
        let ids = (0..browser.slots.map_or(each, |slots| each.min(slots as u32))).map(|_| {
            next_slot += 1;
            uuid(next_slot)
        });
        (Arc::new(named.into_iter().chain(labels.clone()).collect()), ids.collect())
    });
    Some(Node {
        id,
        url: endpoint.url(),
        availability: "UP".into(),
        max_sessions: size,
        session_timeout_ms: clock::millis(pool.config.session_timeout.unwrap_or(config.idle_timeout)),
        heartbeat_ms: 0,
        version: String::new(),
        os: Default::default(),
        slots: slots.collect(),
        has_certificates_secret: false,
    })
}

/// The one node that holds a session, even if it has left.
pub fn of_pool(router: &Router, pool: &Pool, viewer: &Viewer) -> Option<ShownNode> {
    let entries = router.ledger.entries_in(&pool.id);
    show(pool, (&router.snapshot().config, MAX_BYTES_OF_POOL), entries.iter().collect(), viewer)
}

impl ShownSlot {
    pub fn last_started(&self) -> String {
        match self.session.as_ref().map_or(self.last_start_unix_ms, |session| session.started_unix_ms) {
            0 => NEVER.into(),
            unix_ms => clock::rfc3339(unix_ms),
        }
    }

    pub fn describe_session(&self, node: &Node) -> Option<Value> {
        self.session.as_ref().map(|session| {
            json!({
                "capabilities": session.capabilities,
                "sessionId": session.id,
                "start": self.last_started(),
                "stereotype": self.stereotype,
                "uri": node.url,
            })
        })
    }
}

impl ShownNode {
    /// As in `/status`. Each route has its own names for the ID and the address.
    pub fn describe(&self, [id, url]: [&str; 2]) -> Value {
        let node = &self.node;
        let slots = self.slots.iter().map(|slot| {
            let (id, session) = (json!({"hostId": node.id, "id": slot.id}), slot.describe_session(node));
            json!({"id": id, "lastStarted": slot.last_started(), "session": session, "stereotype": slot.stereotype})
        });
        json!({
            id: node.id,
            url: node.url,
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
