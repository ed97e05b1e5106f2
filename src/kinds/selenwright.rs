//! Selenwright.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;

use super::kind::{Kind, Lookup, PlaywrightRoute};
use super::status::{Status, Stereotype};

pub static SELENWRIGHT: Kind = Kind {
    name: "selenwright",
    prefix: "/wd/hub",
    socket_prefixes: &["/wd/hub"],
    upload_path: "/se/file",
    // It may have a list of allowed origins.
    needs_origin: false,
    needs_charset: false,
    no_wait: &["x-selenwright-no-wait"],
    has_own_queue: false,
    reports_load: true,
    has_history_settings: true,
    lookup: Lookup::Name,
    envelope: None,
    idle_timeout: Duration::from_secs(30),
    screens: &[("vnc", "vnc/", ""), ("cdp", "devtools/", "/"), ("bidi", "session/", "")],
    playwright: PlaywrightRoute::Named,
    is_known_by_status: true,
    read_status,
};

type Keyed<T> = BTreeMap<String, Option<T>>;

#[derive(Deserialize)]
struct Document {
    total: u32,
    #[serde(default)]
    used: u32,
    #[serde(default)]
    pending: u32,
    #[serde(default)]
    queued: u32,
    /// By browser, version and user.
    browsers: Option<Keyed<Keyed<Keyed<UserSessions>>>>,
}

#[derive(Deserialize)]
struct UserSessions {
    sessions: Option<Vec<Session>>,
}

#[derive(Deserialize)]
struct Session {
    #[serde(alias = "sessionId")]
    id: String,
}

fn read_status(body: &[u8]) -> Option<Status> {
    let Document { total, used, pending, queued, browsers } = serde_json::from_slice(body).ok()?;
    let free = [used, pending, queued].into_iter().fold(total, u32::saturating_sub);
    let sessions = browsers.as_ref().map(|_| Default::default());
    let mut status = Status { total_and_free: Some((total, free)), sessions, ..Status::default() };
    for (name, versions) in browsers.into_iter().flatten() {
        for (version, users) in versions.into_iter().flatten() {
            status.browsers.push(Stereotype { name: name.clone(), version, platform: String::new() });
            let sessions = users.into_iter().flatten().filter_map(|(_, user)| user?.sessions).flatten();
            status.sessions.get_or_insert_default().extend(sessions.map(|session| session.id));
        }
    }
    Some(status)
}
