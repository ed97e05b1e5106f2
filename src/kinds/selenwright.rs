//! Selenwright.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;

use super::images::{Image, Images, ImagesRoute};
use super::kind::{Kind, Lookup, PlaywrightRoute};
use super::status::{MAX_WORD, Status, Stereotype};
use crate::observe::clip;

pub static SELENWRIGHT: Kind = Kind {
    name: "selenwright",
    prefix: "/wd/hub",
    socket_prefixes: &["/wd/hub"],
    upload_path: "/se/file",
    // It may have a list of allowed origins.
    needs_origin: false,
    needs_charset: false,
    no_wait: &["x-selenwright-no-wait"],
    // It has yet to read the body, and so its server does not look at the connection.
    sees_waiter_leave: false,
    has_own_queue: false,
    reports_load: true,
    has_history_settings: true,
    lists_files: true,
    lookup: Lookup::Name,
    images: Some(ImagesRoute { path: "/config", read: read_images }),
    takes_only_ascii: true,
    envelope: None,
    no_session_message: None,
    idle_timeout: Duration::from_secs(30),
    screens: &[("vnc", "vnc/", ""), ("cdp", "devtools/", "/"), ("bidi", "session/", "")],
    playwright: PlaywrightRoute::Named,
    is_known_by_status: true,
    read_status,
};

/// Each create is compared with all of them.
const MAX_IMAGES: usize = 1000;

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
        let mut versions = versions.into_iter().flatten().peekable();
        while let Some((version, users)) = versions.next() {
            // A session is filed under the version that it asked for, which may be none or the start of an image's.
            let is_used = users.as_ref().is_some_and(|users| !users.is_empty());
            if !(is_used && versions.peek().is_some_and(|(next, _)| next.starts_with(&version))) {
                status.browsers.push(Stereotype { name: clip_name(&name), version, platform: String::new() });
            }
            let sessions = users.into_iter().flatten().filter_map(|(_, user)| user?.sessions).flatten();
            status.sessions.get_or_insert_default().extend(sessions.map(|session| session.id));
        }
    }
    Some(status)
}

/// Each version has a copy of it.
fn clip_name(name: &str) -> String {
    clip(name, MAX_WORD).into()
}

#[derive(Deserialize)]
struct Config {
    raw: RawConfig,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RawConfig {
    browser_catalog: Vec<CatalogEntry>,
    #[serde(default)]
    flags: Flags,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Flags {
    timeout: String,
    disable_queue: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct CatalogEntry {
    name: String,
    #[serde(default)]
    default_version: String,
    versions: Option<Vec<CatalogVersion>>,
}

#[derive(Deserialize)]
struct CatalogVersion {
    version: String,
    protocol: Option<String>,
}

fn read_images(body: &[u8]) -> Option<Images> {
    let RawConfig { browser_catalog, flags } = serde_json::from_slice::<Config>(body).ok()?.raw;
    let images = browser_catalog.into_iter().flat_map(|CatalogEntry { name, default_version, versions }| {
        versions.into_iter().flatten().map(move |CatalogVersion { version, protocol }| Image {
            name: clip_name(&name),
            version: clip_name(&version),
            is_playwright: protocol.is_some_and(|protocol| protocol.eq_ignore_ascii_case("playwright")),
            default_version: clip_name(&default_version),
        })
    });
    let all: Vec<_> = images.take(MAX_IMAGES + 1).collect();
    let idle_timeout = go_duration(&flags.timeout);
    (all.len() <= MAX_IMAGES).then_some(Images { all, idle_timeout, never_queues: flags.disable_queue })
}

/// As in `1m30s`.
fn go_duration(text: &str) -> Option<Duration> {
    text.parse::<jiff::SignedDuration>().ok()?.try_into().ok()
}
