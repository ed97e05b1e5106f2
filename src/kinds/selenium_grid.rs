//! Selenium Grid 4: a hub, a router or a standalone server.

use std::time::Duration;

use ahash::{AHashMap, AHashSet};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::driver::DRIVER;
use super::json;
use super::kind::{Kind, Lookup};
use super::status::{Node, Status, Stereotype};

pub static SELENIUM_GRID: Kind = Kind {
    name: "selenium-grid",
    upload_path: "/se/file",
    needs_charset: true,
    has_own_queue: true,
    reports_load: true,
    lookup: Lookup::Stereotype,
    idle_timeout: Duration::from_secs(30),
    screens: &[("vnc", "session/", "/se/vnc"), ("cdp", "session/", "/se/cdp"), ("bidi", "session/", "/se/bidi")],
    read_status,
    ..DRIVER
};

#[derive(Deserialize)]
struct Document {
    value: Grid,
}

#[derive(Deserialize)]
struct Grid {
    nodes: Vec<GridNode>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct GridNode {
    availability: Option<String>,
    max_sessions: Option<usize>,
    slots: Vec<Slot>,
}

#[derive(Deserialize)]
struct Slot {
    session: Option<Session>,
    stereotype: Option<Box<RawValue>>,
}

#[derive(Deserialize)]
struct Session {
    #[serde(alias = "sessionId")]
    id: String,
}

fn read_status(body: &[u8]) -> Option<Status> {
    let document: Document = serde_json::from_slice(body).ok()?;
    let (mut total, mut free, mut sessions) = (0, 0, AHashSet::new());
    let (mut browsers, mut indexes, mut nodes) = (Vec::new(), AHashMap::new(), Vec::new());
    for node in document.value.nodes {
        let size = node.slots.len().min(node.max_sessions.unwrap_or(usize::MAX));
        let used = node.slots.iter().filter(|slot| slot.session.is_some()).count();
        let is_up = node.availability.is_none_or(|availability| availability == "UP");
        let room = if is_up { size.saturating_sub(used) as u32 } else { 0 };
        (total, free) = (total + used as u32 + room, free + room);
        let mut slots = Vec::new();
        for Slot { session, stereotype } in node.slots {
            let stereotype =
                stereotype.as_ref().and_then(|raw| json::members(raw.get().as_bytes())).unwrap_or_default();
            let text = |key: &str| stereotype.get(key).and_then(|raw| json::string(raw)).unwrap_or_default();
            let browser = Stereotype {
                name: text("browserName"),
                version: text("browserVersion"),
                platform: text("platformName"),
            };
            let index = *indexes.entry(browser).or_insert_with_key(|browser| {
                browsers.push(browser.clone());
                browsers.len() - 1
            });
            slots.push((index, session.is_none()));
            sessions.extend(session.map(|session| session.id));
        }
        nodes.extend(is_up.then_some(Node { room, slots }));
    }
    Some(Status { total_and_free: Some((total, free)), sessions: Some(sessions), browsers, nodes: Some(nodes) })
}
