//! A Selenium node's status, from the bus or from its `/status`.

use std::sync::Arc;
use std::time::Duration;

use ahash::AHashMap;
use jiff::Timestamp;
use serde_json::Value;

use crate::auth::Owner;
use crate::config::{Member, Node, Origin, Stereotype, compared_part};
use crate::sessions::{About, Key, OnMember, Record};
use crate::webdriver::capabilities::{MAX_TEXT, shown};
use crate::webdriver::created::is_routable;
use crate::webdriver::{clip, has_more_values_than};

const MAX_SLOTS: usize = 10_000;
const MAX_STEREOTYPES: usize = 1000;
/// Of the distinct ones, which are kept.
const MAX_STEREOTYPE_BYTES: usize = 256 << 10;
/// Parsed, each takes about a hundred bytes.
const MAX_VALUES: usize = 200_000;
const MISSED_HEARTBEATS: u32 = 3;

pub struct NodeStatus {
    /// The pool's. It is made of the address, so that a node which restarts is the same pool.
    pub pool: Arc<str>,
    pub node: Node,
    pub sessions: Vec<Record>,
    pub last_start_unix_us: u64,
}

pub fn parse(json: &[u8]) -> Result<Value, String> {
    if has_more_values_than(json, MAX_VALUES) {
        return Err(format!("has over {MAX_VALUES} values"));
    }
    serde_json::from_slice(json).map_err(|_| "is not JSON".into())
}

fn text(value: &Value) -> String {
    clip(value.as_str().unwrap_or_default(), MAX_TEXT).to_owned()
}

impl NodeStatus {
    /// `has_pool` says whether a node, by its own ID, has joined as that pool.
    pub fn read(status: &Value, has_pool: impl FnOnce(&str, &Arc<str>) -> bool) -> Result<Self, String> {
        let slots = status["slots"].as_array().filter(|slots| slots.len() <= MAX_SLOTS);
        let slots = slots.ok_or_else(|| format!("a node's status must list up to {MAX_SLOTS} slots"))?;
        let number = |key: &str, default: u64| status[key].as_u64().unwrap_or(default).min(u32::MAX.into());
        let mut node = Node {
            id: Some(text(&status["nodeId"]))
                .filter(|id| !id.is_empty())
                .ok_or("a node's status must have a nodeId")?,
            url: text(&status["externalUri"]),
            availability: text(&status["availability"]).to_uppercase(),
            max_sessions: number("maxSessions", slots.len() as u64) as u32,
            session_timeout_ms: number("sessionTimeout", 300_000),
            heartbeat_ms: number("heartbeatPeriod", 60_000),
            version: text(&status["version"]),
            os: ["arch", "name", "version"].map(|key| text(&status["osInfo"][key])),
            slots: Vec::new(),
            has_certificates_secret: false,
        };
        let (endpoint, mut sessions) = (node.endpoint()?, Vec::new());
        let mut pool: Arc<str> = format!("node@{}", endpoint.host_and_port()).into();
        // Release 2.1.0 left the path out, and its sessions' IDs name the pool.
        if !endpoint.path.is_empty() && !has_pool(&node.id, &pool) {
            pool = format!("{pool}{}", endpoint.path.replace('-', "%2D").replace('/', "-")).into();
        }
        let (mut places, mut size) = (AHashMap::<Stereotype, usize>::new(), 0);
        // It lists them in another order whenever a session comes or goes.
        let mut slots: Vec<_> = slots.iter().collect();
        slots.sort_by_key(|slot| slot["id"]["id"].as_str());
        let last_start = slots.iter().filter_map(|slot| slot["lastStarted"].as_str()?.parse::<Timestamp>().ok()).max();
        for slot in slots {
            let stereotype = slot["stereotype"].as_object().map(compared_part).unwrap_or_default();
            let browser = *places.entry(stereotype).or_insert_with_key(|stereotype| {
                size += serde_json::to_vec(stereotype).map_or(0, |text| text.len());
                node.slots.push((stereotype.clone(), Vec::new()));
                node.slots.len() - 1
            });
            if browser == MAX_STEREOTYPES {
                return Err(format!("a node's status must have at most {MAX_STEREOTYPES} stereotypes"));
            } else if size > MAX_STEREOTYPE_BYTES {
                return Err(format!("a node's stereotypes must have at most {} KiB", MAX_STEREOTYPE_BYTES >> 10));
            }
            node.slots[browser].1.push(text(&slot["id"]["id"]));
            sessions.extend(session(&pool, &node, browser, &slot["session"]));
        }
        let last_start_unix_us =
            last_start.and_then(|start| start.as_microsecond().try_into().ok()).unwrap_or_default();
        Ok(Self { pool, node, sessions, last_start_unix_us })
    }

    /// Sessions name their stereotype by its place, and release 2.1.0 may have chosen another.
    pub fn keep_order_of(&mut self, known: &Node) {
        let places: AHashMap<_, _> =
            known.slots.iter().enumerate().map(|(at, (stereotype, _))| (stereotype, at)).collect();
        let moves: Option<Vec<_>> =
            self.node.slots.iter().map(|(stereotype, _)| places.get(stereotype).copied()).collect();
        let Some(moves) = moves.filter(|moves| moves.len() == places.len()) else { return };
        self.node.slots.sort_by_cached_key(|(stereotype, _)| places.get(stereotype).copied());
        let taken = self.sessions.iter_mut().filter_map(|record| record.on_member.as_mut());
        taken.for_each(|slot| slot.browser = moves[slot.browser]);
    }

    pub fn member(&self) -> Member {
        Member { id: self.pool.clone(), origin: Origin::EventBus(self.node.clone()) }
    }
}

pub fn lifetime(node: &Node) -> Duration {
    Duration::from_millis(node.heartbeat_ms).max(Duration::from_millis(100)) * MISSED_HEARTBEATS
}

fn session(pool: &str, node: &Node, browser: usize, session: &Value) -> Option<Record> {
    let id = session["sessionId"].as_str().filter(|id| *id != "reserved" && is_routable(id))?;
    let capabilities = &session["capabilities"];
    let started = session["start"].as_str().and_then(|start| start.parse::<Timestamp>().ok());
    let unknown = About::unknown();
    let about = About {
        browser: text(&capabilities["browserName"]).into(),
        version: text(&capabilities["browserVersion"]).into(),
        name: text(&capabilities["se:name"]).into(),
        started_unix_ms: started
            .and_then(|start| start.as_millisecond().try_into().ok())
            .unwrap_or(unknown.started_unix_ms),
        idle_timeout_ms: About::idle_timeout_on(node),
        ..unknown
    };
    let capabilities = Value::from(capabilities.as_object().map(shown).unwrap_or_default()).to_string().into();
    let on_member = Some(OnMember { browser, capabilities }.into());
    Some(Record { key: Key::new(pool, id), owner: Owner::nobody(), holder: None, about: Some(about), on_member })
}
