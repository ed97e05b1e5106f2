//! The members as Selenium Grid shows its nodes: slots, and the ledger's sessions in them.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ahash::AHashMap;
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use crate::api::call::Call;
use crate::auth::Owner;
use crate::config::{Config, Node};
use crate::fleet::Pool;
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

    /// An ID is a key, so another's has a stand-in that opens nothing.
    fn sees(&self, public: &str, owner: &Owner) -> String {
        match &self.0 {
            Some(own) if own != owner => format!("hidden-{}", hex::encode(&Sha256::digest(public)[..16])),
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
    pools.iter().filter_map(show).map(Arc::new).collect()
}

/// The ID under which a member shows. One that is no Selenium node has its token's.
pub fn id_of(pool: &Pool) -> Option<String> {
    let member = pool.member.as_ref().filter(|member| member.entry().is_none())?;
    let from_token = || uuid(u128::from_str_radix(pool.route_token(), 16).unwrap_or_default() << 64);
    Some(member.node().map_or_else(from_token, |node| node.id.clone()))
}

fn show(
    pool: &Pool,
    (config, room): (&Config, usize),
    mut entries: Vec<&Arc<Entry>>,
    viewer: &Viewer,
) -> Option<ShownNode> {
    let (id, has_left) = (id_of(pool)?, pool.load.has_left.load(Relaxed));
    let node = match pool.member.as_ref()?.node() {
        Some(node) if !has_left => node.clone(),
        // A registered pool drains by leaving, where a Selenium node says so.
        None if !has_left || !entries.is_empty() => as_node(id, pool, config, room)?,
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
            slot.session = Some(session(pool, record, &slot.stereotype, viewer));
        }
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
    let longest =
        browsers.iter().map(|it| it.name.len() + it.version.len() + it.platform.len()).max().unwrap_or_default();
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
        let ids = (0..each).map(|_| {
            next_slot += 1;
            uuid(next_slot)
        });
        (Arc::new(named.chain(labels.clone()).collect()), ids.collect())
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
